"""The objective and the degrees of freedom of an interval's global test. Loosened rows make the second a fraction."""

import numpy as np
from scipy import sparse

from reconcile.estimation.intervals.regularised import RegularisedFit
from reconcile.estimation.intervals.slack import random_signs

PROBES = 16  # random pushes, for a bound on the degrees of freedom
SURELY = 6.0  # of their estimate's sigmas


def objective_of(fit: RegularisedFit, rows: np.ndarray) -> float:
    return float(fit.residuals[rows] @ fit.weighted[rows])


def responses_and_dof(fit: RegularisedFit, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """How the unknowns move per sigma of each of the tested `rows`, and the degrees of freedom."""
    pushes = sparse.coo_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(fit.sigmas), len(rows)))
    responses, weighted = fit.respond(pushes, rows)
    dof, correlation = -weighted.trace(), fit.problem.correlation
    if correlation is not None:
        dof -= (correlation[rows][:, rows] * weighted).sum()
    return responses, max(float(dof), 0.0)


def least_dof(fit: RegularisedFit, rows: np.ndarray) -> float:
    """A quick lower bound, by Hutchinson's estimate of Ω's trace.

    Ω lies between 0 and I, so the variance that each row gives one push's estimate is at most a half.
    """
    if fit.problem.correlation is not None or len(rows) < 4 * PROBES:
        return 0.0
    pushes = np.zeros((len(fit.sigmas), PROBES))
    pushes[rows] = random_signs(len(rows), PROBES)
    estimate = -(pushes[rows] * fit.respond_in_rows(pushes, rows)).sum() / PROBES
    return max(float(estimate - SURELY * np.sqrt(len(rows) / 2 / PROBES)), 0.0)
