"""The tables of the steady periods, their sensors and their faults."""

from collections.abc import Mapping

import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.bookkeeping import Balanced
from cases.jobs.steps.repairs import dated, merged_repairs, repairs_in
from cases.jobs.steps.steady import SteadyResults
from reconcile.signals.cleaned import Cleaned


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
        "lasting_faults": _lasting(steady, balanced),
        "faults": _stacked(faults, ["fault", "kind", "size", "sigma", "unit", "chance"]),
        "regimes": steady.regimes.table.reset_index() if steady.regimes else pd.DataFrame(columns=["regime"]),
        "cleaning": _removed(steady.prepared.cleaned, history.attrs.get("missing", {})),
    }


def _stacked(tables: Mapping[int, pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    filled = {period: table for period, table in tables.items() if len(table)}
    return pd.concat(filled, names=["period"]).reset_index() if filled else pd.DataFrame(columns=["period", *columns])


def _repairs(steady: SteadyResults, balanced: Balanced) -> pd.DataFrame:
    return merged_repairs(
        repairs_in(steady.good, steady.lasting_faults, steady.periods["start"], "periods"),
        repairs_in(balanced.surveys, balanced.lasting_faults, balanced.logged.intervals["start"], "intervals"),
        len(balanced.surveys),
    )


def _lasting(steady: SteadyResults, balanced: Balanced) -> pd.DataFrame:
    """Moving time adds the faults that the steady periods show neither as themselves nor as a rival."""
    sharp = dated(steady.lasting_faults.table, steady.periods["start"]).assign(found_in="periods")
    rough = dated(balanced.lasting_faults.table, balanced.logged.intervals["start"]).assign(found_in="intervals")
    known = {*sharp.index, *(name for names in sharp["alternatives"] for name in names.split("; "))}
    rough = rough[~rough.index.isin(known)]
    return pd.concat([table for table in (sharp, rough) if len(table)] or [sharp]).reset_index()


def _removed(cleaned: Cleaned, unread: Mapping[str, Mapping[str, int]]) -> pd.DataFrame:
    table = cleaned.removed.assign(kept=len(cleaned.down) - cleaned.removed.sum(axis=1)).rename_axis("tag")
    table["lag"] = [str(cleaned.lags.get(tag, "")) for tag in table.index]
    table["not_values"] = [
        "; ".join(f"{cause}: {count}" for cause, count in unread.get(tag, {}).items()) for tag in table.index
    ]
    return table.rename(columns=lambda name: name.replace(" ", "_")).reset_index()
