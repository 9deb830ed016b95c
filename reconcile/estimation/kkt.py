"""The optimality (KKT) conditions, linearised and factored. Every step and every statistic comes from this matrix.

With J the equations' scaled slopes, H the readings' slopes in sigmas and C the readings' correlation:

        | 0  J'  H' |   variables, then biases
    K = | J  0   0  |   equations
        | H  0  -C  |   readings

Minus the last block of K's inverse is Ω (`omega`), the covariance of the weighted adjustments.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from reconcile.estimation.block_solves import BLOCK
from reconcile.estimation.factors import StruckFactor
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.reduced_factor import ReducedFactor
from reconcile.estimation.structure import WEAK, Singular, Structure

FEW_SLOPES = 10_000  # in all. So few are quicker as a dense array
TRIALS = 2  # random directions. One could miss by cancelling, and two hardly can
UNSEEN = 1e-6  # sigmas: how far a reading may move when the unobservable variables move by their own size
# A random right side of about one gives a reading a weighted adjustment. It is redundant if that is above round-off:
REDUNDANT_AGAIN, REDUNDANT_BESIDE_BIASES = (
    1e-11,
    1e-9,
)  # where the structure says so too. Biases or gaps cost two digits
REDUNDANT_ONLY_HERE = 1e-6  # where the structure, found at another point, does not
CANCELLED, ROUND_OFF = 1e-7, 1e-9  # a sum is zero below the first times its terms plus the second times its weights
MOSTLY_HELD = 2  # a figure is unobservable if held variables give it so many times the sigma that the readings do
MEANINGLESS = 1e5  # or if its sigma is so many times its size, as for the make-up of a flow that is all but zero
PLAINLY_KNOWN = 100  # of a missing reading's own sigmas. An estimate that is less sure is tested for that


class Kkt:
    """K at one point. The observations in `biased` each have a bias among the unknowns."""

    def __init__(
        self,
        instance: Instance,
        structure: Structure,
        observations: Observations,
        biased: tuple[int, ...],
        point: np.ndarray,
    ) -> None:
        self.instance, self.structure, self._point = instance, structure, point.copy()
        self.correlation = observations.present_correlation()
        self.pattern = pattern = instance.factoriser.pattern(instance, structure, self.correlation, biased)
        self.is_uncorrelated = self.correlation.nnz == len(pattern.present)
        self.row_scales = np.concatenate(
            [structure.row_scales[structure.independent], observations.sigmas[pattern.present]]
        )
        self.targets = np.concatenate([instance.row_lower[structure.independent], observations.values[pattern.present]])
        self._scaling = structure.scales[pattern.entry_columns] / self.row_scales[pattern.entry_rows]
        self.entries = self.entries_at(point)
        slopes = np.concatenate([self.entries[pattern.inner], np.ones(len(biased))])
        if not np.isfinite(slopes).all():
            raise Singular
        self.factor = self._by_striking(observations) or instance.factoriser.factor(
            pattern, structure, slopes, self.correlation
        )

    def _by_striking(self, observations: Observations) -> StruckFactor | None:
        """If a few readings are missing from a K that is known."""
        if self.structure.fuller and observations.correlation is None and not len(self.pattern.bias_rows):
            with suppress(Singular):
                factoriser, sigmas = self.instance.factoriser, observations.sigmas
                return factoriser.factor_by_striking(self.instance, self.pattern, self.structure, sigmas, self._point)
        return None

    def entries_at(self, point: np.ndarray) -> np.ndarray:
        return self.instance.system.jacobian_values(point)[self.pattern.entries] * self._scaling

    def residuals_at(self, point: np.ndarray) -> np.ndarray:
        """Model less target, scaled: for the equations, then for the readings."""
        return (self.instance.system.values(point)[self.pattern.rows] - self.targets) / self.row_scales

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.factor.solve(right) if right.size else right

    def solve_for_targets(self, shifts: np.ndarray) -> np.ndarray:
        """The solution when the rows' targets rise by each column."""
        return self.solve(np.vstack([np.zeros((self.pattern.width, shifts.shape[1])), shifts]))

    def moves_for_targets(self, shifts: np.ndarray) -> np.ndarray:
        """The variables' part of `solve_for_targets`."""
        if isinstance(self.factor, ReducedFactor):
            return self.factor.unknowns_for_targets(shifts)[: len(self.pattern.columns)]
        return self.solve_for_targets(shifts)[: len(self.pattern.columns)]

    @cached_property
    def slopes(self) -> sparse.csc_array:
        """J over H, with a column for every variable of the model, free or not."""
        pattern = self.pattern
        at, shape = (pattern.entry_rows, pattern.entry_columns), (len(pattern.rows), len(self.instance.free))
        return sparse.csc_array((np.nan_to_num(self.entries), at), shape=shape)

    def weighted_adjustments(self, shifts: sparse.sparray) -> np.ndarray:
        """Those that each column of `shifts` in the last rows' targets would cause."""
        shifts = sparse.csc_array(shifts)
        return -self._readings_part(shifts, self.pattern.size - shifts.shape[0])

    def _readings_part(self, right: sparse.csc_array, first_row: int) -> np.ndarray:
        shape = self.pattern.size, right.shape[1]
        right = sparse.csc_array((right.data, right.indices + first_row, right.indptr), shape=shape)
        return self.factor.weighted(right)

    @cached_property
    def _held_directions(self) -> tuple[np.ndarray, np.ndarray]:
        """How every variable and every weighted adjustment moves with the variables that are held.

        The first TRIALS columns are random blends of the unobservable ones. Each weakly observable one has its own.
        """
        unobservable, weak = self.structure.unobservable, self.structure.weakly_observable
        moves = np.zeros((len(self.instance.free), TRIALS + len(weak)))
        moves[unobservable, :TRIALS] = _random_directions(len(unobservable))
        moves[weak, TRIALS + np.arange(len(weak))] = 1
        if not moves.any():
            return moves, np.zeros((0, TRIALS))
        answer = self.solve_for_targets(-(self.slopes @ moves))
        moves[self.pattern.columns] = answer[: len(self.pattern.columns)]
        return moves, answer[self.pattern.first_reading :]

    def undetermined(self) -> np.ndarray:
        """Which variables move with those that are held as unobservable."""
        return (np.abs(self._held_directions[0][:, :TRIALS]) > CANCELLED).any(axis=1)

    def structure_holds(self) -> bool:
        """Whether the variables that are held as unobservable can indeed move without any sensor's seeing it."""
        return bool(np.abs(self._held_directions[1][:, :TRIALS]).max(initial=0) < UNSEEN)

    def with_faint_as_weak(self) -> Structure | None:
        """The structure, with each unobservable variable that the readings just see here called weakly observable.

        A coincidence can hide one at the design point alone. None if the readings see any of them well.
        """
        structure, unobservable = self.structure, self.structure.unobservable
        weighted = self.weighted_adjustments(self.slopes[:, unobservable])
        seen = self.sigmas(weighted.T)
        if not self.instance.design or seen.max(initial=0) > 1 / WEAK:
            return None
        faint = seen > UNSEEN / (2 * len(unobservable))  # so that no blend of the others is seen
        weak = np.r_[structure.weakly_observable, unobservable[faint]]
        return replace(structure, unobservable=unobservable[~faint], weakly_observable=weak)

    @cached_property
    def redundant(self) -> np.ndarray:
        """By present reading. The structure was found at another point, so it is confirmed here."""
        pattern = self.pattern
        right = np.zeros((pattern.size, TRIALS))
        right[pattern.first_reading :] = _random_directions(len(pattern.present))
        by_trial = np.abs(self.solve(right)[pattern.first_reading :].T, order="C")  # a short last axis is slow
        adjusted = by_trial.max(axis=0)
        lost_digits = len(pattern.bias_rows) or self.structure.fuller
        expected = REDUNDANT_BESIDE_BIASES if lost_digits else REDUNDANT_AGAIN
        return adjusted > np.where(self.structure.redundant[pattern.present], expected, REDUNDANT_ONLY_HERE)

    def variances(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of Ω, and that of C Ω C: each adjustment's variance as a share of its reading's."""
        count = len(self.pattern.present)
        omega = self.factor.omega_diagonal()
        if omega is None:
            omega = self._quadratic_forms(sparse.eye_array(count, format="csc"), np.flatnonzero(self.redundant))
        omega = np.where(self.redundant, np.clip(omega, 0, 1 if self.is_uncorrelated else None), 0)
        correlated = np.flatnonzero(np.diff(self.correlation.indptr) > 1)
        adjustment = omega.copy()
        if len(correlated):
            adjustment[correlated] = self._quadratic_forms(self.correlation.tocsc(), correlated)[correlated]
        return omega, adjustment

    def missing_sigmas(self) -> tuple[np.ndarray, np.ndarray]:
        """The missing observations whose estimates' sigmas the factor has ready, and those, each in its own sigma."""
        structure, fuller = self.structure, self.structure.fuller
        sigmas = self.factor.struck_sigmas() if isinstance(self.factor, StruckFactor) else None
        if sigmas is None or fuller is None or len(structure.weakly_observable):
            return np.zeros(0, dtype=int), np.zeros(0)
        is_plain = sigmas < PLAINLY_KNOWN
        return np.flatnonzero(fuller.present & ~structure.present)[is_plain], sigmas[is_plain]

    def _quadratic_forms(self, vectors: sparse.csc_array, wanted: np.ndarray) -> np.ndarray:
        """v' Ω v for each wanted column v."""
        found = np.zeros(vectors.shape[1])
        for first in range(0, len(wanted), BLOCK):
            block = wanted[first : first + BLOCK]
            part = vectors[:, block]
            found[block] = (part.toarray() * self.weighted_adjustments(part)).sum(axis=0)
        return np.maximum(found, 0)

    def gains(self, slopes: sparse.sparray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of slopes: how its estimate moves per sigma of each present reading, and if it is observable."""
        pattern, scales = self.pattern, self.structure.scales * self.instance.free
        if slopes.shape[0] * slopes.shape[1] <= FEW_SLOPES and np.isfinite(self._point).all():
            slopes = slopes.toarray()
            scaled, right = slopes * scales, np.zeros((pattern.size, len(slopes)))
            right[: len(pattern.columns)] = scaled[:, pattern.columns].T
            gains = self.solve(right)[pattern.first_reading :].T
        else:
            scaled = sparse.csr_array(slopes, dtype=float, copy=True)
            scaled.data *= scales[scaled.indices]
            scaled.eliminate_zeros()
            gains = self._readings_part(sparse.csc_array(scaled[:, pattern.columns].T), 0).T
        sigmas, moves, weights = np.linalg.norm(gains, axis=1), self._held_directions[0], abs(scaled)
        round_off = CANCELLED * (weights @ np.abs(moves)) + ROUND_OFF * weights.sum(axis=1)[:, None]
        determined = (np.abs(scaled @ moves[:, :TRIALS]) <= round_off[:, :TRIALS]).all(axis=1)
        from_readings = self.held_sigmas(slopes) <= MOSTLY_HELD * sigmas + round_off[:, TRIALS:].sum(axis=1)
        meaningful = sigmas <= MEANINGLESS * (abs(slopes) @ np.maximum(np.abs(self._point[: len(moves)]), 1))
        return gains, determined & from_readings & meaningful

    def held_sigmas(self, slopes: sparse.sparray) -> np.ndarray:
        """The part of each figure's sigma that holding the weakly observable variables would hide."""
        return np.linalg.norm(self.held_moves(slopes), axis=1)

    def held_moves(self, slopes: sparse.sparray) -> np.ndarray:
        """How far each figure moves per sigma of each weakly observable variable."""
        if not len(self.structure.weakly_observable):
            return np.zeros((slopes.shape[0], 0))
        return WEAK * ((slopes * self.structure.scales) @ self._held_directions[0][:, TRIALS:])

    def bias_gains(self) -> np.ndarray:
        pattern = self.pattern
        right = np.eye(pattern.size, len(pattern.bias_rows), -len(pattern.columns))
        return self.solve(right)[pattern.first_reading :].T

    def sigmas(self, gains: np.ndarray) -> np.ndarray:
        """The root of g C g' for each row g."""
        if self.is_uncorrelated:
            return np.linalg.norm(gains, axis=1)
        return np.sqrt(np.maximum((gains * (self.correlation @ gains.T).T).sum(axis=1), 0))


def linearise(
    instance: Instance, structure: Structure, observations: Observations, biased: tuple[int, ...], point: np.ndarray
) -> Kkt:
    """If the structure makes K singular here, it is found afresh."""
    try:
        return Kkt(instance, structure, observations, biased, point)
    except Singular:
        return Kkt(instance, instance.structure_at(point, observations.present), observations, biased, point)


@lru_cache(maxsize=64)
def _random_directions(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(1, 2, (count, TRIALS))
