import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import linalg

from benchmarks import coverage
from flowsheet_lib import InputError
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
