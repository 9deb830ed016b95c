"""What a long run keeps for the next, and all that it depends on. Prices are left out, so they may change."""

import platform
import sys
from functools import cache
from importlib import metadata
from pathlib import Path

from cases.case import Case, model_of
from cases.jobs.fingerprints import digest_of, of_history, without_prices
from cases.jobs.steps.intervals import price_changes
from cases.jobs.steps.loads import timed_drivers
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.support.cache import Entry, cache_home

WORTH_KEEPING = 10.0  # seconds of solving
PACKAGES = ("flowsheet_lib", "reconcile", "costing", "cases")
LIBRARIES = ("casadi", "cyipopt", "cyipopt-wheels", "idaes-pse", "numpy", "pandas", "pint", "pyomo", "pywavelets", "qdldl", "scikit-learn", "scipy")  # fmt: skip


def entries_of(case: Case, relax: float | None) -> tuple[Entry, Entry]:
    """For a case that has been checked: one for its steady periods, and one for its intervals.

    The intervals are cut where a price changes, and keep the loads that a price or a peak is worked out on.
    """
    model, folder = model_of(case), cache_home() / "runs"
    name = digest_of(case.folder.resolve(), case.parameters, case.tag_list)[:16]
    code = _program(), *_code_of_units(case)
    key = digest_of(relax, case.simulated, without_prices(model), of_history(case.history), *code)
    cuts = sorted(price_changes(model, case.history.index))
    return (
        Entry(folder / f"{name}-periods", key),
        Entry(folder / f"{name}-intervals", digest_of(key, cuts, timed_drivers(model))),
    )


@cache
def _program() -> str:
    """Millflow's own source, since a checkout changes while its version does not."""
    root = Path(__file__).parents[2]
    sources = [path.read_bytes() for package in PACKAGES for path in sorted((root / package).rglob("*.py"))]
    return digest_of(sys.version, platform.machine(), [_version(name) for name in LIBRARIES], *sources)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return ""


def _code_of_units(case: Case) -> list[bytes]:
    """It tells more than their equations do, such as which of those hold only at steady state."""
    units = case.mill.units.values() if isinstance(case.mill, Flowsheet) else ()
    modules = [sys.modules.get(kind.__module__) for unit in units for kind in type(unit).__mro__]
    sources = {Path(name) for module in modules if (name := getattr(module, "__file__", None))}
    return [path.read_bytes() for path in sorted({*case.folder.glob("*.py"), *sources}) if path.is_file()]
