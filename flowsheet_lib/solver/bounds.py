"""The bounds and domains of a model's variables. They are worked out again only once one has been set."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

SETTINGS = ("_lb", "_ub", "_domain")  # where Pyomo keeps them. Without these fields, everything is read every time


class Bounds:
    def __init__(self, variables: Sequence[VarData]) -> None:
        self._variables, self._is_watched = variables, all(hasattr(v, field) for v in variables for field in SETTINGS)
        self._settings: list[tuple[Any, object, object, object]] = []  # each variable, with its SETTINGS as last read
        self._lower, self._upper, self._integers = np.zeros(0), np.zeros(0), np.zeros(0, dtype=int)
        self._moving: list[int] = []  # those with a bound that is an expression, which can change unseen

    def _is_outdated(self) -> bool:
        for variable, lower, upper, domain in self._settings:
            if variable._lb is not lower or variable._ub is not upper or variable._domain is not domain:
                return True
        return not self._settings

    def _refresh(self) -> None:
        self._lower, self._upper = np.array([_ends(each) for each in self._variables], dtype=float).reshape(-1, 2).T
        self._integers = np.flatnonzero([not variable.is_continuous() for variable in self._variables])
        if self._is_watched:
            self._settings = [(each, each._lb, each._ub, each._domain) for each in self._variables]
            self._moving = [
                at
                for at, (_, *ends, _) in enumerate(self._settings)
                if not all(isinstance(end, int | float | None) for end in ends)
            ]

    def read(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower bounds, the upper ones, and the positions of the variables that are not continuous."""
        if self._is_outdated():
            self._refresh()
        for at in self._moving:
            self._lower[at], self._upper[at] = _ends(self._variables[at])
        return self._lower.copy(), self._upper.copy(), self._integers


def _ends(variable: VarData) -> tuple[float, float]:
    lower, upper = variable.bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
