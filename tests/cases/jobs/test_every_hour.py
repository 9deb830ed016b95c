"""`run` on histories that are seldom steady. The plant is benchmarks/rough_plant.py, which is not our model."""

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from benchmarks import rough_line, rough_plant
from cases import run_case
from cases.report.answers import answers
from cases.report.run_page import run_page
from tests.cases.cli.test_commands import edit


def study_of(folder, plant, export):
    return run_case(rough_line.write_case(folder / "case", plant, export))


@pytest.fixture(scope="module")
def plant():
    return rough_plant.rough_plant(3, days=10, start="2026-01-27")


@pytest.fixture(scope="module")
def study(plant, tmp_path_factory):
    return study_of(tmp_path_factory.mktemp("rough"), plant, plant.history)


def test_totals_against_the_truth(study, plant):
    found = rough_line.score(study.tables, plant)
    assert (found["balanced %"], found["uncosted h"], found["chain broken by t"]) == (100, 0, 0)
    assert found["worst tonnes %"] < 1 and found["worst spending %"] < 1 and found["streams covered"] > 0.85
    assert found["named"] and found["others named"] <= 1 and 10 < found["steady %"] < 70


def test_intervals_are_cut_at_the_month_and_the_price_change(study, plant):
    intervals = study.tables["intervals"]
    assert list(intervals.columns[:7]) == ["interval", "start", "end", "hours", "kind", "period", "status"]
    assert {pd.Timestamp("2026-02-01"), plant.price_change} <= set(intervals["start"])
    assert set(intervals["kind"]) == {"steady", "transient", "down"} and intervals["hours"].sum() == pytest.approx(240)


def test_every_balance_closes_on_the_stocks(study):
    tables, hours = study.tables, study.tables["intervals"].set_index("interval")["hours"]
    for flow, amount in (("mass_flow", "tonnes"), ("dry_flow", "dry_tonnes")):
        tonnes = 3.6 * tables["balances"].pivot(index="interval", columns="stream", values=flow).mul(hours, axis=0)
        net = tonnes[["chips", "dilution", "trim_water", "broke_water"]].sum(axis=1)
        net -= tonnes[["rejects", "white_water", "paper"]].sum(axis=1)
        stocks = tables["stocks"].groupby("interval").sum(numeric_only=True)
        assert np.abs(net - (stocks[f"closing_{amount}"] - stocks[f"opening_{amount}"])).max() < 1e-3
    assert tonnes["paper"].sum() == pytest.approx(tables["totals"].query("stream == 'paper'")["dry_tonnes"].sum())


def test_stocks_follow_the_gauges(study, plant):
    tower = study.tables["stocks"].query("tank == 'tower'").merge(study.tables["intervals"])
    read = plant.history["L_tower"].reindex(tower["start"]).to_numpy()
    assert np.quantile(np.abs(tower["opening_level"] - read), 0.95) < 1


def test_the_sensors_standing_errors_do_not_pile_up_in_the_tower(study, plant):
    tower = study.tables["stocks"].query("tank == 'tower'")
    consistency = 100 * tower["closing_dry_tonnes"] / tower["closing_tonnes"]
    assert list(consistency) == pytest.approx([plant.history["C_pulp"].median()] * len(tower), rel=0.08)


def test_all_of_the_money_arrives_and_the_months_chain(study):
    months, tables = study.tables["months"], study.tables
    stocked = months["closing_stock_value"] - months["opening_stock_value"]
    assert list(months["spent"]) == pytest.approx(list(months["cost"] + stocked), rel=1e-9)
    assert months["opening_stock_value"][1] == months["closing_stock_value"][0] > 0
    assert months["spent"].sum() == pytest.approx(tables["intervals"]["spent"].sum())
    assert months["cost"].sum() == pytest.approx(tables["interval_costs"]["cost"].sum())
    assert months["cost"].sum() == pytest.approx(tables["campaigns"]["cost"].sum())


def test_compression_hardly_moves_the_totals(study, plant, tmp_path):
    months = study_of(tmp_path, plant, rough_plant.compressed(plant.history)).tables["months"]
    assert np.abs(months[["tonnes", "spent"]] / study.tables["months"][["tonnes", "spent"]] - 1).max().max() < 0.002


def test_a_history_that_is_never_steady_gets_totals_a_named_sensor_and_the_reason(tmp_path):
    plant = rough_plant.rough_plant(21, days=5, restless=True)
    found = study_of(tmp_path, plant, plant.history.resample("20min").mean())
    figures, said = rough_line.score(found.tables, plant), " ".join(s for a in answers(found) for s in a.sentences)
    assert found.periods.empty and figures["named"] and figures["worst spending %"] < 1
    assert "There is no steady period" in said and "holds too few" in said and "Over all of the logged time" in said
    assert "Every stream, by month" in run_page(found)


