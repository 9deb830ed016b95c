"""Small histories whose integrals are known, each with one thing that historians and mills do."""

import numpy as np
import pandas as pd
import pytest

from cases import run_case
from cases.report.answers import answers

HOURS = np.arange(72 * 60) / 60
TIMES = pd.date_range("2026-03-02", periods=len(HOURS), freq="min", name="time")
HEAD = """from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Splitter, Tank
mill = Flowsheet(Stock("fibre"))
stock = mill.feed("stock", mass_flow="100 t/h, free", consistency="4 %, free")
"""
CHEST = {
    "flowsheet.py": HEAD + 'mill.product("pulp", mill.add("chest", Tank, feed=stock, capacity="500 t").discharge)',
    "costs.toml": """currency = "CAD"
inventories = ["stocks"]
resources.wood.price = "100 CAD/t"
products.paper.flow = "pulp.dry_flow"
[centres.mill]
uses.wood = "stock.dry_flow"
fixed.wages = "100 CAD/h"
sends = { paper = "pulp.dry_flow", stocks = "chest.dry_accumulation" }
""",
}
REEL = {"streams.csv": "stream,from,to\nsheet,,reel\npaper,reel,\nbroke,reel,\n"}
TAGS = {
    "IN": "stock.mass_flow,t/h,2 % of reading",
    "OUT": "pulp.mass_flow,t/h,2 % of reading",
    "SIDE": "side.mass_flow,t/h,2 % of reading",
    "CONS": "stock.consistency,%,3 % of reading",
    "LEVEL": "chest.level,%,1",
    "VALVE": ",,",
    **{name: f"{name},t/h,2 % of reading" for name in ("sheet", "paper", "broke")},
}


def during(first, last):
    return (first <= HOURS) & (last > HOURS)


def logged(**true):
    return pd.DataFrame(true, TIMES) * np.random.default_rng(0).normal(1, 0.002, (len(TIMES), len(true)))


@pytest.fixture
def run(tmp_path):
    def study_of(files, export, sampling=""):
        tags = export["tag"].unique() if "tag" in export else export.columns
        rows = "".join(f"{tag},{TAGS[tag]},{sampling}\n" for tag in tags)
        usual = {"case.toml": "format = 1", "tags.csv": f"tag,quantity,unit,tolerance,sampling\n{rows}"}
        for name, text in (usual | files).items():
            (tmp_path / name).write_text(text)
        (tmp_path / "data").mkdir()
        export.to_csv(tmp_path / "data" / "export.csv")
        return run_case(tmp_path)

    return study_of


def total(study, stream):
    return study.tables["totals"].set_index("stream").loc[stream]


