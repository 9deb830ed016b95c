"""The equations and variables that an interval's balance can do without. Each one left out makes every factor smaller."""

import numpy as np

from reconcile.estimation.instance import Instance
from reconcile.estimation.problem import Problem
from reconcile.estimation.structure import NullSpace

A_LITTLE = 1e-3  # in SI: what a flow or a share that is zero by choice is given, to see what else it would set going


def of_no_consequence(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """By constraint and by variable: those of the costs, and of any quality that no reading, cost or other equation needs."""
    equations, plant = problem.equations, problem.plant
    owners = [
        np.array([id(each.parent_block()) for each in kind]) for kind in (equations.constraints, equations.variables)
    ]
    idle_rows, idle_columns = (own == id(plant.model.component("costing")) for own in owners)
    rows, columns = problem.system.jacobian_pattern
    for blocks in plant.quality_blocks().values():
        own_rows, own_columns = (np.isin(own, list(map(id, blocks))) for own in owners)
        if np.isin(rows[own_columns[columns]], np.flatnonzero(own_rows)).all():
            idle_rows, idle_columns = idle_rows | own_rows, idle_columns | own_columns
    return idle_rows, idle_columns


def always_empty(problem: Problem, instance: Instance) -> np.ndarray:
    """The flows that the equations alone hold at zero, such as the fibre in fresh water.

    Left free, they cross their bounds by round-off, and each crossing costs a factor. A flow that is zero only because
    two free things both are, as beyond a shut tee on a standby line, is not among them.
    """
    if not instance.design:
        return np.zeros(len(instance.free), dtype=bool)
    point, empty = instance.start(), instance.degenerate_bounds.copy()
    opened = np.flatnonzero(instance.active_bounds(point) & ~empty & (instance.lower == 0))
    while len(opened) and empty.any():
        point[opened] = np.maximum(point[opened], np.minimum(A_LITTLE, instance.upper[opened]))
        opened = np.intersect1d(NullSpace(instance, point).moving(), np.flatnonzero(empty))
        empty[opened] = False
    return empty & problem.flows
