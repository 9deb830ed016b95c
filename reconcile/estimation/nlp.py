"""The estimation problem as a nonlinear program for IPOPT, with each reading's error as a slack."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.ipopt import WARM, minimise
from flowsheet_lib.solver.program import Program, Slacks, Solution
from reconcile.estimation.fit import Faults
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations, correlation_root

PULL = 1e-6  # holds unobservable variables near their start. Gauss-Newton steps, or a restart, remove its trace
ROOM = 1e-3  # in SI: how far a degenerate bound is moved out. An interior-point method cannot end exactly on it

# Given the matrix that takes independent errors of one sigma to the readings, and their start, the slacks for them.
Loss = Callable[[sparse.sparray, np.ndarray], Slacks]


class Unsolved(Exception):
    def __init__(self, program: Program, solution: Solution) -> None:
        self.program, self.solution = program, solution


def squares(matrix: sparse.sparray, start: np.ndarray) -> Slacks:
    far = np.full(len(start), np.inf)
    return Slacks(
        matrix, start, -far, far, lambda errors: (float(errors @ errors), 2 * errors, np.full(len(errors), 2.0))
    )


def bare_program(instance: Instance, observations: Observations, start: np.ndarray) -> Program:
    """The equations, then each present reading as one more, with no slacks yet."""
    used = np.bincount(instance.system.jacobian_pattern[1], minlength=len(instance.free)) > 0
    room, values = ROOM * instance.degenerate_bounds, observations.values[observations.present]
    return Program(
        system=instance.system,
        start=start,
        free=instance.free & used,
        lower=instance.lower - room,
        upper=instance.upper + room,
        rows=np.r_[instance.rows, instance.sensor_rows[observations.present]],
        row_lower=np.r_[instance.row_lower, values],
        row_upper=np.r_[instance.row_upper, values],
        pull=PULL,
        options=(WARM if instance.reference else {}) | instance.options,
    )


def error_matrix(instance: Instance, observations: Observations) -> sparse.csr_array:
    """From independent errors of one sigma to the rows of the bare program."""
    errors = correlation_root(observations.present_correlation()) * observations.sigmas[observations.present, None]
    return sparse.vstack([sparse.csr_array((len(instance.rows), errors.shape[1])), errors], format="csr")


def by_ipopt(
    instance: Instance, observations: Observations, faults: Faults, start: np.ndarray, loss: Loss
) -> tuple[np.ndarray, np.ndarray]:
    """The optimal point, and the loss's slacks followed by the biases. The model's faults must be released in the `instance`."""
    present, program = np.flatnonzero(observations.present), bare_program(instance, observations, start)
    sigmas, modelled = observations.sigmas[present], instance.system.values(start)[instance.sensor_rows[present]]
    misfit = np.nan_to_num((observations.values[present] - modelled) / sigmas, posinf=0, neginf=0)
    places, largest = np.searchsorted(present, np.array(faults.biased, dtype=int)), np.array(faults.largest)
    biases = np.clip(misfit[places], -largest, largest)
    misfit[places] -= biases
    errors = loss(error_matrix(instance, observations), misfit)
    count, costless = len(errors.start), np.zeros(len(places))

    def cost(slacks: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        total, slopes, bends = errors.cost(slacks[:count])
        return total, np.r_[slopes, costless], np.r_[bends, costless]

    at = len(instance.rows) + places, np.arange(len(places))
    by_bias = sparse.csr_array((sigmas[places], at), shape=(len(program.rows), len(places)))
    program.slacks = Slacks(
        matrix=sparse.hstack([errors.matrix, by_bias], format="csr"),
        start=np.r_[errors.start, biases],
        lower=np.r_[errors.lower, -largest],
        upper=np.r_[errors.upper, largest],
        cost=cost,
    )
    solution = minimise(program)
    if not solution.converged:
        raise Unsolved(program, solution)
    return solution.point, solution.slacks


def holding_weak(instance: Instance, observations: Observations) -> Instance:
    """With the weakly observable variables held, so that IPOPT does not chase noise with them."""
    free = instance.free.copy()
    if instance.reference:
        free[instance.reference.structure(observations.present).weakly_observable] = False
    return replace(instance, free=free)
