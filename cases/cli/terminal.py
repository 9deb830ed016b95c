"""Printing. Users' text is never taken for markup or for a control code."""

import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text


def plain(text: object) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", str(text))


def say(text: object = "") -> None:
    print(plain(text), flush=True)


def say_wrapped(heading: str, sentences: Iterable[str]) -> None:
    say(f"\n{heading}")
    for sentence in sentences:
        say(textwrap.fill(sentence, 110, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False))


@contextmanager
def progress_bars() -> Iterator[Callable[[Iterable[Any], str, int], Iterable[Any]]]:
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, refresh_per_second=4) as bars:
        yield lambda items, what, total: bars.track(items, total, description=what)


def remark(lines: Iterable[object]) -> None:
    for line in lines:
        print(plain(line), file=sys.stderr)


def show(table: pd.DataFrame) -> None:
    grid = Table(box=None, pad_edge=False)
    for name in table.columns:
        numeric = all(re.fullmatch(r"[-+]?[\d.,]*(e.*)?", _cell(cell)) for cell in table[name])
        grid.add_column(Text(plain(name)), justify="right" if numeric else "left", overflow="fold")
    for row in table.itertuples(index=False):
        grid.add_row(*(Text(_cell(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 400).print(grid)


def _cell(cell: object) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:,.0f}" if 1e5 <= abs(cell) < 1e12 else f"{cell:.5g}"
    return plain(cell)
