"""Faults across periods: which last, when they began, how big they are, and which to see to first."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from flowsheet_lib.errors import SolveError
from reconcile.reconciler import Reconciler
from reconcile.result import Result
from reconcile.search import single_limit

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


def sensor_limits(results: Iterable[Result], alpha: float = 0.05) -> dict[str, float]:
    """Each sensor's own limit on |z|, from results of normal running (Sánchez). None is below the usual limit."""
    z = pd.DataFrame([result.sensors["z"] for result in results]).dropna(axis=1, thresh=5)
    usual = single_limit(alpha, z.shape[1])
    return np.maximum(z.mean().abs() + usual * z.std(), usual).to_dict()


def lasting_faults(tables: Mapping[Any, pd.DataFrame]) -> dict[str, Hashable]:
    """The tags whose bias, once begun, stays to the end, each with its first period. `tables` are sensors tables in order."""
    if not tables:
        return {}
    named = pd.DataFrame({period: table["status"] == "suspect" for period, table in tables.items()}).T
    z = pd.DataFrame({period: table["z"] for period, table in tables.items()}).T
    found = {}
    counts = named.sum().sort_values(ascending=False, kind="stable")  # of two that mimic each other, the first is kept
    for tag in counts.index[counts >= 3]:
        scores = z[tag].dropna()
        # The likeliest step from no bias to some. A low cap keeps a few wild periods from looking like one.
        after = np.cumsum(scores.clip(-5, 5).to_numpy()[::-1])[::-1]
        first = int(np.argmax(after**2 / np.arange(len(scores), 0, -1)))
        since = scores.iloc[first:] * np.sign(after[first])
        if len(since) >= 3 and named.loc[since.index, tag].mean() >= 0.4 and (since > 2).mean() >= 0.7:
            found[tag] = since.index[0]
    return found


def known_in(period: Hashable, order: list[Any], lasting: Mapping[str, Hashable]) -> list[str]:
    return [tag for tag, first in lasting.items() if order.index(period) >= order.index(first)]


def maintenance_list(
    tables: Mapping[Any, pd.DataFrame], covariances: Mapping[Any, pd.DataFrame], lasting: Mapping[str, Hashable]
) -> pd.DataFrame:
    """Every tag that was ever a suspect, worst first. Priority is frequency times severity, the bias in sigmas."""
    if not tables:
        return pd.DataFrame(columns=COLUMNS, index=pd.Index([], name="tag"))
    long = pd.concat(tables, names=["period", "tag"]).reset_index()
    tested, named = long[long["redundant"]].groupby("tag").size(), long[long["status"] == "suspect"]
    order, rows = list(tables), {}
    for tag, part in named.groupby("tag"):
        form = (
            _form(part[part["period"].map(order.index) >= order.index(lasting[tag])], order)
            if tag in lasting
            else "offset"
        )
        frequency, severity = len(part) / tested[tag], float((part["bias"] / part["sigma"]).abs().median())
        since, pattern = lasting.get(tag, part["period"].iloc[0]), "persistent" if tag in lasting else "sporadic"
        size = part["bias"].iloc[-3:].mean() if form == "drift" else part["bias"].median()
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
            frequency * min(severity, 30),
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


def _form(part: pd.DataFrame, order: list[Any]) -> str:
    """An offset, unless a gain or a drift leaves clearly less scatter."""
    weights, ones = 1 / part["bias_sigma"].to_numpy(), np.ones(len(part))
    designs = {"offset": [ones], "gain": [part["reconciled"]], "drift": [ones, part["period"].map(order.index)]}
    left = {}
    for form, columns in designs.items():
        design, target = np.array(columns, dtype=float).T * weights[:, None], part["bias"].to_numpy() * weights
        left[form] = float(((design @ np.linalg.lstsq(design, target, rcond=None)[0] - target) ** 2).sum())
    drifts = min(left["offset"], left["gain"]) - left["drift"] > max(10.0, left["drift"])
    return "drift" if drifts else "gain" if left["gain"] < 0.8 * left["offset"] else "offset"


def _joint(
    tables: Mapping[Any, pd.DataFrame],
    covariances: Mapping[Any, pd.DataFrame],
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
            np.linalg.pinv(covariances[period].loc[active, active].to_numpy(), rcond=1e-30)
            if active
            else np.zeros((0, 0))
        )
        information[np.ix_(at, at)] += factors[:, None] * weight * factors
        pull[at] += factors * (weight @ table.loc[active, "bias"].to_numpy())
        counts[at] += 1
    covariance = np.linalg.pinv(information, rcond=1e-30)
    return covariance @ pull, np.sqrt(np.diag(covariance) * counts)


def track_biases(
    reconciler: Reconciler, readings: pd.DataFrame, **options: Any
) -> tuple[pd.DataFrame, dict[Hashable, Result]]:
    """Diagnose each row of `readings`, then again with the lasting faults taken as known.

    Returns the maintenance list and each period's result. `options` go to `Reconciler.diagnose`.
    """

    def diagnosed(lasting: Mapping[str, Hashable]) -> dict[Hashable, Result]:
        results = {}
        for period, row in readings.iterrows():
            try:
                results[period] = reconciler.diagnose(
                    row, known=known_in(period, list(readings.index), lasting), **options
                )
            except SolveError as error:
                raise SolveError(f"Period {period}: {error}") from None
        return results

    lasting = lasting_faults({period: result.sensors for period, result in diagnosed({}).items() if result.reliable})
    results = diagnosed(lasting)
    kept = {period: result for period, result in results.items() if result.reliable or period in lasting.values()}
    return maintenance_list(
        {p: r.sensors for p, r in kept.items()}, {p: r.bias_covariance for p, r in kept.items()}, lasting
    ), results
