"""The maintenance list, from the steady periods and from the moving intervals."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from reconcile.faults.maintenance import lasting_faults, maintenance_list
from reconcile.history.runs import runs


class Verdict(Protocol):
    """What a period's outcome and a moving interval's survey have in common."""

    sensors: pd.DataFrame
    bias_covariance: pd.DataFrame
    alternatives: list[list[str]]

    @property
    def named(self) -> list[str]: ...


def rivals_of(tag: str, diagnoses: Iterable[Verdict]) -> list[str]:
    """The faults that could stand in for this one in at least half of the diagnoses that name it."""
    naming = [each for each in diagnoses if tag in each.named]
    counts = Counter(
        name
        for each in naming
        for name in {other for names in each.alternatives if tag not in names for other in names} - set(each.named)
    )
    return sorted(name for name, count in counts.items() if count >= len(naming) / 2)


def lasting_in(diagnoses: Mapping[int, Verdict]) -> dict[str, int]:
    """Each lasting fault with its first period. One fault, named now one way and now another, is still one fault."""
    lasting = lasting_faults({number: each.sensors for number, each in diagnoses.items()})
    for tag in list(lasting):
        for rival in rivals_of(tag, diagnoses.values()) if tag in lasting else []:
            lasting.pop(rival, None)
    return lasting


def repairs_in(
    diagnoses: Mapping[int, Verdict], lasting: Mapping[str, Hashable], starts: pd.Series, where: str
) -> pd.DataFrame:
    tables = {number: each.sensors for number, each in diagnoses.items()}
    covariances = {number: each.bias_covariance for number, each in diagnoses.items()}
    table = maintenance_list(tables, covariances, lasting).reset_index()
    table["since"] = table["since"].map(starts.to_dict())
    table["alternatives"] = ["; ".join(rivals_of(tag, diagnoses.values())) for tag in table["tag"]]
    table["in_a_row"] = [_longest_run([tag in each.named for each in diagnoses.values()]) for tag in table["tag"]]
    return table.assign(found_in=where)


def _longest_run(named: list[bool]) -> int:
    return int(np.diff(runs(np.array(named))).max(initial=0))


def merged_repairs(steady: pd.DataFrame, moving: pd.DataFrame, surveys: int) -> pd.DataFrame:
    """Each tag once. Steady periods give the sharper evidence, so moving time speaks only where it says more."""
    moving = often_named(moving[moving["periods"] >= min(2, surveys)])
    lasting = steady[steady["pattern"] == "persistent"]
    spoken_for = {*lasting["tag"], *(name for names in lasting["alternatives"] for name in names.split("; "))}
    counts = moving["tag"].map(steady.set_index("tag")["periods"]).fillna(0)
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
    return repairs[(repairs["in_a_row"] >= 3) | (repairs["frequency"] >= 0.25)]
