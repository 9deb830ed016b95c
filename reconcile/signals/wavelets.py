"""Spikes and noise, by wavelets."""

import numpy as np
import pywt

from reconcile.signals.noise import local_sigma, robust_sigma

WIDEST_SPIKE = 3  # samples


def bridged(values: np.ndarray) -> np.ndarray:
    """With straight lines across the gaps."""
    gaps = np.isnan(values)
    if not gaps.any() or gaps.all():
        return values
    filled = values.copy()
    beside = ~gaps
    beside[1:-1] &= gaps[:-2] | gaps[2:]
    filled[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(beside), values[beside])
    return filled


def spikes(values: np.ndarray, limit: float = 5.0) -> np.ndarray:
    """A spike is two close maxima of the finest wavelet's modulus, of opposite sign. A step has only one."""
    present = np.flatnonzero(~np.isnan(values))
    detail, found = np.diff(values[present]), np.zeros(len(values), dtype=bool)
    sigma = local_sigma(detail, robust_sigma(detail))
    maxima = np.flatnonzero(np.abs(detail) > 0.6 * limit * sigma)
    for apart in range(1, WIDEST_SPIKE + 1):
        first, second = maxima[:-apart], maxima[apart:]
        up, down = detail[first], detail[second]
        size = np.maximum(np.abs(up), np.abs(down))
        pairs = (second - first <= WIDEST_SPIKE) & (size > limit * sigma[first]) & (np.abs(up + down) < 0.6 * size)
        pairs &= ~found[present[first]] & ~found[present[first + 1]]
        for offset in range(1, WIDEST_SPIKE + 1):
            found[present[(first + offset)[pairs & (first + offset <= second)]]] = True
    return found


def denoise(values: np.ndarray, level: int | None = None, wavelet: str = "sym4") -> np.ndarray:
    """Drops the details up to `level`, but for the few large ones that sharp changes make. Gaps stay gaps.

    By default the level is the last before the trend, not the noise, gives the details most of their energy.
    """
    most = min(pywt.dwt_max_level(len(values), wavelet), 10)
    if most < 1 or np.isnan(values).all():
        return values
    coarse, *details = pywt.wavedec(np.array(bridged(values)), wavelet, level=min(level or most, most))
    sigmas = [robust_sigma(detail) for detail in details]
    for depth in range(1, len(details) + 1):
        detail, sigma = details[-depth], sigmas[-depth]
        if level is None and depth > 2 and (np.mean(detail**2) > 30 * sigma**2 or sigma > 2.4 * sigmas[-depth + 1]):
            break
        detail[np.abs(detail) < sigma * np.sqrt(2 * np.log(len(values)))] = 0
    return np.where(np.isnan(values), np.nan, pywt.waverec([coarse, *details], wavelet)[: len(values)])
