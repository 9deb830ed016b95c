"""Solves a history's intervals one after another, carrying the tanks' stocks from each to the next."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowsheet_lib.support.errors import SolveError
from reconcile.balances import Solution
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.intervals.global_test import least_dof, objective_of, responses_and_dof
from reconcile.estimation.intervals.model import Conditions, IntervalModel, Posed
from reconcile.estimation.intervals.regularised import RegularisedFit, fit_without_wild, regularised_fit, unbalanced_fit
from reconcile.estimation.intervals.stocks import UNMEASURED, TankStock
from reconcile.estimation.model_faults import CONSTANT, HEAT
from reconcile.estimation.structure import Singular
from reconcile.faults.diagnosis import MOST_WIDENING
from reconcile.faults.findings import Finding, Findings, widest
from reconcile.faults.limits import global_limit
from reconcile.faults.survey import Survey, survey
from reconcile.reconciler import Reconciler

ZERO_STABILITY = 0.25  # assumed: below this share of its usual flow, a meter's "% of reading" no longer improves
LEVEL_GAIN = 0.02  # assumed: the sigma of a change of level, as a share of it, from the gauge's span and the capacity
SURE_LEAK = 0.8  # a leak or an inflow less likely than this is left out of the balance, and only widens its sigmas
SHORTEST_SEARCHED = 1.0  # h. In a briefer interval, hold-up that the model lacks is a likelier cause than a sensor
FALSE_ALARM = 0.001  # the global test's level for searching an interval again
WORTH_LISTING = 0.2  # the least chance of a fault that a balance is said to allow for
POOR_FIT = 4.0  # a mean square residual, over all the readings, at which another way to solve is tried
MUCH_WORSE = 2.0  # times another way's misfit. A gross error fits about as badly in every way
NEARLY_AT_REST = 0.15  # of the usual rate, as over a shutdown with its run-down and start-up
IDLE = 0.05  # of a tank's design feed

Mode = tuple[
    frozenset[int], frozenset[str]
]  # the variables that it holds at zero, and the specifications that it lifts


@dataclass(frozen=True)
class Level:
    """A tank's level at the two ends of an interval, as shares. NaN is unmeasured."""

    opening: float = np.nan
    closing: float = np.nan
    opening_sigma: float = np.nan
    closing_sigma: float = np.nan


@dataclass(frozen=True)
class Interval:
    """`readings` are means over the interval and `noise` their sampling errors, in each sensor's unit.

    `estimates` has a value and its sigma for each sensor that was out.
    """

    hours: float
    steady: bool
    readings: Mapping[str, float]
    noise: Mapping[str, float]
    levels: Mapping[str, Level] = field(default_factory=dict)
    estimates: Mapping[str, tuple[float, float]] = field(default_factory=dict)


class Carried(NamedTuple):
    """What one interval leaves to the next. Unless the next `continues` it, the stocks are only a first guess."""

    stocks: Mapping[str, TankStock]
    continues: bool


@dataclass
class _Solved:
    observations: Observations
    posed: Posed
    fit: RegularisedFit
    is_balanced: bool = True

    @property
    def objective(self) -> float:
        return objective_of(self.fit, self.posed.places.tested_rows)

    @cached_property
    def dof(self) -> float:
        return responses_and_dof(self.fit, self.posed.places.tested_rows)[1]

    @cached_property
    def fails(self) -> bool:
        """Whether the global test calls for another try. Most pass by so much that a bound on the degrees of freedom will do."""
        least = least_dof(self.fit, self.posed.places.tested_rows)
        if least >= 1 and self.objective <= global_limit(FALSE_ALARM, least):
            return False
        return bool(self.objective > global_limit(FALSE_ALARM, self.dof))

    @property
    def is_far_off(self) -> bool:
        return self.fails and self.objective > MOST_WIDENING**2 * max(self.dof, 1)


def _unbalanced(observations: Observations, posed: Posed) -> _Solved:
    fit = unbalanced_fit(posed.least_squares, posed.rows, posed.places.observation_rows)
    return _Solved(observations, posed, fit, is_balanced=False)


