"""Linear models in discrete time, given as matrices or taken from a flowsheet."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.schedule import seconds_of
from flowsheet_lib.dynamics.smooth.slopes import held_for, slopes_of
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.loops import Length
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.measures import Measure, measure

FOR_EVER = 2**27  # steps
SETTLED = 1e-4  # of a response: it is at its gain if twice the time changes it by less
ROUND_OFF = 1e-11  # of one step's terms: a drift below this is not real, and is taken out


class LinearModel:
    """x(next) = a x + b u + e w, and y = c x + d u + f w, for inputs u, measured disturbances w and outputs y.

    Args:
        a: States by states.
        b: States by inputs.
        c: Outputs by states.
        d: Outputs by inputs. By default zero.
        step: The time from one state to the next.
        inputs: Their names.
        outputs: Their names.
        e: States by disturbances.
        f: Outputs by disturbances.
        disturbances: Their names.
        origin: By name, the operating point that u, w and y are departures from. By default zero.

    Raises:
        InputError: A matrix has the wrong shape, or a name is used twice.

    Example:
        >>> model = LinearModel([[0.9]], [[0.2]], [[1]], step="30s", inputs=["stock"], outputs=["weight"])
        >>> round(float(model.gains.at["weight", "stock"]), 6)
        2.0
    """

    def __init__(
        self,
        a: ArrayLike,
        b: ArrayLike,
        c: ArrayLike,
        d: ArrayLike | None = None,
        *,
        step: Length,
        inputs: Sequence[str],
        outputs: Sequence[str],
        e: ArrayLike | None = None,
        f: ArrayLike | None = None,
        disturbances: Sequence[str] = (),
        origin: Mapping[str, float] | None = None,
    ) -> None:
        self.inputs, self.outputs, self.disturbances = list(inputs), list(outputs), list(disturbances)
        names = [*self.inputs, *self.disturbances, *self.outputs]
        if len(set(names)) < len(names) or not (self.inputs and self.outputs):
            raise InputError("A model needs inputs and outputs, each with a name of its own.")
        self.step = pd.Timedelta(seconds=seconds_of(step, "step"))
        self.origin = pd.Series(0.0, names)
        self.measures: dict[str, Measure] = {}
        for name, value in (origin or {}).items():
            self.origin[choose("name", name, names)] = value
        states, moved, measured, read = len(np.atleast_1d(a)), len(inputs), len(disturbances), len(outputs)
        self.a, self.b = _matrix("a", a, states, states), _matrix("b", b, states, moved)
        self.c, self.d = _matrix("c", c, read, states), _matrix("d", d, read, moved)
        self.e, self.f = _matrix("e", e, states, measured), _matrix("f", f, read, measured)

    def __repr__(self) -> str:
        return f"LinearModel({len(self.a)} states, from {', '.join(self.inputs)} to {', '.join(self.outputs)})"

    def measure_of(self, name: str) -> Measure:
        return self.measures.get(name) or measure("")

    @property
    def poles(self) -> np.ndarray:
        """The eigenvalues of `a`, the slowest first."""
        return np.array(sorted(np.linalg.eigvals(self.a), key=abs, reverse=True))

    @property
    def gains(self) -> pd.DataFrame:
        """Each output's lasting change for one more of each input. It is infinite if it never settles, as a level does."""
        count, moved = self.b.shape
        stepping = np.block([[self.a, self.b], [np.zeros((moved, count)), np.eye(moved)]])
        with np.errstate(all="ignore"):
            late = np.linalg.matrix_power(stepping, FOR_EVER)
            first, second = (self.c @ each[:count, count:] + self.d for each in (late, late @ late))
            round_off = ROUND_OFF * FOR_EVER * np.abs(self.c) @ np.abs(self.b)
            is_settled = np.abs(second - first) <= SETTLED * np.abs(first) + round_off
        return pd.DataFrame(
            np.where(is_settled, 2 * first - second, np.copysign(np.inf, second)), self.outputs, self.inputs
        )

    def simulate(self, moves: pd.DataFrame) -> pd.DataFrame:
        """The outputs, from rest, for a row of inputs and disturbances at each step. One left out stays at its origin."""
        given = [*self.inputs, *self.disturbances]
        for name in moves.columns:
            choose("input or disturbance", name, given)
        departures = (moves - self.origin[moves.columns]).reindex(columns=given, fill_value=0.0).to_numpy(float)
        pushes, states = departures @ np.c_[self.b, self.e].T, np.zeros((len(moves), len(self.a)))
        for at in range(1, len(moves)):
            states[at] = self.a @ states[at - 1] + pushes[at - 1]
        outputs = states @ self.c.T + departures @ np.c_[self.d, self.f].T
        return pd.DataFrame(outputs + self.origin[self.outputs].to_numpy(), moves.index, self.outputs)


