"""Case folders, the jobs that run on them, and the command line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cases.case import Case
    from cases.retrofits import weigh_studies
    from cases.study import run_case

__all__ = ["Case", "run_case", "weigh_studies"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    from flowsheet_lib.exports import on_first_use  # not above: it loads Pyomo, which `millflow --help` does without

    return on_first_use(__name__, {"Case": "case", "run_case": "study", "weigh_studies": "retrofits"})(name)
