"""A simulated month, delivered as badly as a mill might, to a watch that is killed again and again."""

from contextlib import ExitStack
from itertools import count

import numpy as np
import pandas as pd
import pytest

from benchmarks.watched_line import AREAS, readings, stored, watching, write_case
from cases.jobs.watch import schedule
from cases.jobs.watch.store import Store
from tests.cases.watch.as_run import assert_as_run

DAYS = 30


class Killed(BaseException):
    """It passes every handler, as a signal would."""


def deliveries(random):
    """By poll, the files that are written. The month crosses the end of February, and closes in a shutdown."""
    table = readings(
        DAYS, "2026-02-10", hold=30, stops=[("2026-02-17 06:00", "2026-02-20 09:00"), ("2026-03-11 15:00", None)]
    )
    table.loc["2026-02-24":, "F2B"] *= 1.12
    table = table.astype(object)
    table.loc["2026-03-03 04:00":"2026-03-04 10:00", table.columns[:-1]] = "Bad Input"
    days = [rows for _, rows in table.groupby(table.index.date)]
    late, doubled, corrected, missing, stray = np.split(random.permutation(np.arange(2, DAYS - 4))[:9], [2, 4, 6, 8])
    found = {}
    for day, rows in enumerate(days):
        poll = 2 * day + (5 if day in late else 0)
        for area, tags in AREAS.items() if day not in missing else ():
            name, due = f"{area}/{day:02}.csv", poll + (area == "dry")
            first_try = rows[tags]
            if day in corrected and area == "wet":
                first_try = rows[tags].assign(F1=pd.to_numeric(rows["F1"], errors="coerce") * 1.3, F1B=0.0)
                found.setdefault(due + 6, {})[name] = rows[tags]
            if day in stray:
                first_try = pd.concat([first_try, first_try.tail(1).shift(45, "D")])
            found.setdefault(due, {})[name] = first_try
            if day in doubled:
                found.setdefault(due + 3, {})[f"{area}/{day:02} again.csv"] = rows[tags]
    return found


@pytest.mark.parametrize("seed", [0])
def test_the_store_ends_equal_to_run(tmp_path, monkeypatch, seed):
    random, case, out = np.random.default_rng(seed), write_case(tmp_path / "case"), tmp_path / "out"
    planned, statements, run = deliveries(random), count(), Store.run
    outage = range(first := int(random.integers(20, 40)), first + 6)  # nothing is polled, and the files pile up
    kills, log = {"at": None, "so far": 0}, []

    def run_or_die(store, statement, *values):
        is_write = not statement.startswith(("SELECT", "PRAGMA"))
        if is_write and next(statements) == kills["at"]:
            raise Killed
        return run(store, statement, *values)

    monkeypatch.setattr(Store, "run", run_or_die)
    monkeypatch.setattr(schedule, "QUIET", 6)
    with ExitStack() as running:
        watcher = None
        for poll in range(max(planned) + 10):
            for name, rows in planned.get(poll, {}).items():
                (case / "data" / name).parent.mkdir(exist_ok=True)
                rows.to_csv(case / "data" / name)
            if poll in outage:
                continue
            watcher = watcher or running.enter_context(watching(case, out))
            kills["at"] = (
                next(statements) + int(random.integers(1, 30))
                if poll < max(planned) and random.random() < 0.4
                else None
            )
            try:
                watcher.poll()
                assert not watcher.status.problems
            except Killed:
                kills["so far"] += 1
                running.close()
                log, watcher = log + watcher.lines, None
            kills["at"] = None
            if watcher is None or poll % 10 == 0:
                assert_whole(out)
        log += watcher.lines
    tables = assert_as_run(out, case)
    assert kills["so far"] >= 5 and len(tables["periods"]) > 15
    assert set(tables["intervals"]["kind"]) == {"steady", "transient", "down", "no data"}
    assert {"late data", "corrected data"} <= {
        cause for each in stored(out, "revisions")["cause"] for cause in each.split("; ")
    }
    assert stored(out, "SELECT fault FROM alarms WHERE cleared IS NULL")["fault"].tolist() == ["F2B"]
    assert any(line.startswith("New fault: F2B") for line in log)


def assert_whole(out):
    """Whatever was cut short, the intervals tile their time, and every row has its period or interval."""
    intervals = stored(out, "SELECT * FROM intervals ORDER BY interval")
    assert intervals["interval"].tolist() == list(range(1, len(intervals) + 1))
    assert intervals["start"].tolist()[1:] == intervals["end"].tolist()[:-1]
    periods = stored(out, "SELECT * FROM periods ORDER BY period")
    assert periods["period"].tolist() == list(range(1, len(periods) + 1)) and periods["start"].is_monotonic_increasing
    assert set(stored(out, "products")["period"]) == set(periods.query("status == 'reconciled'")["period"])
    assert set(stored(out, "balances")["interval"]) == set(intervals.query("status == 'reconciled'")["interval"])
    linked = intervals.dropna(subset="period").merge(periods, on="period", suffixes=("", "_of_period"))
    assert (
        len(linked) == intervals["period"].count()
        and linked["start"].between(linked["start_of_period"], linked["end_of_period"]).all()
    )
