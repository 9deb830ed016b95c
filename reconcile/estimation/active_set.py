"""Gauss-Newton steps with bounds: each variable that breaks one is held on it, until the answer is optimal."""

from dataclasses import replace

import numpy as np

from reconcile.estimation.fit import BOUND_TOLERANCE, Fit
from reconcile.estimation.gauss_newton import gauss_newton
from reconcile.estimation.kkt import linearise

MOST_CHANGES = 8  # to the set of active bounds. IPOPT does better on whatever needs more
PULLS_INWARDS = 1e-8  # a scaled multiplier of the wrong sign that is smaller is round-off


def within_bounds(unbounded: Fit) -> Fit | None:
    """None unless it ends feasible, with every active bound pushing outwards. Its statistics know of no bound."""
    instance, observations, faults = unbounded.instance, unbounded.observations, unbounded.faults
    structure = replace(unbounded.kkt.structure, basis=None)  # a held variable may be a basic one
    fit, sides = unbounded, dict[int, int]()  # by column: -1 on its lower bound, 1 on its upper
    for _ in range(MOST_CHANGES):
        start, beyond = fit.point.copy(), fit.beyond_bounds()
        if beyond.max() >= BOUND_TOLERANCE:
            worst = int(beyond.argmax())
            sides[worst] = 1 if start[worst] > instance.upper[worst] else -1
            start[worst] = np.clip(start[worst], instance.lower[worst], instance.upper[worst])
        elif (needless := _needless_bound(fit, sides)) is not None:
            del sides[needless]
        elif fit.is_feasible():
            kkt = linearise(instance, fit.kkt.structure, observations, faults.biased, fit.point)
            return replace(fit, instance=instance, kkt=kkt) if kkt.structure_holds() else None
        else:
            return None
        free = instance.free.copy()
        free[list(sides)] = False
        if (found := gauss_newton(replace(instance, free=free), structure, observations, faults, start)) is None:
            return None
        fit = found
    return None


def _needless_bound(fit: Fit, sides: dict[int, int]) -> int | None:
    """The held variable that would lower the objective most by leaving its bound, if any would."""
    kkt, columns = fit.kkt, list(sides)
    multipliers = kkt.solve_for_targets(-kkt.residuals_at(fit.point)[:, None])[kkt.pattern.width :, 0]
    gains = (kkt.slopes[:, columns].T @ multipliers) * list(sides.values())
    return columns[int(gains.argmax())] if gains.max(initial=0) > PULLS_INWARDS else None
