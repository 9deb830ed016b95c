"""What the readings say about each possible fault, on the linearised model.

With faults of sizes θ, the objective falls from its value with none by 2 d'θ - θ'Gθ. Here d holds the `scores` and G
the `information`. A bias is sized in its sensor's sigmas, and a fault of the model in its variable's scale.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.scaling import TINY
from reconcile.estimation.kkt import Kkt
from reconcile.estimation.reduced_factor import ReducedFactor

LEAST_INFORMATION = 1e-14  # round-off, beside an information of at most one
RIDGE = 1e-13  # of a fault's information: round-off, which may have let two that look alike into one set


def fitted_sizes(information: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The sizes of some faults that best explain each column of `scores`, with no prior. Faults that look alike share them."""
    return np.linalg.solve(information + np.diag(RIDGE * information.diagonal() + TINY), scores)


class Evidence(ABC):
    """By possible fault. `diagonal` is G's, and `objective` is that with no fault."""

    def __init__(self, objective: float, scores: np.ndarray, diagonal: np.ndarray) -> None:
        self.objective, self.scores, self.diagonal = objective, scores, diagonal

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
        mimicked = fitted_sizes(columns[chosen], columns.T).T
        return self.scores - mimicked @ self.scores[chosen], self.diagonal - (mimicked * columns).sum(axis=1)


class Widened(Evidence):
    """The same readings, if every sigma is `scale` times what was stated. Sizes keep their units."""

    def __init__(self, stated: Evidence, scale: float) -> None:
        super().__init__(stated.objective / scale**2, stated.scores / scale**2, stated.diagonal / scale**2)
        self.stated, self.scale = stated, scale

    def information(self, chosen: list[int]) -> np.ndarray:
        return self.stated.information(chosen) / self.scale**2


class Signatures:
    """How each fault shifts the targets of a K's rows: a bias of each observation in `biased`, then each of `columns`."""

    def __init__(self, kkt: Kkt, readings: np.ndarray, columns: np.ndarray) -> None:
        """`readings` are places among the present ones."""
        pattern, equations = kkt.pattern, len(kkt.structure.independent)
        self.kkt, self.biased, self.columns = kkt, pattern.present[readings], columns
        biases = sparse.eye_array(len(pattern.rows), len(pattern.present), k=-equations, format="csc")[:, readings]
        self.matrix = sparse.hstack([biases, kkt.slopes[:, columns]], format="csc")

    def moves(self, sizes: np.ndarray) -> np.ndarray:
        """How the model's variables would move if each column of sizes were allowed for."""
        kkt, free = self.kkt, self.kkt.pattern.columns
        moved = np.zeros((len(kkt.instance.free), sizes.shape[1]))
        moved[free] = kkt.moves_for_targets(-(self.matrix @ sizes))
        moved[self.columns] = sizes[len(self.biased) :]
        return moved * kkt.structure.scales[:, None]

    def effects(self, slopes: sparse.csr_array) -> np.ndarray:
        """How far one figure would move per unit of each fault that is allowed for. K is symmetric, so one solve does."""
        kkt, pattern = self.kkt, self.kkt.pattern
        scaled, right = slopes.toarray()[0] * kkt.structure.scales, np.zeros(pattern.size)
        right[: len(pattern.columns)] = scaled[pattern.columns]
        direct = np.r_[np.zeros(len(self.biased)), scaled[self.columns]]
        return direct - self.matrix.T @ kkt.solve(right)[pattern.width :]


def model_information(kkt: Kkt, columns: np.ndarray) -> np.ndarray:
    """G's diagonal, for faults of the model."""
    return _information_of(kkt, kkt.weighted_adjustments(kkt.slopes[:, columns]))


def _information_of(kkt: Kkt, weighted: np.ndarray) -> np.ndarray:
    return (weighted * (kkt.correlation @ weighted)).sum(axis=0)


def throughputs(kkt: Kkt, columns: np.ndarray) -> np.ndarray:
    """For each leak or inflow, the size at which it would equal its unit's whole flow."""
    return whole_flows(kkt.slopes[:, columns][: len(kkt.structure.independent)])


def whole_flows(slopes: sparse.sparray) -> np.ndarray:
    """From the scaled balances' slopes, by column. It is zero where nothing flows."""
    largest = abs(slopes).max(axis=0).toarray() if min(slopes.shape) else np.zeros(slopes.shape[1])
    return np.divide(1, largest, out=np.zeros(len(largest)), where=largest > 0)


class SteadyEvidence(Evidence):
    """From a K with no biases, at any `point`. Of the model's faults in `columns`, it keeps those that could show.

    Such a fault has more than its `least_information`.
    """

    def __init__(self, kkt: Kkt, point: np.ndarray, columns: np.ndarray, least_information: np.ndarray) -> None:
        opened = (point - kkt.instance.point)[columns] / kkt.structure.scales[columns]
        gaps = -kkt.residuals_at(point) + kkt.slopes[:, columns] @ opened  # as if the model were as stated again
        multipliers = kkt.solve(np.r_[np.zeros(kkt.pattern.width), gaps])[kkt.pattern.width :]
        weighted, redundant = kkt.weighted_adjustments(kkt.slopes[:, columns]), np.flatnonzero(kkt.redundant)
        information = _information_of(kkt, weighted)
        self.shown = np.flatnonzero(information > least_information)
        self._redundant = redundant
        self._of_model = weighted[:, self.shown] if isinstance(kkt.factor, ReducedFactor) else None
        self.kkt, self.signatures = kkt, Signatures(kkt, redundant, columns[self.shown])
        self._columns: dict[int, np.ndarray] = {}
        super().__init__(
            objective=max(float(-gaps @ multipliers), 0.0),
            scores=-self.signatures.matrix.T @ multipliers,
            diagonal=np.r_[kkt.variances()[0][redundant], information[self.shown]],
        )

    def information(self, chosen: list[int]) -> np.ndarray:
        """Each column is worked out when first asked for."""
        if new := [at for at in dict.fromkeys(chosen) if at not in self._columns]:
            self._columns.update(zip(new, self._columns_of(np.array(new)).T, strict=True))
        return np.array([self._columns[at] for at in chosen]).reshape(len(chosen), len(self.scores)).T

    def _columns_of(self, faults: np.ndarray) -> np.ndarray:
        kkt, signatures, biases = self.kkt, self.signatures.matrix, len(self._redundant)
        if self._of_model is None or not isinstance(kkt.factor, ReducedFactor):
            return -signatures.T @ kkt.solve_for_targets(signatures[:, faults].toarray())[kkt.pattern.width :]
        # Ω is a projection here, so G has the products of the adjustments that the faults cause, and needs no solve.
        is_bias, weighted = faults < biases, np.empty((len(self._of_model), len(faults)))
        weighted[:, is_bias] = kkt.factor.omega_columns(self._redundant[faults[is_bias]])
        weighted[:, ~is_bias] = self._of_model[:, faults[~is_bias] - biases]
        return np.vstack([weighted[self._redundant], self._of_model.T @ weighted])
