"""Looks for the set of faults that best explains the readings.

A set's score is the logarithm of its posterior odds against no fault at all. Each fault has a small prior chance and
a Gaussian prior on its size, ordinary or wild, so a set pays for every fault and for every implausible size.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from reconcile.evidence import LEAK_ODDS, WILD_ODDS, Evidence

BEAM = 8
Choice = tuple[int, ...]  # options: a fault's position, plus the number of faults if its size is wild


@dataclass
class Explanation:
    chosen: list[int]
    score: float


class Search:
    """`limits` holds each fault's limit on |z|, and `largest` its bound. The `known` faults are in every set."""

    def __init__(self, evidence: Evidence, limits: np.ndarray, largest: np.ndarray, known: list[int]) -> None:
        self.evidence, self.count, self.known = evidence, len(evidence.d), known
        # The prior chance lets a typical fault in at about its limit on z.
        typical = 0.5 * np.log1p(0.5 * 12**2) + 0.6 - limits**2 / 2 + np.log(LEAK_ODDS) * evidence.is_leak
        self.prior = np.r_[typical, np.where(evidence.is_leak, -np.inf, typical + np.log(WILD_ODDS))]
        self.ridge = np.r_[evidence.spread, evidence.wild_spread] ** -2.0
        self.largest = np.tile(largest, 2)
        self.scores: dict[Choice, float] = {}
        self._grown: dict[Choice, list[Choice]] = {}

    def run(self, most: int) -> list[Explanation]:
        """A beam search by size. The best set is then taken apart, one and two faults at a time, and grown again."""
        root = tuple(sorted(at + self.count for at in self.known))
        self.most = most + len(root)
        self._climb([root])
        best = None
        while best != (best := max(self.scores, key=self.scores.__getitem__)):
            own = [option for option in best if option not in root]
            starts = [tuple(o for o in best if o != gone) for gone in own]
            for at, first in enumerate(own):
                coupled = np.abs(self.evidence.columns([first % self.count])[:, 0]) / np.sqrt(
                    self.evidence.diagonal * self.evidence.diagonal[first % self.count] + 1e-300
                )
                starts += [
                    tuple(o for o in best if o not in (first, second))
                    for second in own[:at]
                    if coupled[second % self.count] > 0.05
                ]
            for start in starts:
                self._climb([start], width=2, steps=len(best) - len(start) + 1)
        merged: dict[tuple[int, ...], float] = {}
        for choice, score in self.scores.items():
            key = tuple(sorted(option % self.count for option in choice))
            merged[key] = float(np.logaddexp(merged.get(key, -np.inf), score))
        return [Explanation(list(key), merged[key]) for key in sorted(merged, key=merged.__getitem__, reverse=True)]

    def _climb(self, beam: list[Choice], width: int = BEAM, steps: int = 10**6) -> None:
        top, idle = -np.inf, 0
        while beam and idle < 2 and (steps := steps - 1) >= 0:
            grown = {child for choice in beam for child in self._grow(choice)}
            beam = sorted(grown, key=lambda choice: (-self.scores[choice], choice))[:width]
            if beam:
                top, idle = max(top, self.scores[beam[0]]), 0 if self.scores[beam[0]] > top else idle + 1
                beam = (
                    [choice for choice in beam if self.scores[choice] > self.scores[beam[0]] - 60]
                    if self.count > 100
                    else beam
                )

    def _grow(self, choice: Choice) -> list[Choice]:
        """Scores this set, and every set with one fault more. Returns the best of those."""
        if choice in self._grown:
            return self._grown[choice]
        evidence, options = self.evidence, list(choice)
        chosen = [option % self.count for option in options]
        columns = evidence.columns(chosen)
        inner = columns[chosen] + np.diag(self.ridge[options])
        through = np.linalg.solve(inner, columns.T).T if chosen else columns
        sizes = np.linalg.solve(inner, evidence.d[chosen]) if chosen else np.zeros(0)
        score = (
            0.5 * (evidence.d[chosen] @ sizes - np.linalg.slogdet(inner)[1] + np.log(self.ridge[options]).sum())
            + self.prior[options].sum()
        )
        self.scores.setdefault(choice, score + self._penalty(options, sizes[None, :])[0])
        children = self._grown[choice] = []
        if len(choice) >= self.most:
            return children
        d = np.tile(evidence.d - columns @ sizes, 2)
        curvature = np.tile(np.maximum(evidence.diagonal - (through * columns).sum(axis=1), 0), 2) + self.ridge
        gains = 0.5 * (d**2 / curvature + np.log(self.ridge / curvature)) + self.prior
        # A fault that the chosen ones can mimic exactly cannot be sized beside them.
        gains[np.tile(evidence.left(chosen)[1] <= 1e-7 * evidence.diagonal + 1e-13, 2)] = -np.inf
        gains[np.tile(evidence.is_leak, 2) & (d < 0)] = -np.inf
        best = np.argpartition(-gains, min(2 * BEAM, len(gains) - 1))[: 2 * BEAM]
        best = best[np.isfinite(gains[best])]
        added = d[best] / curvature[best]
        others = sizes - through[best % self.count] * added[:, None]
        totals = score + gains[best] + self._penalty(options, others) + self._penalties(best, added)
        for option, total in zip(best.tolist(), totals.tolist(), strict=True):
            child = tuple(sorted((*choice, option)))
            self.scores[child] = total
            children.append(child)
        return children

    def _penalty(self, options: list[int], sizes: np.ndarray) -> np.ndarray:
        return self._penalties(np.array(options, dtype=int), sizes).sum(axis=1)

    def _penalties(self, options: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Rules out what cannot be: a leak inwards, a bias past its bound, a reading that would change sign."""
        at = options % self.count
        readings = self.evidence.readings[at]
        negative = (readings > 10) & (sizes > readings + 3 / np.sqrt(self.evidence.diagonal[at] + 1e-300))
        return (
            -1e3 * ((self.evidence.is_leak[at] & (sizes < 0)) | (np.abs(sizes) > 1.2 * self.largest[options] + 1))
            - 8.0 * negative
        )


def single_limit(alpha: float, tests: int) -> float:
    """The limit on |z| at which `tests` tests together raise a false alarm with chance `alpha` (Šidák)."""
    return float(special.ndtri(1 - (1 - (1 - alpha) ** (1 / max(tests, 1))) / 2))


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
    limits = z_limits(evidence, alpha, own_limits)
    d, diagonal = evidence.left(known)
    stands_out = np.any(np.abs(d) > limits * np.sqrt(np.maximum(diagonal, 1e-7 * evidence.diagonal + 1e-13)))
    fails = evidence.sizes(known)[1] > special.chdtri(max(dof - len(known), 1), alpha / 5)
    if not evidence.faults or not (stands_out or fails):
        return [Explanation(sorted(known), 0.0)]
    bounds = np.array([np.inf if fault.leak else largest[fault.index] for fault in evidence.faults])
    return Search(evidence, limits, bounds, known).run(most)


def serial_elimination(evidence: Evidence, limits: np.ndarray, known: list[int], most: int) -> list[Explanation]:
    """The textbook way: set aside the reading with the largest |z|, and repeat."""
    chosen = list(known)
    while len(chosen) < most + len(known):
        d, diagonal = evidence.left(chosen)
        testable = (diagonal > 1e-7 * evidence.diagonal + 1e-13) & ~evidence.is_leak
        excess = np.where(testable, np.abs(d) / np.sqrt(np.maximum(diagonal, 1e-300)) / limits, 0)
        if excess.max(initial=0) <= 1:
            break
        chosen.append(int(np.argmax(excess)))
    return [Explanation(sorted(chosen), 0.0)]


def independent(evidence: Evidence, wanted: list[int]) -> list[int]:
    """As many of the wanted faults as can be sized together."""
    chosen: list[int] = []
    for at in wanted:
        if evidence.left(chosen)[1][at] > 1e-6 * evidence.diagonal[at] + 1e-12:
            chosen.append(at)
    return chosen
