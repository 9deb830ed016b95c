"""The two promises, against commit 8cab653. Everything in format_1/ was written by that release, or taken from it."""

import importlib
import inspect
import json
import re
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from cases import Case, run_case
from tests.test_docs import run_examples

RELEASE = Path(__file__).parent / "format_1"
# That release charged a year's upkeep of 120,000 for only the 8,400 running hours, which is 4,932 short.
CORRECTED = {"746000.0  2996000.0  0.27": "741000.0  2959000.0  0.27"}
# Its spectrum score had eight even bands that did not overlap, and averaged them.
CORRECTED |= {"0.81          1.0   0.56": "0.8 1.0 0.56"}
# And its soft sensor's drift depended on the inputs' scales.
CORRECTED |= {"```text\n308": "```text\n304"}


@pytest.mark.parametrize("page", sorted((RELEASE / "manual").glob("*.md")), ids=lambda page: page.stem)
def test_the_manuals_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    for wrong, right in CORRECTED.items():
        text = text.replace(wrong, right)
    (tmp_path / page.name).write_text(text, "utf-8")
    run_examples(tmp_path / page.name, capsys)


def has(owner, name):
    return hasattr(owner, name) or any(name in vars(kind).get("__annotations__", ()) for kind in owner.__mro__)


def test_every_name_and_argument_is_where_it_was():
    for line in (RELEASE / "interface.txt").read_text().splitlines():
        module, name, member, arguments = re.fullmatch(r"([\w.]+):(\w+)(?:\.(\w+))?(?:\((.*)\))?", line).groups()
        found = getattr(importlib.import_module(module), name)
        assert not member or has(found, member), line
        if arguments is not None:
            now = inspect.signature(getattr(found, member) if member else found).parameters
            released, names = arguments.split(", ") if arguments else [], [name for name in now if name != "self"]
            if names and now[names[-1]].kind is inspect.Parameter.VAR_KEYWORD and released[-1:] == names[-1:]:
                released, names = released[:-1], names[:-1]  # a new keyword must stand before it
            assert names[: len(released)] == released, line
            assert all(now[name].default is not inspect.Parameter.empty for name in names[len(released) :]), line


@pytest.mark.parametrize("first", ["", "import pyomo.environ"])
def test_an_old_path_works_as_a_programs_first_import(first):
    program = (
        f"{first}\nfrom cases.retrofits import weigh_studies\nimport cases\nassert weigh_studies is cases.weigh_studies"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize("job", ["run", "optimize", "calibrate", "simulate"])
def test_each_output_file_keeps_its_columns(millflow, job):
    assert millflow(job, RELEASE / "case").code == 0
    for name, header in json.loads((RELEASE / "outputs.json").read_text())[job].items():
        path = Path("results", name)
        assert path.exists()
        if header and header != "note":  # an empty table had that one column
            assert pd.read_csv(path).columns[: header.count(",") + 1].tolist() == header.split(","), name


def test_a_case_gives_the_costs_that_it_gave():
    """The sigmas allow for more than that release's did, so they may be a little wider."""
    released, now = pd.read_csv(RELEASE / "periods.csv"), run_case(RELEASE / "case").tables["periods"]
    assert list(now["faults"]) == list(released["faults"])
    assert list(now["cost_per_tonne"]) == pytest.approx(list(released["cost_per_tonne"]), rel=1e-3)
    assert (now["cost_per_tonne_sigma"] / released["cost_per_tonne_sigma"]).between(1, 1.05).all()


def test_a_new_case_and_a_parameter_file_open(millflow):
    assert millflow("check", RELEASE / "new").code == millflow("run", RELEASE / "new").code == 0
    calibrated = Case(RELEASE / "case", RELEASE / "parameters.toml")
    assert calibrated.mill.simulate().value("tee.side_share", "%") == pytest.approx(20, abs=0.1)
    assert len(calibrated.parameter_draws) == 10


def contents(path):
    with sqlite3.connect(path) as store:
        return {
            name: store.execute(f"SELECT * FROM {name}").fetchall()
            for name in ("periods", "sensors", "costs", "products")
        }


def test_a_store_opens_whole_and_the_watch_carries_on(millflow, tmp_path):
    shutil.copy(RELEASE / "results.sqlite", tmp_path)
    before = contents("results.sqlite")
    assert millflow("watch", RELEASE / "case", "--once", "--out", ".").code == 0
    after = contents("results.sqlite")
    assert {name: rows[: len(before[name])] for name, rows in after.items()} == before
    assert (len(before["periods"]), len(after["periods"])) == (3, 5)
