import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import linalg

from benchmarks import coverage
from flowsheet_lib import Flowsheet, InputError, Stock
from flowsheet_lib.model.network import Network
from flowsheet_lib.units import Mixer
from reconcile import Measurement, Reconciler


def random_network(random):
    """Flows are sums of cycles, so they balance. The outside is a node too, which makes one balance dependent."""
    nodes, flows = random.integers(3, 12), {}
    for _ in range(random.integers(3, 10)):
        cycle, size = random.permutation(nodes)[: random.integers(2, 6)], 10 ** random.uniform(-1, 3)
        for pair in zip(cycle, np.roll(cycle, 1), strict=True):
            key = (*pair, random.integers(2))  # the last part makes parallel streams
            flows[key] = flows.get(key, 0) + size
    balances = np.array([[int(b == node) - int(a == node) for a, b, _ in flows] for node in range(nodes)])
    return balances, np.array(list(flows.values()))


def dense(balances, sigmas, readings):
    """By the null space of the balances: values, sigmas, redundancy, degrees of freedom and the objective."""
    basis, seen = linalg.null_space(balances), ~np.isnan(readings)
    _, strengths, directions = np.linalg.svd(basis[seen])
    rank = int((strengths > 1e-9).sum())
    hidden, basis = np.abs(basis @ directions[rank:].T).sum(axis=1) > 1e-9, basis @ directions[:rank].T
    gain = basis @ np.linalg.pinv(basis[seen] / sigmas[seen, None])
    values = gain @ (readings / sigmas)[seen]
    redundant = np.abs(linalg.null_space(basis[seen].T, 1e-9)).sum(axis=1) > 1e-9 if rank else np.ones(seen.sum(), bool)
    objective = np.nansum(((values - readings) / sigmas) ** 2)
    return *np.where(hidden, np.nan, [values, np.linalg.norm(gain, axis=1)]), redundant, seen.sum() - rank, objective


@pytest.mark.parametrize("seed", range(60))
def test_random_networks_match_a_dense_calculation(seed):
    random = np.random.default_rng(seed)
    balances, flows = random_network(random)
    m = pyo.ConcreteModel()
    m.f = pyo.Var(range(len(flows)))
    m.balances = pyo.ConstraintList(
        rule=[sum(int(a) * m.f[j] for j, a in enumerate(row) if a) == 0 for row in balances if row.any()]
    )
    sigmas, tags = flows * random.uniform(0.005, 0.05, len(flows)), [f"F{j}" for j in m.f]
    reconciler = Reconciler(m, [Measurement(tag, m.f[j], sigmas[j]) for j, tag in enumerate(tags)])
    for share in random.uniform(0.3, 1.1, 3):
        readings = np.where(random.random(len(flows)) < share, random.normal(flows, sigmas), np.nan)
        result = reconciler.run(dict(zip(tags, readings, strict=True)))
        values, spreads, redundant, dof, objective = dense(balances, sigmas, readings)
        table, found = result.sensors, result.estimates(list(m.f.values()))
        for value, sigma in (
            table[["reconciled", "reconciled_sigma"]].to_numpy().T,
            found[["value", "sigma"]].to_numpy().T,
        ):
            assert value == pytest.approx(values, rel=1e-6, abs=1e-7, nan_ok=True)
            assert sigma == pytest.approx(spreads, rel=1e-6, abs=1e-9, nan_ok=True)
        assert list(table["redundant"][~np.isnan(readings)]) == list(redundant)
        assert (result.dof, result.objective) == (dof, pytest.approx(objective, abs=1e-6))


@pytest.fixture
def splitter():
    m = pyo.ConcreteModel()
    m.feed, m.a, m.b = (pyo.Var(bounds=(0, None), initialize=1) for _ in range(3))
    m.loss = pyo.Var(initialize=0)
    m.loss.fix()
    m.balance = pyo.Constraint(expr=m.feed == m.a + m.b + m.loss)
    return m, Reconciler(m, [Measurement("F", m.feed, 1), Measurement("F2", m.feed, 1), Measurement("A", m.a, 1)])


def test_two_sensors_on_one_quantity(splitter):
    result = splitter[1].run({"F": 10, "F2": 12})
    assert list(result.sensors.loc["F", ["reconciled", "reconciled_sigma", "z"]]) == pytest.approx(
        [11, 0.5**0.5, -(2**0.5)]
    )
    assert not result.estimate(splitter[0].b).observable


