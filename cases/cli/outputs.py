"""Writes results so that they appear whole or not at all."""

import os
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from filelock import FileLock

_DRAFT, _READY, _LOCK = ".millflow-draft", ".millflow-ready", ".millflow-lock"
_ROWS_AT_ONCE = 50_000  # which keeps a year's cells out of memory


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    texts = [name for name, kind in table.dtypes.items() if kind.kind == "O"]
    table = table.assign(**{name: table[name].astype(object).map(inert) for name in texts})
    table = table.rename(columns=inert)
    return "".join(
        _rows_as_csv(table.iloc[first : first + _ROWS_AT_ONCE], header=not first)
        for first in range(0, max(len(table), 1), _ROWS_AT_ONCE)
    )


def _rows_as_csv(rows: pd.DataFrame, header: bool) -> str:
    """Plain floats are made text here, since pandas takes twice as long over them."""
    for at in [at for at, kind in enumerate(rows.dtypes) if kind == "float64"]:
        texts = [f"{cell:.10g}" if cell == cell else "" for cell in rows.iloc[:, at].tolist()]
        rows.isetitem(at, pd.Series(texts, rows.index, object))
    return rows.to_csv(index=False, header=header, float_format="%.10g", lineterminator="\n")


def as_bytes(content: pd.DataFrame | str | bytes) -> bytes:
    text = as_csv(content) if isinstance(content, pd.DataFrame) else content
    return text.encode() if isinstance(text, str) else text


def has_been_written(folder: Path) -> bool:
    return (folder / _LOCK).exists() or (folder / _READY).exists()


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Waits for any other command that is writing there, and finishes the renames of one that was killed."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / _LOCK):
        _move_in(folder)
        yield


def write_all(folder: Path, files: Mapping[str, bytes]) -> None:
    """Every file is written aside first, and only renames follow. The folder must be held by `exclusive`."""
    for stale in folder.glob(f"{_DRAFT}-*"):
        shutil.rmtree(stale, ignore_errors=True)
    draft = folder / f"{_DRAFT}-{os.getpid()}"
    draft.mkdir()
    try:
        for name, content in files.items():
            with (draft / name).open("wb") as file:
                file.write(content)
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
