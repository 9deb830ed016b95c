"""One model, repeated for many periods, as one system in which the parameters are shared."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.program import Program
from flowsheet_lib.solver.repeated import Repeated
from flowsheet_lib.solver.system import Functions


class Stacked(Repeated):
    """`places[t]` gives the position in the stacked point of each of the `length` entries of period t's point.

    Where `slots[t, p]` is the same, the variables in `columns[p]` are one. The last rows are those `shared` variables.
    """

    def __init__(self, system: Functions, length: int, columns: np.ndarray, slots: np.ndarray) -> None:
        count, width = len(slots), system.shape[1]
        variables = np.arange(count * width).reshape(count, width)
        parameters = np.arange(count * width, count * length).reshape(count, length - width)
        places = np.hstack([variables, parameters])
        self.shared = np.array([variables[:, columns][slots == slot][0] for slot in range(slots.max() + 1)])
        places[:, columns] = self.shared[slots]
        rows = system.shape[0] * count + np.arange(len(self.shared))
        reading = sparse.coo_array((np.ones(len(rows)), (rows, self.shared)), shape=(rows[-1] + 1, width * count))
        super().__init__(system, places, reading)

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
