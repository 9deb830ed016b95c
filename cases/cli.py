"""The `millflow` command. Each command imports what it needs, so that `--help` is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

BAD_INPUT, FAILED_SOLVE, SYSTEM_FAILURE, INTERRUPTED = 2, 3, 1, 130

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
RESULTS = Path("results")


@app.command()
def balance(
    file: Annotated[Path, typer.Argument(help="Columns: stream, from, to, flow, and sigma or tolerance.")],
    csv: AsCsv = False,
    diagnose: Annotated[bool, typer.Option(help="Look for biased meters and leaks.")] = True,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Reconcile a stream table."""
    from cases import commands
    from flowsheet_lib.files.dialect import Dialect

    commands.balance(file, csv, Dialect(decimal, None, encoding, sheet), diagnose)


@app.command()
def simulate(case: CaseName, out: Out = RESULTS) -> None:
    """Solve a case's flowsheet at its specifications."""
    from cases import commands

    commands.simulate(case, out)


@app.command()
def run(case: CaseName, out: Out = RESULTS) -> None:
    """The main job: from the case's readings to reconciled balances and costs."""
    from cases import commands

    commands.run(case, out)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", **({} if stream.isatty() else {"encoding": "utf-8"}))
    try:
        app(prog_name="millflow")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        from cases.terminal import remark
        from flowsheet_lib.errors import MillflowError, SolveError

        if isinstance(error, OSError):
            remark([f"{error.filename or 'millflow'}: {error.strerror or error}. Earlier results are unchanged."])
            sys.exit(SYSTEM_FAILURE)
        if not isinstance(error, MillflowError):
            raise
        remark([error])
        sys.exit(FAILED_SOLVE if isinstance(error, SolveError) else BAD_INPUT)
