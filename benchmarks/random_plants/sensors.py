"""Fits a plant with sensors, and gives what they read."""

from dataclasses import dataclass

import numpy as np

from benchmarks.random_plants.layout import Layout
from benchmarks.random_plants.operation import Clock, Truth

FLOW, CONSISTENCY, LEVEL, LOAD = "flow", "consistency", "level", "motor_load"
SENSOR_FAULTS = GAIN, STEP, DRIFT, BLIP, FROZEN = "gain", "step", "drift", "blip", "frozen"
CUT_OFF = 0.02  # of a meter's highest flow


@dataclass
class Sensor:
    """It reads a `quantity` of a stream or a node, in t/h, % or kW. Its `tolerance` is a share, or for a level in points.

    `readings` has one value for each row of the export.
    """

    owner: str
    quantity: str
    tolerance: float
    readings: np.ndarray
    is_lab: bool = False


def fit_sensors(layout: Layout, truth: Truth, clock: Clock, per_row: int, density: float) -> dict[str, Sensor]:
    """Healthy ones. A row is the mean of `per_row` moments, and `density` is the share of streams with a meter."""
    random, found = clock.random, {}

    def add(letter: str, owner: str, quantity: str, tolerance: float, values: np.ndarray) -> Sensor:
        rows = values.reshape(-1, per_row).mean(axis=1)
        found[f"{letter}_{owner}"] = Sensor(owner, quantity, tolerance, rows)
        return found[f"{letter}_{owner}"]

    def error(tolerance: float) -> np.ndarray:
        """What stands, what wanders and the noise. The first two together stay within the tolerance."""
        standing = np.clip(random.normal(0, tolerance / 2.2), -0.8 * tolerance, 0.8 * tolerance)
        noise = random.normal(0, tolerance * random.uniform(0.05, 0.3), clock.count)
        return standing + clock.wander(0.1 * tolerance, 24) + noise

    for stream, _, _ in layout.streams:
        mass, is_main = truth.mass[stream], stream in ("s1", layout.product)
        if random.random() < (0.95 if is_main else density) or not found:
            tolerance = float(random.choice([0.01, 0.02, 0.02, 0.05]))
            read = mass * (1 + error(tolerance))
            if random.random() < 0.7:
                read[read < CUT_OFF * mass.max()] = 0
            else:
                read += random.normal(0, 5e-4 * mass.max(), clock.count)
            add("F", stream, FLOW, tolerance, read)
        if truth.dry[stream].any() and random.random() < (0.8 if stream in layout.feeds else 0.5 * density):
            last = np.maximum.accumulate(np.where(mass > 0, np.arange(clock.count), np.argmax(mass > 0)))
            standing = 100 * truth.dry[stream][last] / mass[last]  # a stopped pipe keeps what was in it
            sensor = add("C", stream, CONSISTENCY, 0.05, standing * (1 + error(0.05)))
            if random.random() < 0.25:
                every = max(round(random.choice([4, 8, 24]) / clock.hours / per_row), 1)
                sensor.readings[np.arange(len(sensor.readings)) % every != 0], sensor.is_lab = np.nan, True
    for tank, held in truth.held.items():
        middles = held - np.diff(held, prepend=held[0]) / 2
        add("L", tank, LEVEL, 1.0, 100 * middles / truth.capacities[tank] + error(1.0))
    for node, load in truth.loads.items():
        add("J", node, LOAD, 0.01, load * (1 + error(0.01)))
    return found


def spoil(sensor: Sensor, fault: str, random: np.random.Generator) -> None:
    """Gives a sensor one of the `SENSOR_FAULTS`."""
    count = len(sensor.readings)
    size = random.choice([-1, 1]) * sensor.tolerance * random.uniform(4, 8)
    time, start = np.arange(count) / count, random.uniform(0.2, 0.6)
    if fault == FROZEN:
        spell = np.flatnonzero((time >= start) & (time < start + random.uniform(0.1, 0.4)))
        sensor.readings[spell] = sensor.readings[spell[0]]
        return
    courses = {GAIN: 1.0, STEP: time >= start, DRIFT: time, BLIP: (time >= start) & (time < start + 0.08)}
    sensor.readings *= 1 + size * courses[fault]


def leave_gaps(sensors: dict[str, Sensor], random: np.random.Generator, rows_an_hour: float) -> np.ndarray:
    """Some sensors drop out for a while, and perhaps the historian does. Gives the rows that it logged."""
    count = len(next(iter(sensors.values())).readings)

    def gap(longest: float) -> slice:
        length = int(np.clip(random.uniform(0.3, longest) * rows_an_hour, 1, count // 5))
        return slice(first := random.integers(1, count - length - 1), first + length)

    for sensor in sensors.values():
        if random.random() < 0.08:
            sensor.readings[gap(12)] = np.nan
    logged = np.ones(count, dtype=bool)
    if random.random() < 0.25:
        logged[gap(24)] = False
    for sensor in sensors.values():
        sensor.readings[~logged] = np.nan
    return logged
