"""Tells a long table, which has a row for each tag and time, from a wide one, and finds what its columns are for.

Headings differ between historians, so they only settle what the data's shape leaves open.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError, listing, suggestion
from flowsheet_lib.support.files.dialect import WIDE, Dialect, how_to_set
from flowsheet_lib.support.files.table import key_of
from flowsheet_lib.support.measures import is_unit
from reconcile.history.header import Sheet
from reconcile.history.quality import is_quality_heading, looks_like_quality
from reconcile.history.sheets import Axis
from reconcile.history.values import NULLS, STATES

_SURELY_TAG = r"tag|tag_?name|name|point|item|variable|signal"
_TAG = rf"{_SURELY_TAG}|(tag|var|point|item|signal|sensor|channel|variable|node|metric|series)_?(name|id|path|index)?|(value_?)?id|field|path|data_?source"
_VALUE = r"(.*_|var|int|real|float|double|string|bool|num|text|v)?(value|val|reading|wert|messwert|valeur|arvo|valor)"
_CONTEXT = r"(.*_)?(grade|shift|crew|batch|lot|order|product|operator|sorte|schicht)(_.*)?"  # what a row may belong to, other than a tag
_BOOKKEEPING = r"milli.*|m?sec|(time_)?ms|flags|marker|table"
_UNIT = r"units?|uom|eng_?units?|einheit|unité"
WHOLE_NUMBER = r"(\d+)(?:\.0+)?"  # a tag's number, which a spreadsheet or a data frame may have saved as 31.0
SAMPLE = 200_000  # rows whose shape is looked at
MOST_COLUMNS = 20  # of a long table
REPEATED = 0.02  # the share of rows that may repeat a tag's stamp
TAKES_TURNS = 0.3  # the share of rows at which the label changes, if tags take turns
OVERLAP = 0.5  # the share of a block's time that the block before it must cover too, if they are different tags
APART = 0.9  # the share of the values' variance that lies between labels, if those are different tags


@dataclass
class Long:
    """The places of its columns. Several `tags` are joined by dots. Several `values` fill each other's gaps, or else each is a tag."""

    tags: list[int]
    values: list[int]
    qualities: list[int] = field(default_factory=list)
    unit: int | None = None
    unused: list[int] = field(default_factory=list)  # other columns of numbers that change


def finest(axes: list[Axis], sheet: Sheet, dialect: Dialect) -> list[Axis]:
    """The columns of dates that can be the time, and not a day or a batch's start that many rows share."""
    if named := _stated(sheet, dialect).get("time"):
        if not (chosen := [axis for axis in axes if named[0] in axis[0]]):
            raise InputError(f"{sheet.place}: The column {sheet.headings[named[0]]!r} holds no time stamps.")
        return chosen
    shares = [times.nunique() / max(times.notna().sum(), 1) for _, times in axes] if len(axes) > 1 else [1.0]
    most = max(range(len(axes)), key=lambda at: axes[at][1].nunique()) if len(axes) > 1 else 0
    return [axis for axis, share in zip(axes, shares, strict=True) if share > shares[most] / 2]


def _stated(sheet: Sheet, dialect: Dialect) -> dict[str, list[int]]:
    """The setting is for every file of a folder, so it passes over one that has none of its columns."""
    places = {str(at + 1): at for at in range(len(sheet.headings))} | {
        key_of(each): at for at, each in enumerate(sheet.headings)
    }
    names = [name for each in dialect.roles().values() for name in each]
    if not any(key_of(name) in places for name in names):
        return {}
    for name in (name for name in names if key_of(name) not in places):
        raise InputError(f"{sheet.place}: There is no column {name!r}.{suggestion(name, filter(None, sheet.headings))}")
    return {role: [places[key_of(name)] for name in each] for role, each in dialect.roles().items()}


def long_layout(sheet: Sheet, times: pd.DatetimeIndex, others: list[int], dialect: Dialect) -> Long | None:
    """None if the table is wide. `others` are the columns that hold no dates."""
    stated = _stated(sheet, dialect)
    if dialect.columns == WIDE or (len(others) > MOST_COLUMNS and "tag" not in stated):
        return None
    shape = _Shape(sheet, times, list({*others, *stated.get("tag", ())}))
    qualities = stated.get("quality") or [
        at for at in others if is_quality_heading(sheet.headings[at]) or looks_like_quality(sheet.columns[at])
    ]
    units = (
        stated.get("unit")
        or shape.headed(_UNIT, others)
        or [at for at in others if not sheet.has_header and shape.holds_units(at)]
    )
    rest = [at for at in others if at not in (*qualities, *units, *stated.get("value", ()))]
    if not (tags := stated.get("tag") or shape.tag_columns(rest, has_value="value" in stated)):
        return None
    rest = [at for at in rest if at not in tags]
    values = stated.get("value") or shape.value_columns(rest, tags)
    unused = [at for at in shape.moving(rest, tags) if at not in values and at not in shape.headed(_VALUE, rest)]
    return Long(tags, values, qualities, units[0] if units else None, unused)


