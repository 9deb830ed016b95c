"""The tables of a history's intervals: their balances, stocks and totals."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.bookkeeping import Balanced
from cases.jobs.steps.sums import Kept, Sums
from costing.totals import Accounts
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.stock_network import WATER_DENSITY
from flowsheet_lib.support.errors import listing
from flowsheet_lib.support.measures import measure
from reconcile.estimation.model_faults import INFLOW, LEAK
from reconcile.estimation.streams import StreamColumns
from reconcile.faults.imbalances import Adjusted, imbalances
from reconcile.signals.intervals import NO_DATA

RECONCILED, UNBALANCED = "reconciled", "unbalanced"
STOCKS = ["interval", "tank", "opening_level", "closing_level", "opening_tonnes", "closing_tonnes", "opening_dry_tonnes", "closing_dry_tonnes", "sigma"]  # fmt: skip
TOTALS = ["month", "stream", "tonnes", "sigma", "dry_tonnes", "dry_sigma", "hours", "unobservable_hours", "unbalanced_hours", "unlogged_hours", "dry_hours", "estimated_tonnes", "estimated_dry_tonnes"]  # fmt: skip


def balance_tables(model: CaseModel, balanced: Balanced) -> dict[str, pd.DataFrame]:
    tables, kilograms = interval_tables(model, balanced), mass_basis(model.mill)[0]
    intervals = tables["intervals"].set_index("interval")
    return tables | {"totals": _totals(balanced.sums, intervals, tables["balances"], kilograms)}


def interval_tables(model: CaseModel, balanced: Balanced) -> dict[str, pd.DataFrame]:
    sums, intervals = balanced.sums, _intervals(model, balanced)
    balances = _balances(sums, mass_basis(model.mill)[0])
    return {"intervals": intervals.reset_index(), "balances": balances, "stocks": _stocks(sums, intervals)}


def mass_basis(mill: Plant) -> tuple[float, list[str]]:
    """The kg that one SI unit of a stream table's flows counts as, and a note if that is an assumption."""
    unit = mill.quantity(f"{mill.connections()[0][0]}.mass_flow").measure
    if unit.dimension == measure("kg/s").dimension:
        return 1.0, []
    if unit.dimension == measure("m3/s").dimension:
        return WATER_DENSITY, [
            f"The streams are in {unit.name}. Balances and totals assume that a cubic metre is a tonne."
        ]
    note = f"The streams are in {unit.name}, so a tonne in the totals stands for 1 {unit.name} for an hour."
    return 1 / (3.6 * unit.factor), [note]


def _intervals(model: CaseModel, balanced: Balanced) -> pd.DataFrame:
    sums, source = balanced.sums, balanced.logged.intervals
    table = source[["start", "end", "hours", "kind", "period"]].copy()
    statuses = {number: RECONCILED if kept.balance.is_balanced else UNBALANCED for number, kept in sums.kept.items()}
    table["status"] = pd.Series(statuses, dtype="str").reindex(table.index, fill_value=NO_DATA)
    reasons = {number: _reason(kept, sums.streams) for number, kept in sums.kept.items()}
    table["reason"] = pd.Series(reasons, dtype="str").reindex(table.index, fill_value="")
    table[["month", "campaign", "grade"]] = source[["month", "campaign", "grade"]]
    table["closed"] = source["mode"].map(model.settings.closed_in).map("; ".join)
    rows = {
        number: (
            b.objective,
            b.dof,
            b.passed,
            "; ".join(b.allowed_for),
            *(kept.money["spent"] if kept.money else [np.nan] * 2),
        )
        for number, kept in sums.kept.items()
        for b in [kept.balance]
    }
    columns = ["objective", "dof", "passed", "allowed_for", "spent", "spent_sigma"]
    rows |= {number: (np.nan, np.nan, None, None, *spent) for number, spent in sums.unlogged.items()}
    return table.join(pd.DataFrame(list(rows.values()), list(rows), columns))


def _reason(kept: Kept, streams: StreamColumns) -> str:
    """Why some of an interval's figures are less sure than the rest."""
    parts = np.r_[kept.estimated, 0][[streams.places[key] for key in ("mass_flow", "dry_flow")]]
    estimated = [name for name, part in zip(streams.streams, parts.T, strict=True) if (part > 0).any()]
    words = (
        [] if kept.balance.is_balanced else ["No balance comes near the readings, so the meters keep their own values."]
    )
    return " ".join([*words, f"Estimated: {listing(estimated)}."] if estimated else words)


def _balances(sums: Sums, kilograms: float) -> pd.DataFrame:
    tables = {}
    for number, kept in sums.kept.items():
        table = sums.streams.table(kept.values, kept.sigmas, kept.estimated)
        for at in np.flatnonzero(kept.openings > 0):
            table.loc[sums.openings[at], "mass_flow"] = kept.openings[at]
        tables[number] = table
    nothing = np.full(len(sums.streams.quantities), np.nan)
    table = pd.concat(
        tables or {0: sums.streams.table(nothing, nothing, nothing).iloc[:0]}, names=["interval"]
    ).reset_index()
    table[["mass_flow", "mass_flow_sigma", "estimated_mass_flow"]] *= kilograms
    return table


