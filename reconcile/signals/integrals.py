"""Each tag's reading over each interval: its integral, with nothing that really flowed taken out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from reconcile.history.runs import long_silences, run_lengths, runs
from reconcile.signals.artefacts import frozen, pegged, recurring
from reconcile.signals.intervals import AT_REST, running_flow
from reconcile.signals.noise import robust_sigma
from reconcile.signals.wavelets import bridged, spikes

DELAY = pd.Timedelta(minutes=2)  # assumed: by how much two meters may differ on when a change passed them
BEYOND_BELIEF = 1.5  # times the highest lasting flow: a spike above this is a glitch
ABSURD = 200  # times the usual value, however long it lasts. A broke line can run at fifty times its usual flow
IDLE_DOUBT = 0.25  # of its usual value: the sigma of a consistency or temperature read where nothing flowed


def without_glitches(
    values: np.ndarray,
    limits: tuple[float, float] | None,
    longest: int,
    lively: bool,
    flow: bool,
    analyser: bool,
    largest_flow: float = 0.0,
    lasting: float = np.inf,
) -> np.ndarray:
    """Only what cannot be the process is removed. A brief surge or trip of a flow stays, since it counts in a total.

    `largest_flow` is that of the mill's largest line, in this meter's unit. A line that starts from rest may carry as much.
    A surge of `lasting` rows is too long for a glitch, as any is among hourly or daily rows.
    """
    low, high = limits or (-np.inf, np.inf)
    slack = 0.02 * (high - low)
    values = np.where(np.isfinite(values) & (values >= low - slack) & (values <= high + slack), values, np.nan)
    present = np.count_nonzero(~np.isnan(values))
    if present < max(15, 0.2 * len(values)):
        return values  # a lab value has no neighbours to be judged by
    usual = running_flow(values)
    if limits is None and usual > 0:
        values[np.abs(values) > max(ABSURD * usual, BEYOND_BELIEF * largest_flow)] = np.nan
    stuck = frozen(values, longest, lively, zero_is_real=not analyser) | pegged(values, longest)
    values[stuck & ~(flow & (np.abs(values) < AT_REST * usual))] = np.nan
    spiked = spikes(values)
    if spiked.any():
        highest = np.nanmax(np.abs(values[~spiked]))
        around = bridged(np.where(spiked, np.nan, values))
        from_rest = (np.abs(around) <= AT_REST * usual) | (usual == 0)
        most = np.where(
            run_lengths(spiked) >= lasting, np.inf, BEYOND_BELIEF * np.maximum(highest, largest_flow * from_rest)
        )
        believable = flow & (values <= most) & (values >= -AT_REST * highest)
        residuals = np.where(spiked, values - around, 0)
        values[spiked & ~believable & ~recurring(spiked, residuals)] = np.nan
    return values


@dataclass(frozen=True)
class Filled:
    """A tag with its short gaps bridged. `doubt` is the sigma of each filled value, and `gap` its gap's length."""

    values: np.ndarray
    doubt: np.ndarray
    gap: np.ndarray


def open_gaps(values: np.ndarray, longest: int, jumps: np.ndarray | None = None) -> np.ndarray:
    """The rows of a tag's gaps that are over the `longest`, or across which the mill `jumps`.

    A tag that is sampled seldom may have gaps of three times its own usual one.
    """
    known = ~np.isnan(values)
    if known.all() or not known.any():
        return np.zeros(len(values), dtype=bool)
    found = long_silences(known, longest)
    if jumps is not None:
        gaps, counted = runs(long_silences(known, 0)), np.r_[0, np.cumsum(jumps), jumps.sum()]
        for first, stop in gaps[counted[gaps[:, 1] + 1] > counted[gaps[:, 0]]].tolist():
            found[first:stop] = True
    return found


