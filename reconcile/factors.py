"""Two ways to factor the matrix K of linear.py. They give the same answers; which is quicker depends on the model."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from reconcile.selected_inverse import SelectedInverse, TooDense
from reconcile.structure import Singular

REMEMBERED = 8
_SMALL_BLOCKS = {"panel_size": 1, "relax": 1}  # these matrices have next to no dense blocks


def sparse_lu(matrix: sparse.csc_array, **options: object) -> SuperLU:
    try:
        return splu(matrix, **_SMALL_BLOCKS, **options)
    except RuntimeError:
        raise Singular from None


class Pivots:
    """The order in which one K was factored. Later ones with its pattern reuse it, if that proves accurate."""

    def __init__(self, lu: SuperLU, at: tuple[np.ndarray, np.ndarray]) -> None:
        self.rows, self.columns, self.size = lu.perm_r.copy(), lu.perm_c.copy(), lu.shape[0]
        self.at = self.rows[at[0]], self.columns[at[1]]
        self.order = np.lexsort(self.at)
        self.pattern = (
            self.at[0][self.order],
            np.r_[0, np.cumsum(np.bincount(self.at[1], minlength=self.size))].astype(np.int32),
        )
        self.source = np.argsort(self.rows)
        self.probe = np.random.default_rng(0).uniform(1, 2, self.size)
        self.uses = 0

    def factor(self, data: np.ndarray) -> SuperLU | None:
        matrix = sparse.csc_array((data[self.order], *self.pattern), shape=(self.size, self.size))
        try:
            lu = sparse_lu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except Singular:
            return None
        unmoved = (lu.perm_r == lu.perm_c).all() and (np.diff(lu.perm_c) == 1).all()
        right = matrix @ self.probe
        return (
            lu
            if unmoved and (np.abs(matrix @ lu.solve(right) - right) < 1e-10 * (abs(matrix) @ self.probe)).all()
            else None
        )

    @cached_property
    def inverse(self) -> SelectedInverse | None:
        try:
            return SelectedInverse(*self.at, self.size)
        except TooDense:
            return None


class WholeFactor:
    """A sparse factor of all of K, whose last `readings` rows belong to the readings."""

    def __init__(
        self, data: np.ndarray, at: tuple[np.ndarray, np.ndarray], size: int, readings: int, pivots: Pivots | None
    ) -> None:
        self.size, self.first, self._data = size, size - readings, data
        lu = pivots and pivots.factor(data)
        self.ordered = lu is not None
        self.lu = lu or (sparse_lu(sparse.csc_array((data, at), shape=(size, size))) if size else None)
        self.pivots = pivots if lu else Pivots(self.lu, at) if size > 300 else None

    def solve(self, right: np.ndarray) -> np.ndarray:
        assert self.lu is not None
        return (
            self.lu.solve(right[self.pivots.source])[self.pivots.columns]
            if self.pivots and self.ordered
            else self.lu.solve(right)
        )

    def weighted(self, right: sparse.csc_array) -> np.ndarray:
        """The readings' part of the solution."""
        return self.solve(right.toarray(order="F"))[self.first :]

    def omega_diagonal(self) -> np.ndarray | None:
        """None where a back-solve for each reading is the quicker way: at small sizes, or for a pattern used once."""
        if (pivots := self.pivots) is None:
            return None
        pivots.uses += 1
        if (
            (pivots.uses < 2 and self.size < 6000)
            or pivots.inverse is None
            or not (lu := self.lu if self.ordered else pivots.factor(self._data))
        ):
            return None
        return -pivots.inverse.entries(lu)[
            pivots.inverse.number(pivots.rows[self.first :], pivots.columns[self.first :])
        ]


class ReducedFactor:
    """For a mill with many recycles, where K fills in. The equations give the `settled` unknowns in terms of a few
    hundred others, and a dense least-squares problem in those is left. The readings must be uncorrelated.

    The first step depends on the equations alone, so `known` keeps its results, for other sensors at the same point.
    """

    def __init__(
        self, slopes: sparse.csc_array, settled: np.ndarray, biases: int, known: dict[int, tuple[SuperLU, np.ndarray]]
    ) -> None:
        self.settled, self.width, count = settled, slopes.shape[1], len(settled)
        self.others = np.setdiff1d(np.arange(self.width), settled, assume_unique=True)
        equations, readings, moving = slopes[:count, : self.width - biases], slopes[count:], len(self.others) - biases
        key = hash((equations.data.tobytes(), equations.indices.tobytes(), settled.tobytes()))
        if key not in known:
            lu = sparse_lu(equations[:, settled])
            known[key] = lu, np.ascontiguousarray(-lu.solve(equations[:, self.others[:moving]].toarray(order="F")))
        self.lu, self.follow = known[key] = known.pop(key)
        while len(known) > REMEMBERED:
            del known[next(iter(known))]
        self.through, self.reach = readings[:, settled].tocsr(), readings[:, self.others].toarray(order="C")
        self.reach[:, :moving] += self.through @ self.follow
        self._back, self._moving = self.through.T.tocsr(), moving
        try:
            self.root = linalg.cholesky(self.reach.T @ self.reach, lower=True, check_finite=False)
        except linalg.LinAlgError:
            raise Singular from None

    def solve(self, right: np.ndarray) -> np.ndarray:
        pushes, gaps, readings = np.split(right, [self.width, self.width + len(self.settled)])
        moved = self.lu.solve(gaps) if gaps.any() else gaps
        misfit = readings - self.through @ moved
        pull = self.reach.T @ misfit + pushes[self.others]
        if pushes.any():
            pull[: self._moving] += self.follow.T @ pushes[self.settled]
        chosen = linalg.cho_solve((self.root, True), pull, check_finite=False)
        weighted = self.reach @ chosen - misfit
        unknowns = np.empty_like(pushes)
        unknowns[self.settled], unknowns[self.others] = moved + self.follow @ chosen[: self._moving], chosen
        return np.concatenate([unknowns, self.lu.solve(pushes[self.settled] - self._back @ weighted, "T"), weighted])

    def weighted(self, right: sparse.csc_array) -> np.ndarray:
        rows = right.tocsr()
        gaps, misfit = (
            rows[self.width : self.width + len(self.settled)],
            rows[self.width + len(self.settled) :].toarray(),
        )
        if gaps.nnz:
            misfit -= self.through @ self.lu.solve(gaps.toarray(order="F"))
        pull = rows[self.others].toarray() + (self.reach.T @ misfit if misfit.any() else 0)
        pull[: self._moving] += rows[self.settled].T.dot(self.follow).T
        return self.reach @ linalg.cho_solve((self.root, True), pull, check_finite=False) - misfit

    def omega_diagonal(self) -> np.ndarray | None:
        return 1 - (linalg.solve_triangular(self.root, self.reach.T, lower=True, check_finite=False) ** 2).sum(axis=0)
