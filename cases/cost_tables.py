"""The cost tables of a study."""

from typing import TYPE_CHECKING

import pandas as pd

from cases.jobs.balance_tables import accounts_of, interval_costs
from costing.ledger import tie_out
from costing.summary import breakdown, product_costs, summarise, uncertainty_sources
from costing.totals import three_views, totals
from costing.variances import dear_periods, savings, variance

if TYPE_CHECKING:
    from cases.study import Study

_ALWAYS = {"costs": ["period", "work_centre", "resource", "cost_per_hour"]}
NAMES = [
    "costs",
    "charges",
    "products",
    "grades",
    "breakdown",
    "variances",
    "savings",
    "dear_periods",
    "uncertainty",
    "price_sensitivity",
    "campaigns",
    "months",
    "ledger_tie_out",
    "views",
]


def cost_tables(study: "Study", tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Every table is there even when empty, so that none is left over from an earlier run. Variances are the first product's."""
    found = {name: pd.DataFrame(columns=_ALWAYS.get(name, ["note"])) for name in NAMES}
    found |= _steady_tables(study, tables)
    case, accounts = study.case, accounts_of(study.balanced, tables["stocks"])
    found["interval_costs"] = interval_costs(study.balanced.sums)
    if accounts is None or case.cost_file is None:
        return found
    found["campaigns"], found["months"], whole = (totals(accounts, by) for by in ("campaign", "month", "grade"))
    tie = None if case.ledger is None else tie_out(accounts, case.ledger)
    found["ledger_tie_out"] = found["ledger_tie_out"] if tie is None else tie
    steady = found["grades"].reindex(columns=["grade", "product", "cost_per_tonne", "sigma"])
    found["views"] = three_views(case.cost_file, steady, whole, tie, found["months"])
    return found


def _steady_tables(study: "Study", tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    case, periods, costs = study.case, study.periods, study.costs
    found: dict[str, pd.DataFrame] = {}
    if not costs or case.cost_file is None:
        return found
    product = next(iter(case.cost_file.products))
    for name, part in (("costs", "lines"), ("charges", "charges")):
        found[name] = pd.concat(
            {period: getattr(each, part) for period, each in costs.items()}, names=["period", None]
        ).reset_index(0)
    tonnes = found["costs"]["period"].map(periods["tonnes_per_hour"])
    reaching = pd.concat([each.lines["work_centre"].map(each.shares[product]) for each in costs.values()])
    found["costs"].insert(
        5,
        "cost_per_tonne",
        found["costs"]["cost_per_hour"].to_numpy() * reaching.to_numpy() / tonnes.where(tonnes > 0).to_numpy(),
    )
    found["products"], found["grades"] = product_costs(periods, costs), summarise(periods, costs, "grade")
    found["regimes"] = (
        tables["regimes"].drop(columns=["periods", "hours", "share"]).merge(summarise(periods, costs, "regime"))
    )
    found["breakdown"] = pd.concat([breakdown(periods, costs, "regime", name) for name in case.cost_file.products])
    known = {period: each for period, each in costs.items() if pd.notna(each.products.at[product, "cost_per_tonne"])}
    if not known:
        return found
    timeline = study.prepared.timeline
    found["savings"] = savings(periods, known, product, 8760 * (1 - timeline["down"].mean()))
    members = {regime: list(part.index) for regime, part in periods.loc[list(known)].groupby("regime")}
    pairs = zip(found["savings"]["instead"], found["savings"]["regime"], strict=True)
    parts = {
        (best, regime): variance(periods, known, members[best], members[regime], product) for best, regime in pairs
    }
    if parts:
        found["variances"] = pd.concat(parts, names=["from", "to", None]).reset_index([0, 1])
    found["dear_periods"] = dear_periods(periods, known, product)
    found["uncertainty"] = uncertainty_sources(periods, known, product).dropna().reset_index()
    by_resource = (
        breakdown(periods.assign(all=""), known, "all", product).groupby("resource")["cost_per_tonne"].sum(skipna=False)
    )
    found["price_sensitivity"] = (
        (0.1 * by_resource).sort_values(ascending=False).rename("per_tonne_for_10_percent").reset_index()
    )
    repairs = tables["maintenance"].set_index("tag")
    if len(repairs):
        sizes = repairs["offset"].fillna(repairs["gain"] * study.typical.sensors["reconciled"]).astype(float)
        found["maintenance"] = repairs.assign(cost_per_tonne_if_left=study.bias_effects(product, sizes)).reset_index()
    return found
