"""Whether an answer would mislead the runs that start from it.

Where a model multiplies a flow by its make-up, the make-up of a stream that does not flow may be anything. Once it is
something that the rest of the plant cannot supply, the balances keep that stream shut, whatever later readings say.
"""

import numpy as np

from flowsheet_lib.solver.scaling import variable_scales
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import linearise
from reconcile.estimation.structure import NEARLY_ZERO, Singular

NUDGE = 1e-2  # of each free variable's scale
LOST = 1e-3  # a slope below this share of its nudged value is there only while something flows
CLEAR_FLOW = 3  # sigmas


def has_reopened_stream(instance: Instance, observations: Observations) -> bool:
    """Whether a sensor shows flow where the instance's reference has none. The slopes there say nothing of that stream."""
    assert instance.reference is not None
    before, least = instance.reference.readings, CLEAR_FLOW * observations.sigmas
    return bool(((np.abs(before) < least) & (np.abs(observations.values) > np.abs(before) + least)).any())


def has_shut_stream(instance: Instance, observations: Observations) -> bool:
    """Whether at the instance's reference an unobservable variable has lost a slope, since what multiplies it is zero."""
    assert instance.reference is not None
    point, structure = instance.reference.point, instance.reference.structure(observations.present)
    if not len(structure.unobservable):
        return False
    try:
        unobservable = linearise(instance, structure, observations, (), point).undetermined()
    except Singular:
        return True
    # What a solver leaves of a zero flow can pass for its scale, and the flow itself then has no slope to speak of.
    sizes = variable_scales(structure.scales, negligible=NEARLY_ZERO)
    nudged = point.copy()
    nudged[: len(instance.free)] += NUDGE * sizes * _unsettled(instance)
    rows, columns = instance.system.jacobian_pattern
    slopes = np.abs(instance.system.jacobian_values(point)) * structure.scales[columns]
    nudged_slopes = np.abs(instance.system.jacobian_values(nudged)) * sizes[columns]
    is_lost = np.isin(rows, instance.rows) & (slopes < LOST * nudged_slopes)
    return bool(unobservable[columns[is_lost]].any())


def _unsettled(instance: Instance) -> np.ndarray:
    """The free variables, less those that equations settle one after another, as they do the fibre in fresh water."""
    rows, columns = instance.system.jacobian_pattern
    is_equation = np.isin(rows, instance.rows[instance.row_lower == instance.row_upper])
    unsettled = instance.free.copy()
    while True:
        is_open = is_equation & unsettled[columns]
        is_alone = is_open & (np.bincount(rows, is_open)[rows] == 1)
        if not is_alone.any():
            return unsettled
        unsettled[columns[is_alone]] = False
