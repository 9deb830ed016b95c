"""What the readings say about each possible fault, on the linearised model.

With faults of sizes θ the objective is J - 2 d'θ + θ'Gθ. A bias is sized in its sensor's sigmas.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reconcile.instruments import Observations
from reconcile.linear import Linear

PLAUSIBLE = 0.3  # of the value: the spread of an ordinary bias, so that few exceed 60 %
LEAK_SPREAD = 0.1  # of the unit's throughput
WILD_ODDS, LEAK_ODDS = 0.03, 0.2  # against an ordinary bias


@dataclass(frozen=True, order=True)
class Fault:
    leak: bool
    index: int  # of the observation, or of the leak's variable


def bias_spreads(
    seen: Observations, observed: np.ndarray, sensors: int, modelled: np.ndarray, needed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The prior sigma of an ordinary bias and of a wild one, for the `observed` positions. All are in their sigmas.

    `modelled` is the model's value of each, and `needed` the bias that would explain the most.
    """
    readings, is_sensor = np.abs(seen.values / seen.sigmas)[observed], observed < sensors
    ordinary = np.where(is_sensor, np.clip(PLAUSIBLE * readings, 5, 30), 8)
    # A meter that reads nothing may hide any flow at all. Other readings and assumptions are off by about their size.
    dead = is_sensor & (readings < 100) & (seen.lasting[observed] > 0.5)
    return ordinary, np.maximum.reduce([np.where(is_sensor, 20, 5) * ordinary, modelled, readings, needed * dead])


class Evidence:
    def __init__(
        self, linear: Linear, seen: Observations, point: np.ndarray, leak_columns: list[int], sensors: int
    ) -> None:
        layout, setting, structure = linear.layout, linear.setting, linear.structure
        self.linear, equations = linear, len(structure.kept)
        values = setting.system.values(point)
        gaps = (
            np.r_[setting.row_lower[structure.kept], seen.values[layout.present]] - values[layout.rows]
        ) / linear.divisors
        leaks = linear.slopes[:, leak_columns]
        gaps += leaks @ (point[leak_columns] / structure.scales[leak_columns])  # as if the leaks were shut again
        answer = linear.solve(np.r_[np.zeros(layout.width), gaps])
        self.objective = max(float(-gaps @ answer[layout.width :]), 0.0)
        weighted = linear.respond(leaks)
        strength = (weighted * (linear.correlation @ weighted)).sum(axis=0)
        reach = (
            abs(leaks[:equations]).max(axis=0).toarray() if leak_columns and equations else np.zeros(len(leak_columns))
        )
        felt, checked = np.flatnonzero((strength > 1e-2 * reach**2) & (reach > 0)), np.flatnonzero(linear.redundant)
        biases = sparse.eye_array(len(layout.rows), len(layout.present), k=-equations, format="csc")[:, checked]
        self.pushes = sparse.hstack([biases, leaks[:, felt]], format="csc")
        self.d = -self.pushes.T @ answer[layout.width :]
        self.diagonal = np.r_[linear.variances()[0][checked], strength[felt]]
        observed = layout.present[checked]
        self.faults = [Fault(False, int(i)) for i in observed] + [Fault(True, leak_columns[i]) for i in felt]
        self.is_leak = np.arange(len(self.faults)) >= len(checked)
        self.readings = np.r_[(seen.values / seen.sigmas)[observed], np.zeros(len(felt))]
        modelled = np.abs(values[setting.sensor_rows] / seen.sigmas)[observed]
        needed = np.abs(self.z[: len(checked)]) / np.sqrt(self.diagonal[: len(checked)] + 1e-300)
        ordinary, wild = bias_spreads(seen, observed, sensors, modelled, needed)
        self.spread, self.wild_spread = (np.r_[each, LEAK_SPREAD / reach[felt]] for each in (ordinary, wild))
        self._columns: dict[int, np.ndarray] = {}

    @property
    def z(self) -> np.ndarray:
        return self.d / np.sqrt(np.maximum(self.diagonal, 1e-14))

    def columns(self, chosen: list[int]) -> np.ndarray:
        """Columns of G, each worked out when first asked for."""
        if new := [at for at in dict.fromkeys(chosen) if at not in self._columns]:
            found = -self.pushes.T @ self._answer(self.pushes[:, new].toarray())[self.linear.layout.width :]
            self._columns.update(zip(new, found.T, strict=True))
        return np.array([self._columns[at] for at in chosen]).reshape(len(chosen), len(self.d)).T

    def _answer(self, pushes: np.ndarray) -> np.ndarray:
        return self.linear.solve(np.vstack([np.zeros((self.linear.layout.width, pushes.shape[1])), pushes]))

    def sizes(self, chosen: list[int]) -> tuple[np.ndarray, float]:
        """The least-squares sizes of some faults, and the objective that they leave."""
        sizes = np.linalg.lstsq(self.columns(chosen)[chosen], self.d[chosen], rcond=None)[0] if chosen else np.zeros(0)
        return sizes, self.objective - float(self.d[chosen] @ sizes)

    def left(self, chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """d and the diagonal of G once the chosen faults are allowed for."""
        columns = self.columns(chosen)
        through = np.linalg.solve(columns[chosen], columns.T).T if chosen else columns
        return self.d - through @ self.d[chosen], self.diagonal - (through * columns).sum(axis=1)

    def shift(self, chosen: list[int], other: list[int]) -> np.ndarray:
        """How the model's variables would move if the `other` faults were the real ones."""
        push = self.pushes[:, chosen] @ self.sizes(chosen)[0] - self.pushes[:, other] @ self.sizes(other)[0]
        layout, moved = self.linear.layout, np.zeros(len(self.linear.setting.free))
        moved[layout.columns] = self._answer(push[:, None])[: len(layout.columns), 0]
        return moved * self.linear.structure.scales
