"""Cuts a history into intervals that tile it, with no gap and no overlap."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from flowsheet_lib.support.durations import HOUR
from reconcile.history.compression import LONGEST_SILENCE
from reconcile.history.quantiles import median, quantile
from reconcile.history.runs import long_silences, run_lengths, runs
from reconcile.signals.noise import robust_sigma
from reconcile.signals.wavelets import WIDEST_SPIKE

STEADY, TRANSIENT, DOWN, NO_DATA = KINDS = ("steady", "transient", "down", "no data")
AT_REST = 0.05  # of a meter's running flow
ZERO_ERROR = 20  # noise sigmas: a reading below this may be no more than the meter's zero
MOST_METERS = 0.8  # the share of the flow meters that must be at rest for the mill to be down
SHORTEST_STOP = pd.Timedelta(minutes=15)  # anything briefer is a pump cycling, and is averaged with its neighbours


def running_flow(values: np.ndarray) -> float:
    """What a meter reads while its line runs, however seldom that is. Zero if it shows only noise about zero."""
    known = values[np.isfinite(values)]
    if not len(known):
        return np.nan
    stride = 1 + len(known) // 20_000
    usual, middle = quantile(np.abs(known[::stride]), 0.95), abs(median(known[::stride]))
    noise = robust_sigma(np.diff(known)[::stride]) / np.sqrt(2) if len(known) > 2 and usual else 0.0
    if usual > ZERO_ERROR * noise:
        return usual
    clear = np.abs(known) > usual / AT_REST
    if (running := clear & (run_lengths(clear) > WIDEST_SPIKE)).any():
        return float(np.median(np.abs(known[running])))
    return 0.0 if middle <= 2 * noise and usual <= 5 * noise else usual


def stopped(flows: pd.DataFrame) -> np.ndarray:
    """Where nearly every flow meter that has a reading is at rest."""
    resting, reading = np.zeros((2, len(flows)), dtype=np.int32)
    usual = {tag: running_flow(column.to_numpy()) for tag, column in flows.items()}
    if len(flows.columns) and all(flow == 0 for flow in usual.values()):
        return np.ones(len(flows), dtype=bool)
    for tag in (tag for tag, flow in usual.items() if flow > 0):
        values = flows[tag].to_numpy()
        resting += np.abs(values) < AT_REST * usual[tag]
        reading += np.isfinite(values)
    down = (resting >= MOST_METERS * reading) & (reading > 0)
    if len(flows) < 2:
        return down
    # A row with no readings, as between sparse samples, stays as the row before it was.
    down = down[np.maximum.accumulate(np.where(reading > 0, np.arange(len(down)), 0))]
    return down & (run_lengths(down) >= max(3, SHORTEST_STOP // (flows.index[1] - flows.index[0])))


def logged(times: pd.DatetimeIndex, meters: Mapping[str, np.ndarray], longest_gap: int) -> np.ndarray:
    """False where no meter has a value for more than `longest_gap` steps, or where the export drew the values in."""
    heard, straight = np.zeros(len(times), dtype=bool), np.ones(max(len(times) - 2, 0), dtype=bool)
    sizes = {}
    for tag, values in meters.items():
        heard |= ~np.isnan(values)
        sizes[tag] = running_flow(values)
        straight &= ~(np.abs(np.diff(values, 2)) > 2e-4 * sizes[tag])
    found = ~long_silences(heard, longest_gap) & heard.any()
    if len(times) < 3 or np.mean(~straight) < 0.05:  # never any noise
        return found
    shift = max(LONGEST_SILENCE // (times[1] - times[0]), 24)
    spans = [slice(first, stop + 2) for first, stop in runs(straight) if stop - first > shift]
    if spans and not all(_is_rounded_off(values) for values in meters.values()):
        for rows in _drawn_in(meters, sizes, spans):
            found[rows.start + 1 : rows.stop - 1] = False
    return found


def _drawn_in(meters: Mapping[str, np.ndarray], sizes: Mapping[str, float], spans: list[slice]) -> list[slice]:
    """An export that interpolates joins the two ends of an outage by a straight line, in every tag at once."""
    parts = [[values[rows] / np.clip(sizes[tag], 1e-300, None) for rows in spans] for tag, values in meters.items()]
    found = []
    for rows, columns in zip(spans, zip(*parts, strict=True), strict=True):
        part = np.column_stack(columns)
        off_line = np.abs(part - np.linspace(part[0], part[-1], len(part)))
        is_filled = np.isfinite(part[[0, -1]]).any(axis=1).all() and np.isfinite(part).any(axis=1).mean() > 0.5
        if is_filled and not (off_line > 1e-3).any() and (np.abs(part) > AT_REST).any():
            found.append(rows)
    return found


def _is_rounded_off(meter: np.ndarray) -> bool:
    """Whether a meter's noise hides in its last digit, so that it reads the same for hours on end."""
    changes = np.abs(np.diff(meter))
    changes = changes[changes > 0]
    larger = np.count_nonzero(changes > 1.001 * changes.min(initial=np.inf))
    return len(changes) < 0.5 * len(meter) and int(larger) <= 0.1 * len(changes)


