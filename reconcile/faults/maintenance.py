"""Faults across periods: which last, when they began, how big they are, and which to see to first."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

FEWEST_PERIODS = 3  # in which a lasting fault is named
CAPPED_Z = 5  # a low cap keeps a few wild periods from looking like a step
OFTEN_NAMED = 0.4  # of the periods since a lasting fault began
LEANING, OFTEN_LEANING = 2, 0.7  # its z is above the first, on the same side, in the second's share of them
WORST_SEVERITY = 30  # sigmas. A larger bias is no more urgent
CLEAR_DRIFT = 10.0  # the least fall in the sum of squares that makes a fault a drift
CLEAR_GAIN = 0.8  # of an offset's sum of squares
KEEP_ALL = 1e-30  # `rcond`: biases are in different units, so a small singular value is no sign of dependence
COLUMNS = [
    "pattern",
    "since",
    "form",
    "offset",
    "gain",
    "size_sigma",
    "unit",
    "frequency",
    "severity",
    "priority",
    "periods",
]

Period = TypeVar("Period", bound=Hashable)


def lasting_faults(tables: Mapping[Period, pd.DataFrame]) -> dict[str, Period]:
    """The tags whose bias, once begun, stays to the end, each with its first period. `tables` are sensors tables in order."""
    if not tables:
        return {}
    named = pd.DataFrame({period: table["status"] == "suspect" for period, table in tables.items()}).T
    z = pd.DataFrame({period: table["z"] for period, table in tables.items()}).T
    found = {}
    counts = named.sum().sort_values(ascending=False, kind="stable")  # of two that mimic each other, the first is kept
    for tag in counts.index[counts >= FEWEST_PERIODS]:
        scores = z[tag].dropna()
        # The likeliest step from no bias to some.
        after = np.cumsum(scores.clip(-CAPPED_Z, CAPPED_Z).to_numpy()[::-1])[::-1]
        first = int(np.argmax(after**2 / np.arange(len(scores), 0, -1)))
        since = scores.iloc[first:] * np.sign(after[first])
        if (
            len(since) >= FEWEST_PERIODS
            and named.loc[since.index, tag].mean() >= OFTEN_NAMED
            and (since > LEANING).mean() >= OFTEN_LEANING
        ):
            found[tag] = since.index[0]
    return found


def known_in(period: Hashable, order: Sequence[Hashable], lasting: Mapping[str, Hashable]) -> list[str]:
    return [tag for tag, first in lasting.items() if order.index(period) >= order.index(first)]


def maintenance_list(
    tables: Mapping[Period, pd.DataFrame], covariances: Mapping[Period, pd.DataFrame], lasting: Mapping[str, Hashable]
) -> pd.DataFrame:
    """Every tag that was ever a suspect, worst first. Priority is frequency times severity, the bias in sigmas."""
    if not tables:
        return pd.DataFrame(columns=COLUMNS, index=pd.Index([], name="tag"))
    long = pd.concat(tables, names=["period", "tag"]).reset_index()
    tested, named = long[long["redundant"]].groupby("tag").size(), long[long["status"] == "suspect"]
    order: list[Hashable] = list(tables)
    rows = {}
    for tag, part in named.groupby("tag"):
        form = (
            _form(part[part["period"].map(order.index) >= order.index(lasting[tag])], order)
            if tag in lasting
            else "offset"
        )
        frequency, severity = len(part) / tested[tag], float((part["bias"] / part["sigma"]).abs().median())
        since, pattern = lasting.get(tag, part["period"].iloc[0]), "persistent" if tag in lasting else "sporadic"
        size = part["bias"].iloc[-FEWEST_PERIODS:].mean() if form == "drift" else part["bias"].median()
        rows[tag] = (
            pattern,
            since,
            form,
            size,
            np.nan,
            part["bias_sigma"].median(),
            part["unit"].iloc[0],
            frequency,
            severity,
            frequency * min(severity, WORST_SEVERITY),
            len(part),
        )
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="tag"), columns=COLUMNS)
    steady = [tag for tag in lasting if tag in rows and table.at[tag, "form"] != "drift"]
    if steady:
        gains = (table.loc[steady, "form"] == "gain").to_numpy()
        sizes, table.loc[steady, "size_sigma"] = _joint(tables, covariances, steady, gains, lasting)
        table.loc[steady, "offset"], table.loc[steady, "gain"] = (
            np.where(gains, np.nan, sizes),
            np.where(gains, sizes, np.nan),
        )
    return table.sort_values("priority", ascending=False)


def _form(part: pd.DataFrame, order: Sequence[Hashable]) -> str:
    """An offset, unless a gain or a drift leaves clearly less scatter."""
    weights, ones = 1 / part["bias_sigma"].to_numpy(), np.ones(len(part))
    designs = {"offset": [ones], "gain": [part["reconciled"]], "drift": [ones, part["period"].map(order.index)]}
    left = {}
    for form, columns in designs.items():
        design, target = np.array(columns, dtype=float).T * weights[:, None], part["bias"].to_numpy() * weights
        left[form] = float(((design @ np.linalg.lstsq(design, target, rcond=None)[0] - target) ** 2).sum())
    drifts = min(left["offset"], left["gain"]) - left["drift"] > max(CLEAR_DRIFT, left["drift"])
    return "drift" if drifts else "gain" if left["gain"] < CLEAR_GAIN * left["offset"] else "offset"


def _joint(
    tables: Mapping[Period, pd.DataFrame],
    covariances: Mapping[Period, pd.DataFrame],
    tags: list[str],
    gains: np.ndarray,
    lasting: Mapping[str, Hashable],
) -> tuple[np.ndarray, np.ndarray]:
    """Generalised least squares over all periods. The other sensors' errors recur in each, so sigmas do not average."""
    information, pull, counts, order = (
        np.zeros((len(tags), len(tags))),
        np.zeros(len(tags)),
        np.zeros(len(tags)),
        list(tables),
    )
    for period, table in tables.items():
        active = [tag for tag in known_in(period, order, lasting) if tag in tags and tag in covariances[period].index]
        at = np.array([tags.index(tag) for tag in active], dtype=int)
        factors = np.where(gains[at], table.loc[active, "reconciled"], 1.0)
        weight = (
            np.linalg.pinv(covariances[period].loc[active, active].to_numpy(), rcond=KEEP_ALL)
            if active
            else np.zeros((0, 0))
        )
        information[np.ix_(at, at)] += factors[:, None] * weight * factors
        pull[at] += factors * (weight @ table.loc[active, "bias"].to_numpy())
        counts[at] += 1
    covariance = np.linalg.pinv(information, rcond=KEEP_ALL)
    return covariance @ pull, np.sqrt(np.diag(covariance) * counts)
