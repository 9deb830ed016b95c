import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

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


def soft_sensor_case(change):
    random, t = np.random.default_rng(4), np.arange(2600)
    inputs = pd.DataFrame(random.normal(size=(2600, 3)))
    true = np.array([1.0, 3, 3, 3]) + change(t[:, None], random) * (t[:, None] >= 100)
    clean = pd.Series(true[:, 0] + (true[:, 1:] * inputs).sum(axis=1))
    lab = (clean + 0.1 * random.normal(size=2600)).where((t < 100) | (t % 3 == 0))
    tracked = SoftSensor(inputs[:100], lab[:100], drift=1e-5).track(inputs[100:], lab[100:])
    return tracked, tracked.index[tracked["alarm"]].min(), (tracked["value"] - clean).dropna()


def test_the_soft_sensors_four_cases():
    tracked, first, errors = soft_sensor_case(lambda t, random: np.zeros((1, 4)))
    assert not tracked["alarm"].any() and (errors.abs() < 2 * tracked["sigma"]).all()
    _, first, errors = soft_sensor_case(lambda t, random: np.cumsum(0.002 * random.normal(size=(2600, 4)), axis=0))
    assert first > 200 and errors.std() < 0.06
    assert 1100 < soft_sensor_case(lambda t, random: 2e-4 * np.maximum(t - 1050, 0))[1] < 1500
    assert 1748 <= soft_sensor_case(lambda t, random: (t >= 1748) * np.array([0.5, -0.5, 0.5, 0]))[1] < 1775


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
