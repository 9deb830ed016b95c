"""A tower may still be turning over while every flow is steady, so the pulp that leaves it is not the pulp that enters."""

from functools import cache, partial

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.probe import NOTHING
from flowsheet_lib.support.durations import HOUR
from reconcile.signals.cleaned import Removals


def turnover_noise(model: CaseModel, cleaned: Removals, periods: pd.DataFrame) -> pd.DataFrame:
    """By period, a sigma for each tag on a quality: how fast it moves, times how long its pulp has spent in tanks.

    For a stirred tank, that product is exactly how far its discharge is from its feed.
    """
    mill = model.mill
    if not (isinstance(mill, Flowsheet) and mill.qualities and mill.holdups() and len(periods)):
        return pd.DataFrame(index=periods.index)
    found, hours_in_tanks = {}, cache(partial(_hours_in_tanks, mill))
    for tag in (tag for tag in model.tags.values() if tag.measurement and tag.name in cleaned.raw):
        owner, _, key = tag.quantity.rpartition(".")
        outlets = list(mill.units[owner].outlets) if owner in mill.units else []
        stream = mill.stream_of(tag.quantity) or (outlets and mill.units[owner].streams[outlets[0]][0].name)
        if stream and (quality := key.removeprefix("feed_")) in mill.qualities:
            found[tag.name] = hours_in_tanks(quality)[stream] * np.abs(
                _slopes(cleaned.column(tag.name).dropna(), periods)
            )
    return pd.DataFrame(found, periods.index)


def _hours_in_tanks(mill: Flowsheet, quality: str) -> pd.Series:
    """By stream, the mean for what carries the quality, at the design point."""
    design, streams = mill.simulate(), mill.piping.streams()
    carried = design.values([each.flow.total(mill.qualities[quality].carrier(each.flow.stock)) for each in streams])
    place = {stream: at for at, stream in enumerate(streams)}
    mixing, added = np.eye(len(streams)), np.zeros(len(streams))
    for unit in mill.units.values():
        for inlets, outlets in unit.junctions():
            entering, leaving = (
                [place[s] for port in ports for s in unit.streams[port]] for ports in (inlets, outlets)
            )
            if (total := carried[entering].sum()) > NOTHING:
                mixing[np.ix_(leaving, entering)] -= carried[entering] / total
                if tank := unit.holdup:
                    added[leaving] = tank.capacity * design.value(tank.level) / design.value(tank.feed.mass_flow)
    return pd.Series(np.linalg.lstsq(mixing, added)[0] / HOUR.total_seconds(), [stream.name for stream in streams])


def _slopes(readings: pd.Series, periods: pd.DataFrame) -> np.ndarray:
    """An hour, from each period's first half to its second. A lab's samples are joined by straight lines."""
    if len(readings) < 2:
        return np.zeros(len(periods))
    hours, starts = (((times - readings.index[0]) / HOUR).to_numpy() for times in (readings.index, periods["start"]))
    found = []
    for start, length in zip(starts, periods["hours"], strict=True):
        inside = np.searchsorted(hours, [start, start + length])
        moments = start + length * np.linspace(0, 1, 2 * (inside[1] - inside[0] + 2))
        first, second = np.interp(moments, hours, readings.to_numpy()).reshape(2, -1).mean(axis=1)
        found.append((second - first) / (length / 2))
    return np.array(found)
