"""Which equations are independent, which variables are left open and which sensors are checked, by numerical rank."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.rank import eliminate
from flowsheet_lib.solver.scaling import row_scales, variable_scales
from flowsheet_lib.solver.system import jacobian
from reconcile.problem import Setting

MOST_REMEMBERED = 64


@dataclass
class Structure:
    kept: np.ndarray  # the independent equations, as positions in the setting's rows
    gauge: np.ndarray  # unobservable variables; holding these still determines the rest
    checked: np.ndarray  # by observation
    dof: int
    scales: np.ndarray
    sizes: np.ndarray  # of each of the setting's rows
    layouts: dict[Any, Any] = field(default_factory=dict)


def scales_at(setting: Setting, point: np.ndarray) -> np.ndarray:
    values = point[: len(setting.free)]
    return variable_scales(np.where(on_bounds(setting, point) & (np.abs(values) < 1e-6), 0, values))


def on_bounds(setting: Setting, point: np.ndarray) -> np.ndarray:
    values = point[: len(setting.free)]
    typical = np.abs(values) + np.minimum(variable_scales(setting.point[: len(values)]), 1e3)
    return setting.free & (np.minimum(values - setting.lower, setting.upper - values) < 1e-7 * typical)


def structure_at(setting: Setting, present: np.ndarray, point: np.ndarray) -> Structure:
    """Eliminate the model's variables. The rows left over tie readings to each other: those are the checks."""
    scales, equal = scales_at(setting, point), np.flatnonzero(setting.row_lower == setting.row_upper)
    sizes = row_scales(setting.system, point, scales * setting.free)
    rows, free, count = (
        np.r_[setting.rows[equal], setting.sensor_rows[present]],
        np.flatnonzero(setting.free),
        present.sum(),
    )
    slopes = (jacobian(setting.system, point)[rows] * scales / sizes[rows, None]).tocsc()[:, free]
    slopes.data = np.nan_to_num(slopes.data, posinf=0, neginf=0)
    readings = sparse.eye_array(len(rows), count, k=-len(equal))
    last = np.arange(len(free) + count) >= len(free)
    found = eliminate(sparse.hstack([slopes, readings]), last, np.r_[setting.spare[free], np.zeros(count, dtype=bool)])
    checked = np.zeros(len(present), dtype=bool)
    checked[np.flatnonzero(present)[found.checked - len(free)]] = True
    kept = np.delete(equal, found.dependent_rows[found.dependent_rows < len(equal)])
    return Structure(kept, free[found.open_columns], checked, found.checks, scales, sizes[setting.rows])


def reference_structure(setting: Setting, present: np.ndarray) -> Structure:
    known, key = setting.memory.structures, present.tobytes()
    if key not in known:
        if len(known) >= MOST_REMEMBERED:
            del known[next(iter(known))]
        assert setting.memory.reference is not None
        known[key] = structure_at(setting, present, setting.memory.reference)
    return known[key]


def pinned(setting: Setting) -> np.ndarray:
    """Variables that the equations alone hold on a bound, such as the fibre in fresh water. Their bounds do no work."""
    memory = setting.memory
    if memory.reference is None:
        return np.zeros(len(setting.free), dtype=bool)
    if memory.pinned is None:
        memory.pinned = on_bounds(setting, memory.reference)
        if memory.pinned.any():
            rows = setting.rows[setting.row_lower == setting.row_upper]
            slopes = jacobian(setting.system, memory.reference)[rows] * (
                scales_at(setting, memory.reference) * setting.free
            )
            memory.pinned[eliminate(slopes).undetermined(len(setting.free))] = False
    return memory.pinned
