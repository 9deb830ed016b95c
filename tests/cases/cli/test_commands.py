import errno
import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from python_calamine import CalamineWorkbook

from cases.folder.bundled import MILLS
from cases.jobs.steps import periods
from flowsheet_lib import SolveError

TABLE = "stream,from,to,flow,tolerance\n007,,Cuvier é,1200.5,2%\nNA,Cuvier é,,700.25,2%\nc,Cuvier é,,510,2%\n"


def edit(path, old, new):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def balanced(millflow, path, *flags):
    done = millflow("balance", path, "--csv", *flags)
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out), index_col=0, keep_default_na=False, na_values=[""], dtype={"stream": str})


def test_browns_overall_balance_closes(millflow):
    flows = balanced(millflow, MILLS / "deinking" / "overall_balance.csv")["reconciled"]
    assert flows[:3].sum() == pytest.approx(flows[3:].sum(), abs=1e-7)


def test_balance_names_a_bad_meter_and_hides_the_unobservable(millflow, tmp_path):
    rows = ["a,,n1,100,1", "b,n1,n2,120,1", "c,n2,n3,100,1", "d,n3,n4,,", "e,n3,n4,,", "f,n4,n5,,", "g,n5,,100,1"]
    (tmp_path / "t.csv").write_text("\n".join(["stream,from,to,flow,sigma", *rows]))
    table = balanced(millflow, "t.csv")
    assert list(table["status"]) == ["good", "suspect", "good", "unobservable", "unobservable", "estimated", "good"]
    assert list(table["reconciled"].fillna(-1)) == pytest.approx([100, 100, 100, -1, -1, 100, 100])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE.replace(",", ";").replace(".", ",").replace("1200", "1 200").replace("2%", "±2 %"), "cp1252"),
        ("sep=\t\r\n" + TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (
            "Balance for March\n\n"
            + TABLE.replace("stream,from,to,flow,tolerance\n", " Stream ,FROM,To,Flow,Tolerance,\n,,,t/h,\n")
            + "\nPrepared by the day shift\n",
            "utf-8-sig",
        ),
        (TABLE.replace("1200.5", "1200.5 t/h").replace("700.25", "16806 t/d").replace("510", "510000 kg/h"), "utf-8"),
        ("workbook", ""),
    ],
)
def test_stream_tables_as_mills_save_them(millflow, tmp_path, text, encoding):
    (tmp_path / "clean.csv").write_text(TABLE, "utf-8")
    if encoding:
        (tmp_path / "saved").write_bytes(text.encode(encoding))
    else:
        with xlsxwriter.Workbook(tmp_path / "saved") as book:
            book.add_worksheet().write(0, 0, "Notes")
            sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0%"})
            for at, row in enumerate(line.split(",") for line in TABLE.splitlines()):
                sheet.write_row(at, 0, [*row[:3], float(row[3])] if at else row)
                sheet.write(at, 4, 0.02 if at else row[4], percent)
    pd.testing.assert_frame_equal(balanced(millflow, "saved"), balanced(millflow, "clean.csv"))


def test_all_of_a_tables_mistakes_come_at_once(millflow, tmp_path):
    (tmp_path / "t.csv").write_text(
        "stream,from,to,flow,sigma\na,,mixer,10,0\na,mixer,,lots,1\nb,mixer,mixr,3,1\nc,,,4 ton,1\n"
    )
    done = millflow("balance", "t.csv")
    expected = [
        "row 2: a: The sigma must be",
        "row 3: The stream 'a' is a duplicate",
        "row 3: The flow 'lots'",
        "row 4",
        "Did you mean 'mixer'",
        "row 5: The stream 'c' goes from nowhere",
        "'ton' is ambiguous",
    ]
    assert done.code == 2 and [part for part in expected if part not in done.err] == []


def test_run_writes_the_same_twice_and_leaves_its_inputs(millflow, case, tmp_path):
    before, done = snapshot(case), millflow("run", case)
    assert done.code == 0 and '=F2"<img src=x> (pulp.mass_flow) reads 15' in done.out
    assert list(pd.read_csv("results/periods.csv")["cost_per_tonne"]) == pytest.approx([150, 156.25] * 3, rel=2e-3)
    assert list(pd.read_csv("results/costs.csv"))[:4] == ["period", "work_centre", "resource", "cost_per_hour"]
    assert pd.read_csv("results/maintenance.csv")["tag"][0] == "'=F2\"<img src=x>"
    assert (
        CalamineWorkbook.from_path("results/results.xlsx").get_sheet_by_name("maintenance").to_python()[1][0]
        == '=F2"<img src=x>'
    )
    first = snapshot(tmp_path / "results")
    assert millflow("run", case).code == 0 and snapshot(tmp_path / "results") == first and snapshot(case) == before
    assert millflow("run", case, "--jobs", 2, "--out", "two").code == 0
    pd.testing.assert_frame_equal(pd.read_csv("two/sensors.csv"), pd.read_csv("results/sensors.csv"), rtol=1e-8)
    assert millflow("run", case, "--out", case / "data").code == 2


