"""The faults that last: what they are, their form, their dates, and what each period should expect of them."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from reconcile.faults.courses import DRIFT, FEWEST_PERIODS, REPAIRED, STEP, THROUGHOUT
from reconcile.faults.expectation import Expectation, Expected
from reconcile.faults.history_search import Searched, search_history
from reconcile.faults.pooling import GAIN, Pooled, Variances, pooled
from reconcile.faults.ranking import SCALES
from reconcile.faults.rivals import LEAST_CHANCE, still_open
from reconcile.faults.suspects import ASSUMPTION, BIAS
from reconcile.faults.testimony import KEEP_ALL, Testimony

Period = TypeVar("Period", bound=Hashable)
FOLLOWS_LOAD = "follows load"
NOTICEABLE = 2.0  # sigmas of a reading, or z for a fault of the model. Anything less is within tolerance
# A history's faults each have rivals, so it has many explanations, and a fault's chance is spread over them.
LEAST_ODDS, MOST_WEIGHED = 0.005, 600
BETTER = 0.5  # the fall in a period's objective at which it fits better
FITTING, SUSPECTING = 0.6, 0.2  # the shares of a fault's periods that must fit better, and suspect it by themselves
MINOR = 0.3  # of a fault's largest term. An offset and a gain that are both larger make a line against the load
COLUMNS = ["kind", "form", "course", "since", "until", "offset", "gain", "size_sigma", "unit", "chance", "alternatives", "periods"]  # fmt: skip


@dataclass(frozen=True)
class Lasting:
    """`table` has a row for each fault of the best explanation, with periods for dates. `sizes` has them by period.

    `expected` has, by period, those faults and their rivals. `scale` is above one if the tolerances are too tight.
    """

    table: pd.DataFrame
    sizes: pd.DataFrame
    expected: dict[Hashable, Expectation]
    scale: float = 1.0

    def expected_in(self, period: Hashable, order: Sequence[Hashable]) -> Expectation:
        """A period that gave no testimony is taken to be like the last one that did, or else the first."""
        if period in self.expected or not self.expected:
            return self.expected.get(period, Expectation({}, self.scale))
        earlier = [other for other in order[: order.index(period)] if other in self.expected]
        return self.expected[earlier[-1] if earlier else next(iter(self.expected))]


def lasting_faults(testimonies: Mapping[Period, Testimony], starts: pd.Series | None = None) -> Lasting:
    """The periods are in order of time. Without their `starts`, they are taken to be evenly spaced."""
    periods: list[Hashable] = [period for period, each in testimonies.items() if len(each.faults)]
    if len(periods) < FEWEST_PERIODS:
        return Lasting(pd.DataFrame(columns=COLUMNS, index=pd.Index([], name="fault")), pd.DataFrame(), {})
    times = np.arange(len(periods)) if starts is None else (starts[periods] - starts.min()) / pd.Timedelta(days=1)
    heard = [each for each in testimonies.values() if len(each.faults)]
    found, errors = search_history(pooled(heard, np.asarray(times, dtype=float)))
    history = found.evidence.history
    explanations = still_open(found.explanations, found.explanations[0], LEAST_ODDS, MOST_WEIGHED)
    sized = [_sized(found, chosen, errors) for chosen, _ in explanations]
    scale = np.sqrt(errors.scatter + errors.standing * (errors.standing > 1))
    scale = float(scale) if scale >= SCALES[0] else 1.0
    suspected = np.array([history.faults.index.isin(list(each.findings)) for each in heard])
    present = [_borne_out(history, sizes, _noticeable(history, sizes / scale), suspected, scale) for sizes, _ in sized]
    weights = np.array([chance for _, chance in explanations])
    reported = np.nan_to_num(history.steps) * np.tensordot(weights, np.multiply(present, [s for s, _ in sized]), 1)
    carried = np.array([_carried_on(history, each) for each in present])
    expected = {
        period: _expectation(history.faults.index, carried[:, at], weights, sizes, scale)
        for at, (period, sizes) in enumerate(zip(periods, _carried_on(history, reported), strict=True))
    }

    has = np.array([each.any(axis=0) for each in present])  # by explanation and fault
    named, rows = np.flatnonzero(has[0]), {}
    for fault in named.tolist():
        with_it, without = weights * has[:, fault], weights * ~has[:, fault]
        anyway = without.sum() * (with_it @ has) / with_it.sum()  # another fault's rival comes with or without it
        instead = (without @ has - anyway) * ~has[0]
        rivals = history.faults.index[np.argsort(-instead, kind="stable")][: int((instead >= LEAST_CHANCE).sum())]
        row = _described(found, fault, present[0][:, fault], *sized[0], periods)
        rows[history.faults.index[fault]] = row | {"chance": weights @ has[:, fault], "alternatives": "; ".join(rivals)}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fault"), COLUMNS)
    sizes = _carried_on(history, np.nan_to_num(sized[0][0] * history.steps))[:, named]
    return Lasting(table, pd.DataFrame(sizes, periods, table.index), expected, scale)


def _expectation(
    names: pd.Index, present: np.ndarray, weights: np.ndarray, mean_sizes: np.ndarray, scale: float
) -> Expectation:
    """For one period. `present` is by explanation and fault, and `weights` has the explanations' chances."""
    chances = weights @ present
    likely = chances >= LEAST_CHANCE
    faults = {names[at]: Expected(chances[at], mean_sizes[at] / chances[at]) for at in np.flatnonzero(likely)}
    explanations: dict[frozenset[str], float] = defaultdict(float)
    for own, weight in zip(present, weights, strict=True):
        explanations[frozenset(names[own & likely])] += weight
    return Expectation(faults, scale, list(explanations.items()))


