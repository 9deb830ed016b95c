"""The tables of the steady periods, their sensors and their faults."""

from collections.abc import Mapping

import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.balancing import Balanced
from cases.jobs.steps.repairs import lasting_in, merged_repairs, repairs_in
from cases.jobs.steps.steady import SteadyResults
from reconcile.signals.cleaning import Cleaned


def period_tables(
    model: CaseModel, history: pd.DataFrame, steady: SteadyResults, balanced: Balanced
) -> dict[str, pd.DataFrame]:
    tags = pd.DataFrame(
        [(m.tag, m.quantity, model.mill.work_centre_of(str(m.quantity))) for m in model.measurements],
        columns=["tag", "quantity", "work_centre"],
    )
    solved = {period: outcome.sensors for period, outcome in steady.outcomes.items() if outcome.status != "failed"}
    sensors = _stacked(solved, ["tag", "measured", "reconciled", "status"])
    sensors.loc[~sensors["period"].isin(steady.good), "status"] = "unreliable"
    faults = {period: outcome.faults for period, outcome in steady.good.items()}
    return {
        "periods": steady.periods.reset_index(),
        "sensors": sensors.merge(tags, on="tag", how="left"),
        "maintenance": _repairs(steady, balanced).merge(tags, on="tag", how="left"),
        "faults": _stacked(faults, ["fault", "kind", "size", "sigma", "unit", "chance"]),
        "regimes": steady.regimes.table.reset_index() if steady.regimes else pd.DataFrame(columns=["regime"]),
        "cleaning": _removed(steady.prepared.cleaned, history.attrs.get("missing", {})),
    }


def _stacked(tables: Mapping[int, pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    filled = {period: table for period, table in tables.items() if len(table)}
    return pd.concat(filled, names=["period"]).reset_index() if filled else pd.DataFrame(columns=["period", *columns])


def _repairs(steady: SteadyResults, balanced: Balanced) -> pd.DataFrame:
    """A lasting fault's first period may have been given up since, so it is dated from the next good one."""
    since = {tag: [period for period in steady.good if period >= first] for tag, first in steady.lasting.items()}
    lasting, surveys = {tag: periods[0] for tag, periods in since.items() if periods}, balanced.surveys
    return merged_repairs(
        repairs_in(steady.good, lasting, steady.periods["start"], "periods"),
        repairs_in(surveys, lasting_in(surveys), balanced.logged.intervals["start"], "intervals"),
        len(surveys),
    )


def _removed(cleaned: Cleaned, unread: Mapping[str, Mapping[str, int]]) -> pd.DataFrame:
    table = cleaned.removed.assign(kept=cleaned.values.count()).rename_axis("tag")
    table["lag"] = [str(cleaned.lags.get(tag, "")) for tag in table.index]
    table["not_values"] = [
        "; ".join(f"{cause}: {count}" for cause, count in unread.get(tag, {}).items()) for tag in table.index
    ]
    return table.rename(columns=lambda name: name.replace(" ", "_")).reset_index()
