"""Do the 95 % intervals hold on a simulated plant that differs from the model?"""

import numpy as np
import pandas as pd

from benchmarks.differing_plant import DifferingPlant, Trial
from cases.case import Case
from flowsheet_lib import SolveError
from flowsheet_lib.support.measures import is_flow
from reconcile.result import Result

RIGHT = "right model"
CONDITIONS = [RIGHT, "wrong constants", "inflow", "overflow", "wrong assumptions", "off design", "sigmas too small", "sigmas too large", "a fifth biased"]  # fmt: skip
FLAGGED = {"covered": 1.0, "cost covered": 1.0, "flagged": 1.0}
UNCERTAIN = "observable and sigma > 1e-9 * abs(value)"
MILLS = {
    "brownstock": ("brownstock", None, 100),
    "newsprint, sparse": ("newsprint", "tags_sparse.csv", 10),
    "newsprint": ("newsprint", None, 15),
}


def key_quantities(case: Case) -> list[str]:
    """The cost of a tonne and of an hour, the product, every flow that is paid for, and the key tags' flows."""
    assert case.cost_model and case.cost_file
    name, product = next(iter(case.cost_file.products.items()))
    drivers = [line.driver for line in case.cost_model.plan.lines if line.kind != "fixed" and "." in line.driver]
    keys = [tag.quantity for tag in case.tags.values() if tag.key and tag.is_flow]
    flows = [each for each in [*drivers, *keys] if " " not in each and is_flow(case.mill.quantity(each).unit)]
    return list(dict.fromkeys([f"{name}.cost_per_tonne", "total_cost", str(product.flow), *flows]))


def scored(result: Result, trial: Trial) -> dict[str, float]:
    if not result.reliable:
        return FLAGGED
    found = result.estimates(list(trial.truth.index)).query(UNCERTAIN)
    errors, cost = (found["value"] - trial.truth[found.index]).abs(), trial.truth.index[0]
    covered = errors <= 1.96 * found["sigma"]
    return {
        "covered": covered.mean(),
        "cost covered": float(covered.get(cost, np.nan)),
        "flagged": 0.0,
        "cost off %": 100 * errors.get(cost, np.nan) / trial.truth[cost],
        "cost sigma %": 100 * found["sigma"].get(cost, np.nan) / trial.truth[cost],
        "sensors named": len(result.suspects),
    }


def widths(diagnosed: Result, plain: Result, wanted: list[str]) -> dict[str, float]:
    """Each sigma over that of `run`."""
    ratios = diagnosed.estimates(wanted)["sigma"] / plain.estimates(wanted).query(UNCERTAIN)["sigma"]
    return {"width": ratios.mean(), "cost width": ratios[wanted[0]]}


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
            trial = plant.trial(condition, wanted)
            try:
                scores = scored(result := reconciler.diagnose(trial.readings), trial)
                if condition == RIGHT:
                    scores = scores | widths(result, reconciler.run(trial.readings), wanted)
            except SolveError:
                scores = FLAGGED
            rows.append({"condition": condition} | scores)
    return pd.DataFrame(rows).groupby("condition", sort=False).mean()


def main() -> None:
    for label, (name, tag_list, count) in MILLS.items():
        table = trials(name, tag_list, count, CONDITIONS)
        table.loc["all eight"] = table.drop(RIGHT).mean()
        print(f"\n{label}, {count} trials of each\n{np.round(table, 3).to_string()}", flush=True)
