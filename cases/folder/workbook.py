"""Finds a case's tables, which may be files of their own or sheets of one workbook."""

from dataclasses import replace
from pathlib import Path

from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.grid import grids, kind_of

WORKBOOK = "mill.xlsx"
STREAMS, NODES, TAGS, COSTS = "Streams", "Nodes", "Tags", "Costs"


def sheets_of(path: Path) -> dict[str, bool]:
    """For a workbook that is laid out as `millflow new` writes one: whether each sheet has rows below its header."""
    if not path.is_file() or kind_of(path) != "workbook":
        return {}
    cells = {grid.sheet: grid.cells for grid in grids(path, Dialect())}
    has_our_nodes = NODES in cells and cells[NODES].iloc[:1, :2].to_numpy().tolist() == [["node", "kind"]]
    if not (path.name == WORKBOOK or (STREAMS in cells and has_our_nodes)):
        return {}
    return {name: bool((own != "").any(axis=1).sum() > 1) for name, own in cells.items()}


def on_sheet(path: Path, sheet: str, dialect: Dialect) -> Dialect:
    """A case's `sheet` setting is for its exports, so one that this workbook lacks is passed over."""
    sheets = sheets_of(path)
    return replace(dialect, sheet=sheet) if sheet in sheets and dialect.sheet not in sheets else dialect


def table_file(folder: Path, name: str, sheet: str = "") -> Path:
    """A table may be kept as CSV, as a workbook of its own, or as a `sheet` of mill.xlsx."""
    stated, workbook = folder / name, folder / WORKBOOK
    found = [path for path in dict.fromkeys([stated, stated.with_suffix(".xlsx")]) if path.exists()]
    sheets = sheets_of(workbook) if sheet and workbook not in found else {}
    if sheet in sheets and (sheets[sheet] or not found):
        found.append(workbook)
    if len(found) > 1:
        second = f"a filled {sheet} sheet in {WORKBOOK}" if found[1] == workbook else found[1].name
        raise InputError(f"{folder}: It holds both {found[0].name} and {second}. Keep one.")
    return found[0] if found else stated
