"""Which tag a fluctuation starts in: noise source contributions of a multivariate autoregression (Saarela)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VAR

from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError, choose
from reconcile.history.resampling import synchronise


@dataclass
class Sources:
    """`shares` ranks the tags by the most of the target's variance that each can account for. Since the tags' own
    noises may be correlated, the shares can add up to more than one. `spectrum` has the same by cycles per hour."""

    shares: pd.Series
    spectrum: pd.DataFrame
    order: int


def fluctuation_sources(
    history: pd.DataFrame, target: str, *, period: tuple[str, str] | None = None, most_lags: int = 20
) -> Sources:
    """Rank the tags by how much of a target's fluctuation can start in each.

    Args:
        history: A stretch of normal running, with a time index and a column for each tag.
        target: The tag that fluctuates.
        period: Two lengths of time, such as ("10min", "1h"), to ask only about swings between them.
        most_lags: The highest order of the autoregression, in samples.

    Returns:
        Each tag's `shares` of the target's variance, and their `spectrum`.

    Raises:
        InputError: Fewer than two tags vary, or some are exact combinations of others.

    Example:
        >>> source, noise = np.random.default_rng(0).normal(size=(2, 500))
        >>> times = pd.date_range("2026-03-02", periods=500, freq="min")
        >>> history = pd.DataFrame({"pump": source, "weight": np.roll(source, 2) + 0.3 * noise}, times)
        >>> fluctuation_sources(history, "weight").shares.idxmax()
        'pump'
    """
    history = synchronise(history).select_dtypes("number").interpolate(limit_direction="both")
    history = history.loc[:, history.std() > 0]
    at, count = list(history).index(choose("varying tag", target, history.columns)), history.shape[1]
    lags = min(most_lags, len(history) // (5 * count))
    if count < 2 or lags < 1:
        raise InputError("This needs at least two tags that vary, and five rows for each.")
    try:
        model = VAR(((history - history.mean()) / history.std()).to_numpy())
        fitted = model.fit(max(1, model.select_order(lags).aic))
    except np.linalg.LinAlgError:
        raise InputError("Some tags are exact combinations of others. Leave those out.") from None
    cycles = np.linspace(0, 0.5, 1025)[1:]
    turns = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, fitted.k_ar + 1)))
    response, noise = (
        np.linalg.inv(np.eye(count) - np.tensordot(turns, fitted.coefs, 1))[:, at],
        np.asarray(fitted.sigma_u),
    )
    # With a source first in the Cholesky order, all the noise that it shares with others counts as its own.
    parts, total = (
        np.abs(response @ noise) ** 2 / np.diag(noise),
        np.einsum("fi,ij,fj->f", response, noise, response.conj()).real,
    )
    step = history.index[1] - history.index[0]
    shortest, longest = sorted(duration(each, "period") / step for each in period) if period else (0, np.inf)
    band = (1 / cycles >= shortest) & (1 / cycles <= longest)
    if not band.any():
        raise InputError(f"Swings of that length cannot be seen at one sample every {step}.")
    shares = pd.Series(parts[band].sum(axis=0) / total[band].sum(), history.columns, name="share").sort_values(
        ascending=False
    )
    return Sources(
        shares,
        pd.DataFrame(parts, pd.Index(cycles * (pd.Timedelta(hours=1) / step), name="cycles_per_hour"), history.columns),
        fitted.k_ar,
    )
