import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import diagnosis, serth_heenan
from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.model.network import Network
from flowsheet_lib.units import Mixer, Thickener
from reconcile import Measurement, Reconciler, sensor_limits, track_biases
from reconcile.estimation.robust import SHAPES
from tests.reconcile.problems import ammonia_loop

TRUE = pd.Series(serth_heenan.FLOWS, serth_heenan.TAGS)
SIGMAS = pd.Series(serth_heenan.SIGMAS, serth_heenan.TAGS)


def steam_network(**bounds):
    return Reconciler(
        serth_heenan.network(), [Measurement(tag, tag, SIGMAS[tag], largest_bias=bounds.get(tag)) for tag in TRUE.index]
    )


def off(**sigmas):
    return TRUE + (SIGMAS * pd.Series(sigmas)).fillna(0)


def pipeline(meters):
    nodes = ["", *(f"n{n}" for n in range(1, meters)), ""]
    network = Network([(f"F{n}", nodes[n], nodes[n + 1]) for n in range(meters)])
    return Reconciler(network, [Measurement(f"F{n}", f"F{n}", 1) for n in range(meters)])


def test_targets_on_serth_heenan():
    three = diagnosis.on_serth_heenan(3, 150, "search")
    assert three["named"] >= 0.85 and three["wrong per trial"] <= 0.35
    assert diagnosis.on_serth_heenan(1, 150, "search")["named"] >= 0.93
    assert diagnosis.on_serth_heenan(0, 300, "search")["any named"] <= 0.07


def test_a_bias_and_its_sigma_match_leaving_the_sensor_out():
    reconciler, readings = steam_network(), off(F8=9, F5=0.7)
    found, without = reconciler.diagnose(readings), reconciler.run(readings.drop("F8"))
    assert (found.suspects, found.dof, found.passed) == (["F8"], 10, True)
    pd.testing.assert_frame_equal(
        found.sensors[["reconciled", "reconciled_sigma"]], without.sensors[["reconciled", "reconciled_sigma"]]
    )
    row, free = found.sensors.loc["F8"], without.estimate("F8")
    assert (row["bias"], row["bias_sigma"]) == pytest.approx(
        (readings["F8"] - free.value, np.hypot(SIGMAS["F8"], free.sigma))
    )


@pytest.mark.parametrize("reading", [0.0, 5000.0, -300.0])
def test_a_dead_or_wild_meter(reading):
    readings = TRUE.copy()
    readings["F13"] = reading
    found = steam_network().diagnose(readings)
    assert found.suspects == ["F13"]
    assert found.sensors.at["F13", "reconciled"] == pytest.approx(TRUE["F13"])


def test_a_bound_on_a_bias_holds():
    found = steam_network(F8=7 * SIGMAS["F8"]).diagnose(off(F8=8))
    assert found.sensors.at["F8", "bias"] == pytest.approx(7 * SIGMAS["F8"], rel=1e-6)


def test_two_meters_cannot_be_told_apart_and_the_sigma_says_so():
    found = pipeline(2).diagnose({"F0": 100, "F1": 110})
    assert sorted(found.suspects + found.alternatives[0]) == ["F0", "F1"]
    assert found.estimate("F0").sigma > 5


def test_a_leak_beats_three_equal_biases():
    found = pipeline(6).diagnose({f"F{n}": 100 - 12 * (n > 2) for n in range(6)})
    assert found.suspects == []
    assert list(found.faults.loc["leak at n3", ["size", "sigma"]]) == pytest.approx([12, (2 / 3) ** 0.5])
    assert list(found.node_tests["z"]) == pytest.approx([0, 0, 12 / 2**0.5, 0, 0])


def test_a_wrong_assumption():
    mill = Flowsheet(Stock("fibre"))
    decker = mill.add(
        "decker",
        Thickener,
        feed=mill.feed("stock", mass_flow="100 kg/s, free", consistency="1 %, free"),
        mat_consistency="12 ± 0.5 %",
    )
    mill.product("pulp", mill.add("chest", Mixer, feed=decker.mat).discharge), mill.product("water", decker.filtrate)
    mill.specify("decker.mat.consistency", "9 %")
    truth, names = (
        mill.simulate(),
        ["stock.mass_flow", "stock.consistency", "pulp.mass_flow", "pulp.consistency", "water.mass_flow"],
    )
    mill.specify("decker.mat.consistency", "12 %")
    found = Reconciler(mill, [Measurement(n, n, "1 %") for n in names]).diagnose({n: truth.value(n) for n in names})
    assert list(found.faults["kind"]) == ["assumption"]
    assert found.assumptions["bias"].iloc[0] == pytest.approx(3)


def test_nonsense_is_unreliable():
    assert not steam_network().diagnose(TRUE * np.random.default_rng(0).uniform(0.2, 3, 28)).reliable


