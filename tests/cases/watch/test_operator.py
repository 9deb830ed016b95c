"""The log, the status page, and reports from a store."""

import os
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from benchmarks.watched_line import FILES, readings, true_cost, watching
from cases.jobs.watch import status
from cases.jobs.watch import watcher as service
from cases.jobs.watch.schema import TABLES
from tests.cases.output_columns import documented
from tests.cases.report.test_report import BROWSER, QUIET


def test_an_idle_watch_beats_and_says_how_old_its_data_are(line, out, monkeypatch):
    monkeypatch.setattr(service, "HEARTBEAT", 2)
    readings(1, pd.Timestamp.now().floor("10min") - pd.Timedelta(hours=29)).to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        for _ in range(5):
            watcher.poll()
    beats = [each for each in watcher.lines if each.startswith("Heartbeat")]
    assert len(beats) == 3 and "are 5 h old" in beats[-1]


def test_a_feed_that_falls_silent_is_a_problem_by_its_own_rhythm(line, out, monkeypatch):
    table, clock = readings(1), SimpleNamespace(hours=0)
    monkeypatch.setattr(status, "time", SimpleNamespace(time=lambda: 3600.0 * clock.hours))
    with watching(line, out) as watcher:
        for clock.hours, stop in ((0, 48), (8, 96), (31, 96), (33, 96), (34, 144)):
            if not (line / "data" / f"{stop}.csv").exists():
                table[stop - 48 : stop].to_csv(line / "data" / f"{stop}.csv")
            watcher.poll()
            overdue = ["No data have come for 25 h, which is far longer than usual."]
            assert watcher.status.problems == overdue * (clock.hours == 33)


def test_the_shift_and_the_month_against_their_closed_forms(line, out):
    (line / "case.toml").write_text(FILES["case.toml"] + '[watch]\nshifts = ["07:00", "19:00"]\n')
    readings(2, "2026-02-28", hold=48).to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        watcher.poll()
    shift, month = watcher.status.figures.shift, watcher.status.figures.month
    assert (str(shift.start), str(month.start)) == ("2026-03-01 19:00:00", "2026-03-01 00:00:00")
    figures = ["tonnes", "spent", "cost_per_tonne"]
    assert shift.money.loc["pulp", figures].tolist() == pytest.approx([5 * 3.2, 5 * 480, true_cost(100)], rel=0.005)
    assert month.money.loc["pulp", figures[:2]].tolist() == pytest.approx([24 * 3.2, 24 * 480], rel=0.005)


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_the_page_in_a_browser_warns_once_the_watch_has_stopped_writing_it(line, out):
    from playwright.sync_api import sync_playwright

    from cases.report.status_page import status_page

    table = readings(1)
    table.assign(F2B=1.15 * table["F2B"], GRADE="<b>A").to_csv(line / "data" / "<i>a.csv")
    (line / "data" / "<i>b.csv").write_text("nothing")
    with watching(line, out) as watcher:
        watcher.poll()
    (out / "status.html").write_text(status_page(watcher.status), "utf-8")
    problems = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=BROWSER, args=QUIET, chromium_sandbox=False if os.geteuid() == 0 else None
        ).new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.clock.install()
        page.goto((out / "status.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        assert not page.is_visible(".stale") and page.locator("main b, main i").count() == 0
        assert "F2B" in page.locator("dd").all_inner_texts() and "<i>b.csv" in page.inner_text("#answers")
        page.clock.fast_forward("15:00")
        page.wait_for_selector(".stale")
    assert problems == []


def test_a_report_from_a_store_is_runs_on_the_same_days(millflow, line):
    table = readings(4, hold=24)
    table.to_csv(line / "data" / "a.csv")
    assert millflow("watch", line, "--once", "--out", "live").code == 0
    table["2026-03-02":"2026-03-03"].to_csv(line / "data" / "a.csv")
    assert millflow("run", line, "--out", "whole").code == 0
    (line / "data" / "a.csv").unlink()
    assert millflow("report", "live", "--from", "2026-03-02", "--to", "2026-03-03").code == 0
    tables = list(Path("whole").glob("*.csv"))
    assert (
        len(tables) > 30
        and [path.name for path in tables if path.read_bytes() != Path("live", path.name).read_bytes()] == []
    )
    assert "02 March 2026 to 03 March 2026" in Path("live/report.html").read_text("utf-8")
    assert millflow("report", line, "--out", "live", "--from", "2026-03-04 06:00").code == 0
    assert pd.read_csv("live/intervals.csv")["hours"].sum() == pytest.approx(18)
    wrong = [millflow("report", "live", *flags) for flags in (["--from", "2027-01-01"], ["--to", "3/2/2026"])]
    assert (
        [done.code for done in wrong] == [2, 2]
        and "run from 2026-03-01 00:00" in wrong[0].err
        and "such as 2026" in wrong[1].err
    )


def test_a_page_that_is_not_ours_is_not_replaced(millflow, line, out):
    out.mkdir()
    (out / "status.html").write_text("mine")
    assert "Millflow did not write status.html" in millflow("watch", line, "--once", "--out", out).err


def test_every_public_column_of_the_store_is_documented():
    listed = documented()
    columns = {
        name: {column.split()[0] for column in each.split(", ")} for name, each in TABLES.items() if name[0] != "_"
    }
    missing = {
        name: {c for c in own if c[0] != "_"} - listed.get(f"results.sqlite: {name}", set())
        for name, own in columns.items()
    }
    assert {name: own for name, own in missing.items() if own} == {}
