import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from benchmarks.dynamic_validation import SOFT_SENSOR_CASES, alarm_delays, soft_sensor_case
from flowsheet_lib import Workers
from reconcile import Measurement, Reconciler, SoftSensor, agreement, calibrate, fluctuation_sources, validate
from tests.reconcile.problems import KIM_RUNS, KIM_SIGMAS, KIM_TAGS, stirred_tank


def line(redundant=False):
    m = pyo.ConcreteModel()
    m.x, m.y, m.slope, m.offset, m.twin = (pyo.Var(initialize=1.0) for _ in range(5))
    m.slope.fix(), m.offset.fix(), m.twin.fix()
    m.relation = pyo.Constraint(expr=m.y == m.slope * (m.twin if redundant else 1) * m.x + m.offset)
    return Reconciler(m, [Measurement("x", m.x, 0.2), Measurement("y", m.y, 0.2)])


def sample(seed, count=20, slope=2.0):
    random, x = np.random.default_rng(seed), np.linspace(1, 10, count)
    return pd.DataFrame({"x": random.normal(x, 0.2), "y": random.normal(slope * x + 3, 0.2)})


def test_kim_liebman_and_edgar():
    m = pyo.ConcreteModel()
    m.k1, m.k2 = pyo.Var(initialize=0.1, bounds=(1e-4, 5)), pyo.Var(initialize=10, bounds=(0.1, 15))
    stirred_tank(m, m.k1, m.k2)
    reconciler = Reconciler(
        m, [Measurement(tag, m.x[tag], sigma) for tag, sigma in zip(KIM_TAGS, KIM_SIGMAS, strict=True)]
    )
    fit = calibrate(reconciler, pd.DataFrame(KIM_RUNS, columns=KIM_TAGS), [m.k1, m.k2])
    assert list(fit.parameters["value"]) == pytest.approx([0.0168493, 12.4332], rel=1e-5)
    assert list(fit.parameters["sigma"]) == pytest.approx([0.000298, 0.1277], rel=2e-3)
    assert (fit.objective, fit.dof) == (pytest.approx(29.047, abs=1e-3), 28)


def test_a_line_is_total_least_squares_and_its_intervals_hold():
    reconciler, inside = line(), []
    for seed in range(80):
        data = sample(seed, 8)
        fit = calibrate(reconciler, data, ["slope", "offset"]).parameters
        direction = np.linalg.svd(data - data.mean())[2][0]
        assert fit.at["slope", "value"] == pytest.approx(direction[1] / direction[0], rel=1e-5)
        inside += list((fit["value"] - [2, 3]).abs() <= 1.96 * fit["sigma"])
    assert 0.9 <= np.mean(inside) <= 0.99


def test_what_cannot_be_identified_is_named_and_a_prior_settles_it():
    fit = calibrate(line(True), sample(0), ["slope", "twin", "offset"])
    assert fit.unidentifiable == ["slope and twin"] and list(fit.parameters["value"].isna()) == [True, True, False]
    fit = calibrate(line(True), sample(0), ["slope", "twin", "offset"], priors={"twin": (4, 0.01)})
    assert fit.parameters.at["slope", "value"] == pytest.approx(0.5, abs=0.03)


def test_per_regime_parameters_and_errors_that_recur():
    data, regimes = pd.concat([sample(0), sample(1, slope=3)], ignore_index=True), pd.Series(["a"] * 20 + ["b"] * 20)
    fit = calibrate(line(), data, ["slope", "offset"], regimes=regimes, per_regime=["slope"])
    assert fit.parameters["value"].to_dict() == pytest.approx({"slope in a": 2, "slope in b": 3, "offset": 3}, rel=0.1)
    lasting = calibrate(line(), sample(0, slope=1), ["offset"], recurring_errors=True)
    assert lasting.parameters.at["offset", "sigma"] == pytest.approx(0.2 * 2**0.5)


