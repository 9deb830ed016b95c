"""What each command does, prints and writes."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cases.outputs import as_csv, check_destination, write_all
from cases.terminal import remark, say, show
from flowsheet_lib.errors import InputError
from flowsheet_lib.files.dialect import Dialect
from flowsheet_lib.rounding import rounded

if TYPE_CHECKING:
    from cases.case import Case


def _open(name: str, out: Path | None = None, writes: tuple[str, ...] = ()) -> "Case":
    from cases.case import Case

    case = Case(name)
    if out is not None:
        check_destination(out, writes, [case.model_file, case.folder / "data"])
    return case


def _deliver(case: "Case", out: Path, files: dict[str, pd.DataFrame | str | bytes]) -> None:
    write_all(out, files)
    remark(dict.fromkeys(case.notes))
    say(f"\nWritten to {out}: {', '.join(files)}")


def balance(file: Path, csv: bool, dialect: Dialect, diagnose: bool) -> None:
    from cases.balance import balance

    table, result, notes = balance(file, dialect, diagnose)
    if csv:
        sys.stdout.write(as_csv(table))
        remark([*notes, result.verdict()])
        return
    sigmas = table["reconciled_sigma"]
    for column in ("reconciled", "reconciled_sigma"):
        table[column] = [
            rounded(value, sigma) if value == value else "" for value, sigma in zip(table[column], sigmas, strict=True)
        ]
    show(table)
    say("\n".join(["", *notes, result.verdict()]))


def simulate(name: str, out: Path) -> None:
    case = _open(name, out, ("streams.csv", "kpis.csv"))
    if case.model_file.suffix != ".py":
        raise InputError(
            f"{case.model_file}: A stream table has no specifications to solve. Reconcile it with: millflow balance"
        )
    _ = case.cost_model
    with warnings.catch_warnings(action="ignore"):
        simulation = case.mill.simulate()
    case.notes += simulation.warnings
    streams, kpis = simulation.streams.reset_index(), simulation.kpis.reset_index()
    say(f"{case.name}: {len(case.mill.work_centres())} units and {len(streams)} streams solved at the design point.\n")
    show(kpis if len(kpis) else streams[["stream", "from", "to", "mass_flow", "consistency"]])
    _deliver(case, out, {"streams.csv": streams, "kpis.csv": kpis})


def run(name: str, out: Path) -> None:
    from flowsheet_lib.rounding import with_sigma

    case = _open(name, out, ("periods.csv",))
    periods, sensors, costs = [], [], []
    for number, (time, row) in enumerate(case.history.iterrows(), start=1):
        result = case.reconciler.run(row)
        periods.append({"period": number, "start": time, "end": time, "objective": result.objective, "dof": result.dof})
        sensors.append(result.sensors.reset_index().assign(period=number))
        if case.cost_model:
            found = case.cost_model.evaluate(result)
            costs.append(found.lines.assign(period=number))
            product = found.products.iloc[0]
            periods[-1] |= {"cost_per_tonne": product["cost_per_tonne"], "cost_per_tonne_sigma": product["sigma"]}
            say(f"{time}: {with_sigma(product['cost_per_tonne'], product['sigma'])} {found.currency}/t")
    table = pd.DataFrame(periods)
    files = {"periods.csv": table, "sensors.csv": pd.concat(sensors), "costs.csv": pd.concat(costs or [pd.DataFrame()])}
    _deliver(case, out, files | {"report.html": table.to_html(index=False)})
