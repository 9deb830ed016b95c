"""Solves for the parameters and every period's state at once, with errors in all the readings."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from flowsheet_lib.errors import SolveError
from flowsheet_lib.solver.ipopt import WARM, minimise
from flowsheet_lib.solver.program import Program
from reconcile.calibration.stacked import Stacked
from reconcile.estimation.fitting import NO_FAULTS, correlation_root, descend, squares, start_of, within_limits
from reconcile.instruments import Observations
from reconcile.linear import correlation_of
from reconcile.problem import Setting
from reconcile.structure import pinned, reference_structure


def solve_jointly(
    periods: list[tuple[Setting, Observations]], columns: np.ndarray, slots: np.ndarray, priors: np.ndarray
) -> list[np.ndarray]:
    """Each period's point. `slots[t, p]` numbers the unknown that parameter p is in period t; `priors` has a row of
    (value, sigma) for each unknown, NaN where there is none."""
    system, count = periods[0][0].system, len(periods)
    height, width, length = *system.shape, len(periods[0][0].point)
    places = np.array(
        [
            np.r_[t * width + np.arange(width), count * width + t * (length - width) + np.arange(length - width)]
            for t in range(count)
        ]
    )
    shared = np.array([places[:, columns][slots == slot][0] for slot in range(len(priors))], dtype=int)
    places[:, columns] = shared[slots]
    start, free, lower, upper = (
        np.zeros(count * length),
        np.zeros(count * width, dtype=bool),
        np.zeros(count * width),
        np.zeros(count * width),
    )
    rows, lows, highs, blocks = [], [], [], []
    for t, (setting, seen) in enumerate(periods):
        point, unknown, loose = (
            start_of(setting),
            setting.free & (np.bincount(system.jacobian_pattern[1], minlength=width) > 0),
            pinned(setting),
        )
        if setting.memory.reference is not None:
            structure = reference_structure(setting, seen.present)
            unknown[np.r_[structure.gauge, structure.faint]] = False
            near = descend(setting, structure, seen, NO_FAULTS, point)
            point = near.point if near and within_limits(setting, NO_FAULTS, near) else point
        own = places[t, :width]
        start[places[t]], free[own], lower[own], upper[own] = (
            point,
            unknown,
            setting.lower - 1e-3 * loose,
            setting.upper + 1e-3 * loose,
        )
        rows.append(t * height + np.r_[setting.rows, setting.sensor_rows[seen.present]])
        lows.append(np.r_[setting.row_lower, seen.values[seen.present]])
        highs.append(np.r_[setting.row_upper, seen.values[seen.present]])
        errors = correlation_root(correlation_of(seen)) * seen.sigmas[seen.present, None]
        blocks.append(sparse.vstack([sparse.csr_array((len(setting.rows), errors.shape[1])), errors]))
    free[shared], given = True, np.flatnonzero(~np.isnan(priors[:, 0]))
    matrix = sparse.block_diag([*blocks, sparse.diags_array(priors[given, 1])], format="csr")
    stacked, all_rows = Stacked(system, places, shared), np.concatenate([*rows, count * height + given])
    low, high = (np.concatenate([*ends, priors[given, 0]]) for ends in (lows, highs))
    misfit = np.nan_to_num(
        matrix.T @ (low - stacked.values(start)[all_rows]) / matrix.power(2).sum(axis=0), posinf=0, neginf=0
    )
    warm = periods[0][0].memory.reference is not None
    program = Program(
        stacked,
        start,
        free,
        lower,
        upper,
        all_rows,
        low,
        high,
        slacks=squares(matrix, misfit),
        pull=1e-8,
        options=dict(WARM) if warm else {},
    )
    for _ in range(1 if warm else 2):  # a second solve sheds the pull of a poor start
        solution = minimise(program)
        if not solution.converged:
            raise SolveError(
                f"The calibration failed. {solution.message} Try starting values nearer the truth, or priors."
            )
        program = replace(program, start=solution.point, slacks=squares(matrix, solution.slacks), options=dict(WARM))
    return [solution.point[own] for own in places]
