"""The main job: from a case's history to balances for all time, named sensors, regimes and costs."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cases.case import Case
from cases.check import check_inputs
from cases.cost_tables import cost_tables
from cases.jobs.balance_tables import balance_tables
from cases.jobs.balancing import Balanced, balance_history
from cases.jobs.intervals import log_intervals
from cases.jobs.progress import Progress, silent, step
from cases.jobs.repairs import lasting_in, merged_repairs, often_named, repairs_in
from cases.periods import Job, Outcome, jobs_of, reconcile, solve_period
from cases.preparing import Prepared, key_tags, prepare
from flowsheet_lib.errors import InputError, choose
from flowsheet_lib.mistakes import located
from flowsheet_lib.parallel import SERIAL, Shared, Workers
from reconcile.result import Result
from reconcile.signals.regimes import Regimes, find_regimes
from reconcile.tracking import known_in


def shared(case: Case) -> Shared:
    return Shared(partial(Case, case.folder.resolve(), case.parameters), case)


@dataclass
class Study:
    """What `millflow run` finds. `tables` holds everything that it writes, by name."""

    case: Case
    prepared: Prepared
    jobs: dict[int, Job]
    outcomes: dict[int, Outcome]
    lasting: dict[str, Any]
    progress: Progress = silent

    @cached_property
    def balanced(self) -> Balanced:
        logged = step(
            self.progress, "Cutting the history into intervals", lambda: log_intervals(self.case, self.prepared)
        )
        return balance_history(self.case, logged, self.prepared.periods, self.good, self.progress)

    @cached_property
    def good(self) -> dict[Any, Outcome]:
        return {period: outcome for period, outcome in self.outcomes.items() if outcome.status == "reconciled"}

    @cached_property
    def costs(self) -> dict[Any, Any]:
        return {period: outcome.costs for period, outcome in self.good.items() if outcome.costs}

    @cached_property
    def regimes(self) -> Regimes | None:
        case, periods = self.case, self.prepared.periods.loc[list(self.good)]
        if periods.empty:
            return None
        values, sigmas = (
            pd.DataFrame({p: o.sensors[column] for p, o in self.good.items()}).T
            for column in ("reconciled", "reconciled_sigma")
        )
        with located(case.settings.place("regimes", "tags")):
            tags = [choose("sensor", tag, values.columns) for tag in case.settings.regimes.tags]
        tags = tags or [
            tag for tags in key_tags(case, self.prepared.cleaned.values).values() for tag in tags if tag in values
        ]
        tags = tags if values[tags].notna().any().any() else list(values.columns)
        return find_regimes(
            values[tags],
            periods["hours"],
            periods["group"],
            clusters=case.settings.regimes.clusters,
            sigmas=sigmas[tags].median(),
        )

    @cached_property
    def periods(self) -> pd.DataFrame:
        table = self.prepared.periods.drop(columns=["group", "moved"])
        table["regime"] = self.regimes.labels if self.regimes else ""
        table["mode"] = table["mode"].map(self.case.closed_in).map("; ".join)
        blank = dict.fromkeys(["objective", "dof", "passed", "faults", "alternatives", "at_bound"])
        table = table.join(
            pd.DataFrame(
                [{"status": o.status, "reason": o.reason} | blank | o.figures for o in self.outcomes.values()],
                table.index,
                ["status", "reason", *blank],
            )
        )
        first = pd.DataFrame({period: costs.products.iloc[0] for period, costs in self.costs.items()}).T.reindex(
            columns=["tonnes_per_hour", "cost_per_tonne", "sigma", "margin_per_tonne"]
        )
        table = table.join(first.astype(float).rename(columns={"sigma": "cost_per_tonne_sigma"}))
        table["cost_per_hour"] = pd.Series({period: costs.total for period, costs in self.costs.items()}, dtype=float)
        return table.rename(columns={"mode": "closed"}).assign(
            simulated=self.case.simulated, moved=self.prepared.periods["moved"]
        )

    @cached_property
    def typical_period(self) -> int:
        """The longest reconciled period of the commonest regime."""
        table = self.periods.loc[list(self.good)]
        return int(table.loc[table["regime"] == table.groupby("regime")["hours"].sum().idxmax(), "hours"].idxmax())

    @cached_property
    def typical(self) -> Result:
        return reconcile(self.case, self.jobs[self.typical_period])

    @cached_property
    def typical_streams(self) -> pd.DataFrame:
        """Reconciled mass flows in t/h and dry flows in t/d: the typical period's, or with none the history's means."""
        if self.good:
            streams = self.typical.streams
            return streams[["mass_flow", "mass_flow_sigma", "dry_flow"]] * [3.6, 3.6, 86.4]
        sums = (
            self.tables["totals"]
            .groupby("stream", sort=False)[["tonnes", "sigma", "dry_tonnes", "hours"]]
            .sum(min_count=1)
        )
        means = sums[["tonnes", "sigma", "dry_tonnes"]].div(sums["hours"], axis=0) * [1, 1, 24]
        return means.set_axis(["mass_flow", "mass_flow_sigma", "dry_flow"], axis=1)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        case, solved = self.case, {period: o for period, o in self.outcomes.items() if o.status != "failed"}
        tags = pd.DataFrame(
            [(m.tag, m.quantity, case.mill.work_centre_of(m.quantity)) for m in case.measurements],
            columns=["tag", "quantity", "work_centre"],
        )
        sensors = _stacked({p: o.sensors for p, o in solved.items()}, ["tag", "measured", "reconciled", "status"])
        sensors.loc[~sensors["period"].isin(self.good), "status"] = "unreliable"
        repairs = self._repairs().merge(tags, on="tag", how="left")
        sure = often_named(repairs).query("alternatives == ''")["tag"]
        tables = {
            "periods": self.periods.reset_index(),
            "sensors": sensors.merge(tags, on="tag", how="left"),
            "maintenance": repairs,
            "faults": _stacked(
                {p: o.faults for p, o in self.good.items()}, ["fault", "kind", "size", "sigma", "unit", "chance"]
            ),
            "regimes": self.regimes.table.reset_index() if self.regimes else pd.DataFrame(columns=["regime"]),
            "cleaning": self._removed(),
        }
        tables |= balance_tables(case, self.balanced, set(sure)) | {"steadiness": self.prepared.steadiness}
        tables |= cost_tables(self, tables)
        for column in ("in_a_row", "found_in"):  # after the cost of each fault
            tables["maintenance"][column] = tables["maintenance"].pop(column)
        return tables

    def _repairs(self) -> pd.DataFrame:
        last, surveys = max(self.good, default=0), self.balanced.surveys
        lasting = {
            tag: next(p for p in self.good if p >= first) for tag, first in self.lasting.items() if last >= first
        }
        return merged_repairs(
            repairs_in(self.good, lasting, self.periods["start"], "periods"),
            repairs_in(surveys, lasting_in(surveys), self.balanced.logged.intervals["start"], "intervals"),
            len(surveys),
        )

    def _removed(self) -> pd.DataFrame:
        cleaned, unread = self.prepared.cleaned, self.case.history.attrs.get("missing", {})
        table = cleaned.removed.assign(kept=cleaned.values.count()).rename_axis("tag")
        table["lag"] = [str(cleaned.lags.get(tag, "")) for tag in table.index]
        table["not_values"] = [
            "; ".join(f"{cause}: {count}" for cause, count in unread.get(tag, {}).items()) for tag in table.index
        ]
        return table.rename(columns=lambda name: name.replace(" ", "_")).reset_index()

    def bias_effects(self, product: str, biases: pd.Series) -> pd.Series:
        """What each bias would add to the cost per tonne if it were left in, in the typical period."""
        job, sensors = self.jobs[self.typical_period], self.typical.sensors
        with self.case.operating(job.mode):
            plain = self.case.reconciler.run(sensors["reconciled"].where(sensors["measured"].notna()), noise=job.noise)
        slopes = 1000 * plain.sensitivities([f"{product}.cost_per_tonne"]).iloc[0] / plain.sensors["sigma"]
        return biases * slopes.reindex(biases.index).to_numpy(float, na_value=np.nan)

    def _repr_html_(self) -> str:
        from html import escape

        from cases.report.answers import answers

        return "".join(f"<h4>{escape(a.question)}</h4><p>{escape(' '.join(a.sentences))}</p>" for a in answers(self))


def _stacked(tables: dict[Any, pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    filled = {period: table for period, table in tables.items() if len(table)}
    return pd.concat(filled, names=["period"]).reset_index() if filled else pd.DataFrame(columns=["period", *columns])


def run_case(
    case: Case | str | Path, *, relax: float | None = None, workers: Workers = SERIAL, progress: Progress = silent
) -> Study:
    """Reconcile and cost the steady periods, then every interval of the history."""
    study = study_periods(case if isinstance(case, Case) else Case(case), relax, workers, progress)
    _ = study.balanced
    return study


def steady_study(case: Case, workers: Workers = SERIAL, progress: Progress = silent) -> Study:
    """For jobs that need steady periods, and not the time between them."""
    study = study_periods(case, None, workers, progress)
    if study.prepared.why_no_periods:
        raise InputError(
            f"{case.settings.place('periods')}: There is no steady period. {study.prepared.why_no_periods}"
        )
    return study


def study_periods(opened: Case, relax: float | None, workers: Workers, progress: Progress) -> Study:
    """Diagnose every period, then again where a lasting fault went unnamed."""
    step(progress, "Reading the case and its history", lambda: check_inputs(opened))
    prepared = step(progress, "Cleaning and finding periods", lambda: prepare(opened, relax))
    jobs, pool = jobs_of(prepared), shared(opened)

    def solved(chosen: dict[int, Job], what: str) -> dict[int, Outcome]:
        return dict(
            zip(
                chosen, progress(workers.map(solve_period, pool, list(chosen.values())), what, len(chosen)), strict=True
            )
        )

    outcomes = solved(jobs, "Reconciling periods") if jobs else {}
    lasting = lasting_in({period: o for period, o in outcomes.items() if o.status == "reconciled"})
    order, again = list(jobs), {}
    for period, outcome in outcomes.items():
        known = known_in(period, order, lasting)
        unnamed = [tag for tag in known if tag not in outcome.faults.index and pd.notna(jobs[period].readings[tag])]
        if outcome.status != "failed" and unnamed:
            again[period] = replace(jobs[period], known=tuple(unnamed))
    if again:
        outcomes |= solved(again, "Allowing for lasting faults")
    return Study(opened, prepared, jobs | again, outcomes, lasting, progress)
