"""What each command does, prints and writes. Each imports its own job, so that none waits for another's libraries."""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cases.cli.exit_codes import SYSTEM_FAILURE
from cases.cli.terminal import plain, progress_bars, remark, say, say_wrapped, show
from cases.jobs.steps.progress import step
from cases.report.csv_files import csv_bytes
from flowsheet_lib.support.errors import FlowsheetWarning, SolveError, listing
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.mistakes import located
from flowsheet_lib.support.process import tune_process
from flowsheet_lib.support.rounding import rounded
from flowsheet_lib.support.workers import Workers

if TYPE_CHECKING:
    from cases.case import Case
    from cases.cli.destination import Destination
    from cases.jobs.run import RunResults
    from cases.report.page import Answer


def open_case(name: str, parameters: Path | None = None, tag_list: Path | None = None) -> "Case":
    from cases.case import Case

    tune_process()
    warnings.simplefilter("ignore", FlowsheetWarning)  # each job puts them among the case's notes, once
    return Case(name, parameters, tag_list)


def _open(command: str, name: str, out: Path, **options: Any) -> "tuple[Case, Destination]":
    from cases.cli.destination import Destination

    case = open_case(name, options.get("parameters"), options.get("tag_list"))
    return case, Destination(out, command, case, options)


def _deliver(
    case: "Case", destination: "Destination", files: Mapping[str, pd.DataFrame | str | bytes], tell: Callable[[], None]
) -> None:
    """The results are written before they are told, and told even if they cannot be written."""
    try:
        case.notes += destination.write(files)
    finally:
        tell()
        remark(dict.fromkeys(case.notes))
    say(f"\nWritten to {destination.folder}: {listing(files, 5)}.")


def balance(file: Path, csv: bool, dialect: Dialect, diagnose: bool, nodes: Path | None) -> None:
    from cases.jobs.balance import balance

    table, result, notes = balance(file, dialect, diagnose, nodes)
    if csv:
        sys.stdout.write(plain(csv_bytes(table).decode()))
        remark([*notes, result.verdict()])
        return
    for key in [
        column.removeprefix("reconciled").removesuffix("_sigma") for column in table if column.endswith("_sigma")
    ]:
        if key:
            say(f"\n{key.strip('_')}")
        show(_balance_part(table, key))
    say("\n".join(["", *notes, result.verdict()]))


def _balance_part(table: pd.DataFrame, key: str) -> pd.DataFrame:
    """One quantity's columns, rounded by their sigmas. The flow's `key` is empty, and another's is like "_consistency"."""
    names = {
        f"measured{key}": "measured",
        f"reconciled{key}": "reconciled",
        f"reconciled{key}_sigma": "reconciled_sigma",
    }
    names |= {f"{key}_status".lstrip("_"): "status"} | ({} if key else {"unit": "unit"})
    part = table[["stream", *(name for name in names if name in table)]].rename(columns=names)
    sigmas = part["reconciled_sigma"]
    for column in ("reconciled", "reconciled_sigma"):
        part[column] = [
            rounded(value, sigma) if value == value else "" for value, sigma in zip(part[column], sigmas, strict=True)
        ]
    return part


def simulate(name: str, out: Path) -> None:
    from cases.case import flowsheet_of
    from cases.jobs.check import price_remarks
    from cases.jobs.steps.prices_used import use_prices_of_today

    case, destination = _open("simulate", name, out)
    mill = flowsheet_of(case)
    case.notes += use_prices_of_today(case.cost_model) + price_remarks(case)
    simulation = mill.simulate()
    case.notes += simulation.warnings
    streams, kpis = simulation.streams.reset_index(), simulation.kpis.reset_index()

    def tell() -> None:
        units = len(mill.work_centres())
        say(f"{case.name}: {units} units and {len(streams)} streams solved at the design point.\n")
        show(kpis if len(kpis) else streams[["stream", "from", "to", "mass_flow", "consistency"]])

    _deliver(case, destination, {"streams.csv": streams, "kpis.csv": kpis}, tell)


def simulate_scenario(name: str, out: Path, scenario: str) -> None:
    from cases.cli.result_files import TIMED
    from cases.jobs.timed import run_timed, tables_of
    from cases.report.timed_page import answers, timed_page

    case, destination = _open(TIMED, name, out, scenario=scenario)
    with progress_bars() as progress:
        found = step(progress, f"Working out {scenario}", lambda: run_timed(case, scenario))
    _report(case, destination, answers(found), {"report.html": timed_page(found)}, tables_of(found))


