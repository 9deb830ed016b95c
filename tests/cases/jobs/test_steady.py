"""The two passes over the steady periods."""

import pandas as pd
import pytest

from cases import Case
from cases.jobs.steady import reconcile_steady_periods
from cases.jobs.steps import periods
from cases.jobs.steps.progress import silent
from flowsheet_lib.support.workers import SERIAL


@pytest.mark.parametrize("is_sure", [periods.is_sure, lambda testimony: False])
def test_leaving_an_unsure_period_for_the_second_pass_changes_no_answer(monkeypatch, is_sure):
    """The second takes every period for unsure, even those that the history gives no reason to diagnose again."""
    monkeypatch.setattr(periods, "is_sure", is_sure)
    quick = reconcile_steady_periods(Case("screening"), None, SERIAL, silent)
    monkeypatch.setattr(periods, "is_sure", lambda testimony: True)
    plain = reconcile_steady_periods(Case("screening"), None, SERIAL, silent)
    assert quick.jobs.keys() == quick.good.keys() and quick.lasting == plain.lasting != {}
    assert {job.lasting is None for job in quick.jobs.values()} == {True, False}
    assert not any(job.only_if_sure for job in quick.jobs.values())
    pd.testing.assert_frame_equal(quick.periods, plain.periods)
