"""The main job: from a case's history to reconciled periods, named sensors, regimes and costs."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cases.case import Case
from cases.check import check_inputs
from cases.cost_tables import cost_tables
from cases.periods import Job, Outcome, jobs_of, reconcile, solve_period
from cases.preparing import Prepared, key_tags, prepare
from flowsheet_lib.errors import choose
from flowsheet_lib.mistakes import located
from flowsheet_lib.parallel import SERIAL, Shared, Workers
from reconcile.result import Result
from reconcile.signals.regimes import Regimes, find_regimes
from reconcile.tracking import known_in, lasting_faults, maintenance_list

Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]


def silent(items: Iterable[Any], what: str, total: int) -> Iterable[Any]:
    return items


def step(progress: Progress, what: str, work: Callable[[], Any]) -> Any:
    return [work() for _ in progress([0], what, 1)][0]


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
        table = self.prepared.periods.drop(columns="group")
        table["regime"] = self.regimes.labels if self.regimes else ""
        table["mode"] = table["mode"].map(self.case.closed_in).map("; ".join)
        blank = dict.fromkeys(["objective", "dof", "passed", "faults", "alternatives", "at_bound"])
        table = table.join(
            pd.DataFrame(
                [{"status": o.status, "reason": o.reason} | blank | o.figures for o in self.outcomes.values()],
                table.index,
            )
        )
        first = pd.DataFrame({period: costs.products.iloc[0] for period, costs in self.costs.items()}).T.reindex(
            columns=["tonnes_per_hour", "cost_per_tonne", "sigma", "margin_per_tonne"]
        )
        table = table.join(first.astype(float).rename(columns={"sigma": "cost_per_tonne_sigma"}))
        table["cost_per_hour"] = pd.Series({period: costs.total for period, costs in self.costs.items()}, dtype=float)
        return table.rename(columns={"mode": "closed"}).assign(simulated=self.case.simulated)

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
        """Reconciled mass flows in t/h and dry flows in t/d."""
        mill, names = self.case.mill, [name for name, _, _ in self.case.mill.connections()]
        stock = [name for name in names if hasattr(mill, "piping") and mill.piping.find(name).flow.kind == "stock"]
        mass, dry = (
            self.typical.estimates({name: f"{name}.{key}" for name in chosen})
            for key, chosen in (("mass_flow", names), ("dry_flow", stock))
        )
        return pd.DataFrame(
            {"mass_flow": 3.6 * mass["value"], "mass_flow_sigma": 3.6 * mass["sigma"], "dry_flow": 86.4 * dry["value"]}
        ).loc[names]

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        case, solved = self.case, {period: o for period, o in self.outcomes.items() if o.status != "failed"}
        tags = pd.DataFrame(
            [(m.tag, m.quantity, case.mill.work_centre_of(m.quantity)) for m in case.measurements],
            columns=["tag", "quantity", "work_centre"],
        )
        sensors = _stacked({p: o.sensors for p, o in solved.items()}, ["tag", "measured", "reconciled", "status"])
        sensors.loc[~sensors["period"].isin(self.good), "status"] = "unreliable"
        covariances = {p: o.bias_covariance for p, o in self.good.items()}
        lasting = {
            tag: next(p for p in self.good if p >= first)
            for tag, first in self.lasting.items()
            if max(self.good, default=0) >= first
        }
        repairs = maintenance_list({p: o.sensors for p, o in self.good.items()}, covariances, lasting).reset_index()
        repairs["since"] = repairs["since"].map(self.periods["start"].to_dict())
        repairs["alternatives"] = ["; ".join(_rivals_of(tag, self.good.values())) for tag in repairs["tag"]]
        tables = {
            "periods": self.periods.reset_index(),
            "sensors": sensors.merge(tags, on="tag", how="left"),
            "maintenance": repairs.merge(tags, on="tag", how="left"),
            "faults": _stacked(
                {p: o.faults for p, o in self.good.items()}, ["fault", "kind", "size", "sigma", "unit", "chance"]
            ),
            "regimes": self.regimes.table.reset_index() if self.regimes else pd.DataFrame(columns=["regime"]),
            "cleaning": self._removed(),
        }
        return tables | cost_tables(self, tables)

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


def _rivals_of(tag: str, outcomes: Iterable[Outcome]) -> list[str]:
    """The faults that could stand in for this one in at least half of the periods that name it."""
    naming = [o for o in outcomes if tag in o.faults.index]
    counts = Counter(
        name
        for o in naming
        for name in {n for names in o.alternatives if tag not in names for n in names} - set(o.faults.index)
    )
    return sorted(name for name, count in counts.items() if count >= len(naming) / 2)


def _stacked(tables: dict[Any, pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    filled = {period: table for period, table in tables.items() if len(table)}
    return pd.concat(filled, names=["period"]).reset_index() if filled else pd.DataFrame(columns=["period", *columns])


def run_case(
    case: Case | str | Path, *, relax: float | None = None, workers: Workers = SERIAL, progress: Progress = silent
) -> Study:
    """Diagnose every period, then again where a lasting fault went unnamed."""
    opened = case if isinstance(case, Case) else Case(case)
    step(progress, "Reading the case and its history", lambda: check_inputs(opened))
    prepared = step(progress, "Cleaning and finding periods", lambda: prepare(opened, relax))
    jobs, pool = jobs_of(prepared), shared(opened)

    def solved(chosen: dict[int, Job], what: str) -> dict[int, Outcome]:
        return dict(
            zip(
                chosen, progress(workers.map(solve_period, pool, list(chosen.values())), what, len(chosen)), strict=True
            )
        )

    outcomes = solved(jobs, "Reconciling periods")
    lasting = lasting_faults({period: o.sensors for period, o in outcomes.items() if o.status == "reconciled"})
    for tag in list(lasting):  # one fault, named now one way and now another, is still one fault
        for rival in _rivals_of(tag, outcomes.values()) if tag in lasting else []:
            lasting.pop(rival, None)
    order, again = list(jobs), {}
    for period, outcome in outcomes.items():
        known = known_in(period, order, lasting)
        unnamed = [tag for tag in known if tag not in outcome.faults.index and pd.notna(jobs[period].readings[tag])]
        if outcome.status != "failed" and unnamed:
            again[period] = replace(jobs[period], known=tuple(unnamed))
    if again:
        outcomes |= solved(again, "Allowing for lasting faults")
    return Study(opened, prepared, jobs | again, outcomes, lasting)
