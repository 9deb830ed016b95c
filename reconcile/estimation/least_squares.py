"""Finds the state that fits the readings best.

IPOPT is the solver of record. From a solved point nearby, Gauss-Newton steps reach the same optimum much sooner; their
answer is taken only if it meets the optimality conditions, every equation and every bound.
"""

import numpy as np

from reconcile.estimation.active_set import within_bounds
from reconcile.estimation.fit import NO_FAULTS, Faults, Fit
from reconcile.estimation.gauss_newton import gauss_newton
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import linearise
from reconcile.estimation.nlp import by_ipopt, holding_weak, squares
from reconcile.estimation.structure import Structure

MOST_RESTARTS = 4  # each sheds more of the pull towards the start
SETTLED = 0.02  # of a variable's scale. After a restart that moves less, the pull that is left does not show


def least_squares(instance: Instance, observations: Observations, faults: Faults = NO_FAULTS) -> Fit:
    """Raises Unsolved or Singular."""
    opened, present = instance.releasing(faults.released), observations.present

    def by_steps(structure: Structure, start: np.ndarray) -> Fit | None:
        found = gauss_newton(opened, structure, observations, faults, start)
        return found if found and found.is_feasible() else None

    point = instance.start()
    if instance.reference:
        found = gauss_newton(opened, instance.reference.structure(present), observations, faults, point)
        if found and (found.is_feasible() or (instance.design and (found := within_bounds(found)))):
            return found
    for _ in range(MOST_RESTARTS):
        previous = point
        point, slacks = by_ipopt(holding_weak(opened, observations), observations, faults, previous, squares)
        solved = instance.with_reference(point, instance.design)
        assert solved.reference is not None
        structure = solved.reference.structure(present)
        moved = np.abs((point - previous)[: len(instance.free)] / structure.scales).max(initial=0)
        if (confirmed := by_steps(structure, point)) or moved < SETTLED:
            break
    if confirmed:
        point, biases, kkt = confirmed.point, confirmed.biases, confirmed.kkt
    else:
        biases = slacks[len(slacks) - len(faults.biased) :]
        kkt = linearise(opened, structure, observations, faults.biased, point)
    # With no design point, later runs start from the last answer that the steps confirmed.
    if not instance.design and faults == NO_FAULTS and (confirmed or not instance.reference):
        opened = solved
    return Fit(opened, observations, faults, point, biases, kkt, "ipopt")
