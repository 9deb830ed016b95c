"""Digits and letters as East Asian keyboards type them, and the spaces that word processors leave."""

import re

import pandas as pd

_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_WIDE_DIGIT = "[０-９]"
_FIGURES = "[-+−0-9.,:/%'eETZ \u00a0\u3000０-９－＋．，：／％ｅＥＴＺ]+"
_SPACES = "[ \t\u00a0\u2000-\u200a\u202f\u3000]+"


def narrow(text: str) -> str:
    """In ASCII's forms, with single spaces."""
    return re.sub(_SPACES, " ", text if text.isascii() else text.translate(_NARROW))


def with_narrow_figures(cells: pd.Series) -> pd.Series:
    """Only numbers and stamps change. A name stays as it was written."""
    if not (wide := cells.str.contains(_WIDE_DIGIT)).any():
        return cells
    figures = cells[wide & cells.str.fullmatch(_FIGURES)]
    return cells.mask(cells.index.isin(figures.index), figures.map(narrow))
