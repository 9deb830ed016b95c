"""Each plant is built with the pipe or the value that its model lacks."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import serth_heenan, wrong_model
from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.model.network import Network
from flowsheet_lib.units import Mixer, Thickener
from reconcile import Measurement, Reconciler

SENSORS = {
    "stock.mass_flow": ("t/h", 1),
    "stock.consistency": ("%", 0.01),
    "stock.temperature": ("°C", 0.1),
    "thin.mass_flow": ("t/h", 1),
    "thin.consistency": ("%", 0.01),
    "thin.temperature": ("°C", 0.1),
    "pulp.dry_flow": ("t/d", 1),
    "filtrate.mass_flow": ("t/h", 1),
    "filtrate.temperature": ("°C", 0.1),
}


def decker(rate="300 t/d, free", hose=None, retention="98 %"):
    mill = Flowsheet(Stock("fibre", heat=True))
    feeds = [mill.feed("stock", dry_flow=rate, consistency="4 %, free", temperature="60 ± 0.2 °C")]
    if hose:
        feeds.append(mill.feed("hose", carries=[], mass_flow="20 t/h", temperature=hose))
    mill.add("chest", Mixer, feed=feeds, discharge="thin")
    made = mill.add("decker", Thickener, feed="thin", mat_consistency="12 ± 0.3 %", fibre_retention=retention)
    mill.product("pulp", made.mat)
    mill.product("filtrate", made.filtrate)
    return mill


def diagnosed(model, plant, tags=SENSORS, **options):
    stated = SENSORS | {"filtrate.consistency": ("%", 0.005)}
    sensors = [Measurement(name, name, stated[name][1], unit=stated[name][0]) for name in tags]
    state = plant.simulate()
    return Reconciler(model, sensors).diagnose({m.tag: state.value(m.tag, m.unit) for m in sensors}, **options)


def test_water_from_a_pipe_that_the_model_lacks():
    found = diagnosed(decker(), decker(hose="60 °C"))
    assert list(found.faults.index) == ["inflow at chest"] and found.objective == pytest.approx(0, abs=1e-6)
    assert found.faults.at["inflow at chest", "size"] == pytest.approx(20)
    assert "inflow at chest" not in diagnosed(decker(), decker(hose="60 °C"), leaks=False).faults.index


def test_cold_water_takes_heat_too():
    found = diagnosed(decker(), decker(hose="10 °C"))
    assert found.faults["size"].to_dict() == pytest.approx(
        {"inflow at chest": 20, "heat at chest": -20 / 3.6 * 4.18e-3 * 50}, rel=0.01
    )


@pytest.mark.parametrize("tags", [["stock.mass_flow", "stock.consistency"], list(SENSORS)])
def test_a_feed_rate_that_was_left_constant(tags):
    plant = decker("255 t/d")
    found = diagnosed(decker("300 t/d"), plant, tags)
    made = found.estimate("pulp.dry_flow", "t/d")
    assert list(found.faults.index) == ["constant stock.dry_flow"]
    assert found.faults["size"].iloc[0] == pytest.approx(45)
    assert made.value == pytest.approx(0.98 * 255, abs=made.sigma) and made.value < 255


def test_a_wrong_constant_that_is_no_rate():
    found = diagnosed(decker(retention="90 %"), decker(retention="85 %"))
    assert "constant decker.fibre_retention" in [*found.faults.index, *sum(found.alternatives, [])]
    held = diagnosed(decker(retention="90 %"), decker(retention="85 %"), constants=False)
    assert "constant" not in set(held.faults["kind"])


@pytest.mark.parametrize("retention", [96, 94, 90])
def test_a_share_near_one_may_be_far_from_it(retention):
    found = diagnosed(decker(), decker(retention=f"{retention} %"), [*SENSORS, "filtrate.consistency"])
    assert list(found.faults.index) == ["constant decker.fibre_retention"]
    made = found.estimate("pulp.dry_flow", "t/d")
    assert made.value == pytest.approx(3 * retention, abs=1.96 * made.sigma) and found.reliable


def test_a_small_meter_is_not_blamed_for_forty_times_its_reading():
    network = Network([("main", "", "chest"), ("dose", "", "chest"), ("out", "chest", "tank"), ("end", "tank", "")])
    sensors = [Measurement(tag, tag, "0.5 %") for tag in ("main", "dose", "out", "end")]
    sensors.append(Measurement("again", "main", "0.5 %"))
    found = Reconciler(network, sensors).diagnose({"main": 1e4, "again": 1e4, "dose": 25, "out": 11025, "end": 11025})
    assert list(found.faults.index) == ["inflow at chest"] and ["dose"] not in found.alternatives
    assert found.estimate("dose").value == pytest.approx(25, abs=0.01)


def test_two_meters_at_even_odds_share_the_gap():
    network = Network([("feed", "", "boiler"), ("steam", "boiler", "")])
    reconciler = Reconciler(network, [Measurement(tag, tag, 1) for tag in ("feed", "steam")])
    found = reconciler.diagnose({"feed": 1010, "steam": 1000}, leaks=False)
    assert found.sensors["reconciled"].tolist() == pytest.approx([1005, 1005], abs=0.01)
    assert found.estimate("steam").sigma == pytest.approx(np.hypot(5, 1), rel=0.01)


def test_tolerances_three_times_too_tight_widen_the_sigmas_and_blame_few():
    tags, sigmas, random = serth_heenan.TAGS, serth_heenan.SIGMAS, np.random.default_rng(0)
    reconciler = Reconciler(serth_heenan.network(), [Measurement(t, t, s) for t, s in zip(tags, sigmas, strict=True)])
    results = [
        reconciler.diagnose(pd.Series(serth_heenan.FLOWS + 3 * sigmas * random.normal(size=len(tags)), tags))
        for _ in range(80)
    ]
    errors = [(each.sensors["reconciled"] - serth_heenan.FLOWS) / each.sensors["reconciled_sigma"] for each in results]
    assert (np.abs(errors) < 1.96).mean() > 0.85  # at the stated sigmas it would be 0.49
    assert np.mean([len(each.suspects) for each in results]) < 0.6
    assert np.median([each.widening for each in results]) == pytest.approx(3, rel=0.2)
    assert "tolerances are too tight" in next(each for each in results if each.widening > 2 and each.reliable).verdict()


def test_blind_spots_match_what_each_error_really_does():
    network = Network([("a", "", "x"), ("b", "x", "y"), ("c", "y", ""), ("d", "y", "")])
    reconciler = Reconciler(network, [Measurement(tag, tag, 1) for tag in "abc"])
    true = {"a": 100, "b": 100, "c": 40}
    spots = reconciler.diagnose(true).blind_spots("d")
    assert spots.index[0] == "c" and spots.at["c", "size"] == pytest.approx(
        12
    )  # nothing checks it: 30 % of its reading
    assert spots.at["leak at y", "effect"] == pytest.approx(spots.at["leak at y", "size"])
    moved = reconciler.run(true | {"a": 100 + spots.at["a", "size"]})
    assert moved.estimate("d").value - 60 == pytest.approx(spots.at["a", "effect"])
    assert moved.sensors.at["a", "z"] == pytest.approx(2.236, abs=1e-3)  # Šidák's limit for two tests


def test_intervals_hold_on_a_brownstock_line_that_differs_from_its_model():
    table = wrong_model.trials("brownstock", None, 12, [wrong_model.RIGHT, "inflow", "sigmas too small"])
    assert (table["covered"] >= 0.88).all() and (table["flagged"] <= 0.1).all()
    assert 1 < table.at[wrong_model.RIGHT, "width"] <= 1.25
