"""Looks for the set of faults that best explains the readings.

Sets are ranked by their posterior odds against no fault at all. Each fault has a small prior chance and a Gaussian
prior on its size, ordinary or wild, so a set pays for every fault and for every implausible size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flowsheet_lib.solver.scaling import TINY
from reconcile.faults.evidence import Evidence, fitted_sizes
from reconcile.faults.priors import WILD_ODDS, Priors

# A fault with an information of 1/2 and a spread of 12 sigmas loses this much log odds to its prior on size. The prior
# chance gives that back, and 0.6 more, so that such a fault gets in at a z of 2.8 when its limit is 3.
TYPICAL_OCCAM_FACTOR = 0.5 * np.log1p(0.5 * 12**2) + 0.6

BEAM, REGROWTH_BEAM = 8, 2  # sets that are grown at each size
PATIENCE = 2  # sizes without a better set
MANY_FAULTS, HOPELESS = 100, 60  # among more than the first, a set this far behind in log odds leaves the beam
MOST_EXPLORED, FAR_BEHIND = 150, 4.0  # runners-up, and the gap in log odds at which one is not worth it
COUPLED = 0.05  # the correlation of two faults' tests at which they are taken out together
# A fault is confounded with others if they leave it less than this share of its information, plus round-off.
CONFOUNDED, ROUND_OFF = 1e-7, 1e-13
NEARLY_CONFOUNDED = 1e-3  # the same, if what is left also says less of its size than its prior does
SURELY_APART = 10  # times the first, for faults that are forced into one set

Choice = tuple[int, ...]  # of options: a fault's position, plus the number of faults if its size is wild
JointPrior = Callable[[frozenset[int]], float]  # what a set of faults gains in log odds, beyond the sum of its members'


def independent(faults: frozenset[int]) -> float:
    return 0.0


@dataclass
class Explanation:
    chosen: list[int]  # positions in the evidence's faults
    log_odds: float


def confounded_below(evidence: Evidence) -> np.ndarray:
    return CONFOUNDED * evidence.diagonal + ROUND_OFF


def log_priors(priors: Priors, limits: np.ndarray) -> np.ndarray:
    """The log of each fault's prior odds, at an ordinary size."""
    return TYPICAL_OCCAM_FACTOR - limits**2 / 2 + priors.log_odds


