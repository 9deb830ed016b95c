"""Runs the command on a random plant, and judges the files that it writes against the truth."""

import io
import sys
import traceback
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.random_plants.case_files import bought_quantity, write_case
from benchmarks.random_plants.plant import RandomPlant
from benchmarks.random_plants.sensors import FLOW
from cases.cli.app import main

AGREE = 1e-5  # how nearly two tables must give the same figure
NOTHING = 1e-3  # of a stream's tonnes at its highest flow, or for one that never runs of the middle stream's
Z95, SIGMAS_GOOD_TO = 1.96, 1.1  # a total's sigma is itself sampled, to about a tenth


@dataclass
class Verdict:
    """`crash` says how the run ended if it did not finish, and `disagreements` where its tables do not agree.

    `totals` has a row for each stream, and `spending` for each resource, with the `true` amount beside the `found` one
    and its `sigma`. A metered stream also has its meter's `plain` sum, its `tolerance` and its `sampling` sigma.
    `accusations` are the lasting faults, each with its alternatives.
    """

    crash: str = ""
    disagreements: list[str] = field(default_factory=list)
    totals: pd.DataFrame = field(default_factory=pd.DataFrame)
    spending: pd.DataFrame = field(default_factory=pd.DataFrame)
    accusations: list[set[str]] = field(default_factory=list)
    unbalanced: float = 0.0  # the share of the time


def run_command(case: Path, out: Path) -> str:
    """Runs `millflow run` in this process. Gives how it failed, or nothing."""
    words, said = ["millflow", "run", str(case), "--out", str(out), "--jobs", "1", "--no-reuse"], io.StringIO()
    try:
        with patch.object(sys, "argv", words), redirect_stdout(said), redirect_stderr(said):
            main()
    except SystemExit as ended:
        if ended.code:
            return f"exit {ended.code}: {said.getvalue()[-600:]}"
    except Exception:
        return traceback.format_exc()
    return "" if (out / "report.html").is_file() else "There is no report."


def judge(plant: RandomPlant, folder: Path, spelling: int = 0) -> Verdict:
    if crash := run_command(write_case(plant, folder / "case", spelling), folder / "out"):
        return Verdict(crash)
    tables = {path.stem: pd.read_csv(path) for path in (folder / "out").glob("*.csv")}
    intervals = tables["intervals"]
    rows = plant.times.searchsorted(pd.to_datetime(intervals["start"]))
    counted = np.repeat((intervals["kind"] != "no data").to_numpy(), np.diff(np.r_[rows, len(plant.times)]))
    return Verdict(
        "",
        _disagreements(plant, tables, counted),
        _totals(plant, tables["totals"], counted),
        _spending(plant, tables["spending"], counted),
        _accusations(tables),
        intervals.loc[~intervals["status"].isin(["reconciled", "no data"]), "hours"].sum() / intervals["hours"].sum(),
    )


def _summed(table: pd.DataFrame, by: str, names: dict[str, str]) -> pd.DataFrame:
    """Over the months. A sensor's error is the same in each, so their sigmas add."""
    return table.groupby(by)[list(names)].sum(skipna=False).rename(columns=names)


def _totals(plant: RandomPlant, totals: pd.DataFrame, counted: np.ndarray) -> pd.DataFrame:
    """A spreadsheet's plain sum is the mean reading times the hours."""
    flows = pd.DataFrame({name: plant.by_row(mass)[counted] for name, mass in plant.truth.mass.items()})
    hours = counted.sum() * plant.step
    table = pd.DataFrame({"true": flows.mean() * hours, "floor": NOTHING * flows.max() * hours})
    table["floor"] = table["floor"].where(table["floor"] > 0, table.loc[table["floor"] > 0, "floor"].median())
    table = table.join(_summed(totals, "stream", {"tonnes": "found", "sigma": "sigma"}))
    for sensor in (each for each in plant.sensors.values() if each.quantity == FLOW):
        own = sensor.readings[counted]
        missed = plant.step * np.sqrt(np.nansum(np.diff(own) ** 2) / 12)  # a change may lie anywhere between two rows
        figures = np.nanmean(own) * hours, sensor.tolerance, missed, float(np.isnan(own).any())
        table.loc[sensor.owner, ["plain", "tolerance", "sampling", "has_gaps"]] = figures
    return table


