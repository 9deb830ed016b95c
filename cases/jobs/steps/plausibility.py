"""Checks a history against the tag list and the design point, before anything is reconciled."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from cases.folder.tags import Tags
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.errors import InputError, did_you_mean, listing
from flowsheet_lib.support.measures import measure
from flowsheet_lib.support.mistakes import Mistakes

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
    extra, notes = [tag for tag in history if tag not in tags], []
    if extra:
        notes.append(f"{len(extra)} tags in the data are not in the tag list, and are not used: {listing(extra)}.")
    for tag in (tag for tag in tags.values() if tag.name not in history):
        if hint := did_you_mean(tag.name, extra):
            mistakes.add(tag.place, f"The data have no tag {tag.name!r}.{hint}")
        else:
            notes.append(f"{tag.place}: The data have no tag {tag.name!r}, so it counts as unmeasured.")
    sensors = [tag for tag in tags.values() if tag.measurement and tag.name in history]
    for tag in sensors:
        readings, stated = history[tag.name], history.attrs.get("units", {}).get(tag.name, "")
        if readings.dtype != float:
            mistakes.add(tag.place, f"The data for {tag.name} are text, such as {readings.dropna().iloc[0]!r}.")
        elif _differs(stated, tag.unit):
            mistakes.add(tag.place, f"{tag.name} is in {tag.unit} here and in {stated} in the data. Make them agree.")
        elif tag.name in design and (cause := _off_by_a_unit(readings, tag.unit, design[tag.name])):
            mistakes.add(tag.place, f"{tag.name} {cause}")
    if not sensors:
        mistakes.add(folder, "The data hold none of the case's sensors.")
    return notes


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
