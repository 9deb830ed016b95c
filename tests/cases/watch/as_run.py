"""Compares a store with what `run` gives."""

import numpy as np
import pandas as pd

from benchmarks.watched_line import stored
from cases import run_case

KEYS = {
    "periods": ["period"],
    "sensors": ["period", "tag"],
    "costs": ["period", "work_centre", "resource"],
    "products": ["period", "product"],
    "intervals": ["interval"],
    "balances": ["interval", "stream"],
    "stocks": ["interval", "tank"],
    "interval_costs": ["interval", "product"],
    "totals": ["month", "stream"],
    "months": ["month", "product"],
    "regimes": ["regime"],
    "lasting_faults": ["fault"],
    "maintenance": ["tag"],
}


def assert_as_run(out, folder):
    """Every row and every column that the two share. The period that is still running is not stored yet."""
    tables, periods = run_case(folder).tables, stored(out, "periods")
    assert len(tables["periods"]) - len(periods) in (0, 1)
    for name, keys in KEYS.items():
        found = stored(out, "SELECT * FROM periods JOIN period_details USING (period)" if name == "periods" else name)
        wanted = tables[name].copy()
        if "period" in wanted:
            is_running = wanted["period"].astype(float) > len(periods)
            wanted = (
                wanted.assign(period=wanted["period"].mask(is_running)) if name == "intervals" else wanted[~is_running]
            )
        if wanted.empty:
            assert found.empty, name
            continue
        shared = [column for column in found if column in wanted]
        found, wanted = (_plain(each[shared]).sort_values(keys, ignore_index=True) for each in (found, wanted))
        pd.testing.assert_frame_equal(found, wanted, check_dtype=False, rtol=1e-6, atol=1e-6, obj=name)
    return tables


def _plain(table):
    def plain(cell):
        if pd.isna(cell) or cell == "":
            return np.nan
        return cell.isoformat() if isinstance(cell, pd.Timestamp) else cell if isinstance(cell, str) else float(cell)

    return table.astype(object).map(plain)
