"""Each quicker way must agree with the plain one."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.pulp_line import noisy, pulp_line
from reconcile import Reconciler
from reconcile.estimation import least_squares, structure
from reconcile.estimation.factors import Pivots, WholeFactor, sparse_lu
from reconcile.estimation.reduced_factor import ReducedFactor

NUMBERS = ["reconciled", "reconciled_sigma", "z"]


def test_newton_steps_and_the_selected_inverse_agree_with_ipopt_and_back_solves(monkeypatch):
    model, sensors, truth = pulp_line(12)
    quick = Reconciler(model, sensors)
    rows = noisy(truth, quick.run(truth).sensors["sigma"], 4)
    results = [quick.run(row) for row in rows]
    tables = [result.sensors[NUMBERS].to_numpy() for result in results]
    assert results[-1].solver == "newton" and results[-1]._fit.kkt.factor.omega_diagonal() is not None
    monkeypatch.setattr(WholeFactor, "omega_diagonal", lambda self: None)
    monkeypatch.setattr(structure, "MOST_DENSE", 0)
    plain = Reconciler(model, sensors)
    monkeypatch.setattr(least_squares, "gauss_newton", lambda *arguments: None)
    for row, table in zip(rows, tables, strict=True):
        assert table == pytest.approx(plain.run(row).sensors[NUMBERS].to_numpy(), rel=1e-6, abs=1e-6, nan_ok=True)


def test_the_reduced_factor_agrees_with_the_whole():
    model, sensors, truth = pulp_line(5)
    reconciler = Reconciler(model, sensors)
    row = noisy(truth, reconciler.run(truth).sensors["sigma"], 1)[0]
    row["flow[2,feed]"] *= 1.2
    whole = reconciler.diagnose(row)
    reconciler.pose(row, None)[0].factoriser.fills_in = True
    reduced = reconciler.diagnose(row)
    assert isinstance(reduced._fit.kkt.factor, ReducedFactor) and reduced.suspects == whole.suspects != []
    for table in (
        lambda r: r.sensors[[*NUMBERS, "bias_sigma"]],
        lambda r: r.estimates(list(model.flow.values()))[["value", "sigma"]],
    ):
        assert table(reduced).to_numpy() == pytest.approx(table(whole).to_numpy(), rel=1e-6, abs=1e-7, nan_ok=True)


def test_quantities_that_were_just_read_with_others_are_as_if_read_alone():
    model, sensors, truth = pulp_line(3)
    reconciler = Reconciler(model, sensors)
    flows = [reconciler.problem.plant.quantity(each) for each in model.flow.values()]
    first, second = (reconciler.run(truth * 1.01) for _ in range(2))
    together = first.sensitivities(flows)
    together.iloc[:] = 0.0
    for read in (first.estimates, first.sensitivities, first.covariance):
        alone = getattr(second, read.__name__)(flows[7:2:-2])
        second._last_read = None
        assert read(flows[7:2:-2]).to_numpy(float) == pytest.approx(alone.to_numpy(float), rel=1e-6, abs=1e-9)
    assert len(first._last_read.rows) == len(flows)


@pytest.mark.parametrize("seed", range(5))
def test_selected_inverse_against_the_dense_one(seed):
    random = np.random.default_rng(seed)
    matrix = (
        sparse.random_array((60, 60), density=0.04, rng=random)
        + sparse.eye_array(60, format="csr")[random.permutation(60)]
    ).tocoo()
    pivots = Pivots(sparse_lu(matrix.tocsc()), (matrix.row, matrix.col))
    found = pivots.inverse.entries(pivots.factor(matrix.data).lu)[pivots.inverse.number(*pivots.at)]
    assert found == pytest.approx(np.linalg.inv(matrix.toarray())[matrix.col, matrix.row], abs=1e-9)


def test_steps_whose_first_shrinks_fast_still_go_on_until_the_equations_are_met():
    """If they stop short, the rival explanations are dropped as infeasible, and the diagnosis looks sure."""
    model, sensors, truth = pulp_line(3)
    reconciler, tag = Reconciler(model, sensors), "flow[1,dilution]"
    reconciler.run(truth)
    readings = truth.to_dict() | {tag: 1.5 * truth[tag]}
    warm, fresh = reconciler.diagnose(readings), Reconciler(model, sensors).diagnose(readings)
    assert warm.sensors.at[tag, "reconciled"] == pytest.approx(fresh.sensors.at[tag, "reconciled"], rel=1e-3)
    assert warm.sensors.at[tag, "reconciled"] > 1.01 * truth[tag]
