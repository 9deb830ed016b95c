"""Why a run cannot go on, in the mill's own names."""

import numpy as np

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.model.vessels import HEEL
from flowsheet_lib.dynamics.schedule import moment
from flowsheet_lib.support.errors import InputError, SolveError, listing

BEYOND = 1e-5  # of a variable's scale: further past a bound than the integrator's error can take it
MOST_NAMED = 3


class Checks:
    """The integrator knows nothing of bounds, nor of the rows that were set aside as repeats."""

    def __init__(self, plant: DynamicPlant) -> None:
        self._plant, dae = plant, plant.dae
        self._low, self._high = np.array([(each.low, each.high) for each in dae.variables]).T / dae.scales
        self._levels = dae.reader([tank.level for tank in plant.tanks.values()])
        self._repeated = dae.reader([row for _, row in plant.repeated])

    def verify(self, time: float, values: np.ndarray) -> None:
        plant = self._plant
        for name, level in zip(plant.tanks, self._levels(values), strict=True):
            if level < -HEEL:
                raise SolveError(
                    f"At {moment(time)}, {name} is empty and is still drawn on. No flow, speed or valve opening was "
                    "found that could give way. Specify the flow that leaves it, or control its level."
                )
        if breach := self.breach(values):
            raise SolveError(f"At {moment(time)}, {breach}. {self._advice()}")
        if broken := [plant.repeated[at][0] for at in np.flatnonzero(np.abs(self._repeated(values)) > BEYOND)]:
            raise SolveError(
                f"At {moment(time)}, the specifications contradict {listing(map(plant.describe, broken))}."
            )

    def breach(self, values: np.ndarray) -> str:
        """On the variable that is furthest past a bound. A flow is the likeliest cause of the rest."""
        excess = np.maximum(self._low - values, values - self._high)
        past = np.flatnonzero(excess > BEYOND)
        if not len(past):
            return ""
        variables = self._plant.dae.variables
        worst = max(past, key=lambda at: (variables[at].is_flow, excess[at] * variables[at].scale))
        variable, name = variables[worst], self._plant.describe(variables[worst].name)
        side, limit = ("below", variable.low) if values[worst] < self._low[worst] else ("above", variable.high)
        try:
            shown = self._plant.mill.quantity(name).measure.show
        except InputError:
            return f"{name} would have to be {side} its bound"
        return f"{name} would have to be {shown(values[worst] * variable.scale)}, which is {side} {shown(limit)}"

    def _advice(self) -> str:
        return (
            "The specifications cannot all be held through this. Make the change slower or smaller, let a level move, "
            "or leave one of them to a controller."
        )

    def failure(self, time: float, values: np.ndarray, rows: np.ndarray | None = None) -> SolveError:
        plant = self._plant
        if breach := self.breach(values):
            return SolveError(f"At {moment(time)}, {breach}. {self._advice()}")
        if rows is None:
            return SolveError(
                f"At {moment(time)}, the integrator cannot go on. {self._fastest(values)} {self._advice()}"
            )
        unmet = listing(plant.describe(plant.dae.labels[row]) for row in rows)
        return SolveError(f"At {moment(time)}, the flowsheet has no solution. Not met: {unmet}. {self._advice()}")

    def _fastest(self, values: np.ndarray) -> str:
        dae = self._plant.dae
        furthest = np.argsort(-np.abs(values - dae.start)[dae.z] * [each.is_flow for each in dae.unknowns])[:MOST_NAMED]
        return f"The flows furthest from their start are {listing(self._plant.describe(dae.unknowns[at].name) for at in furthest)}."
