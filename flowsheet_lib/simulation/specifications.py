"""Tells whether a flowsheet's specifications determine it, and which are at fault if not."""

import numpy as np

from flowsheet_lib.model.mill import Mill
from flowsheet_lib.simulation.hints import MOST_HINTS, likely_missing, likely_surplus
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.program import Program
from flowsheet_lib.solver.rank import eliminate
from flowsheet_lib.solver.scaling import variable_scales
from flowsheet_lib.solver.system import jacobian
from flowsheet_lib.support.errors import InputError, listing

NUDGE = (0.85, 0.97)  # the range of the random factor on each variable
ABSOLUTE_NUDGE = 0.2  # the power of that factor for a temperature or a pressure
MOST_NAMED = 12
POINTS = 3  # a count of specifications is called wrong only if it is so at this many random points
SMALLEST_VALUE = 1e-4  # anything less is tried at about one instead


def check_specifications(mill: Mill, equations: Equations, program: Program) -> InputError | None:
    """Take the rank at a random point, where no flow is zero by chance.

    Some equations bite only near the solution: a cold cyclone raises no steam. So if the count is right, what seems
    wrong is returned, to be raised only if the solve fails.
    """
    count = len(equations.variables)
    specified = {equations.system.position(s.variable): s for s in mill.specifications.values() if s.variable.fixed}
    held = np.isin(np.arange(count), list(specified))
    bounded = np.isfinite(program.upper) & (program.lower > 0)  # temperatures and pressures stay near their values
    sizes, random = variable_scales(program.start[:count], SMALLEST_VALUE), np.random.default_rng(1)
    for _ in range(POINTS):  # round-off at one point can pass an equation off as a repeat of the others
        point, nudge = program.start.copy(), random.uniform(*NUDGE, count)
        nudged = sizes * np.where(bounded, nudge**ABSOLUTE_NUDGE, nudge)
        point[:count] = np.where(program.free | held, nudged, point[:count])
        scales = variable_scales(point[:count]) * (program.free | held)
        found = eliminate(jacobian(equations.system, point)[program.rows] * scales, last=held)
        if found.checks == (missing := int(np.count_nonzero(program.free[found.open_columns]))):
            break
    lines = []
    if found.checks:
        clash = likely_surplus(mill, [s for column, s in specified.items() if column in found.checked])
        others = (
            f" {len(clash) - shown} others take part in the conflict too."
            if (shown := found.checks + 2) < len(clash)
            else ""
        )
        lines.append(
            f"The flowsheet is over-specified. Remove {found.checks} specification{'s' * (found.checks > 1)}, most likely "
            f"among: {listing(clash[:shown], shown)}.{others}"
        )
    if missing:
        likely = likely_missing(mill, equations, point, found.direction(count) * scales * program.free)
        loose = [column for column in found.undetermined(count) if program.free[column]]
        hint = f", most likely among: {listing(likely)}" * bool(likely)
        lines.append(
            f"The flowsheet is under-specified. Add {missing} specification{'s' * (missing > 1)}{hint}. "
            f"Until then, these are left open: {_names(mill, equations, loose, MOST_HINTS if likely else MOST_NAMED)}."
        )
    if found.checks != missing:
        raise InputError("\n".join(lines))
    return InputError("\n".join(lines)) if lines else None


def check_solution(mill: Mill, equations: Equations, program: Program, point: np.ndarray) -> None:
    """Specifications that look independent can repeat each other at the solution, and leave a flow open."""
    count = len(equations.variables)
    scales = variable_scales(point[:count]) * program.free
    found = eliminate(jacobian(equations.system, point)[program.rows] * scales)
    flows = [c for c in found.undetermined(count) if program.free[c] and equations.variables[c].index() is not None]
    flows = [c for c in flows if equations.variables[c].parent_component().local_name == "flow_mass_comp"]
    if flows:
        raise InputError(
            f"Some specifications say the same thing, so these are left open: {_names(mill, equations, flows)}."
        )


def _names(mill: Mill, equations: Equations, columns: list[int], most: int = MOST_NAMED) -> str:
    # A unit's own variable is the likeliest thing to have been forgotten.
    variables = sorted(
        (equations.variables[c] for c in columns), key=lambda v: hasattr(v.parent_block(), "flow_mass_comp")
    )
    shown = ", ".join(mill.describe(variable) for variable in variables[:most])
    return shown + (f" and {len(variables) - most} more" if len(variables) > most else "")