def run(
    name: str,
    out: Path,
    relax: float | None,
    parameters: Path | None,
    tag_list: Path | None,
    workers: Workers,
    reuse: bool,
) -> None:
    case, destination = _open("run", name, out, relax=relax, parameters=parameters, tag_list=tag_list)
    report_on(case, destination, relax, workers, reuse)


def report_on(
    case: "Case", destination: "Destination", relax: float | None, workers: Workers, reuse: bool = False
) -> None:
    from cases.jobs.run import run as run_job
    from cases.report.answers import answers

    with progress_bars() as progress:
        study = run_job(case, relax, workers, progress, reuse, lean=True)
        found = answers(study)
        files = step(progress, "Writing the report", lambda: _files_of(study, found))
    case.notes += study.omissions.notes
    _report(case, destination, found, files, {})
    if not study.balanced.sums.kept:
        raise SolveError("No interval could be balanced. The flow meters have no usable values.")
    if study.omissions.defects:
        sys.exit(SYSTEM_FAILURE)


def _files_of(study: "RunResults", answers: "list[Answer]") -> dict[str, str | bytes]:
    """Another thread makes the workbook meanwhile, from tables of its own, since pandas' are not safe to share."""
    from cases.jobs.steps.trust_tables import learnt_tag_list
    from cases.report.run_page import run_page
    from cases.report.workbook import workbook

    case, tables, making = study.case, study.tables, study.omissions.making
    pages, sheets = dict[str, str | bytes](), dict[str, str | bytes]()
    with ThreadPoolExecutor(1) as beside:
        book = beside.submit(workbook, {name: table.copy(deep=False) for name, table in tables.items()}, case)
        with making("report.html"):
            pages["report.html"] = run_page(study, answers)
        for name, table in tables.items():
            with making(f"{name}.csv"):
                sheets[f"{name}.csv"] = csv_bytes(table)
    with making("results.xlsx"):
        pages["results.xlsx"] = book.result()
    with making("tags_learnt.csv"):
        learnt = learnt_tag_list(case.tags, tables["tolerances"])
        pages["tags_learnt.csv"] = learnt.to_csv(index=False, lineterminator="\n")
    return pages | sheets


def optimize(name: str, out: Path, parameters: Path | None, workers: Workers) -> None:
    from cases.jobs.optimize import weigh_studies
    from cases.report.optimize_answers import answers
    from cases.report.optimize_page import optimize_page

    case, destination = _open("optimize", name, out, parameters=parameters)
    with progress_bars() as progress:
        found = weigh_studies(case, workers, progress)
    _report(case, destination, answers(found), {"report.html": optimize_page(found)}, found.tables)
    answered = ("optima", "forecasts", "base_forecast", "plans")
    if found.failures and not (found.curves or any(len(found.tables[name]) for name in answered)):
        raise SolveError("\n".join(found.failures))


def place(name: str, out: Path) -> None:
    from cases.jobs.place import place
    from cases.report.place_page import answers, place_page

    case, destination = _open("place", name, out)
    with progress_bars() as progress:
        found = place(case, progress)
    _report(case, destination, answers(found), {"report.html": place_page(found)}, found.tables)


def calibrate(name: str, out: Path, workers: Workers) -> None:
    from cases.folder.parameters import free_name, parameter_text
    from cases.jobs.calibrate import calibrate_case
    from cases.report.calibrate_page import answers, calibrate_page

    case, destination = _open("calibrate", name, out)
    with progress_bars() as progress:
        found = calibrate_case(case, workers, progress)
    assert case.studies.calibration
    known = found.parameters.dropna()
    shared = known[known.index.isin(case.studies.calibration.parameters)]
    text = parameter_text(shared, found.draws)
    file, checked = (
        free_name(out, text),
        found.validation.errors.reset_index() if found.validation else pd.DataFrame(columns=["split"]),
    )
    _report(
        case,
        destination,
        answers(found),
        {"report.html": calibrate_page(found), file: text},
        {"parameters": found.parameters.reset_index(), "validation": checked},
    )
    say(f"To use the shared parameters, give run or optimize: --parameters {out / file}")


