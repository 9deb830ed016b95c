"""A simulated pulp and paper line that is seldom steady, minute by minute, with none of Millflow's equations.

    chips, water -> refiner -> chest -> screen -> tower -> machine chest -> machine -> reel -> paper
                                          |         ^                          |         |
                                       rejects      '------ broke, water ------|---------'
                                                                          white water

Flows are (water, fibre) in t/h. Every size, price and tolerance is assumed. The plant differs from its flowsheet: the
tower is four layers and not one stirred tank, a pipe delays the screen's feed, the screen's and the machine's losses
wander, and at a break the whole sheet goes to broke.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

CAPACITIES = {"chest": 400.0, "tower": 4000.0, "machine_chest": 300.0}  # t
PRICES = {"wood": 120.0, "water": 0.05, "disposal": 30.0, "supplies": 12.0}  # CAD/t
POWER_PRICES, FIXED = (40.0, 52.0), 2500.0  # CAD/MWh before and after the change; CAD/h
LAYERS = 4
BIASABLE = ["F_refined", "F_screen_feed", "F_accepts", "F_pulp", "F_thick_stock"]
# Each tag's quantity, unit, tolerance in % of reading (a level's in points), and noise in % of its running value.
TAGS = {
    "W_chips": ("chips.mass_flow", "t/h", 1.0, 0.8),
    "F_dilution": ("dilution.mass_flow", "t/h", 1.5, 0.4),
    "J_refiner": ("refiner.motor_load", "MW", 0.5, 0.6),
    "F_refined": ("refined.mass_flow", "t/h", 1.5, 0.5),
    "C_refined": ("refined.consistency", "%", 3.0, 0.7),
    "F_screen_feed": ("screen_feed.mass_flow", "t/h", 1.5, 0.5),
    "F_rejects": ("rejects.mass_flow", "t/h", 2.0, 1.0),
    "F_accepts": ("accepts.mass_flow", "t/h", 1.5, 0.5),
    "C_accepts": ("accepts.consistency", "%", 3.0, 0.7),
    "F_broke_water": ("broke_water.mass_flow", "t/h", 1.5, 0.5),
    "F_pulp": ("pulp.mass_flow", "t/h", 1.5, 0.5),
    "C_pulp": ("pulp.consistency", "%", 3.0, 0.7),
    "F_trim_water": ("trim_water.mass_flow", "t/h", 1.5, 0.5),
    "F_thick_stock": ("thick_stock.mass_flow", "t/h", 1.0, 0.3),
    "C_thick_stock": ("thick_stock.consistency", "%", 3.0, 0.5),
    "F_white_water": ("white_water.mass_flow", "t/h", 1.5, 0.5),
    "W_paper": ("paper.mass_flow", "t/h", 0.5, 0.3),
    "M_paper": ("paper.moisture", "%", 3.0, 1.0),
    "L_chest": ("chest.level", "%", 1.0, 0.3),
    "L_tower": ("tower.level", "%", 1.0, 0.15),
    "L_machine_chest": ("machine_chest.level", "%", 1.0, 0.3),
}
LAB_TAGS = {
    "M_chips": ("chips.moisture", "%", 2.0, 0.7),
    "C_rejects": ("rejects.consistency", "%", 6.0, 3.0),
    "C_white_water": ("white_water.consistency", "%", 10.0, 5.0),
}


@dataclass
class Plant:
    """`truth` has each quantity by minute, and `history` what the sensors read. `biased` is a tag and its gain."""

    truth: pd.DataFrame
    history: pd.DataFrame
    biased: tuple[str, float]
    price_change: pd.Timestamp

    def tonnes(self) -> pd.DataFrame:
        """By month: every stream's mass and dry flow, summed."""
        return self.truth.filter(regex="_flow$").groupby(self.truth.index.strftime("%Y-%m")).sum() / 60

    def spending(self) -> pd.Series:
        truth = self.truth
        water = truth[["dilution.mass_flow", "broke_water.mass_flow", "trim_water.mass_flow"]].sum(axis=1)
        hourly = (
            PRICES["wood"] * truth["chips.dry_flow"]
            + PRICES["water"] * water
            + PRICES["disposal"] * truth["rejects.dry_flow"]
            + PRICES["supplies"] * truth["paper.mass_flow"]
            + np.where(truth.index < self.price_change, *POWER_PRICES) * truth["refiner.motor_load"]
            + FIXED
        )
        return hourly.groupby(truth.index.strftime("%Y-%m")).sum() / 60


