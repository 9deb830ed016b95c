"""Optimisation and predictive control through time."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

from benchmarks import paper_machine_control as lie
from benchmarks.dynamics import chests_in_series
from flowsheet_lib import (
    Flowsheet,
    InputError,
    PredictiveController,
    SolveError,
    Stock,
    grade_change,
    linearise,
    optimise_over,
    size_tank,
    solve,
)
from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.smooth.collocation import Collocation, Moment
from flowsheet_lib.dynamics.smooth.condensed import Condensed
from flowsheet_lib.units import Mixer, Pipe, Reel, Tank

FREE_LEVEL = {"pulp.mass_flow": "chest_0.level_rate"}


def test_the_condensed_derivatives_match_differences():
    mill = chests_in_series(2)
    plant = DynamicPlant(
        Roles(mill, mill.loops, FREE_LEVEL), mill.solved(), ["stock.mass_flow", "stock.consistency"], True
    )
    moment = Moment(plant.dae, 300)
    outputs = moment.add_outputs([100 * each.smooth for each in plant.readings(["pulp.consistency"])])
    laid = Collocation(moment, np.full(3, 300.0), 3)
    for name in ("stock.mass_flow", "stock.consistency"):
        laid.choose(name, laid.element_of)
    system, random = Condensed(laid, laid.output_rows(outputs).ravel(), laid.places[-1, :2]), np.random.default_rng(0)
    point, weights, steps = random.uniform(0.7, 1.3, 6), random.normal(size=system.shape[0]), 1e-4 * np.eye(6)

    def slopes(at):
        return system.jacobian_values(at).reshape(system.shape)

    assert (
        pytest.approx(np.array([system.values(point + h) - system.values(point - h) for h in steps]) / 2e-4, abs=1e-6)
        == slopes(point).T
    )
    bends = np.array([weights @ (slopes(point + h) - slopes(point - h)) for h in steps]) / 2e-4
    assert system.hessian_values(point, weights) == pytest.approx(bends[system.hessian_pattern], abs=1e-6)


def test_the_optimum_is_that_of_a_model_written_in_pyomo_dae():
    mill = chests_in_series(1)
    found = optimise_over(
        mill, "1h", "1min", minimise=(mill["pulp.consistency"] - 0.04) ** 2,
        vary={"stock.consistency": ("0 %", "4.6 %")}, rates={"stock.consistency": "0.2 % per min"},
    )  # fmt: skip
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 60))
    m.feed, m.chest = pyo.Var(m.t, bounds=(0, 4.6), initialize=3), pyo.Var(m.t, initialize=3)
    m.speed, m.slope = DerivativeVar(m.feed, bounds=(-0.2, 0.2)), DerivativeVar(m.chest)
    m.mixing = pyo.Constraint(m.t, rule=lambda m, t: 18 * m.slope[t] == m.feed[t] - m.chest[t])
    m.error = Integral(m.t, rule=lambda m, t: (m.chest[t] - 4) ** 2 / 60)
    m.goal = pyo.Objective(expr=m.error)
    m.feed[0].fix(3), m.chest[0].fix(3)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=60, ncp=2)
    assert found.objective * 1e4 == pytest.approx(solve(m).objective, rel=0.002)
    assert found.moves.diff().abs().max().item() <= 0.002 * (1 + 1e-6)


def test_a_plan_keeps_a_flow_above_zero():
    mill = Flowsheet(Stock("fibre"))
    feeds = [mill.feed("stock", mass_flow="100 t/h", consistency="6 %"), mill.feed("water", carries=[])]
    mill.product("pulp", mill.add("tee", Mixer, feed=feeds).discharge, consistency="4 %")
    found = optimise_over(mill, "20min", "5min", maximise="pulp.consistency", vary={"pulp.consistency": ("1 %", "9 %")})
    assert found.moves["pulp.consistency"].iloc[1:].to_numpy() == pytest.approx(0.06, rel=1e-4)


def test_limits_that_cannot_be_met_are_named():
    with pytest.raises(SolveError, match="Hardest to meet: .*the limits on pulp.consistency at"):
        optimise_over(
            chests_in_series(1), "20min", "5min", minimise="stock.dry_flow",
            vary={"stock.consistency": ("1 %", "3.5 %")}, limits={"pulp.consistency": ("4 %", "")},
        )  # fmt: skip


def test_an_objective_with_no_end_and_one_with_no_slope():
    vary = {"stock.mass_flow": (0, None)}
    with pytest.raises(InputError, match="The more stock.mass_flow moves"):
        optimise_over(chests_in_series(1), "1h", "20min", maximise="pulp.dry_flow", vary=vary)
    assert optimise_over(
        chests_in_series(1), "1h", "20min", maximise="pulp.consistency", vary={"stock.mass_flow": (1, 50)}
    ).objective == pytest.approx(0.03)


def reel():
    mill = Flowsheet(Stock("fibre"))
    unit = mill.add("reel", Reel, sheet=mill.feed("sheet", mass_flow="30 t/h", moisture="8 %"))
    mill.product("paper", unit.paper), mill.product("broke", unit.broke)
    return mill


GRADES = {
    "product": "paper.mass_flow",
    "bands": {"reel.basis_weight": "1 g/m2"},
    "hold": {"reel.speed": "reel.basis_weight"},
}


def test_a_grade_change_by_speed_alone_has_a_closed_form():
    change = grade_change(reel(), {"reel.basis_weight": "50 g/m2"}, rates={"reel.speed": "20 m/min per min"}, **GRADES)
    minutes = 500e3 / 8.5 * (1 / 46 - 1 / 49) / 20
    for each in (change.best, change.ramps):
        assert [each.off_spec_minutes, each.off_spec_tonnes] == pytest.approx([minutes, minutes * 0.47], rel=1e-3)
        assert each.slowed_tonnes == pytest.approx(0, abs=1e-6)


def test_the_best_grade_change_beats_ramps_within_its_rates():
    mill, rates = reel(), {"reel.speed": "20 m/min per min", "sheet.mass_flow": "0.3 t/h per min"}
    change = grade_change(mill, {"reel.basis_weight": "50 g/m2"}, rates=rates, **GRADES)
    moves = change.best.moves
    assert change.best.off_spec_tonnes < 0.62 * change.ramps.off_spec_tonnes and change.best.run.warnings == []
    assert (
        moves.diff().abs().div(moves.index.total_seconds().diff(), axis=0).max() < [20.001 / 3600, 0.30001 / 216]
    ).all()
    assert moves.iloc[-1].to_numpy() == pytest.approx([30 / 3.6 / 8.5 / 0.05, 30 / 3.6])
    assert mill.simulate().value("reel.basis_weight") == 0.045


def test_a_quality_that_is_still_specified_is_refused():
    with pytest.raises(InputError, match="reel.basis_weight would be held"):
        grade_change(reel(), {"reel.basis_weight": "50 g/m2"}, rates={"sheet.mass_flow": 1}, **GRADES | {"hold": {}})


def test_a_tower_for_two_breaks_close_together():
    """Each adds (600 - 200) t/h for half an hour, and 100 t drain in the hour between."""
    mill, breaks = chests_in_series(1), dict.fromkeys(["2h", "210min"], {"stock.mass_flow": "600 t/h for 30min"})
    given = {"changes": breaks, "hold": FREE_LEVEL}
    found = size_tank(mill, "chest_0", "12h", "1h", vary={"pulp.mass_flow": ("0 t/h", "200 t/h")}, **given)
    assert found.capacity == pytest.approx(300 / 0.8, rel=1e-4) and mill.holdups()["chest_0"].capacity == 50e3
    assert found.run.extremes("chest_0.level") == pytest.approx((0.1, 0.9), abs=1e-3)
    with pytest.raises(SolveError, match="the return of chest_0 to its opening level"):
        size_tank(mill, "chest_0", "12h", "1h", vary={"pulp.mass_flow": ("0 t/h", "120 t/h")}, **given)


def test_lies_poles_and_gains():
    machine = lie.machine()
    assert machine.poles == pytest.approx([0.9898, 0.9400, 0.8661], abs=5e-5)
    published = [[0.132, 2.027, 3.051], [-0.010, 2.754, 4.111], [-0.0001, 0.0972, -0.164]]
    assert machine.gains.to_numpy() == pytest.approx(np.array(published), abs=5e-4)


@pytest.mark.parametrize("limit", [None, 1.5])
def test_the_plan_is_the_optimum_of_lies_criterion(limit):
    steps, upset, m = range(60), np.array([0.002, 0, 0, 0.01]), pyo.ConcreteModel()
    m.u, m.x = pyo.Var(steps, range(3), initialize=0), pyo.Var(range(61), range(3), initialize=0)
    m.steps, cost = pyo.ConstraintList(), 0
    for t in steps:
        x, u = ([each[t, i] for i in range(3)] for each in (m.x, m.u))
        m.u[t, 0].setub(limit)
        for i, (wanted, error, move) in enumerate(
            zip(lie.SET_POINTS.values(), lie.ERRORS.values(), lie.MOVES.values(), strict=True)
        ):
            m.x[0, i].fix(0)
            m.steps.add(m.x[t + 1, i] == lie.A[i] @ x + lie.B[i] @ u + lie.E[i] @ upset)
            cost += ((lie.C[i] @ x + lie.D[i] @ u + lie.F[i] @ upset - wanted) / error) ** 2
            cost += ((u[i] - (m.u[t - 1, i] if t else 0)) / move) ** 2
    m.goal = pyo.Objective(expr=cost)
    solve(m)
    controller = PredictiveController(lie.machine(), lie.ERRORS, lie.MOVES, limits={"thick_stock": (None, limit)})
    readings = dict(zip([*lie.ERRORS, *lie.DISTURBANCES], [*lie.F @ upset, *upset], strict=True))
    plan = controller.plan(readings, lie.SET_POINTS).to_numpy()
    assert plan == pytest.approx(np.array([[m.u[t, i].value for i in range(3)] for t in steps]), abs=2e-3)
    assert (plan[:, 0].max() > 1.6) == (limit is None)


def test_lies_comparison_of_draws():
    fit, spread = lie.spreads()
    sizes = np.linalg.svd(fit.jac, compute_uv=False)
    assert (sizes[0] / sizes[1]) ** 2 > 1e5 and fit.x[1] == pytest.approx(
        0.0018 - 0.0913 * (fit.x[0] - 0.9702), abs=1e-4
    )
    assert spread.at["bootstrap", "closed loop"] < spread.at["bootstrap", "open loop"] / 5
    assert spread.at["box", "closed loop"] > 100 * spread.at["bootstrap", "open loop"]


def test_a_linearised_chest():
    model = linearise(
        chests_in_series(1), ["stock.consistency", "pulp.mass_flow"], ["pulp.consistency", "chest_0.level"], "1min"
    )
    assert np.sort(model.poles.real)[0] == pytest.approx(np.exp(-1 / 18), rel=1e-5)
    assert model.gains.to_numpy() == pytest.approx(np.array([[1, 0], [0, -np.inf]]), abs=1e-6)
    level = model.simulate(pd.DataFrame({"pulp.mass_flow": [130 / 3.6] * 11}))["chest_0.level"]
    assert level.iloc[-1] == pytest.approx(0.5)


def test_the_controller_holds_a_nonlinear_flowsheet_with_no_offset():
    mill = Flowsheet(Stock("fibre"))
    feeds = [mill.feed("stock", mass_flow="100 t/h", consistency="6 %"), mill.feed("water", carries=[])]
    pipe = mill.add("pipe", Pipe, feed=feeds, delay="2min")
    mill.product("pulp", mill.add("chest", Tank, feed=pipe.discharge, capacity="40 t").discharge, consistency="4 %")
    errors, moves = (
        {"pulp.consistency": "0.1 %", "chest.level": "5 %"},
        {"water.mass_flow": "5 t/h", "pulp.mass_flow": "5 t/h"},
    )
    controller = PredictiveController(
        linearise(mill, list(moves), list(errors), "1min"),
        errors,
        moves,
        limits={"water.mass_flow": ("0 t/h", "118 t/h")},
    )
    changes = {"5min": {"pulp.consistency": "3 %"}, "1h": {"stock.mass_flow": "115 t/h"}}
    run = mill.simulate_over("3h", "30s", changes, controller=controller)
    assert run.series([*errors, *moves], ["%", "%", "t/h", "t/h"]).iloc[-1].to_numpy() == pytest.approx(
        [3, 60, 115, 230], rel=1e-4
    )
    assert run.extremes("water.mass_flow")[1] == pytest.approx(118 / 3.6)
