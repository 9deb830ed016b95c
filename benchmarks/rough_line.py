"""`millflow run` on a simulated line that is seldom steady and differs from its flowsheet, over 20 seeds."""

import tempfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from benchmarks import rough_plant
from benchmarks.rough_plant import CAPACITIES, LAB_TAGS, POWER_PRICES, PRICES, TAGS
from cases import run_case
from cases.jobs.steps.repairs import often_named

FLOWSHEET = f"""from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib import units as u

mill = Flowsheet(Stock("fibre"))
with mill.section("pulping"):
    chips = mill.feed("chips", dry_flow="28 t/h, free", moisture="48 %, free")
    water = mill.feed("dilution", carries=[])
    mill.add("refiner", u.LatencyChest, feed=chips, dilution=water, discharge="refined",
             discharge_consistency="4 %, free", specific_energy="2000 kWh/t, free")
    mill.add("chest", u.Tank, feed="refined", discharge="screen_feed", capacity="{CAPACITIES["chest"]} t")
    mill.add("screen", u.Screen, feed="screen_feed", accept="accepts", reject="rejects",
             volume_reject_rate="5 %, free", fibre_rejected="3 ± 1 %")
    mill.add("tower", u.Tank, feed=["accepts", "slush"], discharge="pulp", capacity="{CAPACITIES["tower"]} t")
with mill.section("machine"):
    water = mill.feed("trim_water", carries=[], mass_flow="230 t/h, free")
    mill.add("machine_chest", u.Tank, feed=["pulp", water], discharge="thick_stock",
             capacity="{CAPACITIES["machine_chest"]} t")
    mill.add("machine", u.Thickener, feed="thick_stock", mat="sheet", filtrate="white_water",
             fibre_retention="98.8 ± 0.5 %", mat_consistency="92 %, free")
    mill.add("reel", u.Splitter, feed="sheet", outlets=["broke", "paper"], broke_share="3 ± 0.5 %")
    mill.add("pulper", u.Mixer, feed=["broke", mill.feed("broke_water", carries=[])], discharge="slush",
             discharge_consistency="4.15 ± 0.2 %")
for name in ("rejects", "white_water", "paper"):
    mill.product(name)
"""
COSTS = """currency = "CAD"
assumed = true
inventories = ["stock"]
products.paper.flow = "paper.mass_flow"

[resources]
wood.price = "{wood} CAD/t"
water.price = "{water} CAD/t"
disposal.price = "{disposal} CAD/t"
supplies.price = "{supplies} CAD/t"
power = {{ price = "{power[0]} CAD/MWh", changes = {{ {change:%Y-%m-%d} = "{power[1]} CAD/MWh" }} }}

[centres.pulping]
uses = {{ wood = "chips.dry_flow", water = "dilution.mass_flow", disposal = "rejects.dry_flow", power = "refiner.motor_load" }}
fixed.wages = "1000 CAD/h"
sends = {{ machine = "pulp.dry_flow", stock = ["chest.dry_accumulation", "tower.dry_accumulation"] }}

[centres.machine]
uses = {{ water = ["trim_water.mass_flow", "broke_water.mass_flow"], supplies = "paper.mass_flow" }}
fixed.wages = "1500 CAD/h"
sends = {{ paper = "paper.dry_flow", pulping = "broke.dry_flow", stock = "machine_chest.dry_accumulation" }}
"""


def write_case(folder: Path, plant: rough_plant.Plant, export: pd.DataFrame) -> Path:
    """With no key tags and no setting at all."""
    rows = ["tag,quantity,unit,tolerance,sampling"]
    for tag, (quantity, unit, tolerance, _) in (TAGS | LAB_TAGS).items():
        stated = tolerance if tag[0] == "L" else f"{tolerance} % of reading"
        rows.append(f"{tag},{quantity},{unit},{stated},{'lab' * (tag in LAB_TAGS)}")
    files = {
        "case.toml": "format = 1\nsimulated = true\n",
        "flowsheet.py": FLOWSHEET,
        "tags.csv": "\n".join(rows),
        "costs.toml": COSTS.format(**PRICES, power=POWER_PRICES, change=plant.price_change),
    }
    (folder / "data").mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    export.to_parquet(folder / "data" / "history.parquet", index="time" not in export)
    return folder


