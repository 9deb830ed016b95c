"""Alonso's mixed validation on simulated drifting data, and the handsheet's trends and repeatability."""

import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from flowsheet_lib.quality import fit_quality, handsheet
from flowsheet_lib.quality.regression import LINEAR, MIXED, RANDOM

INPUTS = [f"input_{number}" for number in range(1, 15)]  # as many as his
UNITS = dict.fromkeys(["formation", *INPUTS], "")
OCTOBER, NOVEMBER = "2026-10-01", "2026-11-01"
SENSOR_DRIFT = 0.1  # of an input's sigma in a month, as a random walk
HARDWOOD, SOFTWOOD = ("0.8 mm", "19 um", "4.5 um"), ("2.5 mm", "30 um", "6.5 um")  # theirs


def drifting_reels(seed: int, together: bool, training_rows: int = 11_451, later_rows: int = 1_209) -> pd.DataFrame:
    """July to November, with as many rows as his in the first three months and in October.

    The formation follows six causes, and also one that nobody measures, such as the furnish, which wanders over weeks.
    If the inputs move `together`, as a wet end's do, each is a blend of the six, read by a sensor that drifts. A model
    can then learn the unmeasured cause by heart from those drifts. Otherwise the inputs are the six and eight others.
    """
    random = np.random.default_rng(seed)
    times = pd.date_range("2026-07-01", "2026-12-01", freq="5min", inclusive="left")

    def wander(days: float, count: int) -> np.ndarray:
        kept = np.exp(-1 / (288 * days))
        shocks = random.standard_normal((len(times), count)) * np.sqrt(1 - kept**2)
        shocks[0] = random.standard_normal(count)
        return lfilter([1], [1, -kept], shocks, axis=0)

    x = (wander(20, len(INPUTS)) + wander(0.25, len(INPUTS))) / np.sqrt(2)
    explained = 0.8 * x[:, 0] - 0.5 * x[:, 1] + 0.4 * x[:, 2] + 0.6 * np.tanh(2 * x[:, 3]) + 0.3 * x[:, 4] * x[:, 5]
    formation = explained + 0.6 * wander(14, 1)[:, 0] + 0.5 * random.standard_normal(len(times))
    if together:
        drifts = SENSOR_DRIFT * np.cumsum(random.standard_normal(x.shape), axis=0) / np.sqrt(288 * 30)
        x = x[:, :6] @ random.standard_normal((6, len(INPUTS))) / np.sqrt(6) + drifts
    table = pd.DataFrame(x, times, INPUTS).assign(formation=formation)
    months = [
        (table[:"2026-09-30"], training_rows),
        (table[OCTOBER:"2026-10-31"], later_rows),
        (table[NOVEMBER:], later_rows),
    ]
    return pd.concat(rows.sample(count, random_state=random) for rows, count in months).sort_index()


def stopping_errors(seeds: int, together: bool, epochs: int = 200, **sizes: int) -> pd.DataFrame:
    """By seed and model, in % of the range."""
    options = {"later": OCTOBER, "unseen": NOVEMBER, "epochs": epochs}
    fits = {
        seed: fit_quality(drifting_reels(seed, together, **sizes), "formation", UNITS, seed=seed, **options)
        for seed in range(seeds)
    }
    scores = pd.concat({seed: fit.scores.loc["all"] for seed, fit in fits.items()}, names=["seed"])
    return scores[["validation", "later", "unseen", "epochs", "unseen_covered"]]


def sheets(fibre: tuple[str, str, str], seeds: range = range(3), **changed: object) -> pd.DataFrame:
    sizes = dict(zip(("length", "width", "thickness"), fibre, strict=True)) | changed
    made = [handsheet(**sizes, seed=seed) for seed in seeds]
    return pd.DataFrame(
        {"density": [each.density for each in made], "bonded": [100 * each.bonded_area for each in made]}
    )


def main() -> None:
    for together in (True, False):
        errors = stopping_errors(20, together)
        print(f"Inputs move together: {together}", errors.groupby("model").mean().round(1), sep="\n")
        unseen = errors["unseen"].unstack()
        for other in (RANDOM, LINEAR):
            print(f"In November, mixed stopping beats {other} in {(unseen[MIXED] < unseen[other]).sum()} of 20")

    for name, fibre in {"hardwood": HARDWOOD, "softwood": SOFTWOOD}.items():
        began, repeats = time.perf_counter(), sheets(fibre, range(30))
        worst = (100 * (repeats / repeats.mean() - 1).abs().max()).round(1).to_dict()
        print(
            f"{name}: {repeats.mean().round(1).to_dict()}, worst of 30 in % {worst}, {(time.perf_counter() - began) / 30:.1f} s each"
        )
    changes = {
        "length": ["0.5 mm", "1 mm", "2 mm", "3 mm"],
        "width": ["15 um", "22 um", "30 um", "45 um"],
        "thickness": ["3 um", "4.5 um", "6.5 um", "9 um"],
        "length_spread": ["0 %", "20 %", "40 %"],
        "thickness_spread": ["0 %", "20 %", "40 %"],
    }
    rows = {
        (key, size): sheets(SOFTWOOD, range(5), **{key: size}).mean()
        for key, sizes in changes.items()
        for size in sizes
    }
    print(pd.DataFrame(rows).T.round(1))
