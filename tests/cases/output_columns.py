"""Checks a results folder against the columns that docs/outputs.md lists."""

import csv
import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "outputs.md"
STAND_INS = (["note"], ["scenario"], ["split"])  # the headers of tables that have no columns of their own


def documented() -> dict[str, set[str]]:
    """The columns under each `###` heading, such as "costs.csv" or "results.sqlite: costs"."""
    found = {}
    for section in re.split(r"(?m)^### ", PAGE.read_text(encoding="utf-8"))[1:]:
        heading, _, body = section.partition("\n")
        first_cells = re.findall(r"(?m)^\|([^|]*)\|", body)
        found[heading.strip()] = {name for cell in first_cells for name in re.findall(r"`([^`]+)`", cell)}
    return found


def undocumented(folder: Path | str) -> dict[str, list[str]]:
    """By the name of each CSV file, its columns that the page does not list. A file with none is left out."""
    listed = documented()
    missing = {
        path.name: [name for name in _columns(path) if name not in listed.get(path.name, ())]
        for path in sorted(Path(folder).glob("*.csv"))
    }
    return {name: columns for name, columns in missing.items() if columns}


def _columns(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        header, is_empty = next(rows, []), next(rows, None) is None
    if is_empty and header in STAND_INS:
        return []
    if path.name == "streams.csv" and "water" in header:  # each case names the components that follow it
        return header[: header.index("water") + 1]
    return header
