"""The keys of case.toml."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from flowsheet_lib.errors import InputError
from flowsheet_lib.files.dialect import Dialect
from flowsheet_lib.files.toml import Document, Section, load, read_toml

FORMAT = 1


class Files(Section):
    stream_table: str = "streams.csv"
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.decimal, self.date_order, self.encoding, self.sheet)


class Periods(Section):
    method: Literal["rows"] = "rows"


class Reconciliation(Section):
    alpha: float = Field(0.05, gt=0, lt=1)
    time_limit: float = Field(60, gt=0)
    correlations: list[tuple[str, str, float]] = []


class Settings(Document):
    format: Literal[1]
    name: str = ""
    simulated: bool = False
    files: Files = Files()
    periods: Periods = Periods()
    reconciliation: Reconciliation = Reconciliation()


def read_settings(path: Path) -> Settings:
    stated = read_toml(path)[0].get("format")
    if isinstance(stated, int) and stated > FORMAT:
        raise InputError(
            f"{path}: The case has format {stated}, and this Millflow reads up to format {FORMAT}. Upgrade Millflow."
        )
    return load(path, Settings)
