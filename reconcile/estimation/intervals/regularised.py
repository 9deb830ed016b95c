"""Least squares with a weak prior on every unknown, so that it has one answer even where nothing flows.

A stopped mill is singular: a stream with no flow has no make-up, and a splitter with no feed has no shares. Rank
cannot settle that once and for all, since any part of the mill may stop. With the prior's weights in P, the rows'
scaled slopes in A and their variances in V, each Gauss-Newton step solves

    K = | P   A' |   unknowns
        | A  -V  |   rows

An exact row has a variance of almost zero. A figure that owes its precision to the prior is unobservable.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from reconcile.estimation.intervals.quasidefinite import Factor, Terms
from reconcile.estimation.intervals.slack import needed_slack
from reconcile.estimation.structure import Singular

EXACT = 1e-7  # an exact row's sigma, as a share of its size. It keeps K regular where balances depend on each other
UNBALANCED = (
    0.3  # the same in an interval that cannot be balanced, where the equations only estimate what no meter reads
)
AT_BOUND = 1e12  # the weight that holds a scaled unknown on its bound
GIVES_WAY = 2.0  # sigmas. Beyond this a yielding row's sigma grows, until it is as large as its residual
WILD = 20.0  # sigmas. A reading that is further off at the start can lead the steps astray
SETTLED = 0.02  # sigmas: a step that moves no row and no prior by more than this is the last
CLOSED = 1e-7  # of a row's size: how well exact rows must hold
PATIENCE, MOST_STEPS = 14, 45  # after the first number of steps, damping grows until they stop
MOST_TRIES = 6  # at one step
NEARLY_CLOSED = 100 * CLOSED  # what will do once patience has run out twice
CROSSED = CLOSED / 100  # of a scale: a step that passes a bound by less is round-off
SIGMAS_SETTLED = 0.1  # the largest relative change in a yielding row's sigma at the last step
CONFLICT_STEPS = 4  # the first so many steps look for rows that must give way altogether
EASING, STIFFENING = 10, (8, 100)  # damping falls by the first at each step, and grows within the second at each try

NO_ROWS = np.zeros(0, dtype=int)

# From a point: the rows' residuals, and their slopes against every variable.
RowFunction = Callable[[np.ndarray], tuple[np.ndarray, sparse.csr_array]]


@dataclass
class LeastSquares:
    """All of a problem but the functions of its rows.

    By row: `sigmas` (an `exact` row's size instead), and whether it is `yielding` to the others. If the yielding
    rows are `distrusted`, a conflict is put down to them wherever it can be. `correlation` has
    the rows' correlations off the diagonal. By `free` variable: its `scales`, its prior's sigma as `spreads` about
    the start, its bounds, the `longest_steps` that it may take, and the weight of damping on it as `dampings`. Spreads and
    steps are in scales.
    In a mill that is `at_rest`, K is all but singular.
    """

    sigmas: np.ndarray
    exact: np.ndarray
    yielding: np.ndarray
    distrusted: bool
    correlation: sparse.csr_array | None
    start: np.ndarray
    free: np.ndarray
    scales: np.ndarray
    spreads: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    longest_steps: np.ndarray
    dampings: np.ndarray
    at_rest: bool


@dataclass
class RegularisedFit:
    """The answer, linearised with no bounds. `sigmas` and `spreads` are as they ended, after giving way.

    `residuals` are in those sigmas, `weighted` is V's inverse times them, and `slopes` is A with every variable.
    It is `stalled` if the steps were damped until they stopped, which may be short of the least squares.
    """

    problem: LeastSquares
    point: np.ndarray
    residuals: np.ndarray
    weighted: np.ndarray
    sigmas: np.ndarray
    spreads: np.ndarray
    slopes: sparse.csr_array
    factor: Factor
    stalled: bool

    @property
    def misfit(self) -> float:
        """The mean square residual of the rows that cannot give way, which are mostly readings."""
        return float(self._firm_squares.sum()) / max(len(self._firm_squares), 1)

    @property
    def misfit_without_worst(self) -> float:
        squares = self._firm_squares
        return float(squares.sum() - squares.max(initial=0)) / max(len(squares) - 1, 1)

    @property
    def _firm_squares(self) -> np.ndarray:
        return self.residuals[~self.problem.exact & ~self.problem.yielding] ** 2

    def respond(self, shifts: sparse.sparray | np.ndarray, rows: np.ndarray = NO_ROWS) -> tuple[np.ndarray, np.ndarray]:
        """How the free variables, and `weighted` in some `rows`, move when the rows' targets rise by each column, in sigmas."""
        count = len(self.problem.free)
        answer = self.factor.responses(self.factor.in_rows(shifts), np.r_[:count, count + rows])
        answer[:count] *= self.problem.scales[:, None]
        return answer[:count], answer[count:]

    def respond_in_rows(self, shifts: sparse.sparray | np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The second part of `respond` alone."""
        return self.factor.responses(self.factor.in_rows(shifts), len(self.problem.free) + rows)

    def unbounded(self) -> np.ndarray:
        """`weighted` as it would be with no bounds. A bound's push, set against slopes that know of none, would look like a fault."""
        free = self.problem.free
        pulls = (self.point[free] - self.problem.start[free]) / self.problem.scales / self.spreads**2
        return self.factor.solve(-np.r_[pulls, self.residuals])[len(free) :]

    def respond_to_prior(self, shifts: np.ndarray) -> np.ndarray:
        """How the free variables move when the prior's centre moves by each column, in spreads."""
        right = np.vstack([shifts / self.spreads[:, None], np.zeros((len(self.sigmas), shifts.shape[1]))])
        return self.factor.responses(right, slice(len(self.spreads))) * self.problem.scales[:, None]


def regularised_fit(problem: LeastSquares, rows: RowFunction, near: np.ndarray | None = None) -> RegularisedFit:
    """Steps from `near`, or from the start. Raises Singular if the exact rows cannot be met."""
    with np.errstate(all="ignore"):
        fit = _descend(problem, rows, (problem.start if near is None else near).copy())
        if fit.stalled:  # its balances close, and from such a point a few plain steps mostly reach the answer
            with suppress(Singular):
                again = _descend(problem, rows, fit.point.copy(), patience_only=True)
                return again if again.misfit < fit.misfit else fit
        return fit


def unbalanced_fit(problem: LeastSquares, rows: RowFunction, readings: np.ndarray) -> RegularisedFit:
    """Keeps to the `readings`, which are rows, and lets every equation give way. It always has an answer."""
    is_equation = np.arange(len(problem.sigmas)) < readings.min(initial=len(problem.sigmas))
    sigmas = np.where(problem.exact, UNBALANCED * problem.sigmas, problem.sigmas)
    loose = replace(
        problem,
        sigmas=sigmas,
        exact=np.zeros(len(sigmas), bool),
        yielding=problem.yielding | is_equation,
        distrusted=False,
    )
    with suppress(Singular):
        return regularised_fit(loose, rows)
    residuals, slopes = _scaled_rows(rows, loose.start, sigmas)  # the steps left the equations' domain
    factor = _factor(loose, slopes, loose.spreads**-2.0)
    return RegularisedFit(loose, loose.start, residuals, residuals, sigmas, loose.spreads, slopes, factor, stalled=True)


def fit_without_wild(problem: LeastSquares, rows: RowFunction, readings: np.ndarray) -> RegularisedFit | None:
    """For looking for faults. Those of the `readings`, which are rows, that are far off at the start hardly count.

    The answer is then linearised with their own sigmas again. It is None if there is no such row, or no answer.
    """
    with np.errstate(all="ignore"), suppress(Singular):
        misfits = np.abs(_scaled_rows(rows, problem.start, problem.sigmas)[0])
        if not len(wild := readings[misfits[readings] > WILD]):
            return None
        sigmas = problem.sigmas.copy()
        sigmas[wild] *= misfits[wild]
        fit = _descend(replace(problem, sigmas=sigmas), rows, problem.start.copy())
        sigmas = fit.sigmas.copy()
        sigmas[wild] = problem.sigmas[wild]
        residuals, slopes = _scaled_rows(rows, fit.point, sigmas)
        factor = _factor(problem, slopes, fit.spreads**-2.0)
        weighted = fit.weighted.copy()
        weighted[wild] = residuals[wild]  # so that the global test sees them
        return RegularisedFit(problem, fit.point, residuals, weighted, sigmas, fit.spreads, slopes, factor, fit.stalled)
    return None


def _scaled_rows(rows: RowFunction, point: np.ndarray, sigmas: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    residuals, slopes = rows(point)
    if not np.isfinite(residuals).all():
        raise Singular
    slopes.data[~np.isfinite(slopes.data)] = 0
    slopes.data /= np.repeat(sigmas, np.diff(slopes.indptr))
    return residuals / sigmas, slopes


def _factor(problem: LeastSquares, slopes: sparse.csr_array, weights: np.ndarray) -> Factor:
    variances = np.where(problem.exact, EXACT**2, 1.0)
    terms = Terms(slopes, problem.free, problem.scales, weights, variances, problem.correlation)
    return Factor(terms, least_variances=()) if problem.at_rest else Factor(terms)


def _descend(
    problem: LeastSquares, rows: RowFunction, point: np.ndarray, patience_only: bool = False
) -> RegularisedFit:
    """Given the shares and temperatures, the rows are linear in the flows. So only those others are ever damped."""
    free, scales = problem.free, problem.scales
    sigmas, spreads, weighted = problem.sigmas, problem.spreads, np.zeros(len(problem.sigmas))
    bounds = np.full(len(free), np.nan)  # the active bound of each unknown that has one
    unhindered: Factor | None = None  # the last step's factor, if it had no damping and no active bound
    damping, settled, in_conflict = 0.0, False, problem.distrusted
    for count in range(PATIENCE + 1 if patience_only else MOST_STEPS):
        residuals, slopes = _scaled_rows(rows, point, sigmas)
        unmet = np.abs(residuals[problem.exact]).max(initial=0)
        if (settled and unmet < CLOSED) or (count >= 2 * PATIENCE and unmet < NEARLY_CLOSED):
            factor = unhindered or _factor(problem, slopes, spreads**-2.0)
            return RegularisedFit(
                problem, point, residuals, weighted, sigmas, spreads, slopes, factor, count > PATIENCE
            )
        least = 0.0 if count < PATIENCE else 2.0 ** (count - PATIENCE)
        # The last multipliers take out the slack that EXACT would leave (the method of multipliers).
        gaps = residuals + EXACT**2 * weighted * problem.exact
        damping = max(damping / EASING * (damping > 1), least)
        step = _Step(problem, point[free], gaps, slopes, spreads, bounds, damping)
        move = np.zeros(slopes.shape[1])
        move[free], point[free] = step.reached - point[free], step.reached
        bounds, damping, weighted, before = step.bounds, step.damping, step.weighted, sigmas
        unhindered = step.factor if step.is_unhindered else None
        if count < PATIENCE:
            misfit = np.abs(weighted * sigmas / problem.sigmas)
            widening = np.clip((misfit / GIVES_WAY) ** 2, 1, np.maximum(misfit, 1))
            if in_conflict and count < CONFLICT_STEPS:
                needed = needed_slack(step.factor, weighted, ~problem.exact, problem.yielding) * sigmas / problem.sigmas
                widening, in_conflict = np.maximum(widening, needed), bool(needed.any())
            sigmas = problem.sigmas * np.where(problem.yielding, widening, 1)
            # A prior gives way too, so that a design value far from the truth pulls no harder than a near one.
            spreads = problem.spreads * np.maximum(np.abs(point[free] - problem.start[free]) / scales, 1)
        shifts = np.concatenate([(slopes @ move)[~problem.exact], move[free] / scales / spreads])
        settled = (
            np.abs(shifts).max(initial=0) < SETTLED and np.abs(sigmas / before - 1).max(initial=0) < SIGMAS_SETTLED
        )
    raise Singular


class _Step:
    """One step, solved again until it crosses no bound and is nowhere too long."""

    def __init__(
        self,
        problem: LeastSquares,
        values: np.ndarray,
        residuals: np.ndarray,
        slopes: sparse.csr_array,
        spreads: np.ndarray,
        bounds: np.ndarray,
        damping: float,
    ) -> None:
        scales, lower, upper = problem.scales, problem.lower, problem.upper
        from_prior = (values - problem.start[problem.free]) / scales / spreads**2
        pivoted: Factor | None = None  # the last that needed an LU
        for _ in range(MOST_TRIES):
            active = ~np.isnan(bounds)
            self.is_unhindered = not (damping or active.any())
            self.factor = _factor(problem, slopes, spreads**-2.0 + damping * problem.dampings + AT_BOUND * active)
            pulls = from_prior + AT_BOUND * np.where(active, (values - bounds) / scales, 0)
            answer = self.factor.solve(-np.concatenate([pulls, residuals]), pivoted)
            pivoted = self.factor if self.factor.has_lu else pivoted
            step, self.weighted = answer[: len(values)], answer[len(values) :]
            wanted = values + step * scales
            crossed = np.where(wanted < lower, lower, np.where(wanted > upper, upper, np.nan))
            newly = ~active & (np.abs(wanted - crossed) > CROSSED * scales)
            if (excess := np.abs(step / problem.longest_steps).max(initial=0)) > 1:
                damping = max(damping, 1.0) * np.clip(4 * excess, *STIFFENING)
            elif newly.any():
                bounds = np.where(newly, crossed, bounds)
            else:
                break
        longest = problem.longest_steps * scales
        self.reached = np.clip(np.clip(wanted, values - longest, values + longest), lower, upper)
        self.bounds, self.damping = np.where(np.isnan(bounds), np.nan, crossed), damping
