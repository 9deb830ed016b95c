"""A history's readings, checked and on a clock of seconds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError, listing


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
