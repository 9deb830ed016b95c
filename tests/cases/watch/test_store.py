"""The store among other programs, and from the release before."""

import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

from benchmarks.watched_line import catch_up, readings, stored, watching
from cases.jobs.watch import store as stores
from cases.jobs.watch import working
from tests.cases.watch.as_run import assert_as_run
from tests.released.test_format_1 import RELEASE, contents


def test_a_real_kill_loses_and_repeats_nothing(millflow, line, out):
    text = readings(3).to_csv()
    (line / "data" / "a.csv").write_text(text[: len(text) * 3 // 5])
    command = [sys.executable, "-m", "cases", "watch", line, "--interval", "0.1", "--out", out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        try:
            assert any(each.startswith("Period 2") for each in watcher.stdout)
            assert "Another watch is writing" in millflow("watch", line, "--once", "--out", out).err
            (line / "data" / "a.csv").write_text(text)
            time.sleep(0.3)
        finally:
            watcher.kill()
    for _ in range(2):
        assert millflow("watch", line, "--once", "--out", out).code == 0
    assert len(assert_as_run(out, line)["periods"]) == 6


def test_a_reader_holds_nothing_up_and_a_writer_is_waited_for(line, out, monkeypatch):
    monkeypatch.setattr(stores, "BUSY_TIMEOUT", 0.05)
    table = readings(2)
    with (
        watching(line, out) as watcher,
        closing(sqlite3.connect(out / "results.sqlite", isolation_level=None, check_same_thread=False)) as other,
    ):
        other.execute("BEGIN")
        assert other.execute("SELECT count(*) FROM periods").fetchone() == (0,)
        table[:144].to_csv(line / "data" / "a.csv")
        watcher.poll()
        assert len(stored(out, "periods")) == 1 and not any("waiting" in each for each in watcher.lines)
        other.execute("COMMIT")
        other.execute("BEGIN EXCLUSIVE")
        watcher.log.say = lambda text: (
            "waiting for another program" in text and threading.Timer(0.2, other.commit).start()
        )
        table[144:].to_csv(line / "data" / "b.csv")
        watcher.poll()
        assert len(stored(out, "periods")) == 3 and not watcher.status.problems


def test_an_error_of_our_own_is_told_and_the_watch_goes_on(line, out, monkeypatch):
    table = readings(2)
    table[:144].to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        with monkeypatch.context() as broken:
            broken.setattr(working, "rows_of", lambda *_: 1 / 0)
            watcher.poll()
        assert "ZeroDivisionError" in watcher.status.problems[0] and "held up by" in watcher.lines[-1]
        table[144:].to_csv(line / "data" / "b.csv")
        watcher.poll()
        assert not watcher.status.problems and len(stored(out, "periods")) == 3


@pytest.fixture
def released(tmp_path):
    """A case, and a store that commit 8cab653 wrote for its first hours."""
    shutil.copytree(RELEASE / "case", tmp_path / "case")
    (tmp_path / "out").mkdir()
    shutil.copy(RELEASE / "results.sqlite", tmp_path / "out")
    return tmp_path / "case", tmp_path / "out"


def test_a_migration_that_is_cut_short_leaves_format_1(released, monkeypatch):
    (case, out), run = released, stores.Store.run

    def run_or_die(store, statement, *values):
        if statement == "PRAGMA user_version = 2":
            raise KeyboardInterrupt
        return run(store, statement, *values)

    monkeypatch.setattr(stores.Store, "run", run_or_die)
    with pytest.raises(KeyboardInterrupt):
        catch_up(case, out)
    assert (out / "results.sqlite").read_bytes() == (RELEASE / "results.sqlite").read_bytes()


def test_format_1_periods_stay_though_their_exports_are_gone(released):
    case, out = released
    before, lines = contents(out / "results.sqlite"), (case / "data" / "export.csv").read_text().splitlines(True)
    (case / "data" / "export.csv").write_text("".join(lines[:1] + lines[361:]))
    catch_up(case, out)
    (case / "costs.toml").write_text((case / "costs.toml").read_text().replace("80 EUR", "90 EUR"))
    catch_up(case, out)
    assert {name: rows[: len(before[name])] for name, rows in contents(out / "results.sqlite").items()} == before
    assert stored(out, "period_details")["inputs"].fillna(0).tolist() == [0, 0, 0, 2, 2]


def test_format_1_periods_are_revised_when_the_case_changes_and_a_record_is_kept(released):
    case, out = released
    catch_up(case, out)
    assert stored(out, "SELECT period FROM intervals WHERE kind = 'steady'")["period"].fillna(0).tolist() == [
        1,
        2,
        3,
        4,
        5,
        0,
    ]
    (case / "costs.toml").write_text((case / "costs.toml").read_text().replace("80 EUR", "160 EUR"))
    catch_up(case, out)
    assert_as_run(out, case)
    assert stored(out, "revised_periods")["cost_per_tonne"][0] == contents(RELEASE / "results.sqlite")["products"][0][4]


def test_a_later_format_and_another_cases_store_are_refused(millflow, line, released):
    assert "belongs to the case named 'Splitter'" in millflow("watch", line, "--once", "--out", released[1]).err
    assert "watch CASE --once" in millflow("report", released[1]).err
    with closing(sqlite3.connect(released[1] / "results.sqlite")) as store:
        store.execute("PRAGMA user_version = 3")
    assert "has format 3" in millflow("watch", released[0], "--once", "--out", released[1]).err
