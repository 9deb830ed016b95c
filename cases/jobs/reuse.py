"""What a long run keeps for the next, and all that it depends on. Prices are left out, so they may change."""

import hashlib
import platform
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd

from cases.case import Case, model_of
from cases.folder.model import CaseModel
from cases.jobs.steps.intervals import price_changes
from cases.jobs.steps.loads import timed_drivers
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.solver.system import System
from flowsheet_lib.support.cache import Entry, cache_home
from reconcile.history.attributes import without_attrs

WORTH_KEEPING = 10.0  # seconds of solving
PACKAGES = ("flowsheet_lib", "reconcile", "costing", "cases")
LIBRARIES = ("casadi", "cyipopt", "cyipopt-wheels", "idaes-pse", "numpy", "pandas", "pint", "pyomo", "pywavelets", "qdldl", "scikit-learn", "scipy")  # fmt: skip


def entries_of(case: Case, relax: float | None) -> tuple[Entry, Entry]:
    """For a case that has been checked: one for its steady periods, and one for its intervals.

    The intervals are cut where a price changes, and keep the loads that a price or a peak is worked out on.
    """
    model, folder = model_of(case), cache_home() / "runs"
    name = _digest(case.folder.resolve(), case.parameters, case.tag_list)[:16]
    key = _digest(_program(), relax, case.simulated, *_files(case), *_model(model), *_history(case.history))
    cuts = sorted(price_changes(model, case.history.index))
    return (
        Entry(folder / f"{name}-periods", key),
        Entry(folder / f"{name}-intervals", _digest(key, cuts, timed_drivers(model))),
    )


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        data = np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode()
        digest.update(hashlib.sha256(data).digest())
    return digest.hexdigest()


@cache
def _program() -> str:
    """Millflow's own source, since a checkout changes while its version does not."""
    root = Path(__file__).parents[2]
    sources = [path.read_bytes() for package in PACKAGES for path in sorted((root / package).rglob("*.py"))]
    return _digest(sys.version, platform.machine(), [_version(name) for name in LIBRARIES], *sources)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return ""


def _files(case: Case) -> Iterator[object]:
    """The settings and the tags as they were read, so a comment changes nothing. Then the code of the units."""
    yield case.settings.model_dump()
    yield [{name: each for name, each in vars(tag).items() if name != "place"} for tag in case.tags.values()]
    units = case.mill.units.values() if isinstance(case.mill, Flowsheet) else ()
    modules = [sys.modules.get(kind.__module__) for unit in units for kind in type(unit).__mro__]
    sources = {Path(name) for module in modules if (name := getattr(module, "__file__", None))}
    yield from (path.read_bytes() for path in sorted({*case.folder.glob("*.py"), *sources}) if path.is_file())


def _model(model: CaseModel) -> Iterator[object]:
    """As it was translated, since a flowsheet.py may take its numbers from anywhere."""
    mill, problem = model.mill, model.reconciler.problem
    equations, point = problem.equations, problem.equations.point()
    point[np.flatnonzero(equations.free())] = 0  # they follow from the rest
    if costs := model.cost_model:
        point[[problem.system.position(price) for price in costs.block.price.values()]] = 0
        probe = problem.probe([quantity for group in costs.reported.values() for quantity in group])
        yield from (_equations(probe.system), probe.sources, probe.outside, list(costs.plan.prices))
    yield from (_equations(problem.system), point, equations.free(), *equations.bounds(), *equations.limits())
    yield from (problem.instruments.names, problem.instruments.factors, mill.connections(), mill.work_centres())
    yield [(name, each.role, each.sigma) for name, each in mill.specifications.items()]
    yield [(name, each.capacity) for name, each in mill.holdups().items()]
    yield [fault.name for fault in problem.model_faults.values()]


def _equations(system: System) -> str:
    return system.function.serialize()


def _history(history: pd.DataFrame) -> Iterator[object]:
    yield from (history.index.asi8, history.index.dtype)
    for tag, column in without_attrs(history).items():
        yield tag
        yield column.to_numpy() if column.dtype == float else pd.util.hash_array(column.to_numpy(object))
