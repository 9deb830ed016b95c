"""A bundled mill's run, cut down to what a test looks at. `python -m benchmarks truth` balances the whole month."""

from unittest import mock

import pandas as pd

from cases import run_case
from cases.jobs import halves
from cases.jobs.steps.intervals import log_intervals
from cases.jobs.steps.part import Part


def run_balancing_only(case, days):
    """Every steady period is reconciled and costed, but intervals are balanced only between the two `days`."""

    def some_days(model, history, prepared, part, threads):
        solved = tuple(history.index[0] + pd.Timedelta(days=day) for day in days)
        return log_intervals(model, history, prepared, Part(solved=solved))

    with mock.patch.object(halves, "log_intervals", some_days):
        return run_case(case)
