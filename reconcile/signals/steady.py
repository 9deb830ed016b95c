"""Steady periods of a history, and what each says."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from flowsheet_lib.errors import InputError, choose, listing
from reconcile.signals.detectors import DETECTORS, Thresholds, slope_wavelet, transform
from reconcile.signals.noise import Noise, robust_sigma
from reconcile.signals.synchronise import TooLittleData, duration, run_lengths, runs, synchronise
from reconcile.signals.wavelets import bridged, spikes

FEWEST_SAMPLES = 4
HOUR = pd.Timedelta(hours=1)


def steady_periods(
    history: pd.DataFrame,
    window: str = "1h",
    *,
    tags: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    method: str = "wavelet",
    min_length: str | None = None,
    relax: float = 1.0,
    thresholds: Mapping[str, float] | None = None,
    noise: Mapping[str, float] | None = None,
    modes: pd.Series | None = None,
) -> pd.DataFrame:
    """The periods in which every key tag is steady: `start` and `end`, both inclusive, and `trend_error`.

    `tags` lists the key tags, by default all that are dense enough, or maps work centres to theirs. A change in
    `modes`, or in a text tag, ends a period. `relax` multiplies the thresholds, and `noise` gives tags' sigmas.
    `attrs["steady_share"]` has the share of time that each work centre, or tag, is steady.
    """
    detect = DETECTORS[choose("method", method, DETECTORS)]
    history = synchronise(history.to_frame() if isinstance(history, pd.Series) else history)
    length = duration(window, "window")
    if len(history) < 2 or history.index[-1] - history.index[0] < length * 0.9:
        raise TooLittleData(
            f"The history lasts {(history.index[-1] - history.index[0]) / HOUR:.3g} h, less than the window of {window}. Set a shorter window."
        )
    step = history.index[1] - history.index[0]
    samples = round(length / step)
    if samples < FEWEST_SAMPLES:
        raise InputError(
            f"The history has a sample every {step / HOUR * 60:.4g} min, so a window of {window} holds too few. Set a window of at least {12 * step / HOUR:g}h."
        )
    groups = _groups(history, tags)
    limits = _limits(thresholds or {}, relax, sum(map(len, groups.values())))
    steady, trend, shares = np.ones(len(history), dtype=bool), np.zeros(len(history)), {}
    for name, members in groups.items():
        calm = np.ones(len(history), dtype=bool)
        for tag in members:
            if history[tag].dtype != float:
                calm &= unchanged(history[tag].ffill())
                continue
            values = history[tag].to_numpy()
            missing = ~np.isfinite(values)
            known = ~missing & ~spikes(values := np.where(missing, np.nan, values))
            values = bridged(np.where(known, values, np.nan))
            stated = Noise(noise[tag] ** 2, 0, 0) if noise and tag in noise else None
            calm &= detect(values, known, samples, limits, stated) & ~(
                missing & (run_lengths(missing) > max(2, samples // 4))
            )
            if sigma := robust_sigma(np.diff(values)) / np.sqrt(2):
                trend += (transform(values, slope_wavelet(min(samples, len(values) - 1))) * samples / sigma) ** 2
        steady, shares[name] = steady & calm, float(calm.mean())
    if modes is not None:
        steady &= unchanged(modes.reindex(history.index, method="ffill"))
    spans = runs(steady)
    spans = spans[
        (spans[:, 1] - spans[:, 0] - 1) * step
        >= min(duration(min_length or window, "min_length"), step * (len(history) - 1))
    ]
    table = pd.DataFrame({"start": history.index[spans[:, 0]], "end": history.index[spans[:, 1] - 1]})
    table["trend_error"] = np.array([trend[start:stop].mean() for start, stop in spans], dtype=float)
    table.attrs["steady_share"] = shares
    return table


def unchanged(labels: pd.Series) -> np.ndarray:
    codes = pd.factorize(labels)[0]
    return np.r_[True, codes[1:] == codes[:-1]]


def _groups(history: pd.DataFrame, tags: Sequence[str] | Mapping[str, Sequence[str]] | None) -> dict[str, list[str]]:
    counts = history.count()
    if tags is None:
        tags = list(counts.index[(counts >= 0.5 * counts.max()) & (counts >= FEWEST_SAMPLES)])
        if sparse := [tag for tag in history if tag not in tags]:
            warnings.warn(f"Too sparse to judge steadiness by, so left out: {listing(sparse)}.", stacklevel=3)
    tags = [tags] if isinstance(tags, str) else tags
    groups = (
        {name: list(members) for name, members in tags.items()}
        if isinstance(tags, Mapping)
        else {tag: [tag] for tag in tags}
    )
    for tag in (tag for members in groups.values() for tag in members):
        if counts[tag if tag in counts else choose("tag", tag, map(str, history.columns))] < FEWEST_SAMPLES:
            raise TooLittleData(f"The key tag {tag} has no usable values.")
    if not any(groups.values()):
        raise TooLittleData("The history has no tag with enough values to judge steadiness by.")
    return groups


def _limits(stated: Mapping[str, float], relax: float, tags: int) -> Thresholds:
    for name, value in {**stated, "relax": relax}.items():
        if not value > 0:
            raise InputError(f"The threshold {name} must be above zero.")
        choose("threshold", name, ["relax", *(field.name for field in fields(Thresholds))])
    usual = Thresholds()
    # Every tag is another chance of a false alarm.
    limits = replace(replace(usual, slope=float(np.sqrt(usual.slope**2 + 1.5 * np.log(tags)))), **stated)
    return Thresholds(
        limits.slope * relax, limits.curvature * relax, limits.ratio * relax**2, limits.end * relax, limits.cutoff
    )


def fixed_intervals(history: pd.DataFrame, length: str, modes: pd.Series | None = None) -> pd.DataFrame:
    """Back-to-back intervals, for reconciling with accumulation in place of steadiness. They follow the clock, and a change of mode cuts one short."""
    usable = history.notna().any(axis=1).to_numpy()
    spell = np.cumsum(
        ~unchanged(modes if modes is not None else pd.Series(0, history.index))
        | np.r_[False, usable[1:] != usable[:-1]]
    )
    times = history.index.to_series()
    part = pd.Series(history.index.as_unit("us").asi8 // (duration(length, "interval").value // 1000), history.index)
    spans = times[usable].groupby([spell[usable], part[usable]]).agg(["first", "last", "size"])
    spans = spans[spans["size"] >= min(3, spans["size"].max())]
    return pd.DataFrame({"start": spans["first"], "end": spans["last"], "trend_error": np.nan}).reset_index(drop=True)


@dataclass
class PeriodSummary:
    """A row for each period and a column for each tag. Slopes are per hour."""

    means: pd.DataFrame
    noise: pd.DataFrame
    slopes: pd.DataFrame
    slope_noise: pd.DataFrame


def summarise_periods(history: pd.DataFrame, periods: pd.DataFrame, sparse: Sequence[str] = ()) -> PeriodSummary:
    """Means and slopes, with standard errors that allow for autocorrelation.

    A tag needs values in a third of the period, unless it is among the `sparse` ones, such as lab tests.
    """
    numbers = history.select_dtypes("number")
    found = np.full((4, len(periods), numbers.shape[1]), np.nan)
    excused = numbers.columns.isin(sparse)
    with warnings.catch_warnings(action="ignore"):  # about tags that have no values in a period
        for row, (start, end) in enumerate(zip(periods["start"], periods["end"], strict=True)):
            part = numbers.loc[start:end]
            values, hours = part.to_numpy(float), ((part.index - start) / HOUR).to_numpy()
            present = ~np.isnan(values)
            count, mean = present.sum(axis=0), np.nanmean(values, axis=0)
            centred, times = np.where(present, values - mean, 0), present * (hours[:, None] - hours @ present / count)
            spread = (times**2).sum(axis=0)
            slope = (times * centred).sum(axis=0) / spread
            variance = _long_run_variance(centred - np.nan_to_num(slope) * times, count)
            found[:, row] = mean, np.sqrt(variance / count), slope, np.sqrt(variance / spread)
            found[:, row, (count < len(values) / 3) & ~excused] = np.nan
    return PeriodSummary(*(pd.DataFrame(layer, periods.index, numbers.columns) for layer in found))


def _long_run_variance(residuals: np.ndarray, count: np.ndarray) -> np.ndarray:
    variance = (residuals**2).sum(axis=0) / np.maximum(count - 2, 1)
    memory = np.nan_to_num((residuals[1:] * residuals[:-1]).sum(axis=0) / (residuals**2).sum(axis=0))
    memory = np.clip(memory + (2 + 4 * memory) / np.maximum(count, 8), 0, 0.98)  # a short sample understates it
    return variance * np.minimum((1 + memory) / (1 - memory), count)
