"""The `millflow` command. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import os
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from cases.cli.exit_codes import BAD_INPUT, FAILED_SOLVE, INTERRUPTED, SYSTEM_FAILURE
from cases.cli.pipes import outlasting_readers
from cases.cli.result_files import RESULTS

app = typer.Typer(
    help="From a mill's readings to a balance that closes and the cost of a tonne, with error bars.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A case folder, or a bundled mill's name.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV, with every digit.")]
Decimal = Annotated[
    str | None, typer.Option(metavar="point|comma", help="The decimal mark, if the file leaves it open.")
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The text encoding, such as cp1250.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")]
Jobs = Annotated[int, typer.Option(help="Processes to solve in; -1 for one per core.")]
AnyJobs = Annotated[
    int | None,
    typer.Option("--jobs", help="Processes to solve in; -1 for one per core. By default, several for long work."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")]
Parameters = Annotated[Path | None, typer.Option(metavar="FILE", help="A parameter file from millflow calibrate.")]
TagList = Annotated[Path | None, typer.Option(metavar="FILE", help="A tag list to use in place of tags.csv.")]
Timezone = Annotated[str | None, typer.Option(metavar="NAME", help="Such as America/Toronto.")]
DateOrder = Annotated[str | None, typer.Option(metavar="day-first|month-first|year-first")]
Columns = Annotated[
    str | None, typer.Option(metavar="wide|tag=NAME,value=NAME", help="The layout, if the file leaves it open.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"millflow {version('millflow')}")
        raise typer.Exit


@app.callback()
def options(
    _: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def balance(
    file: Annotated[Path, typer.Argument(help="Columns: stream, from, to, flow, and sigma or tolerance.")],
    csv: AsCsv = False,
    diagnose: Annotated[bool, typer.Option(help="Look for biased meters and leaks.")] = True,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    nodes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of the splits and tanks: node, kind.")
    ] = None,
) -> None:
    """Reconcile a stream table, with its consistencies if it has any."""
    from cases.cli import commands
    from flowsheet_lib.support.files.dialect import Dialect

    commands.balance(file, csv, Dialect(decimal, None, encoding, sheet), diagnose, nodes)


@app.command()
def simulate(
    case: CaseName,
    out: Out = RESULTS,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Run this timed scenario of studies.toml, and plot it.")
    ] = None,
) -> None:
    """Solve a case's flowsheet at its specifications, or follow it through time."""
    from cases.cli import commands

    if scenario is None:
        commands.simulate(case, out)
    else:
        commands.simulate_scenario(case, out, scenario)


@app.command()
def run(
    case: CaseName,
    out: Out = RESULTS,
    relax: Annotated[
        float | None, typer.Option(help="Multiply the steady-state thresholds, to see what that does to cost.")
    ] = None,
    parameters: Parameters = None,
    jobs: AnyJobs = None,
    scheduler: Scheduler = None,
    tag_list: TagList = None,
    reuse: Annotated[
        bool, typer.Option(help="Keep what a long run solves, and use it again if only prices change.")
    ] = True,
) -> None:
    """From a case's history to reconciled balances and costs."""
    from cases.cli import commands
    from flowsheet_lib.support.workers import workers_for

    commands.run(case, out, relax, parameters, tag_list, workers_for(jobs, scheduler), reuse)


@app.command()
def optimize(
    case: CaseName, out: Out = RESULTS, parameters: Parameters = None, jobs: AnyJobs = None, scheduler: Scheduler = None
) -> None:
    """Weigh the retrofits and optimisations in a case's studies.toml."""
    from cases.cli import commands
    from flowsheet_lib.support.workers import workers_for

    commands.optimize(case, out, parameters, workers_for(jobs, scheduler))


@app.command()
def place(case: CaseName, out: Out = RESULTS) -> None:
    """Choose sensors from a case's catalogue to meet its targets."""
    from cases.cli import commands

    commands.place(case, out)


