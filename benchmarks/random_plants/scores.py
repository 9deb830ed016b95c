"""Runs many random plants, and sums up how the command did by kind of plant."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from benchmarks.random_plants.plant import RandomPlant, draw_plant
from benchmarks.random_plants.promises import Verdict, is_covered, judge, worse_than_meters

# No code is fitted to the second half. Once one of its plants has been studied, it moves to seeds that never were.
SEEN, UNSEEN = range(500), range(20_000, 20_500)
SMALL, LARGE = 10, 30  # streams


def kinds_of(plant: RandomPlant) -> Iterator[tuple[str, str]]:
    count, minutes = len(plant.truth.mass), round(60 * plant.step)
    yield "all", "unseen seeds" if plant.seed in UNSEEN else "seen seeds"
    yield "faults", ("none", "one", "two")[len(plant.faults)]
    yield from (("fault", kind) for kind in plant.faults.values() if len(plant.faults) == 1)
    yield "written as", "flowsheet" if plant.as_flowsheet else f"table of {plant.form}"
    yield "streams", f"under {SMALL}" if count < SMALL else f"{SMALL} to {LARGE}" if count <= LARGE else f"over {LARGE}"
    yield "meters", "dense" if plant.is_dense else "sparse"
    yield "rows", {60: "hourly", 1440: "daily"}.get(minutes, "compressed" if plant.compressed else "1 to 15 min")


def counts_of(plant: RandomPlant, verdict: Verdict) -> dict[str, float]:
    """Amounts that add up over plants."""
    if verdict.crash:
        return {"plants": 1, "crashes": 1}
    named, metered = set().union(*verdict.accusations), verdict.totals.dropna(subset=["plain", "found"])
    metered = metered[metered["true"] > metered["floor"]]
    errors = metered[["found", "plain"]].div(metered["true"], axis=0).sub(1).abs()
    totals = is_covered(verdict.totals)
    money = is_covered(verdict.spending) if len(verdict.spending) else totals[:0]
    promised = worse_than_meters(verdict.totals.iloc[: 0 if plant.faults else None])
    return {
        "plants": 1,
        "disagree": bool(verdict.disagreements),
        "totals": len(totals),
        "totals inside": totals.sum(),
        "money": len(money),
        "money inside": money.sum(),
        "metered": len(metered),
        "error": errors["found"].sum(),
        "plain error": errors["plain"].sum(),
        "faults": len(plant.faults),
        "faults named": len(named & set(plant.faults)),
        "blames": any(not names & set(plant.faults) for names in verdict.accusations),
        "promised": len(promised),
        **promised.sum().to_dict(),
    }


def score(seed: int) -> tuple[list[dict[str, object]], list[str], float]:
    """A row for each kind that the plant is of, what it has broken of the first and third promises, and the seconds it took."""
    plant = draw_plant(seed)
    with tempfile.TemporaryDirectory() as folder:
        began, verdict = time.perf_counter(), judge(plant, Path(folder))
    rows = [{"by": by, "kind": kind} | counts_of(plant, verdict) for by, kind in kinds_of(plant)]
    broken = [f"seed {seed}: {each[-300:]}" for each in [verdict.crash, *verdict.disagreements[:1]] if each]
    return rows, broken, time.perf_counter() - began


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    sums = rows.groupby(["by", "kind"]).sum().astype(float)
    sums = sums.reindex(columns=sums.columns.union(["crashes"]), fill_value=0)
    shares = {
        "totals inside %": ("totals inside", "totals"),
        "money inside %": ("money inside", "money"),
        "error %": ("error", "metered"),
        "plain sums' %": ("plain error", "metered"),
        "named %": ("faults named", "faults"),
        "blames healthy %": ("blames", "plants"),
        "off tolerance %": ("off", "promised"),
        "wider %": ("wide", "promised"),
    }
    table = sums[["plants", "crashes", "disagree"]].astype(int)
    return table.assign(**{name: 100 * sums[part] / sums[whole] for name, (part, whole) in shares.items()}).round(2)


def report(seeds: Sequence[int] = (*SEEN, *UNSEEN)) -> None:
    found = joblib.Parallel(n_jobs=-1)(joblib.delayed(score)(seed) for seed in seeds)
    rows = pd.DataFrame([row | {"seed": seed} for seed, (own, _, _) in zip(seeds, found, strict=True) for row in own])
    print(*(each for _, broken, _ in found for each in broken), sep="\n")
    unseen = rows[rows["seed"].isin(UNSEEN) | (rows["by"] == "all")]
    print("By kind of plant, on the unseen seeds. The last two columns are of healthy plants' metered totals.")
    print(summary(unseen.drop(columns="seed")).to_string(na_rep=""))
    seconds = [each for _, _, each in found]
    print(f"Seconds a plant: median {np.median(seconds):.1f}, longest {max(seconds):.0f}.")