def test_the_detectable_bias_is_caught_nine_times_in_ten():
    reconciler, random = pipeline(4), np.random.default_rng(0)
    size = reconciler.run({f"F{n}": 50 for n in range(4)}).sensors.at["F1", "detectable_bias"]
    trials = [reconciler.run({f"F{n}": random.normal(50 + size * (n == 1)) for n in range(4)}) for _ in range(400)]
    assert np.mean([t.sensors.at["F1", "status"] == "in conflict" for t in trials]) == pytest.approx(0.9, abs=0.04)
    assert reconciler.run({"F1": 50}).sensors.at["F1", "status"] == "unchecked"


@pytest.mark.parametrize("name", ["lad", "fair", "contaminated-normal", "hampel"])
def test_robust_estimators(name):
    reconciler, readings = pipeline(5), {"F0": 100.2, "F1": 99.5, "F2": 130, "F3": 100.0, "F4": 100.4}
    assert reconciler.run(readings, estimator=name).estimate("F2").value == pytest.approx(100.2, abs=0.45)
    assert reconciler.diagnose(readings, method=name).suspects == ["F2"]
    if name in SHAPES:
        errors = np.linspace(-7, 7, 30)
        (_, *exact), above, below = (SHAPES[name](errors + step) for step in (0, 1e-6, -1e-6))
        assert np.array(exact) == pytest.approx((np.array(above) - below)[:2] / 2e-6, abs=1e-5)


def test_aimms_ammonia_by_least_absolute_deviations():
    reconciler, readings, mass = ammonia_loop()
    found = reconciler.run(readings, estimator="lad", largest_adjustment=5)
    assert found.loss == pytest.approx(6.99, abs=0.005)
    published = {"fresh": 117.034, "mix": 475.034, "product": 105.59, "purge": 11.444, "back": 358}
    assert {name: found.estimate(mass[name]).value for name in published} == pytest.approx(published, abs=5e-4)


def test_a_noisy_sensor_earns_a_wider_limit():
    reconciler, random = steam_network(), np.random.default_rng(1)
    limits = sensor_limits([reconciler.run(off(F8=3 * random.normal())) for _ in range(30)])
    assert reconciler.diagnose(off(F8=4.5)).suspects == ["F8"]
    assert reconciler.diagnose(off(F8=4.5), limits=limits).suspects == []


def test_faults_across_periods():
    random, rows = np.random.default_rng(2), []
    for period in range(40):
        row = TRUE * random.uniform(0.6, 1.4)
        row["F6"] *= 1.25
        row["F25"] += 18 * (period >= 15)
        row["F26"] += 25 * (period in (5, 30))
        rows.append(row + SIGMAS * random.normal(size=28))
    table, _ = track_biases(steam_network(), pd.DataFrame(rows), leaks=False)
    assert list(table.loc["F6", ["pattern", "since", "form", "gain"]]) == [
        "persistent",
        0,
        "gain",
        pytest.approx(0.25, abs=0.02),
    ]
    assert list(table.loc["F25", ["pattern", "since", "form", "offset"]]) == [
        "persistent",
        15,
        "offset",
        pytest.approx(18, abs=1.5),
    ]
    assert table.at["F26", "pattern"] == "sporadic"
    assert list(table.index[:2]) == ["F6", "F25"]


@pytest.mark.parametrize(("reading", "sigma"), [(1e-6, "2 %"), (1e12, 1), (1e30, 1)])
def test_a_reading_many_decades_from_the_rest(reading, sigma):
    reconciler = Reconciler(pipeline(4).problem.plant, [Measurement(f"F{n}", f"F{n}", sigma) for n in range(4)])
    found = reconciler.diagnose({"F0": 100, "F1": reading, "F2": 101, "F3": 99})
    assert (found.suspects, found.estimate("F1").value) == (["F1"], pytest.approx(100, abs=0.1))


def correlated_meters(order="ABC"):
    network = Network([("flow", "", "tank"), ("out", "tank", "")])
    return Reconciler(network, [Measurement(tag, "flow", 1) for tag in order], {("A", "B"): 0.8})


def test_a_robust_fit_does_not_depend_on_the_order_of_correlated_sensors():
    results = [
        correlated_meters(order).run({"A": 110, "B": 100, "C": 100}, estimator="fair") for order in ("ABC", "BAC")
    ]
    assert results[0].estimate("flow").value == pytest.approx(results[1].estimate("flow").value)


def test_a_detectable_bias_is_caught_nine_times_in_ten_among_correlated_sensors():
    meters, true = correlated_meters(), {"A": 100, "B": 100, "C": 100}
    bias = meters.run(true).sensors.at["A", "detectable_bias"]
    limit = stats.norm.isf((1 - 0.95 ** (1 / 3)) / 2)
    assert stats.norm.cdf(meters.run(true | {"A": 100 + bias}).sensors.at["A", "z"] - limit) == pytest.approx(0.9)


@pytest.mark.parametrize("method", ["search", "serial"])
def test_no_fault_is_named_where_none_is_allowed(method):
    assert pipeline(3).diagnose({"F0": 120, "F1": 100, "F2": 100}, method=method, most_faults=0).suspects == []
