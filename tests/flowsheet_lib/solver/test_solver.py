import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from flowsheet_lib import InputError, SolveError, solve
from flowsheet_lib.solver.rank import eliminate
from flowsheet_lib.solver.system import System, jacobian


def hock_schittkowski_71():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.radius = pyo.Param(initialize=40, mutable=True)
    m.total = pyo.Expression(expr=x[0] + x[1] + x[2])
    m.cost = pyo.Objective(expr=x[0] * x[3] * m.total + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in range(4)) == m.radius)
    return m


def test_published_optimum_and_duals_by_finite_difference():
    m = hock_schittkowski_71()
    first = solve(m)
    assert first.objective == pytest.approx(17.0140173, abs=1e-6)
    assert [m.x[i].value for i in range(4)] == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-5)
    m.radius = 40.001
    second = solve(m)
    assert not second.translated
    assert first.duals[m.sphere] == pytest.approx((second.objective - first.objective) / 0.001, rel=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.add_component("extra", pyo.Constraint(expr=m.x[1] <= 4)),
        lambda m: m.product.deactivate(),
        lambda m: m.total.set_value(m.x[0] + 2 * m.x[1]),
        lambda m: m.cost.set_value(m.x[2]),
        lambda m: m.x[3].fix(2),
        lambda m: m.x[0].setlb(1.5),
        lambda m: setattr(m.cost, "sense", pyo.maximize),
    ],
)
def test_a_changed_model_solves_as_a_fresh_one(change):
    used, fresh = hock_schittkowski_71(), hock_schittkowski_71()
    before = solve(used).objective
    for i in range(4):
        fresh.x[i] = used.x[i].value
    change(used), change(fresh)
    assert solve(used).objective == pytest.approx(solve(fresh).objective, abs=1e-6)
    assert used.cost() != pytest.approx(before, abs=1e-3)


def test_as_a_pyomo_solver():
    m = pyo.ConcreteModel()
    m.x, m.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.most = pyo.Constraint(expr=m.x <= 3)
    m.gain = pyo.Objective(expr=pyo.log(m.x), sense=pyo.maximize)
    assert pyo.check_optimal_termination(pyo.SolverFactory("millflow.ipopt").solve(m))
    assert (m.x.value, m.dual[m.most]) == pytest.approx((3, 1 / 3), abs=1e-6)


def test_badly_scaled_variables():
    m = pyo.ConcreteModel()
    m.big, m.small = pyo.Var(initialize=1, bounds=(0, None)), pyo.Var(initialize=1, bounds=(0, None))
    m.tie = pyo.Constraint(expr=m.big * m.small == 6)
    m.cost = pyo.Objective(expr=(m.big / 1e7 - 2) ** 2)
    solve(m)
    assert (m.big.value, m.small.value) == pytest.approx((2e7, 3e-7), rel=1e-5)


def test_refusals_and_failures_name_the_cause():
    m = hock_schittkowski_71()
    m.batches = pyo.Var(domain=pyo.Integers)
    m.tie = pyo.Constraint(expr=m.batches == m.x[0])
    with pytest.raises(InputError, match="integers: batches"):
        solve(m)
    m.steam_table = pyo.ExternalFunction(lambda x: x)
    m.tie.set_value(m.steam_table(m.x[0]) == 1)
    with pytest.raises(InputError, match="tie.*steam_table"):
        solve(m)
    m.tie.set_value(m.x[0] == 9)
    with pytest.raises(SolveError, match="tie"):
        solve(m)
    assert m.x[1].value == 5


def test_derivatives_match_finite_differences():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    names = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan asinh atanh"
    rows = [getattr(pyo, name)(m.a * m.b) for name in names.split()] + [m.a**m.b, -m.a / m.b, abs(m.a - m.b)]
    system, point = System(rows, leaves=[m.a, m.b]), np.array([0.4, 0.9])
    m.a, m.b = point
    assert system.values(point) == pytest.approx([row() for row in rows])
    differences = [(system.values(point + step) - system.values(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert jacobian(system, point).toarray() == pytest.approx(np.transpose(differences), abs=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_rank_matches_the_singular_values(seed):
    random = np.random.default_rng(seed)
    left, right = (sparse.random_array(shape, density=0.3, rng=random) for shape in ((25, 12), (12, 20)))
    matrix = left @ right
    assert 25 - len(eliminate(matrix).dependent_rows) == np.linalg.matrix_rank(matrix.toarray())


def test_the_dual_of_a_bound_is_in_the_models_own_units():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(4000, None), initialize=5000)
    m.cost = pyo.Objective(expr=m.x**2)
    assert solve(m).bound_duals[m.x] == pytest.approx(2 * 4000)
