"""Builds the mill and the costs that a scenario describes."""

import datetime
import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import Any

from pydantic import TypeAdapter, ValidationError

from cases.case import Case, flowsheet_of
from cases.folder.flowsheet import blaming
from cases.folder.studies import Scenario, Studies
from cases.jobs.driver_changes import SPENDING, are_edits, as_edits, edited
from cases.jobs.steps.appraisal import BASE
from costing.file import Changes, CostFile, Product
from costing.model import CostModel
from costing.prices.table import with_price_table
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.support.errors import InputError, SolveError, choose
from flowsheet_lib.support.files.toml import load
from flowsheet_lib.support.measures import DRIED, WET
from flowsheet_lib.support.mistakes import located

TARIFF = ("changes", "time_of_use", "range")


def scenario_names(studies: Studies) -> list[str]:
    """Each scenario, and every way to take at most one from each list of `options`."""
    with located(studies.place("options")):
        groups = [[None, *(choose("scenario", name, studies.scenarios) for name in group)] for group in studies.options]
    combined = [" + ".join(filter(None, chosen)) for chosen in itertools.product(*groups)]
    return list(
        dict.fromkeys([BASE, *(name for name, s in studies.scenarios.items() if not s.part), *filter(None, combined)])
    )


def parts_of(studies: Studies, name: str) -> dict[str, Scenario]:
    found: dict[str, Scenario] = {}

    def visit(each: str, above: tuple[str, ...]) -> None:
        if each in above:
            raise InputError(f"{studies.place('scenarios', each, 'includes')}: The scenario includes itself.")
        for other in studies.scenarios[each].includes:
            with located(studies.place("scenarios", each, "includes")):
                choose("scenario", other, studies.scenarios)
            visit(other, (*above, each))
        found[each] = studies.scenarios[each]

    for each in [] if name == BASE else [name] if name in studies.scenarios else name.split(" + "):
        visit(each, ())
    return found


def merged(base: Any, change: Any, key: str = "") -> Any:
    """Tables merge and values replace, but head counts and other bases add. A new price replaces the old one's whole tariff."""
    if isinstance(base, dict | None) and isinstance(change, dict):
        base = {k: v for k, v in (base or {}).items() if "price" not in change or k not in TARIFF}
        change = {_as_moment(k): v for k, v in change.items()} if key == "changes" else change
        if key in SPENDING:
            return base | {k: edited(base.get(k), v) if are_edits(v) else v for k, v in change.items()}
        adds = key == "bases"
        return base | {
            k: base.get(k, 0) + v if adds and isinstance(v, int | float) else merged(base.get(k), v, k)
            for k, v in change.items()
        }
    return change


def _as_moment(key: str) -> datetime.date | str:
    """A scenario's changes are not yet read, so their dates are text. One that is no date is refused later."""
    try:
        return next(iter(TypeAdapter(Changes).validate_python({key: ""})))
    except ValidationError:
        return key


def with_changes(case: Case, mill: Flowsheet, changes: Iterable[Mapping[str, Any]]) -> CostModel:
    """Cost equations on a copy of the mill, from the case's costs.toml with some changes merged in."""
    assert case.cost_file
    data = case.cost_file.model_dump(exclude_none=True)
    for change in changes:
        data = merged(data, as_edits(change, data, mill))
    return _cost_model(case, mill, data)


def _cost_model(case: Case, mill: Flowsheet, data: dict[str, Any]) -> CostModel:
    assert case.cost_file
    base = case.cost_file
    file = load(data, CostFile, "costs")
    for key, (_, item) in file.priced().items():
        if (old := base.priced().get(key)) is None:
            continue
        item.tabled.update(old[1].tabled)
        if isinstance(item, Product) and isinstance(old[1], Product) and item.grade_prices == old[1].grade_prices:
            item.grade_prices = {
                grade: _sum(file, text, item.price, old[1].price) for grade, text in item.grade_prices.items()
            }
    file.price_table = file.price_table and str(case.folder.resolve() / file.price_table)
    found = CostModel(mill, with_price_table(file, case.dialect, case.settings.files.timezone)[0])
    for key, price in case.cost_model.plan.prices.items() if case.cost_model else ():
        if key in found.plan.prices and {price.measure.basis, found.plan.prices[key].measure.basis} == {WET, DRIED}:
            raise InputError(
                f"Give the price of {key} in {price.measure.name}, so that its range and its forecast still apply."
            )
    return found


