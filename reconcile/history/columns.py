"""Takes each tag's samples from an export's columns, in a wide layout or a long one."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError, listing
from flowsheet_lib.support.files.dialect import Dialect, how_to_set
from flowsheet_lib.support.files.numbers import decimal_marks
from flowsheet_lib.support.files.table import key_of, split_heading
from flowsheet_lib.support.files.times import in_zone
from flowsheet_lib.support.measures import is_unit
from reconcile.history import quality
from reconcile.history.cell_units import are_amounts, in_one_unit, undressed
from reconcile.history.header import Sheet
from reconcile.history.layout import MOST_COLUMNS, WHOLE_NUMBER, Long, finest, long_layout
from reconcile.history.samples import Samples
from reconcile.history.sheets import Axis, read_sheets, time_columns
from reconcile.history.values import NULLS, read_cells, without_sentinels

MARKER = r"\$RT_\w+\$"  # a row in which WinCC notes what its runtime did


def read_file(path: Path, dialect: Dialect, zone: str | None, into: Samples, growing: bool = False) -> None:
    """If the file is `growing`, a last line with no line end is left for later."""
    sheets, notes = read_sheets(path, dialect, growing)
    into.notes += notes
    for sheet in map(_without_markers, sheets):
        if not (dates := list(time_columns(sheet, dialect, zone))):
            raise InputError(f"{sheet.place}: No column holds time stamps.")
        dated = {at for columns, _ in dates for at in columns}
        others = [
            at
            for at, column in enumerate(sheet.columns)
            if at not in dated and (sheet.headings[at] or (column != "").any())
        ]
        axes = finest(dates, sheet, dialect)
        if long := long_layout(sheet, axes[0][1], others, dialect):
            axes, layout = axes[:1], _take_long(_Values(sheet, long.values, dialect, into), axes[0], long, zone)
            if long.unused:
                into.notes.append(
                    f"{sheet.place}: The values are in {_names(sheet, long.values)}. The numbers in {_names(sheet, long.unused)} are not used."
                )
        elif sheet.has_header:
            is_stated = "time" in dialect.roles()
            axes = _serving(sheet, axes if is_stated else _with_first(dates[0], axes, others), others)
            layout = _take_wide(_Values(sheet, others, dialect, into), axes, others, zone)
        else:
            raise InputError(
                f"{sheet.place}: It has no header, and no column that names each row's tag. Add a row of tags above the values."
            )
        into.has_offsets |= any(times.tz is not None for _, times in axes)
        used = [at for columns, _ in axes for at in columns]
        into.layouts.append(
            f"{sheet.place}: {len(axes[0][1]):,} rows, with the time in {_names(sheet, used)}, and {layout}."
        )
        if not long and (unused := sorted(dated - set(used))):
            into.notes.append(
                f"{sheet.place}: The time is in {_names(sheet, used)}. The dates in {_names(sheet, unused)} are not used."
            )


def _names(sheet: Sheet, columns: list[int]) -> str:
    return listing(
        dict.fromkeys(
            repr(sheet.headings[at]) if sheet.has_header and sheet.headings[at] else f"column {at + 1}"
            for at in columns
        ),
        3,
    )


def _without_markers(sheet: Sheet) -> Sheet:
    texts = [column for column in sheet.columns[:MOST_COLUMNS] if pd.api.types.is_string_dtype(column)]
    marked = np.logical_or.reduce([column.str.fullmatch(MARKER) for column in texts])
    if not marked.any():
        return sheet
    return replace(sheet, columns=[column[~marked] for column in sheet.columns])


def _with_first(first: Axis, axes: list[Axis], others: list[int]) -> list[Axis]:
    """However coarse it is, the first column of times serves the tags that stand between it and the next."""
    (columns, times), following = first, axes[0][0][0]
    has_tags = any(columns[0] < at < following for at in others) and any(at > following for at in others)
    return [first, *axes] if has_tags and (times.dropna() != times.dropna().normalize()).any() else axes


def _serving(sheet: Sheet, axes: list[Axis], others: list[int]) -> list[Axis]:
    """A further column of times serves the tags after it only if the one before has tags too, and it has a time for their values."""
    kept = axes[:1]
    for axis, following in zip(axes[1:], [*axes[2:], None], strict=False):
        before = any(kept[-1][0][0] < at < axis[0][0] for at in others)
        after = [at for at in others if axis[0][0] < at and (following is None or at < following[0][0])]
        if before and after and axis[1].notna().sum() >= (sheet.columns[after[0]] != "").sum() / 2:
            kept.append(axis)
    return kept


class _Values:
    """Reads a sheet's `columns` of values, with the decimal marks that they show together, `into` some samples."""

    def __init__(self, sheet: Sheet, columns: list[int], dialect: Dialect, into: Samples) -> None:
        self.sheet, self.into = sheet, into
        stored = sheet.grid.exact if sheet.grid else {}
        self._exact = {at: cells.reindex(sheet.columns[at].index) for at, cells in stored.items()}
        self._texts = {
            at: undressed(sheet.columns[at]) for at in columns if pd.api.types.is_string_dtype(sheet.columns[at])
        }
        written = {}
        for at, (cells, parts) in self._texts.items():
            if parts is not None:
                known = parts[
                    parts["unit"].isin([unit for unit in parts["unit"].unique() if is_unit(unit)])
                    | (parts["gap"] != "")
                ]
                cells = cells.mask(cells.index.isin(known.index), known["number"])
            written[sheet.headings[at]] = cells.mask(self._exact[at].notna(), "") if at in self._exact else cells
        self._marks = decimal_marks(written, sheet.place, sheet.grid.delimiter if sheet.grid else ",", dialect.decimal)

    def bad_rows(self, flags: list[int]) -> np.ndarray | None:
        sheet = self.sheet
        found = [
            quality.bad_quality(sheet.columns[at], sheet.headings[at], self.into.notes, sheet.place) for at in flags
        ]
        return np.logical_or.reduce(found) if found else None

    def add(
        self,
        tag: str,
        at: int,
        rows: np.ndarray | slice,
        times: pd.DatetimeIndex,
        bad: np.ndarray | None,
        unit: str | pd.Series,
    ) -> None:
        """`unit` is the tag's, or each row's."""
        counts, units = (
            self.into.missing[tag],
            None if isinstance(unit, str) else unit.iloc[rows].astype("str").fillna(""),
        )
        if at in self._texts:
            cells, parts = self._texts[at][0].iloc[rows], self._texts[at][1]
            if parts is not None and len(own := parts[parts.index.isin(cells.index)]) and are_amounts(own):
                cells = cells.mask(cells.index.isin(own.index), own["number"])
                units = own["unit"].reindex(cells.index).fillna("" if units is None else units)
            exact = self._exact[at].iloc[rows] if at in self._exact else None
            values = read_cells(cells, exact, self._marks[self.sheet.headings[at]], counts)
        else:
            values = without_sentinels(self.sheet.columns[at].iloc[rows].to_numpy(float, na_value=np.nan), counts)
        if bad is not None and bad[rows].any():
            counts["bad quality"] += int((bad[rows] & pd.notna(values)).sum())
            values = np.where(bad[rows], None if values.dtype == object else np.nan, values)  # type: ignore[arg-type]
        name = unit if isinstance(unit, str) else ""
        if units is not None and values.dtype == float:
            values, name = in_one_unit(values, units.to_numpy(object), name, f"{self.sheet.place}: {tag}")
        self.into.series[tag].append(pd.Series(values, index=times, name=name, copy=False))


