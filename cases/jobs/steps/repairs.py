"""The maintenance list, from the steady periods and from the moving intervals."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from reconcile.faults.lasting import Lasting
from reconcile.faults.maintenance import SPORADIC, Verdict, maintenance_list
from reconcile.history.runs import runs


def repairs_in(diagnoses: Mapping[int, Verdict], lasting: Lasting, starts: pd.Series, where: str) -> pd.DataFrame:
    table = dated(maintenance_list(diagnoses, lasting).reset_index(), starts)
    table["in_a_row"] = [_longest_run([tag in each.named for each in diagnoses.values()]) for tag in table["tag"]]
    return table.assign(found_in=where)


def dated(table: pd.DataFrame, starts: pd.Series) -> pd.DataFrame:
    """With times in place of the periods' numbers."""
    times = {column: starts.reindex(table[column].astype(float)).set_axis(table.index) for column in ("since", "until")}
    return table.assign(**times)


def _longest_run(named: list[bool]) -> int:
    return int(np.diff(runs(np.array(named))).max(initial=0))


def merged_repairs(steady: pd.DataFrame, moving: pd.DataFrame, surveys: int) -> pd.DataFrame:
    """Each tag once. Steady periods give the sharper evidence, so moving time speaks only where it says more."""
    moving = often_named(moving[moving["periods"] >= min(2, surveys)])
    lasting = steady[steady["pattern"] != SPORADIC]
    spoken_for = {*lasting["tag"], *(name for names in lasting["alternatives"] for name in names.split("; "))}
    counts = steady.set_index("tag")["periods"].reindex(moving["tag"], fill_value=0).to_numpy()
    moving = moving[~moving["tag"].isin(spoken_for) & (moving["periods"] > counts)]
    if moving.empty or steady.empty:
        return steady if moving.empty else moving
    both = pd.concat([steady[~steady["tag"].isin(moving["tag"])], moving])
    # A frequency over a handful of periods would otherwise outrank one over a month of intervals.
    order = both.assign(few=both["periods"] < 3).sort_values(
        ["few", "priority"], ascending=[True, False], kind="stable"
    )
    return order.drop(columns="few").reset_index(drop=True)


def often_named(repairs: pd.DataFrame) -> pd.DataFrame:
    """One diagnosis in twenty raises a false alarm, so a few scattered mentions are no reason for a repair."""
    return repairs[(repairs["pattern"] != SPORADIC) | (repairs["in_a_row"] >= 3) | (repairs["frequency"] >= 0.25)]
