"""What keeps a simulated mill from being steady: wandering flows, swinging loops, episodes and level control.

Each is a departure from the steady solution along a direction that the flowsheet gives. The balances are linear in
the flows, so they still close, while the other equations are met only roughly, as in a real mill on the move.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from cases.folder.recipe import Episode, Recipe, Wander
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.simulation.results import Simulation
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.mistakes import located

NUDGE = 0.02  # of a specification, to find its direction
LEVEL_NUDGE = 0.01 / 3600  # of a level's rate, which is zero by design


def events(count: int, lasts: tuple[str, str], times: pd.DatetimeIndex, random: np.random.Generator) -> np.ndarray:
    """True during `count` events at random times."""
    during = np.zeros(len(times), dtype=bool)
    shortest, longest = (max(1, duration(text) // (times[1] - times[0])) for text in lasts)
    for start in random.integers(0, len(times), count):
        during[start : start + random.integers(shortest, longest + 1)] = True
    return during


def moved_quantities(recipe: Recipe) -> list[str]:
    """Everything that the recipe moves or holds."""
    scaled = [name for episode in recipe.episodes for name in episode.scale]
    controls = [control.by for control in recipe.controls]
    return list(dict.fromkeys([*recipe.holds, *(wander.name for wander in recipe.wanders), *scaled, *controls]))


def directions(mill: Flowsheet, recipe: Recipe, read: Callable[[Simulation], np.ndarray]) -> np.ndarray:
    """How what `read` gives moves with each of the moved quantities, a column each, while the others stay as they are."""
    names = moved_quantities(recipe)
    with located(recipe.place()):
        nudged = [mill.specified(recipe.holds.get(name, name)) for name in names]

    def state() -> np.ndarray:
        solved = mill.simulate()
        return np.r_[solved.values(names), read(solved)]

    base, columns = state(), []
    for specification in nudged:
        with mill.unchanged():
            value = specification.variable.value
            is_level_rate = specification.name.endswith(".level_rate")
            specification.variable.fix(value + LEVEL_NUDGE if is_level_rate else value * (1 + NUDGE))
            columns.append(state() - base)
    own, others = np.split(np.array(columns).T, [len(names)])
    try:
        return np.linalg.solve(own.T, others.T).T
    except np.linalg.LinAlgError:
        raise InputError(
            f"{recipe.place('holds')}: The quantities that are moved or held depend on each other."
        ) from None


@dataclass
class Course:
    """By moment: the `moves` of the moved quantities in SI, whether the mill is `restless`, and whether it is `down`."""

    moves: np.ndarray
    restless: np.ndarray
    down: np.ndarray


def course(
    recipe: Recipe,
    steady: np.ndarray,
    level_directions: Mapping[str, np.ndarray],
    stopped: np.ndarray,
    times: pd.DatetimeIndex,
    random: np.random.Generator,
) -> Course:
    """`steady` has the moved quantities' undisturbed values by moment, and `level_directions` each tank's rate's row."""
    place = {name: at for at, name in enumerate(moved_quantities(recipe))}
    found = Course(np.zeros_like(steady), np.zeros(len(times), dtype=bool), np.zeros(len(times), dtype=bool))
    for wander in recipe.wanders:
        share, during = _wandering(wander, times, random)
        found.moves[:, place[wander.name]] += share * steady[:, place[wander.name]]
        found.restless |= during & bool(wander.count)
    for episode in recipe.episodes:
        strength = _episode(episode, times, random)
        for name, factor in episode.scale.items():
            own = found.moves[:, place[name]]
            own += strength * (factor - 1) * (steady[:, place[name]] + own)
        found.restless |= strength > 0
        found.down |= (strength == 1) & (0 in episode.scale.values())
    _control(recipe, found.moves, place, level_directions, stopped, times[1] - times[0])
    return found


def _wandering(wander: Wander, times: pd.DatetimeIndex, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    steps = duration(wander.time) / (times[1] - times[0])
    if wander.swings:
        shape = np.sin(2 * np.pi * (np.arange(len(times)) / steps + random.random()))
    else:
        keep = np.exp(-1 / steps)
        shape = signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=len(times)))
    during = events(wander.count, wander.lasts, times, random) if wander.count else np.ones(len(times), dtype=bool)
    return wander.size * shape * ndimage.uniform_filter1d(during.astype(float), max(int(steps / 4), 1)), during


def _episode(episode: Episode, times: pd.DatetimeIndex, random: np.random.Generator) -> np.ndarray:
    """From 0 outside it to 1 within."""
    if episode.daily_at is None:
        during = events(episode.count, episode.lasts, times, random)
    else:
        since = (times - times.normalize() - duration(episode.daily_at, zero=True)) % pd.Timedelta(days=1)
        during = np.asarray(since < duration(episode.lasts[0]))
    ramp = max(duration(episode.ramp, zero=True) // (times[1] - times[0]), 1)
    return np.convolve(during, np.ones(ramp))[: len(times)] / ramp


def _control(
    recipe: Recipe,
    moves: np.ndarray,
    place: Mapping[str, int],
    level_directions: Mapping[str, np.ndarray],
    stopped: np.ndarray,
    step: pd.Timedelta,
) -> None:
    """Proportional control of each level, which an operator applies only now and then. Adds to `moves`."""
    with located(recipe.place("controls")):
        rates = np.array([level_directions[choose("tank", c.tank, level_directions)] for c in recipe.controls])
    handles, times = [place[c.by] for c in recipe.controls], [duration(c.time).total_seconds() for c in recipe.controls]
    if not handles:
        return
    effects, gains = rates[:, handles], np.zeros(len(handles))
    for at in np.argsort(times):  # a slow loop acts through the quicker ones
        if abs(effects[at, at]) < 1e-3 * np.abs(rates[:, handles[at]]).max():
            control = recipe.controls[at]
            raise InputError(
                f"{recipe.place('controls', int(at))}: {control.by} does not move the level of {control.tank}."
            )
        gains[at] = -1 / (effects[at, at] * times[at])
        effects = effects - np.outer(effects[:, at], effects[at]) / effects[at, at]
    every = np.array([1 if c.every is None else max(duration(c.every) // step, 1) for c in recipe.controls])
    levels, actions, seconds = np.zeros(len(handles)), np.zeros(len(handles)), step.total_seconds()
    for now in np.flatnonzero(~stopped):
        actions = np.where(now % every == 0, gains * levels, actions)
        moves[now, handles] += actions
        levels += seconds * (rates @ moves[now])