@pytest.mark.parametrize("count, trials", [(12, 150), (3, 250)])
def test_the_bootstraps_intervals_hold_with_few_periods(count, trials):
    reconciler, inside = line(), []
    for seed in range(trials):
        draws = calibrate(reconciler, sample(seed, count), ["slope", "offset"]).bootstrap(400, seed)
        inside += list((draws.quantile(0.025) < [2, 3]) & (draws.quantile(0.975) > [2, 3]))
    assert 0.93 <= np.mean(inside) <= 0.99


def test_the_bootstrap_keeps_a_priors_doubt():
    fit = calibrate(line(True), sample(0), ["slope", "twin", "offset"], priors={"twin": (4, 0.4)})
    assert fit.bootstrap(2000)["twin"].std() == pytest.approx(0.4, rel=0.05)


def test_the_bootstrap_keeps_correlations_into_predictions():
    reconciler = line()
    fit = calibrate(reconciler, sample(3, 300), ["slope", "offset"])
    draws = fit.bootstrap(1000)
    assert draws.cov().to_numpy() == pytest.approx(fit.covariance.to_numpy(), rel=0.35)
    fit = calibrate(reconciler, sample(3, 40), ["slope", "offset"])
    refits = fit.bootstrap(6, refit=True)
    assert refits.to_numpy() == pytest.approx(fit.bootstrap(6).to_numpy(), rel=0.01)
    assert refits.to_numpy() == pytest.approx(
        fit.bootstrap(6, refit=True, workers=Workers(2), build=line).to_numpy(), rel=1e-8
    )
    reconciler.problem.plant.model.x.fix(5.5)
    assert list(fit.predict(draws[:5], ["y"])["y"]) == pytest.approx(
        list(5.5 * draws["slope"][:5] + draws["offset"][:5])
    )


def test_drift_shows_in_the_later_split():
    data = sample(0, 30).sample(frac=1, random_state=0, ignore_index=True)
    data["y"] += np.linspace(0, 2, 30) ** 3
    errors = validate(line(), data, ["slope", "offset"]).errors
    assert errors.at["later", "calibrated"] > 1.5 * errors.at["random", "calibrated"]
    assert errors.at["random", "calibrated"] < errors.at["random", "assumed"]


def test_each_of_kammls_scores_sees_its_own_fault():
    t = np.arange(600)
    wave = 10 + np.sin(t / 9)
    simulated = pd.DataFrame(
        {
            "same": wave,
            "high": wave + 10,
            "drifting": wave + (t - 299.5) / 60,
            "mirrored": 20 - wave,
            "loud": 2 * wave - 10,
        }
    )
    scores = agreement(pd.DataFrame(dict.fromkeys(simulated, wave)), simulated)
    assert list(scores.loc["same"]) == pytest.approx([1] * 5)
    found = [
        scores.at["high", "mean"],
        scores.at["drifting", "divergence"],
        scores.at["mirrored", "correlation"],
        scores.at["loud", "spectrum"],
    ]
    assert found == pytest.approx([0.5, 0.5, 0, 0.25], abs=0.01)


def spectrum_score(first, second, count=2000):
    waves = [pd.DataFrame({"x": 10 + np.sin(2 * np.pi * np.arange(count) / period)}) for period in (first, second)]
    return agreement(*waves).at["x", "spectrum"]


def test_the_spectrum_score_falls_as_two_periods_part():
    scores = [spectrum_score(400, period) for period in (400, 360, 280, 200, 20)]
    assert scores[0] == pytest.approx(1) and scores == sorted(scores, reverse=True) and scores[-1] < 0.01
    assert spectrum_score(20, 10) < 0.05 and spectrum_score(20, 20.5) > 0.8


def test_the_correlation_score_can_be_switched_off():
    wave = pd.DataFrame({"x": 10 + np.sin(np.arange(200) / 5)})
    assert agreement(wave, 20 - wave, correlation=False).loc[
        "x", ["correlation", "spectrum"]
    ].tolist() == pytest.approx([1, 1])


