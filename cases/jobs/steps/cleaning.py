"""From a case's history to clean signals, with each moment's grade and mode."""

import numpy as np
import pandas as pd

from cases.folder.settings import Settings
from cases.folder.tags import Tags
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.mistakes import located
from reconcile.history.attributes import without_attrs
from reconcile.history.resampling import synchronise
from reconcile.signals.cleaned import Removals
from reconcile.signals.cleaning import CAUSES, Shutdown, find_removals

ONE_GRADE = "all"
COUNTED_ROWS = 5000  # are enough to tell a tag that is mostly empty
SEASONS = np.array(["Dec-Feb"] * 2 + ["Mar-May"] * 3 + ["Jun-Aug"] * 3 + ["Sep-Nov"] * 3 + ["Dec-Feb"])


def listed_columns(settings: Settings, tag_list: Tags, history: pd.DataFrame) -> pd.DataFrame:
    """What is cleaned of a history."""
    listed = without_attrs(history)[[tag for tag in tag_list if tag in history]]
    with located(settings.place("cleaning")):
        return listed if settings.periods.method == "rows" else synchronise(listed)


def cleaned_history(settings: Settings, tag_list: Tags, history: pd.DataFrame, threads: int) -> Removals:
    history = listed_columns(settings, tag_list, history)
    tags = [tag_list[name] for name in history]
    if settings.periods.method == "rows":
        nothing, removed = np.zeros(len(history), dtype=bool), pd.DataFrame(0, history.columns, CAUSES)
        return Removals(history, {}, {}, removed.assign(missing=history.isna().sum()), nothing, nothing)
    counts = pd.Series({tag: column.iloc[:: _stride(history)].count() for tag, column in history.items()}, dtype=int)
    with located(settings.place("cleaning")):
        return find_removals(
            history,
            key_tags=[tag for tags in _key_tags(tag_list, counts).values() for tag in tags],
            ranges={tag.name: tag.limits for tag in tags if tag.limits},
            lags={tag.name: tag.lag for tag in tags if tag.lag},
            shutdowns=[Shutdown(**rule.model_dump()) for rule in settings.cleaning.shutdowns],
            untouched=[tag.name for tag in tags if not tag.measurement or tag.sampling in ("held", "lab")],
            frozen_after=settings.cleaning.frozen_after,
            analysers=[tag.name for tag in tags if tag.is_analyser],
            threads=threads,
        )


def key_tags(tag_list: Tags, cleaned: Removals) -> dict[str, list[str]]:
    """By work centre. If none is marked, every sensor that is neither a level nor mostly empty is key."""
    is_marked = any(tag_list[name].key for name in cleaned.raw)
    return _key_tags(tag_list, pd.Series(1, cleaned.raw.columns) if is_marked else cleaned.counts(_stride(cleaned.raw)))


def _stride(history: pd.DataFrame) -> int:
    return 1 + len(history) // COUNTED_ROWS


def _key_tags(tag_list: Tags, counts: pd.Series) -> dict[str, list[str]]:
    tags, most = [tag_list[name] for name in counts.index], counts.max()
    dense = [tag for tag in tags if tag.measurement and not tag.is_level and counts[tag.name] >= 0.5 * most]
    groups: dict[str, list[str]] = {}
    for tag in [tag for tag in tags if tag.key] or dense:
        groups.setdefault(tag.work_centre or "mill", []).append(tag.name)
    return groups


def flow_meters(mill: Plant, tag_list: Tags, history: pd.DataFrame) -> list[str]:
    """Those that show whether the mill runs. Motors, steam and fuel may stay on through a stop, and count only if there is no other."""
    meters = [tag for tag in tag_list.values() if tag.is_flow and tag.name in history]

    def is_stock(stream: str) -> bool:
        return bool(stream) and (not isinstance(mill, Mill) or mill.piping.find(stream).flow.kind == "stock")

    return [tag.name for tag in [tag for tag in meters if is_stock(mill.stream_of(tag.quantity))] or meters]


def timeline_of(settings: Settings, cleaned: Removals) -> pd.DataFrame:
    """For each moment: the grade, the group that the rules put it in, the mode, and whether the mill is down."""
    regimes, values = settings.regimes, cleaned.raw

    def held(tag: str, *place: object) -> pd.Series:
        if tag not in values:
            raise InputError(f"{settings.place(*place)}: The tag {tag!r} must be in the tag list and in the data.")
        return cleaned.column(tag).ffill().bfill()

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