@pytest.mark.parametrize(
    ("failure", "code"), [(OSError(errno.ENOSPC, "No space left on device"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_leaves_the_last_results(millflow, case, tmp_path, monkeypatch, failure, code):
    millflow("simulate", case)
    before, calls = snapshot(tmp_path / "results"), iter([None, failure])
    edit(case / "flowsheet.py", "100 t/h", "90 t/h")

    def fsync(descriptor):
        if error := next(calls):
            raise error

    monkeypatch.setattr(os, "fsync", fsync)
    assert millflow("simulate", case).code == code and snapshot(tmp_path / "results") == before


def test_a_failed_period_is_recorded_and_the_run_goes_on(millflow, case, monkeypatch):
    def reconcile(case, job, real=periods.reconcile):
        if job.start.day == 2 and job.start.hour < 10:
            raise SolveError("Out of time.")
        return real(case, job)

    monkeypatch.setattr(periods, "reconcile", reconcile)
    assert millflow("run", case).code == 0
    assert pd.read_csv("results/periods.csv").query("status == 'failed'")["reason"].tolist() == ["Out of time."]


def test_a_stream_table_case_with_a_row_for_each_period(millflow, case, history):
    (case / "flowsheet.py").unlink()
    (case / "streams.csv").write_text("stream,from,to\nstock,,chest\npulp,chest,\nside,chest,\n")
    edit(case / "costs.toml", "dry_flow", "mass_flow")
    edit(case / "case.toml", "[regimes]", 'periods.method = "rows"\n[regimes]')
    history.iloc[[0, 400]].to_csv(case / "data" / "a.csv")
    assert millflow("run", case).code == 0
    assert list(pd.read_csv("results/periods.csv")["cost_per_tonne"]) == pytest.approx([126, 126.25], rel=0.01)


@pytest.mark.parametrize(
    ("edits", "code", "expected"),
    [
        ([("tags.csv", "F1,stock.mass_flow,t/h", "F1,stok.mass_flow,t/h"), ("tags.csv", "side.mass_flow,t/h", "side.mass_flow,kW"), ("costs.toml", "resources.", "resource.")], 2, ["tags.csv, row 2", "Did you mean 'stock'", "row 6", "wrong dimension", "costs.toml, line 2", "Did you mean 'resources'"]),
        ([("tags.csv", "side.mass_flow,t/h", "side.mass_flow,kg/s")], 2, ["row 6: F3 reads about", "Are the readings in t/h?"]),
        ([("case.toml", "[regimes]", 'reconciliation.correlations = [["F1", "F2", 1.5]]\n[regimes]')], 2, ["strictly between -1 and 1"]),
        ([("case.toml", "format = 1", "format = 2")], 2, ["has format 2"]),
        ([("flowsheet.py", 'mill.product("side")', "mill.prodct(1)")], 2, ["flowsheet.py, line 8", "mill.prodct(1)"]),
        ([("flowsheet.py", 'side_share="20 %, free"', 'side_mass_flow="200 t/h"')], 3, ["no physical solution"]),
    ],
)  # fmt: skip
def test_check(millflow, case, edits, code, expected):
    for name, old, new in edits:
        edit(case / name, old, new)
    done = millflow("check", case)
    assert done.code == code and [part for part in expected if part not in done.err] == []


def test_new_and_steady(millflow, case):
    assert millflow("new", "mine", "--from", "screening").code == millflow("check", "mine").code == 0
    assert millflow("new", "mine").code == 2
    lines = millflow("steady", case / "data", "--tags", "F1,F3", "--csv").out.splitlines()
    assert (lines[0], len(lines), lines[1][:19]) == ("start,end", 7, "2026-03-01 00:00:00")


def test_help_loads_no_numerical_library():
    program = "import sys, cases.cli; print([name for name in ('pyomo', 'numpy', 'pandas') if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.strip() == "[]"


def test_check_warns_of_constants_that_are_not(millflow, case):
    assert "held constant" not in millflow("check", case).err
    edit(case / "flowsheet.py", '"100 t/h, free"', '"100 t/h"')
    edit(case / "flowsheet.py", 'side_share="20 %, free"', 'side_dry_flow="0.8 t/h"')
    done = millflow("check", case)
    warned = " ".join(done.err.split())
    assert done.code == 0 and "stock.mass_flow = 100 t/h is held constant, though a sensor reads it" in warned
    assert "side.dry_flow = 19.2 t/d is held constant, though a mill would vary it" in warned


def test_learnt_tolerances_can_be_adopted(millflow, case, history):
    """Each of twelve runs has its own error on F1B, of four times the stated sigma."""
    twice = pd.concat([history, history.shift(60, freq="h")])
    twice["F1B"] *= 1 + 0.04 * np.repeat(np.tile([1, -1, -1, 1], 3), 300)
    twice.to_csv(case / "data" / "a.csv")
    done = millflow("run", case)
    learnt = pd.read_csv("results/tolerances.csv", index_col="tag")
    assert learnt.at["F1B", "ratio"] == pytest.approx(4, rel=0.25) and learnt.at["F1", "ratio"] < 2
    assert "1 is over twice as bad as stated" in " ".join(done.out.split())
    assert len(pd.read_csv("results/blind_spots.csv")) and "could pass unseen" in " ".join(done.out.split())
    assert millflow("run", case, "--tag-list", "results/tags_learnt.csv").code == 2  # it would overwrite its input
    assert millflow("run", case, "--tag-list", "results/tags_learnt.csv", "--out", "again").code == 0
    assert "F1B" not in set(pd.read_csv("again/maintenance.csv")["tag"])
    assert "no such tag list" in millflow("check", case, "--tag-list", "nowhere.csv").err


def test_check_and_steady_show_how_a_file_was_read(millflow, case):
    for done in (millflow("check", case), millflow("steady", case / "data", "--tags", "F1")):
        told = " ".join(done.out.split())
        assert "1,800 rows, with the time in 'time', and a column for each tag" in told
        assert "From 2026-03-01 00:00:00 to 2026-03-03 11:58:00, every 2 min. Tags (6): F1" in told


def test_check_warns_of_a_volume_meter_on_a_strong_solution(millflow, case):
    edit(case / "tags.csv", "F3,side.mass_flow,t/h", "F3,side.volume_flow,m3/h")
    edit(case / "flowsheet.py", 'Stock("fibre")', 'Stock("fibre", "dissolved")')
    edit(case / "flowsheet.py", "consistency=", 'dissolved_solids="50 %", consistency=')
    assert "F3 measures the volume of a solution with 50% dissolved solids" in millflow("check", case).err
    edit(case / "flowsheet.py", '"dissolved")', '"dissolved", liquor=True)')
    assert "measures the volume" not in millflow("check", case).err


def test_a_unit_that_does_the_impossible_is_named_once(millflow, case):
    edit(case / "flowsheet.py", 'Stock("fibre")', 'Stock("fibre", heat=True)')
    edit(case / "flowsheet.py", "import Splitter", "import LetDown, Splitter")
    edit(case / "flowsheet.py", "consistency=", 'temperature="50 °C", consistency=')
    with (case / "flowsheet.py").open("a") as file:
        file.write('steam = mill.feed("steam", steam=True, mass_flow=1, pressure="100 kPag", superheat="50 K")\n')
        file.write('mill.product("lifted", mill.add("valve", LetDown, feed=steam, pressure="500 kPag").discharge)\n')
    for command in ("check", "simulate"):
        done = millflow(command, case)
        assert done.code == 0 and done.err.count("valve lifts steam's pressure by 400 kPa") == 1


def test_a_mill_far_from_its_design_rate_gets_a_note_and_no_doubt_of_its_units(millflow, case, history):
    """At 3.6 times the design, a reading in MW is just what the design would read in GJ/h."""
    with (case / "flowsheet.py").open("a") as file:
        file.write(
            'from flowsheet_lib import amount\nmill.define("power", amount("1 MWh/t") * mill["pulp.dry_flow"], "MW")\n'
        )
    with (case / "tags.csv").open("a") as file:
        file.write("J1,power,MW,1 % of reading\n")
    readings = history.drop(columns="GRADE").assign(J1=0.04 * history["F2"]) * 3.4
    for export in (case / "data").iterdir():
        export.unlink()
    readings.assign(GRADE="A").to_csv(case / "data" / "fast.csv")
    found = millflow("check", case)
    assert found.code == 0 and "seems to run at 3.4 times the flowsheet's design rate" in found.err
    readings.assign(GRADE="A", J1=3.6 * readings["J1"]).to_csv(case / "data" / "fast.csv")
    assert "Are the readings in GJ/h?" in millflow("check", case).err
