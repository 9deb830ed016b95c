"""Solves with a sparse LU that are quicker than its own: for many right sides at once, or for one after another."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from reconcile.estimation.substitution import SparseRows, sweep

WORTH_BLOCKING = 4e5  # entries of the factor times right sides. With fewer, laying the triangles out does not pay
BLOCK = 128  # right sides at a time, which keeps them in the processor's cache


class BlockSolver:
    """Solves with a matrix, given the `lu` of its transpose. SuperLU's columns are then the rows that a sweep needs."""

    def __init__(self, lu: SuperLU) -> None:
        self._lu = lu

    @cached_property
    def _triangles(self) -> tuple[SparseRows, np.ndarray, SparseRows]:
        """U's transpose with its pivots taken out, those pivots' inverses, and L's transpose. The last two are flipped."""
        upper, lower = self._lu.U, self._lu.L
        inverses = 1 / upper.diagonal()
        forward = _off_diagonal(upper, upper.data * inverses[upper.indices])
        return forward, inverses[::-1, None], _off_diagonal(lower, lower.data).flipped()

    def solve(self, right: np.ndarray) -> np.ndarray:
        if right.ndim == 1 or right.shape[1] * self._lu.nnz <= WORTH_BLOCKING:
            return self._lu.solve(right, "T")
        answer = np.empty(right.shape)
        for first in range(0, right.shape[1], BLOCK):
            answer[:, first : first + BLOCK] = self._solve_block(right[:, first : first + BLOCK])
        return answer

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self._lu.solve(right)

    def solve_between(self, left: sparse.csr_array, right: sparse.csc_array) -> np.ndarray:
        """`left @ solve(right)`. The pivots' order goes into their indices, which spares moving any dense rows."""
        (size, sides), lu = right.shape, self._lu
        if sides * lu.nnz <= WORTH_BLOCKING:
            return left @ lu.solve(right.toarray(), "T")
        left = sparse.csr_array((left.data, size - 1 - lu.perm_r[left.indices], left.indptr), left.shape)
        rows, columns = lu.perm_c[right.indices], np.repeat(np.arange(sides), np.diff(right.indptr))
        answer = np.empty((left.shape[0], sides))
        for block in np.array_split(np.arange(sides), math.ceil(sides / BLOCK)):
            first, stop = block[0], block[-1] + 1
            own, work = slice(right.indptr[first], right.indptr[stop]), np.zeros((size, len(block)))
            np.add.at(work, (rows[own], columns[own] - first), right.data[own])
            answer[:, first:stop] = left @ self._substituted(work)
        return answer

    def _solve_block(self, right: np.ndarray) -> np.ndarray:
        work = np.empty(right.shape)
        work[self._lu.perm_c] = right
        return self._substituted(work)[len(right) - 1 - self._lu.perm_r]

    def _substituted(self, work: np.ndarray) -> np.ndarray:
        """The answer in the pivots' order, with its last row first."""
        forward, inverse_pivots, backward = self._triangles
        sweep(forward, work, 0, len(work))
        work = np.multiply(work[::-1], inverse_pivots, order="C")
        sweep(backward, work, 0, len(work))
        return work


class RepeatedSolver:
    """For an `lu` that moved no pivot. Laying it out takes five of its solves, and later ones take a third as long."""

    def __init__(self, lu: SuperLU) -> None:
        lower, upper = lu.L.tocsr(), lu.U.tocsr()
        inverses = 1 / upper.diagonal()
        self._forward, self._inverse_pivots = _off_diagonal(lower.T, lower.data), inverses[::-1].copy()
        self._backward = _off_diagonal(upper.T, upper.data * np.repeat(inverses, np.diff(upper.indptr))).flipped()

    def solve(self, right: np.ndarray) -> np.ndarray:
        if right.ndim > 1:
            return np.array([self.solve(column) for column in right.T]).T
        work = right.astype(float)
        sweep(self._forward, work, 0, len(work))
        work = work[::-1] * self._inverse_pivots
        sweep(self._backward, work, 0, len(work))
        return work[::-1]


def _off_diagonal(triangle: sparse.csc_array, entries: np.ndarray) -> SparseRows:
    """Its transpose with these `entries`, negated, and with neither its diagonal nor its zeros."""
    columns = np.repeat(np.arange(triangle.shape[1]), np.diff(triangle.indptr))
    kept = np.flatnonzero((triangle.indices != columns) & (entries != 0))
    starts = np.searchsorted(kept, triangle.indptr).astype(triangle.indices.dtype)
    return SparseRows(starts, triangle.indices[kept], -entries[kept])
