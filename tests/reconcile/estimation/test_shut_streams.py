"""With no design point a run starts from an earlier answer. That must not decide what it finds."""

import pyomo.environ as pyo
import pytest

from benchmarks.pulp_line import pulp_line
from reconcile import Measurement, Reconciler


def line_with_relative_sigmas(stages):
    model, sensors, truth = pulp_line(stages)
    return Reconciler(model, [Measurement(s.tag, s.quantity, "1.5 % of reading") for s in sensors]), truth


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize(("tag", "factor"), [("flow[1,dilution]", 0), ("flow[1,reject]", 30)])
def test_a_wild_reading_that_shuts_a_purge_does_not_keep_it_shut(tag, factor, is_first):
    reconciler, truth = line_with_relative_sigmas(3)
    if not is_first:
        reconciler.run(truth)
    wild = reconciler.run(truth.to_dict() | {tag: factor * truth[tag]})
    assert wild.estimate("flow[1,purge]").value == pytest.approx(0, abs=1e-4)
    assert reconciler.run(truth).objective == pytest.approx(0, abs=1e-8)


def test_nor_does_one_that_shuts_a_whole_stage_of_a_large_model():
    reconciler, truth = line_with_relative_sigmas(50)
    reconciler.run(truth)
    assert reconciler.run(truth.to_dict() | {"solids[11,mat]": 0.001}).objective > 1000
    assert reconciler.run(truth).objective == pytest.approx(0, abs=1e-8)


def test_an_unobservable_flow_of_clear_water_does_not_cost_later_runs_their_start():
    m = pyo.ConcreteModel()
    m.stock, m.water, m.mixed = (pyo.Var(bounds=(0, None), initialize=10) for _ in range(3))
    m.fibre, m.in_water = pyo.Var(initialize=1), pyo.Var(bounds=(0, None), initialize=0.1)
    m.mass = pyo.Constraint(expr=m.mixed == m.stock + m.water)
    m.no_fibre = pyo.Constraint(expr=m.in_water == 0)
    m.solids = pyo.Constraint(expr=m.fibre == 0.04 * m.stock + m.in_water * m.water)
    reconciler = Reconciler(m, [Measurement("stock", m.stock, 1), Measurement("fibre", m.fibre, 0.1)])
    reconciler.run({"stock": 100, "fibre": 4})
    assert reconciler.run({"stock": 101, "fibre": 4}).solver == "newton"


def mixer(tags, least):
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(3), initialize={0: 100, 1: 40, 2: 140}, bounds=(least, None))
    m.solids = pyo.Var(range(3), initialize={0: 0.04, 1: 0.012, 2: 0.032}, bounds=(least, None))
    m.mass = pyo.Constraint(expr=m.flow[0] + m.flow[1] == m.flow[2])
    m.fibre = pyo.Constraint(expr=m.flow[0] * m.solids[0] + m.flow[1] * m.solids[1] == m.flow[2] * m.solids[2])
    return Reconciler(m, [Measurement(tag, m.find_component(tag), 1 if "flow" in tag else 5e-4) for tag in tags])


@pytest.mark.parametrize("more", [{}, {"solids[1]": 0.012}])
def test_an_unmetered_line_with_no_bound_opens_again(more):
    shut = {"flow[0]": 100, "flow[2]": 100, "solids[0]": 0.04, "solids[2]": 0.04} | more
    reconciler = mixer(shut, None)
    reconciler.run(shut)
    assert reconciler.run(shut | {"flow[2]": 140, "solids[2]": 0.032}).estimate("flow[1]").value == pytest.approx(40)


def test_the_meter_of_a_line_that_opens_again_is_not_blamed():
    shut = {"flow[1]": 0, "solids[0]": 0.0399, "solids[1]": 0.012, "solids[2]": 0.0402}
    reconciler = mixer(shut, 0)
    reconciler.run(shut)
    found = reconciler.diagnose({"flow[1]": 40, "solids[0]": 0.04, "solids[1]": 0.012, "solids[2]": 0.032})
    assert found.faults.empty and found.estimate("flow[0]").value == pytest.approx(100, rel=1e-5)
