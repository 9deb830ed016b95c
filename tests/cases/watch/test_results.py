"""What the store holds between settlings and across months, and how it is revised."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.watched_line import FILES, catch_up, readings, stored, true_cost, watching, write_case
from cases import Case, run_case
from cases.jobs.inputs import digest
from cases.jobs.watch import working
from cases.jobs.watch.carried import stored_peaks
from cases.jobs.watch.store import read_store
from costing.amounts import sigma_of
from costing.books import Span
from costing.demand import Peaks
from tests.cases.watch.as_run import assert_as_run

DEMAND = """
[resources.power]
price = "40 EUR/MWh"
demand_charge = "9 EUR/kW/month"
ratchet.share = 0.95
"""


def test_a_late_day_and_a_corrected_one_are_revised_and_the_rest_is_left(line, out):
    table = readings(14, hold=24)
    days = {f"{day}.csv": rows for day, rows in table.groupby(table.index.date)}
    wrong = days["2026-03-07.csv"].assign(
        **{tag: days["2026-03-07.csv"][tag] * 0.7 for tag in ("F1", "F1B", "F2", "F2B", "F3")}
    )
    for name, rows in (days | {"2026-03-07.csv": wrong}).items():
        if name != "2026-03-03.csv":
            rows.to_csv(line / "data" / name)
    with watching(line, out) as watcher:
        watcher.poll()
        first = stored(out, "SELECT * FROM periods JOIN products USING (period) WHERE product = 'pulp'")
        days["2026-03-03.csv"].to_csv(line / "data" / "2026-03-03.csv")
        watcher.poll()
        days["2026-03-04.csv"].to_csv(line / "data" / "the same again.csv")
        watcher.poll()
        days["2026-03-07.csv"].to_csv(line / "data" / "2026-03-07.csv")
        watcher.poll()
    now = stored(
        out,
        "SELECT * FROM periods JOIN products USING (period) JOIN period_details USING (period) WHERE product = 'pulp'",
    )
    assert now["period"].tolist() == list(range(1, 14)) and len(first) == 12
    assert now["cost_per_tonne"].tolist() == pytest.approx(
        [true_cost(100), true_cost(80)] * 6 + [true_cost(100)], rel=0.003
    )
    assert now["provisional"].tolist()[::4] == [0, 0, 0, 0] and now["provisional"][2] == now["provisional"][6] == 1
    late, corrected = stored(out, "revisions").itertuples()
    assert (late.cause, late.hours_after - late.hours_before) == ("late data", pytest.approx(24, abs=0.01))
    assert (corrected.cause, corrected.tonnes_after - corrected.tonnes_before) == (
        "corrected data",
        pytest.approx(0.3 * 3.2 * 24, rel=0.03),
    )
    earlier = stored(out, "SELECT * FROM revised_periods WHERE revision = 2 AND start LIKE '2026-03-07%'")
    assert earlier["cost_per_tonne"].tolist() == pytest.approx([true_cost(70)], rel=0.01)
    assert any(each.startswith("Revision 2 (corrected data)") for each in watcher.lines)
    catch_up(line, out)
    assert_as_run(out, line)


def test_a_price_edit_is_taken_up_and_each_row_names_its_inputs(line, out):
    readings(1).to_csv(line / "data" / "a.csv")
    with watching(line, out) as watcher:
        watcher.poll()
        first = digest(line / "costs.toml")
        (line / "costs.toml").write_text(FILES["costs.toml"].replace("100 EUR", "a hundred"))
        watcher.poll()
        assert "costs.toml" in watcher.status.problems[0] and stored(out, "revisions").empty
        (line / "costs.toml").write_text(FILES["costs.toml"].replace("100 EUR", "200 EUR").replace("EUR", "SEK"))
        watcher.poll()
        assert not watcher.status.problems
    inputs, (revision,) = stored(out, "inputs"), stored(out, "revisions").itertuples()
    assert (
        inputs["currency"].tolist() == ["EUR", "SEK"]
        and stored(out, "about").set_index("key")["value"]["currency"] == "SEK"
    )
    assert [json.loads(files)["costs.toml"] for files in inputs["files"]] == [first, digest(line / "costs.toml")]
    assert set(stored(out, "period_details")["inputs"]) == set(stored(out, "intervals")["inputs"]) == {2}
    assert revision.cause == "case edited" and stored(out, "revised_periods")["inputs"].tolist() == [1]
    assert stored(out, "products")["cost_per_tonne"][0] == pytest.approx(275, rel=0.003)


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """From the end of January into April, with a demand bill that January's peak ratchets. The last days come one by one."""
    line = write_case(tmp_path_factory.mktemp("season") / "line")
    costs = FILES["costs.toml"].replace(
        'uses.wood = "stock.dry_flow"', 'uses = { wood = "stock.dry_flow", power = "pump.power" }'
    )
    (line / "costs.toml").write_text(costs + DEMAND)
    pumped = 'mill.add("pump", Pump, feed=stock, discharge="pumped")\nmill.add("chest", Tank, feed="pumped",'
    flowsheet = FILES["flowsheet.py"].replace("import Tank", "import Pump, Tank")
    (line / "flowsheet.py").write_text(flowsheet.replace('mill.add("chest", Tank, feed=stock,', pumped))
    (line / "case.toml").write_text(
        FILES["case.toml"].replace('[regimes]\ngrade = "GRADE"\n', '[periods]\nwindow = "3h"\n')
    )
    table = readings(68, "2026-01-28", step="30min", hold=130)
    table.loc[:"2026-01-31", ["F1", "F1B", "F2", "F2B", "F3"]] *= 1.2
    out = line.parent / "out"
    table[:"2026-04-02"].to_csv(line / "data" / "a.csv")
    catch_up(line, out)
    with watching(line, out) as watcher:
        for day in ("2026-04-03", "2026-04-04", "2026-04-05"):
            table.loc[day].to_csv(line / "data" / f"b{day}.csv")
            watcher.poll()
        assert not watcher.status.problems
    return line, out, run_case(line).tables


