"""Values and sigmas that allow for every explanation still open, each by its odds."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from reconcile.estimation.fit import NO_FAULTS, Fit
from reconcile.estimation.gauss_newton import gauss_newton
from reconcile.estimation.intervals.errors import sketch
from reconcile.estimation.model_faults import INFLOW, LEAK
from reconcile.estimation.problem import Problem
from reconcile.estimation.propagation import Doubts
from reconcile.faults.evidence import Evidence, Signatures, fitted_sizes
from reconcile.faults.expectation import Expected
from reconcile.faults.priors import Priors
from reconcile.faults.ranking import Ranking
from reconcile.faults.rivals import still_open
from reconcile.faults.search import Explanation, confounded_below, log_priors
from reconcile.faults.suspects import Suspects

WORTH_AVERAGING = 0.05  # the least chance of the rivals together that moves the values
LEAST_ADDED, MOST_ADDED = 1e-3, 100  # the least odds of an unnamed fault that widens the sigmas, and the most faults
HINT = 2.5  # the least z of such a fault
GUESSWORK = (
    0.25  # assumed: an assumption's variance is so much more than stated, as if one in a hundred were 5 sigmas off
)
MOST_GUESSES = 256  # columns for that. More assumptions share them
SURE = 30.0  # log odds, beyond which nothing changes


def doubts_of(
    fit: Fit, suspects: Suspects, ranking: Ranking, best: Explanation, limits: np.ndarray, signatures: Signatures
) -> Doubts:
    """The values are averaged over the sets with the best one's leaks and inflows, so that the balances still close."""
    evidence, explanations = ranking.evidence, still_open(ranking.explanations, best)
    sizes, chances = np.zeros((len(evidence.scores), len(explanations))), np.array([c for _, c in explanations])
    for at, (chosen, _) in enumerate(explanations):
        sizes[chosen, at] = evidence.sizes(chosen)
    opened = sizes[np.isin(suspects.kinds, [LEAK, INFLOW])] != 0
    alike = chances * (opened == opened[:, :1]).all(axis=0)
    departures, point = sizes - sizes[:, :1], fit.point
    if alike[1:].sum() >= WORTH_AVERAGING:
        mean = departures @ alike[:, None] / alike.sum()
        if (averaged := _moved(fit, fit.point, signatures, mean)) is not None:
            departures, point = departures - mean, averaged
    changes = np.hstack([departures * np.sqrt(chances), _unnamed(evidence, suspects.priors, limits, best.chosen)])
    return Doubts(point, np.hstack([signatures.moves(changes[:, changes.any(axis=0)]), _guesswork(fit, suspects)]))


def with_unchecked(doubts: Doubts, fit: Fit, problem: Problem, lasting: Mapping[str, Expected]) -> Doubts:
    """A lasting bias is still there in a period where nothing checks its sensor, so the history's size stands in."""
    instruments, present = problem.instruments, fit.kkt.pattern.present
    unchecked = ~fit.kkt.redundant & ~np.isin(present, fit.faults.biased)
    places = np.flatnonzero(unchecked & np.isin(present, [instruments.position.get(name, -1) for name in lasting]))
    if not len(places):
        return doubts
    chances, sizes = np.array([lasting[instruments.names[at]] for at in present[places]]).T
    sizes *= (instruments.factors / fit.observations.sigmas)[present[places]]
    signatures = Signatures(fit.kkt, places, places[:0])
    point = _moved(fit, doubts.point, signatures, (chances * sizes)[:, None])
    # The size is taken to be known to one sigma. Where a bound forbids the correction, all of it is in doubt.
    variances = chances * (1 + sizes**2 * (1 if point is None else 1 - np.minimum(chances, 1)))
    moves = np.hstack([doubts.moves, signatures.moves(np.diag(np.sqrt(variances)))])
    return replace(doubts, point=doubts.point if point is None else point, moves=moves)


def _guesswork(fit: Fit, suspects: Suspects) -> np.ndarray:
    """An assumption's tolerance is itself a guess, and the readings check few of them."""
    assumed = np.flatnonzero(fit.kkt.pattern.present >= len(suspects.problem.instruments.tags))
    count = len(assumed)
    errors = np.eye(count) if count <= MOST_GUESSES else sketch(count, MOST_GUESSES, np.random.default_rng(0))
    return Signatures(fit.kkt, assumed, assumed[:0]).moves(np.sqrt(GUESSWORK) * errors)


def _moved(fit: Fit, point: np.ndarray, signatures: Signatures, change: np.ndarray) -> np.ndarray | None:
    """A point after a change in the faults' sizes, brought back onto the equations. None if a bound forbids it."""
    instance, start = signatures.kkt.instance, point.copy()
    start[: len(instance.free)] += signatures.moves(change)[:, 0]
    readings = np.where(fit.observations.present, instance.system.values(start)[instance.sensor_rows], np.nan)
    found = gauss_newton(instance, fit.kkt.structure, replace(fit.observations, values=readings), NO_FAULTS, start)
    return found.point if found and found.is_feasible() else None


def _unnamed(evidence: Evidence, priors: Priors, limits: np.ndarray, chosen: list[int]) -> np.ndarray:
    """Faults that the readings hint at, too weakly to be named. Each is a column of sizes, times the root of its chance."""
    scores, diagonal = evidence.given(chosen)
    precision = np.maximum(diagonal, 0) + priors.spread**-2.0
    sizes = scores / precision
    log_odds = (scores * sizes - np.log(precision * priors.spread**2)) / 2 + log_priors(priors, limits)
    odds = np.exp(np.minimum(log_odds - priors.penalties(np.arange(len(sizes)), sizes), SURE))
    odds[(diagonal <= confounded_below(evidence)) | (scores**2 < HINT**2 * diagonal)] = 0
    added = [at for at in np.argsort(-odds * scores * sizes)[:MOST_ADDED].tolist() if odds[at] > LEAST_ADDED]
    columns = evidence.information(added)
    absorbed = fitted_sizes(evidence.information(chosen)[chosen], columns[chosen])
    # Faults that would explain the same hint share its odds.
    overlaps = (columns[added] - columns[chosen].T @ absorbed) ** 2 / np.outer(diagonal[added], diagonal[added])
    changes = np.zeros((len(sizes), len(added)))
    changes[added, np.arange(len(added))], changes[chosen] = 1, -absorbed
    return changes * sizes[added] * np.sqrt(odds[added] / (1 + overlaps @ odds[added]))
