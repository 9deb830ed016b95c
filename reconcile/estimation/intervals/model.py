"""One interval of a history as a least-squares problem, on the same equations as every other job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pyomo.environ import units, value
from scipy import sparse

from flowsheet_lib.model.probe import Probe
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.properties import water
from flowsheet_lib.properties.dimensions import si_units
from flowsheet_lib.solver.scaling import NEGLIGIBLE, row_scales
from flowsheet_lib.support.measures import is_flow
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.intervals.left_out import always_empty, of_no_consequence
from reconcile.estimation.intervals.loosening import LOOSENESS, loosened_sigmas, typical_sizes
from reconcile.estimation.intervals.regularised import EXACT, LeastSquares
from reconcile.estimation.intervals.rows import Readings, Rows
from reconcile.estimation.intervals.stocks import Tanks, TankStock
from reconcile.estimation.model_faults import CONSTANT, states_a_flow
from reconcile.estimation.problem import Problem

# The prior's sigma, in multiples of a variable's size. Only a free specification's is narrow enough to matter.
SET_POINT, STATE, FLOW = 0.5, 30.0, 1e3
SLOWEST = 0.05  # of the design rate: sizes and sigmas shrink no further as the mill slows
TRICKLE = 0.02  # of a stream's design flow
ASSUMED_WHILE_MOVING = 2.0  # times the sigma that an assumption has at steady state
FULL_RATE = 0.75  # of the usual rate. Below it, a flow that the flowsheet states is taken to slow with the mill
# Assumed: how far a tank's discharge may differ from its stock, as a share and in K. Each interval is balanced alone, so with
# more room each would hide a little of the sensors' standing errors in a big tower, until its stock was far from the truth.
MIXING, MIXING_TEMPERATURE = 0.005, 2.0
MIXING_QUALITY = 0.05  # likewise, as a share of a quality's index
UNKNOWN_MAKE_UP, UNKNOWN_TEMPERATURE = 0.5, 20.0  # the same, where nothing tells what the tank holds
BUSIEST = 1.5  # of its usual reading: one meter counts for no more in the mill's activity
SLOWEST_START = 1e-3  # of the usual rate. From exactly zero, no step could move a share
AT_REST = 0.05  # of the usual rate
LOOSE = 10  # times an exact row's sigma. A row that is tighter stays exact
SHARE_STEP, STATE_STEP = 0.3, 0.5  # the longest steps: of a share's range, and of any other state's scale


@dataclass(frozen=True)
class Conditions:
    """What an interval brings besides its readings. `level_rates` and `released` hold (value, sigma) in SI."""

    seconds: float
    steady: bool
    opening: Mapping[str, TankStock]
    level_rates: Mapping[str, tuple[float, float]]
    released: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # the model's faults, by column
    make_up_known: bool = True
    estimated: Sequence[int] = ()  # the observations that stand in for missing readings, and give way to real ones


class Places(NamedTuple):
    """The rows are the equations, then the `present` observations, then the tanks' level rates, then the rest."""

    present: np.ndarray
    observation_rows: np.ndarray
    level_rows: np.ndarray

    @property
    def tested_rows(self) -> np.ndarray:
        return np.r_[self.observation_rows, self.level_rows]


@dataclass
class Posed:
    instance: Instance
    least_squares: LeastSquares
    rows: Rows
    places: Places


