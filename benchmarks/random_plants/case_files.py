"""Writes a random plant as a case folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.random_plants.layout import MIXER, SCREEN, TANK, TEE
from benchmarks.random_plants.plant import FLOWS, STOCK, WATER, RandomPlant
from benchmarks.random_plants.sensors import CONSISTENCY, FLOW, LEVEL, LOAD
from benchmarks.rough_plant import swinging_door

# How many of each unit are in one t/h, or in one kW.
MASS_UNITS = {"t/h": 1.0, "kg/s": 1 / 3.6, "t/d": 24.0, "kg/h": 1000.0}
VOLUME_UNITS = {"m3/h": 1.0, "L/s": 1 / 3.6, "L/min": 1000 / 60}
POWER_UNITS = {"kW": 1.0, "MW": 1e-3}
FLOWSHEET = """from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Mixer, Screen, Splitter, Tank


class Pump(Mixer):
    def define(self):
        super().define()
        self.variable("motor_load", "kW")


mill = Flowsheet(Stock("fibre"))
"""


def write_case(plant: RandomPlant, folder: Path, spelling: int = 0) -> Path:
    """Another `spelling` has the same plant and readings, with its rows in another order and in other units."""
    random = np.random.default_rng([plant.seed, spelling])
    tags, history = _tags_and_history(plant, random)
    files = {"case.toml": "format = 1\nsimulated = true\n", "tags.csv": _shuffled(tags, random)}
    if "GRADE" in history:
        files["case.toml"] += '[regimes]\ngrade = "GRADE"\n'
    if plant.as_flowsheet:
        files["flowsheet.py"] = _flowsheet(plant)
    else:
        files["streams.csv"] = _shuffled(_streams(plant), random)
        files |= {} if plant.form == FLOWS else {"nodes.csv": _shuffled(_nodes(plant), random)}
    files |= {"costs.toml": _costs(plant)} if plant.prices else {}
    files["data/export.csv"] = _export(plant, history[list(random.permutation(history.columns))])
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def bought_quantity(plant: RandomPlant, feed: str) -> str:
    return "dry_flow" if plant.layout.feeds[feed].consistency else "mass_flow"


def _shuffled(table: pd.DataFrame, random: np.random.Generator) -> str:
    return table.iloc[random.permutation(len(table))].to_csv(index=False)


def _tags_and_history(plant: RandomPlant, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, history = [], {}
    for at, (tag, sensor) in enumerate(plant.sensors.items()):
        quantity, units, tolerance = sensor.quantity, {"%": 1.0}, f"{100 * sensor.tolerance:g} % of reading"
        if quantity == FLOW:
            by_volume = plant.form == WATER and (plant.seed + at) % 3 > 0
            quantity, units = ("volume_flow", VOLUME_UNITS) if by_volume else ("mass_flow", MASS_UNITS)
        elif quantity == LOAD:
            units = POWER_UNITS
        elif quantity == LEVEL:
            tolerance = f"{sensor.tolerance:g}"
        unit = str(random.choice(list(units)))
        rows.append((tag, f"{sensor.owner}.{quantity}", unit, tolerance, "lab" if sensor.is_lab else ""))
        history[tag] = sensor.readings * units[unit]
    if plant.truth.grades.any():
        rows.append(("GRADE", "", "", "", ""))
        history["GRADE"] = np.array(list("ABC"))[plant.truth.grades.reshape(len(plant.times), -1)[:, 0]]
    table = pd.DataFrame(rows, columns=["tag", "quantity", "unit", "tolerance", "sampling"])
    return table, pd.DataFrame(history, plant.times)[plant.logged]


def _export(plant: RandomPlant, history: pd.DataFrame) -> str:
    """A compressed history is exported as historians do it: on a grid again, with lines between the stored points."""
    history = history.copy()
    for tag, sensor in plant.sensors.items() if plant.compressed else ():
        if not sensor.is_lab:
            known = history[tag].dropna()
            door = 0.2 * sensor.tolerance * (1.0 if sensor.quantity == LEVEL else known.max())
            ends = np.flatnonzero(known.index.diff()[1:] > plant.times.freq)  # a gap's edges are always stored
            kept = np.unique(np.r_[swinging_door(known.to_numpy(), door, round(4 / plant.step)), ends, ends + 1])
            history.loc[known.index, tag] = np.interp(np.arange(len(known)), kept, known.to_numpy()[kept])
    return history.to_csv(float_format="%.9g")


def _streams(plant: RandomPlant) -> pd.DataFrame:
    """A feed whose consistency no tag reads has a laboratory's usual figure."""
    table = pd.DataFrame(plant.layout.streams, columns=["stream", "from", "to"]).set_index("stream")
    if plant.form == STOCK:
        table["consistency"], table["consistency_tolerance"] = np.nan, ""
        for name, feed in plant.layout.feeds.items():
            table.loc[name, "consistency"] = round(100 * feed.consistency, 1)
            table.loc[name, "consistency_tolerance"] = "8 % of reading" if feed.consistency else ""
    return table.reset_index()


