"""A history's readings, checked and on a clock of seconds, with their noise and their spikes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError, listing

BEND = 0.6745 * 6**0.5  # the median size of white noise's second difference, in its sigmas
SPIKE = 8.0  # sigmas of its noise that a spike stands clear of both its neighbours
ALONE = 4.0  # and times the largest step between its other near neighbours


def timed_readings(history: pd.DataFrame, tags: Sequence[str], fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """The seconds since the first row, and each tag's readings in its own unit. Other columns are not looked at."""
    index = getattr(history, "index", None)
    if not isinstance(history, pd.DataFrame) or not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        raise InputError("The history must be a table with a column for each tag, on an index of times.")
    if not (index.is_monotonic_increasing and index.is_unique):
        raise InputError("The history's times must rise from each row to the next.")
    if len(index) < fewest:
        raise InputError(f"The history has {len(index)} rows, and this needs {fewest}.")
    if not tags or (missing := [tag for tag in tags if list(history.columns).count(tag) != 1]):
        raise InputError(f"The history needs one column for {listing(missing)}." if tags else "There are no sensors.")
    given = history[list(tags)]
    numbers = given.apply(pd.to_numeric, errors="coerce").astype(float)
    for tag in tags:
        if (is_bad := given[tag].notna() & ~np.isfinite(numbers[tag])).any():
            raise InputError(f"{tag}: The reading {given[tag][is_bad].iloc[0]!r} at {is_bad.idxmax()} is not a number.")
    return (index - index[0]).total_seconds().to_numpy(), numbers.to_numpy()


def scatter_of(readings: np.ndarray) -> float:
    """From second differences, which a process that moves smoothly hardly adds to. A coarse scale makes half of them zero."""
    bends = np.abs(np.diff(readings, 2))
    return float(np.median(bends) or np.quantile(bends, 0.75)) / BEND if len(bends) else 0.0


def spikes(readings: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The single readings that jump away and straight back."""
    known, found = np.flatnonzero(~np.isnan(readings)), np.zeros(len(readings), dtype=bool)
    if len(known) > 2:
        steps = np.diff(readings[known])
        clear = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) * (steps[:-1] * steps[1:] < 0)
        around = np.abs(np.pad(steps, 1))
        found[known[1:-1]] = clear > np.maximum(SPIKE * noise[known[1:-1]], ALONE * np.maximum(around[:-3], around[3:]))
    return found
