"""What an estimate must satisfy: the equations in force, the bounds, and which variables are free."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from flowsheet_lib.solver.scaling import variable_scales
from flowsheet_lib.solver.system import Functions

ACTIVE = 1e-7  # of a variable's size: this near a bound it rests on it. IPOPT stops about so far inside
LARGEST_SIZE = 1e3  # so that a start of a million watts does not make a bound wide


@dataclass(frozen=True)
class Constraints:
    """The model as it stands for one run. `rows` and `sensor_rows` are rows of `system`: f(x) and h(x)."""

    system: Functions
    point: np.ndarray  # the constants, and a start for the free variables
    free: np.ndarray
    specified: np.ndarray  # assumed and free specifications. Where something is unobservable, these are held
    least_scales: np.ndarray  # for specifications whose value says too little of their size, such as a level's rate
    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    sensor_rows: np.ndarray

    def releasing(self, columns: Sequence[int]) -> Self:
        free = self.free.copy()
        free[list(columns)] = True
        return replace(self, free=free)

    def active_bounds(self, point: np.ndarray) -> np.ndarray:
        """The free variables that rest on a bound."""
        values = point[: len(self.free)]
        sizes = np.abs(values) + np.minimum(variable_scales(self.point[: len(values)]), LARGEST_SIZE)
        return self.free & (np.minimum(values - self.lower, self.upper - values) < ACTIVE * sizes)