def _matrix(name: str, given: ArrayLike | None, rows: int, columns: int) -> np.ndarray:
    try:
        matrix = np.zeros((rows, columns)) if given is None else np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The matrix {name} must be rows of numbers, all of one length.") from None
    if matrix.shape != (rows, columns) or not np.isfinite(matrix).all():
        raise InputError(f"The matrix {name} must be {rows} by {columns} finite numbers. Its shape is {matrix.shape}.")
    return matrix


def linearise(
    mill: Flowsheet,
    inputs: Sequence[str],
    outputs: Sequence[str],
    step: Length,
    *,
    disturbances: Sequence[str] = (),
    hold: Mapping[str, str] | None = None,
) -> LinearModel:
    """A flowsheet's linear model about its steady state, in SI, with its own controllers, lags and vessels.

    As for a PI controller, an output's specification gives way to an input that the steady flowsheet works out.

    Args:
        mill: The flowsheet.
        inputs: The quantities or set-points to be moved.
        outputs: Quantities or sensors.
        step: Of the model.
        disturbances: Specifications that are measured, and that change by themselves.
        hold: As for `simulate_over`.

    Returns:
        A `LinearModel`. Ten stirred cells stand for each plug flow.

    Raises:
        InputError: A name is wrong, or the inputs cannot take the outputs' places.

    Example:
        >>> from flowsheet_lib import Flowsheet, Stock
        >>> from flowsheet_lib.units import Tank
        >>> mill = Flowsheet(Stock("fibre"))
        >>> stock = mill.feed("stock", mass_flow="100 t/h", consistency="4 %")
        >>> _ = mill.product("pulp", mill.add("chest", Tank, feed=stock, capacity="50 t").discharge)
        >>> round(float(linearise(mill, ["stock.consistency"], ["pulp.consistency"], "1min").gains.iloc[0, 0]), 6)
        1.0
    """
    inputs, outputs, disturbances = (
        [each] if isinstance(each, str) else each for each in (inputs, outputs, disturbances)
    )
    roles = Roles(mill, mill.loops, hold or {}, (inputs, outputs))
    given = [*map(roles.input_named, inputs), *map(roles.target_of, disturbances)]
    if builds_up := set(given) & roles.integrated:
        raise InputError(f"{builds_up.pop()} builds up by itself, so it cannot be a disturbance.")
    plant = DynamicPlant(roles, mill.solved(), given, smooth=True)
    dae, read = plant.dae, [each.smooth for each in plant.readings(outputs)]
    slopes, positions = slopes_of(dae, read), np.array([dae.position(name) for name in given], dtype=int)
    pushes, jumps = (each[:, positions - dae.u.start] / dae.scales[positions] for each in (slopes.b, slopes.d))
    a, pushes = held_for(slopes.a, pushes, seconds_of(step, "step"))
    (b, e), (d, f) = (np.split(each, [len(inputs)], axis=1) for each in (pushes, jumps))
    starts = [*(dae.variables[at].start for at in positions), *dae.reader(read)(dae.start)]
    origin = dict(zip([*inputs, *disturbances, *outputs], starts, strict=True))
    names = {"inputs": inputs, "outputs": outputs, "disturbances": disturbances}
    model = LinearModel(a, b, slopes.c, d, step=step, e=e, f=f, origin=origin, **names)  # type: ignore[arg-type]
    model.measures = {name: roles.quantity(name).measure for name in origin}
    return model
