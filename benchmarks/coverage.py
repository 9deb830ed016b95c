"""Monte Carlo on a bundled mill: how often do the 95 % intervals hold the truth, and the global test cry wolf?"""

import numpy as np
import pandas as pd

from cases.case import Case


def trials(name: str, count: int, seed: int = 0) -> dict[str, float]:
    """The design point is the truth. Readings and assumed values both scatter around it by their sigmas."""
    case, random = Case(name), np.random.default_rng(seed)
    reconciler, mill = case.reconciler, case.mill
    design = mill.simulate()
    exact = case.readings_at(design)
    names = [f"{stream}.mass_flow" for stream, _, _ in mill.connections()] + list(mill.defined)
    truth, sigmas = pd.Series(design.values(names), names), reconciler.run(exact).sensors["sigma"]
    assumed = [(s.variable, s.variable.value, s.sigma) for s in mill.specifications.values() if s.role == "assumed"]
    covered, alarms = [], 0
    for _ in range(count):
        for variable, value, sigma in assumed:
            variable.set_value(value + sigma * random.normal(), skip_validation=True)
        result = reconciler.run(exact + sigmas * random.normal(size=len(exact)))
        found = result.estimates(names).query("observable and sigma > 1e-9 * abs(value)")
        covered.append((found["value"] - truth[found.index]).abs() <= 1.96 * found["sigma"])
        alarms += not result.passed
    rates = pd.DataFrame(covered).mean()
    cost = next(name for name in names if name.endswith(".cost_per_tonne"))
    return {
        "quantities": len(rates),
        "coverage": rates.mean(),
        "lowest": rates.min(),
        "highest": rates.max(),
        "cost coverage": rates[cost],
        "false alarms": alarms / count,
    }


def main() -> None:
    print(pd.DataFrame({"brownstock": trials("brownstock", 2000), "newsprint": trials("newsprint", 500)}).round(3))