def test_a_bound_that_binds(splitter):
    m, reconciler = splitter
    found = reconciler.run({"F": 10, "A": 11})
    assert (found.estimate(m.feed).value, found.estimate(m.b).value) == pytest.approx((10.5, 0), abs=1e-6)
    assert found.estimate(m.b).at_bound and found.at_bound == ["b"]


def test_results_are_snapshots_and_model_changes_are_noticed(splitter):
    m, reconciler = splitter
    first = reconciler.run({"F": 10, "A": 4})
    m.loss.fix(1)
    assert reconciler.run({"F": 10, "A": 4}).estimate(m.b).value == pytest.approx(5)
    m.even = pyo.Constraint(expr=m.a == m.b)
    assert reconciler.run({"F": 10, "A": 4}).dof == 1
    assert first.estimate(m.b + m.loss).value == pytest.approx(6)
    assert (m.feed.value, m.feed.fixed) == (1, False)


@pytest.mark.parametrize(
    ("stated", "sigma"),
    [
        ({"tolerance": 1.96}, 1),
        ({"tolerance": "2 % of reading"}, 1 / 1.96),
        ({"tolerance": "1 % of span", "span": (100, 300)}, 2 / 1.96),
        ({"weight": 400, "span": 100}, 5),
        ({"sigma": "24 t/d", "unit": "t/h"}, 1),
    ],
)
def test_ways_to_state_accuracy(splitter, stated, sigma):
    m, _ = splitter
    assert Reconciler(m, [Measurement("F", m.feed, **stated)]).run({"F": 50}).sensors.at["F", "sigma"] == pytest.approx(
        sigma
    )


def test_bad_input(splitter):
    m, reconciler = splitter
    with pytest.raises(InputError, match="above zero"):
        Measurement("F", m.feed, 0)
    with pytest.raises(InputError, match="Did you mean 'F2'"):
        reconciler.run({"F22": 1})
    with pytest.raises(InputError, match="impossible together"):
        Reconciler(m, reconciler.measurements, {("F", "F2"): 0.9, ("F", "A"): 0.9, ("F2", "A"): -0.9})


def test_intervals_and_false_alarms_on_brownstock():
    found = coverage.trials("brownstock", 300)
    assert 0.93 <= found["coverage"] <= 0.97
    assert 0.02 <= found["false alarms"] <= 0.085  # 5 %, give or take 2.5 standard errors


def test_noise_adds_in_quadrature_and_is_not_correlated():
    network = Network([("a", "", "x"), ("b", "x", "")])
    reconciler = Reconciler(network, [Measurement(tag, tag, 3) for tag in "ab"], {("a", "b"): 0.5})
    found = reconciler.run({"a": 100, "b": 100}, noise={"a": 4, "b": 4})
    assert found.sensors["sigma"].tolist() == pytest.approx([5, 5])
    assert found.estimate("a").sigma == pytest.approx(np.sqrt((25 + 0.5 * 9) / 2))


def test_a_reading_on_a_scale_with_an_offset():
    mill = Flowsheet(Stock("fibre", heat=True))
    mill.product("out", mill.feed("water", carries=[], mass_flow="1 t/h", temperature="50 °C, free"))
    found = Reconciler(mill, [Measurement("TI", "out.temperature", 1, unit="°F")]).run({"TI": 140})
    assert found.estimate("out.temperature", "°C").value == pytest.approx(60)


def test_a_value_that_the_readings_barely_show_is_taken_to_be_off_by_half():
    mill = Flowsheet(Stock("fibre"))
    feeds = [mill.feed(name, carries=[], mass_flow=f"{flow} kg/s, free") for name, flow in (("main", 100), ("seal", 1))]
    mill.product("out", mill.add("mixer", Mixer, feed=feeds).discharge)
    sensors = [Measurement(name, f"{name}.mass_flow", 2, unit="kg/s") for name in ("main", "out")]
    found = Reconciler(mill, sensors).run({"main": 100, "out": 101})
    assert found.estimate("main.mass_flow").sigma == pytest.approx(np.hypot(2 / np.sqrt(2), 0.5 / 2))


def test_the_node_test_of_a_unit_with_an_unmeasured_stream():
    network = Network([("a", "", "x"), ("b", "x", "y"), ("c", "y", "")])
    found = Reconciler(network, [Measurement("a", "a", 3), Measurement("c", "c", 4)]).run({"a": 110, "c": 100})
    assert found.node_tests.loc["the balance of x", ["imbalance", "sigma"]].tolist() == pytest.approx([10, 5])
