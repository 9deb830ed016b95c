import numpy as np
import pandas as pd
import pytest

from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.network import Network
from flowsheet_lib.units import Screen, Tank
from reconcile import Measurement, Reconciler
from reconcile.balancer import Balancer, Interval, Level
from reconcile.faults.findings import Finding
from reconcile.signals.integrals import filled, interval_means, levels_at_cuts, without_glitches
from reconcile.signals.intervals import cut_intervals, logged, stopped
from tests.reconcile.test_signals import minutes, noise

HOUR = pd.Timedelta(hours=1)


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
    assert list(np.flatnonzero(~logged(flows, 10))) == list(range(1000, 2000))
    assert np.abs(np.flatnonzero(~logged(flows.interpolate(), 10))[[0, -1]] - [1000, 1999]).max() <= 2


def test_a_consistency_is_weighted_by_its_flow():
    flow, consistency = np.repeat([100.0, 20, 0], 100), np.repeat([4.0, 2, 0.5], 100)
    means, sigmas = interval_means(filled(consistency, 10), spans(0, 200, 300), 0.5, flow)
    assert means[0] == pytest.approx((100 * 4 + 20 * 2) / 120) and sigmas[0] < 0.01
    assert sigmas[1] > 0.9  # where nothing flows, the reading says next to nothing


def test_the_process_moving_is_no_error_but_noise_and_gaps_are():
    swing, cuts = 100 + 30 * np.sin(2 * np.pi * np.arange(48_000) / 240), spans(*range(0, 48_001, 480))
    assert interval_means(filled(swing, 10), cuts, 0.5)[1].max() < 0.01
    for values in (swing + 5 * noise(48_000), np.where(np.arange(48_000) % 30 == 7, 100 + 5 * noise(48_000), np.nan)):
        means, sigmas = interval_means(filled(values, 10), cuts, 0.5)
        assert sigmas.mean() == pytest.approx((means - 100).std(), rel=0.25)


def test_a_long_gap_in_one_meter_is_not_filled():
    values = np.where((np.arange(900) >= 300) & (np.arange(900) < 600), np.nan, 10.0)
    assert list(filled(values, 120).edges) == [300, 600]
    assert np.isnan(interval_means(filled(values, 120), spans(0, 300, 600, 900), 1)[0]).tolist() == [False, True, False]


def test_a_total_keeps_real_surges_and_loses_glitches():
    values = 20 + 0.1 * noise(3000)
    values[[500, 501]], values[1000:1020], values[2000], values[2500:2520] = 0, 650, 5000, 1e9
    kept = without_glitches(values, None, 60, True, flow=True, analyser=False)
    assert list(np.flatnonzero(np.isnan(kept))) == [2000, *range(2500, 2520)]


def test_changes_of_level_add_up_to_the_whole_change():
    level = 50 + 10 * np.sin(np.arange(43_200) / 100) + np.linspace(0, 4.6, 43_200) + 0.2 * noise(43_200)
    levels, sigmas = levels_at_cuts(filled(level, 10), spans(*range(0, 43_201, 480)), 0.0)
    assert np.diff(levels).sum() == pytest.approx(level[-1] - level[0])
    assert 0.15 < np.median(sigmas) < 0.4


STREAMS = [
    ("a", "", "x"),
    ("b", "x", "y"),
    ("c", "x", ""),
    ("d", "y", ""),
    ("e", "y", "z"),
    ("f", "y", "z"),
    ("g", "z", ""),
]
READINGS, SIGMAS = (
    {"a": 101.0, "b": 59.0, "c": 40.5, "d": 21.0, "g": 39.0},
    {"a": 2.0, "b": 1.0, "c": 0.5, "d": 1.0, "g": 1.5},
)


def network_balancer(correlations=None):
    network = Network(STREAMS, "kg/s")
    sensors = [Measurement(name, name, sigma, unit="kg/s") for name, sigma in SIGMAS.items()]
    wanted = [network.quantity(name) for name, _, _ in STREAMS]
    return Balancer(Reconciler(network, sensors, correlations), READINGS, wanted)


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_an_interval_matches_a_dense_calculation(correlation):
    balances, sigmas = np.array([[1, -1, -1, 0, 0], [0, 1, 0, -1, -1]]), np.array(list(SIGMAS.values()))
    covariance = np.diag(sigmas**2)
    covariance[0, 1] = covariance[1, 0] = correlation * 2
    gain = covariance @ balances.T @ np.linalg.inv(balances @ covariance @ balances.T) @ balances
    found = network_balancer({("a", "b"): correlation} if correlation else None).balance(
        Interval(3, False, READINGS, {})
    )
    metered = [0, 1, 2, 3, 6]
    assert list(found.values[metered]) == pytest.approx(list((np.eye(5) - gain) @ list(READINGS.values())), rel=1e-7)
    expected = np.sqrt(np.diag(covariance - gain @ covariance))
    assert list(found.errors.sigmas[metered]) == pytest.approx(list(expected), rel=1e-5)
    assert list(np.linalg.norm(found.errors.terms[metered], axis=1)) == pytest.approx(list(expected), rel=1e-5)
    assert np.isnan(found.errors.sigmas[[4, 5]]).all() and found.dof == pytest.approx(2, abs=1e-4)