class Search:
    """`limits` holds each fault's limit on |z|. The `known` faults are in every set."""

    def __init__(
        self,
        evidence: Evidence,
        priors: Priors,
        limits: np.ndarray,
        known: list[int],
        most: int,
        joint: JointPrior = independent,
    ) -> None:
        self.evidence, self.priors, self.joint, self.count = evidence, priors, joint, len(evidence.scores)
        self.root = tuple(sorted(at + self.count for at in known))
        self.most = most + len(known)
        ordinary, can_be_wild = log_priors(priors, limits), priors.wild_spread > 0
        # These two are by option.
        self.log_prior = np.r_[ordinary, np.where(can_be_wild, ordinary + np.log(WILD_ODDS), -np.inf)]
        self.precision = np.r_[priors.spread, np.where(can_be_wild, priors.wild_spread, priors.spread)] ** -2.0
        # Two such faults would be given huge sizes that cancel.
        nearly = np.minimum(NEARLY_CONFOUNDED * evidence.diagonal, self.precision[: self.count])
        self._least_left = np.maximum(confounded_below(evidence), nearly)
        self.log_odds: dict[Choice, float] = {}
        self._children: dict[Choice, list[Choice]] = {}

    def run(self, thorough: bool = False) -> list[Explanation]:
        """A beam search by size. The best set is then taken apart, one and two faults at a time, and grown again.

        If it is `thorough`, so are the runners-up.
        """
        self._climb(self.root, BEAM, self.most + 1)
        best = None
        while best != (best := max(self.log_odds, key=self.log_odds.__getitem__)):
            for start in self._taken_apart(best):
                self._climb(start, REGROWTH_BEAM, len(best) - len(start) + 1)
        if thorough:
            self._explore_runners_up()
        merged: dict[tuple[int, ...], float] = {}  # over ordinary and wild sizes
        for choice, log_odds in self.log_odds.items():
            key = tuple(sorted(option % self.count for option in choice))
            merged[key] = float(np.logaddexp(merged.get(key, -np.inf), log_odds))
        return [Explanation(list(key), merged[key]) for key in sorted(merged, key=merged.__getitem__, reverse=True)]

    def _explore_runners_up(self) -> None:
        """The best set's neighbours share most of its faults. Counted alone, they make each of those seem sure."""
        explored: list[set[int]] = []
        seen: set[Choice] = set()
        while len(explored) < MOST_EXPLORED:
            least = max(self.log_odds.values()) - FAR_BEHIND
            waiting = [choice for choice, log_odds in self.log_odds.items() if log_odds > least and choice not in seen]
            if not waiting:
                return
            seen.update(waiting)
            for choice in sorted(waiting, key=self.log_odds.__getitem__, reverse=True):
                if len(explored) < MOST_EXPLORED and not any(each.issubset(choice) for each in explored):
                    explored.append(set(choice))
                    for option in set(choice) - set(self.root):
                        self._grow(tuple(each for each in choice if each != option))

    def best_of_each_size(self) -> list[Choice]:
        return list({len(choice): choice for choice in sorted(self.log_odds, key=self.log_odds.__getitem__)}.values())

    def weigh(self, choice: Choice) -> float:
        """The log odds of one set."""
        log_odds, sizes, _ = self._posterior(
            list(choice), self.evidence.information([at % self.count for at in choice])
        )
        return log_odds - self._penalties(choice, sizes).sum() + self._joint(choice)

    def _joint(self, choice: Choice) -> float:
        if self.joint is independent:
            return 0.0
        return self.joint(frozenset(option % self.count for option in choice))

    def _posterior(self, options: list[int], columns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log odds before any penalty, the sizes, and their precision G + P. `columns` are the set's, of G."""
        chosen = [option % self.count for option in options]
        scores = self.evidence.scores[chosen]
        precision = columns[chosen] + np.diag(self.precision[options])
        sizes = np.linalg.solve(precision, scores) if chosen else np.zeros(0)
        twice_log_factor = scores @ sizes - np.linalg.slogdet(precision)[1] + np.log(self.precision[options]).sum()
        return twice_log_factor / 2 + self.log_prior[options].sum(), sizes, precision

    def _penalties(self, options: Sequence[int] | np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return self.priors.penalties(np.array(options, dtype=int) % self.count, sizes)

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
        log_odds, sizes, posterior = self._posterior(options, columns)
        mimicked = _times_inverse(columns, posterior)
        self.log_odds.setdefault(choice, log_odds - self._penalties(options, sizes).sum() + self._joint(choice))
        children = self._children[choice] = []
        if len(choice) >= self.most:
            return children

        # Each of these has a row for the ordinary sizes and one for the wild.
        scores, priors = evidence.scores - columns @ sizes, self.precision.reshape(2, -1)
        precision = np.maximum(evidence.diagonal - _row_products(mimicked, columns), 0) + priors
        fitted = scores / precision
        gains = (scores * fitted + np.log(priors / precision)) / 2 - self.priors.penalties(slice(None), fitted)
        left = evidence.diagonal - _row_products(fitted_sizes(columns[chosen], columns.T).T, columns)
        is_ruled_out = (left <= self._least_left) | ((self.priors.lowest >= 0) & (scores < 0))
        gains = np.where(is_ruled_out, -np.inf, gains).ravel() + self.log_prior
        best = np.argpartition(-gains, min(2 * BEAM, len(gains) - 1))[: 2 * BEAM]
        best = best[np.isfinite(gains[best])]
        added = fitted.ravel()[best]
        resized = sizes - mimicked[best % self.count] * added[:, None]
        totals = log_odds + gains[best] - self._penalties(options, resized).sum(axis=1)
        for option, total in zip(best.tolist(), totals.tolist(), strict=True):
            children.append(tuple(sorted((*choice, option))))
            self.log_odds[children[-1]] = total + self._joint(children[-1])
        return children


def _times_inverse(columns: np.ndarray, symmetric: np.ndarray) -> np.ndarray:
    return np.linalg.solve(symmetric, columns.T).T if len(symmetric) else columns


def _row_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)


def serial_elimination(evidence: Evidence, limits: np.ndarray, known: list[int], most: int) -> list[int]:
    """The textbook way: set aside the reading with the largest |z|, and repeat."""
    chosen = list(known)
    while len(chosen) < most + len(known):
        scores, diagonal = evidence.given(chosen)
        testable = diagonal > confounded_below(evidence)
        excess = np.where(testable, np.abs(scores) / np.sqrt(np.maximum(diagonal, TINY)) / limits, 0)
        if excess.max(initial=0) <= 1:
            break
        chosen.append(int(np.argmax(excess)))
    return chosen


def separable(evidence: Evidence, wanted: list[int]) -> list[int]:
    """As many of the wanted faults as can be sized together."""
    chosen: list[int] = []
    for at in wanted:
        if evidence.given(chosen)[1][at] > SURELY_APART * confounded_below(evidence)[at]:
            chosen.append(at)
    return chosen