def _spending(plant: RandomPlant, spending: pd.DataFrame, counted: np.ndarray) -> pd.DataFrame:
    if not plant.prices or spending.empty:
        return pd.DataFrame()
    truth, flows = plant.truth, {"mass_flow": plant.truth.mass, "dry_flow": plant.truth.dry}
    rates = {
        f"feed_{name}": price * flows[bought_quantity(plant, name)][name] for name, price in plant.prices.bought.items()
    }
    rates |= {"power": plant.prices.power * sum(truth.loads.values()) / 1000} if truth.loads else {}
    true = {name: plant.by_row(rate)[counted].sum() * plant.step for name, rate in rates.items()}
    table = pd.DataFrame({"true": true, "floor": {name: NOTHING * money for name, money in true.items()}})
    return table.join(_summed(spending, "resource", {"spent": "found", "spent_sigma": "sigma"}))


def _accusations(tables: dict[str, pd.DataFrame]) -> list[set[str]]:
    repairs = tables["maintenance"].query("pattern != 'sporadic'").rename(columns={"tag": "fault"})
    return [
        {row.fault, *(row.alternatives.split("; ") if pd.notna(row.alternatives) else ())}
        for table in (tables["lasting_faults"], repairs)
        for row in table.itertuples()
    ]


def _disagreements(plant: RandomPlant, tables: dict[str, pd.DataFrame], counted: np.ndarray) -> list[str]:
    """Every hour is in every total, and all tables give the same tonnes and the same money."""
    intervals, totals, found = tables["intervals"], tables["totals"], []

    def same(what: str, one: float, other: float, size: float = 0.0) -> None:
        if not np.isclose(one, other, AGREE, AGREE * size, equal_nan=True):
            found.append(f"{what}: {one:.8g} and {other:.8g}")

    def total(table: pd.DataFrame, column: str) -> float:
        return table[column].sum(skipna=False)

    hours = len(plant.times) * plant.step
    same("hours", total(intervals, "hours"), hours)
    same("logged rows that are not counted", (plant.logged & ~counted).sum(), 0)
    rates = tables["balances"].merge(intervals[["interval", "hours", "month"]])
    moved = (3.6 * rates["mass_flow"] * rates["hours"]).groupby([rates["month"], rates["stream"]]).sum(skipna=False)
    for row in totals[totals["stream"].isin(plant.truth.mass)].itertuples():
        in_month = intervals[(intervals["month"] == row.month) & (intervals["kind"] != "no data")]
        what = f"{row.stream} in {row.month}"
        same(f"{what}, by totals and balances", row.tonnes, moved.get((row.month, row.stream), 0), moved.max())
        if pd.notna(row.tonnes):
            same(f"hours of {what}", row.hours, total(in_month, "hours"))
    if not plant.prices:
        return found
    months, spending = tables["months"], tables["spending"]
    if months.empty:
        return [*found, "nothing is costed"]
    made = total(totals[totals["stream"] == plant.layout.product], "tonnes")
    for name in ("months", "campaigns", "interval_costs"):
        same(f"tonnes, by totals and {name}", made, total(tables[name], "tonnes"))
        same(f"cost, by months and {name}", total(months, "cost"), total(tables[name], "cost"))
    for name in ("spending", "campaigns", "intervals"):
        same(f"money, by months and {name}", total(months, "spent"), total(tables[name], "spent"))
    same("wages", total(spending[spending["resource"] == "wages"], "spent"), plant.prices.wages * hours)
    stocked = months["closing_stock_value"] - months["opening_stock_value"] - months["stock_value_not_costed"]
    ended = months["cost"] + months["losses"] + months["unlogged_cost"] + stocked
    if ended.notna().all():
        same("money spent and where it ends", total(months, "spent"), ended.sum())
    return found


def is_covered(table: pd.DataFrame) -> pd.Series:
    """For the rows of `totals` or `spending` that were found: whether the 95 % interval holds the truth."""
    known = table.dropna(subset="found")
    return (known["found"] - known["true"]).abs() <= Z95 * known["sigma"] + known["floor"]


def worse_than_meters(totals: pd.DataFrame) -> pd.DataFrame:
    """For each stream whose meter never dropped out: if its total is `off` the tolerance, and if its sigma is `wide`."""
    metered = totals[totals["has_gaps"] == 0]
    allowed = metered["tolerance"] * metered["true"] + metered["floor"]
    off = ~((metered["found"] - metered["true"]).abs() <= allowed)
    own_sigmas = np.hypot(allowed / Z95, metered["sampling"])
    return pd.DataFrame({"off": off, "wide": ~(metered["sigma"] <= SIGMAS_GOOD_TO * own_sigmas)})
