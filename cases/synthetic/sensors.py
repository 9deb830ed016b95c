"""Turns a run of steady solutions into what a historian would have recorded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from cases.folder.model import CaseModel
from cases.folder.recipe import Recipe, Stop
from cases.folder.tags import Tag
from cases.synthetic.departures import Departures
from cases.synthetic.disturbances import events
from cases.synthetic.stretches import Stretch
from flowsheet_lib.model.quantity import SIGMAS_IN_TOLERANCE
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import choose
from flowsheet_lib.support.mistakes import located

STOPPING = ("_flow", "load", "power", "speed", "_heat", "_pumping")  # the quantities that fall to zero in a stop
OUTAGE = ("40min", "3h")
SAMPLES_PER_SPIKE, SAMPLES_PER_SENTINEL = 1500, 20_000
LAB_EVERY = pd.Timedelta(hours=4)


@dataclass
class _Motion:
    """How the whole mill moves, by moment. `lag` is in samples."""

    step: pd.Timedelta
    lag: float
    stretch: np.ndarray
    left: np.ndarray  # of the move from the last stretch
    swing: np.ndarray
    upset: np.ndarray  # by a stop
    stops: list[tuple[Stop, np.ndarray]]
    down: np.ndarray
    settled: np.ndarray


def sensor_signals(
    model: CaseModel,
    recipe: Recipe,
    stretches: list[Stretch],
    times: pd.DatetimeIndex,
    random: np.random.Generator,
    departures: Departures,
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The history, where the mill has truly settled, and where it is stopped. Sets the `departures` on their course."""
    with located(recipe.place("faults")):
        for fault in recipe.faults:
            choose("tag", fault.tag, model.tags)
    motion = _motion(recipe, stretches, times, random)
    departures.run(motion.stretch, motion.left, motion.down, times, random)
    outage, exact = events(recipe.gaps, OUTAGE, times, random), pd.DataFrame([s.readings for s in stretches]).fillna(0)
    settled = motion.settled & ~departures.course.restless & ~outage
    centres, slopes, columns = list(dict.fromkeys(model.mill.work_centres().values())), model.slopes, {}
    for tag in (tag for tag in model.tags.values() if tag.measurement):
        steady = exact[tag.name].to_numpy()
        sigma = _sigma(tag, np.abs(steady).mean())
        now, before = steady[motion.stretch], steady[np.maximum(motion.stretch - 1, 0)]
        if tag.name in slopes:
            rates = departures.added(slopes[tag.name], exact[slopes[tag.name]].to_numpy()[motion.stretch])
            values = _level(rates, motion, recipe.overshoot)
        else:
            values = departures.added(tag.name, now + motion.left * (before - now))
            if tag.key and recipe.controls:  # a loop goes on correcting after the disturbance has ended
                settled &= _flat(values, motion.step, SIGMAS_IN_TOLERANCE * sigma)
            values = values + sigma * random.uniform(-recipe.overshoot, recipe.overshoot) * (
                motion.swing + motion.upset
            )
            values = _downstream(
                values,
                motion.lag,
                centres.index(tag.work_centre) if tag.work_centre in centres else 0,
                len(centres),
                random,
            )
        off = (now == 0) | _stopped(tag, motion, centres)
        values = _as_read(values, off, tag, sigma, recipe.calibration_error, random)
        values = _with_faults(values, off, tag.name, sigma, recipe, times)
        values[random.integers(0, len(times), len(times) // SAMPLES_PER_SENTINEL)] = -99.999
        unsampled = np.arange(len(times)) % max(1, LAB_EVERY // motion.step) > 0 if tag.sampling == "lab" else False
        columns[tag.name] = np.where(outage | unsampled, np.nan, values).astype(np.float32)
    for name in stretches[0].switches:
        columns[name] = np.array([s.switches[name] for s in stretches], dtype=np.float32)[motion.stretch]
    if grade := model.settings.regimes.grade:
        columns[grade] = np.array([recipe.regimes[s.regime].grade for s in stretches])[motion.stretch]
    return pd.DataFrame(columns, times), settled, motion.down


def _motion(recipe: Recipe, stretches: list[Stretch], times: pd.DatetimeIndex, random: np.random.Generator) -> _Motion:
    step, count = times[1] - times[0], len(times)
    lag, (left, swing), settled = (
        duration(recipe.lag, zero=True) / step,
        np.zeros((2, count)),
        np.ones(count, dtype=bool),
    )
    quickest, slowest = (duration(text, zero=True) // step for text in recipe.transition)
    for stretch in (s for s in stretches[1:] if s.fresh):
        length = min(int(random.integers(quickest, slowest + 1)), stretch.stop - stretch.start)
        done, moving = np.arange(length) / max(length, 1), slice(stretch.start, stretch.start + length)
        left[moving], swing[moving] = 1 - done, np.sin(2 * np.pi * done) * (1 - done) * random.choice([-1, 1])
        settled[moving.start : moving.stop + int(3 * lag)] = False
    stops = [(stop, events(stop.count, stop.lasts, times, random)) for stop in recipe.stops]
    down = np.logical_or.reduce([np.zeros(count, dtype=bool), *(during for _, during in stops)])
    upset = _lagged(down.astype(float), lag)
    which = np.repeat(np.arange(len(stretches)), [s.stop - s.start for s in stretches])
    return _Motion(step, lag, which, left, swing, upset, stops, down, settled & ~down & (upset < 0.05))


def _lagged(values: np.ndarray, samples: float) -> np.ndarray:
    keep = np.exp(-1 / samples) if samples > 0 else 0.0
    return signal.lfilter([1 - keep], [1, -keep], values, zi=[keep * values[0]])[0]


def _sigma(tag: Tag, size: np.ndarray) -> np.ndarray:
    assert tag.measurement
    absolute, relative = tag.measurement.accuracy()
    return absolute + relative * size


def _level(rates: np.ndarray, motion: _Motion, overshoot: float) -> np.ndarray:
    """Tanks take up what the lagging flows fail to balance."""
    level = 60 + np.cumsum(rates * ~motion.down) * (motion.step / pd.Timedelta(hours=1))
    return level + overshoot * _lagged(2 / 3 * motion.swing + motion.upset, motion.lag)


def _flat(values: np.ndarray, step: pd.Timedelta, tolerance: np.ndarray) -> np.ndarray:
    half_hour = max(pd.Timedelta(minutes=30) // step, 1)
    return ndimage.maximum_filter1d(values, half_hour) - ndimage.minimum_filter1d(values, half_hour) <= tolerance


def _downstream(values: np.ndarray, lag: float, centre: int, centres: int, random: np.random.Generator) -> np.ndarray:
    """A change reaches later work centres later."""
    delay = int(lag * centre / centres)
    return _lagged(np.r_[np.full(delay, values[0]), values[: len(values) - delay]], lag * random.uniform(0.2, 0.7))


def _stopped(tag: Tag, motion: _Motion, centres: list[str]) -> np.ndarray:
    own = [during for stop, during in motion.stops if tag.work_centre in (stop.work_centres or centres)]
    return np.logical_or.reduce([np.zeros(len(motion.down), dtype=bool), *own]) & tag.quantity.endswith(STOPPING)


def _as_read(
    values: np.ndarray,
    off: np.ndarray,
    tag: Tag,
    sigma: np.ndarray,
    calibration_error: float,
    random: np.random.Generator,
) -> np.ndarray:
    """With a healthy sensor's own error, its noise and its spikes."""
    count = len(values)
    error = calibration_error * random.normal() * _sigma(tag, np.abs(values))
    correlation = random.choice([0, 0.6, 0.85])
    noise = signal.lfilter(
        [np.sqrt(1 - correlation**2)], [1, -correlation], random.standard_normal(count, dtype=np.float32)
    )
    values = np.where(off, 0.0, values + error + noise * sigma * random.uniform(0.25, 0.6))
    spiked = random.integers(0, count, count // SAMPLES_PER_SPIKE)
    values[spiked] += sigma * random.uniform(6, 25, len(spiked)) * random.choice([-1, 1], len(spiked))
    return values


def _with_faults(
    values: np.ndarray, off: np.ndarray, tag: str, sigma: np.ndarray, recipe: Recipe, times: pd.DatetimeIndex
) -> np.ndarray:
    for fault in (fault for fault in recipe.faults if fault.tag == tag):
        days = ((times - times[0]) / pd.Timedelta(days=1)).to_numpy()
        during = (days >= fault.from_day) & (days < fault.to_day)
        if fault.kind == "frozen":
            values = np.where(during, values[np.argmax(during)], values)
            continue
        grown = (days - fault.from_day) / (min(fault.to_day, recipe.days) - fault.from_day)
        changed = {
            "offset": values + fault.size * sigma,
            "gain": values * (1 + fault.size),
            "drift": values + fault.size * sigma * grown,
        }
        values = np.where(during & ~off, changed[fault.kind], values)
    return values
