"""Which specifications give way when a tank runs empty."""

from collections.abc import Sequence

import numpy as np

from flowsheet_lib.dynamics.model.dae import row_sizes
from flowsheet_lib.dynamics.model.process import Process
from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.model.symbolic import SMALL_FLOW
from flowsheet_lib.dynamics.model.vessels import LAST_STOP, MAIN_STOP, Vessel
from flowsheet_lib.solver.newton import shortest_step
from flowsheet_lib.support.measures import measure

DRAWS = 1e-4  # of a tank's throughput: the least that a whole specification must add to its net outflow, to draw on it
MAIN = 0.05  # of the largest draw. A smaller one, such as a shower that washes out fines, gives way last


def may_draw(roles: Roles) -> list[str]:
    """The flows, speeds and valve openings that are held, if any level is free to fall."""
    if all(rate in roles.specified for rate in roles.levels.values()):
        return []
    flows = [measure(unit).dimension for unit in ("kg/s", "m3/s", "m/s")]
    quantities = {name: each.quantity for name, each in roles.specified.items()} | roles.held
    found = [name for name, each in quantities.items() if each.measure.dimension in flows or name.endswith(".opening")]
    return [name for name in found if not name.endswith(".rated_flow")]


def draws_on(tanks: Sequence[Vessel], candidates: Sequence[str], process: Process) -> dict[str, dict[str, float]]:
    """By tank, the candidates of which more would empty it faster, each with the level at which it stops."""
    if not (tanks and candidates):
        return {}
    names, draft = list(process.driven), process.draft
    holds = [process.driven[name] / process.flowsheet.scale_of(name) for name in names]
    outflows = [
        tank.mass_of(tank.discharge - tank.feed) / max(tank.capacity / tank.residence, SMALL_FLOW) for tank in tanks
    ]
    slopes, count = draft.slopes([*draft.rows, *holds, *outflows]), len(draft.rows) + len(holds)
    sizes = np.r_[row_sizes(slopes[: len(draft.rows)]), np.ones(len(holds))]
    transposed, found = (slopes[:count] / sizes[:, None]).T.tocsc(), {}
    for tank, outflow in zip(tanks, slopes[count:].toarray(), strict=True):
        adjoint = shortest_step(transposed, outflow, 0.0)
        effects = dict(zip(names, np.zeros(len(names)) if adjoint is None else adjoint[len(draft.rows) :], strict=True))
        draws = {name: effects[name] for name in candidates if effects[name] > DRAWS}
        least_main = MAIN * max(draws.values(), default=0)
        found[tank.name] = {name: MAIN_STOP if effect >= least_main else LAST_STOP for name, effect in draws.items()}
    return found
