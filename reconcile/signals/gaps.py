"""Estimates what a sensor would have read while it was out, so that those hours can be balanced and counted."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

FLOW_DOUBT = (
    0.25  # assumed: the sigma of an estimated flow, as a share of it, beside the scatter that the history shows
)
CARRIED_DOUBT = 10  # assumed: likewise for a consistency or a temperature, in its sensor's sigmas


class Estimates(NamedTuple):
    """By interval and tag, in the sensor's unit. They are NaN where there is a reading, or never was one."""

    values: pd.DataFrame
    sigmas: pd.DataFrame


def estimate_gaps(
    readings: pd.DataFrame,
    hours: np.ndarray,
    rates: Sequence[str],
    production: Collection[str],
    carried: Mapping[str, float],
) -> Estimates:
    """For the gaps in the `readings` of the `rates`, such as flows, and of what those carry. `hours` is zero for unlogged time.

    A rate keeps its usual ratio to the meters of `production`, or where those are out too, to all of the other rates.
    What is `carried` keeps its usual value. That mapping has each such sensor's sigma.
    """
    values, sigmas = (pd.DataFrame(np.nan, readings.index, readings.columns) for _ in range(2))
    has_gaps = readings.columns[readings[hours > 0].isna().any() & readings[hours > 0].notna().any()]
    for tag in has_gaps.intersection([*rates, *carried]):
        own, paces = readings[tag].to_numpy(), [np.ones(len(hours))]
        if tag not in carried:
            groups = [each for each in production if each != tag], [each for each in rates if each != tag]
            paces = [*(_pace(readings[group].to_numpy(), hours) for group in groups), *paces]
        found, scatter = np.full((2, len(own)), np.nan)
        for pace in paces:
            weights, chosen = hours * ~np.isnan(own + pace), np.isnan(own) & np.isnan(found) & (hours > 0)
            if (usual_pace := _mean(pace, weights)) > 0:
                following = pace * _mean(own, weights) / usual_pace
                found[chosen], scatter[chosen] = following[chosen], np.sqrt(_mean((own - following) ** 2, weights))
        # A rate may follow the others or run on as usual, and the sigma covers both.
        departure = (found - _mean(own, hours * ~np.isnan(own))) / 2
        doubt = CARRIED_DOUBT * carried[tag] if tag in carried else FLOW_DOUBT * found
        values[tag], sigmas[tag] = found, np.sqrt(scatter**2 + departure**2 + doubt**2)
    return Estimates(values, sigmas)


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.nansum(values * weights) / weights.sum()) if weights.any() else np.nan


def _pace(rates: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """How fast some meters run together in each interval, against their mean. One that seldom runs counts for little."""
    highest = np.fmax.reduce(np.abs(rates), axis=0, initial=0)
    shares = rates[:, highest > 0] / highest[highest > 0]
    usual = ~np.isnan(shares) @ np.nan_to_num([_mean(each, hours * ~np.isnan(each)) for each in shares.T])
    return np.nansum(shares, axis=1).clip(0) / np.where(usual > 0, usual, np.nan)
