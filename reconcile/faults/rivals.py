"""The other sets of faults that would explain the readings."""

from collections.abc import Sequence

import numpy as np

from reconcile.faults.evidence import Evidence
from reconcile.faults.search import Explanation

RIVAL_ODDS = 0.05  # against the best set. A set with these odds is listed as an alternative
LEAST_ODDS = 1e-6  # so is one with these, if it is no larger and its objective is the same
SAME_OBJECTIVE = 1e-3
LEAST_AVERAGED = 0.025  # a set with lower odds falls outside a 95 % interval, and has no part in the values
LEAST_CHANCE = 0.05  # a fault less likely than this is dropped
MOST_LISTED, MOST_TRIED = 20, 60


def relative_odds(ranked: Sequence[Explanation], best: Explanation) -> np.ndarray:
    return np.exp(np.minimum([each.log_odds - best.log_odds for each in ranked], 0))


def chances_of(ranked: Sequence[Explanation], best: Explanation) -> dict[int, float]:
    """For each fault in the best set, the chance that it is real."""
    odds = relative_odds(ranked, best)
    return {at: float(odds[[at in each.chosen for each in ranked]].sum() / odds.sum()) for at in best.chosen}


def still_open(
    ranked: Sequence[Explanation], best: Explanation, least_odds: float = LEAST_AVERAGED, most: int = MOST_TRIED
) -> list[tuple[list[int], float]]:
    """The best set and its rivals, with chances that add up to one.

    A set that only adds to a better one is no other explanation: what it adds is sized from noise.
    """
    found, sets = [(best.chosen, 1.0)], [set(best.chosen)]
    for other, odds in zip(ranked, relative_odds(ranked, best), strict=True):
        if odds < least_odds or len(found) >= most:
            break
        if not any(earlier.issubset(other.chosen) for earlier in sets):
            found.append((other.chosen, float(odds)))
            sets.append(set(other.chosen))
    total = sum(odds for _, odds in found)
    return [(chosen, odds / total) for chosen, odds in found]


def alternatives_to(
    evidence: Evidence, ranked: Sequence[Explanation], best: Explanation
) -> list[tuple[list[int], float]]:
    """Each with its odds. A set that only adds a fault is none, nor is one that only shuffles those already listed."""
    found: list[tuple[list[int], float]] = []
    objective, listed, sets, tried = evidence.objective_with(best.chosen), set(best.chosen), [set(best.chosen)], 0
    for other, odds in zip(ranked, relative_odds(ranked, best), strict=True):
        faults = set(other.chosen)
        if faults <= listed or any(faults >= earlier for earlier in sets):
            continue
        if odds < LEAST_ODDS or len(found) >= MOST_LISTED or (tried := tried + 1) > MOST_TRIED:
            break
        as_good = (
            len(faults) <= len(best.chosen) and evidence.objective_with(other.chosen) <= objective + SAME_OBJECTIVE
        )
        if odds >= RIVAL_ODDS or as_good:
            found.append((other.chosen, odds))
            sets.append(faults)
            if len(best.chosen) > 2:
                listed |= faults
    return found
