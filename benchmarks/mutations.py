"""Breaks the code on purpose, one plausible slip at a time, and lists the breaks that no test notices.

`python -m benchmarks.mutations [NUMBER ...]` works on a copy, and runs the tests that mirror the broken file.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
ESTIMATION, FAULTS, FILES = "reconcile/estimation/", "reconcile/faults/", "flowsheet_lib/support/files/"
TESTS = {
    "reconcile/history": ["tests/reconcile/history"],
    "reconcile/signals": ["tests/reconcile/signals"],
    "reconcile": ["tests/reconcile", "--ignore=tests/reconcile/history", "--ignore=tests/reconcile/signals"],
    "flowsheet_lib/support": ["tests/flowsheet_lib/support", "tests/reconcile/history"],
    "flowsheet_lib/solver": ["tests/flowsheet_lib/solver"],
    "costing": ["tests/costing"],
    "cases/folder": ["tests/cases/folder"],
}
BREAKS = [
    (ESTIMATION + "instruments.py", "np.hypot(own, np.nan_to_num(noise))", "own + np.nan_to_num(noise)"),
    (ESTIMATION + "instruments.py", "* systematic * systematic[:, None]", "* 1.0"),
    (ESTIMATION + "instruments.py", "* self.factors[:count] + self.offsets[:count]", "* self.factors[:count]"),
    (ESTIMATION + "fit.py", "self.kkt.pattern.width, 0)", "len(self.kkt.pattern.columns), 0)"),
    (ESTIMATION + "kkt.py", "WEAK * ((slopes * self", "0 * ((slopes * self"),
    (FAULTS + "averaging.py", "departures * np.sqrt(chances)", "departures * chances"),
    (ESTIMATION + "intervals/errors.py", "self._levels += seconds", "self._levels -= seconds"),
    (FAULTS + "limits.py", "** (1 / max(tests, 1))) / 2)", "** (1 / max(tests, 1))))"),
    (FAULTS + "nodes.py", "size / np.sqrt(information)", "size / information"),
    (FAULTS + "search.py", "- np.linalg.slogdet(precision)[1]", "+ np.linalg.slogdet(precision)[1]"),
    (FAULTS + "lasting.py", " * own.any(axis=0).sum()", ""),
    (FAULTS + "findings.py", "mean=self.mean * ratio", "mean=self.mean / ratio"),
    ("reconcile/balances.py", "np.sqrt(objective / max(dof, 1))", "1.0"),
    ("reconcile/signals/steady.py", "(1 + memory) / (1 - memory)", "1 / (1 - memory)"),
    ("flowsheet_lib/solver/ipopt.py", "] / scaled.scales / scaled.gain", "] / scaled.gain"),
    ("costing/totals.py", "entry.sales[at] - cost", "entry.sales[at] - spent"),
    ("costing/totals.py", "value + entry.stocked[0] + entry.revalued[0]", "value + entry.stocked[0]"),
    ("costing/ledger.py", "entered * share - amount", "amount - entered * share"),
    ("costing/summary.py", "b.slopes.sub(a.slopes, fill_value=0)", "b.slopes.add(a.slopes, fill_value=0)"),
    ("costing/summary.py", 'rates * periods.loc[list(members), "hours"].to_numpy()', "rates * 1.0"),
    ("costing/prices/tariff.py", 'self.starts.searchsorted(clock, "right")', 'self.starts.searchsorted(clock, "left")'),
    ("costing/savings.py", "hours = running_hours * part", "hours = 8760 * part"),
    (
        FILES + "times.py",
        'int(f"{match[1]}1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)',
        'int(f"{match[1]}1") * int(match[2]) * 3600',
    ),
    (FILES + "times.py", "int(hour) % 12 + 12", "int(hour) + 12"),
    ("flowsheet_lib/support/unit_words.py", '"(0.9*tonne)"', '"(tonne/0.9)"'),
    ("reconcile/history/resampling.py", "np.floor(place + 0.5)", "np.floor(place)"),
    ("reconcile/history/exports.py", "series.groupby(level=0).last()", "series.groupby(level=0).first()"),
    (
        "cases/folder/tags.py",
        "number * given.factor / own.factor if difference else",
        "own.from_si(given.to_si(number)) if difference else",
    ),
]


def passes(copy: Path, tests: list[str]) -> bool:
    environment = os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-xq", *tests], cwd=copy, env=environment, capture_output=True
    )
    if done.returncode not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        sys.exit(done.stdout.decode())
    return done.returncode == pytest.ExitCode.OK


@cache
def tests_of(copy: Path, folder: str) -> list[str]:
    if not passes(copy, TESTS[folder]):
        sys.exit(f"The tests of {folder} fail with no break, so they would seem to notice every one.")
    return TESTS[folder]


def is_noticed(copy: Path, file: str, right: str, wrong: str) -> bool:
    text = (ROOT / file).read_text("utf-8")
    if right not in text:
        sys.exit(f"{file} does not hold {right!r}.")
    tests = tests_of(copy, next(folder for folder in TESTS if file.startswith(folder)))
    (copy / file).write_text(text.replace(right, wrong), "utf-8")
    noticed = not passes(copy, tests)
    (copy / file).write_text(text, "utf-8")
    return noticed


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(ROOT, Path(folder) / "copy", ignore=shutil.ignore_patterns(".*", "__pycache__"))
        for number in [int(each) for each in sys.argv[1:]] or range(1, len(BREAKS) + 1):
            file, right, wrong = BREAKS[number - 1]
            print(number, "noticed" if is_noticed(copy, file, right, wrong) else "MISSED", file, wrong, flush=True)


if __name__ == "__main__":
    main()
