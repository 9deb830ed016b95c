"""Tells what an instrument does to a signal from what the process does: stuck values, counters, and real cycling."""

import numpy as np

from reconcile.history.runs import run_lengths, runs

NEIGHBOURS = 4  # excursions on each side that one is compared with
NEAR = 250  # samples
CROWDED = 0.08  # of the samples nearby. Glitches are rarer than this


def frozen(values: np.ndarray, longest: int, lively: bool, zero_is_real: bool = True) -> np.ndarray:
    """Runs of `longest` or more equal values, in a tag that otherwise has noise.

    A tag that never changes is frozen only if the history's other tags are `lively`.
    """
    present, found = np.flatnonzero(~np.isnan(values)), np.zeros(len(values), dtype=bool)
    same = values[present[1:]] == values[present[:-1]]
    if np.count_nonzero(same) < longest:
        return found
    flat = same & (run_lengths(same) >= longest)
    zero = values[present[1:]] == 0
    stuck = flat & ~zero if zero_is_real or flat.all() else flat
    # A tag that never had noise cannot be told from a frozen one.
    if stuck.any() and (lively and stuck.all() if flat.all() else np.mean(same[~flat]) < 0.5 and np.mean(~same) > 0.1):
        found[present[np.r_[False, stuck] | np.r_[stuck, False]]] = True
    return found


def pegged(values: np.ndarray, longest: int) -> np.ndarray:
    """Runs of `longest` or more at the top of the range, where a noisy tag shows no more than its last digit's jitter."""
    present, found = np.flatnonzero(~np.isnan(values)), np.zeros(len(values), dtype=bool)
    if len(present) < 2 * longest:
        return found
    known = values[present]
    at_top = known >= known.max() - 1e-3 * np.ptp(known)
    if at_top.sum() < longest:
        return found
    held = at_top & (run_lengths(at_top) >= longest)
    changes = np.diff(known)
    live = changes[~at_top[1:] & ~at_top[:-1] & (changes != 0)]
    if not held.any() or len(live) < longest:
        return found
    jitter = changes[held[1:] & held[:-1]]
    noisy = np.mean(live[1:] * live[:-1] < 0) > 0.15  # a ramp drawn with no noise never turns back
    if noisy and np.mean(jitter == 0) > 0.3 and np.abs(jitter).mean() < 0.1 * np.abs(live).mean():
        found[present[at_top]] = True
    return found


def is_counter(values: np.ndarray) -> bool:
    """A totaliser or an hour meter rises often, and falls only when it is reset."""
    changes = np.diff(values[np.isfinite(values)])
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    return bool(rises >= max(20, 0.01 * len(changes)) and falls <= 0.02 * rises)


def recurring(flagged: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The flagged samples that are the process cycling: they come thick, or again and again at the same size."""
    events, found = runs(flagged), np.zeros(len(flagged), dtype=bool)
    if len(events) < 4:
        return found
    starts, widths = events[:, 0], events[:, 1] - events[:, 0]
    sizes = np.add.reduceat(np.where(flagged, residuals, 0), starts) / widths
    compared, alike, alike_and_near = np.zeros((3, len(events)))
    for apart in range(1, min(NEIGHBOURS, len(events) - 1) + 1):
        same = np.abs(sizes[apart:] - sizes[:-apart]) < 0.12 * np.abs(sizes[apart:] + sizes[:-apart])
        near = starts[apart:] - starts[:-apart] <= NEAR
        for side in (slice(apart, None), slice(None, -apart)):
            compared[side] += 1
            alike[side] += same
            alike_and_near[side] += same & near
    # A glitch is mostly one sample wide, so it takes more than likeness to pass one of those as real.
    cycling = (alike_and_near >= np.minimum(3, compared / 2)) | ((widths > 1) & (alike > compared / 2))
    found[flagged] = np.repeat(cycling, widths)
    found |= _crowded(flagged)
    # An absurd value in the midst of cycling is still a glitch.
    return found & (np.abs(residuals) <= 3 * np.quantile(np.abs(residuals[found]), 0.9)) if found.any() else found


def _crowded(flagged: np.ndarray) -> np.ndarray:
    """The flagged samples that have many more around them. The history is mirrored at its ends."""
    width, found = NEAR // 2, np.zeros(len(flagged), dtype=bool)
    rows, mirrored = np.flatnonzero(flagged), np.flatnonzero(np.pad(flagged, width // 2, "symmetric"))
    found[rows] = np.searchsorted(mirrored, rows + width) - np.searchsorted(mirrored, rows) > CROWDED * width
    return found
