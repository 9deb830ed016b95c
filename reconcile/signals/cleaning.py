"""Takes out of a history what is not the running process, and counts it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, signal, special

from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.threads import in_threads
from reconcile.history.attributes import without_attrs
from reconcile.history.quantiles import quantile, running_median
from reconcile.history.resampling import synchronise
from reconcile.history.runs import run_lengths
from reconcile.signals.artefacts import frozen, pegged, recurring
from reconcile.signals.cleaned import Cleaned as Cleaned
from reconcile.signals.cleaned import Removals
from reconcile.signals.noise import local_sigma, robust_sigma
from reconcile.signals.wavelets import bridged, spikes

CAUSES = ["missing", "shifted out", "shutdown", "out of range", "frozen", "spike", "outlier", "joint outlier"]
FENCE = 4.0  # interquartile ranges
FROZEN_SAMPLES = 30
MEDIAN_SAMPLES = 15  # of the running median that outliers stand out from


@dataclass(frozen=True)
class Shutdown:
    """A rule for `clean`: the mill is down while a tag is low.

    Args:
        tag: The tag.
        below: In that tag's unit.
        before: A margin that is cut too, such as "5min".
        after: The same, at the other end.
    """

    tag: str
    below: float
    before: str = "0min"
    after: str = "0min"


class _Sifted(NamedTuple):
    """One tag: its losses by cause, the rows that have no value as packed bits, and for a key tag its noise."""

    counts: dict[str, int]
    gone: np.ndarray | None
    residual: np.ndarray | None


def clean(
    history: pd.DataFrame,
    *,
    key_tags: Sequence[str] = (),
    ranges: Mapping[str, tuple[float, float]] | None = None,
    lags: Mapping[str, str] | None = None,
    shutdowns: Sequence[Shutdown] = (),
    untouched: Sequence[str] = (),
    frozen_after: str = "1h",
    analysers: Sequence[str] = (),
) -> Cleaned:
    """Shift lagged tags, cut shutdowns, and remove the values that are out of range, stuck, spikes or outliers.

    Args:
        history: A time index and a column for each tag.
        key_tags: They are checked for outliers together, and the first is what lags are found against.
        ranges: By tag, the sensor's (low, high) in its own unit.
        lags: By tag, a time such as "8min", or "auto".
        shutdowns: The rules that tell when the mill is down.
        untouched: Tags that are only shifted, such as switches and set-points. So are text tags.
        frozen_after: How long a value must stay the same to be stuck.
        analysers: Tags that are stuck if they stay at zero. A flow that does so is a closed line.

    Returns:
        The `values` that are left, a count of those `removed` by cause, and when the mill was `down`.

    Raises:
        InputError: A tag is unknown, or a time cannot be read.

    Example:
        >>> times = pd.date_range("2026-03-02", periods=600, freq="min")
        >>> history = pd.DataFrame({"FI1": np.repeat([100, 120], 300) + np.random.default_rng(0).normal(size=600)}, times)
        >>> history.iloc[40] = 900
        >>> int(clean(history).removed.at["FI1", "spike"])
        1
    """
    found = find_removals(history, key_tags, ranges or {}, lags or {}, shutdowns, untouched, frozen_after, analysers)
    return Cleaned(found.values, found.removed, found.down, found.margin, found.lags)


def find_removals(
    history: pd.DataFrame,
    key_tags: Sequence[str],
    ranges: Mapping[str, tuple[float, float]],
    lags: Mapping[str, str],
    shutdowns: Sequence[Shutdown],
    untouched: Sequence[str],
    frozen_after: str,
    analysers: Sequence[str],
    threads: int = 1,
) -> Removals:
    """As `clean`."""
    history = without_attrs(synchronise(history))
    for tag in [*key_tags, *ranges, *lags, *(rule.tag for rule in shutdowns)]:
        if tag not in history:
            choose("tag", tag, map(str, history.columns))
    step = history.index[1] - history.index[0]
    down, cut = _downtime(history, shutdowns, step)
    shifts = {tag: _shift(history, cut, tag, lag, key_tags, step) for tag, lag in lags.items()}
    longest = max(FROZEN_SAMPLES, duration(frozen_after, "frozen_after") // step)
    sensors = [tag for tag in history if history[tag].dtype == float and tag not in untouched]
    lively = is_lively(history[sensors])

    def sift(column: pd.Series) -> _Sifted:
        tag, counts = column.name, {"missing": int(column.isna().sum())}
        if shifts.get(tag):
            column = column.shift(-shifts[tag])
            counts["shifted out"] = int(column.isna().sum()) - counts["missing"]
        if tag not in sensors:
            return _Sifted(counts, None, None)
        values = column.to_numpy(copy=True)
        residual = _clean_tag(values, cut, ranges.get(tag), longest, lively, tag in analysers, counts)
        return _Sifted(counts, np.packbits(np.isnan(values)), residual if tag in key_tags else None)

    sifted = dict(zip(history, in_threads(sift, [history[tag] for tag in history], threads), strict=True))
    gone = {tag: each.gone for tag, each in sifted.items() if each.gone is not None}
    residuals = {tag: each.residual for tag, each in sifted.items() if each.residual is not None}
    odd = _joint_outliers(np.array(list(residuals.values())).T) if len(residuals) > 1 else np.zeros(0, dtype=int)
    for tag in residuals:
        flags = np.unpackbits(gone[tag])
        sifted[tag].counts["joint outlier"], flags[odd] = int((flags[odd] == 0).sum()), 1
        gone[tag] = np.packbits(flags)
    counts = [[each.counts.get(cause, 0) for cause in CAUSES] for each in sifted.values()]
    removed = pd.DataFrame(counts, history.columns, CAUSES, dtype=int)
    return Removals(history, gone, shifts, removed, down, cut & ~down)


def is_lively(sensors: pd.DataFrame) -> bool:
    """Whether nearly every tag has noise, so that one with none at all must be frozen."""
    early = (column.to_numpy()[:5000] for _, column in sensors.items())
    noisy = [np.count_nonzero(np.abs(np.diff(values)) > 0) > 0.2 * len(values) for values in early]
    return bool(noisy and np.mean(noisy) > 0.8)


def _clean_tag(
    values: np.ndarray,
    cut: np.ndarray,
    limits: tuple[float, float] | None,
    longest: int,
    lively: bool,
    analyser: bool,
    counts: dict[str, int],
) -> np.ndarray | None:
    """Blanks out `values` and adds to `counts`. Gives the tag's noise, if it has any."""

    def remove(cause: str, where: np.ndarray) -> None:
        counts[cause] = int(np.count_nonzero(~np.isnan(values[where])))
        values[where] = np.nan

    remove("shutdown", cut)
    low, high = limits or (-np.inf, np.inf)
    slack = 0.02 * (high - low)
    remove("out of range", (values < low - slack) | (values > high + slack) | np.isinf(values))
    present = np.flatnonzero(~np.isnan(values))
    if len(present) < 0.2 * np.count_nonzero(~cut) or len(present) < 15:
        return None  # a lab value has no neighbours to be judged by
    remove("frozen", frozen(values, longest, lively, zero_is_real=not analyser) | pegged(values, longest))
    if np.isnan(values).all():
        return None
    spiked, filled = spikes(values), bridged(values)
    residual = filled - running_median(filled, MEDIAN_SAMPLES)
    moving = np.where(spiked | np.isnan(values), 0, residual)[:: 1 + len(values) // 20_000]
    noisy = np.count_nonzero(moving) > 0.2 * np.count_nonzero(~np.isnan(values[:: 1 + len(values) // 20_000]))
    first, third = [quantile(moving[moving != 0], share) for share in (0.25, 0.75)] if noisy else (-np.inf, np.inf)
    if noisy and third > first:
        residual = residual / _loudness(filled, residual, (third - first) / 1.349)
    outlying = (residual < first - FENCE * (third - first)) | (residual > third + FENCE * (third - first))
    cycling = recurring(spiked | outlying, residual)
    remove("spike", spiked & ~cycling)
    remove("outlier", outlying & ~cycling)
    return np.where(np.isnan(values) | cycling, 0, residual) if noisy else None


def _loudness(values: np.ndarray, residual: np.ndarray, sigma: float) -> np.ndarray:
    """How many times livelier than usual the tag is around each sample, in its scatter or in its pace."""
    changes = np.diff(values, prepend=values[0])
    usual = robust_sigma(changes) or sigma
    return np.maximum(local_sigma(residual, sigma) / sigma, local_sigma(changes, usual) / usual)


def _joint_outliers(residuals: np.ndarray) -> np.ndarray:
    """Rows whose principal-component scores are too large together, though no one tag stands out."""
    scaled = residuals / residuals.std(axis=0)
    variances, axes = np.linalg.eigh(np.cov(scaled.T))
    kept = variances > 1e-9
    distances = ((scaled @ axes[:, kept]) ** 2 / variances[kept]).sum(axis=1)
    return np.flatnonzero(distances > 1.5 * special.chdtri(kept.sum(), 1e-6))


def _downtime(history: pd.DataFrame, rules: Sequence[Shutdown], step: pd.Timedelta) -> tuple[np.ndarray, np.ndarray]:
    down, cut = np.zeros((2, len(history)), dtype=bool)
    for rule in rules:
        if history[rule.tag].dtype != float:
            raise InputError(f"The shutdown tag {rule.tag} is text, so it cannot be below {rule.below}.")
        values = history[rule.tag].to_numpy()
        low = values < rule.below
        low &= ~(spikes(values) & (run_lengths(low) < 2))
        before, after = (duration(margin, "margin", zero=True) // step for margin in (rule.before, rule.after))
        passed, rows = np.r_[0, np.cumsum(low)], np.arange(len(low))
        down, cut = (
            down | low,
            cut | (passed[np.minimum(rows + before + 1, len(low))] > passed[np.maximum(rows - after, 0)]),
        )
    return down, cut


def _shift(
    history: pd.DataFrame, cut: np.ndarray, tag: str, lag: str, key_tags: Sequence[str], step: pd.Timedelta
) -> int:
    if lag != "auto":
        return round(duration(lag.lstrip("-"), "lag", zero=True) / step) * (-1 if lag.startswith("-") else 1)
    if not key_tags:
        raise InputError(f"The lag of {tag} can be found only against a key tag.")
    changes = []
    for name in (key_tags[0], tag):
        values = history[name].to_numpy(float)
        smooth = ndimage.gaussian_filter1d(
            np.nan_to_num(bridged(np.where(spikes(values) | cut, np.nan, values))), 3, order=1
        )
        changes.append((smooth - smooth.mean()) / (smooth.std() or 1))
    most = min(len(history) // 4, max(30, pd.Timedelta(hours=4) // step))
    likeness = np.abs(signal.correlate(changes[1], changes[0], method="fft"))[
        len(history) - 1 - most : len(history) + most
    ] / len(history)
    return int(np.argmax(likeness)) - most if likeness.max() > 0.2 else 0
