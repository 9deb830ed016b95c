"""The bounds and domains of a model's variables. They are worked out again only once one has been set."""

import operator
from collections.abc import Sequence

import numpy as np
from pyomo.core.base.var import VarData

from flowsheet_lib.solver.snapshots import same_objects

SETTINGS = ("_lb", "_ub", "_domain")  # where Pyomo keeps them. Without these fields, everything is read every time


class Bounds:
    def __init__(self, variables: Sequence[VarData]) -> None:
        self._variables, self._is_watched = variables, all(hasattr(v, field) for v in variables for field in SETTINGS)
        self._settings: dict[str, list[object]] = {}
        self._pairs, self._integers = np.zeros((0, 2)), np.zeros(0, dtype=int)
        self._moving: list[int] = []  # those with a bound that is an expression, which can change unseen

    def _field(self, name: str) -> list[object]:
        return list(map(operator.attrgetter(name), self._variables))

    def _refresh(self, fields: Sequence[str]) -> None:
        """Reads everything again if any of these fields has been set."""
        if self._settings and all(same_objects(self._field(name), self._settings[name]) for name in fields):
            return
        self._pairs = np.array([variable.bounds for variable in self._variables], dtype=float).reshape(-1, 2)
        self._integers = np.flatnonzero([not variable.is_continuous() for variable in self._variables])
        if self._is_watched:
            self._settings = {name: self._field(name) for name in SETTINGS}
            ends = enumerate(zip(self._settings["_lb"], self._settings["_ub"], strict=True))
            self._moving = [at for at, pair in ends if not all(isinstance(end, int | float | None) for end in pair)]

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper ones, with infinity for none."""
        self._refresh(SETTINGS)
        for at in self._moving:
            self._pairs[at] = np.array(self._variables[at].bounds, dtype=float)
        lower, upper = self._pairs.T
        return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)

    def integers(self) -> np.ndarray:
        """The positions of the variables that are not continuous."""
        self._refresh(["_domain"])
        return self._integers
