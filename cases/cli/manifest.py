"""millflow.json: which command, inputs and version each file in a results folder came from."""

from collections.abc import Collection
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from flowsheet_lib.support.errors import InputError

MANIFEST = "millflow.json"


class Run(BaseModel):
    """`inputs` and `files` give each file's SHA-256. A store and its page, which go on changing, have none."""

    command: str
    version: str
    case: str = ""
    options: dict[str, str | float] = {}
    inputs: dict[str, str] = {}
    files: dict[str, str | None] = {}


class Manifest(BaseModel):
    """It holds no time of day, so the same inputs give the same folder."""

    format: Literal[1]
    runs: list[Run]

    def run_of(self, name: str) -> Run | None:
        return next((run for run in self.runs if name in run.files), None)

    def without(self, names: Collection[str]) -> "Manifest":
        runs = [
            run.model_copy(update={"files": {name: each for name, each in run.files.items() if name not in names}})
            for run in self.runs
        ]
        return Manifest(format=1, runs=[run for run in runs if run.files])

    def text(self) -> str:
        return self.model_dump_json(indent=2) + "\n"


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.exists():
        return Manifest(format=1, runs=[])
    try:
        return Manifest.model_validate_json(path.read_bytes())
    except ValidationError:
        raise InputError(
            f"{path}: This is not a list of results that this Millflow can read. Move it, or choose another folder with --out."
        ) from None
