"""Scenarios' drivers, price paths and limits, on the mill of test_optimize.py. Its year has 7,000 h, and its projects last ten."""

import datetime

import numpy as np
import pytest

from cases import Case, weigh_studies
from flowsheet_lib import InputError
from tests.cases.jobs.test_optimize import COSTS, ECONOMICS, FLOWSHEET, HOOD, row

MORE = """
for name, load in (("fan", "1 MW"), ("pump", "2 MW")):
    mill.variable(name, "MW"), mill.specify(name, load)


@mill.scenario
def lifted(mill):
    from flowsheet_lib import Unit

    class Lift(Unit):
        def define(self):
            self.inlet("feed"), self.outlet("discharge"), self.balance()
            self.limit("height", 10 - self.variable("height", "m", default="8 m"), "m", "lifts water {} too far")

    mill.product("lifted", mill.add("lift", Lift, feed=mill.feed("well", carries=[], mass_flow="1 t/h")).discharge)
"""
A_MEGAWATT = 50 * 7000
THIS_YEAR = datetime.date.today().year


@pytest.fixture
def weigh(tmp_path):
    def run(studies, costs=COSTS, top="", more=""):
        files = {"case.toml": "format = 1", "flowsheet.py": FLOWSHEET + MORE + more, "costs.toml": costs}
        for name, text in (files | {"studies.toml": top + ECONOMICS + studies}).items():
            (tmp_path / name).write_text(text, "utf-8")
        return weigh_studies(Case(tmp_path))

    return run


def using(name, drivers):
    return f"[scenarios.{name}]\ncosts.centres.mill.uses.power = {drivers}\n"


@pytest.mark.parametrize(
    "first, second, megawatts",
    [
        ('"+fan"', '"+pump"', 3),
        ('["refiner.motor_load", "fan"]', '["refiner.motor_load", "pump"]', 3),
        ('"+fan"', '["fan", "refiner.motor_load"]', 1),
        ('"+4 MW"', '"+4 MW"', 8),
        ('["-refiner.motor_load", "+fan"]', '"+pump"', -17),
    ],
)
def test_drivers_combine(weigh, first, second, megawatts):
    found = weigh(using("a", first) + using("b", second), top='options = [["a"], ["b"]]\n')
    assert row(found, "a + b")["ebitda_change"] == pytest.approx(-megawatts * A_MEGAWATT)


@pytest.mark.parametrize(
    "drivers, cause",
    [
        ('"fan"', 'leaves out refiner.motor_load.*"\\+fan"'),
        ('"6 MW"', "leaves out refiner.motor_load"),
        ('"-refiner.motor"', "no driver 'refiner.motor' to drop"),
        ('["+fan", "pump"]', "every driver"),
    ],
)
def test_no_driver_is_dropped_unawares(weigh, drivers, cause):
    with pytest.raises(InputError, match=cause):
        weigh(using("a", drivers))


def test_two_new_values_of_a_constant_driver_clash(weigh):
    costs = COSTS.replace('"refiner.motor_load"', '"7 MW"')
    found = weigh(using("a", '"6 MW"') + using("b", '"5 MW"'), costs, 'options = [["a"], ["b"]]\n')
    assert row(found, "a")["ebitda_change"] == pytest.approx(A_MEGAWATT) and row(found, "a + b")["status"] == "failed"


GAS_PATH = f'[forecast]\nprices.gas = {{ {THIS_YEAR + 5} = "24 EUR/GJ" }}\n'
GAS_PRICES = np.minimum(14 + 2 * np.arange(10), 24)


def test_a_project_follows_the_forecasts_prices_and_no_trend_besides(weigh):
    found = weigh("cost_trend = 0.5\n" + GAS_PATH + HOOD + "uncertain.drying = [0.7, 0.9]\n")
    assert row(found)["npv"] == pytest.approx(140_000 * GAS_PRICES.sum() - 8e6)
    tornado = found.tables["tornado"].set_index(["scenario", "source"]).loc["hood"]
    assert tornado.at["drying", "at_low"] == pytest.approx(70_000 * GAS_PRICES.sum())
    assert tornado.at["gas", "at_high"] == pytest.approx(140_000 * 2 * 10)