def test_a_sensors_error_persists_in_a_total_and_noise_averages_away():
    def total_sigma(scatter):
        balancer, read = network_balancer(), {"a": 100.0}
        return np.linalg.norm(
            sum(balancer.balance(Interval(1, False, read, {"a": scatter})).errors.terms[0] for _ in range(100))
        )

    assert total_sigma(0.0) == pytest.approx(100 * 2, rel=1e-4)
    assert np.sqrt(total_sigma(30.0) ** 2 - 200**2) == pytest.approx(10 * 30, rel=0.25)


def test_two_rivals_share_the_gap_and_the_sigma_covers_both():
    network = Network([("a", "", "x"), ("b", "x", "")], "kg/s")
    sensors, readings = [Measurement(name, name, 0.1, unit="kg/s") for name in "ab"], {"a": 110.0, "b": 100.0}
    found = Balancer(Reconciler(network, sensors), readings, [network.quantity("a")], leaks=False).balance(
        Interval(4, False, readings, {})
    )
    assert (found.values[0], found.errors.sigmas[0]) == pytest.approx((105, 5), rel=0.03)


def test_a_known_fault_is_allowed_for_where_nothing_checks_the_meter():
    fault = {"a": Finding(1.0, mean=10.0, spread=10.0, reading=110.0)}
    found = network_balancer().balance(Interval(1, False, {"a": 55.0}, {}), [fault])
    assert found.values[0] == pytest.approx(50, rel=1e-4) and found.allowed_for == ["a"]


def line():
    mill = Flowsheet(Stock("fibre"))
    tank = mill.add(
        "tank", Tank, feed=mill.feed("stock", mass_flow="100 t/h, free", consistency="4 %, free"), capacity="1000 t"
    )
    screen = mill.add("screen", Screen, feed=tank.discharge, volume_reject_rate="10 %", fibre_rejected="10 %")
    mill.product("accept", screen.accept), mill.product("reject", screen.reject)
    sensors = [Measurement(name, f"{name}.mass_flow", "1 %", unit="t/h") for name in ("stock", "accept", "reject")]
    sensors.append(Measurement("consistency", "stock.consistency", "1 % of reading", unit="%"))
    usual = {"stock": 100, "accept": 90, "reject": 10, "consistency": 5}
    wanted = ["stock.mass_flow", "accept.mass_flow", "reject.mass_flow", "tank.discharge.dry_flow"]
    reconciler = Reconciler(mill, sensors)
    return reconciler, Balancer(reconciler, usual, [mill.quantity(name) for name in wanted]), usual


def level(opening, closing):
    return {"tank": Level(opening, closing, 1e-4, 1e-4)}


def test_a_steady_interval_is_what_the_reconciler_gives():
    reconciler, balancer, usual = line()
    readings = usual | {"accept": 91.0}
    found = balancer.balance(Interval(1e4, True, readings, {}, level(0.5, 0.5)))
    held = Reconciler(
        reconciler.problem.subject, [*reconciler.measurements, Measurement("rate", "tank.level_rate", 1e-6, unit="%/h")]
    )
    expected = held.run(readings | {"rate": 0}).streams.loc[["stock", "accept", "reject"]]
    assert list(found.values[:3]) == pytest.approx(list(expected["mass_flow"]), rel=1e-5)
    assert list(found.errors.sigmas[:3]) == pytest.approx(list(expected["mass_flow_sigma"]), rel=2e-3)


def test_a_tank_drains_its_own_stock_while_its_feed_is_stopped():
    _, balancer, usual = line()
    first = balancer.balance(Interval(8, True, usual, {}, level(0.5, 0.5)))
    second = balancer.balance(
        Interval(3, False, usual | {"stock": 0.0, "consistency": 0.3}, {"consistency": 1.2}, level(0.5, 0.2))
    )
    assert list(3.6 * second.values) == pytest.approx([0, 90, 10, 5], abs=0.02)
    assert np.array_equal(second.opening["tank"].amounts, first.closing["tank"].amounts)
    assert list(second.closing["tank"].amounts / 1000) == pytest.approx([190, 10], abs=0.1)


def test_while_the_mill_moves_a_units_equations_give_way_and_its_balances_do_not():
    _, balancer, usual = line()
    found = balancer.balance(Interval(2, False, usual | {"accept": 60.0, "reject": 40.5}, {}, level(0.5, 0.5)))
    stock, accept, reject = 3.6 * found.values[:3]
    assert (accept, reject) == pytest.approx((60, 40.4), abs=0.25) and found.allowed_for == []
    assert 2 * (stock - accept - reject) == pytest.approx(1000 * (found.closing["tank"].level - 0.5), abs=1e-6)
