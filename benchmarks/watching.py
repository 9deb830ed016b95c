"""What a poll of `watch` costs after a week and after a year, and how near its provisional figures come to `run`'s."""

import gc
import os
import shutil
import statistics
import tempfile
import time
import tracemalloc
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.watched_line import catch_up, readings, stored, watching, write_case
from cases import Case, run_case

POLLS, ROWS_A_POLL = 36, 10  # six hours of one-minute data


def timed_polls(feeds, count):
    """By name, each feed is a watcher and what delivers its next data. They take turns, so all meet the same load on the machine."""
    seconds, found = {name: [] for name in feeds}, {}
    for poll in range(count - 1):
        for name, (watcher, deliver) in feeds.items():
            deliver(poll)
            seconds[name].append(_timed(watcher))
    for name, (watcher, deliver) in feeds.items():
        deliver(count - 1)
        tracemalloc.start()
        watcher.poll()
        memory = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        assert not watcher.status.problems, watcher.status.problems
        own = seconds[name]
        found[name] = {
            "median s": statistics.median(own),
            "longest s": max(own),
            "idle s": _timed(watcher),
            "MB": memory,
        }
    return found


def _timed(watcher):
    started = time.perf_counter()
    watcher.poll()
    return time.perf_counter() - started


def week_and_year(layout, folder):
    """Both histories end on the last day of a month, when its running totals are longest."""
    feeds, firsts = {}, {}
    with ExitStack() as running:
        for days in (7, 365):
            line, out = write_case(folder / f"line {days}"), folder / f"out {days}"
            table = readings(days + 1, pd.Timestamp("2026-12-31") - pd.Timedelta(days=days), step="1min", hold=24)
            past, name = table[:"2026-12-30"], "%Y-%m-%d.csv" if layout == "a file a day" else "all.csv"
            for file, rows in past.groupby(past.index.strftime(name)):
                rows.to_csv(line / "data" / file)
            started = time.perf_counter()
            catch_up(line, out)
            firsts[days] = {
                "catching up s": time.perf_counter() - started,
                "store MB": os.path.getsize(out / "results.sqlite") / 1e6,
            }
            deliver = partial(_append, table["2026-12-31":], line / "data" / table.index[-1].strftime(name))
            feeds[days] = running.enter_context(watching(line, out)), deliver
        return {days: found | firsts[days] for days, found in timed_polls(feeds, POLLS).items()}


def _append(coming, path, poll):
    coming[poll * ROWS_A_POLL : (poll + 1) * ROWS_A_POLL].to_csv(path, mode="a", header=not path.exists())


def provisional(name, settled_days, days, every, folder):
    """A bundled mill's simulated history, settled up to a day and then delivered a few hours at a time."""
    bundled, case, out = Case(name), folder / name, folder / "out"
    shutil.copytree(bundled.folder, case)
    (case / "data").mkdir()
    history = pd.read_parquet(bundled.data / "history.parquet")
    edge = history.index[0] + pd.Timedelta(days=settled_days)
    history = history[history.index < edge + pd.Timedelta(days=days)]
    history[history.index < edge].to_parquet(case / "data" / "0.parquet")
    catch_up(case, out)
    pieces = [rows for _, rows in history[history.index >= edge].resample(every, origin="start")]
    with watching(case, out) as watcher:
        feed = watcher, lambda poll: pieces[poll].to_parquet(case / "data" / f"1-{poll:03}.parquet")
        found = timed_polls({name: feed}, len(pieces))[name]
    tables, query = run_case(case).tables, "SELECT * FROM intervals JOIN interval_costs USING (interval)"
    ours, theirs = stored(out, query), tables["intervals"].merge(tables["interval_costs"])
    ours, theirs = (each[each["product"] == theirs["product"][0]] for each in (ours, theirs))
    assert ours["provisional"].any()
    sums = [_since(each.assign(end=pd.to_datetime(each["end"])), edge) for each in (ours, theirs)]
    month, whole = stored(out, "months").iloc[0], tables["months"].iloc[0]
    found |= {f"{key} off %": 100 * (sums[0][key] / sums[1][key] - 1) for key in sums[0].index}
    return found | {f"{key} ratio": month[key] / whole[key] for key in ("spent_sigma", "cost_per_tonne_sigma")}


def _since(intervals, edge):
    share = ((intervals["end"] - edge) / pd.Timedelta(hours=1) / intervals["hours"]).clip(0, 1)
    sums = intervals[["tonnes", "spent", "cost"]].mul(share, axis=0).sum()
    return pd.Series({"tonnes": sums["tonnes"], "spent": sums["spent"], "per tonne": sums["cost"] / sums["tonnes"]})


def month_by_month(folder):
    """Brownstock's five months as the store settles them, against one run of them all: the largest gaps, in %."""
    catch_up(case := Case("brownstock").folder, folder)
    both = stored(folder, "months").merge(run_case(case).tables["months"], on=["month", "product"])
    names = [f"{name}{part}" for name in ("tonnes", "spent", "cost_per_tonne") for part in ("", "_sigma")]
    return {name: float(100 * (both[f"{name}_x"] / both[f"{name}_y"] - 1).abs().max().round(5)) for name in names}


def main():
    gc.set_threshold(100_000, 20, 50)  # as the command does
    rows = {}
    for layout in ("a file a day", "one growing file"):
        with tempfile.TemporaryDirectory() as folder:
            rows |= {(layout, days): found for days, found in week_and_year(layout, Path(folder)).items()}
    print(pd.DataFrame(rows).T.round(2).to_string(), flush=True)
    rows = {}
    for name, every in (("brownstock", "2h"), ("newsprint", "2h")):
        with tempfile.TemporaryDirectory() as folder:
            rows[name] = provisional(name, 10, 3, every, Path(folder))
    print(pd.DataFrame(rows).round(3).to_string())
    with tempfile.TemporaryDirectory() as folder:
        print(month_by_month(Path(folder)))
