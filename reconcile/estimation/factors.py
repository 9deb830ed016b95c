"""Three ways to factor the matrix K of kkt.py. They give the same answers; which is quicker depends on the model."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from flowsheet_lib.solver.newton import SMALL_BLOCKS
from reconcile.estimation.block_solves import BLOCK, BlockSolver, RepeatedSolver
from reconcile.estimation.selected_inverse import SelectedInverse, TooDense
from reconcile.estimation.structure import Basis, Singular

REMEMBERED = 8  # reductions
RECENT = 2  # whole factors that are kept
FEW_SIDES = 8  # right sides. SuperLU solves more as quickly
ACCURATE = 1e-10  # the backward error at which an old pivot order still serves
WORTH_ORDERING = 300  # rows. A smaller matrix is factored afresh as quickly
WORTH_INVERTING = 6000  # rows. From here the selected inverse pays for itself on its first use
LEAST_PIVOT = 0.01  # of the largest entry that could be taken instead. A smaller one gives up its place in the order
LEAST_CONDITION = 1e-13  # the reciprocal condition number below which what is struck out leaves K singular

# By the equations' hash: their factor, and how the basic unknowns follow the others.
Reductions = dict[int, tuple[BlockSolver, np.ndarray]]


def sparse_lu(matrix: sparse.csc_array, **options: object) -> SuperLU:
    try:
        return splu(matrix, **SMALL_BLOCKS, **options)
    except RuntimeError:
        raise Singular from None


class OrderedLu:
    """The `lu` of the matrix with these `data`, in a known order of pivots. None if that order does not serve."""

    def __init__(self, data: np.ndarray, lu: SuperLU | None) -> None:
        self.data, self.lu, self.is_reused = data, lu, False

    @cached_property
    def _repeated(self) -> RepeatedSolver:
        return RepeatedSolver(self.lu)

    def solve(self, right: np.ndarray) -> np.ndarray:
        assert self.lu is not None
        return (self._repeated if self.is_reused and 0 < right.size <= FEW_SIDES * len(right) else self.lu).solve(right)


class Pivots:
    """The order in which one K was factored. Later ones with its pattern reuse it, if that proves accurate."""

    def __init__(self, lu: SuperLU, at: tuple[np.ndarray, np.ndarray]) -> None:
        self.rows, self.columns, self.size = lu.perm_r.copy(), lu.perm_c.astype(int), lu.shape[0]
        self.at = self.rows[at[0]], lu.perm_c[at[1]]
        self.order = np.lexsort(self.at)
        starts = np.r_[0, np.cumsum(np.bincount(self.at[1], minlength=self.size))].astype(np.int32)
        self._matrix = sparse.csc_array((np.zeros(len(self.order)), self.at[0][self.order], starts), lu.shape)
        self.source = np.argsort(self.rows)
        self.trial = np.random.default_rng(0).uniform(1, 2, self.size)
        self._trial_by_entry = self.trial[self.at[1]]
        self._in_order, self.uses = np.arange(self.size, dtype=lu.perm_c.dtype).tobytes(), 0
        self.readings: np.ndarray | None = None  # where their diagonal stands among the inverse's entries
        self._recent: list[OrderedLu] = []

    def factor(self, data: np.ndarray) -> OrderedLu:
        """Every run starts at the same point, so the factor that the run before began with often serves again."""
        for earlier in self._recent:
            if np.array_equal(earlier.data, data):
                earlier.is_reused = True
                self._recent = [*(each for each in self._recent if each is not earlier), earlier]
                return earlier
        self._recent = [*self._recent[1 - RECENT :], OrderedLu(data, self._factor(data))]
        return self._recent[-1]

    def _factor(self, data: np.ndarray) -> SuperLU | None:
        matrix = self._matrix
        matrix.data = data.take(self.order)
        try:
            lu = sparse_lu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except Singular:
            return None
        unmoved = lu.perm_r.tobytes() == lu.perm_c.tobytes() == self._in_order
        right, sizes = matrix @ self.trial, np.bincount(self.at[0], np.abs(data) * self._trial_by_entry, self.size)
        return lu if unmoved and (np.abs(matrix @ lu.solve(right) - right) < ACCURATE * sizes).all() else None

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
        ordered = pivots and pivots.factor(data)
        self._ordered = ordered if ordered and ordered.lu else None
        if self._ordered:
            self.lu, self.pivots = self._ordered.lu, pivots
        else:
            self.lu = sparse_lu(sparse.csc_array((data, at), shape=(size, size))) if size else None
            self.pivots = Pivots(self.lu, at) if size > WORTH_ORDERING else None

    def expect_reuse(self) -> None:
        """Makes later solves quicker, at the cost of factoring again."""
        if self.pivots and (ordered := self.pivots.factor(self._data)).lu:
            self._ordered, ordered.is_reused = ordered, True

    def solve(self, right: np.ndarray) -> np.ndarray:
        if self._ordered and self.pivots:
            return _rows_of(self._ordered.solve(_rows_of(right, self.pivots.source)), self.pivots.columns)
        assert self.lu is not None
        return self.lu.solve(right)

    def weighted(self, right: sparse.csc_array) -> np.ndarray:
        """The readings' part of the solution."""
        return _last_rows(self.solve, right, self.size - self.first)

    def inverse_columns(self, chosen: np.ndarray) -> np.ndarray:
        right = np.zeros((self.size, len(chosen)), order="F")
        right[chosen, np.arange(len(chosen))] = 1
        return self.solve(right)

    def omega_diagonal(self) -> np.ndarray | None:
        """None where a back-solve for each reading is the quicker way: at small sizes, or for a pattern used once."""
        if (pivots := self.pivots) is None:
            return None
        pivots.uses += 1
        if (
            (pivots.uses < 2 and self.size < WORTH_INVERTING)
            or pivots.inverse is None
            or not (lu := (self._ordered or pivots.factor(self._data)).lu)
        ):
            return None
        if pivots.readings is None:
            pivots.readings = pivots.inverse.number(pivots.rows[self.first :], pivots.columns[self.first :])
        return -pivots.inverse.entries(lu)[pivots.readings]


