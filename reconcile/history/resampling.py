"""Puts tags that were sampled in different ways on one regular grid."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from flowsheet_lib.support.durations import HOUR, duration
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.files.dialect import MOST_CELLS
from reconcile.history.compression import LONGEST_SILENCE, joined, outages, sampling_of, without_blanks, without_stops
from reconcile.history.runs import long_silences, run_lengths

SAMPLINGS = ("continuous", "held", "compressed", "lab")
GAP_STEPS = 10  # the longest gap that is bridged, unless another is given
BRIDGED_SILENCE = 2 * HOUR  # nor one longer than this in every tag at once. It could hide a stop
HELD_STEP = pd.Timedelta(minutes=1).as_unit("us")
MOST_ROWS = 40_000_000


class TooLittleData(InputError):
    pass


def longest_silence(step: pd.Timedelta, max_gap: str | None) -> int:
    """The most rows that are bridged where no tag has a sample."""
    return (
        int(np.clip(BRIDGED_SILENCE // step, 1, GAP_STEPS))
        if max_gap is None
        else duration(max_gap, "max_gap", zero=True) // step
    )


def check_grid(rows: int, tags: int) -> None:
    if rows > MOST_ROWS or rows * tags > MOST_CELLS:
        raise InputError(
            f"The history would take {rows:,} rows for {tags:,} tags, and the limit is {MOST_ROWS:,} rows and "
            f"{MOST_CELLS:,} values. Set a longer step, or read a shorter time."
        )


def usual_step(series: Mapping[str, pd.Series]) -> pd.Timedelta:
    """The usual interval of the faster tags, rounded to one that people use."""
    axes = {id(each.index): each.index for each in series.values() if len(each) > 1}
    usual = {key: _usual_gap(np.diff(axis.as_unit("us").asi8)) for key, axis in axes.items()}
    if not usual:
        raise TooLittleData("The history needs at least two time stamps.")
    seconds = (
        np.quantile([usual[id(each.index)] for each in series.values() if len(each) > 1], 0.25, method="lower") / 1e6
    )
    rounds = np.array(
        [1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200, 14400, 28800, 86400]
    )
    nearest = rounds[np.argmin(np.abs(np.log(rounds / seconds)))]
    regular = any(np.mean(np.diff(axis.as_unit("us").asi8) == round(seconds * 1e6)) > 0.9 for axis in axes.values())
    return pd.Timedelta(seconds=seconds if regular or seconds < 0.7 else nearest).as_unit("us")


def _usual_gap(gaps: np.ndarray) -> float:
    """A compressed tag's gaps are of every length, and its short ones show how often it was scanned."""
    middle = float(np.median(gaps))
    scattered = len(gaps) > 2 and np.mean(np.abs(gaps - middle) < 0.1 * middle) < 0.5
    return float(np.quantile(gaps, 0.1, method="lower")) if scattered else middle


