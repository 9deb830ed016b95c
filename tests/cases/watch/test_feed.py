"""However the exports come, the watch goes on, and stores what they say."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.watched_line import AREAS, FILES, catch_up, readings, stored, true_cost, watching
from cases import Case
from cases.jobs.watch import archive, feed, growing
from cases.jobs.watch.clock import DAY, Span
from cases.jobs.watch.windows import case_over
from reconcile import read_history
from tests.cases.watch.as_run import assert_as_run

EVER = Span(0, 100_000 * DAY)


def hours_by_kind(out):
    return stored(out, "intervals").groupby("kind")["hours"].sum().round(2).to_dict()


def costs(out):
    return stored(out, "SELECT cost_per_tonne FROM products WHERE product = 'pulp'")["cost_per_tonne"].tolist()


def taken_in(watcher):
    watcher._take_in()
    return case_over(watcher.store, watcher.case, EVER).history


@pytest.mark.parametrize("kind", ["down", "no data"])
def test_three_days_without_running_end_nothing(line, out, kind):
    table = readings(7, hold=24, stops=[("2026-03-03", "2026-03-05")] * (kind == "down")).astype(object)
    if kind == "no data":
        table.loc["2026-03-03":"2026-03-05"] = "Bad Input"
    for name, rows in {
        "a": table[:"2026-03-02"],
        "b": table["2026-03-03":"2026-03-04"],
        "c": table["2026-03-05":"2026-03-05"],
        "d": table["2026-03-06":],
    }.items():
        rows.to_csv(line / "data" / f"{name}.csv")
        with watching(line, out) as watcher:  # a restart each time
            for _ in range(4):
                watcher.poll()
            assert not watcher.status.problems
    assert hours_by_kind(out)[kind] == pytest.approx(72, abs=0.2) and sum(hours_by_kind(out).values()) == pytest.approx(
        168
    )
    assert costs(out)[-1] == pytest.approx(true_cost(80), rel=0.01)


def test_a_first_file_of_one_row_and_a_row_stamped_a_month_ahead(line, out):
    table = readings(2)
    table[:1].to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        watcher.poll()
        assert not watcher.status.problems and stored(out, "intervals").empty
        pd.concat([table[1:100], table[99:100].shift(31, "D")]).to_csv(line / "data" / "b.csv")
        watcher.poll()
        assert watcher.status.newest == table.index[99]
        table[100:].to_csv(line / "data" / "c.csv")
        watcher.poll()
    assert sum(hours_by_kind(out).values()) == pytest.approx(48) and len(assert_as_run(out, line)["periods"]) == 4


def test_a_file_that_is_overwritten_with_the_newest_hours(line, out):
    table = readings(2)
    with watching(line, out) as watcher:
        for stop in range(48, len(table) + 1, 48):
            table[max(stop - 60, 0) : stop].to_csv(line / "data" / "latest.csv")
            watcher.poll()
    catch_up(line, out)
    table.to_csv(line / "data" / "latest.csv")
    assert_as_run(out, line)


@pytest.mark.parametrize("seed", range(3))
def test_the_kept_readings_are_the_last_that_any_file_gave(line, out, seed):
    """Files are written, overwritten, renamed and taken away at random. The reference is a plain dictionary."""
    random, table, present, gone = np.random.default_rng(seed), readings(2, step="1h")[["F1", "F2"]], {}, {}
    with watching(line, out) as watcher:
        for turn in range(10):
            name, first = f"{random.integers(3)}.parquet", int(random.integers(40))
            gone |= present.pop(name, {})  # each file's rows have no holes, so none is withdrawn
            if turn and random.random() < 0.3:
                (line / "data" / name).unlink(missing_ok=True)
            else:
                rows = table[first : first + int(random.integers(3, 20))] + turn
                rows.to_parquet(line / "data" / name)
                present[name] = rows["F1"].to_dict()
            in_files = {time: value for name in sorted(present) for time, value in present[name].items()}
            gone = {time: value for time, value in gone.items() if time not in in_files}
            watcher._take_in()
            parts = archive.load(watcher.store, EVER, []).series["F1"]
            assert {time: value for part in parts for time, value in part.items()} == gone | in_files


def kept_times(watcher):
    watcher._take_in()
    return sorted({time for part in archive.load(watcher.store, EVER, []).series["F1"] for time in part.index})


THREE_DAYS = readings(3, step="1h")
NIGHT, DAYS = THREE_DAYS["2026-03-01 18:00":"2026-03-02 06:00"], [rows for _, rows in THREE_DAYS.resample("D")]
NEXT_YEAR = DAYS[2][:6].shift(365, "D")


@pytest.mark.parametrize(
    ("versions", "kept"),
    [
        ([THREE_DAYS, THREE_DAYS.drop(NIGHT.index)], THREE_DAYS.drop(NIGHT.index)),
        ([THREE_DAYS, THREE_DAYS.drop(DAYS[1].index)], THREE_DAYS.drop(DAYS[1].index)),
        ([THREE_DAYS, None, THREE_DAYS.drop(NIGHT.index)], THREE_DAYS.drop(NIGHT.index)),
        ([THREE_DAYS[1:-1].shift(30, "min"), None, THREE_DAYS], THREE_DAYS),
        ([pd.concat([THREE_DAYS, NEXT_YEAR]), THREE_DAYS], THREE_DAYS),
        ([NEXT_YEAR, DAYS[2]], DAYS[2]),
        ([THREE_DAYS, DAYS[0]], THREE_DAYS),
        ([THREE_DAYS, DAYS[1]], THREE_DAYS),
        ([DAYS[2].shift(9, "D"), DAYS[0]], pd.concat([DAYS[0], DAYS[2].shift(9, "D")])),
        ([THREE_DAYS, None, THREE_DAYS.iloc[[3, 60]]], THREE_DAYS),
        (
            [DAYS[0], pd.concat([DAYS[0][:1].shift(-30, "D"), DAYS[1]])],
            pd.concat([DAYS[0][:1].shift(-30, "D"), *DAYS[:2]]),
        ),
    ],
    ids=[
        "a night is deleted",
        "a day is deleted",
        "moved away, then exported without a night",
        "moved away, then exported at other stamps",
        "rows that leapt ahead are deleted",
        "a misdated file is mended",
        "only the first day is exported again",
        "only the second day is exported again",
        "a late day overwrites the newest",
        "two corrections after the file was moved away",
        "the next day has a stray old stamp",
    ],
)
def test_what_a_new_version_withdraws_and_what_it_leaves(line, out, versions, kept):
    with watching(line, out) as watcher:
        for rows in versions:
            (line / "data" / "a.parquet").unlink() if rows is None else rows.to_parquet(line / "data" / "a.parquet")
            found = kept_times(watcher)
    assert found == list(kept.index)


def test_the_readings_of_a_deleted_file_can_be_forgotten(millflow, line):
    readings(1).to_csv(line / "data" / "a.csv")
    readings(1, "2026-06-10", step="20min").to_csv(line / "data" / "misdated.csv")
    assert millflow("watch", line, "--once").code == 0 and "2026-06" in set(stored("results", "totals")["month"])
    (line / "data" / "misdated.csv").unlink()
    assert "are dropped" in millflow("watch", line, "--once", "--forget", "2026-03-01", "2026-06-10").out
    assert len(assert_as_run("results", line)["months"]) == 1


@pytest.mark.parametrize("zone", ["America/Vancouver", None])
def test_plain_stamps_that_were_moved_away_follow_a_change_of_time_zone(line, out, zone):
    (line / "case.toml").write_text(FILES["case.toml"] + '[files]\ntimezone = "America/Toronto"\n')
    DAYS[0].to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        kept_times(watcher)
    (line / "data" / "a.csv").unlink()
    DAYS[1].to_csv(line / "data" / "b.csv")
    (line / "case.toml").write_text(FILES["case.toml"] + f'[files]\ntimezone = "{zone}"\n' * bool(zone))
    with watching(line, out) as watcher:
        assert kept_times(watcher) == list(THREE_DAYS[:48].tz_localize(zone).index)


def test_offsets_among_plain_stamps_wait_for_the_time_zone(line, out):
    table = readings(2)
    table[:100].to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        watcher.poll()
        (line / "data" / "a.csv").rename(line / "moved.csv")
        table[100:150].tz_localize("Europe/Helsinki").tz_convert("UTC").to_csv(line / "data" / "b.csv")
        table[150:].to_csv(line / "data" / "c.csv")
        watcher.poll()
        assert "b.csv: Some stamps have an offset" in watcher.status.problems[0]
        assert hours_by_kind(out)["no data"] == pytest.approx(50 / 6, abs=0.01)
        (line / "case.toml").write_text(FILES["case.toml"] + '[files]\ntimezone = "Europe/Helsinki"\n')
        watcher.poll()
        assert not watcher.status.problems
    (line / "moved.csv").rename(line / "data" / "a.csv")
    assert assert_as_run(out, line)["intervals"]["start"][0].isoformat() == "2026-03-01T00:00:00+02:00"


def test_a_file_whose_units_run_refuses_is_set_aside(millflow, line):
    readings(1).rename(columns={"F3": "F3 [kg/s]"}).to_csv(line / "data" / "a.csv")
    refusals = [millflow(*command, line) for command in (["run"], ["watch", "--once"])]
    assert [(done.code, "F3 is in t/h here and in kg/s in the data" in done.err) for done in refusals] == [
        (2, True)
    ] * 2
    assert stored("results", "periods").empty and "a.csv" in Path("results/status.html").read_text("utf-8")


def test_readings_in_an_unstated_wrong_unit_are_held_back_until_they_are_mended(line, out):
    table = readings(1)
    table.assign(F3=table["F3"] / 3.6).to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        watcher.poll()
        assert "Are the readings in kg/s?" in watcher.status.problems[0] and stored(out, "intervals").empty
        table.to_csv(line / "data" / "a.csv")
        watcher.poll()
        assert not watcher.status.problems and costs(out) == pytest.approx([true_cost(100)], rel=0.01)


def test_a_later_file_in_another_stated_unit_is_converted_as_run_does(line, out):
    table = readings(2)
    table[:144].rename(columns={"F3": "F3 [t/h]"}).to_csv(line / "data" / "a.csv")
    table[144:].assign(F3=table["F3"] / 3.6).rename(columns={"F3": "F3 [kg/s]"}).to_csv(line / "data" / "b.csv")
    assert catch_up(line, out).failure() is None
    assert_as_run(out, line)


def test_an_area_that_comes_a_poll_later_is_waited_for(line, out):
    table = readings(2)
    with watching(line, out) as watcher:
        for day in ("2026-03-01", "2026-03-02"):
            for area, tags in AREAS.items():
                table.loc[day, tags].to_csv(line / "data" / f"{day} {area}.csv")
                watcher.poll()
                assert stored(out, "sensors")["measured"].notna().all()
    assert len(stored(out, "periods")) == 3 and stored(out, "alarms").empty


def test_a_sensor_that_has_died_is_not_waited_for_long(line, out):
    table = readings(2)
    table[:144].to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        watcher.poll()
        table[144:].drop(columns="F2B").to_csv(line / "data" / "b.csv")
        for _ in range(4):
            watcher.poll()
        assert watcher.status.figures.silent == {"F2B": table.index[143]} and len(stored(out, "periods")) == 3


def test_a_sensor_that_has_been_gone_for_days_is_not_taken_for_a_misspelt_one(line, out):
    table = readings(6, hold=24).assign(F2C=1.0)  # which is not in the tag list
    table[:"2026-03-01"].to_csv(line / "data" / "a.csv")
    for stop in (-10, None):
        table["2026-03-02":][:stop].drop(columns="F2B").to_csv(line / "data" / "b.csv")
        assert catch_up(line, out).failure() is None
    assert sum(hours_by_kind(out).values()) == pytest.approx(144)


def test_a_grade_that_is_logged_on_change_holds_through_every_window(line, out):
    table = readings(6, hold=48).drop(columns="GRADE")
    (line / "data" / "grade.csv").write_text("time,GRADE\n2026-03-01 00:00,A\n2026-03-01 09:00,B\n")
    for rows in (table[:-20], table):
        rows.to_csv(line / "data" / "a.csv")
        catch_up(line, out)
    assert stored(out, "SELECT DISTINCT grade FROM intervals WHERE provisional")["grade"].tolist() == ["B"]


def test_a_growing_file_is_read_from_where_it_was_left(line, out, monkeypatch):
    """Its first rows leave the order of day and month open, so the new ones cannot be read alone."""
    text = readings(20, "2026-02-10", step="2min").to_csv(date_format="%d.%m.%Y %H:%M", sep=";", decimal=",")
    path, sizes, read = line / "data" / "a.csv", [], feed.read_file
    monkeypatch.setattr(feed, "read_file", lambda file, *more: (sizes.append(file.stat().st_size), read(file, *more)))
    with watching(line, out) as watcher:
        for stop in (len(text) - 9000, len(text) - 5001, len(text)):  # each cuts a line short but the last
            path.write_text(text[:stop])
            history = taken_in(watcher)
            assert len(history) == text[:stop].count("\n") - 1
        assert len(text) > 5 * growing.SHOWN > 4 * max(sizes[1:])
        pd.testing.assert_frame_equal(history, Case(line).history)
        path.write_text(text.replace("20.02.2026 12:00;", "20.02.2026 12:00;7") + "02.03.2026 00:00;1;1;1;1;1;1;A\n")
        pd.testing.assert_frame_equal(taken_in(watcher), Case(line).history)


def test_a_last_line_with_no_line_end_is_read_once_the_file_is_left_alone(line, out, monkeypatch):
    (line / "data" / "a.csv").write_text(readings(1).to_csv().rstrip())
    with watching(line, out) as watcher:
        assert len(taken_in(watcher)) == 143
        monkeypatch.setattr(feed, "PATIENCE", -1)
        assert len(taken_in(watcher)) == 144


def test_a_half_written_file_holds_nothing_up(line, out):
    table = readings(2)
    (line / "data" / "a.parquet").write_bytes(b"PAR1 half written")
    table[144:].to_csv(line / "data" / "b.csv")
    with watching(line, out) as watcher:
        watcher.poll()
        assert len(watcher.status.problems) == len(stored(out, "periods")) == 1
        table[:144].to_parquet(line / "data" / "a.parquet")
        watcher.poll()
        assert not watcher.status.problems
    assert_as_run(out, line)


def test_a_data_folder_that_goes_away_for_a_while(line, out):
    readings(1).to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        watcher.poll()
        os.rename(line / "data", line / "away")
        watcher.poll()
        assert "No such file" in watcher.status.problems[0]
        os.rename(line / "away", line / "data")
        watcher.poll()
        assert not watcher.status.problems and stored(out, "revisions").empty


def test_a_new_case_turns_from_its_simulation_to_the_first_real_file(millflow, tmp_path, out):
    assert millflow("new", "mine", "--from", "screening").code == 0
    real = read_history(Case("mine").data).iloc[:400].shift(400, "D")
    with watching(tmp_path / "mine", out) as watcher:
        watcher.poll()
        assert (simulated := stored(out, "periods"))["simulated"].all() and len(simulated)
        (tmp_path / "mine" / "data").mkdir(exist_ok=True)
        real.to_csv(tmp_path / "mine" / "data" / "a.csv")
        watcher.poll()
        intervals = stored(out, "intervals")
        assert not intervals["simulated"].any() and intervals["start"][0] == real.index[0].isoformat()
    with closing(sqlite3.connect(out / "results-simulated.sqlite")) as copy:
        assert copy.execute("SELECT count(*) FROM periods").fetchone() == (len(simulated),)
    shutil.rmtree(tmp_path / "mine" / "data")
    (tmp_path / "mine" / "data").mkdir()
    catch_up(tmp_path / "mine", out)
    pd.testing.assert_frame_equal(stored(out, "intervals"), intervals)


def test_a_stray_stamp_ahead_is_set_aside_by_run_too(tmp_path):
    table = readings(1)
    pd.concat([table, table.tail(1).shift(31, "D")]).to_csv(tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="1 stray stamps"):
        assert len(read_history(tmp_path / "a.csv", step="auto")) == len(table)
    table.iloc[[0, 1, 2, 3, 4, 5]].set_axis(pd.date_range("2026-01-01", periods=6, freq="MS", name="time")).to_csv(
        tmp_path / "b.csv"
    )
    assert len(read_history(tmp_path / "b.csv")) == 6
