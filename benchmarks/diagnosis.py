"""How often diagnosis names the right sensors, beside serial elimination."""

import numpy as np
import pandas as pd

from benchmarks import serth_heenan
from cases.case import Case
from reconcile import Measurement, Reconciler, diagnose_history


def on_serth_heenan(biases: int, count: int, method: str, seed: int = 0) -> dict[str, float]:
    """Biases of 5-15 sigma and either sign, on meters whose adjustment variance exceeds 0.35 of their own."""
    tags, sigmas, random = np.array(serth_heenan.TAGS), serth_heenan.SIGMAS, np.random.default_rng(seed)
    reconciler = Reconciler(
        serth_heenan.network(), [Measurement(tag, tag, s) for tag, s in zip(serth_heenan.TAGS, sigmas, strict=True)]
    )
    right = wrong = alarms = 0
    for _ in range(count):
        errors = random.normal(size=len(tags))
        bad = random.choice(np.flatnonzero(serth_heenan.ADJUSTMENT_SHARES > 0.35), biases, replace=False)
        errors[bad] += random.uniform(5, 15, biases) * random.choice([-1, 1], biases)
        readings = dict(zip(serth_heenan.TAGS, serth_heenan.FLOWS + sigmas * errors, strict=True))
        named = set(reconciler.diagnose(readings, method=method, leaks=False).suspects)
        right, wrong, alarms = (
            right + len(named & set(tags[bad])),
            wrong + len(named - set(tags[bad])),
            alarms + bool(named),
        )
    return {
        "named": right / count / biases if biases else np.nan,
        "wrong per trial": wrong / count,
        "any named": alarms / count,
    }


def on_newsprint(count: int, methods: list[str], seed: int = 0) -> dict[str, dict[str, float]]:
    """Five such biases, and a unit that leaks 5-15 times the sigma of its own node test."""
    case, random = Case("newsprint"), np.random.default_rng(seed)
    reconciler, mill = case.reconciler, case.mill
    design = reconciler.run(case.readings_at(mill.simulate()))
    sensors, nodes = (
        design.sensors.loc[list(case.tags.keys() & set(design.sensors.index))].sort_index(),
        design.node_tests,
    )
    eligible = sensors.index[1 - (sensors["reconciled_sigma"] / sensors["sigma"]) ** 2 > 0.35]
    inflows = {
        unit: sum(design.estimate(flow.mass_flow).value for flow in mill.units[unit].inlets.values() if flow.states)
        for unit in mill.leaks
    }
    shares = {unit: nodes["sigma"].get(f"the balance of {unit}", np.inf) / inflows[unit] for unit in mill.leaks}
    leaky = [unit for unit, share in shares.items() if share < 0.006]
    assumed = [(s.variable, s.variable.value, s.sigma) for s in mill.specifications.values() if s.role == "assumed"]
    scores: dict[str, list[dict[str, float]]] = {method: [] for method in methods}
    for _ in range(count):
        unit = str(random.choice(leaky))
        for variable, value, _ in assumed:
            variable.set_value(value)
        mill.leak_variables[unit].fix(random.uniform(5, 15) * shares[unit])
        readings = case.readings_at(mill.simulate())
        mill.leak_variables[unit].fix(0)
        for variable, value, sigma in assumed:
            variable.set_value(value + sigma * random.normal(), skip_validation=True)
        bad = list(random.choice(eligible, 5, replace=False))
        biases = random.uniform(5, 15, 5) * random.choice([-1, 1], 5) * sensors.loc[bad, "sigma"]
        readings += design.sensors["sigma"] * random.normal(size=len(readings)) + biases.reindex(
            readings.index, fill_value=0
        )
        for method in methods:
            result = reconciler.diagnose(readings, method=method)
            found, named = result.sensors.loc[[tag for tag in bad if tag in result.suspects]], set(result.faults.index)
            leak = f"leak at {unit}"
            scores[method].append(
                {
                    "named": len(found) / 5,
                    "wrong per trial": len(named - {*bad, leak}),
                    "leak named": leak in named,
                    "leak named or listed": leak in named or any(leak in other for other in result.alternatives),
                    "bias within interval": (
                        (found["bias"] - biases[found.index]).abs() <= 1.96 * found["bias_sigma"]
                    ).mean(),
                }
            )
    return {method: pd.DataFrame(rows).astype(float).mean().to_dict() for method, rows in scores.items()}


def over_a_history(count: int, standing: float, seed: int = 0, periods: int = 30) -> dict[str, float]:
    """Three lasting biases as above, each an offset or a gain. `standing` is the share of the errors' variance that recurs.

    In each period the whole network runs at 70-130 %, and each stream differs from that by a further 10 % or so.
    """
    tags, random = np.array(serth_heenan.TAGS), np.random.default_rng(seed)
    reconciler = Reconciler(serth_heenan.network(), [Measurement(tag, tag, "2.5 %") for tag in serth_heenan.TAGS])
    rows = []
    for _ in range(count):
        flows = np.array([serth_heenan.varied_flows(random) for _ in range(periods)])
        errors = np.sqrt(standing) * random.normal(size=len(tags)) + np.sqrt(1 - standing) * random.normal(
            size=flows.shape
        )
        bad = random.choice(np.flatnonzero(serth_heenan.ADJUSTMENT_SHARES > 0.35), 3, replace=False)
        sizes, is_gain = 0.025 * random.uniform(5, 15, 3) * random.choice([-1, 1], 3), random.random(3) < 0.5
        readings = flows * (1 + 0.025 * errors)
        readings[:, bad] += sizes * np.where(is_gain, flows[:, bad], serth_heenan.FLOWS[bad])
        faults = diagnose_history(reconciler, pd.DataFrame(readings, columns=tags)).faults
        forms = faults["form"].reindex(tags[bad])
        right = (forms == np.where(is_gain, "gain", "offset"))[forms.notna().to_numpy()]
        rows.append((forms.notna().mean(), len(set(faults.index) - set(tags[bad])), right.mean()))
    return pd.DataFrame(rows, columns=["named", "wrong per trial", "right form"]).mean().to_dict()


def main() -> None:
    methods = ["search", "serial"]
    print(
        pd.DataFrame(
            {(biases, method): on_serth_heenan(biases, 1000, method) for biases in (3, 1, 0) for method in methods}
        ).T.round(3)
    )
    print(pd.DataFrame(on_newsprint(60, methods)).round(3))
    print(
        pd.DataFrame(
            {"no standing errors": over_a_history(200, 0, seed=11), "90 % standing": over_a_history(40, 0.9, seed=2)}
        ).round(3)
    )