def _carried_on(history: Pooled, by_period: np.ndarray) -> np.ndarray:
    """Where a fault could not be tested, it is taken to be as it last was."""
    tested = history.diagonal > 0
    latest = np.maximum.accumulate(np.where(tested, np.arange(len(tested))[:, None], -1))
    return np.take_along_axis(by_period * tested, np.where(latest < 0, tested.argmax(axis=0), latest), axis=0)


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


def _borne_out(
    history: Pooled, sizes: np.ndarray, present: np.ndarray, suspected: np.ndarray, scale: float
) -> np.ndarray:
    """`present`, without the faults that their own periods do not bear out. All three are by period and fault.

    Faults that come and go fit no course, so the search sets large terms against each other, and most periods fit no
    better for them. A model's small errors recur and follow the load, but hardly any period suspects them alone.
    """
    falls = 2 * (history.scores * sizes).sum(axis=1) - np.einsum("tj,tjl,tl->t", sizes, history.information, sizes)
    periods, left = present.sum(axis=0), history.scores - np.einsum("tjl,tl->tj", history.information, sizes)
    # Two faults that nearly cancel pass for a third in each period, yet either is plain once the other is allowed for.
    rise_without = sizes * (2 * left + sizes * history.diagonal)  # in the objective
    suspected = suspected | (rise_without > (scale * history.faults["limit"].to_numpy()) ** 2)
    fitting, suspecting = (present & (falls > BETTER)[:, None]).sum(axis=0), (present & suspected).sum(axis=0)
    return present & (fitting >= FITTING * periods) & (suspecting >= SUSPECTING * periods)


def _described(
    found: Searched, fault: int, present: np.ndarray, sizes: np.ndarray, sigmas: np.ndarray, periods: list[Hashable]
) -> dict[str, object]:
    """A fault that changed is described as it last was. Its dates are those of periods in which it was tested."""
    history, chosen, last = found.evidence.history, found.explanations[0].chosen, np.flatnonzero(present)[-1]
    own = {found.terms[at]: abs(size) for at, size in zip(chosen, found.evidence.sizes(chosen), strict=True)}
    own = {term: size for term, size in own.items() if term.fault == fault}
    edges = [0, len(periods), *(edge for term in own for edge in (term.course.first, term.course.end))]
    first, end = max(edge for edge in edges if edge <= last), min(edge for edge in edges if edge > last)
    own = {term: size for term, size in own.items() if term.course.first <= last < term.course.end}
    main, tested = max(own, key=own.__getitem__), np.flatnonzero(history.diagonal[:, fault] > 0)
    forms = {term.form for term, size in own.items() if term.course == main.course and size > MINOR * own[main]}
    form = DRIFT if main.course.name == DRIFT else FOLLOWS_LOAD if main.course.angle or len(forms) > 1 else main.form
    spell, after = tested[(tested >= first) & (tested < end)], tested[tested >= end]
    shown = spell[-1:] if form == DRIFT else spell  # a drift is given as it is now
    amounts, spreads = (each[shown, fault] * history.steps[shown, fault] for each in (sizes, sigmas))
    per = history.bases[shown, fault] if form == GAIN else np.ones(len(shown))
    return history.faults.iloc[fault][["kind", "unit"]].to_dict() | {
        "form": form,
        "course": REPAIRED if len(after) else DRIFT if form == DRIFT else STEP if first > tested[0] else THROUGHOUT,
        "since": periods[spell[0]],
        "until": periods[after[0]] if len(after) else None,
        "gain" if form == GAIN else "offset": amounts @ per / (per @ per),
        "size_sigma": np.abs(spreads) @ np.abs(per) / (per @ per),
        "periods": int(present.sum()),
    }


def is_settled(testimony: Testimony | None, expectation: Expectation) -> bool:
    """Whether a period's own diagnosis is already what its history expects, so that a second would add nothing."""
    expected = expectation.faults
    if testimony is None or expectation.scale > 1:
        return not expected and expectation.scale == 1
    is_as_expected = set(testimony.named) == expected.keys()
    return is_sure(testimony) and is_as_expected and all(each.chance > 1 - LEAST_CHANCE for each in expected.values())


def is_sure(testimony: Testimony) -> bool:
    """Whether a diagnosis leaves no fault open. Only then can it be settled, whatever the history comes to expect."""
    findings = testimony.findings
    return set(testimony.named) == findings.keys() and all(each.chance > 1 - LEAST_CHANCE for each in findings.values())
