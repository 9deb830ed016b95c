"""`millflow run newsprint` on a month and a year of simulated history: afresh, and with a price changed.

`python -m benchmarks.long_history DAYS ...` takes other lengths. The test extra brings psutil.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

from cases.folder.bundled import MILLS

IMPORTS = "import pyomo.environ, idaes.core, pandas"
SIMULATE = "import sys, cases; print(cases.Case(sys.argv[1]).data)"
PRICES = '"125 CAD/t"', '"135 CAD/t"'  # of wood chips
LENGTHS = 30, 365  # days
POLL = 0.2  # s


class Cost(NamedTuple):
    seconds: float
    gigabytes: float  # the most that the process and its helpers held together


def python(folder: Path, *arguments: object) -> Cost:
    settings = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    started, most = time.perf_counter(), 0
    with (folder / "said.txt").open("w") as said:
        process = psutil.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=folder,
            env=settings | {"MILLFLOW_CACHE": str(folder / "cache")},
            stdout=said,
            stderr=subprocess.STDOUT,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                most = max(most, sum(each.memory_info().rss for each in (process, *process.children(True))))
                process.wait(POLL)
    if process.returncode:
        sys.exit((folder / "said.txt").read_text())
    return Cost(time.perf_counter() - started, most / 1e9)


def imports(folder: Path) -> float:
    return sorted(python(folder, "-c", IMPORTS).seconds for _ in range(3))[1]


def newsprint_of(days: int, folder: Path) -> Path:
    """With its history in data/. Breaks, swings and shutdowns come as often as in the bundled month."""
    case = Path(shutil.copytree(MILLS / "newsprint", folder / "case"))
    recipe = (case / "simulation.toml").read_text().replace("days = 30", f"days = {days}")
    recipe = re.sub(r"(?m)^count = (\d+)", lambda found: f"count = {round(int(found[1]) * days / 30)}", recipe)
    (case / "simulation.toml").write_text(recipe)
    python(folder, "-c", SIMULATE, case)
    simulated = Path((folder / "said.txt").read_text().splitlines()[-1])
    shutil.move(simulated, case / "data")
    shutil.move(simulated.parent / "ledger.csv", case)
    return case


def run(case: Path, out: str) -> Cost:
    return python(case.parent, "-m", "cases", "run", case, "--out", out)


def afresh_and_again(case: Path) -> dict[str, float]:
    folder, costs = case.parent, case / "costs.toml"
    before, first, after = imports(folder), run(case, "first"), imports(folder)
    costs.write_text(costs.read_text().replace(*PRICES))
    again = run(case, "again")
    return {
        "imports, s": (before + after) / 2,
        "afresh, s": first.seconds,
        "afresh, in imports": 2 * first.seconds / (before + after),
        "afresh, GB": first.gigabytes,
        "a price changed, s": again.seconds,
        "a price changed, in runs": again.seconds / first.seconds,
        "intervals": len(pd.read_csv(folder / "first" / "intervals.csv")),
        "report, MB": (folder / "first" / "report.html").stat().st_size / 1e6,
        "workbook, MB": (folder / "first" / "results.xlsx").stat().st_size / 1e6,
        "kept, MB": sum(path.stat().st_size for path in (folder / "cache" / "runs").iterdir()) / 1e6,
    }


def a_day_added(case: Path) -> dict[str, float]:
    """Also how many of the earlier intervals' totals the new day moves, which is why they cannot be kept."""
    folder, path = case.parent, case / "data" / "history.parquet"
    whole = pd.read_parquet(path)
    whole[whole.index < whole.index[-1].normalize()].to_parquet(path)
    run(case, "before")
    whole.to_parquet(path)
    seconds = run(case, "after").seconds
    before, after = (
        pd.read_csv(folder / name / "intervals.csv", index_col=["start", "end"])["spent"].dropna()
        for name in ("before", "after")
    )
    moved = (after.reindex(before.index) / before - 1).abs()
    return {
        "a day added, s": seconds,
        "earlier intervals that it moves, %": 100 * (moved != 0).mean(),
        "median move in their spending, %": 100 * moved.median(),
    }


def main(lengths: tuple[int, ...] = LENGTHS) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for arguments in (["--help"], ["balance", MILLS / "deinking" / "overall_balance.csv"]):
            print(f"millflow {arguments[0]}: {python(Path(folder), '-m', 'cases', *arguments).seconds:.1f} s")
    for days in lengths:
        with tempfile.TemporaryDirectory() as folder:
            case = newsprint_of(days, Path(folder))
            found = afresh_and_again(case) | (a_day_added(case) if days == 30 else {})
        print(f"\n{days} days", pd.Series(found).to_string(float_format="{:.3g}".format), sep="\n", flush=True)


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or LENGTHS)
