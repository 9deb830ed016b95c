"""What a whole history tells of one of its periods, as priors for that period's diagnosis."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from reconcile.faults.priors import MANY_TIMES, Priors
from reconcile.faults.search import JointPrior, independent, log_priors
from reconcile.faults.suspects import Suspects

LASTING_ODDS = 50.0  # the prior odds of a fault that the history is sure of
PASSING_ODDS = 0.1  # of any other, against what they would be with no history


class Expected(NamedTuple):
    """A lasting fault in one period: its chance, and its size if it is real, as a result would report it."""

    chance: float
    size: float


class Expectation(NamedTuple):
    """A period's lasting `faults`, and how many of their sigmas its readings scatter by.

    `explanations` has the sets of those faults that the history leaves open, each with its chance.
    """

    faults: Mapping[str, Expected]
    scale: float = 1.0
    explanations: Sequence[tuple[frozenset[str], float]] = ()


def expecting(suspects: Suspects, limits: np.ndarray, history: Expectation) -> tuple[Priors, JointPrior]:
    """Each fault's prior, and what keeps two rivals from being expected together."""
    priors = Priors(*np.array(suspects.priors))
    usual, expected = log_priors(priors, limits), {}
    priors.log_odds[:] += np.log(PASSING_ODDS)
    for at, name in enumerate(suspects.names):
        if name in history.faults and (unit := abs(suspects.as_reported[0][at])):
            chance, size = history.faults[name]
            expected[name] = at
            priors.log_odds[at] = suspects.priors.log_odds[at] + np.log(LASTING_ODDS * chance) - usual[at]
            priors.spread[at] = abs(size) / unit or priors.spread[at]
            priors.credible[at] = max(priors.credible[at], MANY_TIMES * priors.spread[at])
    if len(history.explanations) < 2:
        return priors, independent
    return priors, _one_explanation_holds(history, expected, usual + np.log(PASSING_ODDS), log_priors(priors, limits))


def _one_explanation_holds(
    history: Expectation, expected: Mapping[str, int], if_passing: np.ndarray, alone: np.ndarray
) -> JointPrior:
    """A mixture over the history's explanations. Under each, its own faults are lasting and its rivals' are not.

    `if_passing` and `alone` are log odds by fault. The search adds up the second, so the answer takes them out again.
    """
    places = np.array(list(expected.values()), dtype=int)
    has = np.array([[name in names for name in expected] for names, _ in history.explanations], dtype=bool)
    log_odds = np.where(has, np.log(LASTING_ODDS), if_passing[places])
    with_none = np.log([chance for _, chance in history.explanations]) - np.log1p(np.exp(log_odds)).sum(axis=1)
    with_none -= np.logaddexp.reduce(with_none)
    all_expected = frozenset(places.tolist())

    @cache
    def gain(faults: frozenset[int]) -> float:
        chosen = np.isin(places, list(faults))
        return float(np.logaddexp.reduce(with_none + log_odds[:, chosen].sum(axis=1)) - alone[places[chosen]].sum())

    return lambda faults: gain(faults & all_expected)
