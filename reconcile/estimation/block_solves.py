"""Solves with a sparse factor for many right sides at once. SuperLU takes them one at a time, which is slower."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsm
from scipy.sparse.linalg import SuperLU

BLOCK = 64  # rows. Each block on the diagonal is solved as a dense triangle
WORTH_BLOCKING = 6e6  # entries of the factor times right sides. With fewer, laying the blocks out does not pay
DENSE_ENOUGH = 20  # entries in a row of the factor. In a sparser one, the dense triangles are mostly wasted work


class _Triangle:
    def __init__(self, matrix: sparse.csc_array, lower: bool) -> None:
        entries, size = matrix.tocsr().tocoo(), matrix.shape[0]
        inside = entries.row // BLOCK == entries.col // BLOCK
        diagonals = np.zeros((size, BLOCK))
        diagonals[entries.row[inside], entries.col[inside] % BLOCK] = entries.data[inside]
        data, columns = entries.data[~inside], entries.col[~inside]
        ends = np.searchsorted(entries.row[~inside], np.arange(size + 1)).astype(columns.dtype)
        self._lower, self._blocks = lower, []
        for first in range(0, size, BLOCK)[:: 1 if lower else -1]:
            last = min(first + BLOCK, size)
            span = slice(ends[first], ends[last])
            beside = sparse.csr_array(
                (data[span], columns[span], ends[first : last + 1] - ends[first]), (last - first, size)
            )
            self._blocks.append((slice(first, last), beside, diagonals[first:last, : last - first].T))

    def solve_in_place(self, right: np.ndarray) -> None:
        """BLAS reads by columns, so it is given the transpose of everything."""
        for rows, beside, transposed in self._blocks:
            part = right[rows] - beside @ right
            right[rows] = dtrsm(1.0, transposed, part.T, side=1, lower=not self._lower, overwrite_b=True).T


class BlockSolver:
    """Gives what `lu.solve` does, by whichever way is quicker."""

    def __init__(self, lu: SuperLU) -> None:
        self.lu, self.shape = lu, lu.shape
        self._laid_out = False

    @cached_property
    def _triangles(self) -> list[_Triangle]:
        self._laid_out = True
        return [_Triangle(self.lu.L, lower=True), _Triangle(self.lu.U, lower=False)]

    def solve(self, right: np.ndarray) -> np.ndarray:
        count, entries = right.shape[1] if right.ndim == 2 else 1, self.lu.nnz
        is_many = (count > 1 and count * entries > WORTH_BLOCKING) or (self._laid_out and count >= BLOCK // 4)
        if not (is_many and entries > DENSE_ENOUGH * self.shape[0]):
            return self.lu.solve(right)
        answer = np.empty(right.shape)
        answer[self.lu.perm_r] = right
        for triangle in self._triangles:
            triangle.solve_in_place(answer)
        return answer[self.lu.perm_c]
