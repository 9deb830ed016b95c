"""Finds which of a moving mill's equations and assumptions do not hold, by serial elimination.

A tight equation that is wrong has a small residual, and leaves the large one to some meter. Its measurement test is
large all the same, so that is what is compared.
"""

from functools import lru_cache

import numpy as np

from reconcile.estimation.intervals.quasidefinite import Factor

CONFLICT = 4.0  # the limit on a row's measurement test
MODEL_FIRST = 8.0  # added to a yielding row's z²: in moving time it is fifty times likelier wrong than a sensor
LEAST_VARIANCE = 1e-9  # of a row's own: with less, the row is not tested by the others
PROBES, SHORTLIST, MOST_ROUNDS = 32, 8, 12


def needed_slack(factor: Factor, weighted: np.ndarray, loose: np.ndarray, yielding: np.ndarray) -> np.ndarray:
    """By row, in its present sigmas: how far off it must be, or zero. Only `yielding` rows get any.

    `factor` is K's, and `weighted` its rows' part of the last solution. Rows that are not `loose` are exact.
    """
    tested, slack = np.flatnonzero(loose), np.zeros(len(loose))
    weighted, yielding, places = weighted[tested], yielding[tested], factor.size - len(loose) + tested
    set_aside = np.zeros((len(tested), 0))  # for each row eliminated, its column of Ω over the root of its diagonal

    def omega_times(shifts: np.ndarray) -> np.ndarray:
        right = np.zeros((factor.size, shifts.shape[1]))
        right[places] = shifts
        return -factor.responses(right, places) - set_aside @ (set_aside.T @ shifts)

    # Ω is a projection, so random pushes give its diagonal roughly. The rows that lead on that are tested exactly.
    shifts = random_signs(len(loose), PROBES)[tested]
    probed = omega_times(shifts)
    for _ in range(MOST_ROUNDS):
        rough = weighted**2 / (np.einsum("ij,ij->i", probed, probed) / PROBES).clip(LEAST_VARIANCE)
        if rough.max(initial=0) < CONFLICT**2:
            break
        rows = np.argsort(-rough)[:SHORTLIST]
        columns = omega_times((np.arange(len(tested))[:, None] == rows).astype(float))
        variances = columns[rows, np.arange(len(rows))].clip(LEAST_VARIANCE)
        squares = weighted[rows] ** 2 / variances
        best = int(np.argmax(squares + MODEL_FIRST * yielding[rows]))
        if squares.max() < CONFLICT**2:
            break
        row, column = rows[best], columns[:, best] / np.sqrt(variances[best])
        slack[tested[row]] = yielding[row] * abs(weighted[row]) / variances[best]
        weighted -= column * weighted[row] / column[row]
        probed -= np.outer(column, column @ shifts)
        set_aside = np.column_stack([set_aside, column])
    return slack


@lru_cache(maxsize=32)
def random_signs(rows: int, columns: int) -> np.ndarray:
    """The same at every call."""
    return np.random.default_rng(0).choice([-1.0, 1.0], (rows, columns))
