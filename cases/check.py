"""Finds what is wrong with a case, all in one pass."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cases.case import Case
from cases.simulation_file import Recipe
from flowsheet_lib.errors import InputError, choose, listing, suggestion
from flowsheet_lib.files.toml import load
from flowsheet_lib.measures import measure
from flowsheet_lib.mistakes import Mistakes
from reconcile.analysis import CLASSES
from reconcile.result import Result

_UNITS = [
    "kg/s",
    "kg/h",
    "t/h",
    "t/d",
    "L/s",
    "L/min",
    "m3/h",
    "m3/d",
    "USgpm",
    "%",
    "kW",
    "MW",
    "GJ/h",
    "kPa",
    "kPag",
    "psig",
    "bar",
    "°C",
    "°F",
    "K",
    "m/min",
    "ft/min",
]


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
        passes(lambda: case.studies)
    if case.generates_data:
        passes(lambda: load(case.folder / "simulation.toml", Recipe))
    tagged = passes(lambda: case.tags if built else case.read_tags(None))
    costed = built and passes(case.solve) and priced and passes(lambda: case.cost_model)
    if costed and tagged:
        passes(lambda: case.reconciler)
    for at, switch in enumerate(case.settings.switches if built else []):
        with mistakes.at(case.settings.place("switches", at)), case.operating(str(at + 1)):
            choose("tag", switch.tag, case.tags if tagged else [switch.tag])
    if with_data and built and tagged and not (case.generates_data and mistakes.found):
        if passes(lambda: case.history):
            _check_readings(case, mistakes, costed)
        passes(lambda: case.ledger)
    mistakes.raise_if_any()


def instrument_counts(case: Case, result: Result | None = None) -> pd.DataFrame:
    """By work centre. Without a `result`, every sensor is taken to work, at the design point."""
    if result is None:
        readings = (
            case.readings_at(case.mill.simulate())
            if case.mill.specifications
            else {m.tag: 1.0 for m in case.measurements}
        )
        result = case.reconciler.run(readings)
    classes = result.classes.replace({"work_centre": {"": "(none)"}})
    counts = pd.crosstab(classes["work_centre"], classes["class"]).reindex(columns=CLASSES, fill_value=0)
    return pd.concat([counts, counts.sum().to_frame("whole mill").T]).rename_axis(index="work_centre", columns=None)


def _check_readings(case: Case, mistakes: Mistakes, solved: bool) -> None:
    history, stated = case.history, case.history.attrs.get("units", {})
    extra = [tag for tag in history if tag not in case.tags]
    if extra:
        case.notes.append(f"{len(extra)} tags in the data are not in the tag list, and are not used: {listing(extra)}.")
    sensors = [tag for tag in case.tags.values() if tag.measurement]
    design = (
        case.mill.simulate().values([tag.quantity for tag in sensors]) if solved and case.mill.specifications else None
    )
    for tag in case.tags.values():
        if tag.name not in history:
            hint = suggestion(tag.name, extra)
            if "Did you mean" in hint:
                mistakes.add(tag.place, f"The data have no tag {tag.name!r}.{hint}")
            else:
                case.notes.append(f"{tag.place}: The data have no tag {tag.name!r}, so it counts as unmeasured.")
    for at, tag in enumerate(sensors):
        if tag.name not in history:
            continue
        if history[tag.name].dtype != float:
            mistakes.add(
                tag.place, f"The data for {tag.name} are text, such as {history[tag.name].dropna().iloc[0]!r}."
            )
        elif _differs(stated.get(tag.name, ""), tag.unit):
            mistakes.add(
                tag.place, f"{tag.name} is in {tag.unit} here and in {stated[tag.name]} in the data. Make them agree."
            )
        elif design is not None and (cause := _off_by_a_unit(history[tag.name], tag.unit, design[at])):
            mistakes.add(tag.place, f"{tag.name} {cause}")
    if not any(tag.name in history for tag in sensors):
        mistakes.add(case.data, "The data hold none of the case's sensors.")


def _differs(first: str, second: str) -> bool:
    try:
        one, other = measure(first), measure(second)
    except InputError:
        return False
    return bool(first and second) and not np.allclose([one.factor, one.offset], [other.factor, other.offset], rtol=1e-6)


def _off_by_a_unit(readings: pd.Series, unit: str, design: float) -> str:
    """Readings far from the design value, which another common unit would bring close to it."""
    own, usual = measure(unit), float(readings.iloc[:: max(1, len(readings) // 5000)].quantile(0.75))
    if not (usual > 0 and design > 0):
        return ""
    far, near = (1.09, 1.04) if own.dimension == measure("K").dimension else (3.0, 1.35)

    def gap(name: str) -> float:
        return abs(np.log(max(measure(name).to_si(usual), 1e-300) / design))

    if gap(unit) < np.log(far):
        return ""
    others = [name for name in [*_UNITS, ""] if measure(name).dimension == own.dimension and gap(name) < np.log(near)]
    if not others:
        return ""
    likely = min(others, key=gap) or "plain fractions"
    return f"reads about {usual:.4g} {unit}, and the flowsheet gives {own.show(design)}. Are the readings in {likely}? If not, correct the design value."
