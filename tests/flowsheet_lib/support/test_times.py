import pandas as pd
import pytest

from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.times import to_times


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2025-03-13T10:00:00+05:30", "2025-03-13 04:30Z"),
        ("2025-03-13T10:00:00-0330", "2025-03-13 13:30Z"),
        ("3/13/2025 12:15 AM", "2025-03-13 00:15"),
        ("3/13/2025 12:15 PM", "2025-03-13 12:15"),
        ("3/13/2025 1:15 PM", "2025-03-13 13:15"),
    ],
)
def test_clocks_and_offsets(written, meant):
    assert to_times(pd.Series([written]), "here", Dialect())[0] == pd.Timestamp(meant)
