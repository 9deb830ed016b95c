"""Which equations are independent, which variables are left open and which sensors are checked, by numerical rank.

Sparse elimination of the equations leaves a few variables that settle all the others. A pivoted QR of the readings'
slopes against those few then tells which of them the sensors determine.

A recycle can tie a free specification to some distant reading so faintly that its sigma is a million times its value.
Rank calls that observable, and a solver then chases noise. On a flowsheet such a specification is held at its design
value and treated as unobservable once its sigma would exceed its value. If it is really a fifth away from that value,
the readings are off by at most a fifth of a sigma.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from flowsheet_lib.solver.rank import eliminate
from flowsheet_lib.solver.scaling import row_scales, variable_scales
from flowsheet_lib.solver.system import jacobian
from reconcile.problem import Setting

FAINT = 1.0  # sigma over value
MOST_REMEMBERED = 64
MOST_DENSE = 1200  # with more free variables than this, the readings are eliminated sparsely too


class Singular(Exception):
    """The structure does not hold at this point."""


@dataclass
class Structure:
    kept: np.ndarray  # the independent equations, as positions in the setting's rows
    gauge: np.ndarray  # unobservable variables; holding these still determines the rest
    faint: np.ndarray  # held too
    checked: np.ndarray  # by observation
    dof: int
    scales: np.ndarray
    sizes: np.ndarray  # of each of the setting's rows
    settled: np.ndarray | None  # as many variables as there are kept equations, which those equations settle
    layouts: dict[Any, Any] = field(default_factory=dict)


def on_bounds(setting: Setting, point: np.ndarray) -> np.ndarray:
    values = point[: len(setting.free)]
    typical = np.abs(values) + np.minimum(variable_scales(setting.point[: len(values)]), 1e3)
    return setting.free & (np.minimum(values - setting.lower, setting.upper - values) < 1e-7 * typical)


class Freedom:
    """The equations at one point, and the variables that they leave `open`. It serves any choice of sensors."""

    def __init__(self, setting: Setting, point: np.ndarray) -> None:
        self.setting, values = setting, np.abs(point[: len(setting.free)])
        nothing = (values < 1e-9) | (on_bounds(setting, point) & (values < 1e-6))
        self.scales = np.where(nothing & (setting.least == 0), 1.0, np.maximum(values, setting.least))
        self.sizes = row_scales(setting.system, point, self.scales * setting.free)
        self.free, equal = np.flatnonzero(setting.free), np.flatnonzero(setting.row_lower == setting.row_upper)
        slopes = (jacobian(setting.system, point) * self.scales / self.sizes[:, None]).tocsc()[:, self.free].tocsr()
        slopes.data = np.nan_to_num(slopes.data, posinf=0, neginf=0)
        self.found = eliminate(slopes[setting.rows[equal]], last=setting.spare[self.free])
        self.kept = np.delete(equal, self.found.dependent_rows)
        self.open = np.union1d(self.found.open_columns, self.found.open_last)
        self.equations, self.readings = slopes[setting.rows[self.kept]].tocsc(), slopes[setting.sensor_rows].tocsc()
        self.reach = self.dense_reach() if len(self.open) <= MOST_DENSE else None

    def dense_reach(self) -> np.ndarray:
        """Each reading's slope against each open variable, with the equations held."""
        settled = np.setdiff1d(np.arange(len(self.free)), self.open)
        reach = self.readings[:, self.open].toarray()
        try:
            if len(settled) and len(self.open):
                reach -= self.readings[:, settled] @ splu(self.equations[:, settled]).solve(
                    self.equations[:, self.open].toarray()
                )
        except RuntimeError:
            raise Singular from None
        return reach

    def structure(self, present: np.ndarray) -> Structure:
        checked = np.zeros(len(present), dtype=bool)
        gauge, faint, checked[present], dof = (
            self._sparse(present) if self.reach is None else self._dense(self.reach, present)
        )
        return Structure(
            self.kept,
            self.free[gauge],
            self.free[faint],
            checked,
            dof,
            self.scales,
            self.sizes[self.setting.rows],
            None if self.reach is None else np.delete(self.free, self.open),
        )

    def _dense(self, reach: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        sigmas, count = self.setting.memory.sigmas, int(present.sum())
        if not count or not len(self.open):
            return self.open, self.open[:0], np.ones(count, dtype=bool), count
        if sigmas is not None:
            reach = reach * (self.sizes[self.setting.sensor_rows] / sigmas)[:, None]
        basis, triangle, order = linalg.qr(reach[present], mode="economic", pivoting=True, check_finite=False)
        least = 1e-9 * max(1.0, 0.01 * abs(triangle[0, 0])) if sigmas is None else 1 / FAINT
        rank = int((np.abs(np.diag(triangle)) > least).sum())
        felt = (np.linalg.norm(triangle[rank:, rank:], axis=0) > 1e-9) & (sigmas is not None)
        held = self.open[order[rank:]]
        return held[~felt], held[felt], 1 - (basis[:, :rank] ** 2).sum(axis=1) > 1e-14, count - rank

    def _sparse(self, present: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        count, width = int(present.sum()), len(self.free)
        matrix = sparse.block_array([[self.equations, None], [self.readings.tocsr()[present], sparse.eye_array(count)]])
        spare = np.r_[self.setting.spare[self.free], np.zeros(count, dtype=bool)]
        found = eliminate(matrix, np.arange(width + count) >= width, spare)
        return found.open_columns, self.open[:0], np.isin(np.arange(count), found.checked - width), found.checks


def structure_at(setting: Setting, present: np.ndarray, point: np.ndarray) -> Structure:
    return Freedom(setting, point).structure(present)


def _reference(setting: Setting) -> Freedom:
    memory = setting.memory
    if memory.freedom is None:
        assert memory.reference is not None
        memory.freedom = Freedom(setting, memory.reference)
    return memory.freedom


def reference_structure(setting: Setting, present: np.ndarray) -> Structure:
    known, key = setting.memory.structures, present.tobytes()
    if key not in known:
        if len(known) >= MOST_REMEMBERED:
            del known[next(iter(known))]
        known[key] = _reference(setting).structure(present)
    return known[key]


def pinned(setting: Setting) -> np.ndarray:
    """Variables that the equations alone hold on a bound, such as the fibre in fresh water. Their bounds do no work."""
    memory = setting.memory
    if memory.reference is None:
        return np.zeros(len(setting.free), dtype=bool)
    if memory.pinned is None:
        freedom = _reference(setting)
        memory.pinned = on_bounds(freedom.setting, memory.reference)
        if memory.pinned.any():
            memory.pinned[freedom.free[freedom.found.undetermined(len(freedom.free), with_last=True)]] = False
    return memory.pinned
