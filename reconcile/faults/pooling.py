"""The evidence of a whole history, on faults that take a course through it.

In period t the scores are d = G (θ + u) + noise. The faults' sizes θ follow their courses. The standing errors u are
those that every sensor has within its tolerance: they recur, so no number of periods averages them away.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import linalg

from flowsheet_lib.solver.scaling import TINY
from reconcile.estimation.model_faults import INFLOW, LEAK
from reconcile.faults.courses import FEWEST_PERIODS, Course
from reconcile.faults.evidence import Evidence
from reconcile.faults.findings import CLEAR
from reconcile.faults.priors import MANY_TIMES, Priors
from reconcile.faults.search import CONFOUNDED
from reconcile.faults.suspects import ASSUMPTION, BIAS
from reconcile.faults.testimony import PRIOR_COLUMNS, Testimony

MOST_CANDIDATES = 80  # faults that are followed through the history
LEANING_WEIGHT = 0.5  # what a mean z of one counts for in choosing them, against being named in one period
NEARBY = 3  # periods on each side in which a clear fault must recur, or it is a passing one
SAME_TEST = 1e-8  # an eigenvalue of the tests' correlations below this is round-off
LOWEST_GAIN, BEYOND_SEEN = -0.6, 2.0  # a gain may be the first, or the second times the lowest that a period shows
OFFSET, GAIN = "offset", "gain"
# Assumed: log odds of a gain against an offset. At one rate the two are the same, and it is called an offset.
GAIN_OF_FLOW, GAIN_OF_OTHER = -0.5, -2.0
SHARE_OF_THROUGHPUT = (
    -2.5
)  # for a leak or an inflow. It follows a noisy estimate, and so mimics a meter's gain too well


@dataclass(frozen=True)
class Pooled:
    """Arrays run over periods, then over the candidate `faults`. That table has each one's usual testimony."""

    faults: pd.DataFrame
    scores: np.ndarray
    information: np.ndarray
    steps: np.ndarray
    bases: np.ndarray
    readings: np.ndarray
    times: np.ndarray
    load: np.ndarray
    standing_errors: np.ndarray  # a root of u's covariance
    misfit: float

    @property
    def diagonal(self) -> np.ndarray:
        return np.einsum("tjj->tj", self.information)

    @cached_property
    def forms(self) -> dict[str, np.ndarray]:
        """For an offset and for a gain, the sizes that it has in each period if its usual size is one."""
        with np.errstate(all="ignore"):
            return {OFFSET: _usually_one(1 / self.steps), GAIN: _usually_one(self.bases / self.steps)}

    @cached_property
    def lowest_gains(self) -> np.ndarray:
        """By candidate, as a size. A gain of -1 and an offset to match would say only that the reading never moves.

        That fits any error at all in the model's value, so a gain goes that low only if some reading does.
        """
        with np.errstate(all="ignore"):
            seen = pd.DataFrame(self.readings / self.bases - 1).min().to_numpy()
            per_size = pd.DataFrame(self.steps / self.bases).median().to_numpy()
            lowest = np.minimum(BEYOND_SEEN * seen, LOWEST_GAIN) / per_size
        return np.where(lowest < 0, lowest, -np.inf)

    def rebased(self, sizes: np.ndarray) -> Self:
        """With each sensor's true value as it would be, given faults of these sizes by period.

        A gain is a share of that value. Periods that each chose their own faults disagree on it, and so blur the gain.
        """
        adjustments = self.scores - np.einsum("tjl,tl->tj", self.information, sizes)
        bases = self.readings - self.steps * (sizes + adjustments)
        return replace(self, bases=np.where(np.isfinite(bases) & (self.diagonal > 0), bases, self.bases))


