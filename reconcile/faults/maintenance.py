"""The sensors to see to, worst first."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import pandas as pd

from reconcile.faults.courses import REPAIRED
from reconcile.faults.lasting import Lasting, Period
from reconcile.faults.pooling import OFFSET
from reconcile.faults.suspects import BIAS

WORST_SEVERITY = 30  # sigmas. A larger bias is no more urgent
PERSISTENT, SPORADIC = "persistent", "sporadic"
COLUMNS = ["pattern", "since", "form", "offset", "gain", "size_sigma", "unit", "frequency", "severity", "priority", "periods", "course", "until", "chance", "alternatives"]  # fmt: skip


class Verdict(Protocol):
    """A period's diagnosis, or a moving interval's."""

    @property
    def sensors(self) -> pd.DataFrame: ...
    @property
    def alternatives(self) -> list[list[str]]: ...
    @property
    def named(self) -> list[str]: ...


def maintenance_list(verdicts: Mapping[Period, Verdict], lasting: Lasting) -> pd.DataFrame:
    """Every tag with a lasting bias, or that was ever a suspect. Priority is frequency times severity, the bias in sigmas.

    A lasting fault's rivals are listed beside it and not under it, and one that was repaired has no priority.
    """
    rows: dict[str, dict[str, Any]] = {}
    if verdicts:
        long = pd.concat(
            {period: each.sensors for period, each in verdicts.items()}, names=["period", "tag"]
        ).reset_index()
        tested, sigmas = long[long["redundant"]].groupby("tag").size(), long.groupby("tag")["sigma"].median()
        rivals = {name for names in lasting.table["alternatives"] for name in names.split("; ")}
        for tag, part in long[(long["status"] == "suspect") & ~long["tag"].isin(rivals)].groupby("tag"):
            rows[tag] = _sporadic(part) | {"alternatives": "; ".join(rivals_of(tag, verdicts.values()))}
        for tag, fault in lasting.table[lasting.table["kind"] == BIAS].iterrows():
            sizes = lasting.sizes[tag]
            pattern = REPAIRED if fault["course"] == REPAIRED else PERSISTENT
            rows[tag] = fault.to_dict() | {
                "pattern": pattern,
                "severity": sizes[sizes != 0].abs().median() / sigmas[tag],
            }
        for tag, row in rows.items():
            row["frequency"] = min(row["periods"] / max(tested.get(tag, 0), 1), 1.0)
            row["priority"] = row["frequency"] * min(row["severity"], WORST_SEVERITY) * (row["pattern"] != REPAIRED)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="tag"), COLUMNS)
    table = table.astype(
        {"pattern": "str", "alternatives": "str", "frequency": float, "priority": float, "periods": int}
    )
    return table.sort_values("priority", ascending=False, kind="stable")


def _sporadic(named: pd.DataFrame) -> dict[str, Any]:
    return {
        "pattern": SPORADIC,
        "since": named["period"].iloc[0],
        "form": OFFSET,
        "offset": named["bias"].median(),
        "size_sigma": named["bias_sigma"].median(),
        "unit": named["unit"].iloc[0],
        "severity": float((named["bias"] / named["sigma"]).abs().median()),
        "periods": len(named),
        "course": "",
    }


def rivals_of(tag: str, verdicts: Iterable[Verdict]) -> list[str]:
    """The faults that could stand in for this one in at least half of the diagnoses that name it."""
    naming = [each for each in verdicts if tag in each.named]
    counts = Counter(
        name
        for each in naming
        for name in {other for names in each.alternatives if tag not in names for other in names} - set(each.named)
    )
    return sorted(name for name, count in counts.items() if count >= len(naming) / 2)
