"""The best operation of a flowsheet."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.limit import Limit
from flowsheet_lib.model.probe import Probes
from flowsheet_lib.model.quantity import QuantityLike, Specification
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.simulation.breaches import breaches
from flowsheet_lib.simulation.results import Simulation
from flowsheet_lib.solver.checks import FEASIBLE
from flowsheet_lib.solver.ipopt import WARM, minimise
from flowsheet_lib.solver.newton import SOLVED, newton
from flowsheet_lib.solver.program import Program, Slacks, Solution
from flowsheet_lib.solver.scaling import NEGLIGIBLE
from flowsheet_lib.solver.system import jacobian
from flowsheet_lib.support.errors import FlowsheetWarning, InputError, SolveError, listing
from flowsheet_lib.support.measures import Range, range_in_si
from flowsheet_lib.support.pyomo_types import Expr

ALWAYS_ZERO, ROOM = 1e-12, 1e-7  # in SI. An interior-point method needs room around a flow that is always zero
ACTIVE = 1e-5  # of its value: a quantity this near its limit is held by it
EASED_PULL = 1e-9  # keeps the varied specifications still while the limits give
PUSHING = 1e-5  # the least scaled multiplier of a limit that takes part in a conflict
FADING = amount("1e-3 kg/s")  # a unit's limit fades out as its flow falls below this
UNMOVED = 1e-9  # of a limit's breach: the most that it changes with a whole varied value, if it does not depend on it


@dataclass
class Optimum:
    """A shadow price is the objective's change, in its `unit`, for one more of the row's own unit.

    `limits` has a row for each varied specification, each limit, and each unit's own limit that holds the optimum. `marginals` has the shadow price of every
    specification that was held. `local_optima` lists the objective reached from each start.
    """

    objective: float
    unit: str
    limits: pd.DataFrame
    marginals: pd.DataFrame
    simulation: Simulation
    local_optima: list[float]

    def __repr__(self) -> str:
        return f"Objective: {self.objective:.6g} {self.unit}\n{self.limits.to_string(float_format='{:.5g}'.format, na_rep='')}"


def optimise(
    mill: Flowsheet,
    *,
    minimise: QuantityLike | None = None,
    maximise: QuantityLike | None = None,
    vary: Mapping[str, Range],
    limits: Mapping[str, Range] | None = None,
    starts: int = 1,
    seed: int = 0,
) -> Optimum:
    """Find the best values of some specifications. No unit is let do the impossible, and the mill is left as it was.

    Args:
        mill: The flowsheet.
        minimise: A quantity's name, or an expression. Give this or `maximise`.
        maximise: The same.
        vary: The specifications to free, each with (low, high) as text or in SI. An open end is None or "".
        limits: Other quantities to keep within (low, high).
        starts: With more than one, the others are drawn at random within `vary`.
        seed: Of those draws.

    Returns:
        The `objective` in its own `unit`, the `limits` with their shadow prices, and the `simulation` there.

    Raises:
        InputError: A name or a range is wrong.
        SolveError: There is no solution. The message names the limits that conflict.

    Example:
        >>> from flowsheet_lib import Flowsheet, Stock
        >>> mill = Flowsheet(Stock("fibre"))
        >>> pulp = mill.product("pulp", mill.feed("pulp_in", mass_flow="100 t/h", consistency="4 %"))
        >>> best = optimise(mill, maximise="pulp.dry_flow", vary={"pulp.consistency": ("3 %", "5 %")})
        >>> round(best.objective), best.unit
        (120, 't/d')
    """
    if (minimise is None) == (maximise is None):
        raise InputError("Give one of minimise and maximise.")
    return Optimiser(
        mill, minimise if maximise is None else maximise, 1 if maximise is None else -1, vary, limits or {}
    ).run(starts, seed)


def _within_reach(mill: Flowsheet, varied: list[Specification]) -> list[Limit]:
    """The units' physical limits, but for any that is already broken and that nothing varied could mend."""
    with warnings.catch_warnings(action="ignore"):
        start = mill.simulate()
    physical = [limit for limit in mill.limits() if limit.physical]
    broken = start.broken(physical)
    if not broken:
        return physical
    slopes = start.sensitivities([limit.margin for limit in broken])[[each.name for each in varied]].to_numpy()
    reach = np.abs(slopes * [each.variable.value or 1 for each in varied]).max(axis=1)
    stuck = [limit for (limit, margin), most in zip(broken.items(), reach, strict=True) if most < -UNMOVED * margin]
    return [limit for limit in physical if limit not in stuck]