def filled(values: np.ndarray, left_open: np.ndarray) -> Filled:
    """Bridges a tag's gaps, but for the rows that are `left_open`."""
    missing = np.isnan(values)
    if missing.all() or not missing.any():
        nothing = np.zeros(len(values))
        return Filled(values, nothing, nothing)
    rows, gaps = np.flatnonzero(missing), np.diff(runs(missing)).ravel()
    lengths = np.repeat(gaps, gaps)  # of the gap that each of those rows is in
    joined, longest_gap = np.where(left_open, np.nan, bridged(values)), lengths[~left_open[rows]].max(initial=0)
    lags = np.unique(np.geomspace(1, max(min(longest_gap, len(values) // 2), 1), 6).astype(int))
    # Plain, not robust: a gap may hide a stop or a change of rate as well as noise.
    stride = 1 + len(values) // 20_000
    spreads = [np.fmax((joined[lag::stride] - joined[:-lag:stride]) ** 2, 0).mean() for lag in lags]
    doubt, gap = np.zeros((2, len(values)))
    doubt[rows], gap[rows] = np.sqrt(np.interp(lengths, lags, spreads)), lengths
    return Filled(joined, doubt, gap)


class Weights(NamedTuple):
    """A meter's readings, and its `running_flow`."""

    flow: np.ndarray
    usual: float


def interval_means(
    tag: Filled, intervals: pd.DataFrame, delay: float, weights: Weights | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each interval's mean, weighted by a flow if one is given, and the sigma that sampling adds to the instrument's.

    That comes from the noise, from filled gaps, and from a change that crosses the interval's end `delay` steps
    sooner at one meter than at another. The process moving within the interval is no error.
    """
    first, stop = intervals["first"].to_numpy(), intervals["stop"].to_numpy()
    count, known = stop - first, ~np.isnan(tag.values)
    values = np.where(known, tag.values, 0)

    def summed(terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, first)

    share, idle = known.astype(float), np.zeros(len(first), dtype=bool)
    if weights is not None and weights.usual > 0:
        weighed = summed(np.isnan(weights.flow) & known) == 0
        flows = np.fmax(weights.flow, 0) * known
        idle = weighed & (summed(flows) < 0.4 * AT_REST * weights.usual * count)
        share = np.where(np.repeat(weighed & ~idle, count), flows, share)
    total = np.where(summed(known.astype(int)) >= count / 2, summed(share), np.nan)
    bends = np.nan_to_num(np.pad(np.diff(tag.values, 2), 1, "edge")) if len(values) > 2 else np.zeros(len(values))
    # Noise of variance v gives bends of 6 v. A step gives two bends, and the sampling misplaces it by 1 / √12 of a step.
    noise = np.minimum(bends**2 / 6, bends**2 / 24 + 2 * robust_sigma(bends) ** 2 / 6)
    variances = noise + tag.doubt**2 * np.minimum(tag.gap, np.repeat(count, count))
    with np.errstate(invalid="ignore", divide="ignore"):
        means, scatter = summed(share * values) / total, np.sqrt(summed(share**2 * variances)) / total
    ends = [tag.values[np.clip(rows, 0, len(values) - 1)] for rows in (first - 1, first, stop - 1, stop)]
    timing = delay / count * np.linalg.norm(np.nan_to_num(np.diff(ends, axis=0)), axis=0)
    stagnant = IDLE_DOUBT * np.nan_to_num(running_flow(tag.values)) * idle if idle.any() else 0.0
    return means, np.sqrt(scatter**2 + timing**2 + stagnant**2)


def levels_at_cuts(tag: Filled, intervals: pd.DataFrame, least_sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The level and its sigma where each interval begins, and where the last one ends.

    One reading closes an interval and opens the next, so the changes add up to the whole change. Fitted slopes do not.
    """
    edges = np.r_[intervals["first"].to_numpy(), intervals["stop"].iloc[-1]]
    before, after = (np.clip(rows, 0, len(tag.values) - 1) for rows in (edges - 1, edges))
    left, right = tag.values[before], tag.values[after]
    levels = np.where(np.isnan(left), right, np.where(np.isnan(right), left, (left + right) / 2))
    noise = robust_sigma(np.diff(tag.values[::3], 2)) / np.sqrt(6)
    pace = ndimage.maximum_filter1d(np.abs(np.nan_to_num(np.diff(tag.values, prepend=tag.values[0]))), 3)[after]
    sigmas = np.sqrt(noise**2 + (pace / 2) ** 2 + tag.doubt[after] ** 2 + least_sigma**2)
    return levels, sigmas