@app.command()
def calibrate(case: CaseName, out: Out = RESULTS, jobs: Jobs = 1, scheduler: Scheduler = None) -> None:
    """Fit a case's parameters to its history, and validate them."""
    from cases.cli import commands
    from flowsheet_lib.support.workers import Workers

    commands.calibrate(case, out, Workers(jobs, scheduler))


@app.command()
def steady(
    file: Annotated[Path, typer.Argument(help="A historian export, or a folder of them.")],
    window: Annotated[str, typer.Option(help="The time scale, and the shortest period.")] = "1h",
    tags: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The key tags, which must all be steady. By default, nine in ten of all."),
    ] = None,
    method: Annotated[str, typer.Option(help="wavelet, cao-rhinehart or kelly-hedengren.")] = "wavelet",
    relax: Annotated[float, typer.Option(help="Multiply the thresholds.")] = 1.0,
    csv: AsCsv = False,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    columns: Columns = None,
) -> None:
    """List the steady periods of a history."""
    from cases.cli import commands

    reading = {"timezone": timezone, "date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    commands.steady(file, window, tags, method, relax, csv, reading | {"columns": columns})


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="spreadsheet|python|MILL",
            help="A workbook to fill in, an empty flowsheet, or a bundled mill to copy. By default a workbook if there "
            "is an export, and otherwise brownstock.",
        ),
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A historian export, or a folder of them, to draft the tags from."),
    ] = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    columns: Columns = None,
) -> None:
    """Start a case."""
    from cases.cli import commands
    from flowsheet_lib.support.files.dialect import Dialect

    commands.new(folder, source, export, Dialect(decimal, date_order, encoding, sheet, columns), timezone)


@app.command()
def check(case: CaseName, tag_list: TagList = None) -> None:
    """List everything that is wrong with a case."""
    from cases.cli import commands

    commands.check(case, tag_list)


@app.command()
def watch(
    case: CaseName,
    out: Out = RESULTS,
    interval: Annotated[float, typer.Option(min=0.05, help="Seconds between looks at the data.")] = 30.0,
    once: Annotated[bool, typer.Option("--once", help="Catch up with the data, then stop.")] = False,
    forget: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="FIRST LAST", help="First drop these days' readings, if their files have been deleted."),
    ] = None,
) -> None:
    """Balance and cost a history as it grows, and keep the results in a store."""
    from cases.cli import watching

    watching.watch(case, out, interval, once, forget)


@app.command()
def report(
    store: Annotated[
        str,
        typer.Argument(
            metavar="STORE", help="The folder that watch writes to. Or its case, with that folder as --out."
        ),
    ],
    first: Annotated[
        str | None, typer.Option("--from", metavar="DAY", help="The first day, such as 2026-03-02, or a time.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DAY", help="The last day, or the time to stop at.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the results go. By default, beside the store.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Write all that run writes, from a store, for any span of dates."""
    from cases.cli import watching
    from flowsheet_lib.support.workers import Workers

    watching.report(store, out, first, last, Workers(jobs, scheduler))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", **({} if stream.isatty() else {"encoding": "utf-8"}))
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the matrices are small, and threads only get in each other's way
    gc.set_threshold(100_000)  # the imports make many objects that never die
    atexit.register(gc.freeze)  # nor need they be collected at the end
    try:
        with outlasting_readers():
            app(prog_name="millflow")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        from cases.cli.terminal import remark
        from flowsheet_lib.support.errors import MillflowError, SolveError

        if isinstance(error, MemoryError) or "bad_alloc" in str(error):
            remark(
                [
                    "millflow: There is not enough memory. Use a shorter history, a longer step or fewer jobs. Earlier results are unchanged."
                ]
            )
            sys.exit(SYSTEM_FAILURE)
        if isinstance(error, OSError):
            remark([f"{error.filename or 'millflow'}: {error.strerror or error}. Earlier results are unchanged."])
            sys.exit(SYSTEM_FAILURE)
        if not isinstance(error, MillflowError):
            raise
        remark([error])
        sys.exit(FAILED_SOLVE if isinstance(error, SolveError) else BAD_INPUT)
