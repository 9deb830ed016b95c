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

from cases.report.csv_files import csv_bytes

_DRAFT, _READY, _LOCK = ".millflow-draft", ".millflow-ready", ".millflow-lock"


def as_bytes(content: pd.DataFrame | str | bytes) -> bytes:
    if isinstance(content, pd.DataFrame):
        return csv_bytes(content)
    return content.encode() if isinstance(content, str) else content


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
