"""A fibre analyser's export: a row for each object that it saw."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError, choose, listing
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.table import key_of, read_table, split_heading
from flowsheet_lib.support.measures import measure
from flowsheet_lib.support.mistakes import Mistakes, located

SIZES = ("length", "width", "wall_thickness")
COLUMNS = (*SIZES, "fibrillation")
# In SI. A column whose median lies outside these is not in the unit that it claims.
MEDIANS = {"length": (5e-6, 1e-2), "width": (3e-7, 3e-3), "wall_thickness": (1e-7, 1e-4), "fibrillation": (0.0, 1.0)}
LARGEST = {
    "length": 0.02,
    "width": 0.005,
    "wall_thickness": 0.0025,
    "fibrillation": 1.0,
}  # more is a code for "none", or a sum
MANY_UNMEASURED = 0.01  # of the objects


def read_objects(
    source: str | Path | pd.DataFrame, columns: Mapping[str, str], decimal: str | None = None
) -> tuple[pd.DataFrame, int]:
    """The objects that have a length and a width, in SI, and how many did not. What else was not measured is NaN.

    `columns` gives, for any of `COLUMNS`, its heading in the source, with its unit if the source states none.
    """
    given = {name: split_heading(columns.get(name, name)) for name in COLUMNS}
    for name in columns:
        choose("column", name, COLUMNS)
    needed = [name for name in COLUMNS if name in SIZES or name in columns]
    if isinstance(source, pd.DataFrame):
        place, (numbers, units) = "The table", _from_frame(source, given, needed)
    else:
        place, numbers, units = _from_file(Path(source), given, needed, Dialect(decimal=decimal))
    objects = pd.DataFrame({name: _in_si(place, name, numbers[name], units[name], given[name][1]) for name in numbers})
    measured = (objects["length"] > 0) & (objects["width"] > 0)
    if not measured.any():
        raise InputError(f"{place}: No object has both a length and a width.")
    if (~measured).mean() > MANY_UNMEASURED:
        lacking = f"{(~measured).sum():,} of its {len(objects):,} objects lack a length or a width"
        warnings.warn(
            f"{place}: {lacking}, and are left out. If those are fines, their share is too low.", stacklevel=3
        )
    return objects[measured].reset_index(drop=True), int((~measured).sum())


def _from_frame(
    frame: pd.DataFrame, given: Mapping[str, tuple[str, str]], needed: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    headings = {key_of(str(heading)): heading for heading in frame}
    if lacking := [given[name][0] for name in needed if key_of(given[name][0]) not in headings]:
        raise InputError(f"The table lacks the columns {listing(lacking)}. It has: {listing(frame)}.")
    found = {name: headings[key_of(heading)] for name, (heading, _) in given.items() if key_of(heading) in headings}
    numbers = pd.DataFrame(
        {name: pd.to_numeric(frame[own], errors="coerce") for name, own in found.items()}, dtype=float
    )
    for name, own in found.items():
        if (bad := ~np.isfinite(numbers[name].to_numpy()) & frame[own].notna().to_numpy()).any():
            raise InputError(
                f"The table, row {frame.index[bad][0]}: The {name} {frame[own][bad].iloc[0]!r} is not a number."
            )
    return numbers, {name: split_heading(str(own))[1] for name, own in found.items()}


def _from_file(
    path: Path, given: Mapping[str, tuple[str, str]], needed: list[str], dialect: Dialect
) -> tuple[str, pd.DataFrame, dict[str, str]]:
    keys = {name: key_of(heading) for name, (heading, _) in given.items()}
    optional = [key for name, key in keys.items() if name not in needed]
    table = read_table(path, [keys[name] for name in needed], optional, list(keys.values()), dialect)
    found = {name: key for name, key in keys.items() if key in table.columns}
    mistakes: Mistakes = table.mistakes
    numbers = {}
    for name, key in found.items():
        texts = table.texts(key)
        numbers[name] = pd.to_numeric(texts, errors="coerce")
        for row, text in texts[numbers[name].isna() & (texts != "")].head(1).items():
            mistakes.add(
                f"{table.place}, row {row}", f"The {key} {text!r} must be a plain number. Its unit goes in the heading."
            )
    mistakes.raise_if_any()
    for note in (note for note in table.notes if not re.search(r"is not used\.$", note)):
        warnings.warn(note, stacklevel=4)
    return (
        table.place,
        pd.DataFrame(numbers, dtype=float),
        {name: table.units.get(key, "") for name, key in found.items()},
    )


def _in_si(place: str, name: str, numbers: pd.Series, stated: str, given: str) -> np.ndarray:
    like = "%" if name == "fibrillation" else "µm"
    with located(f"{place}, column {name!r}"):
        if not (stated or given):
            raise InputError(
                f"It has no unit. Put one in its heading, or give columns={{{name!r}: '{name} [{like}]'}}."
            )
        if stated and given and not np.isclose(measure(stated).factor, measure(given).factor, atol=0):
            raise InputError(f"Its heading says {stated}, and `columns` says {given}.")
        values = measure(stated or given).expect(measure(like), name).to_si(numbers.to_numpy())
        if (values < 0).any():
            raise InputError(
                f"Row {numbers.index[values < 0][0]} has {numbers[values < 0].iloc[0]:g}, which is below zero."
            )
        least, most = MEDIANS[name]
        if (values > 0).any() and not least <= (median := float(np.median(values[values > 0]))) <= most:
            raise InputError(
                f"Its median is {measure(like).show(median)}, which no pulp has. Is its unit {stated or given}?"
            )
        if (beyond := values > LARGEST[name]).any():
            raise InputError(
                f"Row {numbers.index[beyond][0]} has {numbers[beyond].iloc[0]:g}, which no fibre has. If it stands for no value, leave it blank."
            )
    return values
