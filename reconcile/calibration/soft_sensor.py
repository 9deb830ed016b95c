"""A linear soft sensor, followed against occasional lab values (Latva-Käyrä and Ritala)."""

import numpy as np
import pandas as pd
from scipy import special

from flowsheet_lib.support.errors import InputError


class SoftSensor:
    """Fits lab = intercept + coefficients · inputs to the rows given, then tracks the coefficients as a random walk.

    Args:
        inputs: A column for each tag.
        lab: The lab values, on the same index, in any unit.
        drift: The variance that each coefficient may gain per row.
        alpha: The alarm is raised when the calibrated coefficients are no longer credible at this level.

    Raises:
        InputError: There are too few lab values, or the inputs do not vary independently.

    Example:
        >>> sensor = SoftSensor(pd.DataFrame({"load": [1, 2, 3, 4]}), pd.Series([12.1, 13.9, 15.9, 18.1]))
        >>> sensor.track(pd.DataFrame({"load": [5]}), pd.Series([np.nan]))["value"].round(1).tolist()
        [20.0]
    """

    def __init__(self, inputs: pd.DataFrame, lab: pd.Series, *, drift: float = 1e-4, alpha: float = 0.001) -> None:
        self.inputs, self.drift = list(inputs.columns), drift
        design, values = self._design(inputs), lab.reindex(inputs.index).to_numpy(float)
        usable = np.isfinite(design).all(axis=1) & np.isfinite(values)
        design, values = design[usable], values[usable]
        if len(values) < design.shape[1] + 2 or np.linalg.matrix_rank(design) < design.shape[1]:
            raise InputError(
                f"The first fit needs at least {design.shape[1] + 2} lab values, over which the inputs vary independently."
            )
        self.calibrated = self.coefficients = np.linalg.lstsq(design, values, rcond=None)[0]
        self.noise = float(((values - design @ self.calibrated) ** 2).sum() / (len(values) - design.shape[1]))
        self._first = self.covariance = self.noise * np.linalg.inv(design.T @ design)
        self.limit = float(special.chdtri(design.shape[1], alpha))

    def _design(self, inputs: pd.DataFrame) -> np.ndarray:
        return np.c_[np.ones(len(inputs)), inputs[self.inputs].to_numpy(float)]

    def track(self, inputs: pd.DataFrame, lab: pd.Series) -> pd.DataFrame:
        """For each new row: `value` and `sigma`, from before its own lab value is seen, then `distance` and `alarm`.

        The sigma includes the first fit's scatter, so value and sigma can serve as a reading and its noise.
        """
        rows = []
        for row, measured in zip(self._design(inputs), lab.reindex(inputs.index).to_numpy(float), strict=True):
            self.covariance = self.covariance + self.drift * np.eye(len(row))
            value, reach = row @ self.coefficients, self.covariance @ row
            variance = row @ reach + self.noise
            if np.isfinite(measured + value):
                self.coefficients = self.coefficients + reach * (measured - value) / variance
                self.covariance = self.covariance - np.outer(reach, reach) / variance
            moved = self.coefficients - self.calibrated
            rows.append((value, np.sqrt(variance), moved @ np.linalg.solve(self.covariance + self._first, moved)))
        table = pd.DataFrame(rows, inputs.index, ["value", "sigma", "distance"])
        return table.assign(alarm=table["distance"] > self.limit)
