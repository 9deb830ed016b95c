"""Looks for the set of faults that best explains the readings.

Sets are ranked by their posterior odds against no fault at all. Each fault has a small prior chance and a Gaussian
prior on its size, ordinary or wild, so a set pays for every fault and for every implausible size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flowsheet_lib.solver.scaling import TINY
from reconcile.faults.evidence import Evidence
from reconcile.faults.limits import global_limit, single_limit

WILD_ODDS, LEAK_ODDS = 0.03, 0.2  # assumed: the prior odds of a wild bias and of a leak, against an ordinary bias
# A fault with an information of 1/2 and a spread of 12 sigmas loses this much log odds to its prior on size. The prior
# chance gives that back, with a little over, so that such a fault gets in at about its limit on z.
TYPICAL_OCCAM_FACTOR = 0.5 * np.log1p(0.5 * 12**2) + 0.6
IMPOSSIBLE = 1e3  # log odds, lost by a leak inwards or a bias past its bound
BOUND_MARGIN = 1.2  # times its bound, and one sigma more: the screening sizes a bias only roughly
SIGN_CHANGE = 8.0  # log odds, lost by a bias that would make a positive reading negative
CLEARLY_POSITIVE, CLEARLY_MORE = 10, 3  # sigmas: of that reading, and of the bias beyond it

MOST_FAULTS = 15
GLOBAL_TEST_STRICTER = 5  # the global test alone starts a search at alpha over this
BEAM, REGROWTH_BEAM = 8, 2  # sets that are grown at each size
PATIENCE = 2  # sizes without a better set
MANY_FAULTS, HOPELESS = 100, 60  # among more than the first, a set this far behind in log odds leaves the beam
COUPLED = 0.05  # the correlation of two faults' tests at which they are taken out together
# A fault is confounded with others if they leave it less than this share of its information, plus round-off.
CONFOUNDED, ROUND_OFF = 1e-7, 1e-13
SURELY_APART = 10  # times that, for faults that are forced into one set

Choice = tuple[int, ...]  # of options: a fault's position, plus the number of faults if its size is wild


@dataclass
class Explanation:
    chosen: list[int]  # positions in the evidence's faults
    log_odds: float


def most_faults(dof: int) -> int:
    """By default, faults may use up half of the degrees of freedom."""
    return min(MOST_FAULTS, (dof + 1) // 2)


def _least_information(evidence: Evidence) -> np.ndarray:
    return CONFOUNDED * evidence.diagonal + ROUND_OFF


class Search:
    """`limits` holds each fault's limit on |z|, and `largest` its bound. The `known` faults are in every set."""

    def __init__(
        self, evidence: Evidence, limits: np.ndarray, largest: np.ndarray, known: list[int], most: int
    ) -> None:
        self.evidence, self.count = evidence, len(evidence.faults)
        self.root = tuple(sorted(at + self.count for at in known))
        self.most = most + len(known)
        ordinary = TYPICAL_OCCAM_FACTOR - limits**2 / 2 + np.log(LEAK_ODDS) * evidence.is_leak
        # These three are by option.
        self.log_prior = np.r_[ordinary, np.where(evidence.is_leak, -np.inf, ordinary + np.log(WILD_ODDS))]
        self.precision = np.r_[evidence.spread, evidence.wild_spread] ** -2.0
        self.largest = np.tile(largest, 2)
        self.log_odds: dict[Choice, float] = {}
        self._children: dict[Choice, list[Choice]] = {}

    def run(self) -> list[Explanation]:
        """A beam search by size. The best set is then taken apart, one and two faults at a time, and grown again."""
        self._climb(self.root, BEAM, self.most + 1)
        best = None
        while best != (best := max(self.log_odds, key=self.log_odds.__getitem__)):
            for start in self._taken_apart(best):
                self._climb(start, REGROWTH_BEAM, len(best) - len(start) + 1)
        merged: dict[tuple[int, ...], float] = {}  # over ordinary and wild sizes
        for choice, log_odds in self.log_odds.items():
            key = tuple(sorted(option % self.count for option in choice))
            merged[key] = float(np.logaddexp(merged.get(key, -np.inf), log_odds))
        return [Explanation(list(key), merged[key]) for key in sorted(merged, key=merged.__getitem__, reverse=True)]

    def _taken_apart(self, choice: Choice) -> list[Choice]:
        own, diagonal = [option for option in choice if option not in self.root], self.evidence.diagonal
        dropped = [{option} for option in own]
        for at, first in enumerate(own):
            fault = first % self.count
            coupling = np.abs(self.evidence.information([fault])[:, 0]) / np.sqrt(diagonal * diagonal[fault] + TINY)
            dropped += [{first, second} for second in own[:at] if coupling[second % self.count] > COUPLED]
        return [tuple(option for option in choice if option not in gone) for gone in dropped]

    def _climb(self, start: Choice, width: int, steps: int) -> None:
        beam, best, idle = [start], -np.inf, 0
        for _ in range(steps):
            grown = {child for choice in beam for child in self._grow(choice)}
            beam = sorted(grown, key=lambda choice: (-self.log_odds[choice], choice))[:width]
            if not beam:
                return
            leader = self.log_odds[beam[0]]
            best, idle = max(best, leader), 0 if leader > best else idle + 1
            if idle >= PATIENCE:
                return
            if self.count > MANY_FAULTS:
                beam = [choice for choice in beam if self.log_odds[choice] > leader - HOPELESS]

    def _grow(self, choice: Choice) -> list[Choice]:
        """Ranks this set, and every set with one fault more. Returns the best of those."""
        if choice in self._children:
            return self._children[choice]
        evidence, options = self.evidence, list(choice)
        chosen = [option % self.count for option in options]
        columns = evidence.information(chosen)
        posterior = columns[chosen] + np.diag(self.precision[options])  # G + P, the precision of the sizes
        mimicked = np.linalg.solve(posterior, columns.T).T if chosen else columns
        sizes = np.linalg.solve(posterior, evidence.scores[chosen]) if chosen else np.zeros(0)
        twice_log_factor = (
            evidence.scores[chosen] @ sizes - np.linalg.slogdet(posterior)[1] + np.log(self.precision[options]).sum()
        )
        log_odds = twice_log_factor / 2 + self.log_prior[options].sum()
        self.log_odds.setdefault(choice, log_odds - self._penalties(options, sizes).sum())
        children = self._children[choice] = []
        if len(choice) >= self.most:
            return children

        scores = np.tile(evidence.scores - columns @ sizes, 2)
        precision = np.tile(np.maximum(evidence.diagonal - (mimicked * columns).sum(axis=1), 0), 2) + self.precision
        gains = (scores**2 / precision + np.log(self.precision / precision)) / 2 + self.log_prior
        gains[np.tile(evidence.given(chosen)[1] <= _least_information(evidence), 2)] = -np.inf
        gains[np.tile(evidence.is_leak, 2) & (scores < 0)] = -np.inf
        best = np.argpartition(-gains, min(2 * BEAM, len(gains) - 1))[: 2 * BEAM]
        best = best[np.isfinite(gains[best])]
        added = scores[best] / precision[best]
        resized = sizes - mimicked[best % self.count] * added[:, None]
        totals = log_odds + gains[best] - self._penalties(options, resized).sum(axis=1) - self._penalties(best, added)
        for option, total in zip(best.tolist(), totals.tolist(), strict=True):
            children.append(tuple(sorted((*choice, option))))
            self.log_odds[children[-1]] = total
        return children

    def _penalties(self, options: Sequence[int] | np.ndarray, sizes: np.ndarray) -> np.ndarray:
        options = np.array(options, dtype=int)
        evidence, at = self.evidence, options % self.count
        inwards = evidence.is_leak[at] & (sizes < 0)
        too_large = np.abs(sizes) > BOUND_MARGIN * self.largest[options] + 1
        readings, margin = evidence.readings[at], CLEARLY_MORE / np.sqrt(evidence.diagonal[at] + TINY)
        changes_sign = (readings > CLEARLY_POSITIVE) & (sizes > readings + margin)
        return IMPOSSIBLE * (inwards | too_large) + SIGN_CHANGE * changes_sign


