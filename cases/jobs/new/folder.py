"""Writes a new case's folder."""

import json
import shutil
from pathlib import Path

import pandas as pd

from cases.folder.bundled import MILLS, bundled_mills
from cases.folder.tags import WHERE
from cases.folder.workbook import TAGS, WORKBOOK
from cases.jobs.new.draft import draft_tags
from cases.jobs.new.template import COLUMNS, workbook
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.files.dialect import Dialect
from reconcile.history.exports import as_frame, data_files, read_samples

SPREADSHEET, PYTHON = "spreadsheet", "python"
FLOWSHEET = """from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Mixer

# Put your mill in place of this one line of stock. help(Mixer) shows a unit's ports, options and defaults.
mill = Flowsheet(Stock("fibre"))
stock = mill.feed("stock", dry_flow="300 t/d, free", consistency="4 %, free")
mill.product("pulp", mill.add("chest", Mixer, feed=stock).discharge)
"""


def new_case(
    folder: Path, source: str, export: Path | None = None, dialect: Dialect | None = None, zone: str | None = None
) -> list[str]:
    """Returns the names of what it wrote. An `export` is copied to data/, and the tag list is drafted from it."""
    choose("start", source, [SPREADSHEET, PYTHON, *bundled_mills()])
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: It exists and is not an empty folder. Choose a new name.")
    if source in (SPREADSHEET, PYTHON):
        _write_blank(folder, source, export, dialect or Dialect(), zone)
    elif export:
        raise InputError(f"{source} has its own tags. With --export, start --from {SPREADSHEET} or --from {PYTHON}.")
    else:
        unwanted = shutil.ignore_patterns("__pycache__")
        shutil.copytree(MILLS / source, folder, ignore=unwanted, copy_function=shutil.copyfile, dirs_exist_ok=True)
        (folder / "data").mkdir(exist_ok=True)
    return sorted(path.name for path in folder.iterdir())


def _write_blank(folder: Path, source: str, export: Path | None, dialect: Dialect, zone: str | None) -> None:
    """The export is read first, so that one which is refused leaves nothing behind."""
    files = data_files(export) if export else []
    tags = draft_tags(as_frame(read_samples(export, dialect, zone), None)) if export else []
    (folder / "data").mkdir(parents=True)
    for file in files:
        copy = folder / "data" / (file.relative_to(export) if export and export.is_dir() else file.name)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    stated = {key: value for key, value in (vars(dialect) | {"timezone": zone}).items() if value}
    lines = ["format = 1", f"name = {json.dumps(folder.resolve().name, ensure_ascii=False)}"]
    lines += [
        "",
        "[files]",
        *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in stated.items()),
    ] * bool(stated)
    (folder / "case.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
    if source == SPREADSHEET:
        (folder / WORKBOOK).write_bytes(workbook({TAGS: tags}))
        return
    (folder / "flowsheet.py").write_text(FLOWSHEET, encoding="utf-8")
    table = pd.DataFrame(tags, columns=list(COLUMNS[TAGS])).assign(**{WHERE: ""})
    table.to_csv(folder / "tags.csv", index=False, lineterminator="\n")
