"""A tag's noise, learnt from the tag: white noise plus a first-order autoregression."""

from dataclasses import dataclass

import numpy as np

MOST_SAMPLES = 20_000


def robust_sigma(values: np.ndarray) -> float:
    """The standard deviation of the bulk."""
    values = values[:: 1 + len(values) // MOST_SAMPLES]
    values = values[~np.isnan(values)]
    if len(values) < 3:
        return 0.0
    sizes = np.abs(values - np.median(values))
    middle, high = np.quantile(sizes, [0.5, 0.9])
    large = sizes[sizes > 10 * middle]
    if len(large) > 0.08 * len(sizes) and np.ptp(np.quantile(large, [0.3, 0.7])) < 0.05 * np.median(large):
        middle = np.median(large)  # they are the steps of a coarse scale, not outliers
    return float(np.sqrt(np.mean(sizes[sizes <= 5.5 * (middle or high)] ** 2)))


@dataclass(frozen=True)
class Noise:
    white: float  # variances
    coloured: float
    memory: float  # the autoregression's coefficient

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.white + self.coloured))

    def through(self, kernel: np.ndarray) -> float:
        """The sigma of the noise after a filter."""
        overlap = np.correlate(kernel, kernel, "full")
        lags = np.abs(np.arange(len(overlap)) - len(kernel) + 1)
        return float(np.sqrt(max(self.white * (kernel @ kernel) + self.coloured * (overlap @ self.memory**lags), 0)))


def learn_noise(values: np.ndarray, window: int) -> Noise:
    """Fits the spread of differences at short lags, which steps and ramps hardly touch.

    Whatever stays correlated for more than a quarter of the window is the process moving, not noise.
    """
    lags = np.unique(np.geomspace(1, max(2, min(window // 3, len(values) // 4)), 6).astype(int))
    stride = 1 + len(values) // MOST_SAMPLES
    halves = np.array([robust_sigma(values[lag::stride] - values[:-lag:stride]) ** 2 / 2 for lag in lags])
    floor = (1e-9 * (np.nanmax(np.abs(values[::stride]), initial=0) or 1)) ** 2
    if halves.min() <= floor:
        return Noise(max(float(halves[0]), floor), 0.0, 0.0)
    halves = np.minimum(halves, 1.2 * lags * halves[0])  # noise spreads no faster than a random walk; a swing does
    fits = []
    for memory in np.r_[0, np.exp(-1 / np.geomspace(0.4, max(window / 4, 0.5), 16))]:
        design = np.array([np.ones(len(lags)), 1 - memory**lags]).T / halves[:, None]
        parts = np.linalg.lstsq(design, np.ones(len(lags)), rcond=None)[0]
        if parts.min() < 0:
            only = int(np.argmax(parts))
            parts = np.eye(2)[only] * design[:, only].sum() / (design[:, only] ** 2).sum()
        # A long memory must earn its place, since a slow ramp looks like one.
        fits.append(
            (((design @ parts - 1) ** 2).sum() + 0.004 * memory, Noise(float(parts[0]), float(parts[1]), float(memory)))
        )
    return min(fits, key=lambda fit: fit[0])[1]
