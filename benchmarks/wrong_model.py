"""Do the 95 % intervals hold on a simulated plant that differs from the model?"""

import time

import numpy as np
import pandas as pd

from benchmarks.differing_plant import DifferingPlant
from cases.case import Case
from flowsheet_lib import SolveError
from flowsheet_lib.support.measures import is_flow

RIGHT = "right model"
CONDITIONS = [RIGHT, "wrong constants", "inflow", "overflow", "wrong assumptions", "off design", "sigmas too small", "sigmas too large", "a fifth biased"]  # fmt: skip
MILLS = {
    "brownstock": ("brownstock", None, 200),
    "newsprint, sparse": ("newsprint", "tags_sparse.csv", 40),
    "newsprint": ("newsprint", None, 30),
}


def key_quantities(case: Case) -> list[str]:
    """The cost of a tonne and of an hour, the product, every flow that is paid for, and the key tags' flows."""
    assert case.cost_model and case.cost_file
    name, product = next(iter(case.cost_file.products.items()))
    drivers = [line.driver for line in case.cost_model.plan.lines if line.kind != "fixed" and "." in line.driver]
    keys = [tag.quantity for tag in case.tags.values() if tag.key and tag.is_flow]
    flows = [each for each in [*drivers, *keys] if " " not in each and is_flow(case.mill.quantity(each).unit)]
    return list(dict.fromkeys([f"{name}.cost_per_tonne", "total_cost", str(product.flow), *flows]))


def trials(name: str, tag_list: str | None, count: int, conditions: list[str], seed: int = 0) -> pd.DataFrame:
    """By condition. A trial that is flagged as unreliable, or fails, counts as covered, and `flagged` is their share."""
    case = Case(name, tag_list=tag_list)
    reconciler, wanted = case.reconciler, key_quantities(case)

    def sigmas(readings: pd.Series) -> pd.Series:
        instruments = reconciler.problem.instruments
        stated = reconciler.pose(readings, None)[1].sigmas / instruments.factors
        return pd.Series(stated, instruments.names)[readings.index]

    plant, rows = DifferingPlant(name, tag_list, sigmas, seed), []
    for condition in conditions:
        for _ in range(count):
            trial, started = plant.trial(condition, wanted), time.perf_counter()
            row = {"condition": condition, "covered": 1.0, "cost covered": 1.0, "flagged": 1.0}
            try:
                result = reconciler.diagnose(trial.readings)
                row["seconds"], plain = time.perf_counter() - started, reconciler.run(trial.readings).estimates(wanted)
            except SolveError:
                rows.append(row)
                continue
            found = result.estimates(wanted).query("observable and sigma > 1e-9 * abs(value)")
            errors, plain = (found["value"] - trial.truth[found.index]).abs(), plain.loc[found.index]
            plain_errors, cost = (plain["value"] - trial.truth[found.index]).abs(), wanted[0]
            covered = errors <= 1.96 * found["sigma"]
            row["run covers"] = (plain_errors <= 1.96 * plain["sigma"]).mean()
            if result.reliable:
                row |= {"covered": covered.mean(), "cost covered": float(covered[cost]), "flagged": 0.0}
                row |= {
                    "width": (found["sigma"] / plain["sigma"]).mean(),
                    "cost off %": 100 * errors[cost] / trial.truth[cost],
                }
                row["run's cost off %"] = 100 * plain_errors[cost] / trial.truth[cost]
            rows.append(row | {"sensors named": len(result.suspects)})
    return pd.DataFrame(rows).groupby("condition", sort=False).mean()


def main() -> None:
    for label, (name, tag_list, count) in MILLS.items():
        table = trials(name, tag_list, count, CONDITIONS)
        table.loc["all eight"] = table.drop(RIGHT).mean()
        print(f"\n{label}, {count} trials of each\n{np.round(table, 3).to_string()}", flush=True)