def _faded(limit: Limit) -> Expr:
    flow = limit.running.expression
    return limit.margin.expression * flow / (flow + FADING)


class Optimiser:
    """Translates once. `ranges` may be changed between runs."""

    def __init__(
        self,
        mill: Flowsheet,
        objective: QuantityLike,
        sense: int,
        vary: Mapping[str, Range],
        limits: Mapping[str, Range],
    ) -> None:
        self.mill, self.sense, self.goal = mill, sense, mill.quantity(objective)
        if not vary:
            raise InputError("There is nothing to vary.")
        self.varied = [mill.specified(name) for name in vary]
        self.names, limited = [*vary, *limits], [mill.quantity(name) for name in limits]
        self.measures = [s.quantity.measure for s in self.varied] + [q.measure for q in limited]
        self.ranges = np.array(
            [
                range_in_si(name, ends, m)
                for (name, ends), m in zip([*vary.items(), *limits.items()], self.measures, strict=True)
            ]
        )
        self.physical = _within_reach(mill, self.varied)
        rows = [*(q.expression for q in limited), *map(_faded, self.physical), self.goal.expression]
        self.equations = mill.translate(rows, [*limits, *map(str, self.physical), "the objective"])
        self.columns = np.array([self.equations.system.position(s.variable) for s in self.varied])
        self.probes = Probes(self.equations, mill.quantity)

    def _program(self) -> Program:
        equations, count, system = self.equations, len(self.varied), self.equations.system
        start, free, (lower, upper), (low, high) = (
            equations.point(),
            equations.free() & equations.used(),
            equations.bounds(),
            equations.limits(),
        )
        lower = np.where((lower == 0) & (np.abs(start[: len(free)]) < ALWAYS_ZERO), -ROOM, lower)
        free[self.columns] = True
        lower[self.columns], upper[self.columns] = (
            np.maximum(lower[self.columns], self.ranges[:count, 0]),
            np.minimum(upper[self.columns], self.ranges[:count, 1]),
        )
        running = np.flatnonzero(equations.running(self.mill.idle))
        rows = np.r_[running, np.arange(len(low), system.shape[0] - 1)]
        weights = np.r_[np.zeros(system.shape[0] - 1), self.sense]
        return Program(
            system,
            start,
            free,
            lower,
            upper,
            rows,
            np.r_[low[running], self.ranges[count:, 0], [-limit.allowed for limit in self.physical]],
            np.r_[high[running], self.ranges[count:, 1], np.full(len(self.physical), np.inf)],
            weights,
            options=dict(WARM),
        )

    def _started_at(self, program: Program, values: np.ndarray) -> Program:
        """From a solved flowsheet, if there is one at these values."""
        start, free, equal = (
            program.start.copy(),
            program.free.copy(),
            (program.row_lower == program.row_upper) & (program.rows < len(self.equations.constraints)),
        )
        start[self.columns], free[self.columns] = values, False
        point, error = newton(
            replace(program, start=start, free=free, rows=program.rows[equal], row_lower=program.row_lower[equal])
        )
        return replace(program, start=point if error < SOLVED else program.start)

    def run(self, starts: int = 1, seed: int = 0) -> Optimum:
        program, random = self._program(), np.random.default_rng(seed)
        low, high = program.lower[self.columns], program.upper[self.columns]
        if starts > 1 and not np.isfinite(high - low).all():
            raise InputError("Several starts need both ends of every range in `vary`.")
        origins = [
            np.clip(program.start[self.columns], low, high),
            *(random.uniform(low, high) for _ in range(starts - 1)),
        ]
        solutions = [minimise(self._started_at(program, origin)) for origin in origins]
        found = [(float(program.system.values(s.point)[-1]), s) for s in solutions if s.converged]
        if not found:
            raise SolveError(self._explain(self._started_at(program, origins[0]), solutions[0]))
        best = min(found, key=lambda each: self.sense * each[0])
        return self._optimum(program, best[1], [self.goal.measure.from_si(value) for value, _ in found], best[0])

    def _limit_rows(self, program: Program) -> tuple[slice, slice]:
        """Among the program's rows: the limits that were stated, then the units' own."""
        edge = len(program.rows) - len(self.physical)
        return slice(edge - len(self.names) + len(self.varied), edge), slice(edge, len(program.rows))

    def _optimum(self, program: Program, solution: Solution, reached: list[float], objective: float) -> Optimum:
        system, point, (stated, physical) = program.system, solution.point, self._limit_rows(program)
        values = np.r_[point[self.columns], system.values(point)[program.rows[stated]]]
        duals = (
            self.sense * np.r_[solution.bound_duals[self.columns], solution.duals[stated]] / self.goal.measure.factor
        )
        near = np.abs(values[:, None] - self.ranges) <= ACTIVE * (np.abs(values[:, None]) + NEGLIGIBLE)
        rows = [
            (
                "varied" if at < len(self.varied) else "limited",
                m.from_si(values[at]),
                m.name,
                *m.from_si(np.where(np.isinf(self.ranges[at]), np.nan, self.ranges[at])),
            )
            + ("low" if near[at, 0] else "high" if near[at, 1] else "", duals[at] * m.factor if near[at].any() else 0.0)
            for at, m in enumerate(self.measures)
        ]
        names = list(self.names)
        margins = system.values(point)[program.rows[physical]]
        for limit, margin, dual in zip(self.physical, margins, solution.duals[physical], strict=True):
            if margin < -limit.allowed / 2:
                shown, price = limit.margin.measure, self.sense * dual / self.goal.measure.factor
                names.append(str(limit))
                rows.append(("physical", 0.0, shown.name, 0.0, np.nan, "low", price * shown.factor))
        limits = pd.DataFrame(
            rows, pd.Index(names, name="name"), ["kind", "value", "unit", "low", "high", "active", "shadow_price"]
        )
        multipliers = np.r_[np.zeros(system.shape[0] - 1), self.sense]
        multipliers[program.rows] -= solution.duals
        slopes = self.sense * (multipliers @ jacobian(system, point)) / self.goal.measure.factor
        held = {
            name: (s.quantity.measure, self.equations.system.position(s.variable))
            for name, s in self.mill.specifications.items()
            if s not in self.varied
        }
        prices = [(m.from_si(point[at]), m.name, slopes[at] * m.factor) for m, at in held.values()]
        marginals = pd.DataFrame(prices, pd.Index(list(held), name="name"), ["value", "unit", "shadow_price"])
        simulation = Simulation(self.mill, self.equations, point, self.probes)
        for warning in simulation.warnings:
            warnings.warn(warning, FlowsheetWarning, stacklevel=4)
        return Optimum(
            self.goal.measure.from_si(objective), self.goal.unit or "", limits, marginals, simulation, reached
        )

    def _explain(self, program: Program, failed: Solution) -> str:
        """Let every limit give, at a price. Those that still push against each other are the conflict."""
        count, (stated, physical) = len(self.names) - len(self.varied), self._limit_rows(program)
        sizes = np.abs(np.where(np.isfinite(self.ranges), self.ranges, 0)).max(axis=1)[len(self.varied) :]
        sizes = np.where(sizes > 0, sizes, 1.0)
        give = sparse.eye_array(len(program.rows), count, k=-stated.start, format="csr") * sizes
        slacks = Slacks(
            sparse.hstack([give, -give]),
            np.ones(2 * count),
            np.zeros(2 * count),
            np.full(2 * count, np.inf),
            lambda s: (float(s.sum()), np.ones(len(s)), np.zeros(len(s))),
        )
        eased = minimise(replace(program, weights=None, slacks=slacks, options={}, pull=EASED_PULL))
        if not (count and eased.converged and eased.slacks.sum() > FEASIBLE):
            broken = breaches(self.physical, self.probes, failed.point)
            causes = [f"At best, {limit.in_words(margin)}" for limit, margin in broken.items()]
            return " ".join(["The optimisation failed.", *(causes or [failed.message])])
        pushes = np.r_[
            eased.bound_duals[self.columns] * np.abs(eased.point[self.columns]).clip(NEGLIGIBLE),
            eased.duals[stated] * sizes,
        ]
        reached = np.r_[eased.point[self.columns], program.system.values(eased.point)[program.rows[stated]]]
        clash = [
            f"{name} {'≥' if push > 0 else '≤'} {m.show(ends[int(push < 0)])}"
            for name, m, ends, push in zip(self.names, self.measures, self.ranges, pushes, strict=True)
            if abs(push) > PUSHING
        ]
        margins = program.system.values(eased.point)[program.rows[physical]]
        clash += [
            str(limit) for limit, margin in zip(self.physical, margins, strict=True) if margin < -limit.allowed / 2
        ]
        worst = len(self.varied) + int(np.argmax(eased.slacks)) % count
        return f"These limits conflict: {listing(clash)}. The nearest that {self.names[worst]} can get is {self.measures[worst].show(reached[worst])}."
