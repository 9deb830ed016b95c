"""Lengths of time as users write them."""

import re

import pandas as pd

from flowsheet_lib.support.errors import InputError

HOUR = pd.Timedelta(hours=1)


def duration(text: str | pd.Timedelta, what: str = "duration", zero: bool = False) -> pd.Timedelta:
    try:
        if isinstance(text, int | float) or re.fullmatch(r"[\d.\s]*|.*\d,\d.*", str(text)):
            raise ValueError(text)  # pandas would take "1,5h" for 15 h
        length = pd.Timedelta(re.sub(r"(?<=[\d ])d\b", "D", text).replace("H", "h") if isinstance(text, str) else text)
        if pd.isna(length) or length < pd.Timedelta(0) or not (zero or length):
            raise ValueError(text)
    except (ValueError, OverflowError):
        raise InputError(f"The {what} {text!r} is not a length of time such as '30min', '1h' or '2d'.") from None
    return length.as_unit("us")


def in_words(length: pd.Timedelta) -> str:
    seconds = length.total_seconds()
    size, name = next(
        ((size, name) for size, name in ((86_400, "d"), (3600, "h"), (60, "min")) if seconds >= size), (1, "s")
    )
    return f"{seconds / size:.4g} {name}"
