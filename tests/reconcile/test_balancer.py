import numpy as np
import pytest

from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.model.network import Network
from flowsheet_lib.units import Screen, Splitter, Tank, Thickener
from reconcile import Measurement, Reconciler
from reconcile.balancer import Interval, Level
from reconcile.estimation import least_squares
from reconcile.estimation.intervals import quasidefinite
from reconcile.faults.findings import Finding
from tests.reconcile.problems import WholeBalancer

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
    return WholeBalancer(Reconciler(network, sensors, correlations), READINGS, wanted)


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
    found = WholeBalancer(Reconciler(network, sensors), readings, [network.quantity("a")], leaks=False).balance(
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
    return reconciler, WholeBalancer(reconciler, usual, [mill.quantity(name) for name in wanted]), usual


def level(opening, closing):
    return {"tank": Level(opening, closing, 1e-4, 1e-4)}


@pytest.mark.parametrize("worth_ordering", [0, 10**6], ids=["with no pivots", "with pivots"])
def test_a_steady_interval_is_what_ipopt_gives(monkeypatch, worth_ordering):
    monkeypatch.setattr(quasidefinite, "WORTH_ORDERING", worth_ordering)
    monkeypatch.setattr(least_squares, "gauss_newton", lambda *_: None)
    reconciler, balancer, usual = line()
    readings = usual | {"accept": 91.0}
    found = balancer.balance(Interval(1e4, True, readings, {}, level(0.5, 0.5)))
    held = Reconciler(
        reconciler.problem.plant, [*reconciler.measurements, Measurement("rate", "tank.level_rate", 1e-6, unit="%/h")]
    )
    result = held.run(readings | {"rate": 0})
    expected = result.streams.loc[["stock", "accept", "reject"]]
    assert result.solver == "ipopt"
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


def test_readings_that_fit_badly_widen_the_sigmas_by_birges_ratio():
    network = Network([("a", "", "x"), ("b", "x", "")], "kg/s")
    reconciler = Reconciler(network, [Measurement(tag, tag, 1, unit="kg/s") for tag in "ab"])
    balancer = WholeBalancer(reconciler, {"a": 100, "b": 100}, [network.quantity("a")], diagnose=False)
    found = balancer.balance(Interval(3, False, {"a": 103, "b": 97}, {}))
    assert found.errors.sigmas[0] == pytest.approx(np.sqrt(18 / 2), rel=1e-3)


def test_a_levels_error_cancels_from_one_interval_to_the_next():
    """Only the first and the last level count in the total of an unmetered discharge."""
    mill = Flowsheet(Stock("fibre"))
    feed = mill.feed("feed", carries=[], mass_flow="100 t/h, free")
    mill.product("out", mill.add("tank", Tank, feed=feed, capacity="1000 t").discharge)
    reconciler = Reconciler(mill, [Measurement("F", "feed.mass_flow", 1e-3, unit="t/h")])
    balancer = WholeBalancer(reconciler, {"F": 100}, [mill.quantity("out.mass_flow")])
    interval = Interval(1, False, {"F": 100}, {}, {"tank": Level(0.5, 0.5, 0.002, 0.002)})
    tonnes = sum(3.6 * balancer.balance(interval).errors.terms[0] for _ in range(16))
    assert np.linalg.norm(tonnes) == pytest.approx(2 * np.sqrt(2), rel=0.2)


def test_a_unit_that_keeps_all_the_fibre_loses_none_while_the_mill_moves():
    mill = Flowsheet(Stock("fibre"))
    stock = mill.feed("stock", mass_flow="100 t/h, free", consistency="4 %, free")
    decker = mill.add("decker", Thickener, feed=stock, fibre_retention="100 %", mat_consistency="10 %, free")
    mill.product("pulp", decker.mat)
    mill.product("filtrate", decker.filtrate)
    sensors = [Measurement(name, f"{name}.dry_flow", 0.1, unit="t/h") for name in ("stock", "pulp")]
    balancer = WholeBalancer(
        Reconciler(mill, sensors),
        {"stock": 4, "pulp": 4},
        [mill.quantity(f"{n}.dry_flow") for n in ("pulp", "filtrate")],
    )
    assert list(3.6 * balancer.balance(Interval(3, False, {"stock": 4.1, "pulp": 3.9}, {})).values) == pytest.approx(
        [4, 0], abs=1e-4
    )


def test_a_line_that_is_shut_twice_over_at_design_can_still_run():
    mill = Flowsheet(Stock("fibre"))
    stock = mill.feed("stock", mass_flow="100 t/h, free", consistency="4 %")
    mill.add("first", Splitter, feed=stock, outlets=["standby", "main"], standby_share="0 %, free")
    mill.add("second", Splitter, feed="standby", outlets=["dump", "spare"], dump_share="0 %, free")
    for name in ("main", "dump", "spare"):
        mill.product(name)
    usual = {"stock": 100.0, "standby": 0.0, "dump": 0.0}
    sensors = [Measurement(name, f"{name}.mass_flow", 0.1, unit="t/h") for name in usual]
    balancer = WholeBalancer(Reconciler(mill, sensors), usual, [mill.quantity("dump.mass_flow")])
    found = balancer.balance(Interval(3, False, {"stock": 100.0, "standby": 20.0, "dump": 5.0}, {}))
    assert 3.6 * found.values[0] == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize("side_meters", [1, 3])
def test_a_branch_that_runs_on_while_the_rest_is_stopped_keeps_its_flow(side_meters):
    """At the stopped point the tee's share has no slope, so it looks as if these meters must be wrong."""
    mill = Flowsheet(Stock("fibre"))
    stock = mill.feed("stock", mass_flow="100 t/h, free", consistency="4 %, free")
    mill.add("tee", Splitter, feed=stock, outlets=["side", "main"], side_share="30 %, free")
    mill.product("side"), mill.product("main")
    usual = {f"main {at}": 70.0 for at in range(24)} | {f"side {at}": 30.0 for at in range(side_meters)}
    sensors = [Measurement(tag, f"{tag.split()[0]}.mass_flow", "1 %", unit="t/h") for tag in usual]
    balancer = WholeBalancer(Reconciler(mill, sensors), usual, [mill.quantity("side.mass_flow")])
    found = balancer.balance(Interval(12, False, {tag: flow * ("side" in tag) for tag, flow in usual.items()}, {}))
    assert 3.6 * found.values[0] == pytest.approx(30, abs=0.1) and found.allowed_for == []