def _tag_names(cells: pd.Series) -> pd.Series:
    texts = cells.astype("str").fillna("")
    written = texts.unique()
    numbers = pd.Series(written, index=written).str.extract(f"^{WHOLE_NUMBER}$")[0]
    return texts.map(numbers) if numbers.notna().all() and numbers.is_unique else texts


def _take_long(values: _Values, axis: Axis, long: Long, zone: str | None) -> str:
    """Returns the layout in words."""
    sheet, (columns, times) = values.sheet, axis
    first, *more = (_tag_names(sheet.columns[at]) for at in long.tags)
    tags, dated = first.str.cat(more, ".") if more else first, _dated(sheet, columns, times, long.values, values.into)
    if len(nameless := tags.index[dated & (first == "")]):
        raise InputError(f"{sheet.place}, row {nameless[0]}: The row has no tag.")
    bad, unit = values.bad_rows(long.qualities), "" if long.unit is None else sheet.columns[long.unit]
    filled = np.array([sheet.columns[at].notna() & ~sheet.columns[at].isin(["", *NULLS]) for at in long.values])
    side_by_side = (filled.sum(axis=0) > 1).any()
    for tag, rows in tags.groupby(tags.where(dated), sort=False).indices.items():
        stamps, holders = in_zone(times[rows], zone, sheet.place), filled[:, rows]
        if side_by_side:
            for at in long.values:
                values.add(f"{tag}.{sheet.headings[at]}", at, rows, stamps, bad, unit)
            continue
        chosen = np.where(holders.any(axis=0), holders.argmax(axis=0), holders.sum(axis=1).argmax())
        for place in np.unique(chosen):
            values.add(tag, long.values[place], rows[chosen == place], stamps[chosen == place], bad, unit)
    roles = {
        "tag": long.tags,
        "value": long.values,
        "quality": long.qualities,
        "unit": [] if long.unit is None else [long.unit],
    }
    return (
        "a row for each tag ("
        + ", ".join(f"{role} in {_names(sheet, own)}" for role, own in roles.items() if own)
        + ")"
    )


