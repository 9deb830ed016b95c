"""Ranks the explanations of some readings: sets of faults, and tolerances that are too tight."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from reconcile.faults.evidence import Evidence, Widened
from reconcile.faults.limits import global_limit
from reconcile.faults.priors import Priors
from reconcile.faults.search import Explanation, JointPrior, Search, confounded_below, independent

MOST_FAULTS = 15  # a larger set has too many rivals to weigh, and wider sigmas cover the truth more often
GLOBAL_TEST_STRICTER = 5  # the global test alone starts a search at alpha over this
SCALES = np.array([1.3, 1.7, 2.2, 3.0, 4.0, 5.5])  # that every sigma may be, times what was stated
TOO_TIGHT = 0.2  # assumed: the prior odds of that, shared evenly
FEWEST_TO_SCALE = 5  # degrees of freedom. With fewer, the readings cannot tell scatter from a fault
WORTH_WIDENING = 0.1  # the least chance of it that widens the sigmas


@dataclass(frozen=True)
class Ranking:
    """`explanations` come best first, at the likeliest scale of the sigmas. The `evidence` is at that scale.

    `widening` is the root mean square of the scale, by its odds.
    """

    explanations: list[Explanation]
    evidence: Widened
    widening: float = 1.0


def only(evidence: Evidence, chosen: list[int]) -> Ranking:
    return Ranking([Explanation(sorted(chosen), 0.0)], Widened(evidence, 1.0))


def default_most_faults(dof: int) -> int:
    """By default, faults may use up half of the degrees of freedom."""
    return min(MOST_FAULTS, (dof + 1) // 2)


def a_test_fails(
    evidence: Evidence, priors: Priors, limits: np.ndarray, known: list[int], alpha: float, dof: int
) -> bool:
    """A fault that is less likely than a bias must stand out further."""
    scores, diagonal = evidence.given(known)
    raised = np.sqrt(limits**2 - 2 * np.minimum(priors.log_odds, 0))
    stands_out = np.any(np.abs(scores) > raised * np.sqrt(np.maximum(diagonal, confounded_below(evidence))))
    return bool(
        stands_out or evidence.objective_with(known) > global_limit(alpha / GLOBAL_TEST_STRICTER, dof - len(known))
    )


def rank(
    evidence: Evidence,
    priors: Priors,
    limits: np.ndarray,
    known: list[int],
    most: int,
    dof: int,
    joint: JointPrior = independent,
) -> Ranking:
    """Searches at the stated sigmas, weighs the best sets at each wider scale, and searches again if one wins."""
    if not len(evidence.scores):
        return only(evidence, known)
    search = Search(evidence, priors, limits, known, most, joint)
    explanations, sets = search.run(), search.best_of_each_size()
    if dof < FEWEST_TO_SCALE:
        return Ranking(explanations, Widened(evidence, 1.0))
    scales, log_odds = np.r_[1.0, SCALES], np.r_[0.0, np.full(len(SCALES), np.log(TOO_TIGHT / len(SCALES)))]
    for at, scale in enumerate(scales):
        wider = Search(Widened(evidence, scale), priors, limits, known, most, joint)
        with_no_fault = -dof * np.log(scale) - wider.evidence.objective / 2
        log_odds[at] += with_no_fault + np.logaddexp.reduce([wider.weigh(choice) for choice in sets])
    chances = special.softmax(log_odds)
    widening = float(np.sqrt(chances @ scales**2)) if 1 - chances[0] > WORTH_WIDENING else 1.0
    if chances[0] >= chances[1:].sum():
        return Ranking(explanations, Widened(evidence, 1.0), widening)
    widened = Widened(evidence, float(SCALES[np.argmax(chances[1:])]))
    return Ranking(Search(widened, priors, limits, known, most, joint).run(), widened, widening)
