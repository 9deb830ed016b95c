"""Reading, cleaning and detecting on up to a year of 400 tags at one minute, from Parquet, and the commands' start."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from cases.folder.bundled import MILLS
from reconcile import clean, read_history, steady_periods

IMPORTS = "import pyomo.environ, idaes.core, pandas"


def write(path: Path, days: int) -> None:
    random, count = np.random.default_rng(0), days * 1440
    levels = np.repeat(random.normal(0, 10, count // 720), 720)
    noise = (signal.lfilter([0.8], [1, -0.6], random.normal(size=count)) for _ in range(400))
    columns = {f"T{n}": 100 + levels + each + 20 * (random.random(count) < 0.002) for n, each in enumerate(noise)}
    pd.DataFrame(columns, pd.date_range("2025-01-01", periods=count, freq="min", name="time"), copy=False).to_parquet(
        path, use_dictionary=False
    )


def process(path: Path) -> dict[str, float]:
    """Every tag is a key tag."""
    marks = [time.perf_counter()]
    history = read_history(path)
    marks.append(time.perf_counter())
    cleaned = clean(history)
    marks.append(time.perf_counter())
    periods = steady_periods(cleaned.values, "1h")
    seconds = dict(zip(["read", "clean", "detect"], np.diff([*marks, time.perf_counter()]), strict=True))
    return seconds | {
        "total s": sum(seconds.values()),
        "periods": len(periods),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def command_seconds(folder: str, *arguments: object) -> float:
    started, settings = (
        time.perf_counter(),
        {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")},
    )
    subprocess.run(
        [sys.executable, "-m", "cases", *map(str, arguments)],
        cwd=folder,
        env=settings | {"MILLFLOW_CACHE": folder},
        check=True,
        capture_output=True,
    )
    return round(time.perf_counter() - started, 2)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        imports = timeit.timeit(lambda: subprocess.run([sys.executable, "-c", IMPORTS], check=True), number=3) / 3
        print(f"{IMPORTS}: {imports:.2f} s")
        small, whole = ["balance", MILLS / "deinking" / "overall_balance.csv"], ["run", "newsprint"]
        for arguments in (["--help"], small, whole, whole):  # the first run simulates the history too
            print(f"millflow {arguments[0]}: {command_seconds(folder, *arguments)} s", flush=True)
        for days in (91, 365):
            path = Path(folder) / "history.parquet"
            with ProcessPoolExecutor(
                1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
            ) as fresh:  # for a true peak
                fresh.submit(write, path, days).result()
                print(
                    days,
                    "days:",
                    {name: round(float(value), 1) for name, value in fresh.submit(process, path).result().items()},
                    flush=True,
                )
