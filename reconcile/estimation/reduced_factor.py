"""Solves with the matrix K of kkt.py by eliminating the model's equations first. It gives the answers of factors.py."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from reconcile.estimation.block_solves import BlockSolver
from reconcile.estimation.factors import sparse_lu
from reconcile.estimation.structure import Basis, Singular

REMEMBERED = 8  # reductions
LEAST_PIVOT = 0.01  # of the largest entry that could be taken instead. A smaller one gives up its place in the order

# By the equations' hash: their factor, and how the basic unknowns follow the others.
Reductions = dict[int, tuple[BlockSolver, np.ndarray]]


class ReducedFactor:
    """For a mill with many recycles, where K fills in. The equations give the `basis`'s unknowns in terms of a few
    hundred others, and a dense least-squares problem in those is left. The readings must be uncorrelated.

    The first step depends on the equations alone, so `reductions` keeps its results, for other sensors at the same point.
    """

    def __init__(self, slopes: sparse.coo_array, basis: Basis, biases: int, reductions: Reductions) -> None:
        (height, self.width), count = slopes.shape, len(basis.variables)
        self._equations, self.basic = basis
        self.nonbasic = np.setdiff1d(np.arange(self.width), self.basic, assume_unique=True)
        self._moving = len(self.nonbasic) - biases
        rows, columns = np.argsort(np.r_[self._equations, count:height]), np.argsort(np.r_[self.basic, self.nonbasic])
        ordered = sparse.csr_array((slopes.data, (rows[slopes.row], columns[slopes.col])), slopes.shape)
        equations, readings = ordered[:count], ordered[count:]
        self.lu, self.following = _reduction(equations, count + self._moving, reductions)
        self.through, self.reduced = readings[:, :count], readings[:, count:].toarray()
        self.reduced[:, : self._moving] += self.through @ self.following
        self._back = self.through.T
        try:
            self.root = linalg.cholesky(self.reduced.T @ self.reduced, lower=True, check_finite=False)
        except linalg.LinAlgError:
            raise Singular from None

    def solve(self, right: np.ndarray) -> np.ndarray:
        by_unknown, answer = right[: self.width], np.empty(right.shape)
        answer[: self.width], weighted = self._fitted(right[self.width :], by_unknown)
        answer[self.width + len(self.basic) :] = weighted
        answer[self.width + self._equations] = self.lu.solve_transposed(by_unknown[self.basic] - self._back @ weighted)
        return answer

    def unknowns_for_targets(self, shifts: np.ndarray) -> np.ndarray:
        return self._fitted(shifts, None)[0]

    def _fitted(self, shifts: np.ndarray, by_unknown: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns' and the readings' parts of the solution, given the rows' and the unknowns' of the right side."""
        gaps, readings = shifts[self._equations], shifts[len(self.basic) :]
        moved = self.lu.solve(gaps) if gaps.any() else gaps
        misfit = readings - self.through @ moved
        gradient = self.reduced.T @ misfit
        if by_unknown is not None and by_unknown.any():
            gradient += by_unknown[self.nonbasic]
            gradient[: self._moving] += self.following.T @ by_unknown[self.basic]
        step = linalg.cho_solve((self.root, True), gradient, check_finite=False)
        unknowns = np.empty((self.width, *shifts.shape[1:]))
        unknowns[self.basic], unknowns[self.nonbasic] = moved + self.following @ step[: self._moving], step
        return unknowns, self.reduced @ step - misfit

    def weighted(self, right: sparse.csc_array) -> np.ndarray:
        """The readings' part of the solution."""
        rows = right.tocsr()
        gaps, misfit = rows[self.width + self._equations], rows[self.width + len(self.basic) :].toarray()
        if gaps.nnz:
            misfit -= self.lu.solve_between(self.through, gaps.tocsc())
        fitted = self._basis @ misfit if misfit.any() else np.zeros((len(self.nonbasic), right.shape[1]))
        if rows.indptr[self.width]:  # some unknown's row has an entry
            gradient = rows[self.nonbasic].toarray()
            gradient[: self._moving] += (rows[self.basic].T @ self.following).T
            fitted += linalg.solve_triangular(self.root, gradient, lower=True, check_finite=False)
        return np.subtract(self._basis.T @ fitted, misfit, out=misfit)

    def omega_diagonal(self) -> np.ndarray | None:
        return 1 - (self._basis**2).sum(axis=0)

    def omega_columns(self, readings: np.ndarray) -> np.ndarray:
        columns = -self._basis.T @ self._basis[:, readings]
        columns[readings, np.arange(len(readings))] += 1
        return columns

    @cached_property
    def _basis(self) -> np.ndarray:
        """Its rows are orthonormal, and span what the unknowns can do to the readings."""
        return linalg.solve_triangular(self.root, self.reduced.T, lower=True, check_finite=False)


def _reduction(equations: sparse.csr_array, width: int, reductions: Reductions) -> tuple[BlockSolver, np.ndarray]:
    """The `equations` begin with a square of basic columns, in the order of their pivots. They have no entry beyond `width`."""
    count = equations.shape[0]
    key = hash((equations.data.tobytes(), equations.indices.tobytes(), equations.indptr.tobytes(), width))
    if key not in reductions:
        in_order = {"permc_spec": "NATURAL", "diag_pivot_thresh": LEAST_PIVOT, "options": {"SymmetricMode": True}}
        lu = BlockSolver(sparse_lu(equations[:, :count].T, **in_order))
        following = lu.solve_between(sparse.eye_array(count, format="csr"), -equations[:, count:width].tocsc())
        reductions[key] = lu, following
    found = reductions[key] = reductions.pop(key)
    while len(reductions) > REMEMBERED:
        del reductions[next(iter(reductions))]
    return found
