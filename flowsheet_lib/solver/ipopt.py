"""Solves a Program with IPOPT, scaling it and setting aside dependent equations."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.program import Options, Program, Slacks, Solution
from flowsheet_lib.solver.rank import eliminate
from flowsheet_lib.solver.scaling import row_scales, variable_scales
from flowsheet_lib.solver.system import jacobian
from flowsheet_lib.support.errors import InputError

OPTIONS: Options = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-10,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 8,
    "max_iter": 1000,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "nlp_scaling_method": "none",
    "check_derivatives_for_naninf": "yes",
}
WARM: Options = {"mu_init": 1e-5, "bound_push": 1e-7, "bound_frac": 1e-7}
FEASIBLE = 1e-6  # of a row's largest term: how far it may be off in an answer
SMALLEST_START = 1e-6  # a starting value below this says nothing of a variable's size
NARROWEST = 1e-12  # the scale of a variable whose bounds meet
ZERO_ANSWER, ON_BOUND = 1e-11, 1e-7  # of a scale. An answer this near zero, or a bound, keeps the scale that it had
RESCALED_DECADES = 3  # if a scale was wrong by so many, `tol` did not mean what it says
NUDGE = (0.01, 0.05)  # of a scale: the range of the random step away from a start, which may be singular by chance
STEEPEST = 100  # the objective's largest scaled slope, as in IPOPT's own scaling
SOLVED_STATUSES = (0, 1, 6)
INFEASIBLE_STATUS, LIMIT_STATUSES = 2, (-1, -4, -5)


def minimise(program: Program) -> Solution:
    """Solve with scales from the start, then again with scales from the answer if they differ much."""
    count = program.system.shape[1]
    scales = np.minimum(
        variable_scales(program.start[:count], SMALLEST_START), np.maximum(program.upper - program.lower, NARROWEST)
    )
    independent = _independent_rows(program, scales)
    solution = _attempt(program, scales, independent)
    if not solution.converged and solution.status not in LIMIT_STATUSES[1:]:
        options = {name: value for name, value in program.options.items() if name not in WARM}
        plain = _attempt(replace(program, options=options), np.maximum(scales, 1), np.arange(len(program.rows)))
        solution = plain if plain.converged else solution
    if not solution.converged:
        return solution
    found = np.abs(solution.point[:count])
    clearance = np.minimum(solution.point[:count] - program.lower, program.upper - solution.point[:count])
    better = np.where(program.free & (found > ZERO_ANSWER * scales) & (clearance > ON_BOUND * scales), found, scales)
    if np.all(np.abs(np.log10(better / scales)) < RESCALED_DECADES):
        return solution
    slacks = program.slacks and replace(program.slacks, start=solution.slacks)
    warm = replace(program, start=solution.point, slacks=slacks, options={**WARM, **program.options})
    refined = _attempt(warm, better, independent)
    return refined if refined.converged else solution


def _independent_rows(program: Program, scales: np.ndarray) -> np.ndarray:
    """Leaves out the equations that repeat others at a random point near the start. IPOPT cannot take them."""
    count = len(scales)
    point = program.start.copy()
    nudged = point[:count] + scales * np.random.default_rng(0).uniform(*NUDGE, count)
    point[:count] = np.where(program.free, np.clip(nudged, program.lower, program.upper), point[:count])
    matrix = (jacobian(program.system, point)[program.rows] * scales).tocsc()[:, program.free].tocsr()
    equal = program.row_lower == program.row_upper
    if program.slacks is not None:
        equal &= abs(program.slacks.matrix).sum(axis=1) == 0
    keep = np.ones(len(program.rows), dtype=bool)
    if np.isfinite(matrix.data).all():
        keep[np.flatnonzero(equal)[eliminate(matrix[equal]).dependent_rows]] = False
    return np.flatnonzero(keep)


def _attempt(program: Program, scales: np.ndarray, kept: np.ndarray) -> Solution:
    import cyipopt  # slow to import, and warm re-solves do without it

    scaled = _Scaled(program, scales, kept)
    problem = cyipopt.Problem(len(scaled.start), len(kept), scaled, *scaled.bounds, *scaled.limits)
    for name, value in {**OPTIONS, **program.options}.items():
        try:
            problem.add_option(name, value)
        except TypeError:
            try:
                problem.add_option(name, float(value))
            except (TypeError, ValueError):
                raise InputError(f"IPOPT has no option {name!r} that takes {value!r}.") from None
    with np.errstate(all="ignore"):
        unknowns, info = problem.solve(scaled.start)
    point, slacks = scaled.point(unknowns), unknowns[scaled.own]
    values = program.system.values(point)[program.rows] + scaled.slacks.matrix @ slacks
    sizes = row_scales(program.system, point, np.maximum(scales, np.abs(point[: len(scales)])))[program.rows]
    excess = np.maximum(np.maximum(program.row_lower - values, values - program.row_upper), 0)
    violations = np.nan_to_num(excess / sizes, nan=np.inf, posinf=np.inf)
    duals, bound_duals = np.zeros(len(program.rows)), np.zeros(len(scales))
    duals[kept] = -info["mult_g"] / scaled.sizes / scaled.gain
    pushes = (info["mult_x_L"] - info["mult_x_U"])[: len(scaled.free)]
    bound_duals[scaled.free] = pushes / scaled.scales / scaled.gain
    status, message = info["status"], info["status_msg"].decode()
    if status in SOLVED_STATUSES and violations.max(initial=0) > FEASIBLE:
        status, message = INFEASIBLE_STATUS, "The equations contradict each other."
    return Solution(
        status in SOLVED_STATUSES, status, message, point, slacks, duals, bound_duals, violations, scaled.iterations
    )


class _Scaled:
    """cyipopt's callbacks. Its unknowns are the scaled free variables, the slacks, and idle padding."""

    def __init__(self, program: Program, scales: np.ndarray, kept: np.ndarray) -> None:
        self.program, self.system = program, program.system
        system, empty = self.system, np.zeros(0)
        self.slacks = program.slacks or Slacks(
            sparse.csr_array((len(program.rows), 0)), empty, empty, empty, lambda values: (0.0, values, values)
        )
        self.free, self.rows = np.flatnonzero(program.free), program.rows[kept]
        self.scales = scales[self.free]
        self.sizes = row_scales(system, program.start, scales * program.free)[self.rows]
        self.linear = sparse.coo_array(sparse.csr_array(self.slacks.matrix)[kept] / self.sizes[:, None])
        self.weights = np.zeros(system.shape[0]) if program.weights is None else program.weights
        self.weighted = np.flatnonzero(self.weights)
        self.own = slice(len(self.free), len(self.free) + len(self.slacks.start))
        # With no more unknowns than equations IPOPT ignores the objective, which is wrong if some are dependent.
        padding = max(0, int((program.row_lower == program.row_upper)[kept].sum()) + 1 - self.own.stop)
        self.start = np.r_[program.start[self.free] / self.scales, self.slacks.start, np.zeros(padding)]
        self.pull = np.r_[np.full(len(self.free), program.pull), np.zeros(len(self.slacks.start)), np.ones(padding)]
        self.bounds = [
            np.r_[bound[self.free] / self.scales, own, np.full(padding, far)]
            for bound, own, far in (
                (program.lower, self.slacks.lower, -np.inf),
                (program.upper, self.slacks.upper, np.inf),
            )
        ]
        self.limits = [program.row_lower[kept] / self.sizes, program.row_upper[kept] / self.sizes]
        self.iterations = 0
        self._map_derivatives(scales)
        self.gain = 1.0
        if len(self.weighted):
            self.gain = self._objective_gain()

    def _map_derivatives(self, scales: np.ndarray) -> None:
        row_of, column_of = np.full(self.system.shape[0], -1), np.full(self.system.shape[1], -1)
        row_of[self.rows], column_of[self.free] = np.arange(len(self.rows)), np.arange(len(self.free))
        rows, columns = self.system.jacobian_pattern
        self.in_jacobian = np.flatnonzero((row_of[rows] >= 0) & (column_of[columns] >= 0))
        self.jacobian_at = row_of[rows[self.in_jacobian]], column_of[columns[self.in_jacobian]]
        self.jacobian_factors = self.scales[self.jacobian_at[1]] / self.sizes[self.jacobian_at[0]]
        self.in_gradient = np.flatnonzero((self.weights[rows] != 0) & (column_of[columns] >= 0))
        self.gradient_at = column_of[columns[self.in_gradient]]
        self.gradient_factors = self.weights[rows[self.in_gradient]] * self.scales[self.gradient_at]
        rows, columns = self.system.hessian_pattern
        self.in_hessian = np.flatnonzero((column_of[rows] >= 0) & (column_of[columns] >= 0))
        self.hessian_at = column_of[rows[self.in_hessian]], column_of[columns[self.in_hessian]]
        self.hessian_factors = (scales[rows] * scales[columns])[self.in_hessian]

    def _objective_gain(self) -> float:
        slope = np.abs(np.nan_to_num(self.gradient(self.start), posinf=0, neginf=0)).max()
        bend = np.abs(np.nan_to_num(self.hessian(self.start, np.zeros(len(self.rows)), 1.0)[: len(self.in_hessian)]))
        size = max(slope, bend.max(initial=0))
        return STEEPEST / slope if slope > STEEPEST else 1 / size if 0 < size < 1 else 1.0

    def point(self, unknowns: np.ndarray) -> np.ndarray:
        point = self.program.start.copy()
        point[self.free] = unknowns[: len(self.free)] * self.scales
        return point

    def objective(self, unknowns: np.ndarray) -> float:
        total = self.slacks.cost(unknowns[self.own])[0]
        if len(self.weighted):
            total += self.weights[self.weighted] @ self.system.values(self.point(unknowns))[self.weighted]
        return self.gain * total + self.pull @ (unknowns - self.start) ** 2

    def gradient(self, unknowns: np.ndarray) -> np.ndarray:
        slopes = np.zeros(len(unknowns))
        if len(self.weighted):
            terms = self.system.jacobian_values(self.point(unknowns))[self.in_gradient] * self.gradient_factors
            np.add.at(slopes, self.gradient_at, terms)
        slopes[self.own] = self.slacks.cost(unknowns[self.own])[1]
        return self.gain * slopes + 2 * self.pull * (unknowns - self.start)

    def constraints(self, unknowns: np.ndarray) -> np.ndarray:
        return self.system.values(self.point(unknowns))[self.rows] / self.sizes + self.linear @ unknowns[self.own]

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return np.r_[self.jacobian_at[0], self.linear.row], np.r_[self.jacobian_at[1], self.linear.col + self.own.start]

    def jacobian(self, unknowns: np.ndarray) -> np.ndarray:
        slopes = self.system.jacobian_values(self.point(unknowns))[self.in_jacobian]
        return np.concatenate([slopes * self.jacobian_factors, self.linear.data])

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        diagonal = np.arange(len(self.start))
        return np.r_[self.hessian_at[0], diagonal], np.r_[self.hessian_at[1], diagonal]

    def hessian(self, unknowns: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        weights = factor * self.gain * self.weights
        weights[self.rows] += multipliers / self.sizes
        diagonal = 2 * factor * self.pull
        diagonal[self.own] = factor * self.gain * self.slacks.cost(unknowns[self.own])[2]
        bends = self.system.hessian_values(self.point(unknowns), weights)[self.in_hessian]
        return np.concatenate([bends * self.hessian_factors, diagonal])

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self.iterations = iteration
        return True
