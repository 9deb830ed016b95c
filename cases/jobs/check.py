"""Finds what is wrong with a case, all in one pass."""

from collections.abc import Callable

import pandas as pd

from cases.case import Case
from cases.folder.recipe import Recipe
from cases.folder.tabled_mill import MORE_KNOWN
from cases.jobs.steps.plausibility import WRONG_TABLE, check_readings, design_readings
from cases.jobs.steps.project_terms import doubtful_terms
from costing.costs import Costs
from costing.remarks import doubtful_costs, doubtful_prices, uncovered
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.properties.liquor import DENSER_BY
from flowsheet_lib.stock_network import WATER_DENSITY
from flowsheet_lib.support.errors import choose, listing
from flowsheet_lib.support.files.toml import load
from flowsheet_lib.support.mistakes import Mistakes
from reconcile.estimation.classes import CLASSES
from reconcile.estimation.model_faults import CONSTANT
from reconcile.result import Result

STRONG = 0.03  # of dissolved solids. They make a liquor 2 % denser, which is a flow meter's usual tolerance


def check_inputs(case: Case, with_data: bool = True) -> None:
    """Each file is read even if one before it is wrong, as far as it can be without that one."""
    mistakes = Mistakes()

    def passes(step: Callable[[], object]) -> bool:
        before = len(mistakes.found)
        with mistakes.at():
            step()
        return len(mistakes.found) == before

    built, priced = passes(lambda: case.mill), passes(lambda: case.cost_file)
    if (case.folder / "studies.toml").exists():
        passes(lambda: case.notes.extend(doubtful_terms(case.studies)))
    if case.generates_data:
        passes(lambda: load(case.folder / "simulation.toml", Recipe))
    tagged = passes(lambda: case.tags if built else case.read_tags(None))
    costed = built and passes(case.solve) and priced and passes(lambda: case.cost_model)
    if costed:
        case.notes += price_remarks(case) + design_remarks(case)
    if costed and tagged and passes(lambda: case.reconciler):
        case.notes += doubtful_constants(case) + doubtful_densities(case)
    for at, switch in enumerate(case.settings.switches if built else []):
        with mistakes.at(case.settings.place("switches", at)), case.operating(str(at + 1)):
            choose("tag", switch.tag, case.tags if tagged else [switch.tag])
    if with_data and built and tagged and not (case.generates_data and mistakes.found):
        if passes(lambda: case.history):
            design = design_readings(case.mill, case.tags) if costed else {}
            case.notes += check_readings(case.history, case.tags, design, case.data, mistakes)
        passes(lambda: case.ledger)
    mistakes.raise_if_any()


def doubtful_constants(case: Case) -> list[str]:
    """A constant is taken to be exact, so one that the mill varies makes good meters look bad."""
    notes = []
    for fault in case.reconciler.problem.model_faults.values():
        if not (fault.is_measured or (fault.is_rate and fault.variable.value)):
            continue
        stated = case.mill.specified(fault.name.removeprefix(f"{CONSTANT} "))
        why = "a sensor reads it" if fault.is_measured else "a mill would vary it"
        notes.append(
            f"{case.model_file}: {stated} is held constant, though {why}. Add ', free' to its value, or give it a tolerance."
        )
    return notes


def design_remarks(case: Case) -> list[str]:
    found = case.mill.simulate().warnings if isinstance(case.mill, Flowsheet) else []
    return [f"{case.model_file}, at the design point: {each}" for each in found]


def doubtful_densities(case: Case) -> list[str]:
    """A strong solution is denser than water, so a good volume meter on it seems to read low."""
    mill = case.mill
    if not isinstance(mill, Flowsheet) or mill.stock.liquor or mill.stock.density != WATER_DENSITY:
        return []
    meters = {
        tag.name: tag.quantity.removesuffix(".volume_flow")
        for tag in case.tags.values()
        if tag.measurement and tag.quantity.endswith(".volume_flow")
    }
    solids = (
        pd.Series(mill.simulate().values([f"{stream}.dissolved_solids" for stream in meters.values()]), list(meters))
        if meters
        else pd.Series(dtype=float)
    )
    if (strong := solids[solids > STRONG].sort_values(ascending=False)).empty:
        return []
    error = 1 - 1 / (1 + DENSER_BY * strong.iloc[0])
    return [
        f"{case.tags[strong.index[0]].place}: {strong.index[0]} measures the volume of a solution with {strong.iloc[0]:.0%} dissolved solids, which is "
        f"taken to be as dense as water. Were it black liquor, a good meter would seem {error:.0%} low. Give Stock liquor=True, or a density."
        + f" The same goes for {listing(strong.index[1:])}."
        * (len(strong) > 1)
    ]


