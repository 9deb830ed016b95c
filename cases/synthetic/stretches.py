"""A simulated history's regimes, spells and modes, each with its steady solution."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.folder.recipe import Recipe
from cases.folder.tags import faultless_readings
from cases.synthetic.departures import Departures
from costing.costs import Costs
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.mistakes import located


@dataclass
class Stretch:
    """A stretch of time with one steady solution."""

    start: int
    stop: int
    regime: int
    switches: dict[str, float]
    spells: list[str]
    fresh: bool  # whether the set-points change here
    readings: pd.Series | None = None
    costs: Costs | None = None


def plan_stretches(recipe: Recipe, times: pd.DatetimeIndex, random: np.random.Generator) -> list[Stretch]:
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


def solve_stretches(
    model: CaseModel,
    mill: Flowsheet,
    recipe: Recipe,
    stretches: list[Stretch],
    times: pd.DatetimeIndex,
    random: np.random.Generator,
    departures: Departures,
) -> None:
    """Gives each stretch its readings and its costs. This changes the mill's specifications."""
    costs, hours = model.cost_model, (times[1] - times[0]) / pd.Timedelta(hours=1)
    true = {name: s.variable.value for name, s in mill.specifications.items()}
    for name, s in mill.specifications.items():
        if s.role == "assumed" and s.sigma:
            true[name] += recipe.model_error * s.sigma * float(np.clip(random.normal(), -2, 2))
    levels = {model.tags[tag].quantity: 60.0 for tag in model.slopes}
    for stretch in stretches:
        regime, length = recipe.regimes[stretch.regime], (stretch.stop - stretch.start) * hours
        if stretch.fresh:
            stated: list[Mapping[str, float | str]] = [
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
            costs.set_prices(times[stretch.start], regime.grade, until=times[stretch.stop - 1] + times.freq)
        with model.operating(model.settings.mode_of(stretch.switches)):
            solved = mill.simulate()
            stretch.readings = faultless_readings(model.measurements, solved)
            stretch.costs = costs.evaluate(solved) if costs else None
            departures.note(solved)