def test_a_path_begins_today_and_not_at_start_up(weigh):
    found = weigh(GAS_PATH + HOOD + "construction_years = 2\n")
    assert row(found)["npv"] == pytest.approx(140_000 * (GAS_PRICES[2:].sum() + 48) - 8e6)


def test_a_tolerance_is_valued_at_the_forecasts_prices(weigh):
    found = weigh(GAS_PATH + HOOD, more='mill.specify("drying", "10 ± 1 GJ/t")\n')
    tornado = found.tables["tornado"].set_index(["scenario", "source"]).loc["hood"]
    assert tornado.at["sensors and model", "at_high"] == pytest.approx(14_000 * GAS_PRICES.sum(), rel=1e-4)


def test_carbons_path_counts(weigh):
    costs = COSTS.replace('"8 EUR/GJ",', '"8 EUR/GJ", emissions = "50 kg/GJ",') + 'carbon.price = "80 EUR/t"\n'
    found = weigh(f'[forecast]\nprices.carbon = {{ {THIS_YEAR + 9} = "170 EUR/t" }}\n' + HOOD, costs)
    assert row(found)["npv"] == pytest.approx(140_000 * 10 * (14 + 0.05 * 125) - 8e6)


def test_a_fixed_price_contract_follows_no_path(weigh):
    contract = '[scenarios.hedge]\ncosts.resources.gas = { price = "15 EUR/GJ", range = ["15 EUR/GJ", "15 EUR/GJ"] }\n'
    assert row(weigh(GAS_PATH + contract), "hedge")["npv"] == pytest.approx(700_000 * (GAS_PRICES - 15).sum())


def test_a_scenario_that_breaks_a_physical_limit_is_not_ranked(weigh):
    found = weigh(
        '[scenarios.lifted]\n[scenarios.high]\nincludes = ["lifted"]\nset = { "lift.height" = "12 m", drying = "1 GJ/t" }\n'
    )
    assert (row(found, "lifted")["status"], row(found, "high")["status"]) == ("solved", "failed")
    assert "lift lifts water 2 m too far" in row(found, "high")["reason"] and np.isnan(row(found, "high")["npv"])


@pytest.mark.parametrize(
    "studies, cause",
    [
        ('[scenarios.a]\nset."chips.dry_flow" = 12\n', "takes a unit like t/d"),
        ('[scenarios.a]\nset."chips.moisture" = 45\n', "Write '45 %'"),
        ('[sweeps.a]\nvalues."chips.dry_flow" = [8, 12]\nreport = ["margin"]\n', "takes a unit like t/d"),
        ('[optimisations.a]\nmaximise = "margin"\nvary."chips.dry_flow" = [0, 12]\n', "takes a unit like t/d"),
        ('[scenarios.a]\ncapital = [{ cost = "1e6 EUR", exponent = 60 }]\n', "exponent"),
    ],
)
def test_a_number_that_has_lost_its_unit_is_refused(weigh, studies, cause):
    with pytest.raises(InputError, match=cause):
        weigh(studies)


@pytest.mark.parametrize(
    "studies",
    ['[scenarios.a]\ncosts.resources.wood.price = "50 EUR/t"\n', '[forecast]\nprices.wood = { 2099 = "50 EUR/t" }\n'],
)
def test_a_later_price_keeps_to_the_kind_of_tonne(weigh, studies):
    costs = COSTS.replace("100 EUR/t", "100 EUR/BDt").replace("chips.dry_flow", "chips.mass_flow")
    with pytest.raises(InputError, match="in EUR/BDt"):
        weigh(studies, costs)
