"""Tells a mistyped time stamp from the newest data."""

import pandas as pd

MOST_STRAYS = 2  # stamps
LEAST_LEAP = pd.Timedelta(days=2)
LEAP_IN_STEPS = 20  # times the longest of the gaps before it
GAPS_COMPARED = 20


def last_of_bulk(stamps: pd.DatetimeIndex) -> pd.Timestamp:
    """The last of some distinct stamps in order of time, leaving out one or two that lie far ahead of the rest."""
    for count in range(MOST_STRAYS, 0, -1):
        bulk = stamps[:-count][-GAPS_COMPARED - 1 :]
        if len(bulk) > MOST_STRAYS + 1:
            longest_gap = (bulk[1:] - bulk[:-1]).max()
            if stamps[-count] - bulk[-1] > max(LEAST_LEAP, LEAP_IN_STEPS * longest_gap):
                return bulk[-1]
    return stamps[-1]
