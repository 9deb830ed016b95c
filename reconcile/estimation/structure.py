"""Redundancy and observability, by numerical rank.

Sparse elimination of the equations parts the free variables into basic ones and a few nonbasic ones, which span the
null space. A pivoted QR of the readings' slopes against those few, the reduced Jacobian, then tells which of them
the sensors determine.

A recycle can tie a free specification to some distant reading so weakly that its sigma is a million times its value.
Rank calls that observable, and a solver then chases noise. On a flowsheet such a specification is weakly observable
once its sigma would exceed half its value, and is held at its design value. If it is really a fifth away from that
value, the readings are off by at most 0.4 sigma.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from flowsheet_lib.solver.rank import eliminate
from flowsheet_lib.solver.scaling import NEGLIGIBLE, row_scales
from flowsheet_lib.solver.system import jacobian
from reconcile.estimation.constraints import Constraints

WEAK = 0.5  # sigma over value. Assumed: a design value is good to this, so readings that tell less are no help
MOST_DENSE = 1200  # with more nonbasic variables than this, the readings are eliminated sparsely too
NEARLY_ZERO = 1e-6  # in SI: a variable that is below this and on a bound is zero, as the solver left it
RANK_TOLERANCE = 1e-9  # a scaled pivot below this is round-off
LARGE_PIVOT = 100  # beyond this, that tolerance grows with the largest pivot
LEAST_REDUNDANCY = 1e-14  # of a reading's variance, left to its adjustment: a few times the machine's precision


class Singular(Exception):
    """The structure does not hold at this point."""


class Basis(NamedTuple):
    """One variable for each independent equation, in an order of elimination that keeps their factor sparse."""

    equations: np.ndarray  # as positions among the independent ones
    variables: np.ndarray


@dataclass(frozen=True, eq=False)
class Structure:
    """What one set of readings determines. Variables are given by column."""

    present: np.ndarray  # by observation
    independent: np.ndarray  # equations, as positions in the constraints' rows
    unobservable: np.ndarray  # holding these determines the other variables
    weakly_observable: np.ndarray  # held too
    redundant: np.ndarray  # by observation
    dof: int
    scales: np.ndarray  # by variable
    row_scales: np.ndarray  # by equation
    basis: Basis | None  # None if the null space is too large
    fuller: "Structure | None" = None  # the one with a few more readings that this was derived from


class _Rank(NamedTuple):
    """Variables are positions among the free ones, and `redundant` is by present reading."""

    unobservable: np.ndarray
    weakly_observable: np.ndarray
    redundant: np.ndarray
    dof: int


class NullSpace:
    """The freedom that the equations leave at one point. It serves any choice of sensors.

    `design_sigmas` are the observations' at the design point. Without them no variable is weakly observable.
    """

    def __init__(self, constraints: Constraints, point: np.ndarray, design_sigmas: np.ndarray | None = None) -> None:
        self.constraints, self._design_sigmas = constraints, design_sigmas
        system, values, least = constraints.system, np.abs(point[: len(constraints.free)]), constraints.least_scales
        zero = (values < NEGLIGIBLE) | (constraints.active_bounds(point) & (values < NEARLY_ZERO))
        self.scales = np.where(zero & (least == 0), 1.0, np.maximum(values, least))
        self.row_scales = row_scales(system, point, self.scales * constraints.free)
        self.free = np.flatnonzero(constraints.free)
        slopes = (jacobian(system, point) * self.scales / self.row_scales[:, None]).tocsc()[:, self.free].tocsr()
        slopes.data = np.nan_to_num(slopes.data, posinf=0, neginf=0)

        equalities = np.flatnonzero(constraints.row_lower == constraints.row_upper)
        self._elimination = eliminate(slopes[constraints.rows[equalities]], last=constraints.specified[self.free])
        self.independent = np.delete(equalities, self._elimination.dependent_rows)
        self.nonbasic = np.union1d(self._elimination.open_columns, self._elimination.open_last)
        self._equations = slopes[constraints.rows[self.independent]].tocsc()
        self._readings = slopes[constraints.sensor_rows].tocsc()

    def moving(self) -> np.ndarray:
        """The columns of the variables that can move while every equation holds."""
        return self.free[self._elimination.undetermined(len(self.free), with_last=True)]

    @cached_property
    def _basis(self) -> Basis:
        rows = np.array([pivot.row for pivot in self._elimination.pivots], dtype=int)
        columns = np.array([pivot.column for pivot in self._elimination.pivots], dtype=int)
        return Basis(np.searchsorted(np.sort(rows), rows), self.free[columns])

    @cached_property
    def reduced_jacobian(self) -> np.ndarray:
        """Each reading's scaled slope against each nonbasic variable, with the equations held."""
        basic = np.setdiff1d(np.arange(len(self.free)), self.nonbasic)
        direct = self._readings[:, self.nonbasic].toarray()
        if not (len(basic) and len(self.nonbasic)):
            return direct
        try:
            following = splu(self._equations[:, basic]).solve(self._equations[:, self.nonbasic].toarray())
        except RuntimeError:
            raise Singular from None
        return direct - self._readings[:, basic] @ following

    @property
    def is_dense(self) -> bool:
        return len(self.nonbasic) <= MOST_DENSE

    def structure(self, present: np.ndarray) -> Structure:
        dense = self.is_dense
        rank = self._by_qr(present) if dense else self._by_elimination(present)
        redundant = np.zeros(len(present), dtype=bool)
        redundant[present] = rank.redundant
        return Structure(
            present=present.copy(),
            independent=self.independent,
            unobservable=self.free[rank.unobservable],
            weakly_observable=self.free[rank.weakly_observable],
            redundant=redundant,
            dof=rank.dof,
            scales=self.scales,
            row_scales=self.row_scales[self.constraints.rows],
            basis=self._basis if dense else None,
        )

    def _by_qr(self, present: np.ndarray) -> _Rank:
        slopes, sigmas, count = self.reduced_jacobian, self._design_sigmas, int(present.sum())
        if not count or not len(self.nonbasic):
            return _Rank(self.nonbasic, self.nonbasic[:0], np.ones(count, dtype=bool), count)
        if sigmas is not None:
            slopes = slopes * (self.row_scales[self.constraints.sensor_rows] / sigmas)[:, None]
        basis, triangle, order = linalg.qr(slopes[present], mode="economic", pivoting=True, check_finite=False)
        least_pivot = RANK_TOLERANCE * max(1.0, abs(triangle[0, 0]) / LARGE_PIVOT) if sigmas is None else 1 / WEAK
        rank = int((np.abs(np.diag(triangle)) > least_pivot).sum())
        held = self.nonbasic[order[rank:]]
        weak = (np.linalg.norm(triangle[rank:, rank:], axis=0) > RANK_TOLERANCE) & (sigmas is not None)
        leverage = (basis[:, :rank] ** 2).sum(axis=1)
        return _Rank(held[~weak], held[weak], 1 - leverage > LEAST_REDUNDANCY, count - rank)

    def _by_elimination(self, present: np.ndarray) -> _Rank:
        """Each reading gets a column for its error. The ties that are left among those are the redundancy."""
        count, width = int(present.sum()), len(self.free)
        readings = [self._readings.tocsr()[present], sparse.eye_array(count)]
        matrix = sparse.block_array([[self._equations, None], readings])
        specified = np.r_[self.constraints.specified[self.free], np.zeros(count, dtype=bool)]
        found = eliminate(matrix, last=np.arange(width + count) >= width, keep_open=specified)
        redundant = np.isin(np.arange(count), found.checked - width)
        return _Rank(found.open_columns, self.nonbasic[:0], redundant, found.checks)
