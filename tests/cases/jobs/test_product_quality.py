"""No study spoils the product unseen."""

import math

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
