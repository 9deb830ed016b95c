"""Signals as historians keep them: idle spells, interpolation, compression, cycling pumps and stuck analysers."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import steady_state
from benchmarks.rough_plant import swinging_door
from reconcile import clean, read_history, steady_periods
from tests.reconcile.signals.test_signals import minutes, noise

DAY = np.arange(1440)


def called_steady(history, **options):
    called = pd.Series(False, history.index)
    for period in steady_periods(history, **options).itertuples():
        called[period.start : period.end] = True
    return called.to_numpy()


@pytest.mark.parametrize(("idle", "running"), [(1800, 1440), (4000, 600), (400, 3000)])
def test_noise_is_learnt_for_each_spell(idle, running):
    history = minutes(flow=np.r_[2 + 0.002 * noise(idle), 400 + 4 * noise(running, 1)])
    cleaned = clean(history).values
    assert cleaned["flow"].iloc[idle:].count() >= 0.995 * running
    assert called_steady(cleaned, tolerances={"flow": 1e-6}).mean() > 0.97 and len(steady_periods(cleaned)) == 2


def test_a_spike_is_still_found_in_each_spell():
    values = np.r_[2 + 0.002 * noise(1800), 400 + 4 * noise(1440, 1)]
    values[[900, 2500]] += 0.1, 80
    assert list(np.flatnonzero(clean(minutes(flow=values)).values["flow"].isna())) == [900, 2500]


@pytest.mark.parametrize("stored", [5, 15])
@pytest.mark.parametrize("export", ["interpolated", "held"])
def test_smooth_noise_is_steady_and_a_step_in_it_is_not(stored, export):
    points = 100 + noise(2880 // stored + 1) + 15 * (np.arange(2880 // stored + 1) * stored > 1440)
    times = np.arange(2880)
    values = (
        np.interp(times, np.arange(0, 2881, stored), points) if export == "interpolated" else points[times // stored]
    )
    periods = steady_periods(minutes(flow=values.round(2)))
    assert (periods["end"] - periods["start"]).sum() > pd.Timedelta("43h")
    assert not ((periods["start"] < "2026-01-01 23:30") & (periods["end"] > "2026-01-02 00:30")).any()


def test_a_movement_within_the_tolerance_is_steady():
    history = minutes(flow=100 + 0.3 * np.sin(DAY / 40) + 0.001 * noise(1440) + 5 * (DAY >= 720))
    assert not called_steady(history, tolerances={"flow": 0.05}).any()
    assert called_steady(history, tolerances={"flow": 2}).mean() > 0.97
    assert len(steady_periods(history, tolerances={"flow": 2})) == 2


@pytest.mark.parametrize(("off", "cycle"), [(2, 8), (1, 8), (6, 8), (5, 20), (3, 30), (2, 60), (2, 240)])
def test_cleaning_leaves_a_cycling_pumps_total(off, cycle):
    values = 200.0 * (np.arange(2880) % cycle >= off) + noise(2880)
    values[1005] = 1e5
    other = 50 + noise(2880, 1)
    cleaned = clean(minutes(pump=values, other=other), key_tags=["pump", "other"]).values
    assert cleaned["pump"].mean() == pytest.approx(200 * (1 - off / cycle), rel=2e-3)


def test_an_analyser_at_the_top_of_its_range_is_stuck_and_its_live_data_stay():
    live = 30 + 8 * np.sin(np.arange(1000) / 100) + 0.4 * noise(1000)
    stuck = np.random.default_rng(0).choice([99.90, 99.93, 99.95], 2000, p=[0.3, 0.6, 0.1])
    history = minutes(ammonium=np.r_[live, stuck])
    cleaned = clean(history)
    assert cleaned.removed.at["ammonium", "frozen"] == 2000 and cleaned.values["ammonium"].count() >= 995
    assert not called_steady(history)[1000:].any()


def test_zero_is_a_closed_line_for_a_flow_and_a_fault_for_an_analyser():
    history = minutes(tag=np.r_[4 + 0.05 * noise(600), np.zeros(300)])
    assert [clean(history, analysers=tags).removed.at["tag", "frozen"] for tags in ([], ["tag"])] == [0, 300]


def test_a_share_of_the_tags_decides_and_the_rest_are_named():
    columns = {f"t{n}": 50 + noise(1440, n) + 20 * (700 + n % 9 <= DAY) for n in range(58)}
    columns["t0"] = columns["t0"] + 30 * (DAY >= 300)
    history = minutes(
        **columns, restless=np.cumsum(noise(1440, 99)) + 40 * np.sin(DAY / 25), total=np.cumsum(2 + DAY % 3.0)
    )
    periods = steady_periods(history)
    assert len(periods) == 2 and called_steady(history).mean() > 0.9  # the plant's step parts them, and t0's does not
    assert periods.attrs["left_out"] == {"total": "counter", "restless": "restless"}
    assert "t0" in periods.attrs["moved"][0] and "t0" not in periods.attrs["moved"][1]
    assert steady_periods(history, tags=list(history)).empty


def test_steadiness_is_given_by_work_centre():
    history = minutes(a=noise(1440), b=noise(1440, 1) + 30 * np.sin(DAY / 20))
    shares = steady_periods(history, tags={"machine": ["a"], "pulping": ["b"]}).attrs["steady_share"]
    assert shares["machine"] > 0.95 and shares["pulping"] < 0.2


@pytest.mark.parametrize("period", [75, 120, 240])
@pytest.mark.parametrize("size", [20, 300, 1e4])
def test_a_wide_slow_swing_is_not_steady(period, size):
    assert steady_periods(minutes(a=noise(2880) + size * np.sin(2 * np.pi * np.arange(2880) / period))).empty


def test_a_loop_that_begins_to_swing_is_not_steady():
    swinging = (DAY > 600) & (DAY < 1000)
    called = called_steady(minutes(a=100 + noise(1440) + 15 * swinging * np.sin(2 * np.pi * DAY / 25)))
    assert not called[swinging][20:-20].any() and called[~swinging].mean() > 0.9


@pytest.mark.parametrize("method", ["wavelet", "cao-rhinehart", "kelly-hedengren"])
@pytest.mark.parametrize("seed", range(6))
def test_what_is_steady_stays_so_at_any_larger_relax(method, seed):
    random = np.random.default_rng(seed)
    signals = [
        steady_state.moving_signal(random.choice([0, 0.6, 0.9]), seed + n, 6)[0]["flow"] for n in range(seed + 1)
    ]
    history = pd.concat(signals, axis=1, keys=list("abcdef")[: seed + 1]).dropna()
    times = np.arange(len(history))
    history["a"] += random.uniform(0, 6) * np.sin(times / random.uniform(5, 80)) + 0.1 * np.cumsum(
        noise(len(times), seed)
    )
    relaxes = np.sort(np.r_[1, np.exp(random.uniform(-1, 2.5, 6))])
    called = np.array([called_steady(history, method=method, relax=relax) for relax in relaxes])
    assert not (called[:-1] & ~called[1:]).any() and called[-1].sum() > called[0].sum()


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_compressed_tags_are_joined_but_not_through_an_outage(tmp_path, layout):
    times = np.arange(6000)
    running = (times < 1000) | (times >= 1300)
    history = minutes(**{f"F{n}": running * (100 + 10 * np.sin(times / 300) + noise(6000, n)) for n in range(5)})
    history["level"] = 50 + 20 * np.sin(times / 200)
    stored = {
        tag: column.iloc[swinging_door(column.to_numpy(), 0.05 if tag == "level" else 2.5)]
        for tag, column in history.items()
    }
    table = pd.DataFrame(stored).drop(history.index[3000:4500], errors="ignore").rename_axis("time")
    (table.stack().dropna().rename_axis(["time", "tag"]).rename("value") if layout == "long" else table).to_csv(
        tmp_path / "a.csv"
    )
    found = read_history(tmp_path / "a.csv", step="1min")
    assert found.iloc[3050:4450].isna().all().all() and found.iloc[:2900].notna().all().all()
    assert list(found.iloc[:2900].mean()) == pytest.approx(list(history.iloc[:2900].mean()), rel=2e-3)
    assert (found["level"] - history["level"]).iloc[:2900].abs().max() < 0.1