def z_limits(evidence: Evidence, alpha: float, own: Mapping[int, float]) -> np.ndarray:
    """Each fault's limit on |z|. `own` has those that differ from the usual one, by observation."""
    usual = single_limit(alpha, len(evidence.faults))
    return np.array([usual if fault.leak else own.get(fault.index, usual) for fault in evidence.faults])


def search_if_needed(
    evidence: Evidence,
    alpha: float,
    dof: int,
    own_limits: Mapping[int, float],
    largest: np.ndarray,
    known: list[int],
    most: int,
) -> list[Explanation]:
    """Explanations, best first. Nothing is named unless a test fails. `largest` bounds each observation's bias."""
    limits, (scores, diagonal) = z_limits(evidence, alpha, own_limits), evidence.given(known)
    stands_out = np.any(np.abs(scores) > limits * np.sqrt(np.maximum(diagonal, _least_information(evidence))))
    fails = evidence.objective_with(known) > global_limit(alpha / GLOBAL_TEST_STRICTER, dof - len(known))
    if not evidence.faults or not (stands_out or fails):
        return [Explanation(sorted(known), 0.0)]
    bounds = np.array([np.inf if fault.leak else largest[fault.index] for fault in evidence.faults])
    return Search(evidence, limits, bounds, known, most).run()


def serial_elimination(evidence: Evidence, limits: np.ndarray, known: list[int], most: int) -> list[Explanation]:
    """The textbook way: set aside the reading with the largest |z|, and repeat."""
    chosen = list(known)
    while len(chosen) < most + len(known):
        scores, diagonal = evidence.given(chosen)
        testable = (diagonal > _least_information(evidence)) & ~evidence.is_leak
        excess = np.where(testable, np.abs(scores) / np.sqrt(np.maximum(diagonal, TINY)) / limits, 0)
        if excess.max(initial=0) <= 1:
            break
        chosen.append(int(np.argmax(excess)))
    return [Explanation(sorted(chosen), 0.0)]


def separable(evidence: Evidence, wanted: list[int]) -> list[int]:
    """As many of the wanted faults as can be sized together."""
    chosen: list[int] = []
    for at in wanted:
        if evidence.given(chosen)[1][at] > SURELY_APART * _least_information(evidence)[at]:
            chosen.append(at)
    return chosen
