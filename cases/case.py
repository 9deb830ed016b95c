"""The face of a case folder. It calls the readers in `cases.folder`, each when its file is first needed."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import pandas as pd

from cases.folder.bundled import folder_of
from cases.folder.cost_sheet import has_cost_sheet, read_cost_sheet
from cases.folder.history import fetched_folder, fetched_samples, has_exports, history_of
from cases.folder.mill import CaseMill, mill_file, read_mill
from cases.folder.model import CaseModel, in_mode, reconciler_of
from cases.folder.parameters import apply_parameters, parameter_draws
from cases.folder.settings import read_settings
from cases.folder.studies import Studies
from cases.folder.tags import Tag, faultless_readings, measurements_of, read_tags, slopes_of
from cases.folder.workbook import TAGS, table_file
from cases.synthetic.history import simulated_folder
from costing.file import CostFile
from costing.ledger import read_ledger
from costing.model import CostModel
from costing.prices.table import with_price_table
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.state import State
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.toml import load
from flowsheet_lib.support.mistakes import located
from reconcile.estimation.measurement import Measurement
from reconcile.history.exports import read_samples
from reconcile.history.samples import Samples
from reconcile.reconciler import Reconciler

Contents = TypeVar("Contents")


class Case:
    """A case folder. Its `mill`, `tags`, `history`, `cost_model` and `reconciler` are each read when first used.

    Using the mill runs the folder's flowsheet.py. `notes` gathers what the readers remarked on.

    Args:
        case: A folder, or a bundled mill's name.
        parameters: A parameter file from `millflow calibrate`.
        tag_list: A file to use in place of tags.csv. It is sought in the case's folder, then from the current one.

    Raises:
        InputError: There is no such case, or its case.toml is wrong. Other files raise when they are read.

    Example:
        >>> Case("screening").mill.simulate().closure()["mass"] < 1e-9
        True
    """

    def __init__(self, case: str | Path, parameters: Path | None = None, tag_list: str | Path | None = None) -> None:
        self.folder, self.parameters = folder_of(case), parameters and Path(parameters).resolve()
        self.tag_list = _tag_list(self.folder, Path(tag_list)) if tag_list else None
        self.settings = read_settings(self.folder / "case.toml")
        self.name = self.settings.name or self.folder.resolve().name
        self.dialect = self.settings.files.dialect
        self.notes: list[str] = []

    def __repr__(self) -> str:
        return f"Case({self.name!r} in {self.folder})"

    def _noted(self, read: tuple[Contents, list[str]]) -> Contents:
        self.notes += read[1]
        return read[0]

    def table(self, name: str) -> Path:
        return table_file(self.folder, name, TAGS if name == "tags.csv" else "")

    @cached_property
    def model_file(self) -> Path:
        return mill_file(self.folder, self.settings.files)

    @cached_property
    def mill(self) -> CaseMill:
        mill = self._noted(read_mill(self.folder, self.settings.files, self.tag_list))
        if self.parameters:
            apply_parameters(mill, self.parameters)
        return mill

    @cached_property
    def parameter_draws(self) -> pd.DataFrame | None:
        return parameter_draws(self.parameters) if self.parameters else None

    @cached_property
    def studies(self) -> Studies:
        return load(self.folder / "studies.toml", Studies)

    def solve(self) -> None:
        """Bring the mill to its design point, with errors laid at the flowsheet's door."""
        mill = self.mill
        with located(self.model_file):
            mill.prepare()

    @cached_property
    def tags(self) -> dict[str, Tag]:
        return self.read_tags(self.mill)

    def read_tags(self, mill: Plant | None) -> dict[str, Tag]:
        tags = self._noted(read_tags(self.tag_list or self.table("tags.csv"), mill, self.dialect))
        regimes = self.settings.regimes
        regimes.grade = regimes.grade or next((tag.name for tag in tags.values() if tag.is_grade), None)
        return tags

    @cached_property
    def slopes(self) -> dict[str, str]:
        return slopes_of(self.tags)

    @cached_property
    def measurements(self) -> list[Measurement]:
        return measurements_of(self.tags)

    def readings_at(self, simulation: State) -> pd.Series:
        """What faultless sensors would read, by tag, in a state such as `case.mill.simulate()` gives."""
        return faultless_readings(self.measurements, simulation)

    @cached_property
    def cost_file(self) -> CostFile | None:
        path = self.folder / "costs.toml"
        if has_cost_sheet(self.folder):
            return self._noted(read_cost_sheet(self.folder, self.mill, self.dialect))
        if not path.exists():
            return None
        return self._noted(with_price_table(load(path, CostFile), self.dialect, self.settings.files.timezone))

    @cached_property
    def cost_model(self) -> CostModel | None:
        self.solve()
        return CostModel(self.mill, self.cost_file) if self.cost_file else None

    @cached_property
    def reconciler(self) -> Reconciler:
        measurements, _ = self.measurements, self.cost_model  # so that it is on the model with its cost equations
        return reconciler_of(self.mill, self.settings, measurements)

    @property
    def currency(self) -> str:
        return self.cost_file.currency if self.cost_file else ""

    @cached_property
    def generates_data(self) -> bool:
        has_data = self.settings.source or has_exports(self.folder)
        return (self.folder / "simulation.toml").exists() and not has_data

    @property
    def simulated(self) -> bool:
        return self.generates_data or self.settings.simulated

    @cached_property
    def data(self) -> Path:
        if self.settings.source:
            return fetched_folder(self.folder, self.settings.source)
        if not self.generates_data:
            return self.folder / "data"
        as_shipped = Case(self.folder) if self.parameters or self.tag_list else self
        return simulated_folder(self.folder, self.settings, lambda: model_of(as_shipped)) / "data"

    @cached_property
    def history(self) -> pd.DataFrame:
        if self.settings.source:
            samples = fetched_samples(self.folder, self.settings, self.tags)
        else:
            samples = read_samples(self.data, self.dialect, self.settings.files.timezone)
        self.notes += samples.notes
        return self.on_grid(samples)

    def on_grid(self, samples: Samples) -> pd.DataFrame:
        return history_of(samples, self.settings, self.tags)

    @cached_property
    def ledger(self) -> pd.DataFrame | None:
        path = self.data.parent / "ledger.csv" if self.generates_data else self.table("ledger.csv")
        return self._noted(read_ledger(path, self.dialect, self.currency)) if path.exists() else None

    def mode_of(self, values: Mapping[str, float]) -> str:
        return self.settings.mode_of(values)

    def closed_in(self, mode: str) -> list[str]:
        return self.settings.closed_in(mode)

    def operating(self, mode: str) -> AbstractContextManager[None]:
        return in_mode(self.mill, self.settings, mode)


def _tag_list(folder: Path, given: Path) -> Path:
    for path in (folder / given, given):
        if path.is_file():
            return path.resolve()
    raise InputError(f"{given}: There is no such tag list, in {folder} or from the current folder.")


def model_of(case: Case) -> CaseModel:
    return CaseModel(case.settings, case.mill, case.tags, case.cost_model, case.reconciler)


def flowsheet_of(case: Case) -> Flowsheet:
    """For the jobs that a stream table cannot do."""
    if not isinstance(case.mill, Flowsheet):
        raise InputError(
            f"{case.model_file}: A stream table has no specifications to solve. Reconcile it with: millflow balance"
        )
    return case.mill
