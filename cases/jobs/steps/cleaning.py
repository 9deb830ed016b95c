"""From a case's history to clean signals, with each moment's grade and mode."""

import numpy as np
import pandas as pd

from cases.folder.settings import Settings
from cases.folder.tags import Tags
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.mistakes import located
from reconcile.signals.cleaning import CAUSES, Cleaned, Shutdown, clean

ONE_GRADE = "all"
SEASONS = np.array(["Dec-Feb"] * 2 + ["Mar-May"] * 3 + ["Jun-Aug"] * 3 + ["Sep-Nov"] * 3 + ["Dec-Feb"])


def cleaned_history(settings: Settings, tag_list: Tags, history: pd.DataFrame) -> Cleaned:
    tags = [tag for tag in tag_list.values() if tag.name in history]
    history = history[[tag.name for tag in tags]]
    if settings.periods.method == "rows":
        nothing = pd.Series(False, history.index)
        return Cleaned(
            history, pd.DataFrame(0, history.columns, CAUSES).assign(missing=history.isna().sum()), nothing, nothing, {}
        )
    with located(settings.place("cleaning")):
        return clean(
            history,
            key_tags=[tag for tags in key_tags(tag_list, history).values() for tag in tags],
            ranges={tag.name: tag.limits for tag in tags if tag.limits},
            lags={tag.name: tag.lag for tag in tags if tag.lag},
            shutdowns=[Shutdown(**rule.model_dump()) for rule in settings.cleaning.shutdowns],
            untouched=[tag.name for tag in tags if not tag.measurement or tag.sampling in ("held", "lab")],
            frozen_after=settings.cleaning.frozen_after,
            analysers=[tag.name for tag in tags if tag.is_analyser],
        )


def key_tags(tag_list: Tags, history: pd.DataFrame) -> dict[str, list[str]]:
    """By work centre. If none is marked, every sensor that is neither a level nor mostly empty is key."""
    tags = [tag for tag in tag_list.values() if tag.name in history]
    counts = history.iloc[:: 1 + len(history) // 5000].count()
    dense = [tag for tag in tags if tag.measurement and not tag.is_level and counts[tag.name] >= 0.5 * counts.max()]
    groups: dict[str, list[str]] = {}
    for tag in [tag for tag in tags if tag.key] or dense:
        groups.setdefault(tag.work_centre or "mill", []).append(tag.name)
    return groups


def flow_meters(tag_list: Tags, history: pd.DataFrame) -> list[str]:
    return [tag.name for tag in tag_list.values() if tag.is_flow and tag.name in history]


def timeline_of(settings: Settings, cleaned: Cleaned) -> pd.DataFrame:
    """For each moment: the grade, the group that the rules put it in, the mode, and whether the mill is down."""
    regimes, values = settings.regimes, cleaned.values

    def held(tag: str, *place: object) -> pd.Series:
        if tag not in values:
            raise InputError(f"{settings.place(*place)}: The tag {tag!r} must be in the tag list and in the data.")
        return values[tag].ffill().bfill()

    grade = pd.Series(ONE_GRADE, values.index)
    if regimes.grade:
        codes, names = pd.factorize(held(regimes.grade, "regimes", "grade"), use_na_sentinel=False)
        grade[:] = np.array([f"{name:.6g}" if isinstance(name, float) else name for name in names], dtype=object)[codes]
    group = grade.where(bool(regimes.grade) | pd.Series(False, values.index), "")
    if regimes.seasons:
        group = group + " " + SEASONS[values.index.month - 1]
    switched = {s.tag: held(s.tag, "switches", at) for at, s in enumerate(settings.switches)}
    mode = pd.Series("", values.index)
    if switched:
        closed = np.array([s.is_closed(switched[s.tag]) for s in settings.switches]).T
        patterns, codes = np.unique(closed, axis=0, return_inverse=True)
        mode[:] = np.array([" ".join(map(str, np.flatnonzero(pattern) + 1)) for pattern in patterns], dtype=object)[
            codes
        ]
    for at, rule in enumerate(regimes.rules):
        held(rule.tag, "regimes", "rules", at)
    return pd.DataFrame({"grade": grade, "group": group, "mode": mode, "down": cleaned.down, "margin": cleaned.margin})
