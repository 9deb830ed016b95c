"""A plain Pyomo model of any size: one connected line of screening and washing stages, with its sensors."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from flowsheet_lib import solve
from reconcile import Measurement

STREAMS = ["water", "dilution", "feed", "accept", "reject", "mat", "filtrate", "purge", "makeup"]


def pulp_line(stages: int) -> tuple[pyo.ConcreteModel, list[Measurement], pd.Series]:
    """21 variables and 6 or 7 sensors a stage. Each stage's filtrate dilutes the one before it. Returns the truth too."""
    m = pyo.ConcreteModel()
    m.flow = flow = pyo.Var(range(stages), STREAMS, bounds=(0, None), initialize=100.0)
    m.solids = solids = pyo.Var(range(stages), STREAMS, bounds=(0, None), initialize=0.02)
    m.ratio = ratio = pyo.Var(range(stages), ["reject", "passage", "retention"], bounds=(0, 5), initialize=0.5)
    m.rules, m.design = pyo.ConstraintList(), pyo.ConstraintList()
    for n in range(stages):
        before, after = (n - 1, "mat") if n else (0, "makeup"), min(n + 1, stages - 1)
        nodes = [
            ([before, *[(n, "makeup")] * bool(n), (n, "water"), (n, "dilution")], [(n, "feed")]),
            ([(n, "feed")], [(n, "accept"), (n, "reject")]),
            ([(n, "accept")], [(n, "mat"), (n, "filtrate")]),
            ([(n, "filtrate")], [(n, "purge"), *[(n - 1, "dilution")] * bool(n)]),
        ]
        for entering, leaving in nodes:
            m.rules.add(sum(flow[s] for s in entering) == sum(flow[s] for s in leaving))
            m.rules.add(sum(flow[s] * solids[s] for s in entering) == sum(flow[s] * solids[s] for s in leaving))
        m.rules.add(flow[n, "reject"] == ratio[n, "reject"] * flow[n, "feed"])
        m.rules.add(solids[n, "accept"] == ratio[n, "passage"] * solids[n, "feed"])
        m.rules.add(
            flow[n, "mat"] * solids[n, "mat"] == ratio[n, "retention"] * flow[n, "accept"] * solids[n, "accept"]
        )
        m.rules.add(solids[n, "dilution"] == solids[after, "filtrate"])
        for constant, value in [
            (solids[n, "water"], 0),
            (solids[n, "makeup"], 0.04),
            (ratio[n, "passage"], 0.95),
            (ratio[n, "retention"], 0.97),
        ]:
            m.rules.add(constant == value)
        for setting, value in [
            (flow[n, "water"], 120),
            (flow[n, "dilution"], 200),
            (flow[n, "makeup"], 40),
            (ratio[n, "reject"], 0.1),
            (solids[n, "mat"], 0.1),
        ]:
            m.design.add(setting == value)
    solve(m)
    m.design.deactivate()
    read = [(flow, name) for name in ("water", "dilution", "feed", "reject", "makeup")] + [
        (solids, "mat"),
        (solids, "feed"),
    ]
    chosen = [kind[n, name] for n in range(stages) for kind, name in read[: 7 if n % 5 else 6]]
    return m, [Measurement(v.name, v, 0.015 * v.value) for v in chosen], pd.Series({v.name: v.value for v in chosen})


def noisy(truth: pd.Series, sigmas: pd.Series, count: int, seed: int = 0) -> list[dict[str, float]]:
    random = np.random.default_rng(seed)
    return [(truth + sigmas * random.normal(size=len(truth))).to_dict() for _ in range(count)]