def cut_intervals(
    times: pd.DatetimeIndex,
    periods: pd.DataFrame,
    down: np.ndarray,
    is_logged: np.ndarray,
    *,
    labels: Sequence[pd.Series] = (),
    cuts: Iterable[int] = (),
    longest: pd.Timedelta,
    periods_are_steady: bool = True,
) -> pd.DataFrame:
    """A row for each interval, numbered from 1: `start`, `end` (the next one's start), `hours`, `kind` and `period`.

    `times` is a regular grid, and `first` and `stop` give each interval's rows of it. Intervals are cut at the edges of
    `periods`, at month ends, where one of the `labels` changes, and before each of the rows in `cuts`. Moving time
    is cut into pieces no longer than `longest`.
    """
    step, period = times[1] - times[0], np.zeros(len(times), dtype=int)
    firsts, lasts = times.searchsorted(periods["start"]), times.searchsorted(periods["end"], "right")
    for number, first, stop in zip(periods.index, firsts, lasts, strict=True):
        period[first:stop] = number
    period[down | ~is_logged] = 0
    kind = np.select([~is_logged, down, (period > 0) & periods_are_steady], [3, 2, 0], 1)
    codes = [kind, period, times.month.to_numpy(), *(pd.factorize(label)[0] for label in labels)]
    changes = np.logical_or.reduce([code[1:] != code[:-1] for code in codes])
    edges = np.unique(np.r_[0, np.flatnonzero(changes) + 1, np.array(list(cuts), dtype=int), len(times)])
    most = max(longest // step, 1)
    pieces = [
        np.linspace(first, stop, -((first - stop) // most) + 1).round().astype(int)
        for first, stop in zip(edges[:-1], edges[1:], strict=True)
        if KINDS[kind[first]] == TRANSIENT and not period[first]
    ]
    edges = np.unique(np.concatenate([edges, *pieces]))
    first, stop = edges[:-1], edges[1:]
    columns = {
        "start": times[first],
        "end": times[stop - 1] + step,
        "hours": (stop - first) * (step / HOUR),
        "kind": np.array(KINDS)[kind[first]],
        "period": pd.array(np.where(period[first] > 0, period[first], None), dtype="Int64"),
        "first": first,
        "stop": stop,
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(first) + 1, name="interval"))


def intervals_of_rows(periods: pd.DataFrame) -> pd.DataFrame:
    """Where each row of a history is a period: it lasts the usual time between rows, and what is left has no data."""
    rows = []
    following = [*periods["start"].iloc[1:], None]
    for at, (period, after) in enumerate(zip(periods.itertuples(), following, strict=True)):
        end = period.start + period.hours * HOUR
        end = after if after is not None and after - end < 0.15 * period.hours * HOUR else end  # months differ
        rows.append((period.start, end, STEADY, period.Index, at, at + 1))
        if after is not None and after > end:
            rows.append((end, after, NO_DATA, None, at, at + 1))
    table = pd.DataFrame(rows, columns=["start", "end", "kind", "period", "first", "stop"]).astype({"period": "Int64"})
    table.insert(2, "hours", (table["end"] - table["start"]) / HOUR)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="interval"))