def test_months_that_are_settled_apart_or_not_yet_agree_with_one_run_of_them_all(season):
    _, out, tables = season
    months, wanted = stored(out, "SELECT * FROM months ORDER BY month"), tables["months"]
    assert months["provisional"].tolist() == [0, 0, 0, 1]
    for name in ("tonnes", "spent", "cost_per_tonne"):
        assert months[name].tolist() == pytest.approx(wanted[name].tolist(), rel=0.002)
        assert (months[f"{name}_sigma"] / wanted[f"{name}_sigma"]).between(0.9, 1.5).all()
    totals = stored(out, "totals").merge(tables["totals"], on=["month", "stream"])
    assert len(totals) == len(tables["totals"]) and np.allclose(
        totals["dry_tonnes_x"], totals["dry_tonnes_y"], rtol=0.002
    )
    assert (
        np.allclose(totals["hours_x"], totals["hours_y"])
        and (totals["sigma_x"] / totals["sigma_y"]).between(0.9, 1.5).all()
    )
    demand = stored(out, "SELECT * FROM demand ORDER BY month")
    assert demand["set_by"].tolist() == ["peak"] + ["ratchet on 2026-01"] * 3
    assert demand["billed"].tolist() == pytest.approx(tables["demand"]["billed"].tolist(), rel=0.002)
    intervals, stocks = (
        stored(out, "SELECT * FROM intervals ORDER BY interval"),
        stored(out, "SELECT * FROM stocks ORDER BY interval"),
    )
    assert intervals["start"].tolist()[1:] == intervals["end"].tolist()[:-1]
    assert np.abs(stocks["opening_level"].to_numpy()[1:] - stocks["closing_level"].to_numpy()[:-1]).max() < 1e-9


def test_a_ratchet_hands_on_the_error_of_its_peak(season):
    line, out, _ = season
    with read_store(out / "results.sqlite", None) as store:
        january = stored_peaks(store)["power"]["2026-01"]
    peaks = Peaks(Case(line).cost_model.plan, {"power": {"2026-01": january}})
    peaks.add(np.ones((len(peaks.plan.lines), len(january))), Span(*pd.to_datetime(["2026-02-01", "2026-02-02"])))
    share = stored(out, "SELECT peak_sigma / peak FROM demand WHERE month = '2026-01'").iat[0, 0]
    billed = peaks.bill("2026-02")["power"]
    assert share > 0.001 and sigma_of(billed) / billed[0] == pytest.approx(share)


def test_a_poll_reads_only_the_last_days_and_a_dated_price_reopens_only_its_months(season, monkeypatch):
    (line, out, _), windows, case_over = season, [], working.case_over
    monkeypatch.setattr(
        working,
        "case_over",
        lambda store, case, window, *more: windows.append(window) or case_over(store, case, window, *more),
    )
    readings(1, "2026-04-06", step="30min")[:4].to_csv(line / "data" / "c.csv")
    with watching(line, out) as watcher:
        watcher.poll()
        (window,) = windows
        assert window.length / 3.6e9 < 48 * 3 + 130 + 9  # h: the context, the running period, and three windows
        dated = 'resources.wood = { price = "100 EUR/t", changes = { 2026-04-02 = "130 EUR/t" } }'
        (line / "costs.toml").write_text(
            (line / "costs.toml").read_text().replace('resources.wood.price = "100 EUR/t"', dated)
        )
        watcher.poll()
        watcher.poll()
    assert stored(out, "SELECT * FROM months ORDER BY month")["inputs"].tolist() == [1, 1, 1, 2]


def test_a_fault_is_raised_once_and_cleared_once_it_is_put_right(line, out):
    table = readings(6)
    table.loc["2026-03-03":"2026-03-04", "F2B"] *= 1.15
    with watching(line, out) as watcher:
        for day, rows in table.groupby(table.index.date):
            rows.to_csv(line / "data" / f"{day}.csv")
            watcher.poll()
    told = [each for each in watcher.lines if re.match("New fault|Fault cleared", each)]
    assert [each[:21] for each in told] == ["New fault: F2B reads ", "Fault cleared: F2B is"]
    (alarm,) = stored(out, "alarms").itertuples()
    assert (alarm.since[:10], alarm.raised[:10], alarm.cleared[:10]) == ("2026-03-03", "2026-03-03", "2026-03-05")


