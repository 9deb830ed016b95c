"""One system at many points, such as periods or moments, as one large system."""

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.system import Functions, Pattern


class Repeated:
    """`places[t]` gives the position in the large point of each entry of the copy t. Copies may share a variable.

    The rows are each copy's in turn, and then any more that `linear` has. That matrix, times the variables, adds to all.
    """

    def __init__(self, system: Functions, places: np.ndarray, linear: sparse.sparray) -> None:
        self.system, self.places, self.shape = system, places, linear.shape
        self.height = system.shape[0] * len(places)
        self._linear = sparse.coo_array(linear)

    @property
    def jacobian_pattern(self) -> Pattern:
        rows, columns = self.system.jacobian_pattern
        down = (rows + self.system.shape[0] * np.arange(len(self.places))[:, None]).ravel()
        return np.r_[down, self._linear.row], np.r_[self.places[:, columns].ravel(), self._linear.col]

    @property
    def hessian_pattern(self) -> Pattern:
        first, second = (self.places[:, side].ravel() for side in self.system.hessian_pattern)
        return np.maximum(first, second), np.minimum(first, second)

    def values(self, point: np.ndarray) -> np.ndarray:
        found = self._linear @ point[: self.shape[1]]
        found[: self.height] += np.concatenate([self.system.values(own) for own in point[self.places]])
        return found

    def jacobian_values(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([*(self.system.jacobian_values(own) for own in point[self.places]), self._linear.data])

    def hessian_values(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        parts = weights[: self.height].reshape(len(self.places), -1)
        return np.concatenate(
            [self.system.hessian_values(own, part) for own, part in zip(point[self.places], parts, strict=True)]
        )