class _Shape:
    def __init__(self, sheet: Sheet, times: pd.DatetimeIndex, others: list[int]) -> None:
        rows = np.flatnonzero(times.notna())
        rows = rows if len(rows) <= SAMPLE else np.r_[rows[: SAMPLE // 2], rows[-SAMPLE // 2 :]]
        self.sheet, self.times = sheet, pd.Series(times[rows].asi8)
        self._rows, self._cells = rows, {at: sheet.columns[at].iloc[rows].reset_index(drop=True) for at in others}

    def cells(self, at: int) -> pd.Series:
        return self._cells[at]

    def texts(self, at: int) -> pd.Series:
        texts = self.cells(at).astype("str").fillna("")
        return texts.mask(texts.isin(NULLS), "")

    def headed(self, pattern: str, columns: list[int]) -> list[int]:
        return [at for at in columns if re.fullmatch(pattern, key_of(self.sheet.headings[at]).strip("_"))]

    def numbers(self, at: int) -> pd.Series:
        """Roughly: what each cell begins with, whatever its decimal mark."""
        cells = self.cells(at)
        if pd.api.types.is_numeric_dtype(cells):
            return cells.astype(float)
        return pd.to_numeric(
            cells.str.replace(r"^'?([-+]?[0-9]+)[.,]?([0-9]*).*$", r"\1.\2", regex=True), errors="coerce"
        )

    def is_numeric(self, at: int) -> bool:
        if pd.api.types.is_numeric_dtype(self.cells(at)):
            return True
        first = self.cells(at).iloc[:: 1 + len(self._rows) // 500]
        filled = first[(first != "") & ~first.str.fullmatch(STATES)]
        amounts = filled.str.fullmatch(
            r"'?[-+−]?[0-9.,][0-9.,'’ ]*([eE][-+]?[0-9]+)?-?(%| \S+)?|[-+]?[0-9]+[.,][0-9]+[^0-9.]\S*"
        )
        coded = filled.str.fullmatch(r"\d+ [A-Za-z]+[-_.]?\d\d\S*")  # as the tag 41 FI207 is
        return bool(3 * (amounts & ~coded).sum() >= len(filled))

    def holds_units(self, at: int) -> bool:
        return not self.is_numeric(at) and all(is_unit(each) for each in self.texts(at).unique()[:50] if each)

    def _repeats(self, columns: list[int]) -> float:
        return float(pd.concat([self.times, *map(self.cells, columns)], axis=1).duplicated().mean())

    def _overlap(self, at: int) -> bool:
        """Whether the labels follow each other in the file and yet run through the same time, which a grade's cannot."""
        labels = self.cells(at)
        blocks = self.times.groupby((labels != labels.shift()).cumsum()).agg(["min", "max"])
        before, length = blocks.shift(), blocks["max"] - blocks["min"]
        shared = np.minimum(blocks["max"], before["max"]) - np.maximum(blocks["min"], before["min"])
        overlapping = shared > OVERLAP * np.minimum(length, length.shift())
        return len(blocks) > 1 and overlapping.sum() >= (len(blocks) - 1) / 2

    def _takes_turns(self, at: int) -> bool:
        labels = self.cells(at)
        return bool((labels != labels.shift()).iloc[1:].mean() > TAKES_TURNS and labels.nunique() <= len(labels) / 3)

    def _apart(self, at: int, values: list[int]) -> bool:
        """Whether each label's values keep to a level of their own."""
        numbers = [self.numbers(each) for each in values]
        return any(
            (each - each.groupby(self.cells(at)).transform("mean")).var() < (1 - APART) * each.var() for each in numbers
        )

    def _counts_up(self, at: int) -> bool:
        """As a row's number does."""
        return len(self.times) > 3 and bool((self.numbers(at).diff().iloc[1:] == 1).all())

    def moving(self, columns: list[int], tags: list[int]) -> list[int]:
        """Those that hold readings. One that is the same throughout each tag only describes the tag."""
        by_tag = [self.cells(at) for at in tags] or np.zeros(len(self.times))
        return [
            at
            for at in columns
            if at not in self.headed(_BOOKKEEPING, [at])
            and self.is_numeric(at)
            and self.cells(at).groupby(by_tag).nunique().max() > 1
        ]

    def _labels(self, rest: list[int]) -> list[int]:
        """The columns that could name tags, the likeliest first. A number can, if its heading or the values beside it say so."""
        named, valued = self.headed(_TAG, rest), self.headed(_VALUE, rest)
        surely = self.headed(_SURELY_TAG, rest)
        numeric = [at for at in rest if self.is_numeric(at) and not (at in surely and self.numbers(at).isna().any())]
        wordy = [at for at in rest if at not in (*numeric, *valued) and (self.texts(at) != "").mean() > 1 - REPEATED]
        digits = {at: WHOLE_NUMBER if at in named else r"\d+" for at in numeric if at not in valued}
        whole = [at for at, pattern in digits.items() if self.texts(at).str.fullmatch(pattern).all()]
        few = [
            at
            for at in whole
            if 1 < self.cells(at).nunique() <= len(self.times) / 3 and not self.headed(_BOOKKEEPING, [at])
        ]
        ids = [at for at in whole if at in named] or [
            at for at in few if self._repeats([]) > REPEATED >= self._repeats([at]) and self._apart(at, valued)
        ]
        return sorted(
            [*wordy, *ids], key=lambda at: (at not in named, self.texts(at).iloc[:200].str.contains(" ").mean() > 0.5)
        )

    def tag_columns(self, rest: list[int], has_value: bool) -> list[int]:
        """Empty if the table is wide."""
        labels = self._labels(rest)
        others = [at for at in rest if at not in labels]
        valued, values = self.headed(_VALUE, others), [at for at in others if self.is_numeric(at)]
        if not labels or not (values or valued or has_value):
            return []
        unlabelled, by_label = self._repeats([]), {at: self._repeats([at]) for at in labels}
        best = min(labels, key=lambda at: by_label[at] > min(by_label.values()) + REPEATED)
        if unlabelled > REPEATED + by_label[best] and (self._takes_turns(best) or self._overlap(best)):
            second = [at for at in labels if by_label[best] > REPEATED >= self._repeats([best, at])]
            return sorted(self._distinct([best, *second[:1], *filter(self._overlap, labels)]))
        readings = self.moving(values, [])
        readings = [at for at in readings if not self._counts_up(at)] or readings or values
        labels = [at for at in labels if not self.headed(_CONTEXT, [at])]
        return self._unshared(labels, readings, has_value or (bool(valued) and set(readings) <= set(valued)))

    def _unshared(self, labels: list[int], readings: list[int], one_value: bool) -> list[int]:
        """No stamp is shared, as when each tag is stored only when it changes, or the file has one tag."""
        named = self.headed(_TAG, labels)
        parting = [
            at
            for at in labels
            if self._overlap(at)
            or (self._takes_turns(at) and (at in named or not self.sheet.has_header or self._apart(at, readings)))
        ]
        if parting:
            return sorted(self._distinct([*self.headed("field", labels), *parting]))
        if one_value and (
            found := self.headed(_SURELY_TAG, labels) or [at for at in named if self._repeats_itself(at)]
        ):
            return found[:1]
        for at in (at for at in labels if one_value or len(readings) == 1):
            if self.cells(at).nunique() == 1 and (
                not self.sheet.has_header or (one_value and at < min(readings, default=at + 1))
            ):
                return [at]
            if self._takes_turns(at) and one_value:
                return [at]
            if self._takes_turns(at):
                doubt = f"The column {self.sheet.headings[at]!r} may name each row's tag, or be a tag itself."
                raise self._ask(doubt, at, readings[0], WIDE)
        return []

    def _repeats_itself(self, at: int) -> bool:
        return not self.is_numeric(at) or self.cells(at).nunique() <= len(self.times) / 3

    def _distinct(self, labels: list[int]) -> list[int]:
        """Without any that only says again what those before it do, as a description does."""
        kept = labels[:1]
        for at in labels[1:]:
            groups = [len(pd.concat(map(self.cells, each), axis=1).drop_duplicates()) for each in (kept, [*kept, at])]
            kept += [at] * (groups[1] > groups[0])
        return kept

    def value_columns(self, rest: list[int], tags: list[int]) -> list[int]:
        filled = [at for at in rest if (self.texts(at) != "").any()]
        moving = self.moving(filled, tags)
        found = self.headed(_VALUE, filled) or [at for at in moving if not self._counts_up(at)] or moving or filled[:1]
        if not found:
            raise InputError(
                f"{self.sheet.place}: {self.sheet.headings[tags[0]]!r} names the tags, and no column holds their values."
            )
        found = [
            at for place, at in enumerate(found) if not any(self.texts(at).equals(self.texts(o)) for o in found[:place])
        ]
        if len(found) > 1 and (np.sum([self.texts(at) != "" for at in found], axis=0) > 1).any():
            names = listing(repr(self.sheet.headings[at]) for at in found)
            raise self._ask(
                f"{self.sheet.headings[tags[0]]!r} names each row's tag, and its value could be in any of {names}. To take several, join them with +.",
                tags[0],
                found[0],
                WIDE,
            )
        return found

    def _ask(self, doubt: str, tag: int, value: int, *more: str) -> InputError:
        tag_name, value_name = (self.sheet.headings[at] if self.sheet.has_header else at + 1 for at in (tag, value))
        return InputError(
            f"{self.sheet.place}: {doubt} {how_to_set('columns', f'tag={tag_name},value={value_name}', *more)}"
        )
