"""The parameter file that `calibrate` writes, and that `run` and `optimize` can use."""

import itertools
import json
from pathlib import Path
from typing import Literal

import pandas as pd

from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quantity import SIGMAS_IN_TOLERANCE
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.toml import Document, Section, load
from flowsheet_lib.support.measures import measure
from flowsheet_lib.support.mistakes import Mistakes

FIRST_LINE = "# Written by millflow calibrate."


class Parameter(Section):
    value: float
    sigma: float
    unit: str = ""
    draws: list[float] = []


class ParameterFile(Document):
    format: Literal[1]
    parameters: dict[str, Parameter] = {}


def apply_parameters(mill: Plant, path: Path) -> None:
    """Each becomes an assumed specification with its calibrated value and sigma."""
    file, mistakes = load(path, ParameterFile), Mistakes()
    for name, p in file.parameters.items():
        with mistakes.at(file.place("parameters", name)):
            if not isinstance(mill, Flowsheet):
                raise InputError("Only a flowsheet has parameters.")
            mill.specified(name)
            mill.specify(name, f"{p.value} {p.unit}", "assumed", SIGMAS_IN_TOLERANCE * p.sigma * measure(p.unit).factor)
    mistakes.raise_if_any()


def parameter_draws(path: Path) -> pd.DataFrame | None:
    """The bootstrap's draws in SI, a row each."""
    file = load(path, ParameterFile)
    drawn = {name: measure(p.unit).to_si(pd.Series(p.draws)) for name, p in file.parameters.items() if p.draws}
    return pd.DataFrame(drawn).dropna() if drawn else None


def free_name(folder: Path, text: str) -> str:
    """A parameter file may have been edited, so one with other contents is never replaced."""
    names = (f"parameters{f'-{number}' * (number > 1)}.toml" for number in itertools.count(1))
    return next(name for name in names if not (folder / name).exists() or (folder / name).read_bytes() == text.encode())


def parameter_text(table: pd.DataFrame, draws: pd.DataFrame) -> str:
    lines = [FIRST_LINE, "format = 1"]
    for name, row in table.iterrows():
        lines += [
            "",
            f"[parameters.{json.dumps(name, ensure_ascii=False)}]",
            f"value = {row['value']:.8e}",
            f"sigma = {row['sigma']:.4e}",
        ]
        lines += [
            f"unit = {json.dumps(row['unit'], ensure_ascii=False)}",
            f"draws = [{', '.join(f'{draw:.6e}' for draw in draws[name])}]",
        ]
    return "\n".join(lines) + "\n"
