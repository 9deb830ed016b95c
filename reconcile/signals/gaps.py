"""Estimates what a sensor would have read while it was out, so that those hours can be balanced and counted."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

FLOW_DOUBT = (
    0.25  # assumed: the sigma of an estimated flow, as a share of it, beside the scatter that the history shows
)
CARRIED_DOUBT = 10  # assumed: likewise for a consistency or a temperature, in its sensor's sigmas
AS_CLOSE, NOISE = (
    2.0,
    0.02,
)  # a scatter that is within the first times the least, plus the second of the mean, is as good


class Estimates(NamedTuple):
    """By interval and tag, in the sensor's unit. They are NaN where there is a reading, or never was one."""

    values: pd.DataFrame
    sigmas: pd.DataFrame

    def of(self, interval: int) -> dict[str, tuple[float, float]]:
        """By tag, a value and its sigma."""
        row = self.values.index.get_loc(interval)
        values, sigmas = self.values.to_numpy()[row], self.sigmas.to_numpy()[row]
        return {self.values.columns[at]: (values[at], sigmas[at]) for at in np.flatnonzero(~np.isnan(values))}


def estimate_gaps(
    readings: pd.DataFrame,
    hours: np.ndarray,
    leaders: Mapping[str, Sequence[Sequence[str]]],
    carried: Mapping[str, float],
) -> Estimates:
    """Estimates the gaps in the `readings` of some intervals, whose `hours` are zero where nothing was logged.

    A flow or a load keeps its usual ratio to one group of meters. `leaders` has the groups that each may follow, likeliest
    first. What a flow carries keeps its usual value, and `carried` has each such sensor's sigma.
    """
    values, sigmas = (pd.DataFrame(np.nan, readings.index, readings.columns) for _ in range(2))
    has_gaps = readings.columns[readings[hours > 0].isna().any() & readings[hours > 0].notna().any()]
    for tag in has_gaps.intersection([*leaders, *carried]):
        groups = ([other for other in group if other != tag] for group in leaders.get(tag, ()))
        paces = [*(_pace(readings[group].to_numpy(), hours) for group in groups), np.ones(len(hours))]
        found, spread = _following(own := readings[tag].to_numpy(), np.array(paces), hours)
        doubt = CARRIED_DOUBT * carried[tag] if tag in carried else FLOW_DOUBT * found
        values[tag], sigmas[tag] = np.where(np.isnan(own) & (hours > 0), [found, np.hypot(spread, doubt)], np.nan)
    return Estimates(values.copy(), sigmas.copy())  # in one block each, so that a row is quick to take


def _following(own: np.ndarray, paces: np.ndarray, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A tag at its usual ratio to the first of the `paces` that it follows about as closely as any, and the sigma of that.

    The sigma has the scatter about that ratio, and covers what each of the others would give if it is followed as closely.
    """
    weights = hours * ~np.isnan(own + paces)
    usual = np.array([[_mean(own, each), _mean(pace, each)] for pace, each in zip(paces, weights, strict=True)])
    guesses = (
        paces * np.divide(usual[:, 0], usual[:, 1], out=np.full(len(paces), np.nan), where=usual[:, 1] > 0)[:, None]
    )
    scatters = np.sqrt([_mean((own - guess) ** 2, each) for guess, each in zip(guesses, weights, strict=True)])
    scatters = np.where(np.isnan(guesses), np.inf, scatters[:, None])
    is_close = scatters <= AS_CLOSE * (scatters.min(axis=0) + NOISE * abs(usual[-1, 0]))
    chosen = is_close.argmax(axis=0), np.arange(len(own))
    departures = np.where(is_close, np.abs(guesses - guesses[chosen]), 0).max(axis=0)
    return guesses[chosen], np.hypot(scatters[chosen], departures / 2)


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.nansum(values * weights) / weights.sum()) if weights.any() else np.nan


def _pace(rates: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """How fast some meters run together in each interval, against their mean. One that seldom runs counts for little."""
    highest = np.fmax.reduce(np.abs(rates), axis=0, initial=0)
    shares = rates[:, highest > 0] / highest[highest > 0]
    usual = ~np.isnan(shares) @ np.nan_to_num([_mean(each, hours * ~np.isnan(each)) for each in shares.T])
    return np.nansum(shares, axis=1).clip(0) / np.where(usual > 0, usual, np.nan)
