"""The node test."""

import numpy as np
import pandas as pd

from flowsheet_lib.solver.system import jacobian
from reconcile.estimation.fitting import NO_FAULTS, Fit, linearise
from reconcile.evidence import Evidence
from reconcile.instruments import Observations
from reconcile.problem import Problem


def node_imbalances(problem: Problem, seen: Observations, fit: Fit) -> pd.DataFrame:
    """Each balance whose variables are all read directly, at the raw readings, with its sigma.

    A unit whose balance holds unmeasured flows gets the same test in general form: the loss that would best explain
    the readings.
    """
    setting, system, instruments = fit.linear.setting, problem.system, problem.instruments
    reader = {
        system.position(q.numerator): at
        for at, q in enumerate(instruments.quantities)
        if q.is_variable and seen.present[at]
    }
    columns, readers = np.array(list(reader), dtype=int), np.array(list(reader.values()), dtype=int)
    point, unread = setting.point.copy(), setting.free.copy()
    point[columns], unread[columns] = seen.values[readers], False
    unread[list(problem.leak_columns.values())] = False
    involved = np.bincount(system.jacobian_pattern[0], unread[system.jacobian_pattern[1]], system.shape[0])
    closed = np.flatnonzero((involved[setting.rows] == 0) & (setting.row_lower == setting.row_upper))
    rows = setting.rows[closed]
    terms = jacobian(system, point)[rows][:, columns].toarray() * seen.sigmas[readers]
    variance = (terms**2).sum(axis=1)
    if seen.correlation is not None:
        variance += (terms * (seen.correlation[readers][:, readers] @ terms.T).T).sum(axis=1)
    names = [problem.subject.describe(problem.equations.constraints[row]) for row in rows]
    found = dict(
        zip(
            names,
            zip(system.values(point)[rows] - setting.row_lower[closed], np.sqrt(variance), strict=True),
            strict=True,
        )
    )
    units = {
        c: unit
        for unit, c in problem.leak_columns.items()
        if f"the balance of {unit}" not in found and not setting.free[c]
    }
    evidence = Evidence(
        linearise(setting, fit.linear.structure, seen, NO_FAULTS, fit.point), seen, fit.point, list(units), 0
    )
    for at in np.flatnonzero(evidence.is_leak):
        column = evidence.faults[at].index
        size = (
            problem.probe([problem.subject.leaks[units[column]]]).slopes(fit.point)[0, column]
            * fit.linear.structure.scales[column]
        )
        found[f"the balance of {units[column]}"] = (
            size * evidence.d[at] / evidence.diagonal[at],
            size / np.sqrt(evidence.diagonal[at]),
        )
    table = pd.DataFrame(list(found.values()), index=pd.Index(list(found), name="node"), columns=["imbalance", "sigma"])
    return table[table["sigma"] > 0]
