"""What the first screen says of the totals."""

import numpy as np
import pandas as pd

from cases.jobs.run import RunResults
from cases.jobs.steps.balance_tables import RECONCILED, UNBALANCED
from cases.report.page import Answer, estimated
from costing.file import CostFile
from costing.ledger import gaps
from flowsheet_lib.support.errors import listing
from flowsheet_lib.support.rounding import rounded, with_range
from reconcile.faults.imbalances import CONFLICT

LONG_SPELL = 0.05  # of the time
WORTH_SAYING = 1e-4  # of a total. The tables show a smaller estimated part too


def hours(amount: float) -> str:
    return f"{amount:,.0f} h" if amount >= 10 or not amount else f"{amount:.2g} h"


def main_streams(study: RunResults, most: int) -> list[str]:
    """The products' own streams if there are costs, and otherwise the largest that leave the mill."""
    mill, file = study.case.mill, study.case.cost_file
    names = file.product_flows if file else []
    tonnes = study.tables["totals"].groupby("stream")["tonnes"].sum(skipna=False).dropna()
    leaving = tonnes.reindex([name for name, _, target in mill.connections() if not target]).dropna()
    products = [stream for name in names if (stream := mill.stream_of(name))]
    return list(dict.fromkeys(products or leaving.sort_values(ascending=False).index))[:most]


def made_and_spent(study: RunResults) -> Answer:
    answer, intervals = Answer("What was made and spent?", []), study.tables["intervals"]
    if len(months := study.tables["months"]) and study.case.cost_file:
        _add_money(answer, months, study.tables["spending"], study.case.cost_file)
        answer.sentences += _emitted(study.tables["spending"]) + tie_out_sentences(study)
    else:
        _add_streams(answer, study)
    by_status = intervals.groupby("status")["hours"].sum()
    unlogged, unbalanced = by_status.get("no data", 0.0), by_status.get(UNBALANCED, 0.0)
    kinds = intervals[intervals["status"] == RECONCILED].groupby("kind")["hours"].sum()
    parts = ", ".join(f"{hours(kinds[kind])} {kind}" for kind in ("steady", "transient", "down") if kind in kinds)
    answer.sentences.append(f"{hours(kinds.sum())} are balanced{': ' * bool(parts)}{parts}.")
    if unbalanced:
        answer.sentences.append(f"{hours(unbalanced)} could not be balanced, and are counted as the meters read.")
    if unlogged:
        fixed = months.drop_duplicates("month")["unlogged_cost"].sum() if len(months) else 0.0
        cost = f" Their fixed cost of {fixed:,.0f} {study.case.currency} is in the spending, and not in a tonne's cost."
        answer.sentences.append(
            f"{hours(unlogged)} were not logged, and no flow is counted for them.{cost * bool(fixed)}"
        )
    if (bridged := study.case.history.attrs.get("bridged_hours", 0.0)) > 0.01 * (kinds.sum() or np.inf):
        answer.sentences.append(
            f"{hours(bridged)} lie in short gaps between rows, which are bridged by straight lines."
        )
    if str(intervals["start"].dt.tz) == "UTC" and study.case.settings.files.timezone is None:
        answer.sentences.append("Days and months are cut in UTC. For the mill's own, set timezone in case.toml.")
    return answer


def _add_money(answer: Answer, months: pd.DataFrame, spending: pd.DataFrame, file: CostFile) -> None:
    """A sensor's error is the same in every month, so the months' sigmas add."""
    columns = ["tonnes", "tonnes_sigma", "spent", "spent_sigma", "estimated_tonnes", "estimated_spent"]
    sums = months.groupby("product", sort=False)[columns].sum(skipna=False)
    currency, dry = file.currency, [name for name, each in file.products.items() if ".dry_flow" in str(each.flow)]
    for product, row in sums.head(3).iterrows():
        made = row["tonnes"], row["tonnes_sigma"], "dry t" if product in dry else "t"
        _state_total(answer, str(product), f"{product} made", made, row["estimated_tonnes"])
    spent, sigma = sums.iloc[0][["spent", "spent_sigma"]]
    if np.isnan(spent):
        unknown = spending.loc[spending["spent"].isna(), "resource"].unique()
        answer.sentences.append(
            f"The total spending is not known, since no sensor tells the use of {listing(unknown)}. "
            "The rest is in spending.csv."
        )
        return
    _state_total(answer, "Spent", "spent", (spent, sigma, currency), sums.iloc[0]["estimated_spent"])


