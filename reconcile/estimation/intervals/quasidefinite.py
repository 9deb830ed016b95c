"""Factors the matrix K of regularised.py.

K is quasi-definite, so it has an L D L' in any order of its rows. With no pivoting, that is six times
sparser than an LU, and ten times quicker to make. It is stable only if no variance is tiny, so the exact rows are
loosened a little. Iterative refinement takes that out again, and shows where it cannot. An LU is made there instead.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import qdldl
from scipy import sparse

from reconcile.estimation.block_solves import BlockSolver
from reconcile.estimation.factors import sparse_lu
from reconcile.estimation.intervals.triangles import Triangles

WORTH_ORDERING = 600  # rows. A smaller K has its LU as quickly
LEAST_VARIANCES = (1e-11, 1e-10)  # are tried in turn. With less, the pivots beside the weakest prior are round-off
MOST_REFINEMENTS = 4
REFINED = 1e-6  # of the largest unknown: the last correction
# Unrefined, each unknown's response to random pushes must be good to this share of itself, plus this much of its scale.
ROUGH_SHARE, ROUGH_FLOOR, PUSHES = 0.03, 1e-6, 4
FEW_SIDES = 5  # so many right sides are solved as quickly one by one
MOST_UPDATED = 40  # weights. With more, a new LU is as quick
MOST_PATTERNS = 32

Right: TypeAlias = sparse.coo_array | np.ndarray
Wanted: TypeAlias = np.ndarray | slice  # rows of an answer
Solver: TypeAlias = Callable[[np.ndarray], np.ndarray]
EVERY_ROW = slice(None)


class Terms(NamedTuple):
    """`slopes` has a column for every variable, of which the `free` ones are K's, in order and per `scales` of each."""

    slopes: sparse.csr_array
    free: np.ndarray
    scales: np.ndarray
    weights: np.ndarray
    variances: np.ndarray
    correlation: sparse.csr_array | None


