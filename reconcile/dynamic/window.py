"""The least-squares problem of one horizon, with the covariance of its answer."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from flowsheet_lib.dynamics.smooth.collocation import LENGTH, Collocation
from flowsheet_lib.solver.ipopt import minimise_scaled
from flowsheet_lib.solver.program import Options, Program, Slacks
from flowsheet_lib.solver.system import jacobian
from flowsheet_lib.support.errors import SolveError
from reconcile.dynamic.model import SENSOR_INPUTS, EstimationModel, Prior

POINTS = 2  # of collocation between two readings
# At those points, speeds that move nothing in all, and that shift the mean as much as a step at a random time would.
BEND = np.array([1.0, -3.0]) / 3**0.5
GAP = 3  # usual steps
SETTLED = 1e-6  # of each variable's scale: a Gauss-Newton step this short is the last
MOST_STEPS = 12
BEYOND = 1e-6  # of a scale: past a bound by more than round-off
NO_VARIANCE = 1e-14  # in scales squared: added to the prior's, for a state that nothing ever moves
OPTIONS: Options = {"tol": 1e-7, "acceptable_tol": 1e-5, "max_iter": 200}


class Samples(NamedTuple):
    """In SI, by time and sensor, as the model's SENSOR_INPUTS. A reading that is NaN is left out."""

    seconds: np.ndarray
    readings: np.ndarray
    sigmas: np.ndarray
    shares: np.ndarray
    noises: np.ndarray
    widenings: np.ndarray

    def part(self, rows: slice) -> "Samples":
        return Samples(*(each[rows] for each in self))


class Estimates(NamedTuple):
    """By time and output. `vague_shares` is the part of each variance that is there because nothing is known."""

    values: np.ndarray
    variances: np.ndarray
    vague_shares: np.ndarray
    misfits: np.ndarray  # of the horizon that gave each


