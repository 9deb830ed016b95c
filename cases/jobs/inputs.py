"""The files that a case's results rest on."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from cases.case import Case
from cases.folder.workbook import WORKBOOK
from costing.file import CostFile
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.toml import load

LARGE_FILE = 10**7  # bytes


def input_files(case: Case) -> list[Path]:
    """All but the history."""
    settings = [case.folder / f"{name}.toml" for name in ("case", "costs", "studies", "simulation")]
    tables = [case.tag_list or case.table("tags.csv"), case.table("catalogue.csv"), case.table("ledger.csv")]
    tables += [case.table("nodes.csv"), case.folder / WORKBOOK]
    with suppress(InputError):  # reading the costs in their turn will say why
        if (case.folder / "costs.toml").is_file() and (
            prices := load(case.folder / "costs.toml", CostFile).price_table
        ):
            tables.append(case.folder / prices)
    paths = [*settings, case.model_file, *sorted(case.folder.glob("*.py")), *tables, case.parameters]
    return [path for path in dict.fromkeys(paths) if path and path.is_file()]


def digests_of(case: Case, paths: Iterable[Path]) -> dict[str, str]:
    return {_as_named_in(case.folder, path): digest(path) for path in paths}


def digest(content: Path | bytes) -> str:
    if isinstance(content, bytes):
        return hashlib.sha256(content).hexdigest()
    if (status := content.stat()).st_size < LARGE_FILE:
        return _read_digest(content)
    return _large_digest(content, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _read_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=256)
def _large_digest(path: Path, *signs_of_change: int) -> str:
    """Remembered until the file changes, since the manifest and the report both ask for it."""
    return _read_digest(path)


def _as_named_in(folder: Path, path: Path) -> str:
    inside = [path.relative_to(root) for root in (folder, folder.resolve()) if path.is_relative_to(root)]
    return (inside[0] if inside else path).as_posix()