def price_remarks(case: Case, running: Costs | None = None, spans: pd.DataFrame | None = None) -> list[str]:
    """On the prices that look wrong. They are judged at the design point, or with none in the `running` costs.

    `spans` has the `start` and `end` of the time that prices are needed for.
    """
    if (model := case.cost_model) is None:
        return []
    found = doubtful_prices(model.plan)
    if costs := model.evaluate() if case.mill.has_design_point else running:
        sales = (costs.products["price"] * costs.products["tonnes_per_hour"]).sum()
        named = {remark.partition("): ")[0] for remark in found}
        found += [
            each for each in doubtful_costs(model.plan, costs.lines, sales) if each.partition("): ")[0] not in named
        ]
    return found + (uncovered(model.plan, spans["start"].min(), spans["end"].max()) if spans is not None else [])


def coarse_peaks(case: Case) -> list[str]:
    """Remarks on the demand bills whose peak the history is too coarse to show."""
    plan, step = case.cost_model.plan if case.cost_model else None, case.history.index.to_series().diff().median()
    return [
        f"{plan.file.place('resources', name, 'demand_charge')}: The history has a row every {step.total_seconds() / 60:g} min, so the "
        f"peak over {demand.window / 60:g} min, and its bill, come out too low. If the bills' demand is known, give it as billed_demand."
        for name, demand in (plan.demands.items() if plan else ())
        if plan and demand.contract is None and step > pd.Timedelta(seconds=demand.window)
    ]


def result_at_design(case: Case) -> Result:
    """With every sensor taken to work. A stream table has no design point, so its usual readings stand in, or ones."""
    if case.mill.has_design_point:
        return case.reconciler.run(case.readings_at(case.mill.simulate()))
    if case.mill.has_make_up:
        readings = case.history.reindex(columns=[m.tag for m in case.measurements])
        flows = readings[[tag.name for tag in case.tags.values() if tag.is_flow]]
        activity = (flows / flows.abs().mean()).mean(axis=1).fillna(1.0)
        usual = readings[activity >= activity.median()].mean()  # the busier half of the time, when the mill surely ran
        return case.reconciler.run(usual.to_dict() | dict.fromkeys(case.slopes.values(), 0.0))
    return case.reconciler.run({m.tag: 1.0 for m in case.measurements})


def table_remarks(case: Case, usual: Result) -> list[str]:
    """For a mill that is described in tables: what its `usual` readings leave unknown, and whether they contradict it."""
    if case.mill.has_design_point or not case.mill.has_make_up:
        return []
    remarks, streams = [], usual.streams
    if len(unknown := streams.index[streams["mass_flow"].isna()]):
        remarks.append(f"{case.model_file}: The sensors cannot tell the flow of {listing(unknown)}.")
    if len(unknown := streams.index[streams["dry_flow"].isna() & streams["mass_flow"].notna()]):
        remarks.append(
            f"{case.model_file}: The sensors cannot tell the consistency of {listing(unknown)}. {MORE_KNOWN}"
        )
    if not usual.passed:
        found = case.reconciler.diagnose(usual.sensors["measured"])
        cause = f"They would fit it with a fault in {listing(found.named)}. " * (found.reliable and bool(found.named))
        remarks.append(f"{case.model_file}: The usual readings do not balance. {cause}{WRONG_TABLE}")
    return remarks


def instrument_counts(result: Result) -> pd.DataFrame:
    """How many readings and variables there are of each class, by work centre."""
    classes = result.classes.replace({"work_centre": {"": "(none)"}})
    counts = pd.crosstab(classes["work_centre"], classes["class"]).reindex(columns=CLASSES, fill_value=0)
    return pd.concat([counts, counts.sum().to_frame("whole mill").T]).rename_axis(index="work_centre", columns=None)
