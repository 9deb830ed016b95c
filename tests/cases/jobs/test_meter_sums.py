"""Small plants on which a run must do no worse than adding up the meters. Only the commands and their files are used."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

HOURS = np.arange(96 * 12) / 12
TIMES = pd.date_range("2026-05-04", periods=len(HOURS), freq="5min", name="time")
TOLERANCES = {
    "mass_flow": "t/h,2 % of reading",
    "volume_flow": "m3/h,2 % of reading",
    "motor_load": "kW,1 % of reading",
}
TOLERANCES |= {"level": "%,1", "consistency": "%,3 % of reading", "flow": "m3/h,2 % of reading"}
PIPE = "stream,from,to\nfeed,,press\nsheet,press,\ndose,,press\nshower,,pit\ndrain,pit,\n"
PIPE_COSTS = """currency = "EUR"
resources = { stock.price = "50 EUR/t", water.price = "0.5 EUR/t", aid.price = "2000 EUR/t", power.price = "100 EUR/MWh" }
products.sheet.flow = "sheet.mass_flow"
[centres.mill]
uses = { stock = "feed.mass_flow", water = "shower.mass_flow", aid = "dose.mass_flow", power = "press.motor_load" }
fixed.wages = "900 EUR/h"
sends.sheet = "sheet.mass_flow"
"""
TOWER = {
    "streams.csv": "stream,from,to\npulp,,tower\nstock,tower,machine\npaper,machine,\n",
    "nodes.csv": "node,kind,capacity\ntower,tank,8000 t\n",
    "costs.toml": """currency = "EUR"
inventories = ["stored"]
resources.pulp.price = "30 EUR/t"
products.paper.flow = "paper.mass_flow"
[centres.mill]
uses.pulp = "pulp.mass_flow"
fixed.wages = "1000 EUR/h"
sends = { paper = "paper.mass_flow", stored = "tower.accumulation" }
""",
}


def during(first, last):
    return (first <= HOURS) & (last > HOURS)


def read(times=TIMES, **true):
    """By quantity, with two underscores for its dot. A zero stays exactly zero."""
    table = pd.DataFrame(true, times).rename(columns=lambda name: name.replace("__", "."))
    return table * np.random.default_rng(0).normal(1, 0.002, table.shape)


def pipe(rate):
    flows = {"feed": 40 * rate, "sheet": 40.02 * rate, "dose": 0.02 * rate, "shower": 90 * rate}
    return read(**{f"{name}__mass_flow": flow for name, flow in flows.items()}, press__motor_load=700 * rate)


def tower(line, opening=50):
    level = opening + np.cumsum(line - 100 + 0 * HOURS) / 12 / 80
    return read(pulp__mass_flow=line, stock__mass_flow=100, paper__mass_flow=100, tower__level=level)


@pytest.fixture
def run(millflow):
    def tables(files, export, code=0):
        tags = "".join(f"{tag},{tag},{TOLERANCES[tag.rpartition('.')[2]]}\n" for tag in export)
        usual = {"case.toml": "format = 1", "tags.csv": f"tag,quantity,unit,tolerance\n{tags}"}
        Path("case/data").mkdir(parents=True, exist_ok=True)
        for name, text in (usual | files | {"data/export.csv": export.to_csv()}).items():
            Path("case", name).write_text(text)
        done = millflow("run", "case", "--jobs", "1")
        assert done.code == code, done.err
        found = {path.stem: pd.read_csv(path) for path in Path("results").glob("*.csv")}
        found["totals"] = found["totals"].set_index("stream")
        found["spending"] = found["spending"].set_index("resource") if "resource" in found["spending"] else None
        return found | {"said": " ".join((done.out + done.err).split())}

    return tables


def priced(export, run, **more):
    return run({"streams.csv": PIPE, "costs.toml": PIPE_COSTS}, export, **more)


def test_a_brief_fault_in_a_history_with_no_steady_period(run):
    times = pd.date_range("2026-05-04", periods=240, freq="h", name="time")
    export = read(times, a__mass_flow=300, b__mass_flow=np.where(np.arange(240) // 8 == 9, 360, 300), c__mass_flow=300)
    found = run({"streams.csv": "stream,from,to\na,,x\nb,x,y\nc,y,\n"}, export)
    assert list(found["totals"]["tonnes"]) == pytest.approx([72_000] * 3, rel=0.003)


def test_a_leak_between_volume_meters_with_no_steady_period_is_reported(run):
    times = pd.date_range("2026-05-04", periods=200, freq="h", name="time")
    export = read(times, a__volume_flow=500, b__volume_flow=500, c__volume_flow=400, d__volume_flow=400)
    found = run({"streams.csv": "stream,from,to\na,,x\nb,x,y\nc,y,z\nd,z,\n"}, export)
    assert (
        found["totals"].at["d", "tonnes"] == pytest.approx(80_000, rel=0.003) and "leak at y" in found["totals"].index
    )
    assert "leak at y" in Path("results/report.html").read_text("utf-8")


def test_pumps_that_take_turns_get_their_own_tonnes_and_one_that_never_ran_gets_none(run):
    first = HOURS % 17 < 14
    flows = {"inflow": 600, "a": 600 * first, "b": 600 * ~first, "c": 0}
    export = read(**{f"{name}__mass_flow": flow for name, flow in flows.items()}, sump__level=40)
    files = {"streams.csv": "stream,from,to\ninflow,,sump\na,sump,\nb,sump,\nc,sump,\n"}
    totals = run(files | {"nodes.csv": "node,kind,capacity\nsump,tank,900 m3\n"}, export)["totals"]
    sums = export.filter(like="mass_flow").sum().to_numpy() / 12
    assert list(totals["tonnes"]) == pytest.approx(sums, rel=0.005, abs=1) and totals.at["c", "sigma"] < 5


def test_a_stop_in_which_every_meter_reads_exactly_zero_costs_its_wages(run):
    found = priced(pipe(1.0 * ~during(30, 42)), run)
    stop = found["intervals"].query("kind == 'down'").iloc[0]
    assert stop["spent"] == pytest.approx(12 * 900, rel=0.002) and stop["spent_sigma"] < 0.01 * stop["spent"]
    assert found["months"]["tonnes"][0] == pytest.approx(84 * 40.02, rel=0.002)


def test_a_flowsheets_idle_power_and_warming_steam_are_paid_for_through_a_stop(run):
    flowsheet = """from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Dryer, LowConsistencyRefiner, Thickener
