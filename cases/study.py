"""The face of the main job, for programs and notebooks."""

import warnings
from functools import partial, update_wrapper
from html import escape
from pathlib import Path

import pandas as pd

from cases.case import Case, model_of
from cases.jobs.run import RunResults, run
from cases.jobs.steps.cost_tables import bias_effects
from cases.jobs.steps.progress import Progress, silent
from cases.report import plots
from cases.report.answers import answers
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.workers import SERIAL, Workers


class Plots:
    """A study's plots, each a method that returns a Plotly figure. They are the functions of `cases.report.plots`."""

    def __init__(self, study: RunResults) -> None:
        for name in plots.__all__:
            setattr(self, name, update_wrapper(partial(getattr(plots, name), study), getattr(plots, name)))

    def __repr__(self) -> str:
        return f"Plots: {', '.join(f'{name}()' for name in plots.__all__)}"


class Study(RunResults):
    """What `millflow run` finds. `tables` holds everything that it writes, by name."""

    @property
    def plots(self) -> Plots:
        """As in `study.plots.timeline()`. None of them needs an argument."""
        return Plots(self)

    def __repr__(self) -> str:
        told = [
            f"{answer.question}\n" + "\n".join(f"  {each}" for each in answer.sentences) for answer in answers(self)
        ]
        return "\n".join([f"Study of {self.case.name}", *told, f"Tables: {', '.join(sorted(self.tables))}."])

    def bias_effects(self, product: str, biases: pd.Series) -> pd.Series:
        """What each bias would add to the cost per tonne if it were left in, in the typical period."""
        if self.typical is None:
            raise InputError("No steady period was reconciled, so there is no typical one.")
        return bias_effects(model_of(self.case), self.jobs[self.typical_period], self.typical, product, biases)

    def _repr_html_(self) -> str:
        return "".join(f"<h4>{escape(a.question)}</h4><p>{escape(' '.join(a.sentences))}</p>" for a in answers(self))


def run_case(
    case: Case | str | Path,
    *,
    relax: float | None = None,
    workers: Workers = SERIAL,
    progress: Progress = silent,
    reuse: bool = False,
) -> Study:
    """Reconcile and cost a case's steady periods, then every interval of its history.

    Args:
        case: A `Case`, a folder or a bundled mill's name.
        relax: Multiplies the steady-state thresholds, in place of the case's own setting.
        workers: Where the periods are solved.
        progress: Wraps each long loop. It is given the items, what they are and how many, and yields the items.
        reuse: Whether a long run keeps what it solves in the user's cache, and takes what an earlier one kept there.

    Returns:
        The study. Its `tables` are what `millflow run` writes, by name.

    Raises:
        InputError: The case's files are wrong. A period that fails or a table that cannot be made is noted, and raises nothing.
        ConnectionError: The case's live source does not answer, and nothing of it has been kept.

    Example:
        >>> list(run_case("screening").tables["totals"].columns[:4])
        ['month', 'stream', 'tonnes', 'sigma']
    """
    found = run(case if isinstance(case, Case) else Case(case), relax, workers, progress, reuse)
    found.case.notes += found.omissions.notes
    for defect in found.omissions.defects:
        warnings.warn(defect, RuntimeWarning, stacklevel=2)
    return Study(**vars(found))
