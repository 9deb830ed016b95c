"""Drafts a tag list from an export's names and units. Only the user can say where each sensor is."""

import re

import pandas as pd

from cases.folder.tags import GRADE
from flowsheet_lib.support.measures import is_unit, measure
from flowsheet_lib.support.unit_words import DRY_TONNES

# Assumed, as typical of each kind of instrument. Plain numbers are in the tag's own unit.
TOLERANCES: dict[str, float | str] = {
    **dict.fromkeys(["mass_flow", "volume_flow", "dry_flow"], "2 % of reading"),
    "consistency": "5 % of reading",
    "motor_load": "1 % of reading",
    "moisture": 0.5,
    "ash_share": 1,
    "level": 1,
    "temperature": 1,
}
_BY_UNIT = {"t/h": "mass_flow", "m3/h": "volume_flow", "K": "temperature", "MW": "motor_load"}
# For a tag in % or in no unit: a word in its name, or the first letter of its instrument code, as in 41LIC207.
_BY_NAME = {
    "level": r"level|(?<![a-z])l([it]c?|c)[-_ ]?\d",
    "moisture": r"moist|(?<![a-z])m([it]c?|c)[-_ ]?\d",
    "ash_share": r"(?<![a-z])ash",
    "consistency": r"consis|(?<![a-z])[cn]([it]c?|c)[-_ ]?\d",
}
_GRADE = r"grade|sorte|laji|qualité"


def draft_tags(history: pd.DataFrame) -> list[dict[str, float | str]]:
    rows: list[dict[str, float | str]] = []
    for tag, values in history.items():
        unit, known = history.attrs["units"].get(tag, ""), values.dropna()
        has_grade = any(row["quantity"] == GRADE for row in rows)
        quantity = GRADE if re.search(_GRADE, tag.casefold()) and not has_grade else ""
        if values.dtype != float:
            seen = f"Text, such as {known.iloc[0]}" if len(known) else "No values"
        else:
            quantity = quantity or _quantity(tag, unit)
            low, usual, high = known.quantile([0.01, 0.5, 0.99])
            seen = f"Usually {usual:.4g}, from {low:.4g} to {high:.4g}" if len(known) else "No values"
        row = {"tag": tag, "quantity": quantity, "unit": unit, "tolerance": TOLERANCES.get(quantity, ""), "note": seen}
        rows.append(row)
    return rows


def _quantity(tag: str, unit: str) -> str:
    if unit not in ("", "%"):
        kinds = [
            kind
            for like, kind in _BY_UNIT.items()
            if is_unit(unit) and measure(unit).dimension == measure(like).dimension
        ]
        return "dry_flow" if re.fullmatch(DRY_TONNES, unit) else next(iter(kinds), "")
    return next((kind for kind, pattern in _BY_NAME.items() if re.search(pattern, tag.casefold())), "")
