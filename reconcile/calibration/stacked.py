"""One model, repeated for many periods, as one system in which the parameters are shared."""

import numpy as np

from flowsheet_lib.solver.system import Functions, Pattern


class Stacked:
    """`places[t]` gives the position in the stacked point of each entry of period t's point. The last rows are the
    `shared` variables themselves, for their priors."""

    def __init__(self, system: Functions, places: np.ndarray, shared: np.ndarray) -> None:
        self.system, self.places, self.shared = system, places, shared
        self.height = system.shape[0] * len(places)
        self.shape = self.height + len(shared), system.shape[1] * len(places)

    @property
    def jacobian_pattern(self) -> Pattern:
        rows, columns = self.system.jacobian_pattern
        down = (rows + self.system.shape[0] * np.arange(len(self.places))[:, None]).ravel()
        return np.r_[down, self.height + np.arange(len(self.shared))], np.r_[
            self.places[:, columns].ravel(), self.shared
        ]

    @property
    def hessian_pattern(self) -> Pattern:
        first, second = (self.places[:, side].ravel() for side in self.system.hessian_pattern)
        return np.maximum(first, second), np.minimum(first, second)

    def values(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([*(self.system.values(point[own]) for own in self.places), point[self.shared]])

    def jacobian_values(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [*(self.system.jacobian_values(point[own]) for own in self.places), np.ones(len(self.shared))]
        )

    def hessian_values(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        parts = weights[: self.height].reshape(len(self.places), -1)
        return np.concatenate(
            [self.system.hessian_values(point[own], part) for own, part in zip(self.places, parts, strict=True)]
        )
