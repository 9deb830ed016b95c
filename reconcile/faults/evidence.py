"""What the readings say about each possible fault, on the linearised model.

With faults of sizes θ, the objective falls from its value with none by 2 d'θ - θ'Gθ. Here d holds the `scores` and G
the `information`. A bias is sized in its sensor's sigmas, and a leak in its variable's scale.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.scaling import TINY
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import Kkt

# The priors on a fault's size, as sigmas. All are assumed.
PLAUSIBLE = 0.3  # of the reading, for an ordinary bias, so that few exceed 60 %
ORDINARY = (5, 30)  # the least and the most that this may be, in the sensor's sigmas
ASSUMPTION_SPREAD = 8  # in the assumption's sigmas
WILD_SENSOR, WILD_ASSUMPTION = 20, 5  # times the ordinary spread, at least
LEAK_SPREAD = 0.1  # of the unit's throughput

DEAD_READING = 100  # sigmas. A meter that reads less may be dead,
MOSTLY_SYSTEMATIC = 0.5  # unless noise gives it most of its sigma
DETECTABLE_LEAK = 1e-2  # the least information on a leak of the unit's whole throughput
LEAST_INFORMATION = 1e-14  # round-off, beside an information of at most one


@dataclass(frozen=True, order=True)
class Fault:
    leak: bool
    index: int  # of the observation, or of the leak's variable


class Evidence(ABC):
    """By possible fault, biases first. `diagonal` is G's, and `objective` is that with no fault.

    `biased` has the observations that could be, `modelled` the model's value of every observation in SI, and `leaks`
    the slope of the unit's balance against each leak, by column. Of the observations, the first `sensors` are sensors.
    """

    def __init__(
        self,
        observations: Observations,
        modelled: np.ndarray,
        sensors: int,
        biased: np.ndarray,
        leaks: Mapping[int, float],
        *,
        objective: float,
        scores: np.ndarray,
        diagonal: np.ndarray,
    ) -> None:
        self.objective, self.scores, self.diagonal = objective, scores, diagonal
        self.faults = [Fault(False, int(at)) for at in biased] + [Fault(True, column) for column in leaks]
        self.is_leak = np.arange(len(self.faults)) >= len(biased)
        self.readings = np.r_[(observations.values / observations.sigmas)[biased], np.zeros(len(leaks))]

        readings, is_sensor = np.abs(self.readings[: len(biased)]), biased < sensors
        ordinary = np.where(is_sensor, np.clip(PLAUSIBLE * readings, *ORDINARY), ASSUMPTION_SPREAD)
        # A meter that reads nothing may hide any flow at all. Other readings and assumptions are off by about their size.
        dead = is_sensor & (readings < DEAD_READING) & (observations.systematic[biased] > MOSTLY_SYSTEMATIC)
        needed = (np.abs(self.z) / np.sqrt(diagonal + TINY))[: len(biased)]
        sizes = [np.nan_to_num(np.abs(modelled / observations.sigmas)[biased]), readings, needed * dead]
        wild = np.maximum.reduce([np.where(is_sensor, WILD_SENSOR, WILD_ASSUMPTION) * ordinary, *sizes])
        leak_spreads = LEAK_SPREAD / np.array(list(leaks.values()))
        self.spread, self.wild_spread = np.r_[ordinary, leak_spreads], np.r_[wild, leak_spreads]

    @abstractmethod
    def information(self, chosen: list[int]) -> np.ndarray:
        """Some columns of G."""

    @property
    def z(self) -> np.ndarray:
        """Each fault's test, taken alone."""
        return self.scores / np.sqrt(np.maximum(self.diagonal, LEAST_INFORMATION))

    def sizes(self, chosen: list[int]) -> np.ndarray:
        """The least-squares sizes of some faults together."""
        if not chosen:
            return np.zeros(0)
        return np.linalg.lstsq(self.information(chosen)[chosen], self.scores[chosen], rcond=None)[0]

    def objective_with(self, chosen: list[int]) -> float:
        return self.objective - float(self.scores[chosen] @ self.sizes(chosen))

    def given(self, chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """d and the diagonal of G once the chosen faults are allowed for."""
        columns = self.information(chosen)
        mimicked = np.linalg.solve(columns[chosen], columns.T).T if chosen else columns
        return self.scores - mimicked @ self.scores[chosen], self.diagonal - (mimicked * columns).sum(axis=1)


class SteadyEvidence(Evidence):
    """From a K with no biases, at any `point`. A fault's signature is how it shifts the targets of K's rows."""

    def __init__(
        self, kkt: Kkt, observations: Observations, point: np.ndarray, leak_columns: list[int], sensors: int
    ) -> None:
        self.kkt, pattern, equations = kkt, kkt.pattern, len(kkt.structure.independent)
        leaks = kkt.slopes[:, leak_columns]
        opened = point[leak_columns] / kkt.structure.scales[leak_columns]
        gaps = -kkt.residuals_at(point) + leaks @ opened  # as if the leaks were shut again
        multipliers = kkt.solve(np.r_[np.zeros(pattern.width), gaps])[pattern.width :]

        weighted = kkt.weighted_adjustments(leaks)
        leak_information = (weighted * (kkt.correlation @ weighted)).sum(axis=0)
        leak_slopes = largest_entries(leaks[:equations])
        detectable = np.flatnonzero((leak_information > DETECTABLE_LEAK * leak_slopes**2) & (leak_slopes > 0))
        redundant = np.flatnonzero(kkt.redundant)
        biases = sparse.eye_array(len(pattern.rows), len(pattern.present), k=-equations, format="csc")[:, redundant]
        self._signatures = sparse.hstack([biases, leaks[:, detectable]], format="csc")
        self._columns: dict[int, np.ndarray] = {}
        super().__init__(
            observations,
            kkt.instance.system.values(point)[kkt.instance.sensor_rows],
            sensors,
            pattern.present[redundant],
            {leak_columns[at]: leak_slopes[at] for at in detectable},
            objective=max(float(-gaps @ multipliers), 0.0),
            scores=-self._signatures.T @ multipliers,
            diagonal=np.r_[kkt.variances()[0][redundant], leak_information[detectable]],
        )

    def information(self, chosen: list[int]) -> np.ndarray:
        """Each column is worked out when first asked for."""
        if new := [at for at in dict.fromkeys(chosen) if at not in self._columns]:
            multipliers = self.kkt.solve_for_targets(self._signatures[:, new].toarray())[self.kkt.pattern.width :]
            self._columns.update(zip(new, (-self._signatures.T @ multipliers).T, strict=True))
        return np.array([self._columns[at] for at in chosen]).reshape(len(chosen), len(self.scores)).T

    def shift(self, chosen: list[int], other: list[int]) -> np.ndarray:
        """How the model's variables would move if the `other` faults were the real ones."""
        targets = self._signatures[:, chosen] @ self.sizes(chosen) - self._signatures[:, other] @ self.sizes(other)
        columns, moved = self.kkt.pattern.columns, np.zeros(len(self.kkt.instance.free))
        moved[columns] = self.kkt.solve_for_targets(targets[:, None])[: len(columns), 0]
        return moved * self.kkt.structure.scales


def largest_entries(matrix: sparse.sparray) -> np.ndarray:
    """By column."""
    return abs(matrix).max(axis=0).toarray() if min(matrix.shape) else np.zeros(matrix.shape[1])