class _Pattern:
    """K's entries are given as those `above_diagonal`, and then the diagonal. `in_k` marks the slopes that are in K."""

    def __init__(self, terms: Terms, in_k: np.ndarray) -> None:
        slopes, count = terms.slopes, len(terms.free)
        self._slopes, size = np.flatnonzero(in_k), count + slopes.shape[0]
        rows = self._unknowns = np.searchsorted(terms.free, slopes.indices[in_k])
        columns = count + np.repeat(np.arange(slopes.shape[0]), np.diff(slopes.indptr))[in_k]
        if terms.correlation is not None:
            joined = sparse.triu(terms.correlation, 1)
            rows, columns = np.r_[rows, count + joined.row], np.r_[columns, count + joined.col]
        diagonal, numbers = np.arange(size), np.arange(1.0, len(rows) + size + 1)
        upper = sparse.csc_array((numbers, (np.r_[rows, diagonal], np.r_[columns, diagonal])), (size, size))
        self._upper, self._whole = sparse.csc_matrix(upper), sparse.csc_array(upper + sparse.triu(upper, 1).T)
        self._in_upper, self._in_whole = (each.data.astype(int) - 1 for each in (self._upper, self._whole))
        self._factored: np.ndarray | None = None  # the entries that the solver holds, since it holds one set at a time
        self._loaded: np.ndarray | None = None  # the same, for the triangles
        self._is_whole = False

    def above_diagonal(self, terms: Terms) -> np.ndarray:
        entries = terms.slopes.data[self._slopes] * terms.scales[self._unknowns]
        return entries if terms.correlation is None else np.r_[entries, -sparse.triu(terms.correlation, 1).data]

    def matrix(self, entries: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((entries[self._in_whole], self._whole.indices, self._whole.indptr), self._whole.shape)

    @cached_property
    def _solver(self) -> qdldl.Solver:
        """Any entries will do for finding the order, so long as no pivot is zero."""
        self._upper.data = np.ones(self._upper.nnz)
        self._upper.setdiag(float(self._upper.nnz))
        return qdldl.Solver(self._upper, upper=True)

    @cached_property
    def _triangles(self) -> Triangles:
        lower, _, order = self._solver.factors()
        return Triangles(lower, order)

    def solve(self, entries: np.ndarray, right: Right, wanted: Wanted = EVERY_ROW) -> np.ndarray:
        solver = self._solver
        if entries is not self._factored:
            self._upper.data, self._factored = entries[self._in_upper], entries
            solver.update(self._upper, upper=True)
            self._is_whole = bool(solver.factors()[1].all())  # it stops at a pivot of zero, and says nothing
        if not self._is_whole:
            return np.full(right.shape, np.nan)[wanted]
        if right.ndim == 1:
            return solver.solve(right)
        if right.shape[1] <= FEW_SIDES:
            return np.array([solver.solve(column) for column in _dense(right).T]).reshape(right.shape[::-1]).T[wanted]
        if entries is not self._loaded:
            self._triangles.load(*solver.factors()[:2])
            self._loaded = entries
        return self._triangles.solve(right, wanted)


class Factor:
    """One K. It tries its L D L' with each of the `least_variances`, for as long as that serves. With none left, it pivots."""

    def __init__(self, terms: Terms, least_variances: Sequence[float] = LEAST_VARIANCES) -> None:
        self._terms, self.size = terms, len(terms.weights) + len(terms.variances)
        self._pattern = _patterns.get(terms)
        self._above = self._pattern.above_diagonal(terms)
        self._matrix = self._pattern.matrix(np.concatenate([self._above, terms.weights, -terms.variances]))
        self._loosenings = list(least_variances) if self.size >= WORTH_ORDERING else []
        self._loosened, self._serves_unrefined = self._entries(), False

    def __reduce__(self) -> tuple[type, tuple[Terms, list[float]], dict[str, bool]]:
        """Another process makes the factor again, and need not test it again."""
        return Factor, (self._terms, self._loosenings), {"_serves_unrefined": self._serves_unrefined}

    @property
    def needs_pivots(self) -> bool:
        return not self._loosenings

    def _entries(self) -> np.ndarray:
        variances = np.maximum(self._terms.variances, self._loosenings[0] if self._loosenings else 0.0)
        return np.concatenate([self._above, self._terms.weights, -variances])

    def _try_next(self) -> None:
        del self._loosenings[0]
        self._loosened, self._serves_unrefined = self._entries(), False

    @cached_property
    def _lu(self) -> BlockSolver:
        return BlockSolver(sparse_lu(self._matrix))

    @property
    def has_lu(self) -> bool:
        return "_lu" in vars(self)

    def solve(self, right: np.ndarray, earlier: "Factor | None" = None) -> np.ndarray:
        """For one right side, as well as an LU would. Raises Singular.

        An `earlier` K that has its LU, and differs from this one only in its weights, may spare this one its own.
        """
        while not self.needs_pivots:
            if (answer := self._refined(partial(self._pattern.solve, self._loosened), right)) is not None:
                return answer
            self._try_next()
        if earlier and (updated := self._updating(earlier)) and (answer := self._refined(updated, right)) is not None:
            return answer
        return self._lu.solve(right)

    def _updating(self, earlier: "Factor") -> Solver | None:
        """By Woodbury's identity, if few weights differ."""
        added = self._terms.weights - earlier._terms.weights
        if not 0 < len(changed := np.flatnonzero(added)) <= MOST_UPDATED:
            return None
        lu, units = earlier._lu, np.zeros((self.size, len(changed)), order="F")
        units[changed, np.arange(len(changed))] = 1
        columns = lu.solve_transposed(units)  # K is symmetric
        try:
            corrections = columns @ np.linalg.inv(columns[changed] + np.diag(1 / added[changed]))
        except np.linalg.LinAlgError:
            return None

        def solve(right: np.ndarray) -> np.ndarray:
            answer = lu.solve(right)
            return answer - corrections @ answer[changed]

        return solve

    def responses(self, right: Right, wanted: Wanted = EVERY_ROW) -> np.ndarray:
        """For many right sides, well enough for sigmas and tests."""
        while not (self.needs_pivots or self._serves_unrefined):
            if self._is_near_enough():
                self._serves_unrefined = True
            else:
                self._try_next()
        if self.needs_pivots:
            return self._lu.solve(_dense(right))[wanted]
        return self._pattern.solve(self._loosened, right, wanted)

    def in_rows(self, shifts: sparse.sparray | np.ndarray) -> Right:
        """Right sides that are zero for the unknowns, and `shifts` for the rows."""
        count = len(self._terms.weights)
        if isinstance(shifts, np.ndarray):
            return np.vstack([np.zeros((count, shifts.shape[1])), shifts])
        given = shifts.tocoo()
        return sparse.coo_array((given.data, (count + given.row, given.col)), (self.size, shifts.shape[1]))

    def _refined(self, roughly: Solver, right: np.ndarray) -> np.ndarray | None:
        """Only the unknowns need settle. The multipliers of rows that depend on each other never would."""
        answer, unknowns = roughly(right), slice(len(self._terms.weights))
        for _ in range(MOST_REFINEMENTS):
            correction = roughly(right - self._matrix @ answer)
            answer += correction
            if np.abs(correction[unknowns]).max() <= REFINED * np.abs(answer[unknowns]).max() < np.inf:
                return answer
        return None

    def _is_near_enough(self) -> bool:
        """Pushes every row and every prior by its own sigma."""
        terms, unknowns = self._terms, slice(len(self._terms.weights))
        pushes = _random_pushes(self.size) * np.sqrt(np.concatenate([terms.weights, terms.variances]))[:, None]
        answer = self._pattern.solve(self._loosened, pushes)
        correction = self._pattern.solve(self._loosened, pushes - self._matrix @ answer)
        errors, sizes = (np.linalg.norm(each[unknowns], axis=1) for each in (correction, answer))
        return bool(np.isfinite(answer).all() and (errors <= ROUGH_SHARE * sizes + ROUGH_FLOOR).all())


class _Patterns(threading.local):
    """Those that this thread has met. Remembering them is quicker, and changes no answer."""

    def __init__(self) -> None:
        self._known: dict[bytes, _Pattern] = {}

    def get(self, terms: Terms) -> _Pattern:
        slopes, is_free = terms.slopes, np.zeros(terms.slopes.shape[1], dtype=bool)
        is_free[terms.free] = True
        in_k = is_free.take(slopes.indices) & (slopes.data != 0)
        joined = () if terms.correlation is None else (terms.correlation.indptr, terms.correlation.indices)
        key = b"|".join(each.tobytes() for each in (is_free, in_k, slopes.indptr, slopes.indices, *joined))
        pattern = self._known[key] = self._known.pop(key) if key in self._known else _Pattern(terms, in_k)
        if len(self._known) > MOST_PATTERNS:
            del self._known[next(iter(self._known))]
        return pattern


_patterns = _Patterns()


@lru_cache(maxsize=MOST_PATTERNS)
def _random_pushes(size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((size, PUSHES))


def _dense(right: Right) -> np.ndarray:
    return np.asfortranarray(right) if isinstance(right, np.ndarray) else right.toarray(order="F")