def test_a_running_period_is_in_the_intervals_and_is_stored_when_it_ends(line, out):
    table = readings(1)
    for stop, count in ((60, 0), (120, 1)):
        table[:stop].to_csv(line / "data" / "a.csv")
        catch_up(line, out)
        assert len(stored(out, "periods")) == count and stored(out, "intervals")["hours"].sum() == pytest.approx(
            stop / 6
        )


def test_a_stream_table_with_a_row_for_each_day(tmp_path, out):
    case = tmp_path / "daily"
    (case / "data").mkdir(parents=True)
    (case / "case.toml").write_text('format = 1\n[periods]\nmethod = "rows"\n')
    (case / "streams.csv").write_text("stream,from,to\na,,n\nb,n,\nc,n,\n")
    (case / "tags.csv").write_text(
        "tag,quantity,unit,tolerance\n" + "".join(f"{s.upper()},{s}.mass_flow,t/h,2%\n" for s in "abc")
    )
    times, random = pd.date_range("2026-03-01", periods=12, name="time"), np.random.default_rng(0)
    table = pd.DataFrame(random.normal([100, 60, 40], 0.5, (12, 3)), times, list("ABC"))
    for stop in (1, 2, 10, 11, 12):
        table[:stop].to_csv(case / "data" / "a.csv")
        assert catch_up(case, out).failure() is None and len(stored(out, "periods")) == stop
    reconciled = stored(out, "SELECT * FROM totals")["tonnes"].tolist()
    assert reconciled == pytest.approx(run_case(case).tables["totals"]["tonnes"].tolist(), rel=1e-4)


def test_a_later_month_knows_a_long_shutdown_and_a_corrected_grade_from_before_it(line, out):
    """The meters read a little above zero at rest, which alone could pass for slow running."""
    (line / "case.toml").write_text(FILES["case.toml"] + '[periods]\nwindow = "4h"\n')
    table = readings(34, "2026-01-28", step="1h", hold=999, stops=[("2026-02-08", None)]).drop(columns="GRADE")
    flows = table.columns.drop("L1")
    table[flows] += 0.3 + np.random.default_rng(1).normal(0, 0.003, (len(table), len(flows)))
    table.to_csv(line / "data" / "a.csv")
    for grade in "BC":
        (line / "data" / "grade.csv").write_text(f"time,GRADE\n2026-01-28 00:00,A\n2026-02-02 00:00,{grade}\n")
        catch_up(line, out)
        march = stored(out, "SELECT DISTINCT kind, grade, provisional FROM intervals WHERE month = '2026-03'")
        assert march.to_numpy().tolist() == [["down", grade, 0]]


def test_months_with_no_readings_are_stored_as_run_gives_them(line, out):
    for name, start in (("a", "2026-01-01"), ("b", "2026-05-01")):
        readings(1, start, step="15min").to_csv(line / "data" / f"{name}.csv")
    catch_up(line, out)
    found, wanted = stored(out, "SELECT * FROM totals ORDER BY month, rowid"), run_case(line).tables
    for column in ("tonnes", "hours", "unlogged_hours"):
        expected = wanted["totals"][column].tolist()
        assert found[column].astype(float).tolist() == pytest.approx(expected, rel=1e-3, nan_ok=True)
    spent = stored(out, "SELECT * FROM months ORDER BY month")["spent"]
    assert spent.tolist() == pytest.approx(wanted["months"]["spent"].tolist(), rel=1e-3)


@pytest.mark.parametrize("stops", [[], [("2026-03-02", None)]], ids=["steady", "down"])
def test_nine_days_without_a_change_are_not_worked_out_again_at_every_poll(line, out, monkeypatch, stops):
    table, spans, redo = readings(10, hold=999, stops=stops).assign(GRADE="A"), [], working.Worker.redo
    monkeypatch.setattr(
        working.Worker, "redo", lambda worker, block, span: spans.append(span) or redo(worker, block, span)
    )
    with watching(line, out) as watcher:
        for stop in (-3, -2, -1):
            table[:stop].to_csv(line / "data" / "a.csv")
            watcher.poll()
    assert [span.length / 3.6e9 < 24 + 3 + 1 for span in spans] == [False, True]  # h: 24 windows, and three


def test_wages_are_paid_through_an_outage_in_a_month_that_is_still_provisional(line, out):
    table = readings(12)
    table[:"2026-03-10"].to_csv(line / "data" / "first.csv")
    with watching(line, out) as watcher:
        watcher.poll()
        table["2026-03-11 06:00":"2026-03-11 12:00"].to_csv(line / "data" / "later.csv")
        watcher.poll()
    month, wanted = stored(out, "months").iloc[0], run_case(line).tables["months"].iloc[0]
    assert month["provisional"] and wanted["unlogged_cost"] == pytest.approx(6 * 80)
    assert list(month[["spent", "cost"]]) == pytest.approx(list(wanted[["spent", "cost"]]), rel=1e-3)
