import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from flowsheet_lib import InputError
from reconcile import Candidate, Measurement, place_sensors
from tests.reconcile.test_reconciler import dense, random_network


def problem(seed, count, copies=1):
    random = np.random.default_rng(seed)
    balances, flows = random_network(random)
    m = pyo.ConcreteModel()
    m.f = pyo.Var(range(len(flows)), initialize=dict(enumerate(flows)))
    m.balances = pyo.ConstraintList(
        rule=[sum(int(a) * m.f[j] for j, a in enumerate(row) if a) == 0 for row in balances if row.any()]
    )
    if copies > 1:  # each stream passes through a pipe with a second place for a meter
        m.g = pyo.Var(m.f.index_set(), initialize=dict(enumerate(flows)))
        m.pipes = pyo.ConstraintList(rule=[m.f[j] == m.g[j] for j in m.f])
        balances, flows = (
            np.block([[balances, 0 * balances], [np.eye(len(flows)), -np.eye(len(flows))]]),
            np.tile(flows, 2),
        )
    variables, sigmas = list(m.component_data_objects(pyo.Var)), flows * random.uniform(0.01, 0.04, len(flows))
    places = (random.permutation(len(m.f))[: count // copies] + len(m.f) * np.arange(copies)[:, None]).ravel()
    candidates = [Candidate(f"F{j}", variables[j], sigmas[j], cost=float(random.integers(1, 20))) for j in places]

    def spread(chosen, lose=False):
        readings = np.where(np.isin(np.arange(len(flows)), places[list(chosen)]), flows, np.nan)
        found = np.nan_to_num(dense(balances, sigmas, readings)[1][places[:3]], nan=np.inf)
        return np.max([found, *(spread([c for c in chosen if c != lost]) for lost in chosen if lose)], axis=0)

    subsets = [each for size in range(len(places) + 1) for each in itertools.combinations(range(len(places)), size)]
    return m, candidates, spread, sorted(subsets, key=lambda each: sum(candidates[c].cost for c in each))


@pytest.mark.parametrize(
    ("seed", "count", "lose"), [(0, 14, False), *((seed, 9, False) for seed in range(1, 7)), (1, 8, True), (5, 8, True)]
)
def test_equals_exhaustive_search(seed, count, lose):
    m, candidates, spread, subsets = problem(seed, count, 1 + lose)
    limits = 1.3 * spread(subsets[-1], lose)
    targets = [(c.quantity, limit) for c, limit in zip(candidates, limits, strict=False) if np.isfinite(limit)]
    best = next(each for each in subsets if (spread(each, lose) <= limits).all())
    plan = place_sensors(m, candidates=candidates, targets=targets, survive_loss=lose)
    assert plan.exact and plan.cost == sum(candidates[c].cost for c in best)


def test_the_best_for_a_budget():
    m, candidates, spread, subsets = problem(2, 8)
    limits = spread(subsets[-1])
    plan = place_sensors(
        m,
        candidates=candidates,
        targets=[(c.quantity, limit) for c, limit in zip(candidates, limits, strict=False)],
        budget=40,
    )
    best = min(
        np.sqrt(np.mean((spread(each) / limits) ** 2))
        for each in subsets
        if sum(candidates[c].cost for c in each) <= 40
    )
    assert plan.cost <= 40 and plan.curve["precision"].iloc[-1] == pytest.approx(best)
    assert plan.curve["precision"].is_monotonic_decreasing


def test_observability_redundancy_and_an_impossible_target():
    m = pyo.ConcreteModel()
    m.f = pyo.Var("abc", initialize={"a": 10, "b": 6, "c": 4})
    m.node = pyo.Constraint(expr=m.f["a"] == m.f["b"] + m.f["c"])
    installed = [Measurement("A", m.f["a"], 0.3)]
    offers = [
        Candidate("A2", m.f["a"], 0.4, cost=9),
        Candidate("B", m.f["b"], 0.4, cost=3),
        Candidate("C", m.f["c"], 0.4, cost=5),
    ]
    assert place_sensors(m, installed, offers, observable=[m.f["c"]]).tags == ["B"]
    assert place_sensors(m, installed, offers, redundant=["A"]).tags == ["B", "C"]
    assert place_sensors(m, installed, offers, [(m.f["a"], 0.3)]).tags == []
    with pytest.raises(InputError, match=r"f\[a\] reaches a sigma of 0.2209"):
        place_sensors(m, installed, offers, [(m.f["a"], 0.1)])
