"""The kraft mill, from its design point to its studies. One study of its simulated history serves most tests."""

import pandas as pd
import pytest

from benchmarks import cold_start
from cases import Case
from cases.jobs.place import place
from cases.jobs.scenarios import solve_scenario
from cases.jobs.steps.appraisal import OperatingPoint
from flowsheet_lib import optimise, sweep
from tests.cases.mills.short_runs import run_balancing_only

# docs/mills.md credits each.
PUBLISHED = {
    "pulp_yield": (40, 55),
    "steam_economy": (4.6, 7.1),
    "weak_liquor_solids": (15, 20),
    "causticizing_efficiency": (80, 83),
    "steam_per_solids": (2.5, 3.8),
    "liquor_heating_value": (13, 15),
    "process_heat": (10, 14),
    "use_per_tonne": (600, 800),
}


@pytest.fixture(scope="module")
def case():
    return Case("kraft")


def test_the_design_point_closes_and_is_like_a_real_mills(case):
    solved = case.mill.simulate()
    assert solved.closure() == pytest.approx(dict.fromkeys(["mass", "energy", "sodium", "sulphur"], 0), abs=1e-9)
    assert solved.warnings == []
    kpis = solved.kpis["value"]
    assert {name: kpis[name] for name, (low, high) in PUBLISHED.items() if not low <= kpis[name] <= high} == {}


def test_cold_starts_at_random_points():
    found = cold_start.trials(2, case="kraft")
    assert found["solved"] == 2 and found["worst closure"] < 1e-8


def test_the_run_against_its_truth(case):
    tables = run_balancing_only(case, days=(0, 1)).tables
    assert tables["lasting_faults"].set_index("fault")["form"].keys().sort_values().tolist() == ["FI502", "FI602"]
    truth = pd.read_parquet(case.data.parent / "truth" / "timeline.parquet")["cost_per_tonne"]
    periods = tables["periods"]
    errors = periods["cost_per_tonne"] - [
        truth[start:end].mean() for start, end in zip(periods["start"], periods["end"], strict=True)
    ]
    assert len(periods) > 15 and (errors.abs() < 1.96 * periods["cost_per_tonne_sigma"]).mean() >= 0.9


def test_the_best_dilution_factor_is_the_grids(case):
    case.cost_model  # noqa: B018  it puts the cost on the mill
    cost, factor = "market_pulp.cost_per_tonne", "washer_3.dilution_factor"
    best = optimise(case.mill, minimise=cost, vary={factor: (1, 6)})
    found = best.limits.at[factor, "value"]
    around = sweep(case.mill, {factor: [found - 0.3, found, found + 0.3]}, [cost, "evaporator_steam.mass_flow"])
    assert around[cost].idxmin() == 1 and around[cost][1] == pytest.approx(best.objective)
    assert around["evaporator_steam.mass_flow"].is_monotonic_increasing


def test_both_retrofits_together(case):
    before = case.mill.simulate().kpis["value"]
    point = OperatingPoint("design", 1, None, None, {}, {})
    after = solve_scenario(case, ("seventh_effect + lignin_extraction", [point])).kpis["value"]
    assert after["steam_economy"] > before["steam_economy"] + 0.5
    # A tonne of lignin has 26 GJ, of which the boiler and the condensing cycle would have turned about a quarter into power.
    lost = (before["power_sold"] - after["power_sold"]) / (after["lignin_production"] * 26e3 / 86400)
    assert 0.15 < lost < 0.3


def test_placement_meets_its_targets(case):
    targets = place(case).tables["placement_targets"]
    assert (targets["after"] <= targets["limit"]).all() and (targets["limit"] < targets["before"]).all()
