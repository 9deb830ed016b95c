"""From a plan in studies.toml and a flowsheet to the linear program's data."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.folder.studies import PlannedOrder, ProductionPlan
from cases.jobs.steps.appraisal import OperatingPoint
from cases.jobs.steps.project_terms import money_in
from costing.allocation import HOUR, TONNE
from costing.demand import ratchet_floor
from costing.model import CostModel
from costing.plan import Plan
from costing.prices.calendar import on_clock
from costing.prices.tariff import DAY, prices_over
from costing.projects.production import SOLD, Choice, Order, PeakCharge, Planning, Tower
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.quantity import Quantity, Specification
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.measures import is_flow, measure, range_in_si, si_value, wet_tonnes

MOST_STEPS = 2000
PERCENT = measure("%")


@dataclass
class Figures:
    """What a plan decides and watches, each in its own unit. A use is in units of its price, for an hour."""

    decisions: list[Specification]
    made: dict[str, Quantity]
    uses: dict[str, Quantity]
    limited: dict[str, Quantity]

    def quantities(self) -> list[Quantity]:
        return [*self.made.values(), *self.uses.values(), *self.limited.values()]

    def factors(self) -> np.ndarray:
        return np.array([each.quantity.measure.factor for each in self.decisions])

    def grouped(self, rows: np.ndarray) -> list[dict[str, np.ndarray]]:
        groups = (self.made, self.uses, self.limited)
        parts = np.split(rows, np.cumsum([len(group) for group in groups])[:-1])
        return [dict(zip(group, part, strict=True)) for group, part in zip(groups, parts, strict=True)]


def edges_of(study: ProductionPlan, zone: str | None) -> pd.DatetimeIndex:
    """Each step's start, and the last one's end."""
    length, step = duration(study.length, "length"), duration(study.step, "step")
    if length % step or length // step > MOST_STEPS:
        raise InputError(f"The length must be a whole number of steps, and at most {MOST_STEPS:,} of them.")
    return pd.date_range(_in_zone(study.start, zone), periods=length // step + 1, freq=step)


def _in_zone(moment: datetime.date, zone: str | None) -> pd.Timestamp:
    return on_clock(moment).tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def _check_limits(mill: Flowsheet, costs: CostModel, study: ProductionPlan) -> None:
    for name in study.vary.keys() & study.limits.keys():
        raise InputError(f"{name} is under both vary and limits. Give it one range.")
    for name in [*study.vary, *study.limits]:
        tank, _, key = name.rpartition(".")
        if tank in mill.holdups() and key == "level":
            raise InputError(f"Give the levels of {tank} under towers, where they are followed from step to step.")
        if name in costs.named and "[currency]" in costs.named[name].measure.dimension:
            raise InputError(f"{name} moves with the prices, so a plan cannot limit it. Limit a flow or a load.")


def figures_of(mill: Flowsheet, costs: CostModel, study: ProductionPlan) -> Figures:
    _check_limits(mill, costs, study)
    plan = costs.plan
    towers = [f"{choose('tank with a capacity', name, mill.holdups())}.level_rate" for name in study.towers]
    uses: dict[str, Quantity] = {}
    by_peak = {demand.price for demand in plan.demands.values() if demand.contract is None}
    for line in (line for line in plan.lines if line.price not in by_peak):
        name = line.price + SOLD * (line.kind == "credit")
        amount = HOUR * plan.prices[line.price].measure.factor * line.quantity.expression
        uses[name] = Quantity(amount + (uses[name].numerator if name in uses else 0), None)
    return Figures(
        decisions=[mill.specified(name) for name in [*study.vary, *towers]],
        made={name: Quantity(flow.expression * HOUR / TONNE, None) for name, flow in plan.flows.items()},
        uses=uses,
        limited={name: Quantity(_in_own_unit(mill.quantity(name)), None) for name in [*study.vary, *study.limits]},
    )


def _in_own_unit(quantity: Quantity) -> object:
    return (quantity.expression - quantity.measure.offset) / quantity.measure.factor


@dataclass
class Linearised:
    """A regime's figures, each as its constant and its slopes against the decisions, and those decisions' own `values`."""

    point: OperatingPoint
    made: dict[str, np.ndarray]
    uses: dict[str, np.ndarray]
    limited: dict[str, np.ndarray]
    values: np.ndarray


def linearised(mill: Flowsheet, study: ProductionPlan, figures: Figures, point: OperatingPoint) -> Linearised:
    """The mill must be at the `point`. It is moved from there into the ranges of what is varied."""
    for (name, ends), decision in zip(study.vary.items(), figures.decisions, strict=False):
        decision.variable.fix(
            float(np.clip(decision.variable.value, *range_in_si(name, ends, decision.quantity.measure)))
        )
    quantities, state = figures.quantities(), mill.simulate()
    slopes = state.sensitivities(quantities)[[each.name for each in figures.decisions]].to_numpy() * figures.factors()
    here = np.array([each.quantity.measure.from_si(each.variable.value) for each in figures.decisions])
    made, uses, limited = figures.grouped(np.c_[state.values(quantities) - slopes @ here, slopes])
    return Linearised(point, made, uses, limited, here)


def planning_of(
    mill: Flowsheet, costs: CostModel, study: ProductionPlan, edges: pd.DatetimeIndex, regimes: list[Linearised]
) -> Planning:
    plan, hours = costs.plan, (edges[1] - edges[0]).total_seconds() / HOUR
    prices = pd.DataFrame(
        [prices_over(plan.prices, start, end, None) for start, end in zip(edges[:-1], edges[1:], strict=True)]
    )
    settings = [
        at for at, name in enumerate(study.vary) if name not in study.may_stop and not is_flow(mill.quantity(name).unit)
    ]
    choices = [
        Choice(
            each.point.regime,
            each.point.grade,
            each.made,
            each.uses,
            each.limited,
            _selling(plan, prices, each.point.grade),
            {at: each.values[at] for at in settings},
        )
        for each in regimes
    ]
    keys = {name: name if name in prices else name.removesuffix(SOLD) for name in choices[0].uses}
    limits = {name: _limits(mill, name, ends) for name, ends in (study.vary | study.limits).items()}
    start_costs = {
        choose("varied or limited quantity", name, limits): money_in(costs.file, text, "a start")
        for name, text in study.may_stop.items()
    }
    for name in (name for name in (*study.vary, *start_costs) if not np.isfinite(limits[name]).all()):
        raise InputError(f"{name} needs both ends of its range, since it is varied or may stop.")
    if min([*start_costs.values(), grade_change := money_in(costs.file, study.grade_change, "a grade change")]) < 0:
        raise InputError("A start or a grade change cannot cost less than nothing.")
    towers = _towers(study)
    bounds = [
        (min(limits[name][0], 0) if name in start_costs else limits[name][0], limits[name][1]) for name in study.vary
    ]
    bounds += [((tower.low - tower.high) / hours, (tower.high - tower.low) / hours) for tower in towers.values()]
    return Planning(
        hours=hours,
        prices=pd.DataFrame(
            {name: prices[key] / plan.prices[key].measure.factor for name, key in keys.items()}, prices.index
        ),
        choices=choices,
        bounds=np.array(bounds).reshape(-1, 2),
        limits=limits,
        start_costs=start_costs,
        towers=towers,
        orders=_orders(study, plan, choices, edges),
        extra_sells=study.extra_sells,
        grade_change=grade_change,
        peaks=list(_peak_charges(plan, prices, edges, hours)),
        time_limit=study.time_limit,
    )


def _selling(plan: Plan, prices: pd.DataFrame, grade: str | None) -> dict[str, np.ndarray]:
    """For a tonne, by step. A product with no price earns nothing, so the plan makes its orders at least cost."""
    found = {name: np.zeros(len(prices)) for name in plan.flows}
    for name in (name for name in plan.flows if f"{name} sales" in prices):
        found[name] += TONNE * plan.prices[f"{name} sales"].by_grade.get(
            grade or "", prices[f"{name} sales"].to_numpy()
        )
    return found


def _limits(mill: Flowsheet, name: str, ends: tuple[str | float, str | float]) -> tuple[float, float]:
    unit = mill.quantity(name).measure
    low, high = range_in_si(name, ends, unit)
    return unit.from_si(low), unit.from_si(high)


def _towers(study: ProductionPlan) -> dict[str, Tower]:
    found = {}
    for name in study.opening_levels:
        choose("tower", name, study.towers)
    for at, (name, ends) in enumerate(study.towers.items(), start=len(study.vary)):
        low, high = range_in_si(name, ends, PERCENT)
        opening = (
            si_value(study.opening_levels.get(name, (low + high) / 2), PERCENT, name)
            if np.isfinite(high - low)
            else np.nan
        )
        if not 0 <= low <= opening <= high <= 1:
            raise InputError(
                f"The levels of {name} must lie from 0 to 100 %, with the opening one between its two ends."
            )
        found[name] = Tower(at, *(100 * level for level in (low, high, opening)))
    return found


def _orders(study: ProductionPlan, plan: Plan, choices: list[Choice], edges: pd.DatetimeIndex) -> list[Order]:
    found = [_order(stated, plan, choices, edges) for stated in study.orders]
    for product in choices[0].made:
        if len({order.grade is None for order in found if order.product == product}) > 1:
            raise InputError(f"Either every order for {product} names its grade, or none does.")
    return found


def _order(stated: PlannedOrder, plan: Plan, choices: list[Choice], edges: pd.DatetimeIndex) -> Order:
    """One that is due on a day has until that day's end."""
    product = choose("product", stated.product, choices[0].made) if stated.product else next(iter(choices[0].made))
    grade = stated.grade and choose("grade", stated.grade, [choice.grade for choice in choices if choice.grade])
    like = measure("t") if plan.flows[product].dry is None else wet_tonnes()
    tonnes, due = si_value(stated.amount, like, f"an order for {product}") / TONNE, edges[-1]
    if stated.due:
        due = _in_zone(stated.due if isinstance(stated.due, datetime.datetime) else stated.due + DAY, edges.tz)
    if tonnes <= 0 or not edges[1] <= due <= edges[-1]:
        raise InputError(
            f"The order of {stated.amount} must be above zero, and due within the plan, which ends at {edges[-1]:%Y-%m-%d %H:%M}."
        )
    label = f"{stated.amount} of {f'grade {grade}' if grade else product}" + f", due {stated.due}," * bool(stated.due)
    return Order(product, grade, tonnes, int(edges.searchsorted(due, "right")) - 1, label)


def _peak_charges(plan: Plan, prices: pd.DataFrame, edges: pd.DatetimeIndex, hours: float) -> Iterator[PeakCharge]:
    """A plan bears its share of each month's bill, as if the rest of the month were run alike."""
    months: Mapping[str, np.ndarray] = prices.groupby(edges[:-1].strftime("%Y-%m")).indices
    for name, demand in plan.demands.items():
        size = HOUR * plan.prices[name].measure.factor  # the use that one SI unit of load is
        for month, steps in months.items() if demand.contract is None else ():
            floor = max(ratchet_floor(demand, month, demand.earlier_peaks)[0], demand.earlier_peaks.get(month, 0.0))
            yield PeakCharge(
                name, steps.tolist(), prices[demand.price][steps].sum() * hours * HOUR / size, floor * size
            )
