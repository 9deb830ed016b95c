"""Case folders, the jobs that run on them, and the command line.

Nothing is imported from the other packages until it is needed. They load Pyomo, which `millflow --help` does without.
"""

import sys
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cases.case import Case
    from cases.jobs.optimize import weigh_studies
    from cases.study import run_case

__all__ = ["Case", "run_case", "weigh_studies"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(name)
    from flowsheet_lib.support.exports import on_first_use

    return on_first_use(__name__, {"Case": "case", "run_case": "study", "weigh_studies": "jobs.optimize"})(name)


class _OldPaths:
    """Asked only for modules that nothing else has found."""

    @staticmethod
    def find_spec(name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not name.startswith(f"{__name__}."):
            return None
        from flowsheet_lib.support.moved import find_old_path

        return find_old_path(name)


sys.meta_path.append(_OldPaths())
