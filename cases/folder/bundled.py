"""Finds a case, and starts a new one from a bundled mill."""

import shutil
from pathlib import Path

from flowsheet_lib.support.errors import InputError, choose, suggestion

MILLS = Path(__file__).parents[1] / "mills"


def bundled_mills() -> list[str]:
    return sorted(path.parent.name for path in MILLS.glob("*/case.toml"))


def folder_of(case: str | Path) -> Path:
    path = Path(case)
    if path.name == "case.toml" and path.is_file():
        return path.parent
    if (path / "case.toml").is_file():
        return path
    if str(case) in bundled_mills():
        return MILLS / case
    if path.is_dir():
        raise InputError(f"{path}: The folder has no case.toml. Start a case with: millflow new DIR")
    raise InputError(f"{case}: There is no such folder or bundled mill.{suggestion(case, bundled_mills())}")


def new_case(folder: Path, mill: str) -> list[str]:
    source = MILLS / choose("bundled mill", mill, bundled_mills())
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: It exists and is not an empty folder. Choose a new name.")
    shutil.copytree(
        source, folder, ignore=shutil.ignore_patterns("__pycache__"), copy_function=shutil.copyfile, dirs_exist_ok=True
    )
    (folder / "data").mkdir(exist_ok=True)
    return sorted(path.name for path in folder.iterdir())
