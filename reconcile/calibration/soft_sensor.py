"""A linear soft sensor, followed against occasional lab values (Latva-Käyrä and Ritala)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError, choose, listing

USUAL_DRIFT = 1e-3  # assumed, of the first fit's scatter
LEAST_SCATTER = 1e-12  # of the lab values' mean square, for a first fit that is exact
STILL = 1e-12  # of its size: an input that varies less does not vary


class SoftSensor:
    """Fits lab = intercept + coefficients · inputs to the rows given, then tracks the coefficients as a random walk.

    For the walk, each input is counted in its standard deviations from its mean over the rows given. So the answer is the
    same in any units.

    Args:
        inputs: A column for each tag. The index tells the time that has passed, if it holds times or numbers.
        lab: The lab values, on the same index, in any unit.
        drift: The variance that each coefficient gains in the time `per`, in the lab's unit squared. Or one for each
            input's name and for "intercept". By default it is a thousandth of the first fit's scatter.
        alpha: The alarm is raised when the calibrated coefficients are no longer credible at this level.
        per: For an index of times. For one of numbers, `drift` is for each one.

    Raises:
        InputError: There are too few lab values, or the inputs do not vary independently.

    Example:
        >>> sensor = SoftSensor(pd.DataFrame({"load": [1, 2, 3, 4]}), pd.Series([12.1, 13.9, 15.9, 18.1]))
        >>> sensor.track(pd.DataFrame({"load": [5]}), pd.Series([np.nan]))["value"].round(1).tolist()
        [20.0]
    """

    def __init__(
        self,
        inputs: pd.DataFrame,
        lab: pd.Series,
        *,
        drift: float | Mapping[str, float] | None = None,
        alpha: float = 0.001,
        per: str = "1h",
    ) -> None:
        self.inputs, self._per = list(inputs.columns), duration(per, "time that the drift is per")
        if not 0 < alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, not {alpha}.")
        raw, values = self._numbers(inputs), _on_rows(lab, inputs.index)
        usable, count = np.isfinite(raw).all(axis=1) & np.isfinite(values), len(self.inputs) + 1
        raw, values = raw[np.isfinite(raw).all(axis=1)], values[usable]
        refusal = InputError(
            f"The first fit needs at least {count + 2} lab values, over which the inputs vary independently."
        )
        if len(values) < count + 2 or (raw.std(axis=0) <= STILL * np.abs(raw).max(axis=0)).any():
            raise refusal
        self._means, self._spreads = raw.mean(axis=0), raw.std(axis=0)
        design = self._design(inputs)[usable]
        if np.linalg.matrix_rank(design) < count:
            raise refusal
        self._calibrated = self._coefficients = np.linalg.lstsq(design, values, rcond=None)[0]
        scatter = ((values - design @ self._calibrated) ** 2).sum() / (len(values) - count)
        self.noise = float(max(scatter, LEAST_SCATTER * (np.mean(values**2) or 1)))
        self._first = self._covariance = self.noise * np.linalg.inv(design.T @ design)
        self.drift = USUAL_DRIFT * self.noise if drift is None else drift
        self._diffusion()
        self.limit = float(special.chdtri(count, alpha))
        self._last: Any = inputs.index[-1]

    def _diffusion(self) -> np.ndarray:
        names = ["intercept", *self.inputs]
        given = self.drift if isinstance(self.drift, Mapping) else dict.fromkeys(names, self.drift)
        for name in given:
            choose("input", name, names)
        if missing := [name for name in names if not 0 <= given.get(name, -1) < np.inf]:
            raise InputError(f"The drift needs a variance that is not below zero for {listing(missing)}.")
        return np.diag([given[name] for name in names])

    def _numbers(self, inputs: pd.DataFrame) -> np.ndarray:
        try:
            return inputs[self.inputs].to_numpy(float)
        except (KeyError, ValueError):
            raise InputError(f"The inputs need a column of numbers for each of {listing(self.inputs)}.") from None

    def _design(self, inputs: pd.DataFrame) -> np.ndarray:
        return np.c_[np.ones(len(inputs)), (self._numbers(inputs) - self._means) / self._spreads]

    @property
    def _to_own_units(self) -> np.ndarray:
        matrix = np.diag(np.r_[1, 1 / self._spreads])
        matrix[0, 1:] = -self._means / self._spreads
        return matrix

    @property
    def calibrated(self) -> np.ndarray:
        """The first fit's intercept and coefficients, in the inputs' own units."""
        return self._to_own_units @ self._calibrated

    @property
    def coefficients(self) -> np.ndarray:
        """The same, as they are now."""
        return self._to_own_units @ self._coefficients

    @property
    def covariance(self) -> np.ndarray:
        return self._to_own_units @ self._covariance @ self._to_own_units.T

    def _elapsed(self, index: pd.Index) -> np.ndarray:
        """Before each row. A row that goes back in time adds none, and where the index tells no time each counts as one."""
        is_timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
        if not len(index) or not (is_timed or (pd.api.types.is_numeric_dtype(index) and index.is_monotonic_increasing)):
            return np.ones(len(index))
        unit = self._per if is_timed else 1
        try:
            gap = (index[0] - self._last) / unit
        except TypeError:  # the rows before had another kind of index
            gap = 0
        afresh = 0 if is_timed else 1  # for an index that starts again
        times = np.fmax.accumulate(((index - index[0]) / unit).to_numpy(float))
        return np.r_[gap if gap > 0 else afresh, np.diff(times)]

    def track(self, inputs: pd.DataFrame, lab: pd.Series) -> pd.DataFrame:
        """For each new row: `value` and `sigma`, from before its own lab value is seen, then `distance` and `alarm`.

        The sigma includes the first fit's scatter, so value and sigma can serve as a reading and its noise.
        """
        rows, diffusion, values = [], self._diffusion(), _on_rows(lab, inputs.index)
        for row, measured, elapsed in zip(self._design(inputs), values, self._elapsed(inputs.index), strict=True):
            self._covariance = self._covariance + elapsed * diffusion
            value, reach = row @ self._coefficients, self._covariance @ row
            variance = row @ reach + self.noise
            if np.isfinite(measured + value):
                self._coefficients = self._coefficients + reach * (measured - value) / variance
                self._covariance = self._covariance - np.outer(reach, reach) / variance
            moved = self._coefficients - self._calibrated
            rows.append((value, np.sqrt(variance), moved @ np.linalg.solve(self._covariance + self._first, moved)))
        self._last = inputs.index[-1] if len(inputs) else self._last
        table = pd.DataFrame(rows, inputs.index, ["value", "sigma", "distance"])
        return table.assign(alarm=table["distance"] > self.limit)


def _on_rows(lab: pd.Series, rows: pd.Index) -> np.ndarray:
    """Two values at one time are averaged. One that falls between the rows has no inputs, and is left out with a warning."""
    known = lab.dropna().groupby(level=0).mean()
    if len(rows) and len(known) and rows.dtype.kind in "iufmM":
        between = known.index[(known.index > rows.min()) & (known.index < rows.max())].difference(rows)
        if len(between):
            message = (
                f"{len(between)} lab values fall between the rows of the inputs, from {between[0]}, and are left out."
            )
            warnings.warn(f"{message} Round their times to the rows'.", stacklevel=3)
    return known.reindex(rows).to_numpy(float)
