"""Three ways to tell, sample by sample, whether one tag is steady.

`window` is in samples, and `values` has no gaps. What is steady at one `relax` is steady at any larger one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal, special

from reconcile.history.runs import runs
from reconcile.signals.noise import Noise, learn_noise, noise_spells

SLOWEST = 2.2  # noise sigmas per window: the slowest drift that the long scale is stretched to catch


@dataclass(frozen=True)
class Thresholds:
    """`slope`, `curvature` and `end` are the thesis's α1, α2 and α3, in sigmas of what noise alone gives."""

    slope: float = 3.3
    curvature: float = 4.5
    ratio: float = 4.0
    end: float = 1.4
    cutoff: float = 0.9  # Kelly and Hedengren's share of a window that must lie near its mean


def slope_wavelet(length: int) -> np.ndarray:
    """The derivative of a parabolic smoothing kernel. Its transform is the least-squares slope."""
    offsets = np.arange(length | 1) - length // 2
    return offsets / (offsets @ offsets)


def transform(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Near the ends, the nearest whole window stands in."""
    return np.pad(signal.oaconvolve(values - values[0], kernel[::-1], "valid"), len(kernel) // 2, "edge")


def three_step(
    values: np.ndarray, known: np.ndarray, window: int, limits: Thresholds, noise: Noise | None, relax: float = 1.0
) -> np.ndarray:
    """The thesis's method, with slopes at two scales. Each spell is judged by its own noise."""
    steady, strain = np.zeros(len(values), dtype=bool), np.zeros(len(values))
    for spell in _spells(values, window, noise):
        own = noise or learn_noise(np.where(known & spell, values, np.nan), window)
        found = _three_step(values, window, limits, own)
        if noise is None and (found[0] & spell).sum() >= 5 * window:  # learn it again, from the steady part alone
            own = learn_noise(np.where(known & spell & found[0], values, np.nan), window)
            found = _three_step(values, window, limits, own)
        steady[spell], strain[spell] = found[0][spell], found[1][spell]
    # The noise and the ends of periods are settled at the stated thresholds, so that relaxing can only add to them.
    if relax > 1:
        return steady | (strain <= relax)
    return steady & ((strain <= relax) | (strain > 1))


def _spells(values: np.ndarray, window: int, noise: Noise | None) -> list[np.ndarray]:
    classes = noise_spells(values, window) if noise is None else np.zeros(len(values), dtype=int)
    return [classes == each for each in np.flatnonzero(np.bincount(classes))]


def _three_step(values: np.ndarray, window: int, limits: Thresholds, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """Where the tag is steady, and its strain: the largest of its tests, each as a multiple of its threshold."""
    sigma, longest = noise.sigma, len(values) - 1
    scales = [min(int(window * stretch), longest) for stretch in (0.7, 1, 1.25, 1.5, 1.75, 2, 2.25)]
    long = next(
        (s for s in scales if Thresholds.slope * noise.through(slope_wavelet(max(s, 2))) <= SLOWEST * sigma / window),
        scales[-1],
    )
    short, long = slope_wavelet(max(min(window // 3, longest), 2)), max(long, 2)
    # Step 1: a period can begin where the first and second wavelet transforms are both small.
    tests = [
        (slope_wavelet(long), limits.slope),
        (short, limits.slope + 1),
        (np.convolve(short, short), limits.curvature),
    ]
    strain = np.zeros(len(values))
    for kernel, limit in tests:
        if len(kernel) <= len(values):
            strain = np.maximum(strain, np.abs(transform(values, kernel)) / (limit * noise.through(kernel)))
    # Step 2: it lasts while the variance about the local mean stays near the noise's (Cao and Rhinehart's ratio).
    scaled, span = (values - np.median(values[:: 1 + len(values) // 999])) / sigma, max(window // 2, 3)
    scatter = ndimage.uniform_filter1d(np.minimum((scaled - ndimage.uniform_filter1d(scaled, span)) ** 2, 1e4), span)
    strain = np.maximum(strain, np.sqrt(np.abs(scatter) / limits.ratio))
    # Step 3: long wavelets blur the ends, so each is moved to the last point that still lies on the plateau.
    steady, cores = np.zeros(len(values), dtype=bool), runs(strain <= 1)
    cores = cores[cores[:, 1] - cores[:, 0] >= max(1, long // 5)]
    last_level, last_stop, reach = np.nan, -1, long + window // 2
    for start, stop in cores.tolist():
        first, last = (
            scaled[start : min(stop, start + 3 * window)].mean(),
            scaled[max(start, stop - 3 * window) : stop].mean(),
        )
        begin = start - _on_plateau(scaled[max(start - reach, 0) : start][::-1] - first, limits.end)
        end = stop + _on_plateau(scaled[stop : stop + reach] - last, limits.end)
        joins = begin <= last_stop and abs(first - last_level) <= limits.end
        if not joins and end - begin < 2 * long and end - begin > 2:
            kernel = slope_wavelet((end - begin - 1) & ~1)  # too short for the long scale to have vouched for it
            if abs(kernel @ values[begin : begin + len(kernel)]) > 0.75 * limits.slope * noise.through(kernel):
                continue
        steady[begin:end] = True
        if begin <= last_stop and not joins:
            steady[min((begin + last_stop) // 2, len(values) - 1)] = False
        last_level, last_stop = last, end
    return steady, strain


def _on_plateau(deviations: np.ndarray, limit: float) -> int:
    """The likeliest count of samples before the mean moves by `limit` sigmas."""
    return int(np.argmax(np.r_[0, np.cumsum(1 + limit**2 - deviations**2)]))


def cao_rhinehart(
    values: np.ndarray, known: np.ndarray, window: int, limits: Thresholds, noise: Noise | None, relax: float = 1.0
) -> np.ndarray:
    """The filtered variance about the filtered mean, over that of differences taken far enough apart to be independent."""
    steady = np.zeros(len(values), dtype=bool)
    for spell in _spells(values, window, noise):
        own = noise or learn_noise(np.where(known & spell, values, np.nan), window)
        steady[spell] = _variance_ratio_passes(values, window, limits.ratio * relax**2, own)[spell]
    return steady


def _variance_ratio_passes(values: np.ndarray, window: int, ratio: float, noise: Noise) -> np.ndarray:
    apart = int(np.clip(-2 / np.log(max(noise.memory, 0.1)) * (noise.coloured > noise.white), 1, len(values) - 1))
    weight, scaled = min(0.5, 3 / window), (values - values[0]) / noise.sigma

    def filtered(series: np.ndarray, start: float) -> np.ndarray:
        return signal.lfilter([weight], [1, weight - 1], series, zi=[(1 - weight) * start])[0]

    about_mean = filtered((scaled - np.r_[0, filtered(scaled, 0)[:-1]]) ** 2, 1)
    differences = filtered(np.r_[np.full(apart, 2.0), (scaled[apart:] - scaled[:-apart]) ** 2], 2)
    return ((2 - weight) * about_mean <= ratio / 2.5 * differences + 1e-9) & (about_mean <= 2 * ratio)


def kelly_hedengren(
    values: np.ndarray, known: np.ndarray, window: int, limits: Thresholds, noise: Noise | None, relax: float = 1.0
) -> np.ndarray:
    """Student's t test of each sample against its window's intercept, once the drift is taken out of the noise."""
    length = min(window, len(values))
    critical = special.stdtrit(length, 0.975) * relax * limits.slope / Thresholds.slope
    votes = np.zeros((2, len(values)))
    starts = np.unique(np.r_[np.arange(0, len(values) - length, max(1, length // 6)), len(values) - length])
    windows, times = np.lib.stride_tricks.sliding_window_view(values, length)[starts], np.arange(length)
    drift = (windows - windows.mean(axis=1, keepdims=True)) @ (times - times.mean()) / (length * times.var())
    level = windows - drift[:, None] * times
    sigma = noise.sigma if noise else level.std(axis=1, ddof=min(2, length - 1), keepdims=True)
    passes = (np.abs(windows - level.mean(axis=1, keepdims=True)) <= critical * sigma + 1e-12).mean(
        axis=1
    ) >= limits.cutoff
    for start, passed in zip(starts, passes, strict=True):
        votes[int(passed), start : start + length] += 1
    return votes[1] >= votes[0]


def within_tolerance(values: np.ndarray, window: int, tolerance: float) -> np.ndarray:
    """Where the trend moves by less than `tolerance` in two windows. No sensor could vouch for such a movement."""
    trend, span = ndimage.uniform_filter1d(values, max(1, window // 6)), 2 * window + 1
    calm = ndimage.maximum_filter1d(trend, span) - ndimage.minimum_filter1d(trend, span) <= tolerance
    # Out to just short of each calm span's ends, so that a step between two of them still parts them.
    return ndimage.maximum_filter1d(calm, span - 2 - 2 * (window // 6))


DETECTORS = {"wavelet": three_step, "cao-rhinehart": cao_rhinehart, "kelly-hedengren": kelly_hedengren}
