"""How far each of a flowsheet's equations may be off while the mill is moving."""

import numpy as np

from flowsheet_lib.solver.scaling import NEGLIGIBLE
from flowsheet_lib.solver.system import jacobian
from reconcile.estimation.problem import Problem

LOOSENESS = 0.03  # assumed: of the smaller of the flows that an equation divides its feed into
TEMPERATURE_SCALE = 30.0  # K. A temperature's distance from absolute zero says nothing of how far it can move


def typical_sizes(problem: Problem, design: np.ndarray) -> np.ndarray:
    """Each variable's size at the design point. One that is zero there gets 1."""
    variables = problem.equations.variables
    sizes = np.abs(design[: len(variables)])
    sizes = np.where(sizes < NEGLIGIBLE, 1.0, sizes)
    sizes[[variable.parent_component().local_name == "temperature" for variable in variables]] = TEMPERATURE_SCALE
    return sizes


def loosened_sigmas(problem: Problem, design: np.ndarray) -> np.ndarray:
    """By constraint, at the design point: zero for a conservation law, and otherwise its residual's sigma.

    A thickener's mat may be off by 3 % of the fibre in its filtrate, not of that in its mat. Otherwise loosening
    would throw away all that is known of the small streams, which are the losses.
    """
    equations, position = problem.equations, problem.system.position
    row_of = {id(constraint): row for row, constraint in enumerate(equations.constraints)}
    slopes, sigmas = abs(jacobian(problem.system, design)), np.zeros(len(row_of))
    sizes = np.where(np.abs(design[: slopes.shape[1]]) < NEGLIGIBLE, 0.0, typical_sizes(problem, design))
    for constraint, outlets in problem.plant.steady_equations():
        if (row := row_of.get(id(constraint))) is None:
            continue
        by_component: dict[str, list[int]] = {}
        for outlet in outlets:
            for name, variable in outlet.states[0].flow_mass_comp.items():
                by_component.setdefault(name, []).append(position(variable))
        smallest = {
            column: min((sizes[other] for other in columns if sizes[other] > 0), default=0.0)
            for columns in by_component.values()
            for column in columns
        }
        span = slice(slopes.indptr[row], slopes.indptr[row + 1])
        columns, terms = slopes.indices[span], np.nan_to_num(slopes.data[span], posinf=0)
        governed = [term * smallest[column] for column, term in zip(columns, terms, strict=True) if column in smallest]
        sigmas[row] = LOOSENESS * (max(governed, default=0.0) if governed else (terms * sizes[columns]).max(initial=0))
    return sigmas
