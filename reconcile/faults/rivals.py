"""The other sets of faults that would explain the readings."""

from collections.abc import Sequence

import numpy as np

from reconcile.faults.evidence import Evidence
from reconcile.faults.search import Explanation

RIVAL_ODDS = 0.05  # against the best set. A set with these odds is an alternative, and widens the sigmas
LEAST_ODDS = 1e-6  # so is one with these, if it is no larger and its objective is the same
SAME_OBJECTIVE = 1e-3
MOST_LISTED, MOST_TRIED = 20, 60


def relative_odds(ranked: Sequence[Explanation], best: Explanation) -> np.ndarray:
    return np.exp(np.minimum([each.log_odds - best.log_odds for each in ranked], 0))


def chances_of(ranked: Sequence[Explanation], best: Explanation) -> dict[int, float]:
    """For each fault in the best set, the chance that it is real."""
    odds = relative_odds(ranked, best)
    return {at: float(odds[[at in each.chosen for each in ranked]].sum() / odds.sum()) for at in best.chosen}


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
