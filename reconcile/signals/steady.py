"""Steady periods of a history, and what each says."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from flowsheet_lib.support.durations import HOUR, duration
from flowsheet_lib.support.errors import InputError, choose, listing
from reconcile.history.resampling import TooLittleData, synchronise
from reconcile.history.runs import run_lengths, runs
from reconcile.signals.artefacts import is_counter, pegged
from reconcile.signals.detectors import DETECTORS, Thresholds, slope_wavelet, transform, within_tolerance
from reconcile.signals.noise import Noise, robust_sigma
from reconcile.signals.voting import USUAL_SHARE, Verdict, restless_tags, vote
from reconcile.signals.wavelets import bridged, spikes

FEWEST_SAMPLES = 4
ASSUMED_TOLERANCE = 0.015  # of the span that a tag covers in the history, where no tolerance is given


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
    tolerances: Mapping[str, float] | None = None,
    share: float | None = None,
) -> pd.DataFrame:
    """Find the periods in which the plant is steady.

    Args:
        history: A time index and a column for each tag.
        window: The time scale. What is correlated for more than a quarter of it is the process moving.
        tags: The key tags, or by work centre its own, and all must be steady. By default nine in ten of the tags
            that are dense enough.
        method: Or "cao-rhinehart" or "kelly-hedengren".
        min_length: The shortest period. By default the window.
        relax: Multiplies the thresholds.
        thresholds: Overrides of `slope`, `curvature`, `ratio`, `end` and `cutoff`.
        noise: By tag, its sigma in its own unit, in place of the one that is learnt.
        modes: A change in it, as in a text tag, ends a period.
        tolerances: By tag, the movement that is too small to matter. The wavelet method assumes 1.5 % of its span.
        share: Of the tags that must be steady. Below 1, counters are left out, and so are up to a quarter of the
            tags if they are far more restless than the others.

    Returns:
        `start` and `end`, both inclusive, and `trend_error`. `attrs` has `steady_share` (of the time, by work centre
        or tag), `tag_share`, `left_out` (the reason, by tag) and `moved` (for each period, the tags outvoted in it).

    Raises:
        InputError: The history is shorter than the window, or has too few samples in one.

    Example:
        >>> times = pd.date_range("2026-03-02", periods=600, freq="min")
        >>> history = pd.DataFrame({"FI1": np.repeat([100, 120], 300) + np.random.default_rng(0).normal(size=600)}, times)
        >>> len(steady_periods(history))
        2
    """
    choose("method", method, DETECTORS)
    history = synchronise(history.to_frame() if isinstance(history, pd.Series) else history)
    samples, groups = _samples_in(window, history), _groups(history, tags)
    share = (USUAL_SHARE if tags is None else 1.0) if share is None else share
    if not 0 < share <= 1:
        raise InputError(f"The share of tags that must be steady lies above 0 and up to 1, not {share}.")
    judged = list(dict.fromkeys(tag for members in groups.values() for tag in members))
    judge = _Judge(method, samples, _limits(thresholds or {}, relax, len(judged)), noise or {}, tolerances or {})
    verdicts, left_out, trend = _judge_tags(history, judged, judge, relax, leave_out=share < 1)

    def steady_in(members: Sequence[str]) -> np.ndarray:
        voters = [verdicts[tag] for tag in members if tag in verdicts and tag not in left_out]
        voters = voters or [verdicts[tag] for tag in members if tag in verdicts]
        texts = [unchanged(history[tag].ffill()) for tag in members if history[tag].dtype != float]
        return np.logical_and.reduce([vote(voters, share, samples, len(history)), *texts])

    steady = steady_in(judged)
    if modes is not None:
        steady &= unchanged(modes.reindex(history.index, method="ffill"))
    step, spans = history.index[1] - history.index[0], runs(steady)
    shortest = min(duration(min_length or window, "min_length"), step * (len(history) - 1))
    spans = spans[(spans[:, 1] - spans[:, 0] - 1) * step >= shortest]
    table = pd.DataFrame({"start": history.index[spans[:, 0]], "end": history.index[spans[:, 1] - 1]})
    table["trend_error"] = np.array([trend[start:stop].mean() for start, stop in spans], dtype=float)
    table.attrs = {
        "steady_share": {
            name: float(steady_in(members).mean())
            for name, members in groups.items()
            if any(left_out.get(tag) != "counter" for tag in members)
        },
        "tag_share": {tag: verdict.share for tag, verdict in verdicts.items()},
        "left_out": left_out,
        "moved": [[tag for tag, each in verdicts.items() if each.moving[start:stop].any()] for start, stop in spans],
    }
    return table


def _samples_in(window: str, history: pd.DataFrame) -> int:
    length = duration(window, "window")
    if len(history) < 2 or history.index[-1] - history.index[0] < length * 0.9:
        raise TooLittleData(
            f"The history lasts {(history.index[-1] - history.index[0]) / HOUR:.3g} h, less than the window of {window}. Set a shorter window."
        )
    step = history.index[1] - history.index[0]
    if round(length / step) < FEWEST_SAMPLES:
        raise TooCoarse(
            f"The history has a sample every {step / HOUR * 60:.4g} min, so a window of {window} holds too few. Set a window of at least {12 * step / HOUR:g}h."
        )
    return round(length / step)


class TooCoarse(InputError):
    """The window holds too few samples to judge steadiness by."""


@dataclass(frozen=True)
class _Judge:
    method: str
    window: int
    limits: Thresholds
    noise: Mapping[str, float]
    tolerances: Mapping[str, float]

    def verdict(self, column: pd.Series, relax: float) -> tuple[Verdict, np.ndarray | float]:
        """Also gives the tag's squared slope, in noise sigmas per window."""
        tag, values = str(column.name), column.to_numpy()
        values = np.where(np.isfinite(values), values, np.nan)
        missing = np.isnan(values) | pegged(values, self.window)
        known = ~missing & ~spikes(np.where(missing, np.nan, values))
        absent = missing & (run_lengths(missing) > max(2, self.window // 4))
        if not known.any():
            return Verdict(~missing, missing), 0.0
        values = bridged(np.where(known, values, np.nan))
        stated = Noise(self.noise[tag] ** 2, 0, 0) if tag in self.noise else None
        span = np.ptp(np.quantile(values[:: 1 + len(values) // 20_000], [0.005, 0.995]))
        steady = DETECTORS[self.method](values, known, self.window, self.limits, stated, relax)
        if tag in self.tolerances or self.method == "wavelet":  # the other methods stay as they were published
            steady |= within_tolerance(values, self.window, relax * self.tolerances.get(tag, ASSUMED_TOLERANCE * span))
        sigma = robust_sigma(np.diff(values)) / np.sqrt(2)
        slopes = transform(values, slope_wavelet(min(self.window, len(values) - 1))) * self.window
        return Verdict(~steady & ~absent, absent), (slopes / sigma) ** 2 if sigma else 0.0


def _judge_tags(
    history: pd.DataFrame, judged: list[str], judge: _Judge, relax: float, leave_out: bool
) -> tuple[dict[str, Verdict], dict[str, str], np.ndarray]:
    """Each numeric tag's verdict, why some do not vote, and the sum of their squared slopes."""
    numbers = [tag for tag in judged if history[tag].dtype == float]
    counters = [tag for tag in numbers if leave_out and is_counter(history[tag].to_numpy())]
    left_out = dict.fromkeys(counters if len(counters) < len(numbers) else [], "counter")
    verdicts, trend = {}, np.zeros(len(history))
    for tag in (tag for tag in numbers if tag not in left_out):
        verdicts[tag], squared_slopes = judge.verdict(history[tag], relax)
        trend += squared_slopes
    if leave_out:  # chosen at the stated thresholds, so that `relax` does not change who votes
        stated = verdicts if relax == 1 else {tag: judge.verdict(history[tag], 1.0)[0] for tag in verdicts}
        left_out |= dict.fromkeys(restless_tags(stated), "restless")
    return verdicts, left_out, trend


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
    return replace(replace(usual, slope=float(np.sqrt(usual.slope**2 + 1.5 * np.log(tags)))), **stated)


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
    """Each tag's mean and slope in each period, with standard errors that allow for autocorrelation.

    Args:
        history: A time index and a column for each tag.
        periods: Their `start` and `end`, both inclusive.
        sparse: Tags such as lab tests. Any other needs values in a third of a period.

    Returns:
        `means`, `noise`, `slopes` (per hour) and `slope_noise`, each by period and tag.

    Example:
        >>> times = pd.date_range("2026-03-02", periods=600, freq="min")
        >>> history = pd.DataFrame({"FI1": np.repeat([100, 120], 300) + np.random.default_rng(0).normal(size=600)}, times)
        >>> summarise_periods(history, steady_periods(history)).means["FI1"].round().tolist()
        [100.0, 120.0]
    """
    numbers = history.select_dtypes("number")
    found = np.full((4, len(periods), numbers.shape[1]), np.nan)
    excused = numbers.columns.isin(sparse)
    columns = [column.to_numpy(float) for _, column in numbers.items()]
    with np.errstate(all="ignore"):  # about tags that have no values in a period
        for row, (start, end) in enumerate(zip(periods["start"], periods["end"], strict=True)):
            rows = numbers.index.slice_indexer(start, end)
            hours = ((numbers.index[rows] - start) / HOUR).to_numpy()
            values = np.array([column[rows] for column in columns]).reshape(len(columns), len(hours)).T
            present = ~np.isnan(values)
            count = present.sum(axis=0)
            mean = np.where(present, values, 0).sum(axis=0) / count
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
