"""The shortcuts of a warm run change no answer."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from benchmarks.pulp_line import noisy, pulp_line
from flowsheet_lib import InputError
from reconcile import Measurement, Reconciler
from reconcile.estimation import instance, problem
from reconcile.estimation.factors import StruckFactor


@pytest.fixture(scope="module")
def line():
    model, sensors, truth = pulp_line(50)
    reconciler = Reconciler(model, sensors)
    reconciler.run(truth)
    return model, sensors, truth, reconciler


@pytest.mark.parametrize("gone", [[17], [3, 140, 141, 290], range(255, 263)])
def test_missing_readings_struck_from_a_known_factor_agree_with_ipopt(line, monkeypatch, gone):
    """The last loses a whole stage's sensors, so that some of its flows are unobservable."""
    model, sensors, truth, reconciler = line
    readings = noisy(truth, 0.015 * truth, 1)[0] | dict.fromkeys(truth.index[gone], np.nan)
    quick = reconciler.run(readings)
    monkeypatch.setattr(instance, "WORTH_DERIVING", np.inf)
    monkeypatch.setattr(problem, "WORTH_CHECKING", np.inf)
    plain = Reconciler(model, sensors).run(readings)
    assert isinstance(quick._fit.kkt.factor, StruckFactor) and plain.solver == "ipopt"
    assert (quick.dof, quick.objective) == (plain.dof, pytest.approx(plain.objective, rel=1e-8))
    pd.testing.assert_frame_equal(quick.sensors, plain.sensors, rtol=1e-4, atol=1e-7)
    pd.testing.assert_series_equal(quick.classes["class"], plain.classes["class"])
    assert len(gone) > 1 or list(quick._fit.kkt.missing_sigmas()[0]) == gone
    assert len(gone) < 8 or "unobservable" in set(quick.classes["class"])


def test_a_change_to_one_table_of_sensors_reaches_no_later_one(line):
    _, _, truth, reconciler = line
    first = reconciler.run(truth).sensors
    expected = pd.DataFrame(first.to_dict()).rename_axis("tag")
    first.loc[truth.index[0], ["status", "unit", "z"]] = "changed", "changed", 9.0
    first.index.name = first.columns.name = "changed"
    pd.testing.assert_frame_equal(reconciler.run(truth).sensors, expected, atol=1e-6)


def test_a_bound_or_a_domain_that_is_set_between_runs_is_noticed():
    m = pyo.ConcreteModel()
    m.flow, m.most = pyo.Var(), pyo.Param(initialize=90.0, mutable=True)
    reconciler = Reconciler(m, [Measurement("A", m.flow, sigma=3)])
    changes = [(lambda: None, 100), (lambda: m.flow.setub(95), 95), (lambda: m.flow.setub(m.most), 90), (lambda: m.most.set_value(80), 80)]  # fmt: skip
    for change, expected in changes:
        change()
        assert reconciler.run({"A": 100}).estimate(m.flow).value == pytest.approx(expected)
    m.flow.domain = pyo.Integers
    with pytest.raises(InputError, match="continuous variables only"):
        reconciler.run({"A": 100})


def test_a_missing_make_up_of_a_flow_that_is_all_but_zero_is_unobservable():
    model, sensors, truth = pulp_line(50)
    model.trickle, model.fibre, model.consistency = (pyo.Var(initialize=value) for value in (1e-7, 3e-9, 0.03))
    model.its_fibre = pyo.Constraint(expr=model.fibre == model.trickle * model.consistency)
    added = [Measurement(v.name, v, 0.01) for v in (model.trickle, model.fibre, model.consistency)]
    readings = truth.to_dict() | {each.tag: each.quantity.value for each in added}
    reconciler = Reconciler(model, sensors + added)
    reconciler.run(readings)
    found = reconciler.run(readings | {"consistency": np.nan})
    assert isinstance(found._fit.kkt.factor, StruckFactor)
    assert found.sensors.loc["consistency", ["reconciled", "reconciled_sigma"]].isna().all()
