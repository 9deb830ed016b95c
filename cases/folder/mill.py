"""A case's mill: its flowsheet.py, or else its stream table."""

from pathlib import Path

from cases.folder.flowsheet import run_flowsheet
from cases.folder.settings import Files
from cases.folder.stream_table import read_stream_table
from cases.folder.tags import read_tags
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.network import Network
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.measures import measure


def table_file(folder: Path, name: str) -> Path:
    """A table may be kept as CSV or as a workbook."""
    stated = folder / name
    found = [path for path in dict.fromkeys([stated, stated.with_suffix(".xlsx")]) if path.exists()]
    if len(found) > 1:
        raise InputError(f"{folder}: It holds both {found[0].name} and {found[1].name}. Keep one.")
    return found[0] if found else stated


def mill_file(folder: Path, files: Files) -> Path:
    for path in (folder / "flowsheet.py", table_file(folder, files.stream_table)):
        if path.exists():
            return path
    raise InputError(f"{folder}: A case needs a flowsheet.py or a stream table, {files.stream_table}.")


def read_mill(folder: Path, files: Files) -> tuple[Flowsheet | Network, list[str]]:
    """The mill, and notes on its file."""
    path = mill_file(folder, files)
    if path.suffix == ".py":
        return run_flowsheet(path), []
    table = read_stream_table(path, files.dialect, needs_flows=False)
    return Network(table.streams, table.unit or _unit_of_meters(folder, files.dialect)), table.notes


def _unit_of_meters(folder: Path, dialect: Dialect) -> str:
    """A stream table that names no unit is in t/h, unless every meter on it reads a volume."""
    try:
        tags, _ = read_tags(table_file(folder, "tags.csv"), None, dialect)
    except InputError:  # reading the tags in their turn will say why
        tags = {}
    meters = [tag for tag in tags.values() if tag.is_flow]
    volumes = bool(meters) and all(tag.measure.dimension == measure("m3/h").dimension for tag in meters)
    return meters[0].unit if volumes else "t/h"
