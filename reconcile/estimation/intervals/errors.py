"""The errors of an interval's figures, in a form that adds up over time.

Each figure has a row of `terms`, and its variance is about the row's sum of squares. A sum over intervals has the sum
of their rows. A sensor or an assumption has a column of its own, so its error persists in a total. Errors that are
new in each interval share a few columns, with signs drawn afresh, so they average away as they should.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from reconcile.estimation.instruments import correlation_root
from reconcile.estimation.intervals.model import IntervalModel, Places
from reconcile.estimation.intervals.regularised import RegularisedFit

# Shared columns. They give their part of a sigma to about a tenth, or exactly if it has few sources.
FRESH, PRIOR = 64, 32
UNBOUNDED = 1e30  # stands for infinity, which a slope of zero would turn into NaN
ROUND_OFF = 1e-4  # of a figure's scale: the sigma that the exact rows' own slack can leave
MOSTLY_PRIOR = 2.0  # a figure is unobservable if the prior gives it this many times the sigma that the readings do


@dataclass
class Errors:
    """By figure. `sigmas` is NaN where it is unobservable. `estimated` is how much of it rests on no reading."""

    sigmas: np.ndarray
    terms: np.ndarray
    estimated: np.ndarray


def sketch(count: int, width: int, random: np.random.Generator) -> np.ndarray:
    """`count` rows of unit length that are at right angles to each other, or nearly so if there is no room."""
    if count <= width:
        return np.linalg.qr(random.standard_normal((width, count)))[0].T * random.choice([-1, 1], (count, 1))
    return random.choice([-1.0, 1.0], (count, width)) / np.sqrt(width)


class Propagation:
    """Carries the errors of the tanks' levels from each interval to the next, where most of them cancel."""

    def __init__(self, model: IntervalModel) -> None:
        self.model, self._random = model, np.random.default_rng(0)
        instruments = model.problem.instruments
        self._count = len(instruments.names)
        self.width = self._count + PRIOR + FRESH
        own = instruments.correlation
        self._root = None if own is None else correlation_root(own + sparse.eye_array(self._count, format="csr"))
        self._prior = sketch(len(model.scales), PRIOR, self._random)
        self._rates = sparse.eye_array(len(model.scales), format="csr")[list(model.tanks.rate_columns.values())]
        self._levels = np.zeros((len(model.tanks.holdups), self.width))

    def _fresh(self, count: int) -> np.ndarray:
        return np.hstack([np.zeros((count, self.width - FRESH)), sketch(count, FRESH, self._random)])

    def errors(
        self,
        places: Places,
        fit: RegularisedFit,
        systematic: np.ndarray,
        responses: np.ndarray,
        slopes: sparse.csr_array,
        doubtful_leaks: Mapping[int, float],
        level_sigmas: tuple[Sequence[float] | None, Sequence[float]],
        seconds: float,
        estimates: np.ndarray,
    ) -> Errors:
        """`responses` has the unknowns' moves per sigma of each observation and level, and `slopes` the figures'.

        `systematic` is the share of each observation's sigma that persists.
        `doubtful_leaks` has the sigma of each, by column. `level_sigmas` are those of the opening levels, or None if
        they are the last closing ones, and of the closing readings. `estimates` has the value of each observation
        that stands in for a missing reading, and zero for the others.
        """
        free, present, tanks = fit.problem.free, places.present, len(places.level_rows)
        slopes = sparse.vstack([slopes, self._rates], format="csr")
        inner = slopes[:, free]
        by_reading, by_level = np.split(inner @ responses, [len(present)], axis=1)
        systematic = systematic[present]
        modelling = inner @ self._loosened_moves(places, fit)
        prior = inner @ fit.respond_to_prior(self._prior[free])
        leaks = self._leak_moves(fit, slopes, inner, doubtful_leaks)
        doubt = prior + leaks @ self._prior[list(doubtful_leaks)]

        opening_sigmas, closing_sigmas = level_sigmas
        if opening_sigmas is not None:
            self._levels = np.array(opening_sigmas)[:, None] * self._fresh(tanks)
        misread = np.array(closing_sigmas)[:, None] * self._fresh(tanks) - self._levels
        sampling = np.sqrt(np.maximum(1 - systematic**2, 0))
        terms = by_level @ (misread / (seconds * fit.sigmas[places.level_rows, None]))
        from_readings = np.sqrt(self._add_persistent(terms, by_reading, present, systematic) + _squares(by_level))
        terms[:, self._count : -FRESH] += doubt
        terms[:, -FRESH:] += modelling + by_reading @ (sampling[:, None] * sketch(len(present), FRESH, self._random))
        figures = len(terms) - tanks
        self._levels += seconds * terms[figures:]

        from_model, from_prior = np.sqrt(_squares(modelling) + _squares(leaks)), np.sqrt(_squares(prior))
        round_off = ROUND_OFF * (abs(inner) @ fit.problem.scales)
        observable = from_prior <= MOSTLY_PRIOR * from_readings + from_model / MOSTLY_PRIOR + round_off
        sigmas = np.where(observable, np.sqrt(from_readings**2 + from_model**2 + from_prior**2), np.nan)
        estimated = by_reading[:figures] @ (estimates[present] / fit.sigmas[places.observation_rows])
        return Errors(sigmas[:figures], terms[:figures], np.abs(estimated))

    def _add_persistent(
        self, terms: np.ndarray, by_reading: np.ndarray, present: np.ndarray, systematic: np.ndarray
    ) -> np.ndarray:
        """Adds to each observation's own column of the `terms`. Gives the variance that all their errors cause."""
        persistent, variances = by_reading * systematic, _squares(by_reading)
        if self._root is not None:
            correlated = persistent @ self._root[present]
            terms[:, : self._count] += correlated
            return variances + _squares(correlated) - _squares(persistent)
        edges = np.r_[0, np.flatnonzero(np.diff(present) > 1) + 1, len(present)] if len(present) else []
        for first, stop in pairwise(edges):  # a run of columns at a time, which is much quicker than picking each
            terms[:, present[first] : present[stop - 1] + 1] += persistent[:, first:stop]
        return variances

    def _loosened_moves(self, places: Places, fit: RegularisedFit) -> np.ndarray:
        loose = ~fit.problem.exact
        loose[places.observation_rows] = loose[places.level_rows] = False
        shifts = np.zeros((len(loose), FRESH))
        shifts[loose] = sketch(int(loose.sum()), FRESH, self._random)
        return fit.respond(shifts)[0] if loose.any() else np.zeros((len(fit.problem.free), FRESH))

    def _leak_moves(
        self, fit: RegularisedFit, slopes: sparse.csr_array, inner: sparse.csr_array, leaks: Mapping[int, float]
    ) -> np.ndarray:
        """How each figure would move if each leak were open by its sigma. `inner` has the unknowns' `slopes`."""
        columns, sigmas = list(leaks), np.array(list(leaks.values()))
        if not columns:
            return np.zeros((slopes.shape[0], 0))
        moves = fit.respond(-fit.slopes[:, columns])[0]
        return (inner @ moves + slopes[:, columns].toarray()) * sigmas


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def within_streams(errors: Errors, values: np.ndarray, slopes: sparse.csr_array, count: int) -> Errors:
    """The errors of the first `count` figures. The rest are streams' mass flows.

    A linearisation lets fibre rise as far as water falls, even in a pipe that has stopped. No part exceeds its whole.
    """
    if count == len(values):
        return errors
    in_stream = abs(slopes[count:]).T
    most = np.nan_to_num(np.abs(values[count:]) + 2 * errors.sigmas[count:], nan=UNBOUNDED)
    reach = abs(slopes[:count]) @ np.where(in_stream.sum(axis=1) > 0, in_stream @ most, UNBOUNDED)
    sizes = np.linalg.norm(errors.terms[:count], axis=1)
    kept = np.divide(reach, sizes, out=np.ones(count), where=sizes > reach)
    return Errors(errors.sigmas[:count] * kept, errors.terms[:count] * kept[:, None], errors.estimated[:count])
