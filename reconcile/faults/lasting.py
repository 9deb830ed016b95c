"""The faults that last: what they are, their form, their dates, and what each period should expect of them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from reconcile.faults.courses import DRIFT, FEWEST_PERIODS, REPAIRED, STEP, THROUGHOUT
from reconcile.faults.findings import LEAST_CHANCE
from reconcile.faults.history_search import Searched, search_history
from reconcile.faults.pooling import GAIN, Pooled, Variances, pooled
from reconcile.faults.rivals import still_open
from reconcile.faults.suspects import ASSUMPTION, BIAS
from reconcile.faults.testimony import KEEP_ALL, Expected, Testimony

Period = TypeVar("Period", bound=Hashable)
FOLLOWS_LOAD = "follows load"
NOTICEABLE = 2.0  # sigmas of a reading, or z for a fault of the model. Anything less is within tolerance
MINOR = 0.3  # of a fault's largest term. An offset and a gain that are both larger make a line against the load
COLUMNS = ["kind", "form", "course", "since", "until", "offset", "gain", "size_sigma", "unit", "chance", "alternatives", "periods"]  # fmt: skip


@dataclass(frozen=True)
class Lasting:
    """`table` has a row for each fault of the best explanation, with periods for dates. `sizes` has them by period.

    `expected` has, by period, those faults and their rivals.
    """

    table: pd.DataFrame
    sizes: pd.DataFrame
    expected: dict[Hashable, dict[str, Expected]]

    def expected_in(self, period: Hashable, order: Sequence[Hashable]) -> dict[str, Expected]:
        """A period that gave no testimony is taken to be like the last one that did, or else the first."""
        if period in self.expected or not self.expected:
            return self.expected.get(period, {})
        earlier = [other for other in order[: order.index(period)] if other in self.expected]
        return self.expected[earlier[-1] if earlier else next(iter(self.expected))]


def lasting_faults(testimonies: Mapping[Period, Testimony], starts: pd.Series | None = None) -> Lasting:
    """The periods are in order of time. Without their `starts`, they are taken to be evenly spaced."""
    periods: list[Hashable] = [period for period, each in testimonies.items() if len(each.faults)]
    if len(periods) < FEWEST_PERIODS:
        return Lasting(pd.DataFrame(columns=COLUMNS, index=pd.Index([], name="fault")), pd.DataFrame(), {})
    times = np.arange(len(periods)) if starts is None else (starts[periods] - starts.min()) / pd.Timedelta(days=1)
    history = pooled([each for each in testimonies.values() if len(each.faults)], np.asarray(times, dtype=float))
    found, errors = search_history(history)
    explanations = still_open(found.explanations, found.explanations[0])
    sized = [_sized(found, chosen, errors) for chosen, _ in explanations]
    present = [_noticeable(history, sizes) for sizes, _ in sized]
    weights = np.array([chance for _, chance in explanations])
    chances = np.tensordot(weights, present, 1)
    reported = np.nan_to_num(history.steps) * np.tensordot(weights, np.multiply(present, [s for s, _ in sized]), 1)
    expected = {
        period: {
            history.faults.index[at]: Expected(chance[at], size[at] / chance[at])
            for at in np.flatnonzero(chance >= LEAST_CHANCE)
        }
        for period, chance, size in zip(periods, chances, reported, strict=True)
    }

    has = np.array([each.any(axis=0) for each in present])  # by explanation and fault
    named, rows = np.flatnonzero(has[0]), {}
    for fault in named.tolist():
        instead = (weights * ~has[:, fault]) @ has * ~has[0]
        rivals = history.faults.index[np.argsort(-instead, kind="stable")][: int((instead >= LEAST_CHANCE).sum())]
        row = _described(found, fault, present[0][:, fault], *sized[0], periods)
        rows[history.faults.index[fault]] = row | {"chance": weights @ has[:, fault], "alternatives": "; ".join(rivals)}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fault"), COLUMNS)
    sizes = np.nan_to_num(sized[0][0] * history.steps)[:, named]
    return Lasting(table, pd.DataFrame(sizes, periods, table.index), expected)


def _sized(found: Searched, chosen: list[int], errors: Variances) -> tuple[np.ndarray, np.ndarray]:
    """By period and fault: sizes and their sigmas, by least squares over all periods.

    The other sensors' errors recur in each period, so the sigmas do not average.
    """
    evidence, history = found.evidence, found.evidence.history
    shapes, faults = evidence.shapes[chosen], evidence.faults[chosen]
    weighted = shapes * errors.noise.min() / errors.noise
    information = np.einsum("at,bt,tab->ab", weighted, shapes, history.information[:, faults][:, :, faults])
    covariance = np.linalg.pinv(information, rcond=KEEP_ALL)
    sizes = covariance @ (weighted * history.scores.T[faults]).sum(axis=1)
    variances = np.zeros(history.scores.shape)
    for fault in np.unique(faults):
        own = shapes * (faults == fault)[:, None]
        variances[:, fault] = (own * (covariance @ own)).sum(axis=0) * own.any(axis=0).sum()
    return evidence.fault_sizes(chosen, sizes), np.sqrt(variances * max(errors.standing, 1))


def _noticeable(history: Pooled, sizes: np.ndarray) -> np.ndarray:
    """By period and fault. One that is noticeable in a few periods counts wherever it is at least half that big."""
    is_observation = history.faults["kind"].isin([BIAS, ASSUMPTION]).to_numpy()
    standing = np.abs(sizes) * np.where(is_observation, history.diagonal > 0, np.sqrt(np.maximum(history.diagonal, 0)))
    return (standing >= NOTICEABLE / 2) & ((standing >= NOTICEABLE).sum(axis=0) >= FEWEST_PERIODS)


def _described(
    found: Searched, fault: int, present: np.ndarray, sizes: np.ndarray, sigmas: np.ndarray, periods: list[Hashable]
) -> dict[str, object]:
    """A fault with several terms takes its form from the largest, and lasts from the first of them to the last."""
    history, chosen = found.evidence.history, found.explanations[0].chosen
    own = {found.terms[at]: abs(size) for at, size in zip(chosen, found.evidence.sizes(chosen), strict=True)}
    own = {term: size for term, size in own.items() if term.fault == fault}
    main, at = max(own, key=own.__getitem__), np.flatnonzero(present)
    first = min(term.course.first for term in own if present[term.course.first : term.course.end].any())
    end = max(term.course.end for term in own if present[term.course.first : term.course.end].any())
    ended = end < len(periods)
    both_forms = {term.form for term, size in own.items() if term.course == main.course and size > MINOR * own[main]}
    follows_load = main.course.angle or len(both_forms) > 1
    form = DRIFT if main.course.name == DRIFT else FOLLOWS_LOAD if follows_load else main.form
    shown = at[-1:] if form == DRIFT else at  # a drift is given as it is now
    steps, per = history.steps[shown, fault], history.bases[shown, fault].mean() if form == GAIN else 1.0
    return history.faults.iloc[fault][["kind", "unit"]].to_dict() | {
        "form": form,
        "course": REPAIRED if ended else DRIFT if form == DRIFT else STEP if first else THROUGHOUT,
        "since": periods[first],
        "until": periods[end] if ended else None,
        "gain" if form == GAIN else "offset": (sizes[shown, fault] * steps).mean() / per,
        "size_sigma": abs((sigmas[shown, fault] * steps).mean() / per),
        "periods": len(at),
    }


def is_settled(testimony: Testimony | None, expected: Mapping[str, Expected]) -> bool:
    """Whether a period's own diagnosis is already what its history expects, so that a second would add nothing."""
    if testimony is None:
        return not expected
    chances = [each.chance for each in expected.values()] + [each.chance for each in testimony.findings.values()]
    return (
        set(testimony.named) == expected.keys() == testimony.findings.keys()
        and min(chances, default=1) > 1 - LEAST_CHANCE
    )
