"""Keeps released import paths working. Each old module is another name for the one that now holds what it defined."""

from importlib.machinery import ModuleSpec

from pyomo.common.deprecation import MovedModuleFinder, moved_module

MOVED = {
    "flowsheet_lib.assembly": "flowsheet_lib.model.assembly",
    "flowsheet_lib.errors": "flowsheet_lib.support.errors",
    "flowsheet_lib.measures": "flowsheet_lib.support.measures",
    "flowsheet_lib.network": "flowsheet_lib.model.network",
    "flowsheet_lib.optimisation": "flowsheet_lib.studies.optimisation",
    "flowsheet_lib.parallel": "flowsheet_lib.support.workers",
    "flowsheet_lib.piping": "flowsheet_lib.model.piping",
    "flowsheet_lib.quantity": "flowsheet_lib.model.quantity",
    "flowsheet_lib.stream": "flowsheet_lib.model.stream",
    "flowsheet_lib.sweeps": "flowsheet_lib.studies.sweeps",
    "flowsheet_lib.unit": "flowsheet_lib.model.unit",
    "reconcile.measurement": "reconcile.estimation.measurement",
    "reconcile.signals.history": "reconcile.history.exports",
    "cases.periods": "cases.jobs.steps.periods",
    "cases.preparing": "cases.jobs.steps.preparing",
    "cases.retrofits": "cases.jobs.optimize",
    "cases.scenarios": "cases.jobs.scenarios",
    "cases.settings": "cases.folder.settings",
    "cases.studies_file": "cases.folder.studies",
    "cases.tags": "cases.folder.tags",
}


def keep_old_paths() -> None:
    for old, new in MOVED.items():
        moved_module(old, new, msg=None)


def find_old_path(name: str) -> ModuleSpec | None:
    """For a package that does not import this one when it starts."""
    return MovedModuleFinder().find_spec(name, None)
