"""Checks a history against the tag list and the design point, before anything is reconciled."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from cases.folder.tags import Tag, Tags
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.errors import InputError, did_you_mean, listing
from flowsheet_lib.support.measures import measure
from flowsheet_lib.support.mistakes import Mistakes
from reconcile.history.attributes import without_attrs
from reconcile.history.quantiles import quantile

# Ratios of a reading to what is expected: beyond FAR its unit is in doubt, and within NEAR another unit fits.
FAR, NEAR, FAR_IN_KELVIN, NEAR_IN_KELVIN = 3.0, 1.35, 1.09, 1.04
FAR_OFF_DESIGN = 2.0  # times the design rate, or that much less. It gets a note
MOST_OFF_DESIGN = 5.0  # beyond this, meters that share one unit are likelier to be in another
WRONG_TABLE = "Unless a sensor is at fault, look for a stream that is missing or reversed, a tag on the wrong stream, or a wrong consistency."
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


def design_readings(mill: Plant, tags: Tags) -> dict[str, float]:
    """Each sensor's quantity at the design point, in SI, if the mill has one."""
    sensors = {tag.name: tag.quantity for tag in tags.values() if tag.measurement}
    return (
        dict(zip(sensors, mill.simulate().values(list(sensors.values())), strict=True)) if mill.has_design_point else {}
    )


def check_readings(
    history: pd.DataFrame, tags: Tags, design: Mapping[str, float], folder: Path, mistakes: Mistakes
) -> list[str]:
    """Adds to the `mistakes`, and returns notes. `folder` is where the history came from."""
    units, history = history.attrs.get("units", {}), without_attrs(history)
    extra, notes = [tag for tag in history if tag not in tags], []
    if extra:
        notes.append(f"{len(extra)} tags in the data are not in the tag list, and are not used: {listing(extra)}.")
    for tag in (tag for tag in tags.values() if tag.name not in history):
        if hint := did_you_mean(tag.name, extra):
            mistakes.add(tag.place, f"The data have no tag {tag.name!r}.{hint}")
        else:
            notes.append(f"{tag.place}: The data have no tag {tag.name!r}, so it counts as unmeasured.")
    sensors = [tag for tag in tags.values() if tag.measurement and tag.name in history]
    rate, remarks = _running_rate(history, sensors, design, folder)
    notes += remarks
    for tag in sensors:
        readings, stated = history[tag.name], units.get(tag.name, "")
        if readings.dtype != float:
            mistakes.add(tag.place, f"The data for {tag.name} are text, such as {readings.dropna().iloc[0]!r}.")
        elif cause := in_another_unit(tag, stated):
            mistakes.add(tag.place, cause)
        elif tag.name in design and (cause := _off_by_a_unit(readings, tag, design[tag.name], rate)):
            mistakes.add(tag.place, f"{tag.name} {cause}")
    if not sensors:
        mistakes.add(folder, "The data hold none of the case's sensors.")
    return notes


def in_another_unit(tag: Tag, stated: str) -> str:
    """The mistake, if the unit that the data state for a sensor is not the tag list's."""
    differs = tag.measurement and _differs(stated, tag.unit)
    return f"{tag.name} is in {tag.unit} here and in {stated} in the data. Make them agree." if differs else ""


def _differs(first: str, second: str) -> bool:
    try:
        one, other = measure(first), measure(second)
    except InputError:
        return False
    return bool(first and second) and not np.allclose([one.factor, one.offset], [other.factor, other.offset], rtol=1e-6)


def _usual(readings: pd.Series) -> float:
    some = readings.to_numpy()[:: max(1, len(readings) // 5000)]
    return quantile(some[known], 0.75) if (known := np.isfinite(some)).any() else np.nan


def _running_rate(
    history: pd.DataFrame, sensors: list[Tag], design: Mapping[str, float], folder: Path
) -> tuple[float, list[str]]:
    """The mill's rate over its design rate, and a note if they are far apart. One meter alone cannot show that."""
    meters = [
        tag for tag in sensors if tag.is_flow and design.get(tag.name, 0) > 0 and history[tag.name].dtype == float
    ]
    ratios = {
        tag: ratio for tag in meters if (ratio := tag.measure.to_si(_usual(history[tag.name])) / design[tag.name]) > 0
    }
    rate = float(np.quantile(list(ratios.values()), 0.5, method="lower")) if ratios else 1.0
    agreeing = [tag for tag, ratio in ratios.items() if _gap(ratio, rate) < np.log(NEAR)]
    one_unit = len({tag.unit for tag in agreeing}) == 1
    if len(agreeing) < max(2, len(ratios) / 2) or (one_unit and _gap(rate, 1) > np.log(MOST_OFF_DESIGN)):
        return 1.0, []
    if _gap(rate, 1) < np.log(FAR_OFF_DESIGN):
        return rate, []
    doubt = f" If it does not, the flows are not in {agreeing[0].unit}." * one_unit
    return rate, [
        f"{folder}: The mill seems to run at {rate:.2g} times the flowsheet's design rate.{doubt} A design point near "
        "normal running gives surer solves, and is what optimize uses."
    ]


def _gap(value: float, other: float) -> float:
    return abs(np.log(max(value, 1e-300) / other))


def _off_by_a_unit(readings: pd.Series, tag: Tag, design: float, rate: float) -> str:
    """Readings far from what the design leads one to expect, which another common unit would bring close to it."""
    own, usual = tag.measure, _usual(readings)
    if not (usual > 0 and design > 0):
        return ""
    far, near = (FAR_IN_KELVIN, NEAR_IN_KELVIN) if own.dimension == measure("K").dimension else (FAR, NEAR)
    expected = design if tag.is_carried or tag.is_level else design * rate
    # Not every flow follows the rate, and a line that runs by turns may be designed for its mean.
    if min(_gap(own.to_si(read), each) for read in (usual, readings.mean()) for each in (design, expected)) < np.log(
        far
    ):
        return ""
    gaps = {
        name: _gap(measure(name).to_si(usual), expected)
        for name in [*_UNITS, ""]
        if measure(name).dimension == own.dimension
    }
    likely = min(gaps, key=gaps.__getitem__, default=None)
    if likely is None or gaps[likely] >= np.log(near):
        return ""
    return (
        f"reads about {usual:.4g} {tag.unit}, and the flowsheet gives {own.show(design)}. Are the readings in "
        f"{likely or 'plain fractions'}? If not, correct the design value."
    )
