"""Moving-horizon estimation, and the papers' studies on simulated plants."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import dynamic_validation, never_steady
from flowsheet_lib import Flowsheet, InputError, Stock
from flowsheet_lib.units import Splitter, Tank
from reconcile import Measurement, Reconciler, reconcile_over


def test_steady_readings_give_the_steady_answer():
    sensors, true = never_steady.SENSORS[:-1], never_steady.section().simulate()
    errors = 1 + 0.01 * np.random.default_rng(0).normal(size=len(sensors))
    readings = {
        each.tag: 1.2 ** (each.unit == "t/h") * true.value(each.quantity, each.unit) * error
        for each, error in zip(sensors, errors, strict=True)
    }
    history = pd.DataFrame(readings | {"L": 50.0}, pd.date_range("2026-03-02", periods=41, freq="10min"))
    wanted = [*never_steady.KEY, "filtrate.consistency"]
    found = reconcile_over(never_steady.section(), never_steady.SENSORS, history, wanted, horizon="2h")
    steady = never_steady.section()
    steady.specify("chest.level_rate", 0, "constant")
    result = Reconciler(steady, sensors).run(readings)
    values, sigmas = np.array([(each.value, each.sigma) for each in map(result.estimate, wanted)]).T
    assert (found.values.iloc[30].to_numpy() - values) / sigmas == pytest.approx(0, abs=0.1)
    assert found.sigmas.iloc[30].to_numpy() == pytest.approx(sigmas, rel=0.06) and found.faulty == []


def chest(**given):
    mill = Flowsheet(Stock("water"))
    mill.add("chest", Tank, feed=mill.feed("supply", mass_flow="100 t/h, free"), discharge="draw", capacity="200 t")
    mill.add("tee", Splitter, feed="draw", outlets=["left", "right"], left_share="40 %, free")
    mill.product("left"), mill.product("right")
    return mill


def swings(count=60):
    hours = np.arange(count) / 20
    readings = {"F": 100 + 30 * np.sin(3 * hours), "L": 60 + 5 * (1 - np.cos(3 * hours))}
    history = pd.DataFrame(readings, pd.to_timedelta(hours, unit="h").round("s"))
    return history + np.random.default_rng(0).normal(0, [0.2, 0.02], history.shape)


SENSORS = [Measurement("F", "supply.mass_flow", 1, unit="t/h"), Measurement("L", "chest.level", 0.5, unit="%")]


def test_the_horizon_changes_nothing_at_the_last_row():
    """The arrival cost carries all that the earlier readings say."""
    short, whole = (
        reconcile_over(chest(), SENSORS, swings(), ["draw.mass_flow"], horizon=each) for each in ("12min", "9h")
    )
    assert short.sigmas.iloc[-1, 0] == pytest.approx(whole.sigmas.iloc[-1, 0], rel=0.01)
    assert short.values.iloc[-1, 0] == pytest.approx(whole.values.iloc[-1, 0], abs=0.03 * whole.sigmas.iloc[-1, 0])


def test_a_level_tells_an_unmeasured_draw_and_nothing_tells_its_split():
    history = swings()
    history.iloc[20:23, 0] = np.nan
    found = reconcile_over(chest(), SENSORS, history.drop(history.index[40:42]), ["draw.mass_flow", "left.mass_flow"])
    errors = (found.values["draw.mass_flow"] - 100 / 3.6) / found.sigmas["draw.mass_flow"]
    assert errors.abs().max() < 2 and found.sigmas["draw.mass_flow"].median() < 10 / 3.6
    assert found.values["left.mass_flow"].isna().all() and found.sigmas["left.mass_flow"].isna().all()


def test_a_stop_between_two_readings_and_a_spike_blame_no_sensor():
    sensors = [*SENSORS, Measurement("D", "draw.mass_flow", 1, unit="t/h")]
    changes, hold = {"31min": {"supply.mass_flow": "0 t/h for 30min"}}, {"draw.mass_flow": "chest.level_rate"}
    true = chest().simulate_over("2h", "3min", changes, hold=hold).series([each.quantity for each in sensors])
    history = true.set_axis(["F", "L", "D"], axis=1) * [3.6, 100, 3.6] + np.random.default_rng(0).normal(
        0, 0.1, true.shape
    )
    history.iloc[30, 1] = 0
    found = reconcile_over(chest(), sensors, history)
    assert found.faulty == [] and found.reliable and np.argwhere(found.set_aside).tolist() == [[30, 1]]
    assert ((found.values - true).abs() * [3.6, 100, 3.6]).max().max() < 0.6


def test_an_overflow_is_not_reliable():
    sensors = [*SENSORS, Measurement("D", "draw.mass_flow", 1, unit="t/h")]
    minutes = np.arange(0, 60, 3)
    readings = {"F": 200.0, "D": 100.0, "L": np.minimum(75 + minutes / 1.2, 100)}
    found = reconcile_over(chest(), sensors, pd.DataFrame(readings, pd.to_timedelta(minutes, unit="min")))
    assert not found.reliable


def test_a_flow_is_kept_above_zero():
    sensors = [Measurement(name, f"{name}.mass_flow", 1, unit="t/h") for name in ("draw", "left")]
    history = pd.DataFrame({"draw": 100.0, "left": 101.0}, pd.timedelta_range(0, periods=6, freq="min"))
    found = reconcile_over(chest(), sensors, history, ["right.mass_flow", "left.mass_flow"])
    assert 3.6 * found.values.iloc[-1].to_numpy() == pytest.approx([0, 100.5], abs=0.01)


def test_a_drifting_sensor_on_a_plant_that_differs_from_its_model():
    readings, run, growth = never_steady.history(seed=1, hours=5)
    found = reconcile_over(never_steady.section(), never_steady.SENSORS, readings, never_steady.KEY)
    assert found.faulty == ["F_feed"] and found.reliable
    assert (never_steady.errors_in_sigmas(found, run).abs() < 1.96).mean().min() > 0.9
    true_bias = readings["F_feed"] - run.series(["feed.mass_flow"], ["t/h"]).iloc[:, 0]
    assert ((found.biases["F_feed"] - true_bias) / found.bias_sigmas["F_feed"]).std() < 1.2 and true_bias.iloc[-1] > 20


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(columns="L"), "needs one column for L"),
        (lambda table: table.iloc[::-1], "times must rise"),
        (lambda table: table.reset_index(drop=True), "on an index of times"),
        (lambda table: table.astype(object).assign(F="Bad"), "F: The reading 'Bad' at"),
    ],
)
def test_a_bad_history_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        reconcile_over(chest(), SENSORS, spoil(swings()))


def test_kamml_tuning_the_production_rate_mends_every_level_but_not_the_consistency():
    found = dynamic_validation.kamml()
    gains = found.after["score"] - found.before["score"]
    assert (gains[dynamic_validation.LEVELS] > 0.3).all() and abs(gains["consistency"]) < 0.02
    assert found.parameters.iloc[0, 1] == pytest.approx(240, rel=0.06)


@pytest.mark.parametrize("valve", ["water", "blend"])
def test_saarela_a_sticking_valve_is_ranked_as_the_source(valve):
    shares, lost = dynamic_validation.saarela(valve, noise=0.2, length="3h", stiction="5 %")
    assert shares.index[0] == f"FI_{valve}" and shares.iloc[0] == pytest.approx(lost, abs=0.15)
