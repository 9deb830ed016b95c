"""Finds the state that fits the readings best.

IPOPT is the solver of record. From a solved point nearby, Newton steps reach the same optimum much sooner; their
answer is taken only if it meets the optimality conditions, every equation and every bound.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.ipopt import WARM, minimise
from flowsheet_lib.solver.program import Program, Slacks, Solution
from reconcile.instruments import Observations
from reconcile.linear import Linear, correlation_of
from reconcile.problem import Setting
from reconcile.structure import Singular, Structure, pinned, reference_structure, structure_at

PULL = 1e-6  # holds unobservable variables near their start. Newton's steps, or a restart, remove its trace


@dataclass(frozen=True)
class Faults:
    """Observations with a bias to estimate, each with its largest size in sigmas, and columns of leaks to open."""

    biased: tuple[int, ...] = ()
    largest: tuple[float, ...] = ()
    leaks: tuple[int, ...] = ()


NO_FAULTS = Faults()


@dataclass
class Fit:
    point: np.ndarray
    biases: np.ndarray  # in sigmas
    linear: Linear
    solver: str


class Unsolved(Exception):
    def __init__(self, program: Program, solution: Solution) -> None:
        self.program, self.solution = program, solution


def fit(setting: Setting, seen: Observations, faults: Faults = NO_FAULTS) -> Fit:
    memory, opened = setting.memory, setting.releasing(faults.leaks)
    start = start_of(setting)
    if memory.reference is not None and not setting.options.get("ipopt_only"):
        found = descend(opened, reference_structure(setting, seen.present), seen, faults, start)
        if found and within_limits(opened, faults, found):
            return found
    point, biases = start, np.zeros(len(faults.biased))
    for _ in range(4):
        previous, (point, errors) = point, by_ipopt(without_faint(setting, opened, seen), seen, faults, point, squares)
        biases, structure = errors[len(errors) - len(biases) :], structure_at(setting, seen.present, point)
        found = None if setting.options.get("ipopt_only") else descend(opened, structure, seen, faults, point)
        if found and within_limits(opened, faults, found):
            break
        found = None
        if np.abs((point - previous)[: len(setting.free)] / structure.scales).max(initial=0) < 0.02:
            break
    # With no design point, runs start from the last answer that Newton's steps confirmed.
    if memory.sigmas is None and faults == NO_FAULTS and (found or memory.reference is None):
        memory.reference, memory.freedom, memory.pinned, memory.structures = (
            found.point if found else point,
            None,
            None,
            {},
        )
    found = found or Fit(point, biases, linearise(opened, structure, seen, faults, point), "ipopt")
    return replace(found, solver="ipopt")


def without_faint(setting: Setting, opened: Setting, seen: Observations) -> Setting:
    pinned(setting)
    free = opened.free.copy()
    if setting.memory.reference is not None:
        free[reference_structure(setting, seen.present).faint] = False
    return replace(opened, free=free)


def start_of(setting: Setting) -> np.ndarray:
    start, free = setting.point.copy(), np.flatnonzero(setting.free)
    if setting.memory.reference is not None:
        start[free] = setting.memory.reference[free]
    return start


def linearise(setting: Setting, structure: Structure, seen: Observations, faults: Faults, point: np.ndarray) -> Linear:
    try:
        return Linear(setting, structure, seen, faults.biased, point)
    except Singular:
        return Linear(setting, structure_at(setting, seen.present, point), seen, faults.biased, point)


def descend(
    setting: Setting, structure: Structure, seen: Observations, faults: Faults, start: np.ndarray, close: float = 1e-10
) -> Fit | None:
    """Gauss-Newton steps with no bounds. A factor is kept for as long as it makes quick progress."""
    try:
        with np.errstate(all="ignore"):
            return _descend(setting, structure, seen, faults, start, close)
    except Singular:
        return None


def _descend(
    setting: Setting, structure: Structure, seen: Observations, faults: Faults, start: np.ndarray, close: float
) -> Fit | None:
    point, linear = start.copy(), Linear(setting, structure, seen, faults.biased, start)
    layout, count = linear.layout, len(linear.layout.columns)
    targets = np.r_[setting.row_lower[structure.kept], seen.values[layout.present]]
    state, residual = np.zeros(layout.size), np.zeros(layout.size)  # the state is the biases and the multipliers
    slopes, last, factors = linear.entries, np.inf, 1
    for _ in range(80):
        pushes = np.bincount(layout.entry_columns, slopes * state[layout.width :][layout.entry_rows], len(setting.free))
        residual[:count], residual[count : layout.width] = pushes[layout.columns], state[layout.bias_rows]
        residual[layout.width :] = (setting.system.values(point)[layout.rows] - targets) / linear.divisors
        residual[layout.first_reading :] -= linear.correlation @ state[layout.first_reading :]
        residual[layout.bias_rows] += state[count : layout.width]
        step = -linear.solve(residual)
        size = np.abs(step[:count]).max(initial=0)
        if not np.isfinite(step).all() or (size > 1e3 * last and size > 1):
            return None
        point[layout.columns] += step[:count] * structure.scales[layout.columns]
        state += step
        slopes = linear.slopes_at(point)
        if size < close or last / 2 < size < 1e-8:
            if not np.allclose(slopes[layout.inner], linear.entries[layout.inner], rtol=1e-8, atol=1e-13):
                linear = Linear(setting, structure, seen, faults.biased, point)
            return Fit(point, state[count : layout.width], linear, "newton") if linear.holds() else None
        if size > 0.5 * last or size > 1:
            if (factors := factors + 1) > 20:
                return None
            linear = Linear(setting, structure, seen, faults.biased, point)
        last = size
    return None


def within_limits(setting: Setting, faults: Faults, found: Fit) -> bool:
    structure, values = found.linear.structure, found.point[: len(setting.free)]
    beyond = np.maximum(setting.lower - values, values - setting.upper) / structure.scales
    rows = setting.system.values(found.point)[setting.rows]
    unmet = np.maximum(setting.row_lower - rows, rows - setting.row_upper) / structure.sizes
    worst = max(beyond[setting.free].max(initial=0), 0.01 * unmet.max(initial=0))
    return bool(worst < 1e-10 and np.all(np.abs(found.biases) <= faults.largest))


# Given the matrix that takes independent errors of one sigma to the readings, the slacks that stand for those errors.
Loss = Callable[[sparse.sparray, np.ndarray], Slacks]


def squares(matrix: sparse.sparray, start: np.ndarray) -> Slacks:
    far = np.full(len(start), np.inf)
    return Slacks(
        matrix, start, -far, far, lambda errors: (float(errors @ errors), 2 * errors, np.full(len(errors), 2.0))
    )


def by_ipopt(
    setting: Setting, seen: Observations, faults: Faults, start: np.ndarray, loss: Loss
) -> tuple[np.ndarray, np.ndarray]:
    """The optimal point, and the loss's slacks followed by the biases."""
    present = np.flatnonzero(seen.present)
    values, sigmas = seen.values[present], seen.sigmas[present]
    misfit = np.nan_to_num(
        (values - setting.system.values(start)[setting.sensor_rows[present]]) / sigmas, posinf=0, neginf=0
    )
    places, largest = np.searchsorted(present, np.array(faults.biased, dtype=int)), np.array(faults.largest)
    biases = np.clip(misfit[places], -largest, largest)
    misfit[places] -= biases
    errors = loss(correlation_root(correlation_of(seen)) * sigmas[:, None], misfit)
    count, idle = len(errors.start), np.zeros(len(places))

    def cost(slacks: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        total, slopes, bends = errors.cost(slacks[:count])
        return total, np.r_[slopes, idle], np.r_[bends, idle]

    matrix = sparse.hstack([errors.matrix, sparse.diags_array(sigmas, format="csc")[:, places]])
    matrix = sparse.vstack([sparse.csr_array((len(setting.rows), matrix.shape[1])), matrix], format="csr")
    slacks = Slacks(
        matrix, np.r_[errors.start, biases], np.r_[errors.lower, -largest], np.r_[errors.upper, largest], cost
    )
    loose = pinned(setting)
    options = {name: value for name, value in setting.options.items() if name != "ipopt_only"}
    program = Program(
        setting.system,
        start,
        setting.free & (np.bincount(setting.system.jacobian_pattern[1], minlength=len(loose)) > 0),
        np.where(loose, setting.lower - 1e-3, setting.lower),
        np.where(loose, setting.upper + 1e-3, setting.upper),
        np.r_[setting.rows, setting.sensor_rows[present]],
        np.r_[setting.row_lower, values],
        np.r_[setting.row_upper, values],
        slacks=slacks,
        pull=PULL,
        options=(WARM if setting.memory.reference is not None else {}) | options,
    )
    solution = minimise(program)
    if not solution.converged:
        raise Unsolved(program, solution)
    return solution.point, solution.slacks


def correlation_root(correlation: sparse.csr_array) -> sparse.csr_array:
    joined = np.flatnonzero(np.diff(correlation.indptr) > 1)
    root = sparse.eye_array(correlation.shape[0], format="lil")
    if len(joined):
        root[np.ix_(joined, joined)] = np.linalg.cholesky(correlation[joined][:, joined].toarray())
    return root.tocsr()
