"""Writes results so that they appear whole or not at all."""

import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from flowsheet_lib.support.errors import InputError

_DRAFT, _READY = ".millflow-draft", ".millflow-ready"


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    texts = [name for name, kind in table.dtypes.items() if kind.kind == "O"]
    table = table.assign(**{name: table[name].astype(object).map(inert) for name in texts})
    return table.rename(columns=inert).to_csv(index=False, float_format="%.10g", lineterminator="\n")


def check_destination(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: This is a file. --out takes a folder.")
    for source in map(Path.resolve, inputs):
        for name in names:
            if (folder.resolve() / name).is_relative_to(source):
                raise InputError(
                    f"{folder}: Writing {name} here would change the input {source}. Choose another folder with --out."
                )


def write_all(folder: Path, files: Mapping[str, pd.DataFrame | str | bytes]) -> None:
    """Every file is written aside first. Only renames follow, and the next write finishes any that a kill cut short."""
    folder.mkdir(parents=True, exist_ok=True)
    _move_in(folder)
    for stale in folder.glob(f"{_DRAFT}-*"):
        shutil.rmtree(stale, ignore_errors=True)
    draft = folder / f"{_DRAFT}-{os.getpid()}"
    draft.mkdir()
    try:
        for name, content in files.items():
            text = as_csv(content) if isinstance(content, pd.DataFrame) else content
            with (draft / name).open("wb") as file:
                file.write(text.encode() if isinstance(text, str) else text)
                file.flush()
                os.fsync(file.fileno())
        for target in (folder / name for name in files):
            if target.exists():
                target.open("ab").close()  # fails now, not midway, if Excel holds it open
        with _uninterrupted():
            draft.rename(folder / _READY)
            _move_in(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _move_in(folder: Path) -> None:
    ready = folder / _READY
    if ready.is_dir():
        for file in list(ready.iterdir()):
            file.replace(folder / file.name)
        ready.rmdir()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    caught: list[int] = []
    kinds = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {kind: signal.signal(kind, lambda number, _: caught.append(number)) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
    for number in caught:
        signal.raise_signal(number)
