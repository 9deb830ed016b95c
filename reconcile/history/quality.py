"""A historian's flags on its values."""

import re

import numpy as np
import pandas as pd

from flowsheet_lib.support.files.table import key_of
from flowsheet_lib.support.files.width import narrow

_CODED = r"(data_?|opc_?)?(quality|qual|status|integrity)(_?(code|flag|detail))?|qualität|qualité|laatu|qualidade"
_YES_IS_GOOD, _YES_IS_BAD, _CONFIDENCE = (
    r"(is_?)?(good|valid)|validity",
    r"(is_?)?(questionable|bad|invalid)",
    r"confidence|conf",
)
HEADING = "|".join(f"(?:{each})" for each in (_CODED, _YES_IS_GOOD, _YES_IS_BAD, _CONFIDENCE))
NUMBERED = r"sts_\d+"  # FactoryTalk's, after each tag
_YES = r"true|yes|y$|wahr|ja$|vrai|oui|sim$|tosi"
_GOOD = rf"(\d+\W+)?(good|ok|valid|normal|gut|bon|boa|bom|hyvä)|{_YES}|g$|0x[0-3][0-9a-f]{{7}}$|$"
_BAD = r"(\d+\W+)?(bad|uncertain|questionable|invalid)|false|falsch|faux|no?$|0x[4-9a-f]"
OPC_GOOD = (128, 255)  # OPC's own are from 192, and WinCC's from 128
CONFIDENT = 0.5  # of the scale


def is_quality_heading(heading: str) -> bool:
    return bool(re.fullmatch(HEADING, key_of(heading).strip("_")))


def _distinct(flags: pd.Series) -> tuple[np.ndarray, pd.Series, np.ndarray]:
    codes, distinct = pd.factorize(flags.astype("str").fillna("").str.casefold())
    texts = pd.Series(distinct).map(narrow).astype("str")
    return codes, texts, pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float, na_value=np.nan)


def looks_like_quality(flags: pd.Series) -> bool:
    """Whether its cells are mostly words such as Good, whatever its heading."""
    codes, texts, _ = _distinct(flags.iloc[:2000])
    known, filled = (
        texts.str.match(r"good\b|bad\b|uncertain|questionable").to_numpy()[codes],
        (texts != "").to_numpy()[codes],
    )
    return bool(filled.any() and known.sum() > filled.sum() / 2)


def looks_like_flags(flags: pd.Series) -> bool:
    """Whether its cells could be flags, so that a grade of paper under "Quality" is not taken for one."""
    codes, texts, numbers = _distinct(flags.iloc[:2000])
    switch = np.isin(numbers, (-1, 0, 1))
    is_switch = (switch | np.isnan(numbers)).all()  # or else 1 is the best of several classes
    known = texts.str.match(f"{_GOOD}|{_BAD}").to_numpy() | np.isin(numbers, (0, 100, 128, 192)) | (switch & is_switch)
    return bool(known[codes].mean() > 0.5)


def bad_quality(flags: pd.Series, heading: str, notes: list[str], place: str) -> np.ndarray:
    """Words say what they mean. Of codes, OPC's are known; failing those the heading tells, or the commonest is good."""
    codes, texts, numbers = _distinct(flags)
    key, good = key_of(heading), texts.str.match(_GOOD).to_numpy()
    opc = (numbers >= OPC_GOOD[0]) & (numbers <= OPC_GOOD[1])
    if re.search(rf"(^|[_.:])({_YES_IS_BAD})$", key):
        return (texts.str.match(f"{_YES}|x$").to_numpy() | (np.nan_to_num(numbers) != 0))[codes]
    if np.isnan(numbers).all() and not good.any() and not texts.str.match(_BAD).all():
        notes.append(
            f"{place}: No flag under {heading!r} is known to mean good, so only those that say bad are heeded."
        )
        return texts.str.match(_BAD).to_numpy()[codes]
    if opc.any() or np.isnan(numbers).all():
        return ~(good | opc)[codes]
    if re.search(rf"({_CONFIDENCE})$", key):
        return ~(good | (numbers >= CONFIDENT * (100 if np.nanmax(numbers) > 1 else 1)))[codes]
    if re.search(rf"({_YES_IS_GOOD})$", key) and not np.isin(numbers, 100).any():
        return ~(good | (np.abs(numbers) == 1))[codes]
    usual = int(np.argmax(np.bincount(codes) * ~np.isnan(numbers)))
    if len(texts) > 1:
        notes.append(f"{place}: The commonest quality code, {texts[usual]}, is taken to mean good.")
    return ~good[codes] & (codes != usual)
