"""A tag's noise, learnt from the tag: white noise plus a first-order autoregression."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from reconcile.history.quantiles import median, quantile

MOST_SAMPLES = 20_000
BLOCK = 32  # samples: enough for a median, and short beside a spell of running
LOUDER = 3.0  # spells whose noise differs by this factor are judged apart
FLAT = 1.9  # a variogram has levelled off if its highest value is within this factor of its lowest


def robust_sigma(values: np.ndarray) -> float:
    """The standard deviation of the bulk."""
    values = values[:: 1 + len(values) // MOST_SAMPLES]
    values = values[~np.isnan(values)]
    if len(values) < 3:
        return 0.0
    sizes = np.abs(values - median(values))
    middle = median(sizes)
    large = sizes[sizes > 10 * middle]
    if len(large) > 0.08 * len(sizes) and np.ptp(np.quantile(large, [0.3, 0.7])) < 0.05 * np.median(large):
        middle = np.median(large)  # they are the steps of a coarse scale, not outliers
    return float(np.sqrt(np.mean(sizes[sizes <= 5.5 * (middle or quantile(sizes, 0.9))] ** 2)))


def local_sigma(values: np.ndarray, overall: float) -> np.ndarray:
    """For each of some values about zero, the `overall` sigma, or its own spell's where that is clearly larger.

    A plant at rest is quieter than one that runs, and its noise must not be the measure of the other's.
    """
    if len(values) < BLOCK:
        return np.full(len(values), overall)
    by_block = 1.4826 * _block_medians(np.abs(values), BLOCK)
    by_block = ndimage.maximum_filter1d(np.where(by_block > 2 * overall, by_block, overall), 3)
    return _by_sample(by_block, BLOCK, len(values))


def _block_medians(values: np.ndarray, block: int) -> np.ndarray:
    whole = values[: len(values) // block * block].reshape(-1, block)
    return np.partition(whole, block // 2, axis=1)[:, block // 2]


def _by_sample(by_block: np.ndarray, block: int, count: int) -> np.ndarray:
    lengths = np.full(len(by_block), block)
    lengths[-1] += count - block * len(by_block)
    return np.repeat(by_block, lengths)


def noise_spells(values: np.ndarray, window: int) -> np.ndarray:
    """Numbers each sample by how noisy its spell is, from 0 for the quietest. `values` has no gaps."""
    lag, block = max(1, window // 8), max(window, 12)
    if len(values) < 6 * block:
        return np.zeros(len(values), dtype=int)
    bends = np.pad(np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]), lag, "edge")
    floor = 1e-9 * (np.abs(values).max() or 1)
    # The running median drops anything briefer than three blocks, which is an upset and not a spell.
    loudness = ndimage.median_filter(np.log(np.maximum(_block_medians(bends, block), floor)), 5, mode="mirror")
    blocks = values[: len(loudness) * block].reshape(-1, block)
    edges = _loudness_edges(np.sort(loudness))
    classes = np.searchsorted(edges, loudness)
    # More scatter at the same level is a loop that has begun to swing, and not another state's noise.
    apart = [edge for at, edge in enumerate(edges) if _levels_differ(blocks[classes == at], blocks[classes == at + 1])]
    classes = np.searchsorted(apart, loudness)
    # A block that holds the start or end of a louder spell goes with that spell.
    return _by_sample(ndimage.maximum_filter1d(classes, 3), block, len(values))


def _levels_differ(quiet: np.ndarray, loud: np.ndarray) -> bool:
    """Both have a row for each block."""
    if not (quiet.size and loud.size):
        return False
    return bool(abs(np.median(loud.mean(axis=1)) - np.median(quiet.mean(axis=1))) > 4 * np.median(loud.std(axis=1)))


def _loudness_edges(ordered: np.ndarray, depth: int = 2) -> list[float]:
    """Otsu's split of sorted logarithms, for as long as the two sides are far apart."""
    if len(ordered) < 6 or not depth:
        return []
    below = np.arange(3, len(ordered) - 2)
    sums = np.cumsum(ordered)
    gaps = (sums[-1] - sums[below - 1]) / (len(ordered) - below) - sums[below - 1] / below
    best = int(np.argmax(gaps**2 * below * (len(ordered) - below)))
    if gaps[best] < np.log(LOUDER):
        return []
    quiet, loud = np.split(ordered, [below[best]])
    return [*_loudness_edges(quiet, depth - 1), (quiet[-1] + loud[0]) / 2, *_loudness_edges(loud, depth - 1)]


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


def variogram(values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Half the variance of the differences at each lag. Steps and ramps hardly touch it."""
    stride = 1 + len(values) // MOST_SAMPLES
    return np.array([robust_sigma(values[lag::stride] - values[:-lag:stride]) ** 2 / 2 for lag in lags])


def learn_noise(values: np.ndarray, window: int) -> Noise:
    """Whatever stays correlated for more than about a quarter of the window is the process moving, not noise."""
    lags = np.unique(np.geomspace(1, max(2, min(window // 3, len(values) // 4)), 6).astype(int))
    halves = variogram(values, lags)
    floor = (1e-9 * (np.nanmax(np.abs(values[:: 1 + len(values) // MOST_SAMPLES]), initial=0) or 1)) ** 2
    if halves.min() <= floor:
        fitted = Noise(max(float(halves[0]), floor), 0.0, 0.0)
    else:
        fitted = _fitted_noise(lags, halves, window)
    if halves[-1] <= 1.2 * fitted.sigma**2:
        return fitted
    return _smooth_noise(values, window, lags, halves) or fitted


def _fitted_noise(lags: np.ndarray, halves: np.ndarray, window: int) -> Noise:
    """Noise spreads no faster than a random walk. A swing does, so a term in the lag's square takes it up."""
    swings = len(lags) > 3 and halves[-1] - halves[-2] > 1.1 * (lags[-1] - lags[-2]) * (
        (halves[-3] - halves[0]) / (lags[-3] - lags[0]) + 0.02 * halves[0]
    )
    fits = []
    for memory in np.r_[0, np.exp(-1 / np.geomspace(0.4, max(window / 4, 0.5), 16))]:
        terms = np.array([np.ones(len(lags)), 1 - memory**lags, swings * (lags / lags[-1]) ** 2])
        (white, coloured, _), misfit = optimize.nnls(terms.T / halves[:, None], np.ones(len(lags)))
        # A long memory must earn its place, since a slow ramp looks like one.
        fits.append((misfit**2 + 0.004 * memory, Noise(float(white), float(coloured), float(memory))))
    best = min(fits, key=lambda fit: fit[0])[1]
    return best if best.sigma**2 > 1e-6 * halves[0] else Noise(1e-6 * float(halves[0]), 0.0, 0.0)


def _smooth_noise(values: np.ndarray, window: int, lags: np.ndarray, halves: np.ndarray) -> Noise | None:
    """Interpolated, held or damped data are smooth from one sample to the next, like a swing.

    Unlike a swing's, their variogram levels off and stays level. That level is the noise's variance.
    """
    far = np.unique((window * np.array([0.5, 0.7, 1.0, 1.3, 1.7, 2.1])).astype(int))
    if len(values) < 4 * far[-1]:
        return None
    sills = variogram(values, far)
    if not 0 < sills.max() <= FLAT * sills.min():
        return None
    sill = float(np.median(sills))
    rise = np.maximum.accumulate(np.r_[halves, sill])
    time_constant = np.interp((1 - np.exp(-1)) * sill, rise, np.r_[lags, far[0]])
    white = min(float(halves[0]), sill)
    return Noise(white, sill - white, float(np.exp(-1 / time_constant)))
