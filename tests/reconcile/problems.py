"""Published problems that more than one test uses."""

import numpy as np
import pyomo.environ as pyo

from reconcile import Measurement, Reconciler
from reconcile.balancer import Balancer
from reconcile.balances import Balances

# Kim, Liebman and Edgar (1990), as transcribed by E. C. do Valle: ten runs of an adiabatic stirred tank.
KIM_TAGS, KIM_SIGMAS = ["A0", "A", "B", "T0", "T"], [0.01, 0.01, 0.01, 1, 1]
KIM_RUNS = np.array([
    [0.9871, 0.8906, 0.1157, 547.47, 663.48], [1.0003, 0.835, 0.138, 531.77, 676.04],
    [1.0039, 0.8255, 0.185, 512.21, 684.81], [0.976, 0.802, 0.2005, 490.59, 695.47],
    [1.0129, 0.752, 0.242, 464.67, 703.69], [1.0083, 0.7193, 0.2739, 438.47, 714.9],
    [1.0075, 0.6861, 0.3215, 408.04, 726.09], [0.9994, 0.6388, 0.3741, 375.56, 735.44],
    [1.0007, 0.597, 0.3926, 340.26, 745.7], [0.9973, 0.558, 0.4703, 306.55, 753.94],
])  # fmt: skip


def stirred_tank(block, k1, k2):
    block.x = x = pyo.Var(KIM_TAGS, initialize=dict(zip(KIM_TAGS, KIM_RUNS[4], strict=True)))
    reacted = 100 * k1 * pyo.exp(-k2 * (800 / x["T"] - 1)) * x["A"]
    block.balances = pyo.ConstraintList(
        rule=[x["A0"] - x["A"] == reacted, x["B"] == reacted, x["T"] - x["T0"] == 1000 * reacted]
    )


def ammonia_loop():
    """The ammonia synthesis loop of the AIMMS examples, in molar flows. Returns (reconciler, readings, mass flows)."""
    weights = {"N2": 28.014, "H2": 2.016, "NH3": 17.031, "Ar": 39.948}
    starts = {
        "fresh": {"N2": 3.4, "H2": 9.3, "Ar": 0.04},
        "back": {"N2": 8, "H2": 24, "NH3": 0.1, "Ar": 2},
        "purge": {"N2": 0.3, "Ar": 0.04},
        "product": {"NH3": 6},
    }
    m = pyo.ConcreteModel()
    start = {(stream, gas): n for stream, gases in starts.items() for gas, n in gases.items()}
    m.n, m.extent = pyo.Var(list(start), initialize=start, bounds=(0, None)), pyo.Var(initialize=3)
    flows = {
        stream: {gas: m.n[stream, gas] if gas in gases else 0 for gas in weights} for stream, gases in starts.items()
    }
    flows["mix"] = {gas: flows["fresh"][gas] + flows["back"][gas] for gas in weights}
    flows["residue"] = {gas: flows["purge"][gas] + flows["back"][gas] for gas in weights}
    flows["reacted"] = {gas: flows["residue"][gas] + flows["product"][gas] for gas in weights}
    made = {"N2": -1, "H2": -3, "NH3": 2, "Ar": 0}
    m.reactor = pyo.Constraint(
        list(weights), rule=lambda m, gas: flows["mix"][gas] + made[gas] * m.extent == flows["reacted"][gas]
    )
    mass = {stream: sum(weights[gas] * n for gas, n in gases.items()) for stream, gases in flows.items()}
    readings = {
        "fresh": 111.984,
        "product": 105.59,
        "back": 358,
        "fresh N2": 26.96,
        "fresh H2": 72.71,
        "fresh Ar": 0.33,
    }
    readings |= {"mix N2": 24.56, "mix Ar": 4.91, "reacted N2": 19.99, "residue H2": 69.68}

    def quantity(stream, gas=None):
        return 100 * flows[stream][gas] / sum(flows[stream].values()) if gas else mass[stream]

    sensors = [Measurement(tag, quantity(*tag.split()), max(0.01, 0.01 * value)) for tag, value in readings.items()]
    return Reconciler(m, sensors), readings, mass


class WholeBalancer(Balancer):
    """Solves an interval and works out its balance, in one step."""

    def __init__(self, reconciler, usual, wanted, **options):
        super().__init__(reconciler, usual, **options)
        self._balances = Balances(self.model, wanted, reconciler.alpha)

    def balance(self, interval, sources=()):
        return self._balances.of(self.solve(interval, sources))