def pooled(testimonies: Sequence[Testimony], times: np.ndarray) -> Pooled:
    names = _candidates(testimonies)
    tables = [each.faults.reindex(names) for each in testimonies]
    steps, bases, readings, resized = (
        np.array([table[key] for table in tables], dtype=float) for key in ("step", "base", "reading", "resized")
    )
    by_fault = pd.concat(tables).groupby(level=0, sort=False)
    faults = by_fault[["kind", "unit"]].first().join(by_fault[["limit", *PRIOR_COLUMNS]].quantile(0.5, "higher"))
    faults[["wild_spread", "changes_sign"]] = by_fault[["wild_spread", "changes_sign"]].max()
    flows = pd.DataFrame([each.flows for each in testimonies])
    can_gain = [faults["kind"].isin([LEAK, INFLOW]), faults.index.isin(flows.columns), faults["kind"] == BIAS]
    faults["gain_odds"] = np.select(can_gain, [SHARE_OF_THROUGHPUT, GAIN_OF_FLOW, GAIN_OF_OTHER], -np.inf)
    scores, information = zip(*(_without_passing(testimonies, at, names) for at in range(len(tables))), strict=True)
    load = (flows / flows.abs().mean()).median(axis=1).fillna(1.0).to_numpy(float)
    standing = _standing_errors(np.array(information), faults["kind"].isin([BIAS, ASSUMPTION]).to_numpy(), resized)
    misfit = float(np.median([each.misfit for each in testimonies]))
    return Pooled(
        faults, np.array(scores), np.array(information), steps, bases, readings, times, load, standing, misfit
    )


def _standing_errors(information: np.ndarray, is_observation: np.ndarray, resized: np.ndarray) -> np.ndarray:
    """A candidate that is a sensor has its own. The other sensors' act through the candidates.

    All of them together give the scores the covariance G, so the others give what the candidates leave of that.
    """
    mean, own = information.mean(axis=0), (information / np.nan_to_num(resized, nan=1)[:, None])[:, :, is_observation]
    of_others = mean - (own @ own.transpose(0, 2, 1)).mean(axis=0)
    norms = np.sqrt(np.diag(mean) + TINY)
    strengths, directions = np.linalg.eigh(mean / np.outer(norms, norms))
    whitening = (directions / norms[:, None])[:, strengths > SAME_TEST] / np.sqrt(strengths[strengths > SAME_TEST])
    shares, mixtures = np.linalg.eigh(whitening.T @ of_others @ whitening)
    through_candidates = whitening @ mixtures * np.sqrt(np.clip(shares, 0, 1))
    return np.hstack([np.eye(len(mean))[:, is_observation], through_candidates])


def _usually_one(sizes: np.ndarray) -> np.ndarray:
    usual = pd.DataFrame(np.where(np.isfinite(sizes) & (sizes != 0), sizes, np.nan)).median().to_numpy()
    return np.nan_to_num(sizes / usual, posinf=0, neginf=0)


def _candidates(testimonies: Sequence[Testimony]) -> list[str]:
    """The faults that were named most, or whose tests lean one way."""
    z = pd.DataFrame([each.faults["score"] / np.sqrt(each.faults["diagonal"] + TINY) for each in testimonies])
    chances = pd.DataFrame([{name: f.chance for name, f in each.findings.items()} for each in testimonies])
    leaning = z.fillna(0).mean().abs()
    standing = chances.sum().reindex(z.columns, fill_value=0) + LEANING_WEIGHT * leaning / (1 + leaning)
    return list(standing.nlargest(MOST_CANDIDATES).index)


