import numpy as np
import pandas as pd
import pytest
from scipy import signal

from benchmarks import steady_state
from flowsheet_lib import InputError
from reconcile import Shutdown, SteadyStream, clean, find_regimes, steady_periods, summarise_periods


def minutes(**columns):
    return pd.DataFrame(columns, pd.date_range("2026-01-01", periods=len(next(iter(columns.values()))), freq="min"))


def noise(count, seed=0, memory=0.0):
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=count))


@pytest.mark.parametrize("memory", [0, 0.6, 0.9])
def test_detection_targets(memory):
    found = steady_state.score("wavelet", memory, 4)
    assert found["steady missed %"] <= 10 and found["moving called steady %"] <= 3


@pytest.mark.parametrize("method", ["wavelet", "cao-rhinehart", "kelly-hedengren"])
def test_no_period_spans_a_step_in_any_key_tag(method):
    history = minutes(a=noise(1200) + 25 * (np.arange(1200) >= 400), b=noise(1200, 1) + 25 * (np.arange(1200) >= 800))
    periods = steady_periods(history, method=method)
    assert (periods["end"] - periods["start"]).sum() > pd.Timedelta("10h")
    assert not any(
        ((periods["start"] < history.index[at - 5]) & (periods["end"] > history.index[at + 5])).any()
        for at in (400, 800)
    )


def test_plain_cases():
    assert len(steady_periods(minutes(a=np.full(300, 5.0)))) == 1
    assert len(steady_periods(minutes(a=np.repeat([5.0, 6.0], 200)))) == 2
    assert steady_periods(minutes(a=0.1 * np.arange(900) + noise(900))).empty
    assert len(steady_periods(minutes(a=noise(600), grade=["A"] * 300 + ["B"] * 300))) == 2
    assert len(steady_periods(minutes(a=np.where(np.arange(600) // 100 == 3, np.nan, noise(600))))) == 2
    assert steady_periods(minutes(a=noise(1440) + 100 * (np.arange(1440) // 30 % 2))).empty
    assert steady_periods(minutes(a=noise(1440) + 20 * np.sin(np.arange(1440) / 120 * 2 * np.pi))).empty
    drifting = minutes(a=0.04 * np.arange(900) + noise(900))
    assert steady_periods(drifting).empty and len(steady_periods(drifting, relax=4))
    with pytest.raises(InputError, match="Set a window of at least"):
        steady_periods(minutes(a=noise(600)), "2min")


def test_standard_errors_allow_for_autocorrelation():
    history = minutes(**{f"t{n}": noise(480, n, 0.85) + np.arange(480) / 60 * 2 for n in range(300)})
    found = summarise_periods(history, pd.DataFrame({"start": history.index[:1], "end": history.index[-1:]}))
    assert found.noise.iloc[0].mean() == pytest.approx(found.means.iloc[0].std(), rel=0.15)
    assert found.slopes.iloc[0].mean() == pytest.approx(2, abs=0.02)
    assert found.slope_noise.iloc[0].mean() == pytest.approx(found.slopes.iloc[0].std(), rel=0.2)


def test_cleaning_accounts_for_every_value():
    moves = np.repeat(np.random.default_rng(0).normal(100, 15, 20), 100)
    history = minutes(lead=moves + noise(2000), late=np.roll(moves, 9) + noise(2000, 1), other=50 + noise(2000, 2))
    history.iloc[500:520, 0] = 0
    history.iloc[[50, 1250], 2], history.iloc[900, 2], history.iloc[1400:1500, 2], history.iloc[7, 2] = (
        70,
        400,
        49.5,
        np.nan,
    )
    found = clean(
        history,
        key_tags=["lead", "late"],
        ranges={"other": (0, 100)},
        lags={"late": "auto"},
        shutdowns=[Shutdown("lead", 10, "5min", "10min")],
    )
    assert found.lags == {"late": pd.Timedelta("9min")}
    assert found.removed.loc["other"].loc[lambda counts: counts > 0].to_dict() == {
        "missing": 1,
        "shutdown": 35,
        "out of range": 1,
        "frozen": 100,
        "spike": 2,
    }
    assert ((found.removed.sum(axis=1) + found.values.count()) == 2000).all()
    assert (found.denoised("lead") - moves).abs().median() < 0.5 * (found.values["lead"] - moves).abs().median()


def test_regimes_are_found_named_stably_and_recognised():
    random = np.random.default_rng(0)
    values = pd.DataFrame(
        np.tile([[10, 5], [14, 5], [12, 9]], (20, 1)) + 0.2 * random.normal(size=(60, 2)), columns=["rate", "load"]
    ).assign(idle=random.normal(size=60))
    sigmas = pd.Series({"rate": 0.2, "load": 0.2, "idle": 1})
    found = find_regimes(values, groups=pd.Series("A", values.index), sigmas=sigmas)
    assert list(found.labels[:3]) == ["A-1", "A-3", "A-2"] and list(found.table["share"]) == pytest.approx([1 / 3] * 3)
    assert found.table.at["A-2", "set_apart_by"].startswith("load +")
    assert (
        find_regimes(values.sample(frac=1, random_state=1), groups=pd.Series("A", values.index), sigmas=sigmas)
        .labels.sort_index()
        .equals(found.labels)
    )
    new = pd.DataFrame({"rate": [14.1, 30], "load": [5, 5], "idle": 0})
    assert list(found.assign(new, pd.Series(["A", "A"]))) == ["A-3", "unknown"]
    assert len(find_regimes(pd.DataFrame(random.normal(size=(60, 2)))).table) == 1


def test_the_stream_does_not_depend_on_batches_or_restarts():
    history, steady, moving = steady_state.moving_signal(0.6, 3, moves=8)
    whole, stream = SteadyStream().push(history), SteadyStream()
    pieces = [stream.push(history.iloc[at : at + 137]) for at in range(0, len(history), 137)]
    assert len(whole) >= 7 and whole.to_dict("records") == [row for piece in pieces for row in piece.to_dict("records")]
    assert SteadyStream(resume=tuple(whole.loc[2, ["end", "decided"]])).push(history).to_dict("records") == whole[
        3:
    ].to_dict("records")
    assert (whole["decided"] - whole["end"]).max() <= pd.Timedelta("6h")
    called = np.any([(history.index >= p.start) & (history.index <= p.end) for p in whole.itertuples()], axis=0)
    assert called[moving].mean() < 0.05 and called[steady].mean() > 0.75


def test_two_periods_far_from_all_the_others_are_still_a_regime():
    rates = np.repeat([80, 100, 160], [15, 15, 2]) + noise(32)
    assert sorted(find_regimes(pd.DataFrame({"rate": rates})).table["periods"]) == [2, 15, 15]