def test_the_soft_sensors_benchmark():
    """The paper catches the step in about 15 units, and the drift in about 350."""
    assert alarm_delays("no change", range(10)).count() <= 1
    assert alarm_delays("step", range(10)).median() <= 15
    assert 280 < alarm_delays("drift", range(10)).median() < 480
    walk = soft_sensor_case(SOFT_SENSOR_CASES["random walk"][1], seed=0, diffusion=0.002**2)
    assert (walk["error"] / walk["sigma"]).std() == pytest.approx(1, abs=0.12)


def lab_history(index):
    random = np.random.default_rng(0)
    inputs = pd.DataFrame(random.normal(size=(len(index), 2)), index, ["energy", "gap"])
    return inputs, 100 - 8 * inputs["energy"] + random.normal(0, 0.5, len(index))


@pytest.mark.parametrize("drift", [None, 1e-3, {"intercept": 1e-2, "energy": 1e-3, "gap": 0}])
def test_the_soft_sensor_is_the_same_in_any_units(drift):
    inputs, lab = lab_history(pd.RangeIndex(200))
    other = inputs * [3.6e6, 1e-3] + [3.5e9, 2e-3]
    sensors = [SoftSensor(each[:100], lab, drift=drift) for each in (inputs, other)]
    first, second = (sensor.track(each[100:], lab[::4]) for sensor, each in zip(sensors, (inputs, other), strict=True))
    pd.testing.assert_frame_equal(first, second, rtol=1e-7)
    assert np.r_[1, other.iloc[0]] @ sensors[1].coefficients == pytest.approx(
        np.r_[1, inputs.iloc[0]] @ sensors[0].coefficients
    )


def test_by_default_the_soft_sensor_follows_the_labs_unit():
    inputs, lab = lab_history(pd.RangeIndex(200))
    first, second = (SoftSensor(inputs[:100], each).track(inputs[100:], each) for each in (lab, lab * 1e-6))
    assert (second["sigma"] / first["sigma"]).to_numpy() == pytest.approx(1e-6)


def test_the_soft_sensors_drift_is_by_the_time_that_has_passed():
    inputs, lab = lab_history(pd.date_range("2026-03-02", periods=700, freq="min"))
    inputs.iloc[-1] = inputs[:100].mean()
    drift, no_lab = {"intercept": 0.3, "energy": 0, "gap": 0}, lab[:0]
    sensors = [SoftSensor(inputs[:100], lab, drift=drift) for _ in range(3)]
    sigmas = [
        each.track(rows, no_lab)["sigma"].iloc[-1]
        for each, rows in zip(sensors, (inputs[100:], inputs[159::60], inputs[-1:]), strict=True)
    ]
    assert sigmas == pytest.approx([(sensors[0].noise * 1.01 + 0.3 * 10) ** 0.5] * 3)


def test_lab_values_between_the_rows_are_not_dropped_in_silence():
    inputs, lab = lab_history(pd.date_range("2026-03-02", periods=200, freq="h"))
    with pytest.warns(UserWarning, match="99 lab values fall between the rows"):
        SoftSensor(inputs[:100], lab).track(inputs[100:], lab.shift(freq="7min"))


def test_a_source_inside_a_feedback_loop_is_ranked_first():
    x = np.random.default_rng(0).normal(size=(4000, 4)) * [0.2, 1, 0.2, 1]
    for t in range(2, 4000):
        x[t, :3] += [
            0.5 * x[t - 1, 0] - 0.3 * x[t - 1, 2],
            0.6 * x[t - 1, 1] + 0.4 * x[t - 2, 0],
            0.5 * x[t - 1, 2] + 0.6 * x[t - 2, 1],
        ]
    history = pd.DataFrame(
        x, pd.date_range("2026-01-01", periods=4000, freq="min"), ["valve", "consistency", "weight", "bystander"]
    )
    shares = fluctuation_sources(history, "valve").shares
    assert (
        shares.index[0] == "consistency" and shares["bystander"] < 0.02 and shares.sum() == pytest.approx(1, abs=0.05)
    )
