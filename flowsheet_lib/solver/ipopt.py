"""Solves a Program with IPOPT: scales it, sets aside dependent equations, and checks the answer in its own scales."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowsheet_lib.solver import engines
from flowsheet_lib.solver.checks import FEASIBLE, FINEST_ROW, is_stationary, row_sizes, violations
from flowsheet_lib.solver.program import Options, Program, Solution
from flowsheet_lib.solver.rank import eliminate
from flowsheet_lib.solver.scaled import Scaled
from flowsheet_lib.solver.scaling import row_scales, variable_scales
from flowsheet_lib.solver.system import jacobian

PLAIN: Options = {"print_level": 0, "sb": "yes", "honor_original_bounds": "yes", "check_derivatives_for_naninf": "yes"}
OPTIONS: Options = PLAIN | {
    "tol": 1e-10,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 8,
    "bound_relax_factor": 1e-10,
    "nlp_scaling_method": "none",
}
# IPOPT may end a little outside a bound, and is then moved onto it. Times a latent heat, that can break a balance.
WITHIN_BOUNDS: Options = OPTIONS | {"bound_relax_factor": 0.0}
WARM: Options = {"mu_init": 1e-5, "bound_push": 1e-7, "bound_frac": 1e-7}
MOST_ITERATIONS = 5000  # of all attempts together, unless `max_iter` says otherwise
SCALED_ITERATIONS, POLISHING_ITERATIONS = 1000, 50  # of one attempt in our own scales, and of one that is not needed
MOST_RESTARTS = 40  # each gains ten decades or so, and a double has 308
SMALLEST_START = 1e-6  # a starting value below this says nothing of a variable's size
NARROWEST = 1e-12  # the scale of a variable whose bounds meet
ZERO_ANSWER, ON_BOUND = 1e-11, 1e-7  # of a scale. An answer this near zero, or a bound, keeps the scale that it had
RESCALED_DECADES = 3  # an answer this far from its scale is polished
SAME_SCALES = 30  # a run whose tolerances were no more times looser than the answer's own was judged in those
NUDGE = (0.01, 0.05)  # of a scale: the range of the random step away from a start, which may be singular by chance
CONVERGED = (engines.SOLVED, engines.ACCEPTABLE, engines.FEASIBLE_POINT)
TIME_LIMITS = ("max_wall_time", "max_cpu_time")
LEAST_TIME = 1e-6  # s. IPOPT refuses a limit of zero
MOST_GAIN = 1e6  # on a scaled program's objective, so that the round-off in a flat one is not taken for a slope
UNCONFIRMED = -1000  # a status of our own


class _Scales(NamedTuple):
    """Of the variables and of the rows, and the factor on the objective, which is worked out if there is none."""

    variables: np.ndarray
    rows: np.ndarray
    gain: float | None = None


@np.errstate(all="ignore")
def minimise(program: Program) -> Solution:
    """Solves in scales from the start, and if that fails, with few or none. All attempts share the limits on time and iterations."""
    if not program.free.any() and program.slacks is None:
        return _as_it_stands(program)
    search, count = _Search(program), program.system.shape[1]
    scales, everything = search.start_scales, np.arange(len(program.rows))
    solution = search.confirmed(program, _scales_at(program, program.start, scales), search.independent)
    if not solution.converged and not search.is_spent():
        cold = replace(
            program,
            options={name: value for name, value in program.options.items() if program.general or name not in WARM},
        )
        if program.general:
            other = search.confirmed(cold, _Scales(np.ones(count), np.ones(len(everything)), 1.0), everything, PLAIN)
        else:
            other = search.confirmed(cold, _scales_at(program, program.start, np.maximum(scales, 1)), everything)
        telling = other.status in (engines.INFEASIBLE, engines.DIVERGING, engines.OUT_OF_TIME, engines.OUT_OF_CPU_TIME)
        solution = other if other.converged or (program.general and telling) else solution
    if solution.converged:
        solution = search.polished(solution)
    return replace(solution, iterations=search.iterations)


@np.errstate(all="ignore")
def minimise_scaled(program: Program) -> Solution:
    """One attempt, for a large program whose variables and rows are of order one already, and whose rows are independent."""
    count, kept = program.system.shape[1], np.arange(len(program.rows))
    scaled = Scaled(program, np.ones(count), np.ones(len(kept)), kept, None)
    scaled.gain = min(scaled.gain, MOST_GAIN)
    run = _logged(scaled, OPTIONS | program.options, program.log)
    point, slacks = scaled.point(run.unknowns), run.unknowns[scaled.own]
    values = scaled.constraints(run.unknowns)
    off = np.maximum(np.maximum(program.row_lower - values, values - program.row_upper), 0)
    duals, bound_duals = -run.multipliers / scaled.gain, np.zeros(count)
    bound_duals[scaled.free] = run.pushes[: len(scaled.free)] / scaled.gain
    message = engines.meaning_of(run.status)
    return Solution(
        run.status in CONVERGED, run.status, message, point, slacks, duals, bound_duals, off, run.iterations
    )


def _as_it_stands(program: Program) -> Solution:
    """With nothing free, the equations hold or they do not."""
    count, none = program.system.shape[1], np.zeros(0)
    off = violations(program, program.start, none, variable_scales(program.start[:count]))
    met = off.max(initial=0) <= FEASIBLE
    status, message = (
        (engines.SOLVED, "Nothing is free.")
        if met
        else (engines.INFEASIBLE, "Nothing is free, and the equations do not hold.")
    )
    return Solution(met, status, message, program.start, none, np.zeros(len(off)), np.zeros(count), off, 0)


def _scales_at(program: Program, point: np.ndarray, variables: np.ndarray) -> _Scales:
    return _Scales(variables, row_scales(program.system, point, variables * program.free)[program.rows])


class _Search:
    """The attempts at one program."""

    def __init__(self, program: Program) -> None:
        self.program, self.iterations, self._began = program, 0, time.monotonic()
        sizes = variable_scales(program.start[: program.system.shape[1]], SMALLEST_START)
        self._widths = np.maximum(program.upper - program.lower, NARROWEST)
        self.start_scales = np.minimum(sizes, self._widths)
        self.independent = _independent_rows(program, self.start_scales)
        self._most_gain = 1.0  # an objective that is small at the start has a small unit

    def _left(self) -> Options:
        options, spent = self.program.options, time.monotonic() - self._began
        left: Options = {name: float(options[name]) - spent for name in TIME_LIMITS if name in options}
        return left | {"max_iter": int(options.get("max_iter", MOST_ITERATIONS)) - self.iterations}

    def is_spent(self) -> bool:
        return any(float(each) <= 0 for each in self._left().values())

    def _own_scales(self, point: np.ndarray) -> np.ndarray:
        """A variable that ends near zero keeps the size that it started with, up to one."""
        found = np.abs(np.nan_to_num(point[: len(self.start_scales)]))
        least = np.minimum(self.start_scales, 1.0) if self.program.general else self.start_scales
        return np.maximum(np.minimum(found, self._widths), least) if self.program.general else np.maximum(found, least)

    def _attempt(
        self, program: Program, scales: _Scales, kept: np.ndarray, defaults: Options, most: float
    ) -> tuple[Solution, float]:
        """With the gain that it used."""
        scaled, left = Scaled(program, scales.variables, scales.rows, kept, scales.gain), self._left()
        limits: Options = {name: max(float(left[name]), LEAST_TIME) for name in TIME_LIMITS if name in left}
        run = _logged(
            scaled,
            defaults | program.options | limits | {"max_iter": int(min(int(left["max_iter"]), most))},
            program.log,
        )
        self.iterations += run.iterations
        point, slacks = scaled.point(run.unknowns), run.unknowns[scaled.own]
        duals, bound_duals = np.zeros(len(program.rows)), np.zeros(len(scales.variables))
        duals[kept] = -run.multipliers / scaled.sizes / scaled.gain
        bound_duals[scaled.free] = run.pushes[: len(scaled.free)] / scaled.scales / scaled.gain
        off = violations(program, point, slacks, self._own_scales(point))
        found = Solution(
            False, run.status, engines.meaning_of(run.status), point, slacks, duals, bound_duals, off, run.iterations
        )
        return found, scaled.gain

    def _restart(self, answer: Solution, variables: np.ndarray) -> tuple[Program, _Scales]:
        """From an answer, in its own scales."""
        slacks = self.program.slacks and replace(self.program.slacks, start=answer.slacks)
        warm = replace(self.program, start=answer.point, slacks=slacks, options=WARM | self.program.options)
        terms, judged = row_sizes(warm, answer.point, variables * warm.free)
        rows = np.maximum(judged, FINEST_ROW * terms)
        return warm, _Scales(
            variables, rows, min(Scaled(warm, variables, rows, self.independent, None).gain, self._most_gain)
        )

    def _is_optimal(self, answer: Solution) -> bool:
        """A reconciliation's objective is in sigmas from the start, so only its equations need a second look."""
        program = self.program
        if answer.violations.max(initial=0) > FEASIBLE:
            return False
        if program.weights is None or not program.weights.any() or program.slacks is not None:
            return True
        return is_stationary(program, answer, self._own_scales(answer.point), 1 / self._most_gain)

    def confirmed(self, program: Program, scales: _Scales, kept: np.ndarray, defaults: Options = OPTIONS) -> Solution:
        """Starts again from each answer that fails its checks while that changes the scales, and last within exact bounds."""
        for restart in range(MOST_RESTARTS):
            answer, gain = self._attempt(
                program, scales, kept, defaults, np.inf if defaults is PLAIN else SCALED_ITERATIONS
            )
            self._most_gain = self._most_gain if restart else max(self._most_gain, gain)
            if answer.status not in (*CONVERGED, engines.TINY_STEPS):
                return answer
            if self._is_optimal(answer):
                return replace(answer, converged=True)
            program, own = self._restart(answer, self._own_scales(answer.point))
            is_settled = (
                defaults is not PLAIN and _looseness(scales._replace(gain=gain), own, program.free) <= SAME_SCALES
            )
            if is_settled and (defaults is WITHIN_BOUNDS or answer.violations[kept].max(initial=0) <= FEASIBLE):
                return _judged_by_ipopt(answer)
            scales, defaults = own, WITHIN_BOUNDS if is_settled else OPTIONS
        return replace(
            answer, status=UNCONFIRMED, message="No answer held in its own scales, so the problem may be unbounded."
        )

    def polished(self, answer: Solution) -> Solution:
        """A variable or an objective that ends far from its scale may have few right digits. If a short run cannot add any, the answer stands."""
        program, scales = self.program, self.start_scales
        values = answer.point[: len(scales)]
        clearance = np.minimum(values - program.lower, program.upper - values)
        better = np.where(
            program.free & (np.abs(values) > ZERO_ANSWER * scales) & (clearance > ON_BOUND * scales),
            np.abs(values),
            scales,
        )
        is_near = bool(np.all(np.abs(np.log10(better / scales)) < RESCALED_DECADES))
        if self.is_spent() or (is_near and not program.general):
            return answer
        warm, own = self._restart(answer, better)
        if (
            is_near
            and Scaled(warm, better, own.rows, self.independent, None).gain < self._most_gain * 10**RESCALED_DECADES
        ):
            return answer
        refined, _ = self._attempt(warm, own._replace(gain=None), self.independent, OPTIONS, POLISHING_ITERATIONS)
        return replace(refined, converged=True) if refined.status in CONVERGED and self._is_optimal(refined) else answer


def _looseness(used: _Scales, own: _Scales, free: np.ndarray) -> float:
    """How many times looser IPOPT's tolerances were than they would be in the answer's own scales."""
    sizes, gains = (used.variables / own.variables)[free], (own.gain or 1.0) / (used.gain or 1.0)
    return float(np.r_[sizes, gains / sizes, gains, used.rows / own.rows].max())


def _judged_by_ipopt(answer: Solution) -> Solution:
    """It stopped in the answer's own scales. What is still not met is among the equations that it was not given."""
    if answer.status not in CONVERGED:
        return answer
    if answer.violations.max(initial=0) > FEASIBLE:
        return replace(answer, status=engines.INFEASIBLE, message="The equations contradict each other.")
    return replace(answer, converged=True)


def _logged(scaled: Scaled, options: Options, log: Path | None) -> engines.Run:
    if log is None:
        return engines.run_ipopt(scaled, options)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, log.open("ab") as whole:
        own = Path(folder, "ipopt.log")
        run = engines.run_ipopt(scaled, {"file_print_level": 5} | options | {"output_file": str(own)})
        whole.write(own.read_bytes())
    return run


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
