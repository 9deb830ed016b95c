"""What every optimisation through time shares: the moves, their limits, the solve, and the run that checks it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from casadi import SX

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.model.symbolic import NO_SIZE
from flowsheet_lib.dynamics.run import Run
from flowsheet_lib.dynamics.schedule import DIGITS, Change, read_changes, schedule_of
from flowsheet_lib.dynamics.simulation import Runner
from flowsheet_lib.dynamics.smooth.collocation import Collocation, Moment
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.loops import ratio
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.simulation.simulator import Solved
from flowsheet_lib.studies.timed.plan_search import Demands
from flowsheet_lib.support.errors import InputError, listing
from flowsheet_lib.support.measures import Range, measure, range_in_si

POINTS = 3  # of collocation in each element. Limits are kept at these
SAFE_LEVELS = (0.01, 0.99)  # of any tank that has no limits of its own
FURTHEST = 100  # times its starting size, for a varied quantity with no limit. A plan that goes half as far has none
BROKEN = 2e-3  # of a limited quantity's size: more than collocation's own error


class Planner:
    """Each varied quantity moves in a straight line through each element, from where it starts.

    `watched` are more quantities for the objective and for a study's own constraints. `values` has each in its size
    at the start. `effort` is the sum of the moves' squared speeds.
    """

    def __init__(
        self,
        mill: Flowsheet,
        roles: Roles,
        changes: list[Change],
        length: float,
        step: float,
        vary: Mapping[str, Range],
        rates: Mapping[str, float | str],
        limits: Mapping[str, Range],
        watched: Sequence[QuantityLike],
    ) -> None:
        self.roles, self.changes, self._solved = roles, changes, mill.solved()
        self.varied = {name: roles.target_of(name) for name in vary}
        self._check(rates)
        self._changed = [*self.varied.values(), *(change.target for change in changes)]
        self.plant = plant = DynamicPlant(roles, self._solved, self._changed, smooth=True)
        self.schedule = schedule_of(changes, plant)
        if self.schedule.resets:
            raise InputError("An optimisation cannot reset a quantity that builds up, as a backflush does.")
        self.limits = {name: range_in_si(name, ends, plant.quantity(name).measure) for name, ends in limits.items()}
        self._kept = self._usual_limits() | self.limits
        expressions = [each.smooth for each in plant.readings([*self._kept, *watched])]
        starts = plant.dae.reader(expressions)(plant.dae.start)
        if not np.isfinite(starts).all():
            raise InputError(f"{[*self._kept, *watched][np.isfinite(starts).argmin()]} has no value through time.")
        sizes = np.where(np.abs(starts) > NO_SIZE, np.abs(starts), 1.0)
        self._limit_sizes, self.sizes = np.split(sizes, [len(self._kept)])
        scaled = [each / size for each, size in zip(expressions, sizes, strict=True)]
        self.moment, self._length, self._step = Moment(plant.dae, step), length, step
        self._limit_outputs, self.values = self.moment.add_outputs(scaled[: len(self._kept)]), scaled[len(self._kept) :]
        self.fastest = {name: self._fastest(name, rates.get(name)) for name in vary}  # in SI a second
        self._unlimited: set[str] = set()
        self.effort = sum(self._add_ramp(name, ends) ** 2 for name, ends in vary.items())

    def _check(self, rates: Mapping[str, float | str]) -> None:
        if not self.varied:
            raise InputError("Nothing is varied.")
        if strangers := [name for name in rates if name not in self.varied]:
            raise InputError(f"There is a rate for {listing(strangers)}, which is not varied.")
        targets, changed = list(self.varied.values()), {change.target for change in self.changes}
        for name, target in self.varied.items():
            if target in changed or targets.count(target) > 1 or target in self.roles.integrated:
                raise InputError(f"{name} is varied, so nothing else can set it.")

    def _usual_limits(self) -> dict[str, tuple[float, float]]:
        """The smooth model knows nothing of an empty tank or a saturated controller, so a plan keeps clear of both."""
        found = dict(self.plant.control.ranges)
        for level, rate in self.roles.levels.items():
            if rate not in self.roles.specified or rate in self._changed or self.plant.flowsheet.start_of(rate):
                start = self.plant.flowsheet.start_of(level)
                found[level] = min(SAFE_LEVELS[0], start), max(SAFE_LEVELS[1], start)
        return found

    def _fastest(self, name: str, rate: float | str | None) -> float:
        if rate is None:
            return np.inf
        fastest = ratio(rate, self.roles.quantity(name).measure, measure("min"), f"rate of {name}")
        if fastest <= 0:
            raise InputError(f"The rate of {name} must be above zero.")
        return fastest

    def start_of(self, name: str) -> float:
        return self.plant.dae.variables[self.plant.dae.position(self.varied[name])].start

    def scale_of(self, name: str) -> float:
        return float(self.plant.dae.scales[self.plant.dae.position(self.varied[name])])

    def _add_ramp(self, name: str, ends: Range) -> SX:
        """Returns its speed, in its scales over the whole length."""
        target, like = self.varied[name], self.roles.quantity(name).measure
        (low, high), (least, most) = (
            range_in_si(name, ends, like),
            self.plant.flowsheet.bounds_of(self.roles.behind(name)),
        )
        if not low - NO_SIZE * self.scale_of(name) <= self.start_of(name) <= high + NO_SIZE * self.scale_of(name):
            raise InputError(
                f"{name} starts at {like.show(self.start_of(name))}, outside the range that it may vary in."
            )
        self._unlimited |= set() if np.isfinite(high) else {name}
        far = FURTHEST * self.scale_of(name)
        low, high = (end if np.isfinite(end) else np.copysign(far, end) for end in (low, high))
        speed = self.moment.new_input(f"the speed of {target}")
        self.moment.integrate(target, speed / self._length, max(low, least), min(high, most))
        return speed

    def lengths(self) -> np.ndarray:
        """Of elements that end at each step, and at each corner of the schedule."""
        steps = np.round(np.arange(0, self._length, self._step), DIGITS)
        return np.diff(np.unique(np.r_[steps, self.schedule.corners(self._length)]))

    def lay_out(self, lengths: np.ndarray) -> tuple[Collocation, Demands]:
        """With the schedule, the moves and the limits in place."""
        laid = Collocation(self.moment, lengths, POINTS)
        demands = Demands.none(laid.rows.size)
        for (name, (low, high)), output, size in zip(
            self._kept.items(), self._limit_outputs, self._limit_sizes, strict=True
        ):
            demands.limit(f"the limits on {name}", laid.output_rows(output)[1:], low / size, high / size)
        dae, times = self.plant.dae, np.round(laid.times(laid.start), DIGITS)
        for name, course in self.schedule.courses.items():
            laid.start[laid.columns(name)] = [course.before(time) for time in times] / dae.scales[dae.position(name)]
        for name, target in self.varied.items():
            top_speed = self.fastest[name] * self._length / self.scale_of(name)
            laid.choose(f"the speed of {target}", laid.element_of, -top_speed, top_speed)
        return laid, demands

    def end_at(self, laid: Collocation, name: str, value: float) -> None:
        """Fixes a varied quantity's last value."""
        column = laid.columns(self.varied[name])[-1]
        laid.lower[column] = laid.upper[column] = value / self.scale_of(name)

    def guess(self, laid: Collocation, name: str, nodes: np.ndarray, speed: float) -> None:
        """As a first guess, a varied quantity moves at these nodes by so much a second."""
        laid.start[laid.columns(f"the speed of {self.varied[name]}")[nodes]] = (
            speed * self._length / self.scale_of(name)
        )

    def moves(self, laid: Collocation, point: np.ndarray) -> pd.DataFrame:
        """In SI, at the corners, as `simulate_over` takes them."""
        times = pd.TimedeltaIndex(pd.to_timedelta(laid.times(point)[laid.edges], unit="s").round("us"), name="time")
        values = {
            name: point[laid.columns(target)][laid.edges] * self.scale_of(name) for name, target in self.varied.items()
        }
        table = pd.DataFrame(values, times)
        for name in table:
            if name in self._unlimited and table[name].abs().max() > FURTHEST / 2 * self.scale_of(name):
                raise InputError(f"The more {name} moves, the better the objective is. Give it a range.")
            table[name] = table[name].clip(*self.plant.flowsheet.bounds_of(self.roles.behind(name)))
        return table

    def runner(self, solved: Solved | None = None) -> Runner:
        return Runner(self.roles, solved or self._solved, self._changed)

    def checked(self, runner: Runner, moves: pd.DataFrame, end: float, step: float) -> Run:
        """The whole flowsheet under these moves. Its warnings name any limit that it breaks."""
        changes = sorted([*self.changes, *read_changes(moves, self.roles, end)], key=lambda change: change.time)
        run = runner.run(changes, end, step)
        for name, (low, high) in self.limits.items():
            least, most = run.extremes(name)
            slack, shown = BROKEN * max(abs(least), abs(most)), self.plant.quantity(name).measure.show
            start = run.series([name]).iloc[0, 0]  # which no move can mend
            is_under, is_over = least < min(low, start) - slack, most > max(high, start) + slack
            for worst, is_broken in ((least, is_under), (most, is_over)):
                if is_broken:
                    run.warnings.append(f"In the full run, {name} reaches {shown(worst)}, which is beyond its limit.")
        return run
