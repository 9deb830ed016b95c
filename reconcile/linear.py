"""The optimality conditions, linearised and factored. Newton steps and every statistic come from this one matrix.

With J the equations' slopes, H the readings' slopes in sigmas and C the readings' correlation:

        | 0  J'  H' |   variables, then biases
    K = | J  0   0  |   equations
        | H  0  -C  |   readings

Minus the last block of K's inverse is Ω, the covariance of the weighted adjustments.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from reconcile.factors import Pivots, ReducedFactor, WholeFactor
from reconcile.instruments import Observations
from reconcile.problem import Setting
from reconcile.structure import Singular, Structure

BLOCK = 128  # right-hand sides solved at a time


class Layout:
    """Where each slope goes in K. It outlives a run."""

    def __init__(self, setting: Setting, structure: Structure, seen: Observations, biased: tuple[int, ...]) -> None:
        self.present = np.flatnonzero(seen.present)
        self.columns = np.setdiff1d(np.flatnonzero(setting.free), np.r_[structure.gauge, structure.faint])
        self.rows = np.r_[setting.rows[structure.kept], setting.sensor_rows[self.present]]
        self.width = len(self.columns) + len(biased)
        self.size = self.width + len(self.rows)
        self.first_reading = self.size - len(self.present)
        self.bias_rows = self.first_reading + np.searchsorted(self.present, np.array(biased, dtype=int))
        row_of, column_of = np.full(setting.system.shape[0], -1), np.full(setting.system.shape[1], -1)
        row_of[self.rows], column_of[self.columns] = np.arange(len(self.rows)), np.arange(len(self.columns))
        rows, columns = setting.system.jacobian_pattern
        self.entries = np.flatnonzero(row_of[rows] >= 0)
        self.entry_rows, self.entry_columns = row_of[rows[self.entries]], columns[self.entries]
        self.inner = np.flatnonzero(column_of[self.entry_columns] >= 0)
        down = np.r_[self.width + self.entry_rows[self.inner], self.bias_rows]
        across = np.r_[column_of[self.entry_columns[self.inner]], np.arange(len(self.columns), self.width)]
        corner = correlation_of(seen).tocoo()
        self.at = (
            np.r_[down, across, self.first_reading + corner.row],
            np.r_[across, down, self.first_reading + corner.col],
        )
        self.pivots: Pivots | None = None


def correlation_of(seen: Observations) -> sparse.csr_array:
    ones = sparse.eye_array(int(seen.present.sum()), format="csr")
    return ones if seen.correlation is None else ones + seen.correlation[seen.present][:, seen.present]


class Linear:
    def __init__(
        self, setting: Setting, structure: Structure, seen: Observations, biased: tuple[int, ...], point: np.ndarray
    ) -> None:
        key = (biased, setting.free.tobytes())
        self.layout = layout = structure.layouts.get(key) or Layout(setting, structure, seen, biased)
        if not biased:
            structure.layouts[key] = layout
        self.setting, self.structure, self.correlation = setting, structure, correlation_of(seen)
        self.divisors = np.r_[structure.sizes[structure.kept], seen.sigmas[layout.present]]
        self._factors = structure.scales[layout.entry_columns] / self.divisors[layout.entry_rows]
        self._point, self.entries = point.copy(), self.slopes_at(point)
        if not np.isfinite(self.entries[layout.inner]).all():
            raise Singular
        half = np.r_[self.entries[layout.inner], np.ones(len(biased))]
        data = np.r_[half, half, -self.correlation.data]
        self.factor = self._factor(half, data, seen)

    def _factor(self, half: np.ndarray, data: np.ndarray, seen: Observations) -> WholeFactor | ReducedFactor:
        layout, memory = self.layout, self.setting.memory
        may_reduce = (
            seen.correlation is None
            and self.structure.settled is not None
            and 0 < layout.width - len(self.structure.kept) < 800
        )
        if not (may_reduce and memory.fills_in):
            whole = WholeFactor(data, layout.at, layout.size, len(layout.present), layout.pivots)
            layout.pivots = whole.pivots
            memory.fills_in = whole.lu is not None and layout.size > 1000 and whole.lu.nnz > 30 * layout.size
            if not (may_reduce and memory.fills_in):
                return whole
        at = layout.at[0][: len(half)] - layout.width, layout.at[1][: len(half)]
        slopes = sparse.csc_array((half, at), shape=(len(layout.rows), layout.width))
        return ReducedFactor(
            slopes,
            np.flatnonzero(np.isin(layout.columns, np.asarray(self.structure.settled))),
            len(layout.bias_rows),
            memory.reductions,
        )

    def slopes_at(self, point: np.ndarray) -> np.ndarray:
        return self.setting.system.jacobian_values(point)[self.layout.entries] * self._factors

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.factor.solve(right) if right.size else right

    @cached_property
    def slopes(self) -> sparse.csc_array:
        """J over H, scaled, with a column for every variable of the model, free or not."""
        layout = self.layout
        shape = len(layout.rows), len(self.setting.free)
        return sparse.csc_array((np.nan_to_num(self.entries), (layout.entry_rows, layout.entry_columns)), shape=shape)

    def respond(self, pushes: sparse.sparray) -> np.ndarray:
        """The weighted adjustments that each column of `pushes` on the rows would cause."""
        pushes = sparse.csc_array(pushes)
        return -self._weighted(pushes, self.layout.size - pushes.shape[0])

    def _weighted(self, right: sparse.csc_array, first_row: int) -> np.ndarray:
        right = sparse.csc_array(
            (right.data, right.indices + first_row, right.indptr), shape=(self.layout.size, right.shape[1])
        )
        answer, filled = np.zeros((len(self.layout.present), right.shape[1])), np.flatnonzero(np.diff(right.indptr))
        for first in range(0, len(filled), BLOCK):
            answer[:, filled[first : first + BLOCK]] = self.factor.weighted(right[:, filled[first : first + BLOCK]])
        return answer

    @cached_property
    def _unseen(self) -> tuple[np.ndarray, np.ndarray]:
        """How every variable moves, and the readings feel it, with two random blends of the gauge and each faint variable."""
        layout, structure = self.layout, self.structure
        moves = np.zeros((len(self.setting.free), 2 + len(structure.faint)))
        moves[structure.gauge, :2] = np.random.default_rng(0).uniform(1, 2, (len(structure.gauge), 2))
        moves[structure.faint, 2 + np.arange(len(structure.faint))] = 1
        if not moves.any():
            return moves, np.zeros((0, 2))
        answer = self.solve(np.vstack([np.zeros((layout.width, moves.shape[1])), -(self.slopes @ moves)]))
        moves[layout.columns] = answer[: len(layout.columns)]
        return moves, answer[layout.first_reading :]

    def holds(self) -> bool:
        """Whether the variables that are held still can indeed move unseen by any sensor."""
        return bool(np.abs(self._unseen[1][:, :2]).max(initial=0) < 1e-6)

    @cached_property
    def redundant(self) -> np.ndarray:
        """By present reading. The structure was found at another point, so a random push confirms it here."""
        push = np.zeros((self.layout.size, 2))
        push[self.layout.first_reading :] = np.random.default_rng(0).uniform(1, 2, (len(self.layout.present), 2))
        felt = np.abs(self.solve(push)[self.layout.first_reading :]).max(axis=1, initial=0)
        checked = self.structure.checked[self.layout.present]
        return felt > np.where(checked, 1e-11 if self.layout.width == len(self.layout.columns) else 1e-9, 1e-6)

    def variances(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of Ω, and each adjustment's variance as a share of its reading's."""
        count = len(self.layout.present)
        omega = self.factor.omega_diagonal()
        if omega is None:
            omega = self._diagonal(sparse.eye_array(count, format="csc"), np.flatnonzero(self.redundant))
        omega = np.where(self.redundant, np.clip(omega, 0, 1 if self.correlation.nnz == count else None), 0)
        joined = np.flatnonzero(np.diff(self.correlation.indptr) > 1)
        adjustment = omega.copy()
        if len(joined):
            adjustment[joined] = self._diagonal(self.correlation.tocsc(), joined)[joined]
        return omega, adjustment

    def _diagonal(self, pushes: sparse.csc_array, wanted: np.ndarray) -> np.ndarray:
        found = np.zeros(pushes.shape[1])
        for first in range(0, len(wanted), BLOCK):
            part = pushes[:, wanted[first : first + BLOCK]]
            found[wanted[first : first + BLOCK]] = (part.toarray() * self.respond(part)).sum(axis=0)
        return np.maximum(found, 0)

    def gains(self, slopes: sparse.sparray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of slopes: how its estimate moves per sigma of each present reading, and if it is observable."""
        scaled, moves = sparse.csr_array(slopes * (self.structure.scales * self.setting.free)), self._unseen[0]
        scaled.eliminate_zeros()
        gains, sizes = self._weighted(sparse.csc_array(scaled[:, self.layout.columns].T), 0).T, abs(scaled)
        noise = 1e-7 * (sizes @ np.abs(moves)) + 1e-9 * sizes.sum(axis=1)[:, None]
        # A figure stands if the readings, not the faintly seen specifications, give it most of its precision.
        settled = self.faint_spread(slopes) <= 2 * np.linalg.norm(gains, axis=1) + noise[:, 2:].sum(axis=1)
        # The make-up of a flow that is all but zero has a sigma beyond all meaning.
        settled &= np.linalg.norm(gains, axis=1) <= 1e5 * (
            abs(slopes) @ np.maximum(np.abs(self._point[: len(moves)]), 1)
        )
        return gains, (np.abs(scaled @ moves[:, :2]) <= noise[:, :2]).all(axis=1) & settled

    def faint_spread(self, slopes: sparse.sparray) -> np.ndarray:
        """The sigma that holding the faint variables hides, if each may be off by half its value."""
        return 0.5 * np.linalg.norm((slopes * self.structure.scales) @ self._unseen[0][:, 2:], axis=1)

    def bias_gains(self) -> np.ndarray:
        layout = self.layout
        right = np.eye(layout.size, len(layout.bias_rows), -len(layout.columns))
        return self.solve(right)[layout.first_reading :].T

    def spread(self, gains: np.ndarray) -> np.ndarray:
        if self.correlation.nnz == len(self.layout.present):
            return np.linalg.norm(gains, axis=1)
        return np.sqrt(np.maximum((gains * (self.correlation @ gains.T).T).sum(axis=1), 0))
