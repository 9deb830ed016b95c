"""The factor of an interval's K, against dense solves."""

import numpy as np
import pytest
from scipy import sparse

from reconcile.estimation.intervals import quasidefinite
from reconcile.estimation.intervals.quasidefinite import Factor, Terms

EXACT = 1e-14


def terms(seed, exact_rows=250, smallest_row=1.0):
    """Like a mill's: 400 unknowns of 450 variables, a weak prior, exact balances, and readings of which two are correlated."""
    random = np.random.default_rng(seed)
    slopes = sparse.random_array((550, 450), density=0.006, rng=random) + sparse.eye_array(550, 450)
    is_exact = np.arange(550) < exact_rows
    sizes = np.where(is_exact, np.geomspace(1, smallest_row, 550)[random.permutation(550)], 30.0)
    slopes = sparse.csr_array(sparse.diags_array(sizes) @ slopes).sorted_indices()
    correlation = sparse.csr_array(([0.4, 0.4], ([500, 510], [510, 500])), (550, 550))
    weights, variances = random.choice([1e-6, 1e-3, 4.0], 400), np.where(is_exact, EXACT, 1.0)
    return Terms(slopes, np.arange(400), random.uniform(0.5, 2, 400), weights, variances, correlation)


def dense(given):
    inner = given.slopes.toarray()[:, given.free] * given.scales
    return np.block([[np.diag(given.weights), inner.T], [inner, -np.diag(given.variances) - given.correlation]])


def pushes(given, count):
    sigmas = np.sqrt(np.r_[given.weights, given.variances])
    return np.random.default_rng(1).standard_normal((len(sigmas), count)) * sigmas[:, None]


@pytest.mark.parametrize("seed", range(4))
def test_one_solve_needs_no_pivots_and_matches_a_dense_one(seed):
    given = terms(seed)
    factor, right = Factor(given), pushes(given, 1)[:, 0]
    assert factor.solve(right)[:400] == pytest.approx(np.linalg.solve(dense(given), right)[:400], rel=1e-6, abs=1e-7)
    assert not factor.needs_pivots


@pytest.mark.parametrize("few_sides", [0, 1000], ids=["by levels", "by columns"])
@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_many_responses_match_dense_ones(monkeypatch, few_sides, form):
    monkeypatch.setattr(quasidefinite, "FEW_SIDES", few_sides)
    given = terms(0)
    factor, right = Factor(given), pushes(given, 40)
    expected = np.linalg.solve(dense(given), right)[:400]
    errors = np.linalg.norm(factor.responses(form(right))[:400] - expected, axis=1)
    assert (errors < 1e-3 * np.linalg.norm(expected, axis=1) + 1e-6).all() and not factor.needs_pivots


def test_where_loosening_the_exact_rows_would_show_the_factor_pivots():
    given = terms(0, smallest_row=1e-7)
    right = pushes(given, 8)
    expected = np.linalg.solve(dense(given), right)[:400]
    one, many = Factor(given), Factor(given)
    assert one.solve(right[:, 0])[:400] == pytest.approx(expected[:, 0], rel=1e-5, abs=1e-6)
    assert many.responses(right)[:400] == pytest.approx(expected, rel=1e-5, abs=1e-6)
    assert one.needs_pivots and many.needs_pivots


def test_factors_of_one_pattern_do_not_disturb_each_other():
    first = terms(0)
    second, right = first._replace(weights=2 * first.weights), pushes(first, 300)
    alone = [Factor(each).responses(right) for each in (first, second)]
    factors = [Factor(each) for each in (first, second)]
    for at in (0, 1, 0):
        assert np.array_equal(factors[at].responses(right), alone[at])


@pytest.mark.parametrize("count", [1, 30, 200])
def test_an_earlier_lu_serves_where_a_few_more_unknowns_are_held(count):
    given = terms(1, smallest_row=1e-7)
    held = given._replace(weights=given.weights + 1e12 * (np.arange(400) >= 400 - count))
    earlier, later, right = Factor(given, ()), Factor(held, ()), pushes(given, 1)[:, 0]
    earlier.solve(right)
    expected = np.linalg.solve(dense(held), right)[:400]
    assert later.solve(right, earlier)[:400] == pytest.approx(expected, rel=1e-5, abs=1e-6)
    assert later.has_lu == (count > quasidefinite.MOST_UPDATED)
