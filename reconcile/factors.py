"""Two ways to factor the matrix K of linear.py. They give the same answers; which is quicker depends on the model."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from reconcile.structure import Singular


def sparse_lu(matrix: sparse.csc_array, **options: object) -> sparse.linalg.SuperLU:
    try:
        return splu(matrix, **options)
    except RuntimeError:
        raise Singular from None


class WholeFactor:
    """A sparse factor of all of K."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        self.lu = sparse_lu(matrix) if matrix.shape[0] else None

    def solve(self, right: np.ndarray) -> np.ndarray:
        return right if self.lu is None or not right.size else self.lu.solve(right)

    def omega_diagonal(self) -> np.ndarray | None:
        return None


class ReducedFactor:
    """For a mill with many recycles, where K fills in. The equations give the `settled` unknowns in terms of a few
    hundred others, and a dense least-squares problem in those is left. The readings must be uncorrelated."""

    def __init__(self, slopes: sparse.csc_array, settled: np.ndarray) -> None:
        self.settled, self.width, count = settled, slopes.shape[1], len(settled)
        self.others = np.setdiff1d(np.arange(self.width), settled, assume_unique=True)
        basis, rest = slopes[:, settled], slopes[:, self.others].toarray(order="F")
        self.lu, self.through = sparse_lu(basis[:count]), basis[count:].tocsr()
        self.follow = -self.lu.solve(rest[:count])
        self.reach = rest[count:] + self.through @ self.follow
        try:
            self.root = linalg.cholesky(self.reach.T @ self.reach, lower=True, check_finite=False)
        except linalg.LinAlgError:
            raise Singular from None

    def solve(self, right: np.ndarray) -> np.ndarray:
        pushes, gaps, readings = np.split(right, [self.width, self.width + len(self.settled)])
        moved = self.lu.solve(gaps) if gaps.any() else gaps
        misfit = readings - self.through @ moved
        pull = self.reach.T @ misfit
        if pushes.any():
            pull += pushes[self.others] + self.follow.T @ pushes[self.settled]
        chosen = linalg.cho_solve((self.root, True), pull, check_finite=False)
        weighted = self.reach @ chosen - misfit
        unknowns = np.empty_like(pushes)
        unknowns[self.settled], unknowns[self.others] = moved + self.follow @ chosen, chosen
        return np.concatenate(
            [unknowns, self.lu.solve(pushes[self.settled] - self.through.T @ weighted, "T"), weighted]
        )

    def omega_diagonal(self) -> np.ndarray | None:
        return 1 - (linalg.solve_triangular(self.root, self.reach.T, lower=True, check_finite=False) ** 2).sum(axis=0)
