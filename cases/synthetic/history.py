"""Makes a simulated history from a case's simulation.toml, at first use, with its truth in a folder apart."""

import hashlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.folder.recipe import Recipe
from cases.folder.settings import Settings
from cases.synthetic.departures import Departures
from cases.synthetic.sensors import sensor_signals
from cases.synthetic.stretches import plan_stretches, solve_stretches
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.support.cache import cache_home
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.toml import load
from reconcile.history.resampling import check_grid

SOURCES = ("flowsheet.py", "tags.csv", "costs.toml", "simulation.toml")


def cache_folder(case: Path, settings: Settings) -> Path:
    digest = hashlib.sha256(str(settings.switches).encode())
    for path in [*(case / name for name in SOURCES), *sorted(Path(__file__).parent.glob("*.py"))]:
        digest.update(path.read_bytes() if path.exists() else b"")
    return cache_home() / digest.hexdigest()[:16]


def simulated_folder(case: Path, settings: Settings, model: Callable[[], CaseModel]) -> Path:
    """Holds `data`, `ledger.csv` and `truth`. Only benchmarks and tests read the last.

    `case` is the case's folder. `model` is called only if the history has yet to be made.
    """
    folder = cache_folder(case, settings)
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=folder.parent))
        try:
            _write(model(), load(case / "simulation.toml", Recipe), draft)
            draft.rename(folder)
        except OSError:
            if not folder.exists():  # otherwise another process was quicker
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return folder


def _write(model: CaseModel, recipe: Recipe, folder: Path) -> None:
    if not isinstance(mill := model.mill, Flowsheet):
        raise InputError(f"{recipe.place()}: A history can be simulated only from a flowsheet.py.")
    step, random = duration(recipe.step, "step"), np.random.default_rng(recipe.seed)
    check_grid(int(pd.Timedelta(days=recipe.days) / step), len(model.tags))
    times = pd.date_range(recipe.start, periods=int(pd.Timedelta(days=recipe.days) / step), freq=step, name="time")
    stretches = plan_stretches(recipe, times, random)
    departures = Departures(model, mill, recipe)
    with mill.unchanged():
        solve_stretches(model, mill, recipe, stretches, times, random, departures)
    history, settled, stopped = sensor_signals(model, recipe, stretches, times, random, departures)
    which = np.repeat(np.arange(len(stretches)), [s.stop - s.start for s in stretches])
    rows = [{"regime": recipe.regimes[s.regime].name, "spells": ", ".join(s.spells)} for s in stretches]
    truth = pd.DataFrame(rows).iloc[which].set_axis(times)
    truth = truth.assign(stretch=which, steady=settled, down=stopped | departures.course.down)
    for name in ("data", "truth"):
        (folder / name).mkdir()
    if model.cost_model:
        made, spending = departures.money([stretch.costs for stretch in stretches if stretch.costs], stopped)
        truth = truth.assign(**made, spent_per_hour=spending.sum(axis=1).to_numpy())
        _write_ledger(spending.set_axis(times), folder / "ledger.csv", random)
    history.to_parquet(folder / "data" / "history.parquet", use_dictionary=False)
    truth.to_parquet(folder / "truth" / "timeline.parquet")


def _write_ledger(spending: pd.DataFrame, path: Path, random: np.random.Generator) -> None:
    """Each month's spending, for the whole of the month, with the books' own errors of 1 %."""
    hourly = spending.groupby(spending.index.strftime("%Y-%m").rename("month")).mean()
    amounts = hourly.mul(24 * pd.PeriodIndex(hourly.index, freq="M").days_in_month, axis=0)
    ledger = amounts.rename_axis(columns="resource").stack().rename("amount").reset_index()
    ledger["amount"] *= 1 + 0.01 * random.normal(size=len(ledger))
    ledger.to_csv(path, index=False, float_format="%.2f")
