"""The node test."""

import numpy as np
import pandas as pd

from flowsheet_lib.solver.system import jacobian
from reconcile.estimation.fit import Fit
from reconcile.estimation.kkt import linearise
from reconcile.estimation.problem import Problem
from reconcile.faults.evidence import SteadyEvidence, throughputs
from reconcile.faults.priors import model_priors
from reconcile.faults.suspects import least_information


def node_imbalances(problem: Problem, fit: Fit) -> pd.DataFrame:
    """Each balance's imbalance in the raw readings, with its sigma."""
    found = _of_measured_balances(problem, fit)
    others = [unit for unit in problem.plant.leaks if f"the balance of {unit}" not in found]
    found |= _as_losses(problem, fit, others)
    table = pd.DataFrame(list(found.values()), index=pd.Index(list(found), name="node"), columns=["imbalance", "sigma"])
    return table[table["sigma"] > 0]


def _of_measured_balances(problem: Problem, fit: Fit) -> dict[str, tuple[float, float]]:
    """The equations whose variables are all read directly."""
    instance, observations, system = fit.instance, fit.observations, problem.system
    reader = {
        system.position(quantity.numerator): at
        for at, quantity in enumerate(problem.instruments.quantities)
        if quantity.is_variable and observations.present[at]
    }
    columns, readers = np.array(list(reader), dtype=int), np.array(list(reader.values()), dtype=int)
    point, unread = instance.point.copy(), instance.free.copy()
    point[columns], unread[columns] = observations.values[readers], False
    unread[list(problem.model_faults)] = False
    unknowns = np.bincount(system.jacobian_pattern[0], unread[system.jacobian_pattern[1]], system.shape[0])
    measured = np.flatnonzero((unknowns[instance.rows] == 0) & (instance.row_lower == instance.row_upper))
    rows = instance.rows[measured]

    terms = jacobian(system, point)[rows][:, columns].toarray() * observations.sigmas[readers]
    variances = (terms**2).sum(axis=1)
    if observations.correlation is not None:
        variances += (terms * (observations.correlation[readers][:, readers] @ terms.T).T).sum(axis=1)
    imbalances = system.values(point)[rows] - instance.row_lower[measured]
    return {
        problem.plant.describe(problem.equations.constraints[row]): (imbalance, sigma)
        for row, imbalance, sigma in zip(rows, imbalances, np.sqrt(variances), strict=True)
    }


def _as_losses(problem: Problem, fit: Fit, units: list[str]) -> dict[str, tuple[float, float]]:
    """The same test in general form, for a unit with unmeasured flows: the loss that would best explain the readings."""
    by_column = {problem.system.position(problem.plant.leak_variables[unit]): unit for unit in units}
    shut = np.array([column for column in by_column if not fit.instance.free[column]], dtype=int)
    kkt = linearise(fit.instance, fit.kkt.structure, fit.observations, (), fit.point)
    least = least_information(model_priors(problem, fit.instance, shut, kkt.structure.scales, throughputs(kkt, shut)))
    evidence, found = SteadyEvidence(kkt, fit.point, shut, least), {}
    for at, column in enumerate(evidence.signatures.columns, start=len(evidence.signatures.biased)):
        unit, information = by_column[column], evidence.diagonal[at]
        size = problem.probe([problem.plant.leaks[unit]]).slopes(fit.point)[0, column] * kkt.structure.scales[column]
        found[f"the balance of {unit}"] = size * evidence.scores[at] / information, size / np.sqrt(information)
    return found
