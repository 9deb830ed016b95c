"""The case as it was last read without mistakes, and which months an edit bears on."""

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cases.case import Case
from cases.jobs.check import check_inputs
from cases.jobs.inputs import digest, digests_of, input_files
from cases.jobs.steps.part import Opening
from cases.jobs.watch.clock import this_moment
from cases.jobs.watch.store import Store
from costing.amounts import sigma_of

NO_BEARING = ("studies", "catalogue", "ledger", "simulation")  # on anything in the store
INHERITED_DIGITS = 5  # a peak or a stock that changes only beyond these does not reopen the month after it


@dataclass
class Edition:
    """`files` has the SHA-256 of each of the case's files, as it was read."""

    case: Case
    paths: list[Path]
    files: dict[str, str]
    _priced: dict[str, str] = field(default_factory=dict)

    def number_in(self, store: Store) -> int:
        """Its row of the table `inputs`, which is added if it is new."""
        row = version("millflow"), self.case.currency, json.dumps(self.files)
        if known := store.one("SELECT inputs FROM inputs WHERE (version, currency, files) = (?, ?, ?)", *row):
            return known
        return store.run("INSERT INTO inputs VALUES (NULL, ?, ?, ?, ?)", this_moment(), *row).lastrowid or 0

    def prices_until(self, month: str) -> str:
        """A digest of the costs, up to the end of a month. A price that begins later is no part of it."""
        if month not in self._priced:
            until = (pd.Period(month, "M") + 1).start_time
            costs = self.case.cost_file and _without_later_prices(self.case.cost_file.model_dump(), until)
            self._priced[month] = _digest(costs)
        return self._priced[month]

    @cached_property
    def model(self) -> str:
        """A digest of all that the results rest on, but the readings and the dated prices."""
        case = self.case
        prices = case.cost_file and case.cost_file.price_table
        by_meaning = {"case.toml", "costs.toml", prices and Path(prices).as_posix()}
        files = {name: each for name, each in self.files.items() if name not in by_meaning}
        settings = case.settings.model_dump(exclude={"source", "watch"}, exclude_defaults=True)
        costs = case.cost_file and _without_later_prices(case.cost_file.model_dump(), pd.Timestamp.min)
        return _digest(files, settings, costs, case.simulated, case.settings.source and case.settings.source.digest)

    def inherited(self, peaks: Mapping[str, Mapping[str, np.ndarray]], opening: Opening | None) -> str:
        """A digest of what earlier months hand on to a block."""
        demands = self.case.cost_model.plan.demands if self.case.cost_model else {}
        ratchets = [
            peak
            for name, demand in demands.items()
            if demand.ratchet
            for _, peak in sorted(peaks.get(name, {}).items())
        ]
        sizes = [size for peak in ratchets for size in (peak[0], float(sigma_of(peak)))]
        levels = [stock.level for stock in opening.stocks.values()] if opening else []
        worth = opening.value.worth if opening and opening.value else []
        return _digest([f"{each:.{INHERITED_DIGITS}g}" for each in (*sizes, *levels, *worth)])


def _digest(*parts: object) -> str:
    return digest(repr(parts).encode())[:16]


def _without_later_prices(section: Any, until: pd.Timestamp) -> Any:
    if isinstance(section, list):
        return [_without_later_prices(each, until) for each in section]
    if not isinstance(section, dict):
        return section
    kept = {
        key: each
        for key, each in section.items()
        if isinstance(key, str) or pd.Timestamp(key).tz_localize(None) < until
    }
    return {key: _without_later_prices(each, until) for key, each in kept.items()}


def bearing_files(case: Case) -> list[Path]:
    return [path for path in input_files(case) if path.stem not in NO_BEARING]


def read_edition(case: Case, has_own_data: bool) -> Edition:
    """A store of the user's own data never goes back to a simulated history, though every export is moved out of data/."""
    case.generates_data &= not has_own_data
    paths = bearing_files(case)
    files, own = digests_of(case, paths), {str(path.resolve()) for path in paths}
    for name in [
        name for name, module in sys.modules.copy().items() if getattr(module, "__dict__", {}).get("__file__") in own
    ]:
        del sys.modules[name]  # flowsheet.py may import a file beside it, which may be the one that was edited
    check_inputs(case, with_data=False)
    return Edition(case, paths, files)


def stamps_of(folder: Path, others: list[Path]) -> list[tuple[str, int, int]]:
    """They change when any file of the case is saved, added or taken away."""
    suffixes = (".toml", ".py", ".csv", ".xlsx")
    paths = {*others, *(path for path in folder.iterdir() if path.suffix in suffixes and path.name[0] not in ".~")}
    states = {path: path.stat() for path in paths if path.is_file()}
    return sorted((str(path), state.st_size, state.st_mtime_ns) for path, state in states.items())
