"""Draws a whole simulated plant from a seed, in plain numpy and with none of Millflow's equations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.random_plants.layout import MIXER, Layout, draw_layout
from benchmarks.random_plants.operation import Clock, Opening, Truth, operate
from benchmarks.random_plants.sensors import CONSISTENCY, FLOW, SENSOR_FAULTS, Sensor, fit_sensors, leave_gaps, spoil

FORMS = FLOWS, WATER, STOCK = "flows alone", "water and tanks", "stock"
MODEL_FAULTS = LEAK, INFLOW, CAPACITY = "leak", "inflow", "capacity"
# By the minutes between rows: how many moments make a row, and the fewest and most days.
STEPS = {1: (1, 1.2, 2), 5: (1, 2, 4), 15: (3, 3, 6), 60: (6, 5, 10), 1440: (12, 35, 70)}
DAILY_SLOWNESS = 12


@dataclass
class Prices:
    """In EUR: for a tonne of each feed that is `bought`, for a MWh, and for an hour. All are assumed."""

    bought: dict[str, float]
    power: float
    wages: float
    values_stock: bool


@dataclass
class RandomPlant:
    """`faults` has each fault's kind, by the name that a diagnosis would give it. `capacities` are the stated ones.

    `times` are those of the export's rows, of which the historian `logged` some. It may have `compressed` them.
    """

    seed: int
    form: str
    layout: Layout
    truth: Truth
    times: pd.DatetimeIndex
    logged: np.ndarray
    sensors: dict[str, Sensor]
    faults: dict[str, str]
    capacities: dict[str, float]
    prices: Prices | None
    is_dense: bool
    compressed: bool
    as_flowsheet: bool

    @property
    def step(self) -> float:
        """In hours."""
        return (self.times[1] - self.times[0]) / pd.Timedelta(hours=1)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.times), -1).mean(axis=1)


def draw_plant(seed: int) -> RandomPlant:
    random = np.random.default_rng(seed)
    form = str(random.choice(FORMS, p=[0.2, 0.35, 0.45]))
    layout = draw_layout(random, stock=form == STOCK, bare=form == FLOWS)
    minutes = int(random.choice(list(STEPS), p=[0.2, 0.3, 0.2, 0.2, 0.1]))
    per_row, fewest, most = STEPS[minutes]
    rows = round(random.uniform(fewest, most) * 1440 / minutes)
    start = pd.Timestamp("2026-04-01") - pd.Timedelta(days=int(random.choice([1, 20])))
    clock = Clock(random, rows * per_row, minutes / 60 / per_row, DAILY_SLOWNESS if minutes == 1440 else 1)

    kinds = list(random.choice([*SENSOR_FAULTS, *MODEL_FAULTS], random.choice(3, p=[0.45, 0.4, 0.15]), replace=False))
    faults, opening = {}, None
    mixers = [name for name, node in layout.nodes.items() if node.kind == MIXER]
    if mixers and (kind := next((kind for kind in kinds if kind in (LEAK, INFLOW)), None)):
        since = np.arange(clock.count) >= clock.count * random.choice([0, 0.4])
        opening = Opening(str(random.choice(mixers)), since * random.uniform(0.06, 0.2) * (1 if kind == LEAK else -1))
        faults[f"{kind} at {opening.node}"] = str(kind)
    truth = operate(layout, clock, opening)

    is_dense = bool(random.random() < 0.6)
    sensors = fit_sensors(layout, truth, clock, per_row, random.uniform(*(0.8, 1) if is_dense else (0.3, 0.7)))
    capacities = dict(truth.capacities)
    if CAPACITY in kinds and capacities:
        tank = str(random.choice(list(capacities)))
        capacities[tank] *= random.choice([0.6, 1.6])
        faults[f"L_{tank}"] = CAPACITY
    for kind in (kind for kind in kinds if kind in SENSOR_FAULTS):
        sound = [
            t for t, s in sensors.items() if s.quantity in (FLOW, CONSISTENCY) and not s.is_lab and t not in faults
        ]
        if sound := [tag for tag in sound if np.median(sensors[tag].readings) > 0.05 * sensors[tag].readings.max()]:
            spoil(sensors[tag := str(random.choice(sound))], kind, random)
            faults[tag] = str(kind)
    logged = leave_gaps(sensors, random, 60 / minutes * clock.slow)

    return RandomPlant(
        seed,
        form,
        layout,
        truth,
        pd.date_range(start, periods=rows, freq=f"{minutes}min", name="time"),
        logged,
        sensors,
        faults,
        capacities,
        _prices(layout, random) if random.random() < 0.8 else None,
        is_dense,
        compressed=bool(minutes <= 5 and random.random() < 0.3),
        as_flowsheet=bool(form != FLOWS and random.random() < 0.3),
    )


def _prices(layout: Layout, random: np.random.Generator) -> Prices:
    bought = [name for name in layout.feeds if name == "s1" or random.random() < 0.3]
    return Prices(
        {name: round(10 ** random.uniform(0, 2.7), 2) for name in bought},
        round(random.uniform(40, 140)),
        round(random.uniform(200, 3000)),
        values_stock=bool(layout.tanks and random.random() < 0.7),
    )
