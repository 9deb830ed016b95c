"""A run that takes what an earlier one kept gives what a fresh run does."""

import shutil

import numpy as np
import pandas as pd
import pytest

from cases import Case, run_case
from cases.jobs import halves
from cases.jobs.run import run
from cases.jobs.steps.progress import silent
from cases.report.run_page import run_page
from flowsheet_lib import InputError, Workers

PERIODS, BALANCES = "Reusing the last run's periods", "Reusing the last run's balances"
TWO_PRODUCTS = """currency = "EUR"
resources.wood.price = "100 EUR/t"
resources.water.price = "0.5 EUR/t"
centres.yard = { uses.wood = "stock.dry_flow", sends.mill = "stock.dry_flow" }
centres.mill = { uses.water = "side.mass_flow", fixed.wages = "80 EUR/h", sends.pulp = "pulp.dry_flow", sends.side = "side.dry_flow" }
products.pulp.flow = "pulp.dry_flow"
products.side.flow = "side.dry_flow"
"""


@pytest.fixture(autouse=True)
def every_run_is_long(monkeypatch, tmp_path, case):
    monkeypatch.setattr(halves, "WORTH_KEEPING", 0)
    monkeypatch.setenv("MILLFLOW_CACHE", str(tmp_path / "cache"))
    (case / "costs.toml").write_text(TWO_PRODUCTS)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def again(case, **options):
    """The steps of a run that may reuse. Its tables must be a fresh run's."""
    steps = []

    def noting(items, what, total):
        steps.append(what)
        return items

    study, fresh = run_case(case, progress=noting, reuse=True, **options), run_case(case, **options)
    assert study.tables.keys() == fresh.tables.keys() and run_page(study)
    for name, table in fresh.tables.items():
        pd.testing.assert_frame_equal(study.tables[name], table, rtol=1e-4, atol=1e-6, obj=name)
    pd.testing.assert_frame_equal(study.prepared.cleaned.values, fresh.prepared.cleaned.values)
    return steps


def test_a_changed_price_solves_nothing_again(case):
    before = run_case(case, reuse=True).tables["grades"]["cost_per_tonne"]
    assert again(case)[1:] == [PERIODS, BALANCES, "Adding up and costing"]
    edit(case / "costs.toml", "0.5 EUR/t", "9 EUR/t")
    assert again(case)[1:] == [PERIODS, BALANCES, "Adding up and costing"]
    assert (run_case(case, reuse=True).tables["grades"]["cost_per_tonne"] > 1.2 * before).all()


def test_the_sigma_of_a_changed_price_allows_for_faults_that_are_still_open(case, history):
    """With three meters on the tee, any of them could be the wrong one."""
    history.assign(F3=1.5 * history["F3"])[["F1", "F2", "F3", "GRADE"]].to_csv(case / "data" / "a.csv")
    assert run_case(case, reuse=True).tables["periods"]["alternatives"].str.len().min() > 0
    edit(case / "costs.toml", "0.5 EUR/t", "9 EUR/t")
    assert BALANCES in again(case)


def test_a_price_from_a_date_cuts_the_intervals_afresh(case):
    run_case(case, reuse=True)
    edit(
        case / "costs.toml", "resources.water", 'resources.wood.changes = { 2026-03-02 = "130 EUR/t" }\nresources.water'
    )
    steps = again(case)
    assert PERIODS in steps and BALANCES not in steps


def test_with_correlated_sensors_the_periods_are_costed_by_solving_them(case):
    edit(case / "case.toml", "[regimes]", '[reconciliation]\ncorrelations = [["F1", "F1B", 0.5]]\n[regimes]')
    run_case(case, reuse=True)
    edit(case / "costs.toml", "0.5 EUR/t", "9 EUR/t")
    assert {"Costing periods again", BALANCES} <= set(again(case))


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("flowsheet.py", "4 ± 0.1 %", "4 ± 0.2 %"),
        ("tags.csv", "F3,side.mass_flow,t/h,2 %", "F3,side.mass_flow,t/h,3 %"),
        ("case.toml", "[regimes]", '[periods]\nwindow = "2h"\n[regimes]'),
        ("costs.toml", 'uses.water = "side.mass_flow"', 'uses.water = "pulp.mass_flow"'),
        ("costs.toml", 'products.side.flow = "side.dry_flow"', 'products.side.flow = "side.mass_flow"'),
        ("data/a.csv", "2026-03-02 10:00:00,", "2026-03-02 10:00:00,1"),
    ],
)
def test_any_other_change_is_solved_afresh(case, file, old, new):
    run_case(case, reuse=True)
    edit(case / file, old, new)
    assert not {PERIODS, BALANCES} & set(again(case))