def _report(
    case: "Case",
    destination: "Destination",
    answers: "list[Answer]",
    pages: Mapping[str, str | bytes],
    tables: dict[str, pd.DataFrame],
) -> None:
    def tell() -> None:
        say(case.name)
        for answer in answers:
            say_wrapped(answer.question, answer.sentences)

    _deliver(case, destination, dict(pages) | {f"{name}.csv": table for name, table in tables.items()}, tell)


def steady(
    file: Path, window: str, tags: str | None, method: str, relax: float, csv: bool, reading: dict[str, Any]
) -> None:
    from reconcile.history.exports import read_history, understanding
    from reconcile.signals.steady import steady_periods

    chosen = [tag.strip() for tag in tags.split(",")] if tags else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        history = read_history(file, step="auto", **reading)
        if csv:
            remark(understanding(history))
        else:
            say_wrapped("How the history was read", understanding(history))
            say()
        with located(file):
            periods = steady_periods(history, window, tags=chosen, method=method, relax=relax)
    lost = [
        f"{tag}: set aside {listing(f'{count:,} x {cause}' for cause, count in causes.items())}."
        for tag, causes in history.attrs["missing"].items()
    ]
    remark(
        [
            *(warning.message for warning in caught),
            *lost[:10],
            *[f"... and values of {len(lost) - 10} more tags."] * (len(lost) > 10),
        ]
    )
    shares, step = periods.attrs["steady_share"], history.index[1] - history.index[0]
    covered = ((periods["end"] - periods["start"]).sum() + len(periods) * step) / (len(history) * step)
    least = min(shares, key=shares.__getitem__)
    summary = f"Steady periods: {len(periods)}, covering {covered:.0%} of the time. {least} is steady least: {shares[least]:.0%}."
    if left_out := periods.attrs["left_out"]:
        summary += f" Left out: {listing(f'{tag} ({why})' for tag, why in left_out.items())}."
    if moved := Counter(tag for tags in periods.attrs["moved"] for tag in tags if tag not in left_out):
        summary += f" Moving within some periods: {listing(tag for tag, _ in moved.most_common())}."
    table = periods[["start", "end"]].map(lambda stamp: stamp.isoformat(" "))
    if csv:
        sys.stdout.write(csv_bytes(table).decode())
        remark([summary])
    else:
        show(table)
        say(f"\n{summary}")


def new(folder: Path, source: str | None, export: Path | None, dialect: Dialect, zone: str | None) -> None:
    from cases.jobs.new.folder import PYTHON, SPREADSHEET, new_case

    source = source or (SPREADSHEET if export else "brownstock")
    names = ", ".join(new_case(folder, source, export, dialect, zone))
    if source not in (SPREADSHEET, PYTHON):
        say(f"{folder} holds a copy of {source}: {names}.")
        say(
            "Until you put an export in data/, it runs on a simulated history. Next: millflow check, then millflow run."
        )
        say(f"To describe a mill of your own, start --from {SPREADSHEET} or --from {PYTHON} instead.")
        return
    say(f"{folder} holds a new case: {names}.")
    say(
        "Fill in mill.xlsx. Its first sheet says how."
        if source == SPREADSHEET
        else "Fill in flowsheet.py and tags.csv."
    )
    say(
        "The tags are drafted from the export. Say where each one is, and check its quantity, unit and tolerance."
        if export
        else "Put your historian's export in data/."
    )
    say(f"Next: millflow check {folder}, then millflow run {folder}.")


def check(name: str, tag_list: Path | None) -> None:
    from cases.jobs.check import check_inputs, instrument_counts, result_at_design, table_remarks
    from reconcile.history.exports import understanding

    case = open_case(name, tag_list=tag_list)
    check_inputs(case, with_data=not case.generates_data)
    remark(dict.fromkeys(case.notes))
    if not case.generates_data:
        say_wrapped("How the history was read", understanding(case.history))
        say()
    show(instrument_counts(usual := result_at_design(case)).reset_index())
    remark(doubts := table_remarks(case, usual))
    data = (
        "Its history is simulated at first use."
        if case.generates_data
        else f"Its data have {len(case.history):,} rows."
    )
    say(f"\n{case.name}: no mistakes found{', but see the remarks above' * bool(doubts)}. {data}")
