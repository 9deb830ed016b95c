"""Solves with a sparse L D L' for many right sides at once.

The rows are taken in the order of their levels in the elimination tree, so that the way back is a few sweeps, since no
row depends on another of its level. Near the root the rows are full, so the last are solved as one dense triangle.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsm

from reconcile.estimation.substitution import SparseRows, sweep

DENSE_ROWS = 320


class Triangles:
    """Laid out for one pattern of `lower`, which is L without its unit diagonal. L's rows are the matrix's in `order`."""

    def __init__(self, lower: sparse.csc_matrix, order: np.ndarray) -> None:
        size, levels = lower.shape[0], _levels(lower)
        self._by_level = np.argsort(levels, kind="stable")
        self._place = np.argsort(order[self._by_level])  # of each of the matrix's rows
        self._first_dense = first_dense = max(size - DENSE_ROWS, 0)
        edges = np.unique(np.r_[0, np.flatnonzero(np.diff(levels[self._by_level][:first_dense])) + 1, first_dense])
        self._levels_from_root = list(pairwise(edges.tolist()))[::-1]

        # Each part holds the numbers of its entries among L's, from 1, until it is given their values.
        numbered = sparse.csc_array((np.arange(1.0, lower.nnz + 1), lower.indices, lower.indptr), lower.shape)
        numbered = numbered.tocsr()[self._by_level][:, self._by_level]
        corner, beside = numbered[first_dense:, first_dense:].tocoo(), numbered[:, :first_dense]
        self._corner_at, self._corner_entries = corner.coords, corner.data.astype(int) - 1
        self._forward, self._backward = (SparseRows(m.indptr, m.indices, m.data) for m in (beside, beside.T.tocsr()))
        self._entries = [(part.entries, part.entries.astype(int) - 1) for part in (self._forward, self._backward)]
        self._corner, self._inverse_pivots = np.zeros(corner.shape, order="F"), np.ones((size, 1))

    def load(self, lower: sparse.csc_matrix, pivots: np.ndarray) -> None:
        for entries, numbers in self._entries:
            np.negative(lower.data[numbers], out=entries)
        self._corner[self._corner_at] = lower.data[self._corner_entries]
        self._inverse_pivots = 1 / pivots[self._by_level, None]

    def solve(self, right: sparse.coo_array | np.ndarray, wanted: np.ndarray | slice) -> np.ndarray:
        """Gives the `wanted` rows of the answer."""
        work, dense = np.zeros(right.shape), slice(self._first_dense, None)
        if isinstance(right, np.ndarray):
            work[self._place] = right
        else:
            work[self._place[right.row], right.col] = right.data
        sweep(self._forward, work, 0, len(work))
        # BLAS reads by columns, so it is given the transpose of the work.
        work[dense] = dtrsm(1.0, self._corner, work[dense].T, side=1, lower=1, trans_a=1, diag=1, overwrite_b=1).T
        work *= self._inverse_pivots
        work[dense] = dtrsm(1.0, self._corner, work[dense].T, side=1, lower=1, diag=1, overwrite_b=1).T
        for first, stop in self._levels_from_root:
            sweep(self._backward, work, first, stop)
        return work[self._place[wanted]]


def _levels(lower: sparse.csc_matrix) -> np.ndarray:
    """Each row's height in the elimination tree. A column's first entry is its parent."""
    levels = [0] * lower.shape[0]
    children = np.flatnonzero(np.diff(lower.indptr))
    for child, parent in zip(children.tolist(), lower.indices[lower.indptr[children]].tolist(), strict=True):
        levels[parent] = max(levels[parent], levels[child] + 1)
    return np.array(levels)
