"""Solves for the parameters and every period's state at once, with errors in all the readings."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.ipopt import WARM, minimise
from flowsheet_lib.solver.program import Program
from flowsheet_lib.support.errors import SolveError
from reconcile.calibration.stacked import Stacked
from reconcile.estimation.fit import NO_FAULTS
from reconcile.estimation.gauss_newton import gauss_newton
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.nlp import bare_program, error_matrix, squares

JOINT_PULL = 1e-8  # as PULL for one period. No Gauss-Newton steps follow to remove its trace, so it is weaker


def solve_jointly(
    periods: list[tuple[Instance, Observations]], columns: np.ndarray, slots: np.ndarray, priors: np.ndarray
) -> list[np.ndarray]:
    """Each period's point. `slots[t, p]` numbers the unknown that the parameter in `columns[p]` is in period t.

    `priors` has a row of (value, sigma) for each unknown, NaN where there is none.
    """
    first = periods[0][0]
    stacked = Stacked(first.system, len(first.point), columns, slots)
    program = stacked.program([_program_of(*period) for period in periods], priors[:, 0])
    prior_errors = sparse.diags_array(priors[~np.isnan(priors[:, 0]), 1])
    matrix = sparse.block_diag([*(error_matrix(*period) for period in periods), prior_errors], format="csr")
    gaps = program.row_lower - stacked.values(program.start)[program.rows]
    errors = np.nan_to_num(matrix.T @ gaps / matrix.power(2).sum(axis=0), posinf=0, neginf=0)
    program = replace(
        program, slacks=squares(matrix, errors), pull=JOINT_PULL, options=dict(WARM) if first.reference else {}
    )
    for _ in range(1 if first.reference else 2):  # a second solve sheds the pull of a poor start
        solution = minimise(program)
        if not solution.converged:
            raise SolveError(
                f"The calibration failed. {solution.message} Try starting values nearer the truth, or priors."
            )
        program = replace(program, start=solution.point, slacks=squares(matrix, solution.slacks), options=dict(WARM))
    return [solution.point[own] for own in stacked.places]


def _program_of(instance: Instance, observations: Observations) -> Program:
    """One period, started from its own fit, and with what it cannot observe held."""
    program = bare_program(instance, observations, instance.start())
    if instance.reference:
        structure = instance.reference.structure(observations.present)
        program.free[np.r_[structure.unobservable, structure.weakly_observable]] = False
        alone = gauss_newton(instance, structure, observations, NO_FAULTS, program.start)
        if alone and alone.is_feasible():
            program.start = alone.point
    return program