def _state_total(answer: Answer, name: str, label: str, total: tuple[float, float, str], guessed: float) -> None:
    """`guessed` is the part of it that is estimated."""
    part = (
        f"Of that, {rounded(guessed, guessed / 10)} {total[2]} is estimated, for gaps in the readings"
        if guessed > WORTH_SAYING * abs(total[0])
        else ""
    )
    answer.state(f"{name}: {with_range(*total)}." + (f" {part}." if part else ""), estimated(label, *total, part))


def _emitted(spending: pd.DataFrame) -> list[str]:
    """The sigmas are added, as if all came from one sensor, so this one errs on the wide side."""
    tonnes, sigma = spending[["emissions", "emissions_sigma"]].sum(skipna=False)
    return [f"Emitted: {with_range(tonnes, sigma, 't of CO₂e')}."] if tonnes > 0 else []


def tie_out_sentences(study: RunResults) -> list[str]:
    tie, currency = study.tables["ledger_tie_out"], study.case.currency
    if tie.empty or (found := gaps(tie)) is None:
        return []
    largest, share = found.largest, (found.over + found.under) / (found.modelled or np.nan)
    return [
        f"The ledger is {found.over:,.0f} {currency} over the model on some lines and {found.under:,.0f} under on others, "
        f"together {100 * share:.1f} % of the spending. The largest gap is {largest['unexplained']:+,.0f}, on "
        f"{largest['resource']} in {largest['month']}."
    ]


def _add_streams(answer: Answer, study: RunResults) -> None:
    sums = study.tables["totals"].groupby("stream")[["tonnes", "sigma", "estimated_tonnes"]].sum(skipna=False)
    for stream, row in sums.loc[main_streams(study, 3)].iterrows():
        _state_total(answer, str(stream), str(stream), (row["tonnes"], row["sigma"], "t"), row["estimated_tonnes"])


def imbalance_sentences(study: RunResults) -> list[str]:
    """The largest imbalances that neither the meters' tolerances nor a named sensor explains."""
    table = study.tables["imbalances"]
    figures = ["hours", "throughput", "unexplained", "sigma", "conflict_hours"]
    sums = table.groupby(["around", "basis"]).agg({"meters": "first"} | dict.fromkeys(figures, "sum"))
    sums["worst"] = (table["unexplained"].abs() / table["sigma"]).groupby([table["around"], table["basis"]]).max()
    # Meters that disagree badly for a spell may still be within their tolerances over the month.
    shown = sums[(sums["worst"] > CONFLICT) | (sums["conflict_hours"] > LONG_SPELL * sums["hours"])]
    sentences = []
    for (around, basis), row in shown.sort_values("worst", ascending=False).head(2).iterrows():
        size = with_range(abs(row["unexplained"]), row["sigma"], "dry t" if basis == "dry" else "t")
        entering = row["throughput"]
        share = f", which is {100 * abs(row['unexplained']) / entering:.1f} % of what enters" if entering > 0 else ""
        direction = "more going in than coming out" if row["unexplained"] > 0 else "more coming out than going in"
        spell = f", and they disagree for {hours(row['conflict_hours'])}" if row["conflict_hours"] else ""
        sentences.append(
            f"Unexplained imbalance at {around}: the meters show {size} {direction}{share}. "
            f"They are {listing(row['meters'].split('; '), 6)}{spell}."
        )
    return sentences
