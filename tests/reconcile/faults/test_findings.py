import pandas as pd
import pytest

from reconcile.faults.findings import Diagnosed, Finding, without_false_alarms


def diagnosed(hour, z=None):
    start = pd.Timestamp("2026-03-02") + pd.Timedelta(hours=hour)
    return Diagnosed(start, start + pd.Timedelta(hours=1), {"F1": Finding(1, 5, 5, z=z)} if z else {})


@pytest.mark.parametrize(
    ("z", "between", "kept"),
    [(3.2, [], True), (3.2, [diagnosed(1)], False), (3.2, [diagnosed(1, 4)], True), (8, [diagnosed(1)], True)],
)
def test_a_marginal_fault_needs_a_neighbour_and_a_steady_period_is_one(z, between, kept):
    found = without_false_alarms([diagnosed(0, z), diagnosed(2, z)], sharper=between)
    assert [bool(each.findings) for each in found] == [kept, kept]
