import pyomo.environ as pyo
import pytest

from benchmarks import serth_heenan
from flowsheet_lib.model.network import Network
from reconcile import Measurement, Reconciler
from tests.reconcile.problems import KIM_RUNS, KIM_SIGMAS, KIM_TAGS, ammonia_loop, stirred_tank


def test_vdi_2048_with_correlated_errors():
    """The steam circuit of VDI 2048, as tabulated in OpenModelica's guide: readings and 95 % half-widths."""
    data = {
        "steam 1": (46.241, 2.5, 44.6959, 1.61062), "steam 2": (45.668, 2.5, 44.1229, 1.61062),
        "feed 1": (44.575, 0.535, 44.6426, 0.425429), "feed 2": (44.319, 0.532, 44.3861, 0.423635),
        "loss": (0.525, 0.105, 0.524499, 0.104627), "condensate": (69.978, 0.854, 70.0049, 0.615089),
        "bleed 7": (10.364, 0.168, 10.3642, 0.133112), "bleed 6": (3.744, 0.058, 3.74402, 0.0566989),
        "bleed 5": (4.391, 0.058, 4.39102, 0.0566989), "drain": (18.498, 0.205, 18.4993, 0.137264),
        "lone": (2.092, 0.272, 2.092, 0.272),
    }  # fmt: skip
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(list(data))
    live, bleeds = x["steam 1"] + x["steam 2"] - 0.2 * x["loss"], x["bleed 7"] + x["bleed 6"] + x["bleed 5"]
    m.boiler = pyo.Constraint(expr=live == x["feed 1"] + x["feed 2"] - 0.6 * x["loss"])
    m.turbine = pyo.Constraint(expr=live == x["condensate"] + bleeds + 0.4 * x["loss"])
    m.heaters = pyo.Constraint(expr=bleeds == x["drain"])
    sensors = [Measurement(tag, x[tag], tolerance=row[1]) for tag, row in data.items()]
    reconciler = Reconciler(m, sensors, {("feed 1", "feed 2"): 0.39951, ("steam 1", "steam 2"): 0.2})
    result = reconciler.run({tag: row[0] for tag, row in data.items()})
    assert list(result.sensors["reconciled"]) == pytest.approx([row[2] for row in data.values()], abs=1e-4)
    assert list(1.96 * result.sensors["reconciled_sigma"]) == pytest.approx([row[3] for row in data.values()], abs=1e-5)
    assert (result.dof, result.passed, list(result.sensors.query("not redundant").index)) == (3, True, ["lone"])
    assert 1.96 * result.estimate(live).sigma == pytest.approx(0.613429, abs=1e-5)


def test_cooling_water():
    """From the NAMP module 'Introduction to Data Reconciliation' (2003)."""
    ends = [("", "a"), ("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("d", "")]
    names, sigmas = [f"F{n}" for n in range(1, 7)], [0.82, 0.53, 0.46, 0.71, 0.45, 1.2]
    network = Network([(name, *pair) for name, pair in zip(names, ends, strict=True)])
    reconciler = Reconciler(
        network, [Measurement(name, name, sigma) for name, sigma in zip(names, sigmas, strict=True)]
    )
    result = reconciler.run(dict(zip(names, [110.5, 60.8, 35.0, 68.9, 38.6, 101.4], strict=True)))
    assert list(result.sensors["reconciled"][:3]) == pytest.approx([103.24, 65.42, 37.82], abs=0.005)
    assert list(result.covariance(names).iloc[0, :3]) == pytest.approx([0.1753, 0.1114, 0.0639], abs=5e-5)
    assert not result.passed
    assert list(reconciler.run({"F1": 110.5, "F6": 101.4}).estimates(names)["observable"]) == [1, 0, 0, 0, 0, 1]


def test_pai_and_fisher_1988():
    m = pyo.ConcreteModel()
    m.x, m.u = pyo.Var(range(5)), pyo.Var(range(3), initialize={0: 8, 1: 0.7, 2: 1.8})
    (a, b, c, d, e), (p, q, r) = m.x.values(), m.u.values()
    relations = [
        0.5 * a**2 - 0.7 * b + c * p + b**2 * p * q + 2 * c * r**2 == 255.8,
        a - 2 * b + 3 * a * c - 2 * b * p - b * q * r == -111.2,
        c * p - a + 3 * b + a * q - c * pyo.sqrt(r) == 33.57,
        d - a - c**2 + q + 3 * r == 0,
        e == 2 * c * q * r,
        2 * a + b * c * p + q - r == 126.6,
    ]
    m.relations = pyo.ConstraintList(rule=relations)
    reconciler = Reconciler(m, [Measurement(f"x{i}", m.x[i], 1) for i in range(5)])
    result = reconciler.run({f"x{i}": value for i, value in enumerate([4.4, 5.5, 1.7, 1.6, 5])})
    assert list(result.sensors["reconciled"]) == pytest.approx([4.5124, 5.5819, 1.926, 1.456, 4.8545], abs=5e-5)
    assert result.estimate(q).value == pytest.approx(0.61467, abs=5e-6)


def test_kim_liebman_and_edgar_1990():
    m = pyo.ConcreteModel()
    m.k1, m.k2 = pyo.Var(initialize=0.1, bounds=(1e-4, 5)), pyo.Var(initialize=10, bounds=(0.1, 15))
    m.run = pyo.Block(range(10), rule=lambda block, _: stirred_tank(block, m.k1, m.k2))
    sensors = [
        Measurement(f"{tag}_{n}", m.run[n].x[tag], s)
        for n in range(10)
        for tag, s in zip(KIM_TAGS, KIM_SIGMAS, strict=True)
    ]
    result = Reconciler(m, sensors).run(dict(zip([s.tag for s in sensors], KIM_RUNS.ravel(), strict=True)))
    assert list(result.sensors["reconciled"][:5]) == pytest.approx([0.9985, 0.8826, 0.1159, 547.84, 663.78], rel=4e-4)
    assert result.dof == 28


def test_serth_and_heenan_detectabilities():
    sensors = [Measurement(tag, tag, sigma) for tag, sigma in zip(serth_heenan.TAGS, serth_heenan.SIGMAS, strict=True)]
    table = (
        Reconciler(serth_heenan.network(), sensors)
        .run(dict(zip(serth_heenan.TAGS, serth_heenan.FLOWS, strict=True)))
        .sensors
    )
    detectability = (1 - (table["reconciled_sigma"] / table["sigma"]) ** 2) ** 0.5
    assert list(detectability[["F3", "F8", "F16", "F28"]]) == pytest.approx([0.8314, 0.9458, 0.2955, 0.6469], abs=2e-3)


def test_a_value_on_its_bound_is_reported():
    reconciler, readings, _ = ammonia_loop()
    assert reconciler.run(readings).at_bound == ["n[back,NH3]"]
