"""What is left of a history once it has been cleaned."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from reconcile.signals.wavelets import denoise


@dataclass
class Cleaned:
    """`removed` counts each tag's lost values by cause: with those in `values` they add up to the number of rows."""

    values: pd.DataFrame
    removed: pd.DataFrame
    down: pd.Series
    margin: pd.Series
    lags: dict[str, pd.Timedelta]

    def denoised(self, tag: str, level: int | None = None) -> pd.Series:
        return pd.Series(denoise(self.values[tag].to_numpy(), level), self.values.index, name=tag)


class Removals(Cleaned):
    """Holds which values are gone, and makes the `values` only if they are asked for. A long history has no room for both.

    `gone` has, by tag, the rows with no value as packed bits. `shifts` are the lags in rows.
    """

    def __init__(
        self,
        raw: pd.DataFrame,
        gone: Mapping[str, np.ndarray],
        shifts: Mapping[str, int],
        removed: pd.DataFrame,
        down: np.ndarray,
        margin: np.ndarray,
    ) -> None:
        self.raw, self._gone, self._shifts, self.removed = raw, gone, shifts, removed
        self.down, self.margin = pd.Series(down, raw.index), pd.Series(margin, raw.index)
        self.lags = {tag: rows * (raw.index[1] - raw.index[0]) for tag, rows in shifts.items()}

    def on(self, raw: pd.DataFrame) -> Self:
        """The same, with another `raw`. It is kept without its history, which the next run has anyway."""
        found = copy(self)
        found.raw = raw
        vars(found).pop("values", None)
        return found

    def column(self, tag: str) -> pd.Series:
        column = self.raw[tag].shift(-self._shifts[tag]) if self._shifts.get(tag) else self.raw[tag]
        if tag not in self._gone:
            return column
        gone = np.unpackbits(self._gone[tag], count=len(column)).view(bool)
        return pd.Series(np.where(gone, np.nan, column.to_numpy()), column.index, name=tag, copy=False)

    def columns(self, tags: Iterable[str]) -> pd.DataFrame:
        """Of those among the `tags` that the history has."""
        return pd.DataFrame({tag: self.column(tag) for tag in tags if tag in self.raw}, self.raw.index, copy=False)

    def counts(self, stride: int) -> pd.Series:
        """Each tag's values in every so many rows."""
        return pd.Series({tag: self.column(tag).iloc[::stride].count() for tag in self.raw}, dtype=int)

    @cached_property
    def values(self) -> pd.DataFrame:  # type: ignore[override]
        return self.columns(self.raw)

    def denoised(self, tag: str, level: int | None = None) -> pd.Series:
        return pd.Series(denoise(self.column(tag).to_numpy(), level), self.raw.index, name=tag)
