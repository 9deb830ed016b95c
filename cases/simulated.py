"""Makes a simulated history from a case's simulation.toml, at first use, with its truth in a folder apart."""

import hashlib
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cases.simulated_signals import sensor_signals
from cases.simulation_file import Recipe
from cases.synthetic.departures import Departures
from flowsheet_lib.files.toml import load
from flowsheet_lib.mistakes import located
from reconcile.signals.synchronise import check_grid, duration

if TYPE_CHECKING:
    from cases.case import Case

SOURCES = ("flowsheet.py", "tags.csv", "costs.toml", "simulation.toml")


def cache_folder(case: "Case") -> Path:
    digest = hashlib.sha256(str(case.settings.switches).encode())
    for path in [
        *(case.folder / name for name in SOURCES),
        *Path(__file__).parent.glob("simulat*.py"),
        *sorted(Path(__file__).parent.glob("synthetic/*.py")),
    ]:
        digest.update(path.read_bytes() if path.exists() else b"")
    home = (
        os.environ.get("MILLFLOW_CACHE")
        or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "millflow"
    )
    return Path(home) / digest.hexdigest()[:16]


def simulated_folder(case: "Case") -> Path:
    """Holds `data`, `ledger.csv` and `truth`. Only benchmarks and tests read the last."""
    folder = cache_folder(case)
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=folder.parent))
        try:
            _write(case, load(case.folder / "simulation.toml", Recipe), draft)
            draft.rename(folder)
        except OSError:
            if not folder.exists():  # otherwise another process was quicker
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return folder


@dataclass
class Stretch:
    """A stretch of time with one steady solution."""

    start: int
    stop: int
    regime: int
    switches: dict[str, float]
    spells: list[str]
    fresh: bool  # whether the set-points change here
    readings: Any = None
    costs: Any = None


def _stretches(recipe: Recipe, times: pd.DatetimeIndex, random: np.random.Generator) -> list[Stretch]:
    step, count = times[1] - times[0], len(times)
    shortest, longest = (duration(text) // step for text in recipe.hold)
    grades = list(dict.fromkeys(regime.grade for regime in recipe.regimes))
    regimes, starts, last = np.zeros(count, dtype=int), [0], -1
    while starts[-1] < count:
        grade = grades[int(starts[-1] * step / duration(recipe.campaign)) % len(grades)]
        odds = np.array(
            [r.share * (r.grade == grade) * (0.3 if at == last else 1) for at, r in enumerate(recipe.regimes)]
        )
        regimes[starts[-1] :] = last = int(random.choice(len(odds), p=odds / odds.sum()))
        starts.append(starts[-1] + int(random.integers(shortest, longest + 1)))
    elapsed = times - times[0]
    states = {
        c.tag: np.asarray(
            (elapsed + duration(c.every) - duration(c.first, zero=True)) % duration(c.every) < duration(c.lasts)
        )
        for c in recipe.cycles
    }
    cuts = sorted(
        {
            *starts[:-1],
            count,
            *(int(at) + 1 for state in states.values() for at in np.flatnonzero(state[1:] != state[:-1])),
        }
    )
    return [
        Stretch(
            start,
            stop,
            int(regimes[start]),
            {
                tag: float(state[start] != cycle.inverted)
                for cycle, (tag, state) in zip(recipe.cycles, states.items(), strict=True)
            },
            [
                spell.name
                for spell in recipe.spells
                if spell.from_day <= elapsed[start] / pd.Timedelta(days=1) < spell.to_day
            ],
            start in starts,
        )
        for start, stop in zip(cuts[:-1], cuts[1:], strict=True)
    ]


def _solve(
    case: "Case",
    recipe: Recipe,
    stretches: list[Stretch],
    times: pd.DatetimeIndex,
    random: np.random.Generator,
    departures: Departures,
) -> None:
    mill, costs, hours = case.mill, case.cost_model, (times[1] - times[0]) / pd.Timedelta(hours=1)
    true = {name: s.variable.value for name, s in mill.specifications.items()}
    for name, s in mill.specifications.items():
        if s.role == "assumed":
            true[name] += recipe.model_error * s.sigma * float(np.clip(random.normal(), -2, 2))
    levels = {case.tags[tag].quantity: 60.0 for tag in case.slopes}
    for stretch in stretches:
        regime, length = recipe.regimes[stretch.regime], (stretch.stop - stretch.start) * hours
        if stretch.fresh:
            stated = [
                true,
                recipe.true,
                regime.set,
                *(spell.set for spell in recipe.spells if spell.name in stretch.spells),
            ]
            with located(recipe.place()):
                for name, value in (pair for values in stated for pair in values.items()):
                    mill.specify(name, value)
            for name, s in mill.specifications.items():
                if s.role == "free" and name not in recipe.exact and not s.quantity.measure.offset:
                    s.variable.set_value(
                        s.variable.value * (1 + recipe.scatter * random.normal()), skip_validation=True
                    )
        for name, level in levels.items():
            rate = np.clip((60 + 6 * random.normal() - level) / max(length, 2), -recipe.level_rate, recipe.level_rate)
            mill.specify(f"{name}_rate", f"{rate} %/h")
            mill.specify(name, f"{level + rate * length / 2} %")
            levels[name] += rate * length
        if costs:
            costs.set_prices(times[stretch.start], regime.grade)
        with case.operating(case.mode_of(stretch.switches)):
            solved = mill.simulate()
            stretch.readings, stretch.costs = case.readings_at(solved), costs and costs.evaluate(solved)
            departures.note(solved)


def _write(case: "Case", recipe: Recipe, folder: Path) -> None:
    step, random = duration(recipe.step, "step"), np.random.default_rng(recipe.seed)
    check_grid(int(pd.Timedelta(days=recipe.days) / step), len(case.tags))
    times = pd.date_range(recipe.start, periods=int(pd.Timedelta(days=recipe.days) / step), freq=step, name="time")
    stretches, _ = _stretches(recipe, times, random), case.cost_model
    departures = Departures(case, recipe)
    with case.mill.unchanged():
        _solve(case, recipe, stretches, times, random, departures)
    history, settled, stopped = sensor_signals(case, recipe, stretches, times, random, departures)
    which = np.repeat(np.arange(len(stretches)), [s.stop - s.start for s in stretches])
    rows = [{"regime": recipe.regimes[s.regime].name, "spells": ", ".join(s.spells)} for s in stretches]
    truth = pd.DataFrame(rows).iloc[which].set_axis(times)
    truth = truth.assign(stretch=which, steady=settled, down=stopped | departures.course.down)
    for name in ("data", "truth"):
        (folder / name).mkdir()
    if case.cost_model:
        made, spending = departures.money([stretch.costs for stretch in stretches], stopped)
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
