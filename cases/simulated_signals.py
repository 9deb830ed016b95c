"""Turns a run of steady solutions into what a historian would have recorded."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from cases.simulation_file import Recipe
from cases.synthetic.departures import Departures
from cases.synthetic.disturbances import events
from flowsheet_lib.errors import choose
from flowsheet_lib.mistakes import located
from reconcile.signals.synchronise import duration

if TYPE_CHECKING:
    from cases.case import Case

_STOPPING = ("_flow", "load", "power", "speed", "_heat", "_pumping")


def _lagged(values: np.ndarray, samples: float) -> np.ndarray:
    keep = np.exp(-1 / samples) if samples > 0 else 0.0
    return signal.lfilter([1 - keep], [1, -keep], values, zi=[keep * values[0]])[0]


def sensor_signals(
    case: "Case",
    recipe: Recipe,
    stretches: list[Any],
    times: pd.DatetimeIndex,
    random: np.random.Generator,
    departures: Departures,
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The history, where the mill has truly settled, and where it is stopped. Sets the `departures` on their course."""
    step, count = times[1] - times[0], len(times)
    lag, days = duration(recipe.lag, zero=True) / step, ((times - times[0]) / pd.Timedelta(days=1)).to_numpy()
    which = np.repeat(np.arange(len(stretches)), [s.stop - s.start for s in stretches])
    left, swing, settled = (
        np.zeros(count),
        np.zeros(count),
        np.ones(count, dtype=bool),
    )  # `left`: of the move from the last stretch
    quickest, slowest = (duration(text, zero=True) // step for text in recipe.transition)
    for stretch in (s for s in stretches[1:] if s.fresh):
        length = min(int(random.integers(quickest, slowest + 1)), stretch.stop - stretch.start)
        share = np.arange(length) / max(length, 1)
        left[stretch.start : stretch.start + length] = 1 - share
        swing[stretch.start : stretch.start + length] = np.sin(2 * np.pi * share) * (1 - share) * random.choice([-1, 1])
        settled[stretch.start : stretch.start + length + int(3 * lag)] = False
    stops = [(stop, events(stop.count, stop.lasts, times, random)) for stop in recipe.stops]
    down = np.logical_or.reduce([np.zeros(count, dtype=bool), *(during for _, during in stops)])
    upset = _lagged(down.astype(float), lag)
    departures.run(which, left, down, times, random)
    settled &= ~down & (upset < 0.05) & ~departures.course.restless
    overshoot = recipe.overshoot
    outage, exact = (
        events(recipe.gaps, ("40min", "3h"), times, random),
        pd.DataFrame([s.readings for s in stretches]).fillna(0),
    )
    for fault in recipe.faults:
        with located(recipe.place("faults")):
            choose("tag", fault.tag, case.tags)
    centres, columns = list(dict.fromkeys(case.mill.work_centres().values())), {}
    for tag in (tag for tag in case.tags.values() if tag.measurement):
        assert tag.measurement
        steady = exact[tag.name].to_numpy()
        absolute, relative = tag.measurement.accuracy()
        sigma = absolute + relative * np.abs(steady).mean()
        if tag.name in case.slopes:  # tanks take up what the lagging flows fail to balance
            rates = departures.added(case.slopes[tag.name], exact[case.slopes[tag.name]].to_numpy()[which])
            values = 60 + np.cumsum(rates * ~down) * (step / pd.Timedelta(hours=1))
            values += overshoot * _lagged(2 / 3 * swing + upset, lag)
        else:
            values = departures.added(
                tag.name, steady[which] + left * (steady[np.maximum(which - 1, 0)] - steady[which])
            )
            if tag.key and recipe.controls:  # a loop goes on correcting after the disturbance has ended
                half_hour = max(pd.Timedelta(minutes=30) // step, 1)
                settled &= (
                    ndimage.maximum_filter1d(values, half_hour) - ndimage.minimum_filter1d(values, half_hour)
                    <= 1.96 * sigma
                )
            values = values + sigma * random.uniform(-overshoot, overshoot) * (swing + upset)
            delay = int(lag * (centres.index(tag.work_centre) if tag.work_centre in centres else 0) / len(centres))
            values = _lagged(np.r_[np.full(delay, values[0]), values[: count - delay]], lag * random.uniform(0.2, 0.7))
        error = recipe.calibration_error * random.normal() * (absolute + relative * np.abs(values))
        memory = random.choice([0, 0.6, 0.85])
        noise = (
            signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(count, dtype=np.float32))
            * sigma
            * random.uniform(0.25, 0.6)
        )
        off = (steady[which] == 0) | np.logical_or.reduce(
            [np.zeros(count, dtype=bool)]
            + [
                during
                for stop, during in stops
                if tag.quantity.endswith(_STOPPING) and tag.work_centre in (stop.work_centres or centres)
            ]
        )
        values = np.where(off, 0.0, values + error + noise)
        spiked = random.integers(0, count, count // 1500)
        values[spiked] += sigma * random.uniform(6, 25, len(spiked)) * random.choice([-1, 1], len(spiked))
        for fault in (fault for fault in recipe.faults if fault.tag == tag.name):
            during = (days >= fault.from_day) & (days < fault.to_day)
            grown = (days - fault.from_day) / (min(fault.to_day, recipe.days) - fault.from_day)
            changed = {
                "offset": values + fault.size * sigma,
                "gain": values * (1 + fault.size),
                "drift": values + fault.size * sigma * grown,
            }
            values = (
                np.where(during & ~off, changed[fault.kind], values)
                if fault.kind in changed
                else np.where(during, values[np.argmax(during)], values)
            )
        values[random.integers(0, count, count // 20_000)] = -99.999
        unsampled = np.arange(count) % max(1, pd.Timedelta(hours=4) // step) > 0 if tag.sampling == "lab" else False
        columns[tag.name] = np.where(outage | unsampled, np.nan, values).astype(np.float32)
    columns |= {
        name: np.array([s.switches[name] for s in stretches], dtype=np.float32)[which] for name in stretches[0].switches
    }
    if case.settings.regimes.grade:
        columns[case.settings.regimes.grade] = np.array([recipe.regimes[s.regime].grade for s in stretches])[which]
    return pd.DataFrame(columns, times), settled & ~outage, down
