"""The entries of a sparse matrix's inverse that lie on the pattern of its factors (Erisman and Tinney, 1975).

With A = L D U and Z its inverse, each such entry is a short sum over entries further down and right:

    Z[p, r] = -Σ U[p, c] Z[c, r]      Z[c, p] = -Σ Z[c, r] L[r, p]      Z[p, p] = 1 / D[p] - Σ U[p, c] Z[c, p]

All of them together are one sparse triangular system, whose pattern holds for as long as the pivots do.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spsolve_triangular

MOST_TERMS = 20_000_000  # about a gigabyte


class TooDense(Exception):
    pass


class SelectedInverse:
    """For matrices with these `rows` and `columns`, factored in that order with no pivoting."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self.size = size
        self._last: dict[int, tuple[object, np.ndarray]] = {}
        below, beside = _fill(rows, columns, size)
        heights, widths = (np.array([len(each) for each in side], dtype=np.int64) for side in (below, beside))
        down, across = (np.array([at for each in side for at in each], dtype=np.int64) for side in (below, beside))
        pivots = np.arange(size, dtype=np.int64)
        in_l, in_u = np.repeat(pivots, heights), np.repeat(pivots, widths)
        # The unknown numbered by the factors' entry (r, c) is Z[c, r]. Later pivots come first, and diagonals last.
        keys = np.r_[in_l * size + down, across * size + in_u, pivots * (size + 1)]
        numbers = np.argsort(np.argsort(np.r_[-2 * in_l, -2 * in_u, 1 - 2 * pivots], kind="stable"))
        order = np.argsort(keys)
        self._keys, self._numbers = keys[order], numbers[order]
        l_number, u_number, self._diagonal = np.split(numbers, [len(down), len(down) + len(across)])
        lower = np.repeat(np.arange(len(down)), widths[in_l])
        upper = (
            np.arange(len(lower))
            - np.repeat(np.cumsum(widths[in_l]) - widths[in_l], widths[in_l])
            + (np.cumsum(widths) - widths)[in_l[lower]]
        )
        inner, every = self.number(down[lower], across[upper]), np.arange(len(keys))
        equation = np.r_[l_number[lower], u_number[upper], self._diagonal[in_u], every]
        unknown, factor = (
            np.r_[inner, inner, u_number, every],
            np.r_[u_number[upper], l_number[lower], u_number, np.full(len(keys), len(keys))],
        )
        order = np.lexsort((equation, unknown))
        self._factor = factor[order]
        self._pattern = equation[order].astype(np.int32), np.r_[0, np.cumsum(np.bincount(unknown))].astype(np.int32)

    def number(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._numbers[np.searchsorted(self._keys, columns.astype(np.int64) * self.size + rows)]

    def _numbers_of(self, side: int, part: sparse.csc_array, real: np.ndarray) -> np.ndarray:
        """Those of the `real` entries of L or of U. They seldom differ from the last ones."""
        key = part.indptr.tobytes(), part.indices.tobytes(), real.tobytes()
        if side not in self._last or self._last[side][0] != key:
            columns = np.repeat(np.arange(self.size), np.diff(part.indptr))
            self._last[side] = key, self.number(part.indices[real], columns[real])
        return self._last[side][1]

    def entries(self, lu: SuperLU) -> np.ndarray:
        """Z[c, r] stands at `number(r, c)`."""
        count, lower, upper = len(self._keys), lu.L, lu.U
        pivots, values, right = upper.diagonal(), np.zeros(count + 1), np.zeros(count)
        for side, (part, entries) in enumerate([(lower, lower.data), (upper, upper.data / pivots[upper.indices])]):
            real = entries != 0
            values[self._numbers_of(side, part, real)] = entries[real]
        values[count], right[self._diagonal] = 1, 1 / pivots
        system = sparse.csc_array((values[self._factor], *self._pattern), shape=(count, count))
        system.has_canonical_format = True
        return spsolve_triangular(system, right, unit_diagonal=True, overwrite_A=True, overwrite_b=True)


def _fill(rows: np.ndarray, columns: np.ndarray, size: int) -> tuple[list[set[int]], list[set[int]]]:
    """For each pivot, the rows of L below it and the columns of U beside it."""
    below: list[set[int]] = [set() for _ in range(size)]
    beside: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        below[column].add(row)
        beside[row].add(column)
    terms = 0
    for pivot in range(size):
        down = below[pivot] = {row for row in below[pivot] if row > pivot}
        across = beside[pivot] = {column for column in beside[pivot] if column > pivot}
        if (terms := terms + 2 * len(down) * len(across)) > MOST_TERMS:
            raise TooDense
        for row in down:
            beside[row] |= across
        for column in across:
            below[column] |= down
    return below, beside
