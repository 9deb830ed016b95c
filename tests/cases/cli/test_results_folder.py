import hashlib
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

from cases import Case
from cases.cli import commands, outputs
from cases.cli.destination import Destination
from cases.cli.result_files import unlisted_author, written_by

RELEASE = Path(__file__).parents[2] / "released" / "format_1"


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def runs(folder="results"):
    """The manifest, once it is seen to list every file with its true digest."""
    listed = json.loads(Path(folder, "millflow.json").read_text())["runs"]
    digests = {name: digest for run in listed for name, digest in run["files"].items()}
    files = [path for path in Path(folder).iterdir() if not path.name.startswith((".", "millflow"))]
    assert digests == {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    return {run["command"]: run for run in listed}


def test_a_price_table_is_never_replaced(millflow, case):
    (case / "costs.csv").write_text("resource,date,price\nwood,2026-03-02,110\n")
    (case / "costs.toml").write_text('price_table = "costs.csv"\n' + (case / "costs.toml").read_text())
    before, done = contents(case), millflow("run", case, "--out", case)
    assert done.code == 2 and "costs.csv here would change the input" in done.err and contents(case) == before


def test_the_users_own_files_are_never_replaced(millflow, case):
    (case / "report.html").write_text("<h1>Mine</h1>\n  <p>Reconciled balance and costs</p>")
    (case / "products.csv").write_text("period,product,kind,cost_per_tonne\n")
    (case / "results.xlsx").write_text("not even a workbook")
    before, done = contents(case), millflow("run", case, "--out", case)
    assert done.code == 2 and contents(case) == before
    assert "did not write report.html, results.xlsx" in done.err and "products.csv" in done.err


def test_a_result_that_was_edited_is_the_users(millflow, case):
    millflow("simulate", case)
    with open("results/streams.csv", "a") as file:
        file.write("my own sum\n")
    before, done = contents("results"), millflow("simulate", case)
    assert done.code == 2 and "changes were made to streams.csv" in done.err and contents("results") == before
    os.remove("results/streams.csv")
    assert millflow("simulate", case).code == 0


def test_a_file_that_appears_during_the_work_is_kept(case, tmp_path):
    destination = Destination(tmp_path, "simulate", Case(case), {})
    (tmp_path / "kpis.csv").write_text("mine")
    with pytest.raises(Exception, match="did not write kpis.csv"):
        destination.write({"streams.csv": "a", "kpis.csv": "b"})
    assert (tmp_path / "kpis.csv").read_text() == "mine" and not (tmp_path / "streams.csv").exists()


def test_commands_share_a_folder_and_each_file_has_its_origin(millflow):
    case = RELEASE / "case"
    assert millflow("run", case, "--relax", 1.5).code == 0
    page = Path("results/report.html").read_bytes()
    done = millflow("optimize", case)
    assert done.code == 0 and "report-run.html" in done.err and Path("results/report-run.html").read_bytes() == page
    assert millflow("simulate", case).code == 0
    found = runs()
    assert set(found["run"]["files"]) == {*written_by("run"), "report-run.html"} - {"report.html"}
    assert [set(found[job]["files"]) == set(written_by(job)) for job in ("optimize", "simulate")] == [True, True]
    assert found["run"]["options"] == {"relax": 1.5} and millflow("--version").out.split()[1] == found["run"]["version"]
    sources = {path.as_posix(): each for path, each in contents(case).items() if "__pycache__" not in path.parts}
    assert found["run"]["inputs"] == {name: hashlib.sha256(each).hexdigest() for name, each in sources.items()}

    assert millflow("run", case).code == 0
    assert {path.name for path in Path("results").glob("*.html")} == {"report.html", "report-optimize.html"}
    assert runs()["run"]["options"] == {} and "report-optimize.html" in runs()["optimize"]["files"]
    assert {unlisted_author(Path("results", name)) for name in written_by("run")} == {"run"}


@pytest.mark.parametrize("job", ["run", "optimize", "calibrate", "simulate"])
def test_the_last_releases_tables_are_ours(tmp_path, job):
    tables = {
        name: header for name, header in json.loads((RELEASE / "outputs.json").read_text())[job].items() if header
    }
    for name, header in tables.items():
        (tmp_path / name).write_bytes(f"{header}\n".encode())
    assert {unlisted_author(tmp_path / name) for name in tables} == {job}
    edited = tmp_path / min(tables)
    os.utime(edited, (0, edited.stat().st_mtime + 3600))
    assert unlisted_author(edited) is None


def test_two_commands_at_once_do_not_mix(case, tmp_path, monkeypatch):
    """The second arrives while the first is between its two files."""
    first, second = (Destination(tmp_path / "out", "simulate", Case(case), {}) for _ in range(2))
    rival = threading.Thread(target=second.write, args=[{"streams.csv": "second", "kpis.csv": "second"}])

    def fsync(descriptor):
        if rival.ident is None:
            rival.start()
            rival.join(0.5)

    monkeypatch.setattr(os, "fsync", fsync)
    first.write({"streams.csv": "first", "kpis.csv": "first"})
    rival.join()
    assert {(tmp_path / "out" / name).read_text() for name in runs(tmp_path / "out")["simulate"]["files"]} == {"second"}


def test_a_kill_among_the_renames_is_made_good(millflow, case, monkeypatch):
    millflow("simulate", case)
    (case / "flowsheet.py").write_text((case / "flowsheet.py").read_text("utf-8").replace("100 t/h", "90 t/h"), "utf-8")

    def move_one(folder):
        if (folder / ".millflow-ready").exists():
            (folder / ".millflow-ready" / "streams.csv").replace(folder / "streams.csv")
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(outputs, "_move_in", move_one)
        assert millflow("simulate", case).code == 130
    assert millflow("simulate", case).code == 0 and list(runs()) == ["simulate"]


def test_results_are_written_though_nobody_reads_the_output(case, tmp_path):
    command = [sys.executable, "-m", "cases", "simulate", case, "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)
    assert len(pd.read_csv(tmp_path / "out" / "streams.csv")) == 3


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def test_running_out_of_memory_is_named(millflow, case, monkeypatch):
    monkeypatch.setattr(commands, "simulate", failing(MemoryError()))
    done = millflow("simulate", case)
    assert done.code == 1 and "not enough memory" in done.err


def test_an_endless_integer_is_bad_input(millflow, case):
    (case / "case.toml").write_text(f"format = 1\nperiods.relax = {'7' * 5000}\n")
    done = millflow("check", case)
    assert done.code == 2 and "case.toml, line 2" in done.err


def test_csv_carries_no_escape_code_to_a_terminal(millflow, tmp_path):
    (tmp_path / "t.csv").write_text("stream,from,to,flow,sigma\na\x1b[2J,,n,10,1\nb,n,,11,1\n")
    done = millflow("balance", "t.csv", "--csv")
    assert done.code == 0 and "[2J" in done.out and "\x1b" not in done.out + done.err
