"""No study spoils the product unseen."""

import math

import numpy as np
import pandas as pd

from cases import Case, run_case

FILES = {
    "case.toml": "format = 1",
    "flowsheet.py": """
from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import LowConsistencyRefiner

mill = Flowsheet(Stock("fibre"), qualities=["freeness", "brightness"])
stock = mill.feed("stock", dry_flow="240 t/d", consistency="4 %", freeness="200 mL")
mill.product("pulp", mill.add("refiner", LowConsistencyRefiner, feed=stock, specific_energy="140 kWh/t").pulp)
mill.define("production", "pulp.dry_flow", "t/d")
""",
    "costs.toml": """
currency = "EUR"
resources.power = { price = "50 EUR/MWh" }
centres.line = { uses.power = "refiner.motor_load", sends.market_pulp = "production" }
products.market_pulp = { flow = "production", price = "12 EUR/t" }
""",
    "studies.toml": """
at = "design"
scenarios.lighter = { scale = { "refiner.specific_energy" = 0.5 } }
scenarios.plates = { scale = { "refiner.freeness_energy" = 0.5 }, hold = { "pulp.freeness" = "refiner.specific_energy" } }
optimisations.cheapest = { minimise = "total_cost", vary = { "refiner.specific_energy" = ["0 kWh/t", "200 kWh/t"] } }
""",
}


def test_a_quality_that_is_not_held_is_told(millflow, tmp_path):
    (tmp_path / "case").mkdir()
    for name, text in FILES.items():
        (tmp_path / "case" / name).write_text(text)
    ran = millflow("optimize", "case")
    said = " ".join(ran.out.split())
    assert ran.code == 0 and "brightness" not in said and "plates moves" not in said
    assert f"lighter moves pulp.freeness from {200 * math.exp(-0.2):.1f} to {200 * math.exp(-0.1):.1f} mL" in said
    assert "pulp.freeness rises from 163.7 to 200" in said
    assert said.count(f"{0.070 * 10 * 50 * 8400 / 1e6:+.2f} million") == 2  # each saves 70 kWh/t


TOWER = """
from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Tank

mill = Flowsheet(Stock("fibre"), qualities=["freeness"])
stock = mill.feed("stock", mass_flow="100 t/h, free", consistency="4 %", freeness="100 mL, free")
mill.product("pulp", mill.add("tower", Tank, feed=stock, capacity="2000 t", level="50 %").discharge)
"""


def test_a_tower_that_is_still_turning_over_gets_no_analyser_blamed(tmp_path):
    """Ten hours' stock, by plain arithmetic. The rate and the freeness step together every twelve hours."""
    high = np.arange(4 * 288) // 144 % 2
    flow, fed, held = 100.0 + 10 * high, 100.0 + 60 * high, [100.0]
    for rate, value in zip(flow[1:], fed[1:], strict=True):
        held.append(held[-1] * (value / held[-1]) ** (rate / 12 / 1000))
    history = pd.DataFrame(
        {"F": flow, "A": fed, "B": held}, pd.date_range("2026-02-02", periods=len(high), freq="5min")
    )
    (tmp_path / "data").mkdir()
    (history + np.random.default_rng(0).normal(0, 0.5, history.shape)).rename_axis("time").to_csv(
        tmp_path / "data" / "h.csv"
    )
    tags = "tag,quantity,unit,sigma,key\nF,stock.mass_flow,t/h,1,yes\nA,stock.freeness,mL,2,\nB,pulp.freeness,mL,2,\n"
    for name, text in {"case.toml": "format = 1", "flowsheet.py": TOWER, "tags.csv": tags}.items():
        (tmp_path / name).write_text(text)
    periods = run_case(Case(tmp_path)).tables["periods"]
    assert len(periods) == 8 and (periods["status"] == "reconciled").all() and (periods["faults"] == "").all()
