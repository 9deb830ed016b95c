import numpy as np
import pandas as pd
import pytest

from reconcile.signals.integrals import Weights, filled, interval_means, levels_at_cuts, open_gaps, without_glitches
from reconcile.signals.intervals import cut_intervals, logged, stopped
from tests.reconcile.signals.test_signals import minutes, noise

HOUR = pd.Timedelta(hours=1)


def arrays(frame):
    return {tag: column.to_numpy() for tag, column in frame.items()}


def spans(*edges):
    return pd.DataFrame({"first": edges[:-1], "stop": edges[1:]})


@pytest.mark.parametrize("seed", range(8))
def test_intervals_tile_and_are_cut_where_anything_changes(seed):
    random = np.random.default_rng(seed)
    times = pd.date_range("2026-02-25", periods=3000, freq="5min", tz=["America/Toronto", None][seed % 2])

    def spells(chance):
        return np.cumsum(random.random(len(times)) < chance) % 3

    ends = np.sort(random.choice(len(times), 12, replace=False)).reshape(-1, 2)
    periods = pd.DataFrame({"start": times[ends[:, 0]], "end": times[ends[:, 1]]}, range(1, 7))
    down, is_logged, grade = spells(0.004) == 1, spells(0.003) != 1, pd.Series(spells(0.003))
    found = cut_intervals(times, periods, down, is_logged, labels=[grade], cuts=[1234], longest=8 * HOUR)
    assert found["start"].iloc[0] == times[0] and list(found["end"].iloc[:-1]) == list(found["start"].iloc[1:])
    assert found["hours"].sum() == pytest.approx(250) and 1234 in set(found["first"])
    for row in found.itertuples():
        own = slice(row.first, row.stop)
        assert len(set(times[own].month)) == len(set(grade[own])) == 1
        assert set(is_logged[own]) == {row.kind != "no data"}
        assert row.kind == "no data" or set(down[own]) == {row.kind == "down"}
        assert pd.notna(row.period) == (row.kind == "steady") and (row.kind != "transient" or row.hours <= 8)
        assert row.kind != "steady" or periods.at[row.period, "start"] <= row.start <= periods.at[row.period, "end"]


def test_a_stop_needs_most_meters_and_more_than_a_pumps_cycle():
    times = np.arange(600)
    stop, cycling = (times >= 100) & (times < 200), times % 8 < 2
    flows = minutes(a=100.0 * ~stop * ~cycling, b=50.0 * ~stop * ~cycling * (times < 400))
    assert list(np.flatnonzero(stopped(flows))) == list(range(100, 202))


def test_an_outage_is_not_logged_even_if_the_export_draws_a_line_across_it():
    flows = minutes(a=100 + noise(3000), b=50 + noise(3000, 1))
    flows.iloc[[200, 201, 202]] = flows.iloc[1000:2000] = np.nan
    assert list(np.flatnonzero(~logged(flows.index, arrays(flows), 10))) == list(range(1000, 2000))
    assert (
        np.abs(np.flatnonzero(~logged(flows.index, arrays(flows.interpolate()), 10))[[0, -1]] - [1000, 1999]).max() <= 2
    )


def bridged(values, longest=10):
    return filled(values, open_gaps(values, longest))


def test_a_consistency_is_weighted_by_its_flow():
    flow, consistency = np.repeat([100.0, 20, 0], 100), np.repeat([4.0, 2, 0.5], 100)
    means, sigmas = interval_means(bridged(consistency), spans(0, 200, 300), 0.5, Weights(flow, flow.max()))
    assert means[0] == pytest.approx((100 * 4 + 20 * 2) / 120) and sigmas[0] < 0.01
    assert sigmas[1] > 0.9  # where nothing flows, the reading says next to nothing


def test_the_process_moving_is_no_error_but_noise_and_gaps_are():
    swing, cuts = 100 + 30 * np.sin(2 * np.pi * np.arange(48_000) / 240), spans(*range(0, 48_001, 480))
    assert interval_means(bridged(swing), cuts, 0.5)[1].max() < 0.01
    for values in (swing + 5 * noise(48_000), np.where(np.arange(48_000) % 30 == 7, 100 + 5 * noise(48_000), np.nan)):
        means, sigmas = interval_means(bridged(values), cuts, 0.5)
        assert sigmas.mean() == pytest.approx((means - 100).std(), rel=0.25)


def test_a_long_gap_in_one_meter_is_not_filled():
    values = np.where((np.arange(900) >= 300) & (np.arange(900) < 600), np.nan, 10.0)
    assert list(np.flatnonzero(open_gaps(values, 120))) == list(range(300, 600))
    assert np.isnan(interval_means(bridged(values, 120), spans(0, 300, 600, 900), 1)[0]).tolist() == [
        False,
        True,
        False,
    ]


def test_no_line_bridges_a_short_gap_across_which_the_mill_jumps():
    values, jumps = np.full(100, 10.0), np.isin(np.arange(100), [20, 50, 63])
    values[[20, 21, 22, 40, 41, 60, 61, 62]] = np.nan
    assert list(np.flatnonzero(open_gaps(values, 10, jumps))) == [20, 21, 22, 60, 61, 62]


def test_a_total_keeps_real_surges_and_loses_glitches():
    values = 20 + 0.1 * noise(3000)
    values[[500, 501]], values[1000:1020], values[2000], values[2500:2520] = 0, 650, 5000, 1e9
    kept = without_glitches(values, None, 60, True, flow=True, analyser=False)
    assert list(np.flatnonzero(np.isnan(kept))) == [2000, *range(2500, 2520)]


def test_changes_of_level_add_up_to_the_whole_change():
    level = 50 + 10 * np.sin(np.arange(43_200) / 100) + np.linspace(0, 4.6, 43_200) + 0.2 * noise(43_200)
    levels, sigmas = levels_at_cuts(bridged(level), spans(*range(0, 43_201, 480)), 0.0)
    assert np.diff(levels).sum() == pytest.approx(level[-1] - level[0])
    assert 0.15 < np.median(sigmas) < 0.4
