"""What the sensors on a line that is at rest should be taken to read. Each table has a row for a stretch of time."""

from itertools import compress

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.model.modes import dead_streams
from reconcile.signals.intervals import AT_REST, running_flow


def without_false_zeros(
    model: CaseModel, readings: pd.DataFrame, noise: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A flow or a motor that reads a little below zero is at rest, and its meter's zero is out by that much."""
    tags = [tag for tag in model.tags.values() if tag.is_flow and tag.name in readings]
    factors = pd.Series({tag.name: tag.measure.factor for tag in tags}, dtype=float)
    highest = readings[factors.index].max() * factors
    of_peers = highest.groupby([str(tag.measure.dimension) for tag in tags]).transform("max") if tags else highest
    one_way = [tag.name for tag in tags if model.mill.stream_of(tag.quantity) or tag.quantity.endswith(".motor_load")]
    below = -readings[one_way].where(
        (readings[one_way] < 0) & (readings[one_way] > -(AT_REST * of_peers / factors)[one_way])
    )
    if below.isna().all(axis=None):
        return readings, noise
    readings, noise = readings.copy(), noise.copy()
    readings[one_way] = readings[one_way].mask(below.notna(), 0.0)
    noise[one_way] = noise[one_way].mask(below.notna(), np.hypot(noise[one_way].fillna(0), below))
    return readings, noise


def where_flowing(model: CaseModel, history: pd.DataFrame, readings: pd.DataFrame) -> pd.DataFrame:
    """Without the consistencies and the like that were read in a stopped pipe. They are ratios of two zeros."""
    mill = model.mill
    streams = {
        name: stream for name, tag in model.tags.items() if name in history and (stream := mill.stream_of(tag.quantity))
    }
    meters = [name for name in streams if model.tags[name].is_flow]
    carried = [name for name in streams if model.tags[name].is_carried]
    if not (meters and carried and isinstance(mill, Mill)):
        return readings
    running = np.array([running_flow(history[name].to_numpy()) for name in meters])
    at_rest = (readings[meters].abs() <= AT_REST * running) | (running == 0)
    readings = readings.copy()
    for pattern, periods in at_rest[at_rest.any(axis=1)].groupby(meters).groups.items():
        closed = [streams[name] for name in compress(meters, np.atleast_1d(pattern))]
        dead = {stream.name for stream in dead_streams(mill.piping, mill.units, closed)}
        readings.loc[periods, [name for name in carried if streams[name] in dead]] = np.nan
    return readings