def _sum(file: CostFile, text: str, more: str | None, less: str | None) -> str:
    """An amount of money, with one added to it and one taken off, in its own unit."""
    amount, unit = file.money(text)
    for other, sign in ((more, 1), (less, -1)):
        amount += sign * file.money(other)[0] if other else 0
    return f"{unit.from_si(amount):.12g} {unit.name}"


def _leaves(table: Mapping[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in table.items():
        yield from _leaves(value, (*above, key)) if isinstance(value, dict) else [((*above, key), value)]


def _add_up(key: str, first: object, second: object) -> bool:
    return key == "bases" or (key in SPENDING and are_edits(first) and are_edits(second))


def _side_by_side(
    studies: Studies, parts: Mapping[str, Scenario], costs: Mapping[str, dict[str, Any]], file: CostFile
) -> list[dict[str, Any]]:
    """More changes to the costs, so that the fixed amounts of parts that do not include each other add up.

    Raises SolveError if two such parts give anything else two values.
    """
    base, changes = dict(_leaves({"costs": file.model_dump()})), []
    stated: dict[tuple[str, ...], tuple[str, Any]] = {}
    clashes: dict[tuple[str, ...], tuple[str, str]] = {}
    for name, part in parts.items():
        for path, value in _leaves({"costs": costs[name], "set": part.set}):
            other, before = stated.get(path, (name, None))
            if other not in parts_of(studies, name) and path[-2] == "fixed":
                value = _sum(file, str(value), str(before), base.get(path))
            elif other not in parts_of(studies, name) and not _add_up(path[-2], value, before) and value != before:
                clashes[path] = other, name
            elif other != name and path in clashes and set(clashes[path]) <= parts_of(studies, name).keys():
                del clashes[path]
            stated[path] = name, value
    for path, (first, second) in clashes.items():
        raise SolveError(
            f"{first} and {second} give {'.'.join(path)} different values. Add a scenario that includes both, and states it."
        )
    for path, (_, value) in stated.items():
        if path[-2] == "fixed":
            changes.append(reduce(lambda inner, key: {key: inner}, reversed(path[1:]), value))
    return changes


def build(case: Case, name: str) -> tuple[Flowsheet, CostModel, dict[str, Scenario], set[str]]:
    """The changed flowsheet, its costs, its parts, and the specifications that they left alone. The case's own mill is unchanged."""
    base, parts, costs = flowsheet_of(case), parts_of(case.studies, name), case.cost_model
    if costs is None:
        raise InputError(f"{case.folder}: Scenarios and forecasts need a costs.toml.")
    if not parts:
        return base, costs, parts, set(base.specifications)
    mill = base.variant()
    before = {key: (each, each.variable.value) for key, each in mill.specifications.items()}
    with blaming(case.model_file):
        for part in (part for part in parts if part in base.scenarios):
            changed, mill = mill, base.applied(part, mill)
            if mill is not changed:  # built anew, so only its values tell what it left alone
                before = {key: (each, before[key][1]) for key, each in mill.specifications.items() if key in before}
    for part, scenario in parts.items():
        with located(case.studies.place("scenarios", part)):
            for key in [*scenario.scale, *scenario.hold.values()]:
                base.specified(key)
            for key, value in scenario.set.items():
                mill.specify(key, value)
            for key, freed in (pair for pair in scenario.hold.items() if mill.specification(pair[1])):
                mill.release(freed)
                mill.specify(key, base.simulate().value(key))
    # To state the design value is a change too, since the mill may run at another.
    untouched = {key for key, each in mill.specifications.items() if before.get(key) == (each, each.variable.value)}
    assert case.cost_file
    data, edits = case.cost_file.model_dump(exclude_none=True), dict[str, dict[str, Any]]()
    for part, scenario in parts.items():
        with located(case.studies.place("scenarios", part, "costs")):
            seen = reduce(merged, (edits[each] for each in parts_of(case.studies, part) if each != part), data)
            edits[part] = as_edits(scenario.costs, seen, mill)
    with located(case.studies.place("scenarios", name)):
        changes = [*edits.values(), *_side_by_side(case.studies, parts, edits, costs.file)]
        return mill, _cost_model(case, mill, reduce(merged, changes, data)), parts, untouched
