"""Runs flowsheet.py, the one file of a case that is code, and points any error at the user's own line."""

import linecache
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.support.errors import InputError, MillflowError, SolveError
from flowsheet_lib.support.files.encoding import encoding_of


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        syntax = isinstance(error, SyntaxError) and error.filename == str(path)
        line = error.lineno if isinstance(error, SyntaxError) and syntax else frames[-1] if frames else None
        cause = (
            str(error)
            if isinstance(error, MillflowError)
            else f"{type(error).__name__}: {getattr(error, 'msg', error)}"
        )
        linecache.checkcache(str(path))
        where = (
            f"{path}, line {line}: {cause}\n    {linecache.getline(str(path), line).strip()}"
            if line
            else f"{path}: {cause}"
        )
        raise (SolveError if isinstance(error, SolveError) else InputError)(where) from None


def run_flowsheet(path: Path) -> Flowsheet:
    names: dict[str, Any] = {"__name__": "flowsheet", "__file__": str(path)}
    with blaming(path):
        exec(compile(path.read_text(encoding=encoding_of(path)), str(path), "exec"), names)
    if not isinstance(names.get("mill"), Flowsheet):
        raise InputError(f"{path}: The file must leave its Flowsheet in a variable named mill.")
    return names["mill"]