def test_an_outage_is_shown_and_nothing_is_invented(millflow, case, history):
    later = history.set_axis(history.index + pd.Timedelta(hours=60 + 72))
    later.to_csv(case / "data" / "b.csv")
    (case / "ledger.csv").write_text("month,resource,amount\n2026-03,wages,59520\n")
    done = millflow("run", case)
    month, totals = pd.read_csv("results/months.csv").iloc[0], pd.read_csv("results/totals.csv").set_index("stream")
    assert "72 h were not logged" in done.out and month["unlogged_hours"] == totals.at["pulp", "unlogged_hours"] == 72
    assert (month["tonnes"], month["cost"]) == pytest.approx((120 * 72 * 0.04, 120 * (360 + 80)), rel=2e-3)
    assert month["spent"] - month["cost"] == pytest.approx(72 * 80) == month["unlogged_cost"]
    assert totals.at["pulp", "tonnes"] == pytest.approx(120 * 72, rel=2e-3)
    assert totals.at["pulp", "dry_sigma"] / totals.at["pulp", "dry_tonnes"] > 0.1 / 1.96 / 4  # the assumed consistency
    tie = pd.read_csv("results/ledger_tie_out.csv").set_index("resource")
    assert list(tie.loc["wages", ["share_of_month", "unexplained"]]) == pytest.approx([192 / 744, 0], abs=1e-6)
    assert {"intervals", "balances", "totals"} <= set(CalamineWorkbook.from_path("results/results.xlsx").sheet_names)


def test_a_stop_with_no_shutdown_rule_bears_the_fixed_costs_alone(case, history):
    history.iloc[600:900, :5] = np.abs(np.random.default_rng(0).normal(0, 0.02, (300, 5)))
    history.to_csv(case / "data" / "a.csv")
    found = run_case(case)
    stop = found.tables["intervals"].query("kind == 'down'").iloc[0]
    assert (stop["hours"], stop["spent"]) == pytest.approx((10, 800), rel=5e-3) and len(found.periods) == 5
    assert found.tables["months"]["cost"][0] == pytest.approx(found.tables["months"]["spent"][0])


def test_every_product_gets_its_totals_and_a_price_change_its_day(case):
    edit(
        case / "costs.toml",
        'sends.pulp = "pulp.dry_flow"',
        'sends.pulp = "pulp.dry_flow", sends.side = "side.dry_flow"',
    )
    with (case / "costs.toml").open("a") as file:
        file.write('products.side.flow = "side.dry_flow"\nresources.wood.changes.2026-03-02 = "200 EUR/t"\n')
    months = run_case(case).tables["months"].set_index("product")
    first_day, rest = 0.04 * (100 * 14 + 80 * 10), 0.04 * (100 * 16 + 80 * 20)
    spent = 100 * first_day + 200 * rest + 60 * 80
    assert list(months["cost"]) == pytest.approx([0.8 * spent, 0.2 * spent], rel=2e-3)
    assert list(months["tonnes"]) == pytest.approx([0.8 * 216, 0.2 * 216], rel=2e-3)


@pytest.mark.parametrize("unit", ["t/h", "m3/h"])
def test_an_imbalance_that_nothing_explains_is_stated_in_tonnes(millflow, tmp_path, unit):
    random, times = np.random.default_rng(0), pd.date_range("2026-03-01", periods=2880, freq="5min", name="time")
    lines = pd.DataFrame(1000 * np.exp(0.01 * random.normal(size=(2880, 2)).cumsum(axis=0)), times, ["A", "B"])
    (tmp_path / "plant" / "data").mkdir(parents=True)
    lines.assign(SUM=1.08 * lines.sum(axis=1)).to_csv(tmp_path / "plant" / "data" / "a.csv")
    (tmp_path / "plant" / "case.toml").write_text("format = 1")
    (tmp_path / "plant" / "streams.csv").write_text("stream,from,to\nA,,junction\nB,,junction\nSUM,junction,\n")
    (tmp_path / "plant" / "tags.csv").write_text(
        "tag,quantity,unit,tolerance\n" + "".join(f"{n},{n},{unit},2%\n" for n in ("A", "B", "SUM"))
    )
    done = millflow("run", "plant")
    found, totals = pd.read_csv("results/imbalances.csv").iloc[0], pd.read_csv("results/totals.csv").set_index("stream")
    tonnes = lines.sum().sum() / 12
    assert done.code == 0 and "Unexplained imbalance at junction" in done.out
    assert found["unexplained"] == pytest.approx(-0.08 * tonnes, rel=1e-3)
    assert totals.at["SUM", "tonnes"] == pytest.approx(totals.loc[["A", "B"], "tonnes"].sum())
    for either in (tonnes, 1.08 * tonnes):  # nothing tells which side is right
        assert abs(totals.at["SUM", "tonnes"] - either) < 1.96 * totals.at["SUM", "sigma"]
