"""The lines of the log."""

from typing import Any

import pandas as pd

from cases.jobs.watch.status import Status
from flowsheet_lib.support.errors import listing
from flowsheet_lib.support.rounding import range_of, rounded, with_range


def minute(time: str | pd.Timestamp) -> str:
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M}"


def how_long(length: pd.Timedelta) -> str:
    minutes = length.total_seconds() / 60
    return (
        f"{minutes:.0f} min"
        if minutes < 90
        else f"{minutes / 60:.0f} h"
        if minutes < 48 * 60
        else f"{minutes / 1440:.0f} days"
    )


def heartbeat(status: Status) -> str:
    data = "no data yet"
    if status.newest is not None and status.age is not None:
        data = f"the newest data are from {minute(status.newest)}, and are {how_long(status.age)} old"
    parts = [
        data,
        f"results reach {minute(status.figures.worked_until)}" if status.figures else "nothing is stored yet",
    ]
    parts += [status.doing] * bool(status.doing)
    parts += [f"held up by: {each.splitlines()[0].rstrip('.')}" for each in status.problems[:1]]
    parts += [f"and by {len(status.problems) - 1} more"] * (len(status.problems) > 1)
    return f"Heartbeat {status.now:%Y-%m-%d %H:%M:%S}: {'; '.join(parts)}."


def period_line(row: Any, currency: str) -> str:
    cost = f", {with_range(row.cost_per_tonne, row.sigma, f'{currency}/t')}" if pd.notna(row.cost_per_tonne) else ""
    return (
        f"Period {row.period}, {minute(row.start)} to {minute(row.end)}: {row.status}{cost}. {row.reason or ''}".strip()
    )


def revision_line(row: pd.Series, currency: str) -> str:
    before, after = row["cost_per_tonne_before"], row["cost_per_tonne_after"]
    changes = [f"{row['hours_before']:.1f} h were balanced, and now {row['hours_after']:.1f}"]
    if pd.notna(before) and pd.notna(after):
        changes.append(f"a tonne cost {before:,.2f} {currency}, and now {after:,.2f}")
    return f"Revision {row['revision']} ({row['cause']}), {minute(row['start'])} to {minute(row['end'])}: {'; '.join(changes)}."


def fault_words(row: Any, is_sensor: bool) -> str:
    """What is known of an alarm, to follow its name."""
    size, sigma = (float("nan") if each is None else each for each in (row.size, row.sigma))
    unit = {"%": "points", "% of true": "%"}.get(row.unit, row.unit)
    what = "is suspected"
    if pd.notna(size):
        shown = abs(size) if is_sensor else size
        amount, doubt = f"{rounded(shown, sigma)} {unit}".strip(), range_of(shown, sigma)
        what = f"reads {amount} {'high' if size > 0 else 'low'}" if is_sensor else f"is put at {amount}"
        what += f" ({f'{doubt} {unit}'.strip()})" * bool(doubt)
    rivals = f" It could instead be: {listing(row.alternatives.split('; '), 4)}." if row.alternatives else ""
    return f"{what}, since {minute(row.since)}.{rivals}"