def _wander(random, count, size, minutes):
    keep = np.exp(-1 / minutes)
    return 1 + size * signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count))


def _events(random, count, per_day, shortest, longest):
    during = np.zeros(count, dtype=bool)
    for start in random.integers(0, count, max(1, round(per_day * count / 1440))):
        during[start : start + random.integers(shortest, longest)] = True
    return during


def _disturbances(random, times, restless):
    count, minutes = len(times), np.arange(len(times))
    swinging = _events(random, count, 0.8, 120, 500) | restless
    stop = _events(random, count, 0.1, 300, 600)
    return {
        "stop": stop,
        "refiner_stop": stop | _events(random, count, 0.15, 45, 100),
        "sheet_to_broke": _events(random, count, 1, 10, 40),
        "stock_off": _events(random, count, 1, 15, 50),
        "peak": np.asarray((times.hour >= 17) & (times.hour < 20)),
        "speed": np.repeat(random.uniform(0.9, 1.05, count // 1000 + 1), 1000)[:count],
        "chips": _wander(random, count, 0.04 if restless else 0.006, 120),
        "moisture": 0.48 * _wander(random, count, 0.02, 900),
        "energy": 2.1 * _wander(random, count, 0.005, 600),
        "reject": 0.03 * _wander(random, count, 0.12, 700),
        "lost": 0.012 * _wander(random, count, 0.12, 700),
        "water": _wander(random, count, 0.01, 200) * (1 + 0.08 * swinging * np.sin(2 * np.pi * minutes / 95)),
        "trim": 1 + 0.15 * swinging * np.sin(2 * np.pi * minutes / 23),
    }


def _drawn(stock, mass_flow):
    return stock * mass_flow / stock.sum()


def simulate(times, random, restless):
    """The truth. Each minute's flows act through that minute, and a level is the one at its middle."""
    given = pd.DataFrame(_disturbances(random, times, restless))
    chest, machine_chest = np.array([230.4, 9.6]), np.array([174.6, 5.4])
    tower = [np.array([576.0, 24.0]) for _ in range(LAYERS)]
    pipe = deque([np.array([672.0, 28.0])] * 2)
    asked, chip_rate, sheet_rate, pumped, pulp_rate, rows = 28.5, 28.5, 27.5, 700.0, 690.0, []
    for minute, now in enumerate(given.itertuples()):
        levels = np.array([chest.sum() / 400, sum(tower).sum() / 4000, machine_chest.sum() / 300])
        if minute % 360 == 0:  # the operator looks at the tower four times a day
            asked = np.clip(np.round(27.6 * now.speed + 12 * (0.6 - levels[1])), 20, 34)
        wanted = 0 if now.refiner_stop or levels[1] > 0.95 else asked * (0.7 if now.peak else 1)
        chip_rate = chip_rate + (wanted - chip_rate) / 4 if wanted else 0.0
        fibre = chip_rate * now.chips
        chips = np.array([fibre * now.moisture / (1 - now.moisture), fibre])
        dilution = np.array([23.1 * chip_rate * now.water, 0])
        refined = chips + dilution
        pumped += (np.clip(refined.sum() + 500 * (levels[0] - 0.6), 0, 1000) - pumped) / 6
        pipe.append(_drawn(chest, 0 if now.refiner_stop else pumped))
        screen_feed, left_chest = pipe.popleft(), pipe[-1]
        rejects = screen_feed * [0.05, now.reject]
        accepts = screen_feed - rejects
        wanted = 0 if now.stop or now.stock_off or levels[1] < 0.12 else 27.5 * now.speed
        sheet_rate = sheet_rate + (wanted - sheet_rate) / 3 if wanted else 0.0
        thick_stock = _drawn(machine_chest, sheet_rate / 0.03)
        pulp_rate += (np.clip(0.75 * thick_stock.sum() + 600 * (0.6 - levels[2]), 0, 1100) - pulp_rate) / 4
        pulp = _drawn(tower[-1], 0 if now.stop else pulp_rate)
        trim_water = np.array([pulp.sum() / 3 * now.trim, 0])
        dried = thick_stock[1] * (1 - now.lost)
        sheet = np.array([dried * 0.08 / 0.92, dried])
        broke = sheet * (1.0 if now.sheet_to_broke else 0.03)
        broke_water = np.array([23 * broke[1], 0])
        entering = accepts + broke + broke_water
        before = levels
        chest = chest + (refined - left_chest) / 60
        machine_chest = machine_chest + (pulp + trim_water - thick_stock) / 60
        passing, rise = entering, (entering.sum() - pulp.sum()) / LAYERS
        for layer in range(LAYERS):
            leaving = pulp if layer == LAYERS - 1 else _drawn(tower[layer], passing.sum() - rise)
            tower[layer], passing = tower[layer] + (passing - leaving) / 60, leaving
        levels = 50 * (before + [chest.sum() / 400, sum(tower).sum() / 4000, machine_chest.sum() / 300])
        flows = chips, dilution, refined, screen_feed, rejects, accepts, broke, broke_water, pulp, trim_water
        more = thick_stock, thick_stock - sheet, sheet - broke, levels, [fibre * now.energy]
        rows.append(np.concatenate([*flows, *more]))
    return _as_quantities(np.array(rows), times)


def _as_quantities(rows, times):
    streams = "chips dilution refined screen_feed rejects accepts broke broke_water pulp trim_water thick_stock white_water paper"  # fmt: skip
    columns = {}
    for at, name in enumerate(streams.split()):
        mass, dry = rows[:, 2 * at] + rows[:, 2 * at + 1], rows[:, 2 * at + 1]
        consistency = pd.Series(100 * dry / np.where(mass > 1e-6, mass, np.nan)).ffill().bfill().to_numpy()
        columns |= {f"{name}.mass_flow": mass, f"{name}.dry_flow": dry}
        columns |= {f"{name}.consistency": consistency, f"{name}.moisture": 100 - consistency}
    columns |= {f"{tank}.level": rows[:, at - 4] for at, tank in enumerate(CAPACITIES)}
    return pd.DataFrame(columns | {"refiner.motor_load": rows[:, -1]}, times)


def rough_plant(seed, days=28, start="2026-01-18", restless=False):
    """Each sensor is off by a lasting error drawn from its tolerance. A `restless` plant's loops never stop swinging."""
    random = np.random.default_rng(seed)
    times = pd.date_range(start, periods=days * 1440, freq="min", name="time")
    truth, columns = simulate(times, random, restless), {}
    biased = str(random.choice(BIASABLE)), float(random.choice([-1, 1]) * random.uniform(0.07, 0.12))
    for tag, (quantity, _, tolerance, noise) in (TAGS | LAB_TAGS).items():
        true, error = truth[quantity].to_numpy(), random.normal() * tolerance / 1.96
        read = true + error if tag[0] == "L" else true * (1 + error / 100 + biased[1] * (tag == biased[0]))
        scatter = noise / 100 * np.quantile(true, 0.75) * (_wander(random, len(times), 1, 1.5) - 1)
        if tag[0] in "FWJ":
            scatter *= np.where(true > 0, 1, 0.05)  # a meter is quiet at rest
        elif tag[0] == "C" and tag in TAGS:
            read = read * np.where(truth[quantity.replace("consistency", "mass_flow")] > 0, 1, 0.4)  # the stock settles
        glitches = random.random(len(times)) < 2e-4
        columns[tag] = np.where(glitches, 5 * np.quantile(true, 0.75), read + scatter)
        if tag in LAB_TAGS:
            columns[tag] = np.where(np.arange(len(times)) % 240 == 30, read + scatter, np.nan)
    return Plant(truth, pd.DataFrame(columns, times), biased, times[0] + pd.Timedelta(days=days // 3))


def swinging_door(values, deviation, longest=480):
    """The positions of the points that a historian keeps, so that lines between them stay within about `deviation`."""
    kept, highest, lowest, values = [0], np.inf, -np.inf, values.tolist()
    for at in range(1, len(values)):
        span = at - kept[-1]
        if not lowest <= (values[at] - values[kept[-1]]) / span <= highest or span > longest:
            kept.append(at - 1)
            highest, lowest, span = np.inf, -np.inf, 1
        highest = min(highest, (values[at] + deviation - values[kept[-1]]) / span)
        lowest = max(lowest, (values[at] - deviation - values[kept[-1]]) / span)
    return np.array([*kept, len(values) - 1])


def compressed(history):
    """The stored points alone, as rows of time, tag and value. The door is three sigmas of each tag's noise."""
    parts = []
    for tag, column in history.items():
        column = column.dropna()
        if tag in TAGS:
            column = column.iloc[swinging_door(column.to_numpy(), 0.03 * TAGS[tag][3] * column.quantile(0.75))]
        parts.append(column.rename("value").reset_index().assign(tag=tag))
    return pd.concat(parts)[["time", "tag", "value"]].sort_values("time", kind="stable")
