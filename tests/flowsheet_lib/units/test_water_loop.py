"""One water loop, against its closed form."""

import pytest

from flowsheet_lib import Flowsheet, Stock, sweep
from flowsheet_lib import units as u

FIBRE, COD, STICKIES = 10.0, 0.02, 0.001  # kg/s, and shares of it


def loop():
    stock = Stock("fibre", "stickies", "biomass", solutes=["cod"], heat=True)
    mill = Flowsheet(stock)
    bales = mill.feed("bales", carries=["fibre"], dry_flow=FIBRE, water=0, temperature="10 °C")
    rates = {"cod_release": COD, "stickies_release": STICKIES}
    furnish = mill.add("furnish", u.Release, feed=bales, releases=["cod", "stickies"], **rates)
    fresh = mill.feed("fresh", carries=[], mass_flow="200 kg/s", temperature="10 °C")
    pulper = mill.add("pulper", u.BrokePulper, feed=furnish.discharge, dilution=[fresh, "back"], specific_energy="200 kWh/t")  # fmt: skip
    press = mill.add("press", u.Thickener, feed=pulper.discharge, fibre_retention=1, stickies_retention=0.2, mat_liquor_flow="20 kg/s")  # fmt: skip
    mill.add("silo", u.Splitter, feed=press.filtrate, outlets=["back", "effluent"], back_liquor_flow="500 kg/s")
    options = {"solute": "cod", "biomass": "biomass", "liquor_share": 0.01}
    plant = mill.add("plant", u.EffluentTreatment, feed="effluent", **options)
    for name, stream in {
        "pulp": press.mat,
        "sludge": plant.sludge,
        "gas": plant.off_gas,
        "river": plant.treated,
    }.items():
        mill.product(name, stream)
    return mill


def test_cod_heat_and_stickies_build_up_as_fresh_water_falls():
    mill, report = loop(), ["back.cod_concentration", "back.temperature", "pulp.stickies", "sludge.biomass"]
    for row in sweep(mill, {"fresh.mass_flow": [210.0, 150.0, 30.0]}, report).itertuples(index=False):
        fresh = row[0] / 3.6
        liquor = fresh + COD * FIBRE  # all that leaves, in the pulp and the effluent
        assert row[1] / 100 == pytest.approx(COD * FIBRE / liquor)
        assert row[2] - 10 == pytest.approx(0.72e6 * FIBRE * (1 - COD) / (4180 * fresh + 1400 * FIBRE), rel=0.005)
        returned = 0.8 * 500 / (500 + liquor - 20)
        assert row[3] / 86.4 == pytest.approx(0.2 * STICKIES * FIBRE / (1 - returned))
        degraded = 0.85 * 0.99 * COD * FIBRE * (liquor - 20) / liquor
        assert row[4] / 86.4 == pytest.approx(0.95 * 0.3 * degraded)
    assert mill.simulate().closure() == pytest.approx({"mass": 0, "energy": 0}, abs=1e-9)