def test_a_number_that_the_flowsheet_takes_from_elsewhere_is_noticed(case, monkeypatch):
    edit(case / "flowsheet.py", '"4 ± 0.1 %"', '__import__("os").environ["CONSISTENCY"]')
    monkeypatch.setenv("CONSISTENCY", "4 %")
    run_case(case, reuse=True)
    monkeypatch.setenv("CONSISTENCY", "5 %")
    assert PERIODS not in again(case)


def test_an_option_is_noticed_and_the_cache_may_be_deleted(case, tmp_path):
    run_case(case, reuse=True)
    assert PERIODS not in again(case, relax=2.0)
    next((tmp_path / "cache" / "runs").glob("*-periods.*")).unlink()
    steps = again(case, relax=2.0)
    assert PERIODS not in steps and BALANCES in steps
    shutil.rmtree(tmp_path / "cache")
    assert BALANCES not in again(case, relax=2.0)


def test_the_command_reuses_unless_it_is_told_not_to(millflow, case, tmp_path):
    assert millflow("run", case, "--no-reuse").code == 0 and not (tmp_path / "cache").exists()
    assert "Reusing" not in millflow("run", case).err
    assert "Reusing" in millflow("run", case, "--out", "again").err
    for path in (tmp_path / "again").iterdir():
        assert path.read_bytes() == (tmp_path / "results" / path.name).read_bytes(), path.name


@pytest.mark.parametrize("is_marked", [False, True])
def test_a_lean_run_lets_go_of_the_history_and_changes_no_result(case, is_marked):
    tags = pd.read_csv(case / "tags.csv")
    tags.assign(key=np.where(is_marked & (tags["tag"] == "F1"), "yes", "")).to_csv(case / "tags.csv", index=False)
    whole = run_case(case)
    for _ in ("afresh", "reused"):
        lean = run(Case(case), None, Workers(), silent, reuse=True, lean=True)
        assert (list(lean.case.history) == ["F1"]) == is_marked and "GRADE" not in lean.prepared.cleaned.raw
        assert run_page(lean) == run_page(whole)
        for name, table in whole.tables.items():
            pd.testing.assert_frame_equal(lean.tables[name], table, obj=name)
    assert "GRADE" in whole.case.history


def test_a_short_run_keeps_nothing(case, tmp_path, monkeypatch):
    monkeypatch.setattr(halves, "WORTH_KEEPING", 10)
    assert run_case(Case(case), reuse=True).good and not (tmp_path / "cache").exists()


def test_other_processes_never_solve_a_case_that_differs_from_this_ones(case):
    changed = Case(case)
    assert run_case(changed, workers=Workers(2)).tables["grades"].at[0, "tonnes_per_hour"] < 3.3
    changed.mill.specify("stock.consistency", "8 %")
    shared, alone = (run_case(changed, workers=Workers(jobs)).tables["grades"] for jobs in (2, 1))
    pd.testing.assert_frame_equal(shared, alone)
    assert alone.at[0, "tonnes_per_hour"] > 5.5


def test_a_stream_table_is_reused_too(case):
    (case / "flowsheet.py").unlink()
    (case / "streams.csv").write_text("stream,from,to\nstock,,chest\npulp,chest,\nside,chest,\n")
    with (case / "tags.csv").open("a") as tags:
        tags.write("C1,stock.consistency,%,2 % of reading\nC2,pulp.consistency,%,2 % of reading\n")
    data = pd.read_csv(case / "data" / "a.csv")
    data.assign(C1=4.0 * data["F1"] / data["F1B"], C2=5.0 * data["F2"] / data["F1B"]).to_csv(
        case / "data" / "a.csv", index=False
    )
    assert len(run_case(case, reuse=True).tables["blind_spots"])
    edit(case / "costs.toml", "0.5 EUR/t", "9 EUR/t")
    assert BALANCES in again(case)


def test_a_cluster_gives_the_same_tables_and_refuses_a_changed_case(case, history):
    distributed = pytest.importorskip("distributed")
    swing = 1 + 0.2 * np.sin(np.arange(len(history)) / 9) * (np.arange(len(history)) > 1200)
    history.drop(columns="GRADE").mul(swing, axis=0).assign(GRADE="A").to_csv(case / "data" / "a.csv")
    alone, changed = run_case(case), Case(case)
    changed.mill.specify("stock.consistency", "8 %")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        workers = Workers(scheduler=cluster.scheduler_address)
        shared = run_case(case, workers=workers)
        with pytest.raises(InputError, match="do not give the case that is being run"):
            run_case(changed, workers=workers)
    assert alone.good and alone.balanced.surveys
    for name, table in alone.tables.items():
        pd.testing.assert_frame_equal(shared.tables[name], table, rtol=1e-6, atol=1e-9, obj=name)
