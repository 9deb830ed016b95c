"""A sparse factor of the matrix K of kkt.py, and the same factor with a few readings struck out."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from flowsheet_lib.solver.newton import SMALL_BLOCKS
from reconcile.estimation.block_solves import BLOCK, RepeatedSolver
from reconcile.estimation.selected_inverse import SelectedInverse, TooDense
from reconcile.estimation.structure import Singular

RECENT = 2  # whole factors that are kept
FEW_SIDES = 8  # right sides. SuperLU solves more as quickly
ACCURATE = 1e-10  # the backward error at which an old pivot order still serves
WORTH_ORDERING = 300  # rows. A smaller matrix is factored afresh as quickly
WORTH_INVERTING = 6000  # rows. From here the selected inverse pays for itself on its first use
LEAST_CONDITION = 1e-13  # the reciprocal condition number below which what is struck out leaves K singular


def sparse_lu(matrix: sparse.csc_array, **options: object) -> SuperLU:
    try:
        return splu(matrix, **SMALL_BLOCKS, **options)
    except RuntimeError:
        raise Singular from None


class OrderedLu:
    """The matrix with these `data`, factored in a known order of pivots. `lu` is None if that order does not serve."""

    def __init__(self, data: np.ndarray, lu: SuperLU | None) -> None:
        self.data, self.lu, self.is_reused = data, lu, False

    @cached_property
    def _repeated(self) -> RepeatedSolver:
        return RepeatedSolver(self.lu)

    def solve(self, right: np.ndarray) -> np.ndarray:
        assert self.lu is not None
        sides = right.size // len(right)
        return self._repeated.solve(right) if self.is_reused and 0 < sides <= FEW_SIDES else self.lu.solve(right)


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
        self._in_order = np.arange(self.size, dtype=lu.perm_c.dtype).tobytes()
        self.uses = 0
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
        ordered = self.pivots and self.pivots.factor(self._data)
        if ordered and ordered.lu:
            ordered.is_reused = True
            self._ordered = ordered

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


def _product(tall: np.ndarray, small: np.ndarray) -> np.ndarray:
    """`tall @ small`, likewise stored by columns."""
    return (small.T @ tall.T).T


class StruckFactor:
    """The factor of a K with a few more readings, made to serve for its rows and columns that are `kept`.

    With Z the whole inverse and D what is struck out, the inverse of the rest is Z − Z[:, D] Z[D, D]⁻¹ Z[D, :].
    """

    def __init__(self, whole: WholeFactor, kept: np.ndarray, readings: int) -> None:
        self._whole, self._kept, self._struck = whole, np.flatnonzero(kept), np.flatnonzero(~kept)
        self._first, self._inverse = len(self._kept) - readings, whole.inverse_columns(self._struck)
        self._correction = _product(self._inverse, _inverted(self._inverse[self._struck]))  # Z[:, D] Z[D, D]⁻¹
        self._among_kept = np.cumsum(kept) - 1  # the place of each row that is kept

    def solve(self, right: np.ndarray) -> np.ndarray:
        padded = _rows_of(right, self._among_kept)
        padded[self._struck] = 0
        answer = self._whole.solve(padded)
        answer -= _product(self._correction, answer[self._struck])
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
