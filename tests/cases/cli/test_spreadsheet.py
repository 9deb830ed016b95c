"""The manual's walk-through, from a workbook and an export to a report. The truth is plain arithmetic, and no Millflow model."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import screen_room
from cases import Case, run_case
from cases.folder.workbook import COSTS, NODES, STREAMS, TAGS
from cases.jobs.new.template import example_rows, workbook
from cases.report import plots
from flowsheet_lib import InputError
from tests.cases.output_columns import undocumented

PAGE = screen_room.EXPORT.with_name("spreadsheet.md")
SHEETS = {"stream": STREAMS, "node": NODES, "tag": TAGS, "item": COSTS}


def sheets_in_the_manual():
    found = {}
    for table in re.findall(r"(?m)(?:^\|.*\n)+", PAGE.read_text("utf-8")):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        if header[0] in SHEETS:
            found[SHEETS[header[0]]] = [dict(zip(header, row, strict=True)) for row in rows]
    return found


def start(folder, sheets):
    (folder / "data").mkdir(parents=True)
    (folder / "case.toml").write_text("format = 1\n")
    (folder / "data" / "export.csv").write_bytes(screen_room.EXPORT.read_bytes())
    (folder / "mill.xlsx").write_bytes(workbook(sheets))
    return folder


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return run_case(start(tmp_path_factory.mktemp("mill"), example_rows()))


def test_the_manuals_commands(millflow):
    new, balance, check, run = (line.split()[1:] for line in re.findall(r"(?m)^millflow .*", PAGE.read_text("utf-8")))
    assert millflow(*new[:-1], screen_room.EXPORT).code == 0
    assert "sheet 'Streams'" in millflow(*check).err
    drafted = pd.read_excel("my-mill/mill.xlsx", TAGS, engine="calamine").set_index("tag")
    stated = pd.DataFrame(sheets_in_the_manual()[TAGS]).set_index("tag")
    assert drafted[["quantity", "unit"]].fillna("").to_dict() == stated[["quantity", "unit"]].to_dict()
    with zipfile.ZipFile("my-mill/mill.xlsx") as book:
        assert "separator,split,tank,heater" in book.read("xl/worksheets/sheet3.xml").decode()

    Path("my-mill/mill.xlsx").write_bytes(workbook(sheets_in_the_manual()))
    assert "the global test passes" in millflow(*balance).out and "no mistakes found" in millflow(*check).out
    told = " ".join(millflow(*run).out.split())
    assert (
        re.search(r"costs 35\d\.\d EUR/t \(95 % range 35\d\.\d to 35\d\.\d\)", told)
        and "FI103 (accepts.volume_flow) reads 12" in told
    )
    assert undocumented(Path("results")) == {}


def test_totals_and_costs_against_the_truth(study):
    truth, hours = screen_room.truth().rename(columns=lambda heading: heading.split()[0]), screen_room.STEP_MINUTES / 60
    hourly = 310 * truth["bought"] + 0.08 * truth["JI101"] + 0.3 * 0.06 * truth["FI201"] + 150_000 * 12 / 8760
    month = study.tables["months"].iloc[0]
    assert abs(month["tonnes"] - hours * truth["made"].sum()) < 2 * month["tonnes_sigma"] < 0.03 * month["tonnes"]
    assert abs(month["spent"] - hours * hourly.sum()) < 2 * month["spent_sigma"]
    assert abs(month["cost_per_tonne"] - hourly.sum() / truth["screened"].sum()) < 2 * month["cost_per_tonne_sigma"]
    for period in study.periods.itertuples():  # the tower fills in some and drains in others
        true = (hourly / truth["screened"])[period.start : period.end].mean()
        assert abs(period.cost_per_tonne - true) < 2 * period.cost_per_tonne_sigma < 5
    assert study.tables["maintenance"]["tag"].tolist() == [screen_room.BIASED]


def test_a_study_in_a_notebook(study):
    assert len(repr(study)) < 3000 and "What does a tonne cost?" in repr(study)
    assert repr(study.case).startswith("Case('mill") and repr(study.case.reconciler).startswith("Reconciler(13 sensors")
    assert len(study.typical.estimates("*.consistency")) == len(study.typical.streams) == 9
    assert {"tower.level", "pulp.dry_flow"} < set(study.typical.estimates("*").index)
    with pytest.raises(InputError, match="matches no quantity"):
        study.typical.estimates(["pulp.dry_flow", "*.consistancy"])
    assert all(getattr(study.plots, name)().data for name in set(plots.__all__) - {"waterfall"})
    with pytest.raises(InputError, match="No grade has two costed regimes"):
        study.plots.waterfall()


@pytest.mark.parametrize(
    ("sheet", "row", "change", "message"),
    [
        (TAGS, 0, {"stream_or_node": "brownstock"}, "sheet 'Tags', row 2: .*'brownstock'.*brown stock"),
        (NODES, 3, {"capacity": ""}, "sheet 'Nodes', row 5: A tag reads the level of tower, so it needs a capacity"),
        (COSTS, 1, {"unit": "EUR/t"}, "sheet 'Costs', row 3: screen.motor_load .* cannot be priced in EUR/t"),
        (COSTS, 2, {"unit": "USD/m3"}, "sheet 'Costs', row 4: The price is in USD"),
        (COSTS, 0, {"stream_or_node": ""}, "sheet 'Costs', row 2: It needs a quantity and its stream_or_node"),
        (COSTS, 0, {"quantity": "mass_flow", "unit": "EUR/odt"}, "row 2: The price is by the odt, which is dry"),
        (TAGS, 1, {"quantity": ""}, "row 3: CI101 is on brown stock, and has no quantity"),
        (COSTS, 4, {"kind": "by-product"}, "sheet 'Costs': No row has the kind 'product'"),
    ],
)
def test_mistakes_name_their_sheet_and_row(millflow, tmp_path, sheet, row, change, message):
    sheets = example_rows()
    sheets[sheet][row] |= change
    found = millflow("check", start(tmp_path / "mill", sheets))
    assert found.code == 2 and re.search(message, found.err)


def test_a_tag_that_is_not_placed_is_left_out_with_a_note(tmp_path):
    sheets = example_rows()
    sheets[TAGS][2]["stream_or_node"] = ""
    case = Case(start(tmp_path / "mill", sheets))
    assert case.tags["FI102"].measurement is None and "are not used: FI102" in " ".join(case.notes)


def test_a_new_python_case_needs_nothing_deleted(millflow):
    assert millflow("new", "mine", "--from", "python", "--export", screen_room.EXPORT).code == 0
    tags = pd.read_csv("mine/tags.csv", index_col="tag", dtype=str)
    tags.loc[["FI101", "CI101"], "stream_or_node"] = "stock"
    tags.to_csv("mine/tags.csv")
    assert "no mistakes found" in millflow("check", "mine").out


def test_a_row_of_costs_that_is_entered_twice_is_refused(millflow, tmp_path):
    sheets = example_rows()
    sheets[COSTS].append(sheets[COSTS][0])
    assert "row 7: This repeats row 2" in millflow("check", start(tmp_path / "mill", sheets)).err


def test_a_wild_sensor_does_not_spoil_the_value_of_the_opening_stock(tmp_path, study):
    sheets = example_rows()
    sheets[TAGS][11]["quantity"] = "moisture"  # which says that the pulp is 88.5 % dry
    found, right = (each.tables["months"].iloc[0] for each in (run_case(start(tmp_path / "mill", sheets)), study))
    assert found["opening_stock_value"] == pytest.approx(right["opening_stock_value"], rel=0.1)
    assert abs(found["cost_per_tonne"] - right["cost_per_tonne"]) < 2 * found["cost_per_tonne_sigma"]


def test_a_consistency_that_was_typed_as_a_fraction_is_named(tmp_path):
    sheets = example_rows()
    sheets[STREAMS][7]["consistency"] = 0.115
    found = run_case(start(tmp_path / "mill", sheets))
    assert set(found.tables["lasting_faults"]["fault"]) == {"FI103", "assumed thick stock.consistency"}


def test_reversed_streams_are_suspected(millflow, tmp_path):
    sheets = example_rows()
    sheets[STREAMS][6] |= {"from": "", "to": "seal tank"}
    sheets[STREAMS][3] |= {"from": "", "to": "screen"}
    folder = start(tmp_path / "mill", sheets)
    assert "missing or reversed" in millflow("check", folder).err
    found = millflow("run", folder)
    assert "missing or reversed" in " ".join((found.out + found.err).split())


def test_temperatures_and_a_heaters_duty_as_tags_and_a_cost(tmp_path):
    """The shower water is heated from 15 to 60 °C, which takes 188 MJ for each tonne."""
    sheets = example_rows()
    sheets[STREAMS][4]["from"] = "heater"
    sheets[STREAMS].append({"stream": "cold water", "to": "heater", "consistency": 0})
    sheets[NODES].append({"node": "heater", "kind": "heater"})
    temperatures = {"cold water": 15, "shower": 60, "brown stock": 60, "overflow": 60}
    sheets[TAGS] += [
        {"tag": name, "quantity": "temperature", "stream_or_node": name, "unit": "°C", "tolerance": 1}
        for name in temperatures
    ]
    sheets[COSTS].append(
        {
            "item": "heat",
            "kind": "bought",
            "quantity": "duty",
            "stream_or_node": "heater",
            "price": 10,
            "unit": "EUR/GJ",
        }
    )
    folder = start(tmp_path / "mill", sheets)
    noise = np.random.default_rng(0).normal(0, 0.05, (len(screen_room.truth()), len(temperatures)))
    pd.DataFrame(noise + list(temperatures.values()), screen_room.truth().index, list(temperatures)).to_csv(
        folder / "data" / "heat.csv"
    )
    spent = run_case(folder).tables["spending"].set_index("resource")
    tonnes = 0.06 * screen_room.truth()["FI201 [L/min]"].sum() * screen_room.STEP_MINUTES / 60
    assert (
        abs(spent.at["heat", "spent"] - 10 * 0.188 * tonnes)
        < 2 * spent.at["heat", "spent_sigma"]
        < 0.05 * spent.at["heat", "spent"]
    )
