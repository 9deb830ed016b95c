"""Model predictive control, with Lie's objective."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from flowsheet_lib.model.loops import difference
from flowsheet_lib.studies.timed.linear_model import LinearModel
from flowsheet_lib.support.errors import InputError, choose, listing
from flowsheet_lib.support.measures import Range, range_in_si

# An output that never settles, such as a level, is upset by a ramp. This share of each new slope is taken in.
SLOPE_FILTER = 0.3
LONGEST_HORIZON = 2000  # steps


class PredictiveController:
    """At each step it plans the inputs over a horizon, makes the first move, and plans again.

    It minimises the sum of (error / its size)² and (move / its size)². What the model fails to predict is taken to
    last, so a set-point is reached with no offset.

    Args:
        model: A `LinearModel`.
        errors: For each output, the size of an error that counts as one.
        moves: For each input, the size of a move in one step that counts as one.
        horizon: In steps.
        limits: For some inputs, (low, high). With a model from `linearise`, all these may be text with units.

    Raises:
        InputError: A name is unknown, or a size is missing or not above zero.

    Example:
        >>> model = LinearModel([[0.9]], [[0.2]], [[1]], step="30s", inputs=["stock"], outputs=["weight"])
        >>> controller = PredictiveController(model, {"weight": 1}, {"stock": 1}, limits={"stock": (-0.5, 0.5)})
        >>> controller.move({"weight": 0}, {"weight": 5})
        {'stock': 0.5}
    """

    def __init__(
        self,
        model: LinearModel,
        errors: Mapping[str, float | str],
        moves: Mapping[str, float | str],
        *,
        horizon: int = 60,
        limits: Mapping[str, Range] | None = None,
    ) -> None:
        if not (isinstance(horizon, int) and 1 <= horizon <= LONGEST_HORIZON):
            raise InputError(f"The horizon must be a whole number of steps from 1 to {LONGEST_HORIZON}.")
        self.model, self.horizon = model, horizon
        self.inputs, self.outputs, self.disturbances = model.inputs, model.outputs, model.disturbances
        self.period = model.step.total_seconds()
        self._errors, self._moves = (
            self._sizes(errors, model.outputs, "error"),
            self._sizes(moves, model.inputs, "move"),
        )
        self._origins = [model.origin[names].to_numpy() for names in (self.inputs, self.outputs, self.disturbances)]
        ranges = dict.fromkeys(model.inputs, (-np.inf, np.inf))
        for name, ends in (limits or {}).items():
            ranges[choose("input", name, model.inputs)] = range_in_si(name, ends, model.measure_of(name))
            if ranges[name][0] == ranges[name][1]:
                raise InputError(f"The limits of {name} leave it no room to move.")
        self._bounds = np.tile((np.array([*ranges.values()]).T - self._origins[0]) / self._moves, horizon)
        self._never_settles = np.isinf(model.gains.to_numpy()).any(axis=1)
        self._lay_out()
        self.reset()

    def _sizes(self, given: Mapping[str, float | str], names: list[str], what: str) -> np.ndarray:
        sizes = {
            choose("name", name, names): difference(size, self.model.measure_of(name), f"{what} of {name}")
            for name, size in given.items()
        }
        if missing := [name for name in names if not sizes.get(name)]:
            raise InputError(f"The {what}s need a size above zero for {listing(missing)}.")
        return np.array([sizes[name] for name in names])

    def _lay_out(self) -> None:
        """The least-squares problem in the planned inputs, each in the size of its move."""
        model, count, moved = self.model, self.horizon, len(self.inputs)
        powers = [model.c]
        while len(powers) < count:
            powers.append(powers[-1] @ model.a)
        self._from_state = np.array(powers)
        self._from_disturbances = np.cumsum([model.f, *(each @ model.e for each in powers[:-1])], axis=0)
        impulses = np.array([model.d, *(each @ model.b for each in powers[:-1])]) * self._moves / self._errors[:, None]
        later, earlier = np.indices((count, count))
        response = np.where((later >= earlier)[:, :, None, None], impulses[later - earlier], 0)
        tracking = response.transpose(0, 2, 1, 3).reshape(-1, count * moved)
        moving = np.eye(count * moved) - np.eye(count * moved, k=-moved)
        basis, self._factor = np.linalg.qr(np.vstack([tracking, moving]))
        self._projection = basis[: len(tracking) + moved].T

    def reset(self, inputs: Mapping[str, float] | None = None) -> None:
        """Start again from rest, with these inputs or else the model's origin. A simulation does this itself."""
        self._rest = (
            np.zeros(len(self.inputs)) if inputs is None else self._values(inputs, self.inputs) - self._origins[0]
        )
        self._state, self._last = np.zeros(len(self.model.a)), self._rest.copy()
        self._offset: np.ndarray | None = None
        self._slope = np.zeros(len(self.outputs))

    def _values(self, given: Mapping[str, float], names: list[str]) -> np.ndarray:
        if missing := [name for name in names if name not in given or not np.isfinite(given[name])]:
            raise InputError(f"The controller has no value for {listing(missing)}.")
        return np.array([given[name] for name in names], dtype=float)

    def _unexplained(self, readings: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The disturbances, what the model leaves out of the outputs, and how fast that grows."""
        model, (_, outputs, disturbances) = self.model, self._origins
        upsets = self._values(readings, self.disturbances) - disturbances
        predicted = model.c @ self._state + model.d @ (self._last - self._rest) + model.f @ upsets
        offset = self._values(readings, self.outputs) - outputs - predicted
        growth = 0 if self._offset is None else (offset - self._offset) * self._never_settles
        return upsets, offset, self._slope + SLOPE_FILTER * (growth - self._slope)

    def _planned(
        self, set_points: Mapping[str, float], upsets: np.ndarray, offset: np.ndarray, slope: np.ndarray
    ) -> np.ndarray:
        unsteered = self._from_state @ self._state + self._from_disturbances @ upsets
        unsteered += offset + np.outer(np.arange(self.horizon), slope)
        wanted = (self._values(set_points, self.outputs) - self._origins[1] - unsteered) / self._errors
        target = self._projection @ np.r_[wanted.ravel(), (self._last - self._rest) / self._moves]
        low, high = self._bounds - np.tile(self._rest / self._moves, self.horizon)
        plan = solve_triangular(self._factor, target)
        if (plan < low).any() or (plan > high).any():
            plan = lsq_linear(self._factor, target, (low, high), method="bvls").x
        return self._rest + plan.reshape(self.horizon, -1) * self._moves

    def plan(self, readings: Mapping[str, float], set_points: Mapping[str, float]) -> pd.DataFrame:
        """The inputs over the whole horizon, as `move` would plan them now. Nothing is moved."""
        times = pd.timedelta_range(0, periods=self.horizon, freq=self.model.step, name="time")
        return pd.DataFrame(
            self._planned(set_points, *self._unexplained(readings)) + self._origins[0], times, self.inputs
        )

    def move(self, readings: Mapping[str, float], set_points: Mapping[str, float]) -> dict[str, float]:
        """The inputs for the next step, from each output's and disturbance's reading just before it."""
        upsets, self._offset, self._slope = self._unexplained(readings)
        self._last = self._planned(set_points, upsets, self._offset, self._slope)[0]
        self._state = self.model.a @ self._state + self.model.b @ (self._last - self._rest) + self.model.e @ upsets
        return dict(zip(self.inputs, (self._last + self._origins[0]).tolist(), strict=True))
