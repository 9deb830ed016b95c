"""Scores `millflow run newsprint` against the truth of its simulated history."""

import itertools

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from cases.study import Study, run_case
from costing.summary import difference
from flowsheet_lib.support.durations import duration
from reconcile.history.runs import run_lengths


def true_periods(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The truth at each minute, and each reconciled period beside its truth."""
    truth = pd.read_parquet(study.case.data.parent / "truth" / "timeline.parquet")
    periods = study.periods.loc[list(study.costs)]
    middles = truth.reindex(periods["start"] + (periods["end"] - periods["start"]) / 2, method="nearest")
    middles = middles.set_axis(periods.index)
    for period, start, end in periods[["start", "end"]].itertuples():
        own = truth.loc[start:end]
        middles.at[period, "cost_per_tonne"] = np.average(own["cost_per_tonne"], weights=own["tonnes_per_hour"])
    return truth, periods.join(middles.add_prefix("true_"))


def score(study: Study) -> dict[str, object]:
    truth, periods = true_periods(study)
    called = pd.Series(False, truth.index)
    for period in study.periods.itertuples():
        called[period.start : period.end] = True
    errors, weights = (
        periods["cost_per_tonne"] - periods["true_cost_per_tonne"],
        periods["hours"] * periods["true_tonnes_per_hour"],
    )
    true_cost = (periods["true_cost_per_tonne"] * weights).groupby(periods["regime"]).sum() / weights.groupby(
        periods["regime"]
    ).sum()
    members = {regime: list(part.index) for regime, part in periods.groupby("regime")}
    gaps = {
        pair: difference(study.periods, study.costs, members[pair[0]], members[pair[1]], "newsprint")
        for pair in itertools.combinations(members, 2)
    }
    clear = [
        np.sign(gap) == np.sign(true_cost[b] - true_cost[a])
        for (a, b), (gap, sigma) in gaps.items()
        if abs(gap) > sigma
    ]
    dear, fouled = study.tables["dear_periods"].set_index("period"), periods.index[periods["true_spells"] != ""]
    shortest = duration(study.case.settings.periods.min_length) // (truth.index[1] - truth.index[0])
    month, intervals = study.tables["months"].iloc[0], study.tables["intervals"]
    logged = intervals["kind"].to_numpy()[intervals["start"].searchsorted(truth.index, "right") - 1] != "no data"
    made, spent = truth.loc[logged, ["tonnes_per_hour", "spent_per_hour"]].mean() * logged.sum() / 60
    return {
        "balanced share of logged time": np.average(
            intervals["status"] == "reconciled", weights=intervals["hours"] * (intervals["kind"] != "no data")
        ),
        "tonnes, over the truth": month["tonnes"] / made,
        "tonnes' error in sigmas": (month["tonnes"] - made) / month["tonnes_sigma"],
        "spending, over the truth": month["spent"] / spent,
        "spending's error in sigmas": (month["spent"] - spent) / month["spent_sigma"],
        "periods": len(study.periods),
        "rejected": len(study.periods) - len(study.good),
        "steady time found": called[truth["steady"] & (run_lengths(truth["steady"].to_numpy()) > shortest)].mean(),
        "period time truly steady": truth["steady"][called].mean(),
        "regimes": periods["regime"].nunique(),
        "adjusted Rand index": adjusted_rand_score(periods["true_regime"], periods["regime"]),
        "sensors named": list(study.tables["maintenance"].query("periods >= 3")["tag"]),
        "frozen": list(study.tables["cleaning"].query("frozen > 0")["tag"]),
        "cost error, rms": float(np.sqrt((errors**2).mean())),
        "cost within 1.96 sigma": (errors.abs() <= 1.96 * periods["cost_per_tonne_sigma"]).mean(),
        "clear pairs of regimes": len(clear),
        "of which in true order": int(sum(clear)),
        "fouled periods": len(fouled),
        "blamed on steam price": int((dear["cause"].reindex(fouled) == "steam price").sum()),
        "other periods flagged": len(dear.index.difference(fouled)),
    }


def plain_averaging(study: Study) -> pd.DataFrame:
    """By grade: the true steady cost, ours, and that from every raw reading's mean, with no cleaning or diagnosis."""
    case, (_, periods), rows = study.case, true_periods(study), {}
    ours = study.tables["grades"].set_index("grade")
    for grade, part in periods.groupby("grade"):
        means = case.history.drop(columns="GRADE")[study.prepared.timeline["grade"] == grade].mean()
        plain = case.cost_model.evaluate(
            case.reconciler.run(means.to_dict() | dict.fromkeys(case.slopes.values(), 0.0))
        )
        true = np.average(part["true_cost_per_tonne"], weights=part["hours"] * part["true_tonnes_per_hour"])
        rows[grade] = (
            true,
            ours.at[grade, "cost_per_tonne"],
            ours.at[grade, "sigma"],
            plain.products["cost_per_tonne"].iloc[0],
        )
    return pd.DataFrame(rows, ["true", "Millflow", "sigma", "plain averaging"]).T


def main() -> None:
    study = run_case("newsprint")
    print(pd.Series(score(study)).to_string())
    print(plain_averaging(study).round(1))