def _totals(sums: Sums, intervals: pd.DataFrame, balances: pd.DataFrame, kilograms: float) -> pd.DataFrame:
    """Every logged hour is in a stream's total. One that is unobservable in any of them has none."""
    count, parts = len(sums.streams.quantities), []
    leaks = {name: count + at for at, name in enumerate(sums.openings)}
    for month, own in intervals.groupby("month"):
        amounts = sums.amounts.get(month, np.zeros((count + len(leaks), 2))) * kilograms / 1000
        figures = np.c_[amounts[:, 0], np.linalg.norm(amounts[:, 1:-1], axis=1) + 0 * amounts[:, 0], amounts[:, -1]]
        figures = np.vstack([figures, np.full(3, np.nan)])  # for a stream that lacks the quantity
        rows = balances[balances["interval"].isin(own.index)].set_index("stream")
        hours, by_status = rows["interval"].map(own["hours"]), own.groupby("status")["hours"].sum()
        logged = by_status.drop(NO_DATA, errors="ignore").sum()
        table = pd.DataFrame(index=pd.Index(sums.streams.streams, name="stream"))
        for key, dry in (("mass_flow", ""), ("dry_flow", "dry_")):
            table[[f"{dry}tonnes", f"{dry}sigma", f"estimated_{dry}tonnes"]] = figures[sums.streams.places[key]]
            table[f"{dry}hours"] = hours[rows[key].notna()].groupby(level=0).sum().reindex(table.index, fill_value=0.0)
        for name in (name for name, place in leaks.items() if figures[place, 0] > 0):
            table.loc[name, ["tonnes", "sigma", "estimated_tonnes", "hours"]] = *figures[leaks[name]], logged
        table["unobservable_hours"] = (logged - table["hours"]).round(9).abs()
        table["unbalanced_hours"], table["unlogged_hours"] = by_status.get(UNBALANCED, 0.0), by_status.get(NO_DATA, 0.0)
        parts.append(table.reset_index().assign(month=month))
    return pd.concat(parts, ignore_index=True)[TOTALS]


def _stocks(sums: Sums, intervals: pd.DataFrame) -> pd.DataFrame:
    """An interval with no balance closes where the next one opens, so the chain is never broken."""
    if not sums.kept:
        return pd.DataFrame(columns=STOCKS)
    numbers, rows = np.array(list(sums.kept)), []
    closing = sums.kept[numbers[0]].balance.opening
    for number in intervals.index:
        opening, following = closing, numbers[numbers >= number]
        if number in sums.kept:
            opening, closing = sums.kept[number].balance.opening, sums.kept[number].balance.closing
        elif len(following) and following[0] == number + 1:
            closing = sums.kept[following[0]].balance.opening
        before, after = sums.held(opening), sums.held(closing)
        for tank, holdup in sums.holdups.items():
            levels = 100 * opening[tank].level, 100 * closing[tank].level
            tonnes = np.array([before[tank], after[tank]]).T.ravel() / 1000
            rows.append((number, tank, *levels, *tonnes, closing[tank].sigma * holdup.capacity / 1000))
    return pd.DataFrame(rows, columns=STOCKS)


def imbalance_table(
    model: CaseModel, balanced: Balanced, balances: pd.DataFrame, blamed: Collection[str]
) -> pd.DataFrame:
    """`blamed` are the sensors that are named with no rival."""
    sums, instruments, kilograms = balanced.sums, model.reconciler.problem.instruments, mass_basis(model.mill)[0]
    numbers, count = list(sums.kept), len(instruments.tags)
    adjustments, sigmas = (
        pd.DataFrame(
            [getattr(kept.balance, name) for kept in sums.kept.values()], numbers, instruments.tags, dtype=float
        )
        for name in ("adjustments", "own_sigmas")
    )
    readings = balanced.logged.readings.loc[numbers] * instruments.factors[:count] + instruments.offsets[:count]
    noise = balanced.logged.noise.loc[numbers] * instruments.factors[:count]
    flows = balances.pivot(index="interval", columns="stream", values=["mass_flow", "dry_flow"])
    mass, dry = (
        flows[key].reindex(columns=sums.streams.streams) if numbers else pd.DataFrame()
        for key in ("mass_flow", "dry_flow")
    )
    opened = pd.DataFrame([kept.openings for kept in sums.kept.values()], numbers, sums.openings, dtype=float)
    lost, gained = (
        opened[[f"{kind} at {unit}" for unit in units]].set_axis(list(units), axis=1)
        for kind, units in ((LEAK, model.mill.leaks), (INFLOW, model.mill.inflows))
    )
    leaks = lost.sub(gained, fill_value=0) * kilograms
    adjusted = Adjusted(adjustments, readings - adjustments, sigmas, noise, mass, dry, leaks)
    quantities = {m.tag: str(m.quantity) for m in model.measurements}
    return imbalances(model.mill, quantities, adjusted, balanced.logged.intervals, blamed)


def accounts_of(balanced: Balanced, stocks: pd.DataFrame) -> Accounts | None:
    """None if no interval could be costed."""
    sums = balanced.sums
    if not (sums.books and sums.entries):
        return None
    intervals = balanced.logged.intervals.copy()
    unknown = [number for number, kept in sums.kept.items() if not kept.money or np.isnan(kept.money["spent"][0])]
    intervals["costed"] = ~intervals.index.isin(unknown)
    dry = stocks.groupby("interval")[["opening_dry_tonnes", "closing_dry_tonnes"]].sum()
    intervals[["opening_stock", "closing_stock"]] = dry.reindex(intervals.index, fill_value=0.0).to_numpy(float)
    books = sums.books
    return Accounts(intervals, sums.entries, books.resources, list(books.plan.flows), books.opening_value)


def interval_costs(sums: Sums) -> pd.DataFrame:
    rows = [
        (number, product, *kept.money["tonnes"][:, at], *kept.money["cost"][:, at])
        for number, kept in sums.kept.items()
        if kept.money and sums.books
        for at, product in enumerate(sums.books.plan.flows)
    ]
    return pd.DataFrame(rows, columns=["interval", "product", "tonnes", "tonnes_sigma", "cost", "cost_sigma"])
