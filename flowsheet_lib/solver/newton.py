"""Newton's method within bounds. It carries a rough guess to where IPOPT has little left to do."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowsheet_lib.solver.program import Program
from flowsheet_lib.solver.scaling import NEGLIGIBLE, row_scales, variable_scales
from flowsheet_lib.solver.system import jacobian

CONVERGED, SOLVED = 1e-13, 1e-10  # where to stop, and what to accept
SMALLEST_SCALE = 1e-3  # of a variable's starting size, so that one which passes through zero can still move
STOP_SHORT = 0.2  # of the way to a bound is left, when a step would cross it
OVERSHOOT = 1e-9  # of a scale: a step that crosses a bound by less is round-off, and lands on it
LONGEST_STEP = 1e9  # scales. A longer one comes from a matrix that is singular in all but name
RIDGE = 1e-13  # the least damping, which lets dependent equations through
SMALL_BLOCKS = {"panel_size": 1, "relax": 1}  # for SuperLU: these matrices have next to no dense blocks


def newton(
    program: Program, iterations: int = 60, damping: float = 0.0, negligible: float = NEGLIGIBLE
) -> tuple[np.ndarray, float]:
    """The best point found for the program's equations, and its largest scaled residual.

    Steps are the shortest that satisfy the linearised equations, so the system need not be square. `damping` holds
    early steps back (Levenberg and Marquardt), and fades as the residual falls. A starting value under
    `negligible` says nothing of its variable's size.
    """
    system, free, count = program.system, np.flatnonzero(program.free), program.system.shape[1]
    lower, upper = program.lower[free], program.upper[free]
    point = program.start.copy()
    best, floor = (point, np.inf), SMALLEST_SCALE * variable_scales(point[:count], negligible)
    for _ in range(iterations):
        scales = np.maximum(np.abs(point[:count]), floor) * program.free
        sizes = row_scales(system, point, scales)[program.rows]
        residual = (system.values(point)[program.rows] - program.row_lower) / sizes
        error = float(np.abs(residual).max(initial=0))
        stalled = best[1] < SOLVED and error > best[1] / 2
        if error < best[1]:
            best = point.copy(), error
        if error < CONVERGED or stalled or not np.isfinite(error):
            break
        matrix = (jacobian(system, point)[program.rows] * scales / sizes[:, None]).tocsc()[:, free]
        step = shortest_step(matrix, -residual, damping * min(1.0, error**2))
        if step is None:
            break
        point[free] = step_within(
            point[free], point[free] + step * scales[free], lower, upper, OVERSHOOT * scales[free]
        )
    return best


def step_within(
    old: np.ndarray, new: np.ndarray, lower: np.ndarray, upper: np.ndarray, slack: np.ndarray
) -> np.ndarray:
    """Stops short of a bound that the step would cross: landing there switches off every product with that factor."""
    with np.errstate(invalid="ignore"):
        new = np.where(new < lower - slack, lower + STOP_SHORT * (old - lower), new)
        new = np.where(new > upper + slack, upper - STOP_SHORT * (upper - old), new)
    return np.clip(new, lower, upper)


def shortest_step(matrix: sparse.csc_array, target: np.ndarray, damping: float) -> np.ndarray | None:
    height, width = matrix.shape
    if not width or not np.isfinite(matrix.data).all():
        return None
    if height == width and not damping:
        try:
            step = splu(matrix, **SMALL_BLOCKS).solve(target)
            if np.abs(step).max() < LONGEST_STEP:
                return step
        except RuntimeError:
            pass  # singular: the regularised system below still gives a step
    ridge = max(damping, RIDGE) * sparse.eye_array(height)
    augmented = sparse.block_array([[sparse.eye_array(width), matrix.T], [matrix, -ridge]], format="csc")
    try:
        return splu(augmented, **SMALL_BLOCKS).solve(np.r_[np.zeros(width), target])[:width]
    except RuntimeError:
        return None
