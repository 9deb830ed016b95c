"""One model, repeated for many periods, as one system in which the parameters are shared."""

from collections.abc import Sequence

import numpy as np

from flowsheet_lib.solver.program import Program
from flowsheet_lib.solver.system import Functions, Pattern


class Stacked:
    """`places[t]` gives the position in the stacked point of each of the `length` entries of period t's point.

    Where `slots[t, p]` is the same, the variables in `columns[p]` are one. The last rows are those `shared` variables.
    """

    def __init__(self, system: Functions, length: int, columns: np.ndarray, slots: np.ndarray) -> None:
        count, width = len(slots), system.shape[1]
        variables = np.arange(count * width).reshape(count, width)
        parameters = np.arange(count * width, count * length).reshape(count, length - width)
        self.system, self.places = system, np.hstack([variables, parameters])
        self.shared = np.array([variables[:, columns][slots == slot][0] for slot in range(slots.max() + 1)])
        self.places[:, columns] = self.shared[slots]
        self.height = system.shape[0] * count
        self.shape = self.height + len(self.shared), width * count

    def program(self, periods: Sequence[Program], priors: np.ndarray) -> Program:
        """The periods' rows, then one for each shared variable whose prior value is not NaN."""
        height, width = self.system.shape
        start, free = np.zeros(self.places.size), np.zeros(self.shape[1], dtype=bool)
        lower, upper = np.zeros((2, self.shape[1]))
        for places, period in zip(self.places, periods, strict=True):
            own = places[:width]
            start[places], free[own], lower[own], upper[own] = period.start, period.free, period.lower, period.upper
        free[self.shared], given = True, np.flatnonzero(~np.isnan(priors))
        rows = np.concatenate([*(at * height + period.rows for at, period in enumerate(periods)), self.height + given])
        row_lower = np.concatenate([*(period.row_lower for period in periods), priors[given]])
        row_upper = np.concatenate([*(period.row_upper for period in periods), priors[given]])
        return Program(self, start, free, lower, upper, rows, row_lower, row_upper)

    @property
    def jacobian_pattern(self) -> Pattern:
        rows, columns = self.system.jacobian_pattern
        down = (rows + self.system.shape[0] * np.arange(len(self.places))[:, None]).ravel()
        return np.r_[down, self.height + np.arange(len(self.shared))], np.r_[
            self.places[:, columns].ravel(), self.shared
        ]

    @property
    def hessian_pattern(self) -> Pattern:
        first, second = (self.places[:, side].ravel() for side in self.system.hessian_pattern)
        return np.maximum(first, second), np.minimum(first, second)

    def values(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([*(self.system.values(point[own]) for own in self.places), point[self.shared]])

    def jacobian_values(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [*(self.system.jacobian_values(point[own]) for own in self.places), np.ones(len(self.shared))]
        )

    def hessian_values(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        parts = weights[: self.height].reshape(len(self.places), -1)
        return np.concatenate(
            [self.system.hessian_values(point[own], part) for own, part in zip(self.places, parts, strict=True)]
        )
