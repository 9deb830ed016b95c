"""Finds a case, and starts a new one from a bundled mill."""

from pathlib import Path

from flowsheet_lib.support.errors import InputError, suggestion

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