class Balancer:
    """`usual` has each sensor's reading in normal running, and `means` its mean, which also shows a line that seldom runs.

    Call `solve` or `survey` in order of time, and `forget` wherever time is skipped. The model may go from mode to mode
    meanwhile, and must not change otherwise.
    """

    def __init__(
        self,
        reconciler: Reconciler,
        usual: Mapping[str, float],
        means: Mapping[str, float] | None = None,
        *,
        diagnose: bool = True,
        leaks: bool = True,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        instance, observations = reconciler.pose(usual, None)
        self.reconciler, self.problem, self._options = reconciler, reconciler.problem, instance.options
        instruments, self._instances = self.problem.instruments, dict[Mode, Instance]()
        means = usual if means is None else means
        self._sizes = np.nan_to_num(np.fmax(np.abs(instruments.vector(usual)), np.abs(instruments.vector(means))))
        if not self.problem.plant.has_design_point:
            self._instances[self._mode] = reconciler.typical_instance(means)
        self.model = IntervalModel(self.problem, self._instance(), observations.values[: len(instruments.tags)])
        self.tanks, self.diagnose, self.leaks = self.model.tanks, diagnose, leaks
        self._limits = {
            instruments.position[tag]: z for tag, z in (limits or {}).items() if tag in instruments.position
        }
        self._columns = {fault.name: column for column, fault in self.problem.model_faults.items()}
        design = self.model.design
        self._design_levels = {
            name: float(design[self.problem.system.position(self.problem.plant.quantity(f"{name}.level").numerator)])
            for name in self.tanks.holdups
        }
        self.start_afresh()

    def start_afresh(self) -> None:
        """As `forget`, and what the tanks last held is not even a first guess."""
        levels = self._design_levels.items()
        stocks = {name: self.tanks.filled_from(name, self.model.design, level, UNMEASURED) for name, level in levels}
        self.carried = Carried(stocks, continues=False)

    def forget(self) -> None:
        """The next interval does not follow the last, so its opening stocks come from its own readings."""
        self.carried = self.carried._replace(continues=False)

    def restock(self, stocks: Mapping[str, TankStock]) -> None:
        """The last interval closed on these stocks, as another balance of it found."""
        self.carried = self.carried._replace(stocks=dict(stocks))

    def survey(self, interval: Interval) -> Survey:
        """Look for faults, with none allowed for."""
        instance, observations = self._observe(interval)
        conditions = replace(self._conditions(interval), make_up_known=self.carried.continues)
        solved = self._solve(instance, observations, conditions, {})
        if not solved.is_balanced:
            raise SolveError("No flows were found that close every balance.")
        self._close(interval, conditions, solved)
        return self._survey(solved)

    def flows_on_closed_lines(self, interval: Interval) -> dict[str, Finding]:
        """For each meter that shows flow where the present mode has none: at even odds, all of it is a bias."""
        names, closed = self.problem.instruments.names, self._observe(interval)[1].closed
        return {
            names[at]: Finding(0.5, reading / 2, abs(reading) / np.sqrt(2))
            for at, (reading, flowing) in closed.items()
            if flowing and at < len(self.model.usual)
        }

    def solve(self, interval: Interval, sources: Sequence[Findings] = ()) -> Solution:
        """Reconcile, allowing for the faults in `sources` and for any that the readings show beyond those.

        A fit that ends far from its readings is no answer. The meters then keep their own values, unbalanced.
        """
        instance, raw, estimated = self._with_estimates(interval)
        findings = widest(sources, dict(zip(self.problem.instruments.names, raw.values, strict=True)))
        fresh, conditions = not self.carried.continues, self._conditions(interval)
        conditions = replace(conditions, estimated=np.flatnonzero(estimated).tolist())
        if fresh and conditions.opening:
            conditions = self._with_make_up(instance, raw, conditions, findings)
        solved = self._solve(instance, raw, conditions, findings)
        if conditions.steady and solved.fails:
            conditions = replace(conditions, steady=False)  # blame the steady-state equations before any sensor
            solved = self._solve(instance, raw, conditions, findings, solved.fit.point)
        if self._may_search(conditions) and solved.fails and (more := self._survey(solved).findings):
            findings = _together(findings, more)
            solved = self._solve(instance, raw, conditions, findings, solved.fit.point)
        conflict = None
        if solved.is_balanced and solved.is_far_off:
            conflict, solved = (solved.objective, solved.dof), _unbalanced(solved.observations, solved.posed)
        closing_sigmas, count = self._close(interval, conditions, solved), len(self.model.usual)
        return Solution(
            solved.fit,
            solved.posed.places,
            solved.observations.systematic,
            conditions.seconds,
            opening=dict(conditions.opening),
            closing=dict(self.carried.stocks),
            level_sigmas=([s.sigma for s in conditions.opening.values()] if fresh else None, closing_sigmas),
            doubtful_leaks={column: f.spread for column, f in self._in_model(findings, sure=False).items()},
            allowed_for=[name for name, finding in findings.items() if finding.chance >= WORTH_LISTING],
            adjustments=np.where(estimated, np.nan, raw.values - self.model.observed(solved.fit.point))[:count],
            own_sigmas=(raw.sigmas * raw.systematic)[:count],
            estimates=np.where(estimated, solved.observations.values, 0),
            is_balanced=solved.is_balanced,
            conflict=conflict,
        )

    def _with_estimates(self, interval: Interval) -> tuple[Instance, Observations, np.ndarray]:
        """Also gives which observations are estimates. Their errors last as long as the gap, as a sensor's bias would."""
        instruments = self.problem.instruments
        readings = {**interval.readings, **{tag: value for tag, (value, _) in interval.estimates.items()}}
        instance, observations = self._observe(replace(interval, readings=readings))
        doubts = {
            tag: Finding(0.0, 0.0, sigma * instruments.factors[instruments.position[tag]])
            for tag, (_, sigma) in interval.estimates.items()
        }
        estimated = np.array([name in doubts for name in instruments.names], dtype=bool)
        return instance, _corrected(observations, doubts, instruments.position), estimated

    def _observe(self, interval: Interval) -> tuple[Instance, Observations]:
        instruments, instance = self.problem.instruments, self._instance()
        readings, noise = instruments.vector(interval.readings), instruments.vector(interval.noise, "noise")
        shortfall = np.maximum(ZERO_STABILITY * self._sizes - np.abs(readings), 0)
        zero_error = instruments.relative * shortfall * self.model.is_flow_meter
        noise = np.hypot(np.nan_to_num(noise), np.nan_to_num(zero_error))
        by_tag = dict(zip(instruments.tags, noise, strict=True))
        return instance, self.problem.observe(instance, interval.readings, by_tag, self._sizes)

    @property
    def _mode(self) -> Mode:
        plant = self.problem.plant
        return frozenset(map(id, plant.held)), frozenset(plant.lifted)

    def _instance(self) -> Instance:
        """Read from the model once in each mode."""
        if (mode := self._mode) not in self._instances:
            self._instances[mode] = self.problem.instance(self._options).rounded()
        return self._instances[mode]

    def _conditions(self, interval: Interval) -> Conditions:
        seconds, opening, rates = 3600 * interval.hours, dict(self.carried.stocks), {}
        for name, holdup in self.tanks.holdups.items():
            level = interval.levels.get(name, Level())
            if not self.carried.continues:
                read = (level.opening, level.opening_sigma) if np.isfinite(level.opening) else self._unread(name)
                opening[name] = opening[name].at_level(*read, holdup.capacity)
            closing, sigma = self._closing_reading(name, interval)
            change = closing - opening[name].level
            rates[name] = (
                change / seconds,
                float(np.linalg.norm([opening[name].sigma, sigma, LEVEL_GAIN * change])) / seconds,
            )
        return Conditions(seconds, interval.steady, opening, rates)

    def _with_make_up(
        self, instance: Instance, observations: Observations, conditions: Conditions, findings: Findings
    ) -> Conditions:
        """Nothing tells what the tanks hold, so solve once to see what passes through them."""
        opening = conditions.opening
        point = self._solve(instance, observations, replace(conditions, make_up_known=False), findings).fit.point
        guessed = {name: self.tanks.filled_from(name, point, s.level, s.sigma) for name, s in opening.items()}
        idle = [name for name in opening if self._is_idle(name, point)]
        return replace(conditions, opening=guessed | {name: opening[name] for name in idle})

    def _is_idle(self, name: str, point: np.ndarray) -> bool:
        now, design = (self.tanks.passage(name, at) for at in (point, self.model.design))
        return bool(now.feed.sum() + now.discharge.sum() < IDLE * design.feed.sum())

    def _unread(self, name: str) -> tuple[float, float]:
        return self._design_levels[name], UNMEASURED

    def _closing_reading(self, name: str, interval: Interval) -> tuple[float, float]:
        """The opening level is the last closing one, so what the flows did not take of a change is asked for again."""
        level = interval.levels.get(name, Level())
        return (level.closing, level.closing_sigma) if np.isfinite(level.closing) else self._unread(name)

    def _in_model(self, findings: Findings, sure: bool) -> dict[int, Finding]:
        """By column. Constants and heat are always released, since the mass balances close whatever they are."""
        found = {self._columns[name]: finding for name, finding in findings.items() if name in self._columns}
        faults = self.problem.model_faults
        return {c: f for c, f in found.items() if sure == (f.chance >= SURE_LEAK or faults[c].kind in (CONSTANT, HEAT))}

    def _may_search(self, conditions: Conditions) -> bool:
        return self.diagnose and conditions.seconds >= 3600 * SHORTEST_SEARCHED

    def _solve(
        self,
        instance: Instance,
        raw: Observations,
        conditions: Conditions,
        findings: Findings,
        near: np.ndarray | None = None,
    ) -> _Solved:
        observations = _corrected(raw, findings, self.problem.instruments.position)
        released = {c: (instance.point[c] + f.mean, f.spread) for c, f in self._in_model(findings, sure=True).items()}
        poor: list[_Solved] = []
        for solved in self._attempts(instance, observations, replace(conditions, released=released), near):
            if _fits(solved.fit):
                return solved
            if not poor and self._may_search(conditions) and (stopped := self._but_for_one_reading(solved)):
                return stopped
            poor.append(solved)
        if not poor:
            moving = replace(conditions, steady=False, make_up_known=False, released=released)
            return _unbalanced(observations, self.model.pose(instance, observations, moving))
        least = min(each.fit.misfit for each in poor)
        return next(each for each in poor if each.fit.misfit <= MUCH_WORSE * least)

    def _but_for_one_reading(self, poor: _Solved) -> _Solved | None:
        """A mill that is all but stopped, and fits every reading but one.

        To meet a meter that reads on through a shutdown, the steps set the mill going, and end with many readings off.
        This is no first resort, since from a stopped mill a branch that really runs looks like such a meter too.
        """
        if self.model.activity(poor.observations) >= NEARLY_AT_REST:
            return None
        fit = fit_without_wild(poor.posed.least_squares, poor.posed.rows, poor.posed.places.observation_rows)
        return replace(poor, fit=fit) if fit and fit.misfit_without_worst <= POOR_FIT < fit.misfit else None

    def _attempts(
        self, instance: Instance, observations: Observations, conditions: Conditions, near: np.ndarray | None
    ) -> Iterator[_Solved]:
        """Under ever looser conditions.

        The steps can go astray: once a trace component is held at zero, its balance closes only if the whole line
        stops. Such an answer fits far worse than one that is reached another way.
        """
        ever_looser = [(conditions.steady, conditions.make_up_known), (False, conditions.make_up_known), (False, False)]
        for steady, known in dict.fromkeys(ever_looser):
            posed = self.model.pose(instance, observations, replace(conditions, steady=steady, make_up_known=known))
            problem, start = posed.least_squares, posed.least_squares.start.copy()
            if near is not None:
                start[problem.free], near = near[problem.free], None
            for distrusted in dict.fromkeys([problem.distrusted, False]):
                try:
                    yield _Solved(
                        observations, posed, regularised_fit(replace(problem, distrusted=distrusted), posed.rows, start)
                    )
                except Singular:
                    continue

    def _survey(self, solved: _Solved) -> Survey:
        alpha = self.reconciler.alpha
        return survey(self.model, solved.posed, solved.fit, solved.observations, alpha, self._limits, self.leaks)

    def _close(self, interval: Interval, conditions: Conditions, solved: _Solved) -> list[float]:
        sigmas = {name: self._closing_reading(name, interval)[1] for name in conditions.opening}
        stocks = {}
        for name, stock in conditions.opening.items():
            if solved.is_balanced:
                stocks[name] = self.tanks.close(name, stock, conditions.seconds, solved.fit.point, sigmas[name])
            else:  # the gauge keeps its own value too
                stocks[name] = stock.at_level(*self._closing_reading(name, interval), self.tanks.holdups[name].capacity)
        self.carried = Carried(stocks, continues=True)
        return list(sigmas.values())


def _fits(fit: RegularisedFit) -> bool:
    """A mill at rest has no line left to stop by mistake, so a lone reading that it cannot meet is a gross error."""
    return (fit.misfit_without_worst if fit.problem.at_rest else fit.misfit) <= POOR_FIT


def _corrected(raw: Observations, findings: Findings, position: Mapping[str, int]) -> Observations:
    values, extra = raw.values.copy(), np.zeros(len(raw.values))
    for name, finding in findings.items():
        if name in position:
            values[position[name]] -= finding.mean
            extra[position[name]] = finding.spread
    sigmas = np.hypot(raw.sigmas, extra)
    shrunk = raw.sigmas / sigmas
    correlation = None if raw.correlation is None else sparse.csr_array(raw.correlation * shrunk * shrunk[:, None])
    return replace(
        raw,
        values=values,
        sigmas=sigmas,
        correlation=correlation,
        systematic=np.hypot(raw.sigmas * raw.systematic, extra) / sigmas,
    )


def _together(first: Findings, second: Findings) -> dict[str, Finding]:
    """`second` was found with `first` already allowed for, so their sizes add."""
    found = dict(first) | dict(second)
    for name in first.keys() & second.keys():
        one, other = first[name], second[name]
        found[name] = Finding(max(one.chance, other.chance), one.mean + other.mean, np.hypot(one.spread, other.spread))
    return found