def stream_errors(tables: dict[str, pd.DataFrame], plant: rough_plant.Plant) -> pd.DataFrame:
    """Each month's total of each stream, in all and dry, beside the truth."""
    true = plant.tonnes().stack()
    rows = [
        (row.month, f"{row.stream}.{key}", value, sigma, true[row.month, f"{row.stream}.{key}"])
        for row in tables["totals"].itertuples()
        for key, value, sigma in (("mass_flow", row.tonnes, row.sigma), ("dry_flow", row.dry_tonnes, row.dry_sigma))
        if true.get((row.month, f"{row.stream}.{key}"), 0) > 0
    ]
    return pd.DataFrame(rows, columns=["month", "quantity", "value", "sigma", "true"])


def score(tables: dict[str, pd.DataFrame], plant: rough_plant.Plant) -> dict[str, object]:
    months, intervals, streams = tables["months"].set_index("month"), tables["intervals"], stream_errors(tables, plant)
    tonnes, spent = months["tonnes"] - plant.tonnes()["paper.mass_flow"], months["spent"] - plant.spending()
    stocks, named = tables["stocks"], set(often_named(tables["maintenance"])["tag"])
    opening, closing = (
        stocks.pivot(index="interval", columns="tank", values=f"{end}_dry_tonnes") for end in ("opening", "closing")
    )
    return {
        "steady %": 100 * np.average(intervals["kind"] == "steady", weights=intervals["hours"]),
        "balanced %": 100 * np.average(intervals["status"] == "reconciled", weights=intervals["hours"]),
        "uncosted h": months["uncosted_hours"].sum(),
        "worst tonnes %": 100 * (tonnes / months["tonnes"]).abs().max(),
        "worst spending %": 100 * (spent / months["spent"]).abs().max(),
        "worst stream %": 100 * (streams["value"] / streams["true"] - 1).abs().max(),
        "tonnes covered": (tonnes.abs() <= 1.96 * months["tonnes_sigma"]).mean(),
        "spending covered": (spent.abs() <= 1.96 * months["spent_sigma"]).mean(),
        "streams covered": ((streams["value"] - streams["true"]).abs() <= 1.96 * streams["sigma"]).mean(),
        "named": float(plant.biased[0] in named),
        "others named": len(named - {plant.biased[0]}),
        "chain broken by t": np.abs(opening.to_numpy()[1:] - closing.to_numpy()[:-1]).max(),
    }


def trial(seed: int, restless: bool = False) -> pd.DataFrame:
    """A row for the history as it was read, and one for it after swinging-door compression."""
    plant, rows, totals = rough_plant.rough_plant(seed, restless=restless), {}, []
    with tempfile.TemporaryDirectory() as folder:
        for name, export in (("as read", plant.history), ("compressed", rough_plant.compressed(plant.history))):
            tables = run_case(write_case(Path(folder) / name, plant, export)).tables
            rows[name] = score(tables, plant)
            totals.append(tables["months"][["tonnes", "spent"]])
    rows["compressed"]["compression moves %"] = 100 * (totals[1] / totals[0] - 1).abs().max().max()
    return pd.DataFrame(rows).T


def main() -> None:
    for name, restless, seeds in (("seldom steady", False, range(20)), ("always swinging", True, range(20, 26))):
        trials = pd.concat(joblib.Parallel(-1)(joblib.delayed(trial)(seed, restless) for seed in seeds))
        print(f"\n{name}, {len(seeds)} seeds")
        print(trials.groupby(level=0).agg(["mean", "min", "max"]).stack().T.round(3).to_string(), flush=True)