def _last_rows(solve: Callable[[np.ndarray], np.ndarray], right: sparse.csc_array, count: int) -> np.ndarray:
    """Of the solution, a few right sides at a time. An empty one needs no solve."""
    answer, filled = np.zeros((count, right.shape[1])), np.flatnonzero(np.diff(right.indptr))
    for first in range(0, len(filled), BLOCK):
        block = filled[first : first + BLOCK]
        answer[:, block] = solve(right[:, block].toarray(order="F"))[right.shape[0] - count :]
    return answer


def _rows_of(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`array[rows]`, a column at a time, which is how SuperLU takes and gives them."""
    return array.T.take(rows, axis=-1).T


class StruckFactor:
    """The factor of a K with a few more readings, made to serve for its rows and columns that are `kept`.

    With Z the whole inverse and D what is struck out, the inverse of the rest is Z − Z[:, D] Z[D, D]⁻¹ Z[D, :].
    """

    def __init__(self, whole: WholeFactor, kept: np.ndarray, readings: int) -> None:
        self._whole, self._kept, self._struck = whole, np.flatnonzero(kept), np.flatnonzero(~kept)
        self._first, self._inverse = len(self._kept) - readings, whole.inverse_columns(self._struck)
        self._correction = (_inverted(self._inverse[self._struck]).T @ self._inverse.T).T  # Z[:, D] Z[D, D]⁻¹
        self._nearest_kept = np.cumsum(kept) - 1

    def solve(self, right: np.ndarray) -> np.ndarray:
        padded = _rows_of(right, self._nearest_kept)
        padded[self._struck] = 0
        answer = self._whole.solve(padded)
        answer -= (answer[self._struck].T @ self._correction.T).T
        return _rows_of(answer, self._kept)

    def weighted(self, right: sparse.csc_array) -> np.ndarray:
        """The readings' part of the solution."""
        return _last_rows(self.solve, right, len(self._kept) - self._first)

    def omega_diagonal(self) -> np.ndarray | None:
        if (omega := self._whole.omega_diagonal()) is None:
            return None
        readings = self._kept[self._first :]
        lost = (self._correction[readings] * self._inverse[readings]).sum(axis=1)
        return omega[readings - self._whole.first] + lost

    def struck_sigmas(self) -> np.ndarray | None:
        """How well the others tell each reading that is struck out, in its own sigmas. None if a variable went with them."""
        if self._struck[0] < self._whole.first:
            return None
        return np.linalg.norm(self._correction[self._kept[self._first :]], axis=0)


def _inverted(matrix: np.ndarray) -> np.ndarray:
    """Raises Singular if it is all but so."""
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise Singular from None
    condition = np.sqrt(np.vdot(matrix, matrix) * np.vdot(inverse, inverse))  # in the Frobenius norm
    if not condition * LEAST_CONDITION < 1:
        raise Singular
    return inverse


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
        reductions[key] = (
            lu,
            lu.solve_between(sparse.eye_array(count, format="csr"), -equations[:, count:width].tocsc()),
        )
    found = reductions[key] = reductions.pop(key)
    while len(reductions) > REMEMBERED:
        del reductions[next(iter(reductions))]
    return found
