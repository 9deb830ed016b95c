"""The entries of a sparse matrix's inverse that lie on the pattern of its factors (Erisman and Tinney, 1975).

With A = L D U and Z its inverse, each such entry is a short sum over entries further down and right:

    Z[p, r] = -Σ U[p, c] Z[c, r]      Z[c, p] = -Σ Z[c, r] L[r, p]      Z[p, p] = 1 / D[p] - Σ U[p, c] Z[c, p]

All of them together are one sparse triangular system, whose pattern holds for as long as the pivots do.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from reconcile.estimation.substitution import SparseRows, sweep

MOST_TERMS = 20_000_000  # about a gigabyte


class TooDense(Exception):
    pass


class SelectedInverse:
    """For matrices with these `rows` and `columns`, factored in that order with no pivoting."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self.size = size
        below, beside = _fill(rows, columns, size)
        heights, widths = (np.array([len(each) for each in side], dtype=np.int64) for side in (below, beside))
        down, across = (np.array([at for each in side for at in each], dtype=np.int64) for side in (below, beside))
        pivots = np.arange(size, dtype=np.int64)
        in_l, in_u = np.repeat(pivots, heights), np.repeat(pivots, widths)
        # The unknown numbered by the factors' entry (r, c) is Z[c, r]. Later pivots come first, and diagonals last.
        places = np.r_[in_l, across, pivots].astype(np.int32), np.r_[down, in_u, pivots].astype(np.int32)
        numbers = np.argsort(np.argsort(np.r_[-2 * in_l, -2 * in_u, 1 - 2 * pivots], kind="stable"))
        self._numbers_from_one = sparse.csr_array((numbers.astype(np.int32) + 1, places), (size, size))
        l_number, u_number, self._diagonal = np.split(numbers, [len(down), len(down) + len(across)])
        lower = np.repeat(np.arange(len(down)), widths[in_l])
        upper = (
            np.arange(len(lower))
            - np.repeat(np.cumsum(widths[in_l]) - widths[in_l], widths[in_l])
            + (np.cumsum(widths) - widths)[in_l[lower]]
        )
        inner = self.number(down[lower], across[upper])
        equation = np.r_[l_number[lower], u_number[upper], self._diagonal[in_u]]
        unknown, factor = np.r_[inner, inner, u_number], np.r_[u_number[upper], l_number[lower], u_number]
        order, terms = np.argsort(equation, kind="stable"), np.bincount(equation, minlength=len(numbers))
        self._factor = factor[order]
        self._pattern = np.r_[0, np.cumsum(terms)].astype(np.int32), unknown[order].astype(np.int32)

    def number(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._numbers_from_one[columns, rows] - 1 if len(rows) else rows

    def entries(self, lu: SuperLU) -> np.ndarray:
        """Z[c, r] stands at `number(r, c)`."""
        lower, upper, count = lu.L, lu.U, self._numbers_from_one.nnz
        pivots, every = upper.diagonal(), np.arange(self.size, dtype=np.int32)
        rows = np.concatenate([lower.indices, upper.indices])
        columns = np.concatenate([np.repeat(every, np.diff(part.indptr)) for part in (lower, upper)])
        # SuperLU may keep a zero that is not in the pattern. Its number is -1, which is the spare place at the end.
        negated, found = np.zeros(count + 1), np.zeros((count, 1))
        negated[self.number(rows, columns)] = -np.concatenate([lower.data, upper.data / pivots.take(upper.indices)])
        found[self._diagonal, 0] = 1 / pivots
        sweep(SparseRows(*self._pattern, negated.take(self._factor)), found, 0, count)
        return found[:, 0]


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
