import shutil

import numpy as np
import pandas as pd
import pytest

from benchmarks import cold_start, placement
from cases import Case, run_case, weigh_studies
from reconcile import Reconciler
from tests.cases.mills.short_runs import run_balancing_only


def test_brownstock_calibrated_then_optimised(millflow, tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "parameters.toml").write_text("# my own")
    assert millflow("calibrate", "brownstock").code == 0
    assert (tmp_path / "results" / "parameters.toml").read_text() == "# my own"
    assert millflow("optimize", "brownstock", "--parameters", "results/parameters-2.toml").code == 0
    best, curve = (
        pd.read_csv("results/optima.csv")["value"],
        pd.read_csv("results/curves.csv").query("name == 'pulp.cost_per_tonne'")["value"],
    )
    assert 1 < best[1] < 3 and curve.min() - 0.2 < best[0] <= curve.min()


def test_a_scenario_study_with_options(millflow, case):
    scenarios = '[scenarios.half]\nscale.side_share = 0.5\n[scenarios.lean]\ncosts.centres.mill.fixed.wages = "60 EUR/h"\ncapital = [{ cost = "1e5 EUR" }]\n'
    (case / "studies.toml").write_text(
        'options = [["half"], ["lean"]]\neconomics = { years = 10, hours_per_year = 8000 }\n'
        + scenarios.replace("scale.side_share", 'scale."<b>chest</b>.side_share"')
    )
    with (case / "costs.toml").open("a") as file:
        file.write('products.pulp.price = "200 EUR/t"\n')
    assert millflow("optimize", case).code == 0
    table = pd.read_csv("results/scenarios.csv", index_col=0)
    saved = 20 * 8760  # wages are paid for the whole year, however many hours the mill runs
    assert table.at["lean", "npv"] == pytest.approx(saved * (1 - 1.1**-10) / 0.1 - 1e5)
    assert table.at["half", "ebitda_change"] == pytest.approx(90 * 0.04 * 0.1 * 200 * 8000, rel=0.01)
    assert table["chance_best"].idxmax() == "half + lean" and table.at["half", "npv_sigma"] > 0


def test_screening_beats_every_point_of_a_grid(millflow):
    assert millflow("optimize", "screening").code == 0
    mill, best = Case("screening").mill, pd.read_csv("results/optima.csv")["value"][0]
    for rates in np.array(np.meshgrid(*[[0.1, 0.35, 0.5, 0.6]] * 3)).reshape(3, -1).T:
        for stage, rate in enumerate(rates, start=1):
            mill.specify(f"screen_{stage}.mass_reject_rate", rate)
        assert mill.simulate().value("value", "EUR/h") <= best


def test_recausticizing_needs_its_pumps_to_catch_a_meter():
    case = Case("recausticizing")
    readings = case.readings_at(case.mill.simulate())
    readings["FI01"] *= 1.1
    flows_and_levels = [m for m in case.measurements if m.tag[:2] in ("FI", "LI")]
    assert Reconciler(case.mill, flows_and_levels).run(readings[[m.tag for m in flows_and_levels]]).dof == 0
    assert case.reconciler.diagnose(readings).suspects == ["FI01"]
    tables = run_balancing_only(case, days=(0, 0.5)).tables
    assert tables["maintenance"]["tag"][0] == "FI01"
    named = tables["periods"]["faults"].dropna()
    assert not (named.str.contains("FI01") & named.str.contains("leak at stabiliser_pump")).any()  # they are rivals


def test_random_switch_combinations_solve_or_are_explained():
    found = cold_start.switch_trials(40)
    assert found["wrong or unexplained"] == 0 and found["solved"] > 0.7 * 40


def test_deinking_is_browns_size_and_gets_both_his_designs(millflow):
    case = Case("deinking")
    table = {
        "fresh_water_flow": 78.14,
        "sludge_flow": 2.28,
        "solid_waste_flow": 0.45,
        "effluent_flow": 56.9,
        "thick_pulp_flow": 18.42,
        "thin_pulp_flow": 70.4,
    }
    assert (
        case.mill.simulate().kpis["value"][list(table)].to_dict() == pytest.approx(table, rel=0.1)
        and len(case.measurements) == 43
    )
    designs = placement.compare(600)
    assert (designs["cost"] <= designs["genetic"]).all() and designs["sensors"].is_monotonic_increasing
    assert millflow("place", "deinking").code == 0
    assert pd.read_csv("results/placement.csv").groupby("study")["cost"].sum().to_dict() == designs["cost"].to_dict()


def test_a_steady_interval_is_balanced_as_its_period_is(tmp_path):
    """With much dilution, the steps from the design point stall. The period's solve is IPOPT's, and so a check on them."""
    bundled = Case("brownstock")
    shutil.copytree(bundled.folder, tmp_path / "case")
    (tmp_path / "case" / "data").mkdir()
    pd.read_parquet(bundled.data / "history.parquet")[:"2026-05-13"].to_parquet(
        tmp_path / "case" / "data" / "a.parquet"
    )
    tables = run_case(tmp_path / "case").tables
    steady = tables["intervals"].merge(tables["interval_costs"]).merge(tables["periods"], on="period")
    assert len(steady) == 8 and (steady["tonnes"] / steady["hours_x"]).tolist() == pytest.approx(
        steady["tonnes_per_hour"].tolist(), rel=0.003
    )


def test_closing_deinkings_water_loops():
    case = Case("deinking")
    case.studies.at = "design"
    curve = weigh_studies(case).curves["closing the water loops"].set_index("fresh_water_use")
    assert (curve["failure"] == "").all() and curve.index[[0, 2]].tolist() == pytest.approx([21, 15])
    building_up = ["loop_cod", "loop_temperature", "cod_in_pulp", "macro_stickies_in_pulp", "micro_stickies_in_pulp"]
    assert (curve[building_up].diff().iloc[1:] > 0).all(axis=None) and (curve["sludge_grown"] > 0).all()
    loops, plain = case.mill.variant("water_loops"), case.mill.simulate()
    assert loops.simulate().closure() == pytest.approx({"mass": 0, "energy": 0}, abs=1e-9)
    loops.specify("fresh_water_use", plain.value("fresh_water.mass_flow") / plain.value("pulp_production"))
    for name in ("cod", "macro_stickies", "micro_stickies"):
        loops.specify(f"furnish.{name}_release", 0)
    kept = ["pulp_production", "effluent_flow"]
    assert loops.simulate().values(kept) == pytest.approx(plain.values(kept), rel=1e-3)
