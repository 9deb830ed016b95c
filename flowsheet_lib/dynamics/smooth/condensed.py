"""A collocation as a function of its few chosen inputs alone, with exact first and second derivatives.

A mill over thirty elements has 100,000 equations, and a plan has a hundred moves. Solving the equations element by
element leaves IPOPT a small dense problem, and every point that it tries is a course that the mill could take.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from flowsheet_lib.dynamics.smooth.collocation import Collocation
from flowsheet_lib.solver.newton import SMALL_BLOCKS
from flowsheet_lib.solver.system import Pattern, jacobian

SOLVED = 1e-11  # the largest scaled residual of an element
MOST_ITERATIONS = 25
CONTRACTION = 0.1  # a factorisation is kept while each step takes the residual down by this factor


class _Stage:
    """The first node, or one element."""

    def __init__(self, laid: Collocation, nodes: slice) -> None:
        self.system, self.nodes = laid.system(nodes), nodes
        first = laid.states if nodes.start == 0 else 0
        self.rows, self.columns = laid.rows[nodes].ravel(), laid.places[nodes, first : laid.decided].ravel()
        self.equations = (laid.rows[nodes, first : laid.decided] - self.rows[0]).ravel()
        self.slopes = sparse.csr_array((0, 0))
        self.factors: SuperLU | None = None

    def linearise(self, point: np.ndarray) -> None:
        self.slopes = jacobian(self.system, point)
        self.factors = splu(self.slopes[self.equations][:, self.columns].tocsc(), **SMALL_BLOCKS)

    def solve(self, point: np.ndarray) -> np.ndarray | None:
        """Meets its equations in `point`, and returns all its rows. None if it cannot."""
        last = np.inf
        for _ in range(MOST_ITERATIONS):
            values = self.system.values(point)
            error = np.abs(values[self.equations]).max(initial=0)
            if error < SOLVED or not np.isfinite(error):
                return values if error < SOLVED else None
            if self.factors is None or error > CONTRACTION * last:
                try:
                    self.linearise(point)
                except RuntimeError:  # singular
                    return None
            assert self.factors is not None
            point[self.columns] -= self.factors.solve(values[self.equations])
            last = error
        return None


class Condensed:
    """Its variables are the collocation's chosen inputs. Its rows are some of the collocation's `rows`, and then some
    of its variables, at `columns`. Where an element cannot be solved they are NaN, and `failed_at` has its last node."""

    def __init__(self, laid: Collocation, rows: np.ndarray, columns: np.ndarray) -> None:
        self._laid, self._rows, self._columns = laid, rows, columns
        self.chosen = np.flatnonzero(laid.chosen)
        self.shape = len(rows) + len(columns), len(self.chosen)
        self._stages = [_Stage(laid, slice(max(edge - laid.points + 1, 0), edge + 1)) for edge in laid.edges]
        self._whole = laid.system()
        self._point, self._values = laid.start.copy(), np.full(laid.rows.size, np.nan)
        self._base: tuple[np.ndarray, np.ndarray] | None = None  # a solved point, and its slopes against the chosen
        self._solved_for, self.failed_at = b"", 0

    @property
    def jacobian_pattern(self) -> Pattern:
        rows, columns = np.indices(self.shape)
        return rows.ravel(), columns.ravel()

    @property
    def hessian_pattern(self) -> Pattern:
        return np.tril_indices(self.shape[1])

    def point(self, choice: np.ndarray) -> np.ndarray:
        """The collocation's whole point."""
        if choice.tobytes() != self._solved_for:
            self._solved_for = choice.tobytes()
            self._march(choice)
        return self._point

    def _march(self, choice: np.ndarray) -> None:
        laid, base = self._laid, self._base
        self._point = laid.start.copy() if base is None else base[0] + base[1] @ (choice - base[0][self.chosen])
        self._point[self.chosen] = choice
        for stage in self._stages:
            if base is None and stage.nodes.start:
                self._point[laid.places[stage.nodes, : laid.decided]] = self._point[
                    laid.places[stage.nodes.start - 1, : laid.decided]
                ]
            values = stage.solve(self._point)
            if values is None:
                self._values[:], self.failed_at = np.nan, stage.nodes.stop - 1
                return
            self._values[stage.rows] = values

    def values(self, choice: np.ndarray) -> np.ndarray:
        point = self.point(choice)
        found = np.r_[self._values[self._rows], point[self._columns]]
        return found if np.isfinite(self._values[0]) else np.full(len(found), np.nan)

    def _sensitivities(self, choice: np.ndarray) -> np.ndarray:
        """Of every variable against each chosen one."""
        point = self.point(choice)
        if self._base is None or self._base[0] is not point:
            slopes = np.zeros((len(point), len(self.chosen)))
            slopes[self.chosen, np.arange(len(self.chosen))] = 1
            for stage in self._stages:
                stage.linearise(point)
                assert stage.factors is not None
                pushes = stage.slopes[stage.equations] @ slopes
                acting = np.flatnonzero(pushes.any(axis=0))  # a later move does nothing here
                slopes[np.ix_(stage.columns, acting)] = -stage.factors.solve(pushes[:, acting])
            self._base = point, slopes
            self._slopes = sparse.vstack([stage.slopes for stage in self._stages], format="csr")[self._rows]
        return self._base[1]

    def jacobian_values(self, choice: np.ndarray) -> np.ndarray:
        if np.isnan(self.values(choice)).any():
            return np.full(self.shape, np.nan).ravel()
        sensitivities = self._sensitivities(choice)
        return np.vstack([self._slopes @ sensitivities, sensitivities[self._columns]]).ravel()

    def hessian_values(self, choice: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The equations' multipliers come from one pass backwards."""
        sensitivities, (on_rows, on_columns) = self._sensitivities(choice), np.split(weights, [len(self._rows)])
        gradient = on_rows @ self._slopes + np.bincount(self._columns, on_columns, len(self._point))
        multipliers = np.bincount(self._rows, on_rows, len(self._values))
        for stage in reversed(self._stages):
            assert stage.factors is not None
            own = -stage.factors.solve(gradient[stage.columns], "T")
            multipliers[stage.rows[stage.equations]] = own
            gradient += own @ stage.slopes[stage.equations]
        rows, columns = self._whole.hessian_pattern
        entries = self._whole.hessian_values(self._point, multipliers) / np.where(rows == columns, 2, 1)
        half = sensitivities.T @ (
            sparse.csr_array((entries, (rows, columns)), shape=(len(self._point),) * 2) @ sensitivities
        )
        return (half + half.T)[self.hessian_pattern]