def _take_wide(values: _Values, axes: list[Axis], others: list[int], zone: str | None) -> str:
    """Each time column serves the tags up to the next one. Returns the layout in words."""
    sheet, flags, names = values.sheet, _quality_columns(values.sheet, others), set()
    of_one_tag = {at for at, about in flags.items() if len(about) == 1}
    edges = [-1, *(columns[0] for columns, _ in axes[1:]), len(sheet.columns)]
    for (columns, times), start, end in zip(axes, edges, edges[1:], strict=False):
        own = [at for at in others if start < at < end and at not in of_one_tag]
        dated = _dated(sheet, columns, times, own, values.into)
        rows = slice(None) if dated.all() else np.flatnonzero(dated)
        times = in_zone(times[rows], zone, sheet.place)
        for at in (at for at in own if not _numbers_the_rows(sheet, at)):
            tag, unit = split_heading(sheet.headings[at])
            if tag in names:
                raise InputError(f"{sheet.place}: The tag {tag!r} heads two columns.")
            names.add(tag)
            bad = values.bad_rows([flag for flag, about in flags.items() if at in about])
            values.add(tag, at, rows, times, bad, unit or sheet.units[at])
    if not names:
        raise InputError(f"{sheet.place}: It has time stamps and no tags.")
    return "a column for each tag" + f" (quality in {_names(sheet, list(flags))})" * bool(flags)


def _quality_columns(sheet: Sheet, others: list[int]) -> dict[int, list[int]]:
    """Each with the columns that it is about: the tag that it names, the one before it if it recurs, or else the whole row."""
    headings, found = sheet.headings, {}
    keys = {re.sub(r"[._:]+(value|val|pv)$", "", key_of(headings[at])): at for at in others} | {
        key_of(headings[at]): at for at in others
    }
    bare = [
        at for at in others if quality.is_quality_heading(headings[at]) and quality.looks_like_flags(sheet.columns[at])
    ]
    tags = [at for at in others if at not in bare]
    for at in others:
        match = re.fullmatch(rf"(.+?)[._:]*(?:{quality.HEADING})", key_of(headings[at]))
        if match and match[1] in keys and at not in bare and quality.looks_like_flags(sheet.columns[at]):
            found[at] = [keys[match[1]]]
        elif re.fullmatch(quality.NUMBERED, key_of(headings[at])) and at - 1 in others:
            found[at] = [at - 1]
        elif at in bare and headings.count(headings[at]) > 1:
            found[at] = [other for other in tags if other < at][-1:]
        elif at in bare and (key_of(headings[at]) != "status" or quality.looks_like_quality(sheet.columns[at])):
            found[at] = tags
    return found


def _numbers_the_rows(sheet: Sheet, at: int) -> bool:
    """Only such a column may have no heading."""
    if sheet.headings[at]:
        return False
    filled = sheet.columns[at][lambda cells: cells != ""]
    if at == 0 and filled.str.fullmatch(r"\d+").all():
        return True
    raise InputError(
        f"{sheet.place}, row {filled.index[0]}: Column {at + 1} has a value and no heading. "
        "A decimal comma in a comma-separated file needs quotes."
    )


def _dated(sheet: Sheet, columns: list[int], times: pd.DatetimeIndex, values: list[int], into: Samples) -> np.ndarray:
    """The rows that have a time. One with values and no time is a mistake, unless it is a footer or a header again."""
    dated = np.asarray(times.notna())
    if not dated.any():
        raise InputError(
            f"{sheet.place}: No time stamp can be read. {how_to_set('date_order', 'day-first', 'month-first')}"
        )
    last, skipped = np.flatnonzero(dated)[-1], []
    undated = np.flatnonzero(~dated)
    cells = pd.concat(
        [sheet.columns[at].iloc[undated].astype("str").fillna("") for at in [columns[0], *values]], axis=1
    )
    filled = (cells != "").any(axis=1).to_numpy()
    for at, (row, stamp, *rest) in zip(undated[filled], cells[filled].itertuples(), strict=True):
        numbers = any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in rest)
        if numbers and (at < last or stamp[:1].isdigit()):
            cause = f"{stamp[:40]!r} is not a date and time" if stamp else "The row has values and no time"
            raise InputError(f"{sheet.place}, row {row}: {cause}.")
        skipped.append(row)
    if skipped:
        into.notes.append(
            f"{sheet.place}: {len(skipped)} rows with no time, from row {skipped[0]}, are taken for a footer or titles."
        )
    return dated