def _without_passing(testimonies: Sequence[Testimony], at: int, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """One period's d and G, with each clear fault that does not recur allowed for. It says nothing of what lasts."""
    own, nearby = testimonies[at], testimonies[max(at - NEARBY, 0) : at + NEARBY + 1]
    clear = [name for name in own.named if name in own.findings and own.findings[name].z >= CLEAR]
    passing = [name for name in clear if _recurrences(name, own, nearby) < FEWEST_PERIODS]
    table = own.faults.reindex(names + passing)
    information = own.information(names + passing)
    scores, count = table["score"].fillna(0).to_numpy(float), len(names)
    absorbed = information[:count, count:] @ np.linalg.pinv(information[count:, count:])
    left = information[:count, :count] - absorbed @ information[count:, :count]
    lost = np.diag(left) <= CONFOUNDED * np.diag(information)[:count]
    return (scores[:count] - absorbed @ scores[count:]) * ~lost, left * np.outer(~lost, ~lost)


def _recurrences(name: str, own: Testimony, nearby: Sequence[Testimony]) -> int:
    """How many of the periods show a fault at anything like this size. One wild reading is no part of a small bias."""
    sizes = [
        abs(each.findings[name].mean) / each.findings[name].chance for each in (own, *nearby) if name in each.findings
    ]
    return sum(MANY_TIMES * size >= sizes[0] for size in sizes[1:])


class Term(NamedTuple):
    """One fault of one form on one course. The `fault` is a position among the candidates."""

    fault: int
    form: str
    course: Course


def shapes_of(history: Pooled, terms: Sequence[Term]) -> np.ndarray:
    """A row for each term, and a column for each period."""
    rows = [history.forms[term.form][:, term.fault] * term.course.profile for term in terms]
    return np.array(rows).reshape(len(terms), len(history.times))


def term_priors(history: Pooled, terms: Sequence[Term]) -> tuple[Priors, np.ndarray]:
    """With each term's limit on |z|."""
    own = history.faults.iloc[[term.fault for term in terms]]
    priors = Priors(*own[PRIOR_COLUMNS].to_numpy(float, copy=True).T)
    is_gain = np.array([term.form == GAIN for term in terms], dtype=bool)
    lowest = np.where(is_gain, history.lowest_gains[[term.fault for term in terms]], -np.inf)
    priors.lowest[:] = np.maximum(priors.lowest, lowest)
    priors.log_odds[:] += np.where(is_gain, own["gain_odds"], 0)
    priors.log_odds[:] -= [term.course.cost for term in terms]
    return priors, own["limit"].to_numpy(float)


class Variances(NamedTuple):
    """Variances, as multiples of the stated ones: of the errors that stand, and of those that are new in each period."""

    standing: float
    noise: np.ndarray
    scatter: float = 1.0  # the usual noise, before any period is made to count for less


class HistoryEvidence(Evidence):
    """On some terms, with the standing errors integrated out. `log_likelihood` is that of no fault, up to a constant."""

    def __init__(self, history: Pooled, terms: Sequence[Term], errors: Variances) -> None:
        self.history, self.shapes = history, shapes_of(history, terms)
        self.faults, self._weighted = np.array([term.fault for term in terms], dtype=int), self.shapes / errors.noise
        root = np.sqrt(errors.standing) * history.standing_errors
        precision = root.T @ np.tensordot(1 / errors.noise, history.information, 1) @ root + np.eye(root.shape[1])
        factor = np.linalg.cholesky(precision)
        self._root = linalg.solve_triangular(factor, root.T, lower=True)  # of u's covariance, given the readings
        couplings = np.zeros((len(root), len(terms)))
        for fault in np.unique(self.faults):
            own = self.faults == fault
            couplings[:, own] = (self._weighted[own] @ history.information[:, fault]).T
        self._couplings, self._pull = self._root @ couplings, self._root @ ((1 / errors.noise) @ history.scores)
        self.log_likelihood = float(self._pull @ self._pull / 2 - np.log(np.diag(factor)).sum())
        self._columns: dict[int, np.ndarray] = {}
        scores = (self._weighted * history.scores.T[self.faults]).sum(axis=1) - self._pull @ self._couplings
        diagonal = (self._weighted * self.shapes * history.diagonal.T[self.faults]).sum(axis=1)
        super().__init__(0.0, scores, np.maximum(diagonal - (self._couplings**2).sum(axis=0), 0))

    def information(self, chosen: list[int]) -> np.ndarray:
        for at in set(chosen) - self._columns.keys():
            by_period = self.history.information[:, self.faults[at]] * self._weighted[at, :, None]
            direct = (by_period.T[self.faults] * self.shapes).sum(axis=1)
            self._columns[at] = direct - self._couplings[:, at] @ self._couplings
        return np.array([self._columns[at] for at in chosen]).reshape(len(chosen), len(self.scores)).T

    def fault_sizes(self, chosen: list[int], sizes: np.ndarray) -> np.ndarray:
        """By period and candidate, from the sizes of some terms."""
        found = np.zeros(self.history.scores.shape)
        np.add.at(found.T, self.faults[chosen], sizes[:, None] * self.shapes[chosen])
        return found

    def left_over(self, chosen: list[int]) -> np.ndarray:
        """Each candidate's z in each period, once some terms and the standing errors are allowed for. NaN is untested."""
        history, sizes = self.history, self.sizes(chosen)
        standing = (self._pull - self._couplings[:, chosen] @ sizes) @ self._root
        explained = np.einsum("tjl,tl->tj", history.information, self.fault_sizes(chosen, sizes) + standing)
        return (history.scores - explained) / np.sqrt(np.where(history.diagonal > 0, history.diagonal, np.nan))
