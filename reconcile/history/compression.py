"""How a historian logged each tag, and how to rebuild one that it compressed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from reconcile.history.runs import run_lengths, runs

LONGEST_SILENCE = pd.Timedelta(hours=8)  # assumed: a compressing historian stores a point at least once a shift
LAB_STEPS = 120  # a tag that is usually sampled less often than this may be a lab's
MANY_TAGS = 5  # when this many all fall silent, the historian was down. Fewer may simply not have changed


def without_blanks(series: pd.Series) -> pd.Series:
    """A wide file of compressed tags has a row for each stamp of any tag, and leaves the others' cells empty."""
    if series.dtype != float or not series.hasnans:
        return series
    blank = series.isna().to_numpy()
    return series[~blank] if len(runs(blank)) > max(20, 0.02 * len(blank)) and blank.mean() > 0.2 else series


def outages(silent: np.ndarray, longest: int, shift: int, tags: int, compressed: bool) -> np.ndarray:
    """The silences in which the historian was down. `longest` and `shift` are numbers of steps."""
    if not compressed:
        return silent & (run_lengths(silent) > 3 * longest) & (tags >= MANY_TAGS)
    spans = runs(silent)
    ordinary = np.quantile(spans[:, 1] - spans[:, 0], 0.99, method="lower") if len(spans) > 100 else 0
    limit = min(4 * ordinary, shift) if tags >= MANY_TAGS else shift
    return silent & (run_lengths(silent) > max(limit, 3 * longest))


def sampling_of(series: pd.Series, slot: np.ndarray, heard: int) -> str:
    """How a tag was logged, from its stamps. `heard` is the number of steps in which any tag has a sample."""
    gaps = np.diff(slot)
    if series.dtype != float or len(gaps) < 5 or np.count_nonzero(gaps) + 1 == heard:
        return "continuous"  # its gaps are every tag's, so they are the export's
    usual = np.median(gaps)
    if np.mean(np.abs(gaps - usual) <= 0.1 * usual) >= 0.9 or slot[-1] - slot[0] < 1.1 * np.count_nonzero(gaps):
        return "continuous"
    changes = np.abs(np.diff(series.to_numpy()))
    bursts = np.mean(gaps <= 2) > 0.1
    # Logging on change gives bursts and pauses, with no change smaller than its deadband. A lab gives no bursts.
    deadband = np.nanquantile(changes, 0.02) > 0.3 * np.nanmedian(changes) if np.isfinite(changes).any() else False
    if bursts and np.mean(changes == 0) < 0.05 and (deadband or (usual <= 2 and gaps.mean() > 20)):
        return "held"
    if len(gaps) > 20 and np.std(gaps) > 0.5 * gaps.mean():
        return "compressed"
    return "uneven" if len(gaps) > 20 and usual < LAB_STEPS else "continuous"


def joined(values: np.ndarray, places: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Straight lines between the stored points, each step taking the line's mean over it."""
    steps, good = np.arange(len(down)), ~np.isnan(values)
    if good.sum() < 2:
        return np.full(len(down), np.nan)
    times, known = places[good], values[good]
    if np.array_equal(times, np.round(times)):
        found = np.interp(steps, times, known)
    else:
        edges = np.clip(np.arange(len(down) + 1) - 0.5, times[0], times[-1])
        before = np.clip(np.searchsorted(times, edges, "right") - 1, 0, len(times) - 2)
        areas = np.r_[0, np.cumsum(np.diff(times) * (known[1:] + known[:-1]) / 2)]
        areas = areas[before] + (edges - times[before]) * (known[before] + np.interp(edges, times, known)) / 2
        with np.errstate(invalid="ignore", divide="ignore"):
            found = np.diff(areas) / np.diff(edges)
    segment = np.clip(np.searchsorted(places, steps, "right") - 1, 0, len(places) - 2)
    left, right = values[segment], values[segment + 1]
    broken = np.isnan(left + right) | down
    found[broken & ((places[segment] != steps) | np.isnan(left))] = np.nan
    # The last point stored may be some way from the end, as the line to the next one was still open.
    tail = (steps > times[-1]) & good[-1] & (steps - times[-1] <= np.diff(times).max())
    found[steps > times[-1] + 0.5] = np.nan
    found[tail & ~down] = known[-1]
    found[steps < times[0] - 0.5] = np.nan
    return found


def without_stops(down: np.ndarray, tags: Sequence[tuple[np.ndarray, np.ndarray]], longest: int) -> np.ndarray:
    """A mill at rest can leave every tag silent. It is no outage if many of the flows read nothing on both sides.

    `tags` has each compressed tag's values and their places on the grid.
    """
    down = down.copy()
    for first, stop in (span for span in runs(down) if span[1] - span[0] <= longest):
        at_rest = 0
        for values, places in tags:
            after, sizes = int(np.searchsorted(places, first)), np.abs(values)
            at_rest += bool(np.all(sizes[max(after - 1, 0) : after + 1] < 0.02 * np.nanmedian(sizes)))
        down[first:stop] = at_rest < len(tags) / 4
    return down
