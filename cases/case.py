"""A case folder, read as far as a job needs it."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cases.bundled import folder_of
from cases.parameters import apply_parameters, parameter_draws
from cases.settings import read_settings
from cases.simulated import simulated_folder
from cases.stream_table import read_stream_table
from cases.studies_file import Studies
from cases.tags import Tag, read_tags
from cases.user_code import run_flowsheet
from costing.file import CostFile
from costing.ledger import read_ledger
from costing.model import CostModel
from costing.prices import with_price_table
from flowsheet_lib.errors import InputError
from flowsheet_lib.files.toml import load
from flowsheet_lib.measures import measure
from flowsheet_lib.mistakes import located
from flowsheet_lib.network import Network
from reconcile.measurement import Measurement
from reconcile.reconciler import Reconciler
from reconcile.signals.history import as_frame, data_files, read_samples
from reconcile.signals.layout import Samples

SLOPE_SIGMA = 0.1  # %/h, assumed; the scatter of the level adds to it


class Case:
    """`case` is a folder or a bundled mill's name. Using it runs its flowsheet.py."""

    def __init__(self, case: str | Path, parameters: Path | None = None) -> None:
        self.folder, self.parameters = folder_of(case), parameters and Path(parameters).resolve()
        self.settings = read_settings(self.folder / "case.toml")
        self.name = self.settings.name or self.folder.resolve().name
        self.dialect = self.settings.files.dialect
        self.notes: list[str] = []

    def table(self, name: str) -> Path:
        """A table may be kept as CSV or as a workbook."""
        stated = self.folder / name
        found = [path for path in dict.fromkeys([stated, stated.with_suffix(".xlsx")]) if path.exists()]
        if len(found) > 1:
            raise InputError(f"{self.folder}: It holds both {found[0].name} and {found[1].name}. Keep one.")
        return found[0] if found else stated

    @cached_property
    def model_file(self) -> Path:
        for path in (self.folder / "flowsheet.py", self.table(self.settings.files.stream_table)):
            if path.exists():
                return path
        raise InputError(
            f"{self.folder}: A case needs a flowsheet.py or a stream table, {self.settings.files.stream_table}."
        )

    @cached_property
    def mill(self) -> Any:
        if self.model_file.suffix == ".py":
            mill = run_flowsheet(self.model_file)
        else:
            table = read_stream_table(self.model_file, self.dialect, needs_flows=False)
            self.notes += table.notes
            mill = Network(table.streams, table.unit or self._unit_of_meters())
        if self.parameters:
            apply_parameters(mill, self.parameters)
        return mill

    def _unit_of_meters(self) -> str:
        """A stream table that names no unit is in t/h, unless every meter on it reads a volume."""
        try:
            units = [
                tag.unit for tag in read_tags(self.table("tags.csv"), None, self.dialect, []).values() if tag.is_flow
            ]
        except InputError:  # reading the tags in their turn will say why
            units = []
        volumes = bool(units) and all(measure(unit).dimension == measure("m3/h").dimension for unit in units)
        return units[0] if volumes else "t/h"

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

    def read_tags(self, mill: Any) -> dict[str, Tag]:
        return read_tags(self.table("tags.csv"), mill, self.dialect, self.notes)

    def readings_at(self, simulation: Any) -> pd.Series:
        """What faultless sensors would read."""
        values = simulation.values([m.quantity for m in self.measurements])
        return pd.Series(
            {m.tag: measure(m.unit or "").from_si(value) for m, value in zip(self.measurements, values, strict=True)}
        )

    @cached_property
    def slopes(self) -> dict[str, str]:
        """For each tank level's tag, the name under which its slope is reconciled."""
        return {tag.name: f"{tag.name} slope" for tag in self.tags.values() if tag.is_level}

    @cached_property
    def measurements(self) -> list[Measurement]:
        rates = [
            Measurement(name, f"{self.tags[tag].quantity}_rate", SLOPE_SIGMA, unit="%/h")
            for tag, name in self.slopes.items()
        ]
        return [tag.measurement for tag in self.tags.values() if tag.measurement] + rates

    @cached_property
    def cost_file(self) -> CostFile | None:
        path = self.folder / "costs.toml"
        return with_price_table(load(path, CostFile), self.notes, self.dialect) if path.exists() else None

    @cached_property
    def cost_model(self) -> CostModel | None:
        self.solve()
        return CostModel(self.mill, self.cost_file) if self.cost_file else None

    @cached_property
    def reconciler(self) -> Reconciler:
        """On the model with its cost equations."""
        settings, measurements, _ = self.settings.reconciliation, self.measurements, self.cost_model
        correlations = {(first, second): value for first, second, value in settings.correlations}
        with located(self.settings.place("reconciliation", "correlations")):
            return Reconciler(
                self.mill, measurements, correlations, alpha=settings.alpha, time_limit=settings.time_limit
            )

    @property
    def currency(self) -> str:
        return self.cost_file.currency if self.cost_file else ""

    @cached_property
    def generates_data(self) -> bool:
        own = self.folder / "data"
        return (self.folder / "simulation.toml").exists() and not (own.is_dir() and data_files(own))

    @property
    def simulated(self) -> bool:
        return self.generates_data or self.settings.simulated

    @cached_property
    def data(self) -> Path:
        return (
            simulated_folder(Case(self.folder) if self.parameters else self) if self.generates_data else self.folder
        ) / "data"

    @cached_property
    def history(self) -> pd.DataFrame:
        samples = read_samples(self.data, self.dialect, self.settings.files.timezone)
        self.notes += samples.notes
        return self.on_grid(samples)

    def on_grid(self, samples: Samples) -> pd.DataFrame:
        cleaning = self.settings.cleaning
        if self.settings.periods.method == "rows":
            return as_frame(samples, None)
        context = [self.settings.regimes.grade or "", *(switch.tag for switch in self.settings.switches)]
        sampling = dict.fromkeys(context, "held") | {
            tag.name: tag.sampling for tag in self.tags.values() if tag.sampling
        }
        with located(self.settings.place("cleaning")):
            return as_frame(samples, cleaning.step, sampling, cleaning.max_gap)

    @cached_property
    def ledger(self) -> pd.DataFrame | None:
        path = self.data.parent / "ledger.csv" if self.generates_data else self.table("ledger.csv")
        return read_ledger(path, self.dialect, self.notes) if path.exists() else None

    def mode_of(self, values: Mapping[str, float]) -> str:
        """A mode is written as the numbers of its closed switches, counted from 1."""
        switches = enumerate(self.settings.switches, start=1)
        return " ".join(
            str(n) for n, s in switches if s.tag in values and s.is_closed(pd.Series([values[s.tag]])).iloc[0]
        )

    def closed_in(self, mode: str) -> list[str]:
        return [name for number in mode.split() for name in self.settings.switches[int(number) - 1].closes]

    def operating(self, mode: str) -> AbstractContextManager[None]:
        released = [name for number in mode.split() for name in self.settings.switches[int(number) - 1].releases]
        return self.mill.operating(self.closed_in(mode), released) if mode else nullcontext()
