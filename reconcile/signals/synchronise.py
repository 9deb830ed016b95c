"""Puts tags that were sampled in different ways on one regular grid."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from flowsheet_lib.errors import InputError, choose
from flowsheet_lib.files.dialect import MOST_CELLS

SAMPLINGS = ("continuous", "held", "lab")
GAP_STEPS = 10  # the longest gap that is bridged, unless another is given
MOST_ROWS = 40_000_000


class TooLittleData(InputError):
    pass


def duration(text: str | pd.Timedelta, what: str = "duration", zero: bool = False) -> pd.Timedelta:
    try:
        if isinstance(text, int | float) or re.fullmatch(r"[\d.\s]*", str(text)):
            raise ValueError(text)
        length = pd.Timedelta(re.sub(r"(?<=[\d ])d\b", "D", text).replace("H", "h") if isinstance(text, str) else text)
        if pd.isna(length) or length < pd.Timedelta(0) or not (zero or length):
            raise ValueError(text)
    except (ValueError, OverflowError):
        raise InputError(f"The {what} {text!r} is not a length of time such as '30min', '1h' or '2d'.") from None
    return length.as_unit("us")


def check_grid(rows: int, tags: int) -> None:
    if rows > MOST_ROWS or rows * tags > MOST_CELLS:
        raise InputError(
            f"The history would take {rows:,} rows for {tags:,} tags, and the limit is {MOST_ROWS:,} rows and "
            f"{MOST_CELLS:,} values. Set a longer step, or read a shorter time."
        )


def usual_step(series: Mapping[str, pd.Series]) -> pd.Timedelta:
    """The usual interval of the faster tags, rounded to one that people use."""
    axes = {id(each.index): each.index for each in series.values() if len(each) > 1}
    usual = {key: float(np.median(np.diff(axis.as_unit("us").asi8))) for key, axis in axes.items()}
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


def on_grid(
    series: Mapping[str, pd.Series],
    step: str | pd.Timedelta | None,
    sampling: Mapping[str, str],
    max_gap: str | None = None,
) -> pd.DataFrame:
    """Samples within a step are averaged. Short gaps are bridged, and a change-of-value tag is held."""
    length = usual_step(series) if step is None else duration(step, "step")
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
    check_grid(count, len(series))
    longest = GAP_STEPS if max_gap is None else duration(max_gap, "max_gap", zero=True) // length
    axes = {id(each.index): each.index for each in series.values()}
    slots = {key: (axis.as_unit("us").asi8 - origin + ticks // 2) // ticks for key, axis in axes.items()}
    silent = np.ones(count, dtype=bool)
    for slot in slots.values():
        silent[slot] = False
    # When many tags all fall silent, the historian was down. A few may simply not have changed.
    down = silent & (run_lengths(silent) > 3 * longest) & (len(series) >= 5)
    columns = {}
    for tag, each in series.items():
        kind = choose("sampling", sampling.get(tag, "continuous"), SAMPLINGS)
        slot = slots[id(each.index)]
        if each.dtype != float:
            columns[tag] = _held_text(each, slot, count)
        else:
            held = kind == "held" or (tag not in sampling and _by_change(each.to_numpy(), slot))
            columns[tag] = _numbers(each.to_numpy(), slot, count, held, 0 if kind == "lab" else longest, down)
    return pd.DataFrame(
        columns, index=pd.date_range(first, periods=count, freq=length, unit="us", name="time"), copy=False
    )


def run_lengths(flags: np.ndarray) -> np.ndarray:
    """For each element, the length of the run of equal elements that it is in."""
    sizes = np.diff(np.r_[0, np.flatnonzero(flags[1:] != flags[:-1]) + 1, len(flags)])
    return np.repeat(sizes, sizes)


def runs(flags: np.ndarray) -> np.ndarray:
    """The (start, stop) of each run of True, with stop one past its end."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


def _by_change(values: np.ndarray, slot: np.ndarray) -> bool:
    """Logging on change gives bursts and pauses, and never the same value twice running. A lab gives no bursts."""
    gaps = np.diff(slot)
    if len(gaps) < 5 or slot[-1] - slot[0] < 1.3 * len(slot):
        return False
    return bool(
        np.mean(gaps <= 2) > 0.1 and np.mean(gaps == np.median(gaps)) < 0.9 and np.mean(np.diff(values) == 0) < 0.05
    )


def _held_text(texts: pd.Series, slot: np.ndarray, count: int) -> pd.api.extensions.ExtensionArray:
    known = texts.notna().to_numpy()
    source = np.full(count, -1)
    source[slot[known]] = np.flatnonzero(known)
    return texts.astype("str").array.take(np.maximum.accumulate(source), allow_fill=True)


def _numbers(
    values: np.ndarray, slot: np.ndarray, count: int, held: bool, longest: int, down: np.ndarray
) -> np.ndarray:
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
        bridged = empty & (run_lengths(empty) <= longest) & ~np.isnan(previous + following)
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
    """The history on a regular grid. `sampling` marks tags as "held" (logged on change), "lab" or "continuous"."""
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
    frame.attrs = history.attrs
    return frame