@pytest.mark.parametrize(("offset", "noise"), [(0, 0.1), (0.3, 0.005)])
def test_a_line_that_seldom_runs_keeps_its_flow(run, offset, noise):
    broke = np.where(np.arange(len(HOURS)) % 720 // 20 == 10, 90, 0)
    export = logged(paper=100 - broke, broke=broke)
    export["broke"] += np.random.default_rng(1).normal(offset, noise, len(export))
    assert total(run(REEL, export), "broke")["tonnes"] == pytest.approx(180 + 72 * offset, rel=0.01)


@pytest.mark.parametrize("running_hours", [0, 2])
def test_a_mill_that_hardly_runs_is_down_and_its_stock_keeps_its_value(run, running_hours):
    flow = 100 * during(30, 30 + running_hours)
    export = logged(IN=flow, OUT=flow, CONS=4, LEVEL=50)
    export[["IN", "OUT"]] += np.random.default_rng(1).normal(0, 0.1, (len(export), 2))
    month = run(CHEST, export).tables["months"].iloc[0]
    assert month["down_hours"] == pytest.approx(72 - running_hours)
    assert month["cost"] == pytest.approx(7200 + 400 * running_hours, rel=0.01)
    assert month["opening_stock_value"] == pytest.approx(10 * 125, rel=0.01)


def test_a_stuck_consistency_speaks_only_for_the_time_before_it_stuck(run):
    export = logged(IN=100, OUT=100, CONS=np.where(HOURS > 40, 3.6, 3), LEVEL=50)
    export.loc[HOURS >= 38, "CONS"] = 3.0
    study = run(CHEST, export)
    found, month = total(study, "stock"), study.tables["months"].iloc[0]
    assert list(found[["hours", "dry_hours"]]) == [72, 72] and 0.9 * 3 * 34 < found["estimated_dry_tonnes"] < 3.1 * 34
    assert abs(found["dry_tonnes"] - (3 * 40 + 3.6 * 32)) < 1.96 * found["dry_sigma"] < 0.2 * found["dry_tonnes"]
    assert month["estimated_spent"] == pytest.approx(100 * found["estimated_dry_tonnes"])


def test_a_meter_that_drops_out_when_its_line_stops(run):
    flow = np.where((HOURS % 8 >= 4) & (HOURS % 8 < 5.5), 0, 100)
    export = logged(IN=flow, OUT=flow, CONS=4, LEVEL=50)
    export.loc[flow == 0, "IN"] = np.nan
    found = total(run(CHEST, export), "stock")
    assert found["tonnes"] == pytest.approx(5850, rel=0.005) and found["sigma"] < 70


def test_batches_far_above_the_design_rate_are_counted(run):
    blown = np.where(np.arange(len(HOURS)) % 120 < 5, 1900, 20)
    found = total(run(CHEST, logged(IN=blown, OUT=blown.mean(), CONS=4)), "stock")
    assert found["hours"] == pytest.approx(72) and abs(found["tonnes"] - 7080) < found["sigma"] < 250


def test_a_switch_that_sticks_against_a_working_meter(run):
    files = {
        "case.toml": 'format = 1\nswitches = [{ tag = "VALVE", above = 0.5, closes = ["side"] }]',
        "flowsheet.py": HEAD
        + 'mill.add("tee", Splitter, feed=stock, outlets=["side", "pulp"], side_share="30 %, free")\n'
        + 'mill.product("side"), mill.product("pulp")',
    }
    found = total(run(files, logged(IN=100, SIDE=30 * ~during(20, 40)).assign(VALVE=1.0 * (HOURS >= 20))), "side")
    for either in (1560, 600):  # the meter's tonnes, and the switch's
        assert abs(found["tonnes"] - either) < 2.1 * found["sigma"]


def test_tags_that_are_logged_only_when_they_change(run):
    changes = {0: 90, 10: 0, 14: 90, 30: 60, 50: 90, 71.99: 90}
    rows = [(TIMES[int(60 * hour)], tag, flow) for hour, flow in changes.items() for tag in ("paper", "broke")]
    study = run(REEL, pd.DataFrame(rows, columns=["time", "tag", "value"]).set_index("time"), "held")
    assert list(total(study, "paper")[["tonnes", "hours"]]) == pytest.approx([5520, 72], rel=1e-3)


def test_readings_rounded_to_whole_numbers_are_logged_time(run):
    paper = np.interp(HOURS, [0, 20, 40, 72], [90, 90, 60, 60])
    found = total(run(REEL, logged(sheet=paper + 10, paper=paper, broke=10).round()), "sheet")
    assert list(found[["tonnes", "hours"]]) == pytest.approx([5940, 72], rel=1e-3)


def test_an_export_that_changes_its_step_is_logged_time(run):
    export = logged(sheet=100, paper=90, broke=10)[(HOURS < 36) | (TIMES.minute % 30 == 0)]
    assert list(total(run(REEL, export), "sheet")[["tonnes", "unlogged_hours"]]) == pytest.approx([7150, 0], rel=1e-3)


def test_stamps_with_offsets_are_said_to_be_cut_in_utc(run):
    study = run(REEL, logged(paper=90, broke=10).tz_localize("America/Toronto"))
    assert any("cut in UTC" in sentence for answer in answers(study) for sentence in answer.sentences)
