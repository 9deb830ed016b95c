"""Names each regime in words, and says in quantities what sets it apart."""

import re

import numpy as np
import pandas as pd

from cases.folder.tags import Tags
from flowsheet_lib.support.rounding import rounded
from reconcile.signals.regimes import Regimes

LEVELS = {2: ["low", "high"], 3: ["low", "medium", "high"]}
RATE_GAP = 0.02  # of the rate: regimes that are closer run at the same one
CLEAR_GAP = 0.75  # the same for any other quantity, in its standard deviations within the grade
MOST_DESCRIBED = 3


def regime_words(regimes: Regimes, tags: Tags, rates: pd.Series) -> pd.DataFrame:
    """By regime: its `name`, such as "48.8, low rate", and its `description`. `rates` are in t/h, and NaN if unknown."""
    names, descriptions = {}, {}
    for group, own in regimes.table.groupby("group"):
        centres, scales = regimes.centres.loc[own.index], regimes.scales.loc[group]
        gaps = (centres - np.average(centres, axis=0, weights=own["periods"])) / scales
        rate = rates.reindex(own.index)
        features = {"rate": rate / (RATE_GAP * rate.mean())} if rate.notna().all() else {}
        for tag in gaps.std(ddof=0).sort_values(ascending=False, kind="stable").index:
            features.setdefault(_in_words(tag, tags), gaps[tag] / CLEAR_GAP)
        for regime, words in _told_apart(list(own.index), features).items():
            names[regime] = ", ".join(filter(None, [group, *words])) or "normal running"
            descriptions[regime] = _description(centres.loc[regime], gaps.loc[regime], scales, tags)
    found = pd.DataFrame({"name": names, "description": descriptions}).loc[regimes.table.index]
    alike = found["name"].duplicated(keep=False)
    found.loc[alike, "name"] += " (" + found.index[alike] + ")"
    return found


def _in_words(tag: str, tags: Tags) -> str:
    name = tags[tag].quantity if tag in tags else tag
    return re.sub(r"(mass|volume)_flow$", "flow", name).replace(".", " ").replace("_", " ")


def _told_apart(regimes: list[str], features: dict[str, pd.Series]) -> dict[str, list[str]]:
    """Each feature is used only on regimes that those before it left alike. A gap of one in it is a clear one."""
    for name, values in features.items() if len(regimes) > 1 else ():
        ordered = values[regimes].sort_values()
        steps = ordered.diff().reset_index(drop=True)
        if cuts := sorted(steps[steps > 1].nlargest(len(LEVELS)).index):
            rest = {key: each for key, each in features.items() if key != name}
            found: dict[str, list[str]] = {}
            for level, alike in zip(LEVELS[len(cuts) + 1], np.split(ordered.index.to_numpy(), cuts), strict=True):
                found |= {regime: [f"{level} {name}", *more] for regime, more in _told_apart(list(alike), rest).items()}
            return found
    return {regime: [] for regime in regimes}


def _description(centre: pd.Series, gaps: pd.Series, scales: pd.Series, tags: Tags) -> str:
    parts = []
    for tag in gaps.abs().nlargest(MOST_DESCRIBED).loc[lambda sizes: sizes > 0.5].index:
        gap, unit = gaps[tag] * scales[tag], tags[tag].unit if tag in tags else ""
        value, change = rounded(centre[tag], abs(gap) / 10), rounded(abs(gap), abs(gap) / 10)
        parts.append(f"{_in_words(tag, tags)} {value} {unit} ({'+' if gap > 0 else '−'}{change})")
    return "; ".join(parts)