def on_grid(
    series: Mapping[str, pd.Series],
    step: str | pd.Timedelta | None,
    sampling: Mapping[str, str],
    max_gap: str | None = None,
) -> pd.DataFrame:
    """Samples within a step are averaged, and short gaps are bridged.

    A tag logged on change is held, and a compressed one is joined by straight lines, but neither through a silence
    of the whole historian. `attrs["bridged_hours"]` has the time with no sample of any tag that was filled in.
    """
    length = usual_step(series) if step is None else duration(step, "step")
    if step is None and all(sampling.get(tag) == "held" for tag in series):
        length = min(length, HELD_STEP)  # the gaps between changes say nothing of how often the tags were scanned
    first, origin, count = _extent(series, length)
    ticks = length // pd.Timedelta(microseconds=1)
    check_grid(count, len(series))
    longest = GAP_STEPS if max_gap is None else duration(max_gap, "max_gap", zero=True) // length
    series = {tag: without_blanks(each) for tag, each in series.items()}
    axes = {id(each.index): each.index for each in series.values()}
    places = {key: (axis.as_unit("us").asi8 - origin) / ticks for key, axis in axes.items()}  # in steps
    slots = {key: np.floor(place + 0.5).astype(np.int64) for key, place in places.items()}
    silent = np.ones(count, dtype=bool)
    for slot in slots.values():
        silent[slot] = False
    kinds = _samplings(series, sampling, slots, heard=count - int(silent.sum()) if len(series) > 1 else 0)
    down = outages(silent, longest, LONGEST_SILENCE // length, len(series), "compressed" in kinds.values())
    if stored := [
        (s.to_numpy(), places[id(s.index)])
        for tag, s in series.items()
        if kinds[tag] == "compressed" and s.dtype == float
    ]:
        down = without_stops(down, stored, 3 * LONGEST_SILENCE // length)
    unlogged = long_silences(~silent, longest_silence(length, max_gap))
    columns: dict[str, np.ndarray | pd.api.extensions.ExtensionArray] = {}
    for tag, each in series.items():
        slot, kind = slots[id(each.index)], kinds[tag]
        if each.dtype != float:
            columns[tag] = _held_text(each, slot, count)
        elif kind == "compressed":
            columns[tag] = joined(each.to_numpy(), places[id(each.index)], down)
        else:
            held, reach = kind == "held", 0 if kind == "lab" else longest
            columns[tag] = _numbers(each.to_numpy(), slot, count, held, reach, down if held else unlogged)
    index = pd.date_range(first, periods=count, freq=length, unit="us", name="time")
    frame = pd.DataFrame(columns, index, copy=False)
    bridged = silent & ~unlogged & (run_lengths(silent) <= longest) & ("compressed" not in kinds.values())
    frame.attrs["bridged_hours"] = float(bridged.sum() * (length / HOUR))
    return frame


def _extent(series: Mapping[str, pd.Series], length: pd.Timedelta) -> tuple[pd.Timestamp, int, int]:
    """The grid's first time, the same in microseconds, and its rows. It follows the clock unless the stamps are regular."""
    filled = [each.index for each in series.values() if len(each)]
    first, last = min(axis[0] for axis in filled), max(axis[-1] for axis in filled)
    ticks = length // pd.Timedelta(microseconds=1)
    origin = first.as_unit("us").asm8.astype("int64")
    if not any(
        len(axis) > 1 and np.all(np.diff(axis.as_unit("us").asi8) % ticks == 0) and axis[0] == first
        for axis in filled[:1]
    ):
        first, origin = first - pd.Timedelta(microseconds=int(origin % ticks)), origin - origin % ticks
    count = int((last - first + length / 2) // length) + 1
    return first, origin, count


def _samplings(
    series: Mapping[str, pd.Series], sampling: Mapping[str, str], slots: Mapping[int, np.ndarray], heard: int
) -> dict[str, str]:
    """How each tag was logged: as `sampling` states, or as its stamps show."""
    kinds = {
        tag: choose("sampling", sampling[tag], SAMPLINGS)
        if tag in sampling
        else sampling_of(each, slots[id(each.index)], heard)
        for tag, each in series.items()
    }
    if "compressed" in kinds.values():  # then a smooth tag is too, though its points come more evenly
        kinds |= {tag: "compressed" for tag in kinds if kinds[tag] == "uneven"}
    return kinds


def _held_text(texts: pd.Series, slot: np.ndarray, count: int) -> pd.api.extensions.ExtensionArray:
    known = texts.notna().to_numpy()
    source = np.full(count, -1)
    source[slot[known]] = np.flatnonzero(known)
    return texts.astype("str").array.take(np.maximum.accumulate(source), allow_fill=True)


def _numbers(
    values: np.ndarray, slot: np.ndarray, count: int, held: bool, longest: int, down: np.ndarray
) -> np.ndarray:
    """Nothing is held or bridged while the historian is `down`."""
    if len(slot) == count and not held and np.array_equal(slot, np.arange(count)):
        return values
    good = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        means = np.bincount(slot[good], values[good], count) / np.bincount(slot[good], minlength=count)
    source = np.full(count, -1)
    source[slot] = np.arange(len(slot))
    empty, before = source < 0, np.maximum.accumulate(source)
    previous = np.r_[values, np.nan][before]
    if held:
        return np.where(empty & ~down, previous, means)
    if good.any():
        following = np.r_[values, np.nan][before + 1]
        bridged = empty & ~down & (run_lengths(empty) <= longest) & ~np.isnan(previous + following)
        known = np.flatnonzero(~np.isnan(means))
        means[bridged] = np.interp(np.flatnonzero(bridged), known, means[known])
    return means


def synchronise(
    history: pd.DataFrame,
    step: str | None = None,
    *,
    sampling: Mapping[str, str] | None = None,
    max_gap: str | None = None,
) -> pd.DataFrame:
    """The history on a regular grid. `sampling` marks tags as "held", "compressed", "lab" or "continuous"."""
    if not isinstance(history, pd.DataFrame) or not isinstance(history.index, pd.DatetimeIndex):
        raise InputError("A history is a DataFrame with a time index.")
    if history.empty:
        raise TooLittleData("The history is empty.")
    if not history.columns.is_unique or history.index.hasnans:
        raise InputError("A history needs one column for each tag, and a time on each row.")
    if not (history.index.is_monotonic_increasing and history.index.is_unique):
        history = history.groupby(level=0).last()
    steps = np.diff(history.index.asi8)
    regular = len(steps) and (steps == steps[0]).all() and step is None and not sampling
    if regular and all(str(kind) in ("float64", "str") for kind in history.dtypes):
        return history
    index, series = history.index, {}
    for tag, column in history.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        column = pd.Series(column.to_numpy(float, na_value=np.nan), index) if numeric else column.astype("str")
        # Where tags have stamps of their own, an empty cell means no sample. Otherwise it means a bad one.
        series[tag] = (
            column.dropna() if (not regular and column.isna().mean() > 0.2) or tag in (sampling or {}) else column
        )
    if not any(map(len, series.values())):
        raise TooLittleData("The history holds no values.")
    frame = on_grid(series, step, sampling or {}, max_gap)
    frame.attrs |= history.attrs
    return frame