class IntervalModel:
    """What all of a history's intervals share. `usual` has each sensor's reading in normal running, in SI."""

    def __init__(self, problem: Problem, instance: Instance, usual: np.ndarray) -> None:
        self.problem, self.usual = problem, np.nan_to_num(np.abs(usual))
        equations, instruments, plant = problem.equations, problem.instruments, problem.plant
        self.has_design, self.design = plant.has_make_up, instance.start()
        self.tanks = Tanks(plant.holdups(), equations)
        self.is_flow_meter = np.array([is_flow(q.unit) for q in instruments.quantities[: len(instruments.tags)]])
        tops = [Quantity(q.numerator, None) for q in instruments.quantities]
        bottoms = [Quantity(1.0 if q.denominator is None else q.denominator, None) for q in instruments.quantities]
        self._observed = Probe(equations, tops + bottoms)
        top, bottom = np.split(self._observed.values(self.design), 2)
        self._design_readings = top[: len(self.usual)]
        # A ratio is divided by no less than this, so that the ratio of two stopped flows is neither right nor wrong.
        is_ratio = np.array([q.denominator is not None for q in instruments.quantities], dtype=bool)
        self._trace = np.where(is_ratio, TRICKLE * np.abs(bottom) + NEGLIGIBLE, 0.0)
        self._idle_rows, self._idle_columns = of_no_consequence(problem)
        self._equations = problem.system.linearisation(np.flatnonzero(~self._idle_rows))
        self._empty_by_mode: dict[bytes, np.ndarray] = {}
        self._stated_flows = {
            problem.system.position(s.variable): s for s in plant.specifications.values() if states_a_flow(plant, s)
        }
        self._split_shares = [problem.system.position(share) for share in plant.split_shares()]
        self._size_variables(instance)
        motors = plant.idle_loads()
        self._idle_loads = [problem.system.position(variable) for variable, _ in motors]
        self.scales[self._idle_loads] = np.fmax(Probe(equations, [load for _, load in motors]).values(self.design), 1)
        specified = [name and plant.specification(name) for name in instruments.given]
        self._metered = {
            at: problem.system.position(s.variable) for at, s in enumerate(specified) if s and self.is_flow_meter[at]
        }
        self._loosened = loosened_sigmas(problem, self.design)
        steaming = {id(row) for row, outlets in plant.steady_equations() if any(out.kind != "stock" for out in outlets)}
        self._has_steam = np.array([id(constraint) in steaming for constraint in equations.constraints], dtype=bool)
        self._mixing_rows = {id(constraint): row for row, constraint in enumerate(equations.constraints)}
        mixing = [each.mixing.items() for each in self.tanks.holdups.values()]
        self._make_up_rows = [self._mixing_rows[id(row)] for rows in mixing for key, row in rows if key != "heat"]

    def _size_variables(self, instance: Instance) -> None:
        problem = self.problem
        rates = {str(units.get_units(si_units(unit))) for unit in ("kg/s", "m3/s", "W", "m/s")}
        self._is_rate = np.array([str(each.get_units()) in rates for each in problem.equations.variables], dtype=bool)
        self._flows = problem.flows | (self._is_rate & instance.free & ~instance.specified) | (not self.has_design)
        self._flows[list(self._stated_flows)] = True
        self._usual_rate = self._rate_of(self.usual)
        zero = np.abs(self.design[: len(instance.free)]) < NEGLIGIBLE
        sizes = np.where(zero & (instance.least_scales > 0), 0.0, typical_sizes(problem, self.design))
        self.scales = np.maximum(sizes, instance.least_scales)
        self.scales[self._flows] *= self._usual_rate
        if not self.has_design:
            self.scales[:] = self.usual[self.is_flow_meter].max(initial=0) or 1.0
        self._spreads = np.where(instance.specified, SET_POINT, np.where(self._flows, FLOW, STATE))
        self._spreads[list(self.tanks.rate_columns.values())] = FLOW
        self._is_set_point = (self._spreads == SET_POINT) & ~zero
        self._row_sizes = row_scales(problem.system, self.design, self.scales * instance.free)

    def _rate_of(self, readings: np.ndarray) -> float:
        """The mill's rate over its design rate."""
        telling = self.is_flow_meter & (self._design_readings > NEGLIGIBLE) & np.isfinite(readings) & (self.usual > 0)
        if not (self.has_design and telling.any()):
            return 1.0
        return max(float(np.median(readings[telling] / self._design_readings[telling])), 0.0)

    def activity(self, observations: Observations) -> float:
        """The flow meters' mean reading, as a share of their usual one."""
        readings = observations.values[: len(self.usual)]
        telling = self.is_flow_meter & (self.usual > 0) & np.isfinite(readings)
        return float(np.clip(readings[telling] / self.usual[telling], 0, BUSIEST).mean()) if telling.any() else 1.0

    def observed(self, point: np.ndarray) -> np.ndarray:
        """What each sensor would read."""
        top, bottom = np.split(self._observed.values(point), 2)
        return top / np.where(bottom > self._trace, bottom, np.nan)

    def pose(self, instance: Instance, observations: Observations, conditions: Conditions) -> Posed:
        activity = self.activity(observations)
        start, free = instance.start(), instance.free & ~self._idle_columns & ~self._empty(instance, conditions)
        slowed = self._usual_rate * max(activity, SLOWEST_START) if self.has_design else 0.0
        start[np.flatnonzero(free & self._flows)] *= slowed
        equal = (instance.row_lower == instance.row_upper) & ~self._idle_rows[instance.rows]
        rows, targets = instance.rows[equal], instance.row_lower[equal]
        # An equation's error goes with the flows. Steam may keep a unit warm through a stop, which no equation describes.
        pace = np.maximum(activity, np.where(self._has_steam, 1 - activity, SLOWEST))
        loosened = self._loosened * self._usual_rate * pace * (not conditions.steady)
        for name, stock in conditions.opening.items():
            self._open_tank(name, stock, conditions, start, loosened)
        soft = loosened[rows] > LOOSE * EXACT * self._row_sizes[rows]
        firm = np.isin(rows, self._make_up_rows) & conditions.steady  # a tank may run unmixed only while the mill moves

        present = np.flatnonzero(observations.present)
        values, sigmas = observations.values[present], observations.sigmas[present]
        direct = {self.tanks.rate_columns[name]: rate for name, rate in conditions.level_rates.items()}
        direct |= conditions.released
        if not conditions.steady:
            sigmas[present >= len(self.usual)] *= ASSUMED_WHILE_MOVING
            direct |= self._slowed_flows(instance, present, values, sigmas, activity)
            direct = self._constant_shares(instance) | direct
            direct |= {at: (0.0, self.scales[at] * _doubt_at(activity)) for at in self._idle_loads}
        columns = np.array(list(direct), dtype=int)
        direct_values, direct_sigmas = np.array(list(direct.values())).reshape(-1, 2).T
        free[columns] = True
        unknowns = np.flatnonzero(free)
        readings = Readings(self._observed, present, values, self._trace[present])
        count, tanks = len(rows) + len(present) + len(columns), len(conditions.level_rates)
        assumed = (present >= len(self.usual)) & (not conditions.steady)
        spreads = np.where(instance.free, self._spreads, FLOW)
        spreads[[column for at, column in self._metered.items() if observations.present[at]]] = (
            FLOW  # a meter outranks the design
        )
        if not conditions.steady:  # a tee may send everything one way, as in a break, however small its usual share
            shares = self._split_shares
            spreads[shares] = np.maximum(spreads[shares], SET_POINT / self.scales[shares])
        longest_steps = self._longest_steps(instance)
        dampings = np.isfinite(longest_steps).astype(float)
        dampings[self._split_shares] = (
            STATE_STEP / longest_steps[self._split_shares]
        ) ** 2  # a tee swings over its whole range
        least_squares = LeastSquares(
            sigmas=np.r_[np.where(soft, loosened[rows], self._row_sizes[rows]), sigmas, direct_sigmas],
            exact=np.r_[~soft, np.zeros(count - len(rows), dtype=bool)],
            yielding=np.r_[
                soft & ~firm, assumed | np.isin(present, conditions.estimated), np.arange(len(columns)) >= tanks
            ],
            distrusted=not conditions.steady,
            correlation=_placed(observations, len(rows), count),
            start=start,
            free=unknowns,
            scales=self.scales[unknowns],
            spreads=spreads[unknowns],
            lower=instance.lower[unknowns],
            upper=instance.upper[unknowns],
            longest_steps=longest_steps[unknowns],
            dampings=dampings[unknowns],
            at_rest=activity < AT_REST,
        )
        first = len(rows) + len(present)
        places = Places(present, np.arange(len(rows), first), np.arange(first, first + tanks))
        functions = Rows(self._equations, rows, targets, readings, columns, direct_values)
        return Posed(instance, least_squares, functions, places)

    def _empty(self, instance: Instance, conditions: Conditions) -> np.ndarray:
        """None is sure to be, if a constant is in doubt, or if a tank holds what should never have reached it."""
        if instance.mode not in self._empty_by_mode:
            self._empty_by_mode[instance.mode] = always_empty(self.problem, instance)
        empty, faults = self._empty_by_mode[instance.mode], self.problem.model_faults
        in_doubt = any(faults[column].kind == CONSTANT for column in conditions.released)
        strayed = any(self.tanks.holds_any(name, stock, empty) for name, stock in conditions.opening.items())
        return empty & (not (in_doubt or strayed))

    def _longest_steps(self, instance: Instance) -> np.ndarray:
        """Flows, heat flows and rates of change enter the equations almost linearly, and may move freely."""
        width = instance.upper - instance.lower
        width[self._split_shares] = 1  # a tank's outlets may take more than its feed, but not more than its discharge
        longest = np.where(width <= 1, np.maximum(SHARE_STEP * width / self.scales, STATE_STEP), STATE_STEP)
        return np.where(self._flows | self._is_rate | np.isinf(instance.lower) & ~self._is_set_point, np.inf, longest)

    def _open_tank(
        self, name: str, stock: TankStock, conditions: Conditions, start: np.ndarray, loosened: np.ndarray
    ) -> None:
        """A tank is never perfectly mixed. The error is a share of its stock, or of its discharge if that is less."""
        discharge = self.tanks.passage(name, start).discharge
        exchanged = np.minimum(self.tanks.open(name, stock, conditions.seconds, start), discharge)
        known = conditions.make_up_known
        share, kelvins = (MIXING, MIXING_TEMPERATURE) if known else (UNKNOWN_MAKE_UP, UNKNOWN_TEMPERATURE)
        holdup = self.tanks.holdups[name]
        sigmas = dict(zip(holdup.contents, share * exchanged, strict=True))
        if len(holdup.feed.states) == 1:
            sigmas["heat"] = kelvins * exchanged.sum() / (discharge.sum() or 1)
        else:
            sigmas["heat"] = kelvins * exchanged.sum() * value(water.HEAT_CAPACITY)
        for key, constraint in holdup.mixing.items():
            loosened[self._mixing_rows[id(constraint)]] = sigmas[key]
        for held in holdup.qualities.values():
            carriers = held.quality.carrier(holdup.feed.stock)
            carrier = exchanged[[key in carriers for key in holdup.contents]].sum()
            size = 1.0 if held.quality.mixing == "log" else abs(start[self.problem.system.position(held.opening)])
            loosened[self._mixing_rows[id(held.mixing)]] = (
                (MIXING_QUALITY if known else UNKNOWN_MAKE_UP) * size * carrier
            )

    def _constant_shares(self, instance: Instance) -> dict[int, tuple[float, float]]:
        """Each with its sigma, by column. The share gives way, and not the equations that keep the outlets alike."""
        stated = {column: instance.point[column] for column in self._split_shares if not instance.free[column]}
        return {column: (share, LOOSENESS * min(share, 1 - share)) for column, share in stated.items() if 0 < share < 1}

    def _slowed_flows(
        self, instance: Instance, present: np.ndarray, values: np.ndarray, sigmas: np.ndarray, activity: float
    ) -> dict[int, tuple[float, float]]:
        """A flow that the flowsheet states may stop with the mill or go on, and its sigma covers both.

        Changes the `values` and `sigmas` of the assumed ones. Returns those of the constant ones, by column.
        """
        running = min(activity / FULL_RATE, 1.0)
        instruments, constants = self.problem.instruments, {}
        for column, specification in self._stated_flows.items():
            stated = instance.point[column]
            doubt = abs(stated) * _doubt_at(activity)
            if specification.role == "constant" and stated and not instance.free[column]:
                constants[column] = stated * running, doubt
            elif specification.role == "assumed":
                at = present == instruments.position[f"assumed {specification.name}"]
                values[at], sigmas[at] = values[at] * running, np.hypot(sigmas[at], doubt)
        return constants


def _doubt_at(activity: float) -> float:
    """The sigma of a flow or a load that may stop with the mill or go on, as a share of its usual size."""
    return LOOSENESS + (1 - min(activity / FULL_RATE, 1.0)) / 2


def _placed(observations: Observations, first: int, count: int) -> sparse.csr_array | None:
    if observations.correlation is None:
        return None
    joined = observations.correlation[observations.present][:, observations.present].tocoo()
    return sparse.csr_array((joined.data, (first + joined.row, first + joined.col)), shape=(count, count))