class Window:
    """The `prior` is what all earlier readings say of the opening states, which is the arrival cost.

    It holds the first row of readings too, unless the window `opens` the history. `guess` has the states and the
    unknowns of the first nodes, and its last row serves for the rest.
    """

    def __init__(
        self, model: EstimationModel, samples: Samples, prior: Prior, opens: bool, guess: np.ndarray | None
    ) -> None:
        self._model, self._prior = model, prior
        self._laid = laid = Collocation(model.moment, np.diff(samples.seconds), POINTS)
        for name in model.shocks:
            laid.choose(name, laid.element_of)
        for what, table in zip(SENSOR_INPUTS, samples[1:], strict=True):
            for number, column in enumerate(np.nan_to_num(table).T):
                laid.start[laid.columns(f"{what} {number}")[laid.edges]] = column
        self.point, self._own = laid.start, laid.places[:, : laid.decided]
        if guess is not None:
            self.point[self._own] = guess[np.minimum(np.arange(len(self._own)), len(guess) - 1)]
        self._free = laid.chosen.copy()
        self._free[self._own] = True
        is_read = ~np.isnan(samples.readings)
        is_read[0] &= opens
        misfits, shocks = laid.output_rows(model.misfit_outputs)[laid.edges], laid.output_rows(model.shock_outputs)
        self._misfits = misfits[is_read]
        by_element = np.array([laid.columns(name)[laid.edges[1:]] for name in model.shocks]).T
        shock_rows = len(laid.equations) + len(self._misfits) + np.arange(by_element.size).reshape(by_element.shape)
        self._moves, self._move_rows = by_element[:, model.moves], shock_rows[:, model.moves]
        self._soft = np.r_[misfits[is_read], shocks[laid.edges[1:]].ravel()]
        self._rows = np.r_[laid.equations, self._soft, laid.output_rows(model.state_outputs)[0]]
        self._targets = np.r_[np.zeros(len(self._rows) - laid.states), prior.mean]
        self._opening = prior.covariance + NO_VARIANCE * np.eye(laid.states)
        self._system = laid.system()
        self._last: tuple[sparse.csr_array, SuperLU] | None = None

    def nodes(self, first: int) -> np.ndarray:
        """As a guess for a window that opens at this reading."""
        return self.point[self._own[self._laid.edges[first] :]]

    def _linearised(self) -> tuple[sparse.csr_array, SuperLU]:
        """The Jacobian, and the factors of the optimality conditions. A soft row's residual is its multiplier."""
        if self._last is None:
            slopes, laid = jacobian(self._system, self.point).tocsc()[:, self._free].tocsr(), self._laid
            is_soft = np.r_[np.zeros(len(laid.equations)), np.ones(len(self._soft))]
            spread = sparse.block_diag([sparse.diags_array(is_soft), sparse.coo_array(self._opening)])
            held = slopes[self._rows]
            self._last = slopes, splu(sparse.block_array([[None, held.T], [held, -spread]], format="csc"))
        return self._last

    def solve(self) -> np.ndarray:
        """Twice: the second time, the moves are expected to be those of the first, which it returns.

        Otherwise the sensors' errors would be bent to make the process seem to have moved less.
        """
        self.expect(np.zeros(self._moves.shape))
        self._solve()
        moves = self.point[self._moves]
        self.expect(moves)
        self._solve()
        return moves

    def expect(self, moves: np.ndarray) -> None:
        self._targets[self._move_rows] = self.point[self._moves] = moves[: len(self._moves)]
        # A sudden move may have come at any time between two readings, and in a gap anything may have happened.
        laid, around = self._laid, np.pad(moves, ((1, 1), (0, 0)))
        suddenness = np.abs(moves - (around[:-2] + around[2:]) / 2)[: len(self._moves)]
        is_gap = self.point[laid.columns(LENGTH)[laid.edges[1:]]] > GAP
        for name, sizes in zip(self._model.bends, np.maximum(suddenness, is_gap[:, None]).T, strict=True):
            self.point[laid.columns(name)[1:]] = np.outer(sizes, BEND).ravel()

    @property
    def misfit(self) -> float:
        """The readings' root mean square residual, in the sigmas of their noise."""
        residuals = self._system.values(self.point)[self._misfits]
        return float(np.sqrt(residuals @ residuals / max(len(residuals), 1)))

    def _solve(self) -> None:
        """By Gauss-Newton steps. If they do not settle, or end past a bound, IPOPT takes over."""
        guess, laid = self.point.copy(), self._laid
        with np.errstate(all="ignore"):
            is_settled = self._gauss_newton()
        is_broken = (np.maximum(laid.lower - self.point, self.point - laid.upper)[self._own] > BEYOND).any(axis=0)
        if not is_settled or is_broken.any():
            self.point, self._last = self._bounded(self.point if is_settled else guess), None

    def _gauss_newton(self) -> bool:
        count = int(self._free.sum())
        for _ in range(MOST_STEPS):
            residuals, self._last = self._system.values(self.point)[self._rows] - self._targets, None
            try:
                step = self._linearised()[1].solve(np.r_[np.zeros(count), -residuals])[:count]
            except RuntimeError:  # singular
                return False
            self.point[self._free] += step
            longest = np.abs(step / np.maximum(np.abs(self.point[self._free]), 1)).max()
            if not longest >= SETTLED:
                return bool(np.isfinite(longest))
        return False

    def _bounded(self, start: np.ndarray) -> np.ndarray:
        laid, (sizes, directions) = self._laid, np.linalg.eigh(self._opening)
        spread = sparse.block_diag(
            [sparse.eye_array(len(self._soft)), sparse.coo_array(directions * np.sqrt(np.abs(sizes)))]
        )
        matrix = sparse.vstack([sparse.coo_array((len(laid.equations), spread.shape[1])), -spread])
        zeros, far = np.zeros(matrix.shape[1]), np.full(matrix.shape[1], np.inf)
        slacks = Slacks(matrix, zeros, -far, far, lambda errors: (errors @ errors / 2, errors, np.ones(len(errors))))
        bounds, limits = (laid.lower - BEYOND, laid.upper + BEYOND), (self._targets, self._targets)
        solution = minimise_scaled(
            Program(self._system, start, self._free, *bounds, self._rows, *limits, slacks=slacks, options=OPTIONS)
        )
        if not solution.converged:
            raise SolveError(solution.message)
        return solution.point

    def _spread_of(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows' slopes, those times the covariance, and how each row depends on the prior's mean."""
        slopes, factors = self._linearised()
        wanted = slopes[rows].toarray().T
        solved = factors.solve(np.vstack([wanted, np.zeros((len(self._rows), len(rows)))]))
        return wanted, solved[: len(wanted)], solved[len(solved) - self._laid.states :]

    def estimates(self, count: int) -> Estimates:
        """At the first readings."""
        rows = self._laid.output_rows(self._model.estimate_outputs)[self._laid.edges[:count]]
        variances, vague = np.zeros((2, *rows.shape))
        for at, own in enumerate(rows):
            wanted, spread, from_prior = self._spread_of(own)
            variances[at], vague[at] = (
                (wanted * spread).sum(axis=0),
                (from_prior * (self._prior.vague @ from_prior)).sum(axis=0),
            )
        variances = np.maximum(variances, 0)
        shares = vague / np.where(variances > 0, variances, np.inf)
        return Estimates(self._system.values(self.point)[rows], variances, shares, np.full((len(rows), 1), self.misfit))

    def closing(self) -> Prior:
        """What its own readings and all earlier ones say of its last states, linearised where it stands."""
        rows, count = self._laid.output_rows(self._model.state_outputs)[-1], int(self._free.sum())
        values, (wanted, spread, from_prior) = self._system.values(self.point), self._spread_of(rows)
        step = self._linearised()[1].solve(np.r_[np.zeros(count), self._targets - values[self._rows]])[:count]
        covariance = wanted.T @ spread
        return Prior(
            values[rows] + step @ wanted, (covariance + covariance.T) / 2, from_prior.T @ self._prior.vague @ from_prior
        )
