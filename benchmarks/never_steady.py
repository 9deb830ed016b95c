"""Moving-horizon estimation on a simulated section that never settles, and that differs from its model."""

import time

import numpy as np
import pandas as pd

from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Mixer, Pipe, Tank, Thickener
from reconcile import Measurement, Reconciler, reconcile_over

FLOW, STRENGTH = {"sigma": "1 % of reading", "unit": "t/h"}, {"sigma": "2 % of reading", "unit": "%"}
SENSORS = [
    Measurement("F_stock", "stock.mass_flow", **FLOW),
    Measurement("F_water", "water.mass_flow", **FLOW),
    Measurement("F_thin", "thin.mass_flow", **FLOW),
    Measurement("F_feed", "feed.mass_flow", **FLOW),
    Measurement("F_filtrate", "filtrate.mass_flow", **FLOW),
    Measurement("F_mat", "mat.mass_flow", **FLOW),
    Measurement("C_stock", "stock.consistency", **STRENGTH),
    Measurement("C_feed", "feed.consistency", **STRENGTH),
    Measurement("C_mat", "mat.consistency", **STRENGTH),
    Measurement("L", "chest.level", 0.5, unit="%"),
]
KEY = ["stock.dry_flow", "mat.dry_flow", "feed.mass_flow", "thin.consistency"]


def section(is_plant=False):
    """The plant has a long pipe that the model lacks, and its thickener loses more than the model assumes."""
    mill = Flowsheet(Stock("fibre"))
    stock = mill.feed("stock", mass_flow="200 t/h, free", consistency="5 %, free")
    water = mill.feed("water", carries=[], mass_flow="150 t/h, free")
    thin = mill.add("tee", Mixer, feed=[stock, water], discharge="thin").discharge
    if is_plant:
        thin = mill.add("dead_leg", Pipe, feed=thin, delay="2min").discharge
    mill.add("chest", Tank, feed=thin, discharge="feed", capacity="400 t", level="50 %, free")
    retention = "97.6 %" if is_plant else "98 ± 1 %"
    mill.add(
        "decker",
        Thickener,
        feed="feed",
        mat="mat",
        filtrate="filtrate",
        mat_consistency="10 %, free",
        fibre_retention=retention,
    )
    mill.product("mat")
    mill.product("filtrate")
    return mill


def history(seed, hours=12, drifting="F_feed", drift=0.08):
    """The readings, the run that they came from, and the drifting sensor's true error as a share."""
    random, times = np.random.default_rng(seed), pd.timedelta_range(0, f"{hours}h", freq="2min")
    elapsed = (times / pd.Timedelta("1h")).to_numpy()

    def swinging(value, depth, period):
        return value * (1 + depth * np.sin(2 * np.pi * elapsed / (period * random.uniform(0.8, 1.2))))

    moves = {
        "stock.mass_flow": swinging(200 / 3.6, 0.2, 1.5),
        "water.mass_flow": swinging(150 / 3.6, 0.1, 1),
        "feed.mass_flow": swinging(350 / 3.6, 0.1, 2),
        "stock.consistency": swinging(0.05, 0.1, 2.5),
    }
    changes, hold = pd.DataFrame(moves, times).iloc[::3], {"feed.mass_flow": "chest.level_rate"}
    run = section(True).simulate_over(times[-1], "2min", changes, hold=hold)
    true = run.series([each.quantity for each in SENSORS], [each.unit for each in SENSORS]).to_numpy()
    absolute, relative = np.array([each.accuracy() for each in SENSORS]).T
    errors = (absolute + relative * true) * (random.normal(size=len(SENSORS)) + 0.3 * random.normal(size=true.shape))
    readings = pd.DataFrame(true + errors, times, [each.tag for each in SENSORS])
    growth = drift * elapsed / hours
    readings[drifting] *= 1 + growth
    return readings, run, growth


def errors_in_sigmas(found, run):
    return (found.values - run.series(list(found.values))) / found.sigmas


def main():
    for drift in (0, 0.08):
        scores, errors, snapshots, named, began = [], [], [], [], time.perf_counter()
        for seed in range(20):
            readings, run, _ = history(seed, drift=drift)
            found, true = reconcile_over(section(), SENSORS, readings, KEY), run.series(KEY)
            scores.append(errors_in_sigmas(found, run))
            errors.append(found.values / true - 1)
            named.append(found.faulty)
            steady = section()
            steady.specify("chest.level_rate", 0, "constant")
            reconciler = Reconciler(steady, SENSORS[:-1])
            for moment in readings.index[::30]:
                result = reconciler.run(readings.loc[moment].drop("L"))
                snapshots.append([result.estimate(name).value / true.at[moment, name] - 1 for name in KEY])
        print(
            f"\nF_feed drifts by {drift:.0%} in 12 h. {(time.perf_counter() - began) / 20:.1f} s a seed. Called faulty:"
        )
        print(pd.Series([", ".join(each) or "none" for each in named]).value_counts().to_string())
        table = {
            "within 1.96 sigma": (pd.concat(scores).abs() < 1.96).mean(),
            "rms error, %": 100 * (pd.concat(errors) ** 2).mean() ** 0.5,
            "as if steady, %": 100 * (pd.DataFrame(snapshots, columns=KEY) ** 2).mean() ** 0.5,
        }
        print(pd.DataFrame(table).round(2))