mill = Flowsheet(Stock("fibre", heat=True))
stock = mill.feed("stock", mass_flow="200 t/h, free", consistency="4 ± 0.1 %", temperature="45 °C")
pulp = mill.add("refiner", LowConsistencyRefiner, feed=stock, specific_energy="100 kWh/t, free").pulp
mill.add("press", Thickener, feed=pulp, mat="web", filtrate="water", mat_consistency="45 ± 2 %", fibre_retention="99 %")
steam = mill.feed("steam", steam=True, pressure="400 kPag", superheat="5 K")
dryer = mill.add("dryer", Dryer, web="web", steam=steam, sheet_moisture="8 ± 1 %", steam_ratio="1.3 t/t, free")
for name, stream in dict(paper=dryer.sheet, condensate=dryer.condensate, exhaust=dryer.exhaust, water="water").items():
    mill.product(name, stream)
"""
    costs = 'currency = "EUR"\nresources.power.price = "100 EUR/MWh"\nproducts.paper.flow = "paper.mass_flow"\n'
    costs += 'centres.mill = { uses.power = "refiner.motor_load", sends.paper = "paper.mass_flow" }'
    on = ~during(30, 66)
    loads = {"refiner__motor_load": np.where(on, 800, 200), "steam__mass_flow": np.where(on, 12, 3)}
    export = read(stock__mass_flow=200 * on, paper__mass_flow=8.61 * on, **loads)
    found = run({"flowsheet.py": flowsheet, "costs.toml": costs}, export)
    assert found["spending"].at["power", "spent"] == pytest.approx(60 * 80 + 36 * 20, rel=0.005)
    assert found["totals"].at["steam", "tonnes"] == pytest.approx(60 * 12 + 36 * 3, rel=0.005)
    assert found["months"]["down_hours"][0] == pytest.approx(36) and found["maintenance"].empty


def test_a_shut_line_that_reads_a_little_below_zero_is_shut(run):
    export = pipe(np.ones(len(HOURS)))
    export["dose.mass_flow"] = np.random.default_rng(1).normal(-0.05, 0.02, len(export))
    found = priced(export, run)
    assert set(found["intervals"]["status"]) == {"reconciled"} and found["totals"].at["dose", "tonnes"] < 0.1
    assert found["totals"].at["feed", "sigma"] < 0.0103 * 96 * 40


def test_the_drawing_of_a_table_in_volumes_is_in_tonnes(run):
    export = read(a__flow=500, b__flow=500)
    run({"streams.csv": "stream,from,to\na,,x\nb,x,\n"}, export)
    assert "500 ± 4 t/h" in Path("results/report.html").read_text("utf-8")


def test_a_motor_that_seldom_runs_has_its_own_bill_and_loses_no_paper(run):
    export = pipe(np.ones(len(HOURS)))
    export["press.motor_load"] *= during(10, 16)
    found = priced(export, run)
    power = found["spending"].loc["power"]
    assert power["spent"] == pytest.approx(420, rel=0.005) and power["spent_sigma"] < 0.02 * power["spent"]
    assert found["months"]["tonnes"][0] == pytest.approx(96 * 40.02, rel=0.002)


@pytest.mark.parametrize("stuck", [False, True], ids=["blank", "frozen"])
def test_a_gap_in_one_driver_is_estimated_from_production_and_shown(run, stuck):
    rate = np.where(during(20, 30) | during(60, 72), 0.5, 1.0)
    export = pipe(rate)
    export.loc[during(56, 76), "shower.mass_flow"] = 90.0 if stuck else np.nan
    found = priced(export, run)
    water, month, in_gap = found["spending"].loc["water"], found["months"].iloc[0], 0.5 * 90 * (8 + 0.5 * 12)
    assert list(water[["spent", "estimated"]]) == pytest.approx([0.5 * 90 * rate.sum() / 12, in_gap], rel=0.01)
    assert 0.2 * in_gap < water["spent_sigma"] < 0.6 * in_gap
    assert month["tonnes"] == pytest.approx(found["totals"].at["sheet", "tonnes"])
    assert (month["estimated_spent"], month["estimated_tonnes"]) == pytest.approx((water["estimated"], 0))
    assert found["totals"].at["drain", "estimated_tonnes"] == pytest.approx(2 * water["estimated"])
    assert "EUR is estimated" in found["said"]


def test_a_scale_that_is_blank_in_every_brief_stop_makes_no_paper_then(run):
    running = HOURS % 6 >= 0.5
    export = pipe(1.0 * running).drop(columns="feed.mass_flow")
    export.loc[~running, ["sheet.mass_flow", "press.motor_load"]] = np.nan
    found = priced(export, run)
    assert found["months"]["tonnes"][0] == pytest.approx(88 * 40.02, rel=0.003)
    assert found["spending"].at["power", "spent"] == pytest.approx(88 * 70, rel=0.003)


def test_an_estimate_gives_way_to_the_meters_that_work(run):
    shut = HOURS % 8 < 1
    export = read(feed__mass_flow=np.where(shut, 100, 200), a__mass_flow=100, b__mass_flow=np.where(shut, np.nan, 100))
    totals = run({"streams.csv": "stream,from,to\nfeed,,tee\na,tee,\nb,tee,\n"}, export)["totals"]
    assert totals.loc[["a", "b"], "tonnes"].tolist() == pytest.approx([9600, 8400], rel=0.003)
    assert totals.at["a", "sigma"] < 0.0103 * 9600


@pytest.mark.parametrize("step", ["5min", "h"])
def test_fixed_cost_runs_on_without_the_historian_and_falls_on_no_tonne(run, step):
    found = priced(pipe(np.ones(len(HOURS)))[~during(50, 53)].resample(step).mean().dropna(), run)
    month, hourly = found["months"].iloc[0], 2000 + 45 + 40 + 70 + 900
    assert list(found["spending"].loc["wages", ["spent", "unlogged"]]) == pytest.approx([96 * 900, 3 * 900])
    assert list(month[["tonnes", "cost", "unlogged_cost"]]) == pytest.approx([93 * 40.02, 93 * hourly, 2700], rel=0.002)
    assert month["spent"] == pytest.approx(month["cost"] + 2700) == found["intervals"]["spent"].sum()
    assert found["all_in"]["cost_per_tonne"][0] == pytest.approx(hourly / 40.02, rel=0.002)


def test_a_month_with_nothing_logged_pays_its_wages_and_its_contract(run):
    export = pipe(np.ones(len(HOURS)))
    costs = PIPE_COSTS.replace('power.price = "100 EUR/MWh"', 'power = { price = "100 EUR/MWh", demand_charge = "10 EUR/kW/month", billed_demand = "800 kW" }')  # fmt: skip
    found = run({"streams.csv": PIPE, "costs.toml": costs}, pd.concat([export, export.shift(60, "D")]))
    june = found["months"].set_index("month").loc["2026-06"]
    assert list(june[["spent", "unlogged_cost", "tonnes"]]) == pytest.approx([720 * 900 + 8000] * 2 + [0])


def test_a_flood_that_lasts_one_daily_row_is_no_glitch(run):
    times, flow = (
        pd.date_range("2026-05-01", periods=30, freq="D", name="time"),
        np.where(np.arange(30) == 14, 900, 100),
    )
    found = run(
        {"streams.csv": "stream,from,to\na,,weir\nb,weir,\n"}, read(times, a__mass_flow=flow, b__mass_flow=flow)
    )
    assert found["totals"].at["b", "tonnes"] == pytest.approx(24 * 3800, rel=0.005)


def test_meters_that_no_balance_comes_near_keep_their_own_values(run):
    files = {"streams.csv": "stream,from,to\na,,x\nb,x,\n", "case.toml": 'format = 1\nreconciliation.method = "none"'}
    found = run(files, read(a__mass_flow=100, b__mass_flow=60))
    totals = found["totals"]
    assert set(found["intervals"]["status"]) == {"unbalanced"} and "far from any balance" in found["said"]
    assert list(totals["tonnes"]) == pytest.approx([9600, 5760], rel=0.003) and set(totals["unbalanced_hours"]) == {96}
    assert 1.96 * totals.at["a", "sigma"] > 9600 - 5760


def test_the_headline_is_the_all_in_cost_while_the_machine_runs_off_the_tower(run):
    found = run(TOWER, tower(np.where(HOURS % 24 < 6, 0, 400 / 3), opening=12))
    assert found["all_in"]["cost_per_tonne"][0] == pytest.approx(40, rel=0.01)
    assert found["said"].index("Over all of the logged time, paper costs 40") < found["said"].index("In steady running")


@pytest.mark.parametrize("valued", [True, False], ids=["with an inventory", "with none"])
def test_living_on_the_tower_is_no_saving_and_leaves_the_steady_cost_alone(run, valued):
    costs = TOWER["costs.toml"]
    costs = (
        costs
        if valued
        else costs.replace(', stored = "tower.accumulation"', "").replace('inventories = ["stored"]', "")
    )
    found = run(TOWER | {"costs.toml": costs}, tower(np.where(HOURS % 12 < 6, 135, 65), opening=40))
    assert found["grades"]["cost_per_tonne"][0] == pytest.approx(40, rel=0.005)
    assert len(found["savings"]) == 1 and "No regime costs clearly more" in found["said"]


def test_an_inventory_that_is_no_tank_keeps_its_cost_out_of_the_steady_cost(run):
    files = TOWER | {"streams.csv": TOWER["streams.csv"] + "laps,machine,\n"}
    files["costs.toml"] = (
        files["costs.toml"].replace('["stored"]', '["stored", "yard"]').replace('" }', '", yard = "laps.mass_flow" }')
    )
    export = tower(np.where(HOURS % 12 < 6, 135, 65), opening=40)
    export["laps.mass_flow"] = export["paper.mass_flow"] = export["paper.mass_flow"] / 2
    assert run(files, export)["grades"]["cost_per_tonne"][0] == pytest.approx(40, rel=0.005)


def test_stock_that_was_made_before_the_history_is_worth_what_it_costs_to_make(run):
    found = run(TOWER, tower(np.where(HOURS < 48, 0, 100), opening=90))
    assert found["months"]["opening_stock_value"][0] == pytest.approx(7200 * 40, rel=0.01)


def test_a_demand_bill_on_a_motor_at_rest_leaves_the_steady_cost_known(run):
    export = pipe(np.ones(len(HOURS)))
    export["press.motor_load"] *= during(10, 10.5)
    costs = PIPE_COSTS.replace('power.price = "100 EUR/MWh"', 'power = { price = "100 EUR/MWh", demand_charge = "9 EUR/kW/month" }')  # fmt: skip
    grade = run({"streams.csv": PIPE, "costs.toml": costs}, export)["grades"].iloc[0]
    assert grade["cost_per_tonne"] == pytest.approx((2985 + 6300 / 744) / 40.02, rel=0.003) and grade["sigma"] < 1


@pytest.mark.parametrize(
    ("broken", "lost"),
    [
        ("cases.report.run_page.render", "report.html"),
        ("cases.report.workbook.with_rows", "results.xlsx"),
        ("cases.jobs.run.imbalance_table", "imbalances.csv"),
        ("cases.report.run_page.flowsheet_blocks", None),
        ("cases.jobs.steps.cost_tables.savings", None),
    ],
)
def test_a_fault_in_one_late_result_costs_no_other(run, monkeypatch, broken, lost):
    export = pipe(np.ones(len(HOURS)))
    priced(export, run)
    before = {path.name for path in Path("results").iterdir()}
    monkeypatch.setattr(broken, lambda *_: 1 / 0)
    found = priced(0.5 * export, run, code=1)
    assert "Left out" in found["said"] and "ZeroDivisionError" in found["said"]
    assert {path.name for path in Path("results").iterdir()} == before - {lost}  # and no old file stays among the new
    assert found["months"]["tonnes"][0] == pytest.approx(48 * 40.02, rel=0.002)
