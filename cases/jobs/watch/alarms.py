"""The faults that are there now, and when each was raised and cleared."""

import json
from collections.abc import Collection
from typing import Any

import pandas as pd

from cases.jobs.watch.store import Store
from reconcile.faults.courses import REPAIRED
from reconcile.faults.findings import CLEAR

RECENT = 12  # diagnoses, among which a sensor's last tests are sought
IN_A_ROW = 2  # tests that raise a fault, or clear it. One in twenty raises a false alarm, but seldom two on one sensor
FIGURES = ["size", "sigma", "unit", "alternatives"]

Fault = dict[str, Any]


def update_alarms(store: Store, sensors: Collection[str]) -> tuple[pd.DataFrame, list[str]]:
    """Gives those that were just raised, and the names of those just cleared. Both are dated by the data."""
    recent = store.run("SELECT start, named, tested FROM _diagnoses ORDER BY month DESC, _from DESC LIMIT ?", RECENT)
    diagnoses = [(start, json.loads(named), set(json.loads(tested))) for start, named, tested in recent]
    standing = {name for (name,) in store.run("SELECT fault FROM alarms WHERE cleared IS NULL")}
    lasting, now = _lasting(store), store.clock.time(store.state("newest")).isoformat()
    raised, cleared = [], []
    for name in sorted({*standing, *lasting, *(name for _, named, _ in diagnoses for name in named)}):
        tests = [
            {"since": start} | named[name] if name in named else None
            for start, named, tested in diagnoses
            if name in named or name in tested or name not in sensors
        ]
        fault = _as_it_is(tests[:IN_A_ROW], lasting.get(name), name in standing)
        if fault is None and name in standing:
            store.run("UPDATE alarms SET cleared = ? WHERE fault = ? AND cleared IS NULL", now, name)
            cleared.append(name)
        elif fault and name in standing:
            figures = [fault[key] for key in FIGURES]
            store.run(
                f"UPDATE alarms SET ({', '.join(FIGURES)}) = (?, ?, ?, ?) WHERE fault = ? AND cleared IS NULL",
                *figures,
                name,
            )
        elif fault:
            raised.append(fault | {"fault": name, "raised": now})
    store.insert("alarms", pd.DataFrame(raised))
    return pd.DataFrame(raised), cleared


def _as_it_is(tests: list[Fault | None], lasting: Fault | None, is_standing: bool) -> Fault | None:
    """None if the fault is not there, and empty if nothing new is known of it. The `tests` come newest first."""
    naming = [each for each in tests if each]
    has_gone = len(tests) == IN_A_ROW and not naming
    # One period may be too little to show a small lasting fault, so only the next settling clears that.
    if lasting and not (has_gone and lasting["is_clear"]):
        return lasting
    if is_standing and not has_gone:
        return naming[0] if naming else {}
    if len(naming) == IN_A_ROW or (tests and tests[0] and tests[0]["is_clear"]):
        return naming[0] | {"since": naming[-1]["since"]}
    return None


def _lasting(store: Store) -> dict[str, Fault]:
    """Those of the last block that was settled."""
    month = store.one("SELECT max(month) FROM intervals WHERE NOT provisional")
    faults = store.table(
        "SELECT fault, f.since, f.offset, f.gain, f.size_sigma, f.unit, f.alternatives, severity FROM lasting_faults f "
        "LEFT JOIN maintenance m ON (m.month, tag) = (f.month, fault) WHERE f.month = ? AND f.course != ?",
        *(month, REPAIRED),
    )
    found = {}
    for row in faults.astype({"gain": float, "offset": float, "size_sigma": float, "severity": float}).itertuples():
        as_offset, as_gain = (row.offset, row.size_sigma, row.unit), (100 * row.gain, 100 * row.size_sigma, "% of true")
        figures = (*(as_offset if pd.isna(row.gain) else as_gain), row.alternatives)
        found[row.fault] = dict(zip(FIGURES, figures, strict=True)) | {
            "since": row.since,
            "is_clear": row.severity >= CLEAR,
        }
    return found