def _nodes(plant: RandomPlant) -> pd.DataFrame:
    kinds = {MIXER: "separator", SCREEN: "separator", TEE: "split", TANK: "tank"}
    rows = [
        (name, kinds[node.kind], f"{plant.capacities[name]:.6g} t" if node.kind == TANK else "")
        for name, node in plant.layout.nodes.items()
    ]
    return pd.DataFrame(rows, columns=["node", "kind", "capacity"])


def _flowsheet(plant: RandomPlant) -> str:
    """Its design point has the history's mean flows, rounded."""
    layout, truth, lines = plant.layout, plant.truth, []
    mass = {name: float(flows.mean()) for name, flows in truth.mass.items()}
    read = {sensor.owner for sensor in plant.sensors.values() if sensor.quantity == CONSISTENCY}
    for name, feed in layout.feeds.items():
        percent = round(100 * feed.consistency, 1)
        stated = f"{percent} %, free" if name in read else f"{percent} ± {0.08 * percent:.2g} %"
        make_up = f'consistency="{stated}"' if feed.consistency else "carries=[]"
        lines.append(f'mill.feed("{name}", mass_flow="{mass[name]:.2g} t/h, free", {make_up})')
    for name, node in layout.nodes.items():
        first, *others = outlets = list(node.shares)
        whole = sum(mass[outlet] for outlet in outlets)
        shares = {outlet: f"{100 * mass[outlet] / whole if whole else 0:.2g} %, free" for outlet in others}
        if node.kind == SCREEN:
            kind, given = "Screen", {"accept": first, "reject": others[0], "volume_reject_rate": shares[others[0]]}
            given["fibre_rejected"] = f"{100 * node.rejected:.2g} %, free"
        else:
            kind = "Pump" if node.has_motor else {MIXER: "Mixer", TEE: "Splitter", TANK: "Tank"}[node.kind]
            given = {"outlets": outlets} if others else {"discharge": first}
            given |= {f"{outlet}_share": share for outlet, share in shares.items()}
        given |= {"capacity": f"{plant.capacities[name]:.6g} t"} if node.kind == TANK else {}
        given |= {"motor_load": f"{truth.loads[name].mean():.2g} kW, free"} if node.has_motor else {}
        words = ", ".join(f"{key}={value!r}" for key, value in given.items())
        lines.append(f'mill.add("{name}", {kind}, feed={node.inlets}, {words})')
    lines += [f'mill.product("{name}")' for name, _, target in layout.streams if not target]
    return FLOWSHEET + "\n".join(lines) + "\n"


def _costs(plant: RandomPlant) -> str:
    prices, product = plant.prices, plant.layout.product
    assert prices
    resources = {f"feed_{name}": f"{price} EUR/t" for name, price in prices.bought.items()}
    uses = {f"feed_{name}": [f"{name}.{bought_quantity(plant, name)}"] for name in prices.bought}
    if plant.truth.loads:
        resources["power"], uses["power"] = f"{prices.power} EUR/MWh", [f"{n}.motor_load" for n in plant.truth.loads]
    lines = ['currency = "EUR"', "assumed = true", f'products.product.flow = "{product}.mass_flow"']
    lines += [f'resources.{name}.price = "{price}"' for name, price in resources.items()]
    lines += ['inventories = ["stock"]'] * prices.values_stock
    lines += ["[centres.mill]", f'fixed.wages = "{prices.wages} EUR/h"']
    lines += [f"uses.{name} = {drivers}" for name, drivers in uses.items()]
    dry = "dry_" if prices.values_stock and plant.form == STOCK else ""
    lines.append(f'sends.product = "{product}.{dry or "mass_"}flow"')
    lines += [f"sends.stock = {[f'{tank}.{dry}accumulation' for tank in plant.layout.tanks]}"] * prices.values_stock
    return "\n".join(lines) + "\n"
