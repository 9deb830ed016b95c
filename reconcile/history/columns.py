"""Takes each tag's samples from an export's columns, in a wide layout or a long one."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.dialect import Dialect, how_to_set
from flowsheet_lib.support.files.numbers import decimal_marks
from flowsheet_lib.support.files.table import key_of, split_heading
from flowsheet_lib.support.files.times import in_zone
from reconcile.history.samples import Samples
from reconcile.history.sheets import Sheet, read_sheets, time_columns
from reconcile.history.values import bad_quality, read_cells, without_sentinels

_ROLES = {
    "tag": r"tag|tag_?name|name|point|item|variable|signal",
    "value": r"value|val|reading|wert|valeur|arvo|valor",
    "quality": r"quality|status|qualität|qualité|laatu|qualidade",
    "unit": r"units?|uom|eng_?units?",
}


Axis = tuple[list[int], pd.DatetimeIndex]  # the columns that hold some times, and those times


def read_file(path: Path, dialect: Dialect, zone: str | None, into: Samples, growing: bool = False) -> None:
    """If the file is `growing`, a last line with no line end is left for later."""
    sheets, notes = read_sheets(path, dialect, growing)
    into.notes += notes
    for sheet in sheets:
        axes = list(time_columns(sheet, dialect))
        if not axes:
            raise InputError(f"{sheet.place}: No column holds time stamps.")
        timed = {at for columns, _ in axes for at in columns}
        others = [
            at
            for at, column in enumerate(sheet.columns)
            if at not in timed and (sheet.headings[at] or (column != "").any())
        ]
        roles = _roles(sheet, axes, others)
        if "tag" in roles and "value" in roles:
            _take_long(_Values(sheet, [roles["value"]], dialect, into), axes[0], roles, zone)
        else:
            _take_wide(_Values(sheet, others, dialect, into), axes, others, zone)


def _roles(sheet: Sheet, axes: list[Axis], others: list[int]) -> dict[str, int]:
    """The columns of a long layout, which has a row for each tag and time."""
    keys = {at: key_of(sheet.headings[at]) for at in others}
    roles = {role: at for role, pattern in _ROLES.items() for at in reversed(others) if re.fullmatch(pattern, keys[at])}
    if "tag" not in roles and len(axes) == 1 and 2 <= len(others) <= 4 and axes[0][1].duplicated().mean() > 0.25:
        return _unnamed_roles(sheet, [at for at in others if at not in roles.values()]) | roles
    return roles


class _Values:
    """Reads a sheet's `columns` of values, with the decimal marks that they show together, `into` some samples."""

    def __init__(self, sheet: Sheet, columns: list[int], dialect: Dialect, into: Samples) -> None:
        self.sheet, self.into = sheet, into
        stored = sheet.grid.exact if sheet.grid else {}
        self._exact = {at: cells.reindex(sheet.columns[at].index) for at, cells in stored.items()}
        self._texts = {at: sheet.columns[at] for at in columns if pd.api.types.is_string_dtype(sheet.columns[at])}
        written = {
            sheet.headings[at]: cells.mask(self._exact[at].notna(), "") if at in self._exact else cells
            for at, cells in self._texts.items()
        }
        self._marks = decimal_marks(written, sheet.place, sheet.grid.delimiter if sheet.grid else ",", dialect.decimal)

    def bad_rows(self, quality: int | None) -> np.ndarray | None:
        return None if quality is None else bad_quality(self.sheet.columns[quality], self.into.notes, self.sheet.place)

    def add(self, tag: str, at: int, rows: np.ndarray | slice, times: pd.DatetimeIndex, bad: np.ndarray | None) -> None:
        cells, counts = self.sheet.columns[at].iloc[rows], self.into.missing[tag]
        if at in self._texts:
            exact = self._exact[at].iloc[rows] if at in self._exact else None
            values = read_cells(cells, exact, self._marks[self.sheet.headings[at]], counts)
        else:
            values = without_sentinels(cells.to_numpy(float, na_value=np.nan), counts)
        if bad is not None and bad[rows].any():
            counts["bad quality"] += int((bad[rows] & pd.notna(values)).sum())
            values = np.where(bad[rows], None if values.dtype == object else np.nan, values)  # type: ignore[arg-type]
        self.into.series[tag].append(pd.Series(values, index=times, copy=False))


def _take_long(values: _Values, axis: Axis, roles: dict[str, int], zone: str | None) -> None:
    sheet, (columns, times) = values.sheet, axis
    tags, dated = (
        sheet.columns[roles["tag"]].astype("str"),
        _dated(sheet, columns, times, [roles["value"]], values.into),
    )
    if len(nameless := tags.index[dated & (tags == "")]):
        raise InputError(f"{sheet.place}, row {nameless[0]}: The row has no tag.")
    bad = values.bad_rows(roles.get("quality"))
    for tag, rows in tags.groupby(tags.where(dated), sort=False).indices.items():
        values.add(tag, roles["value"], rows, in_zone(times[rows], zone, sheet.place), bad)
        if "unit" in roles:
            values.into.units[tag] = str(sheet.columns[roles["unit"]].iloc[rows[0]])


def _take_wide(values: _Values, axes: list[Axis], others: list[int], zone: str | None) -> None:
    """Each time column serves the tags up to the next one."""
    sheet, flags, names = values.sheet, _quality_columns(values.sheet, others), set()
    edges = [-1, *(columns[0] for columns, _ in axes[1:]), len(sheet.columns)]
    for (columns, times), start, end in zip(axes, edges, edges[1:], strict=False):
        own = [at for at in others if start < at < end and at not in flags]
        dated = _dated(sheet, columns, times, own, values.into)
        rows = slice(None) if dated.all() else np.flatnonzero(dated)
        times = in_zone(times[rows], zone, sheet.place)
        for at in (at for at in own if not _numbers_the_rows(sheet, at)):
            tag, unit = split_heading(sheet.headings[at])
            if tag in names:
                raise InputError(f"{sheet.place}: The tag {tag!r} heads two columns.")
            names.add(tag)
            flag = next((other for other, flagged in flags.items() if flagged == sheet.headings[at]), None)
            values.add(tag, at, rows, times, values.bad_rows(flag))
            if unit or sheet.units[at]:
                values.into.units[tag] = unit or sheet.units[at]
    if not names:
        raise InputError(f"{sheet.place}: It has time stamps and no tags.")


def _quality_columns(sheet: Sheet, others: list[int]) -> dict[int, str]:
    """Each with the heading of the tag that it is about."""
    matches = {at: re.fullmatch(rf"(?i)(.*?)[ ._:-]*(?:{_ROLES['quality']})", sheet.headings[at]) for at in others}
    return {at: match[1] for at, match in matches.items() if match and match[1] and match[1] in sheet.headings}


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


def _unnamed_roles(sheet: Sheet, columns: list[int]) -> dict[str, int]:
    """Stamps repeat in a long layout. Whatever its headings, a column of words holds the tags and the next the values."""
    wordy = [
        at for at in columns if sheet.columns[at].iloc[:200].astype("str").str.contains(r"[A-DF-Za-df-z]").mean() > 0.9
    ]
    return (
        dict(zip(("tag", "value"), [wordy[0], *(at for at in columns if at not in wordy)], strict=False))
        if wordy
        else {}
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
