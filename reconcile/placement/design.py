"""How precise a choice of sensors would make the targets, on the linearised model."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from flowsheet_lib.solver.scaling import TINY
from reconcile.estimation.structure import RANK_TOLERANCE

VAGUE = 30.0  # the search gives each open variable a prior sigma of this many times its value
USELESS = 1.0  # on a flowsheet, a sigma above the value itself counts as unobservable
NO_PRIOR = 1e3  # times a variable's value: a prior that only keeps the full check regular
IN_NULL_SPACE = 1e-8  # of a target's slopes: with more of them unseen by every sensor, it is unobservable
HOPELESS = 1e6  # the sigma that an unobservable target counts as in a mean
LEAST_REDUNDANCY = 1e-13  # of a sensor's variance, so that losing one that nothing checks is dear and not infinite
ROUND_OFF = 1e-9  # of a limit or a cost


@dataclass
class Design:
    """Rows are slopes against the model's open variables: the sensors' in their own sigmas, the targets' in their sizes.

    `limits` is infinite where a target need only be observable. `without` names the installed sensor, or -1, that a
    target must do without. The first `fallible` installed rows are sensors, and the rest assumptions.
    """

    installed: np.ndarray
    candidates: np.ndarray
    costs: np.ndarray
    targets: np.ndarray
    limits: np.ndarray
    without: np.ndarray
    fallible: int
    survive_loss: bool
    practical: bool

    def sigmas(self, chosen: np.ndarray) -> np.ndarray:
        """Each target's sigma, at worst if a sensor may be lost. Infinite where it is unobservable."""
        rows = np.vstack([self.installed, self.candidates[chosen]])
        found = self._sigmas(rows)
        lost = (
            [*range(self.fallible), *range(len(self.installed), len(rows))]
            if self.survive_loss
            else np.unique(self.without[self.without >= 0])
        )
        for row in lost:
            found = np.where(
                self.survive_loss | (self.without == row),
                np.maximum(found, self._sigmas(np.delete(rows, row, axis=0))),
                found,
            )
        return found

    def _sigmas(self, rows: np.ndarray) -> np.ndarray:
        if self.practical:
            triangle = np.asarray(np.linalg.qr(np.vstack([rows, np.eye(rows.shape[1]) / NO_PRIOR]), mode="r"))
            found = np.linalg.norm(linalg.solve_triangular(triangle, self.targets.T, trans="T"), axis=0)
            return np.where(found > np.maximum(USELESS, np.where(np.isinf(self.limits), 0, self.limits)), np.inf, found)
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        _, strengths, directions = np.linalg.svd(rows / np.where(sizes > RANK_TOLERANCE, sizes, np.inf))
        rank = int((strengths > RANK_TOLERANCE).sum())
        hidden = np.abs(self.targets @ directions[rank:].T).sum(axis=1) > IN_NULL_SPACE * np.maximum(
            1, np.abs(self.targets).sum(axis=1)
        )
        triangle = np.asarray(np.linalg.qr(rows @ directions[:rank].T, mode="r"))
        return np.where(
            hidden, np.inf, np.linalg.norm(np.linalg.solve(triangle.T, directions[:rank] @ self.targets.T), axis=0)
        )

    def meets(self, chosen: np.ndarray) -> bool:
        found = self.sigmas(chosen)
        return bool(np.all(np.isfinite(found) & (found <= self.limits * (1 + ROUND_OFF))))

    def precision(self, chosen: np.ndarray) -> float:
        """The root mean square of sigma over limit, which a budget is spent to lower."""
        return float(np.sqrt(np.mean((np.minimum(self.sigmas(chosen), HOPELESS) / self.bars) ** 2)))

    @property
    def bars(self) -> np.ndarray:
        return np.where(np.isinf(self.limits), USELESS, self.limits)


class Screening:
    """The variances at one choice of sensors, and quick updates for one sensor more or less."""

    def __init__(self, design: Design, chosen: np.ndarray) -> None:
        self.design, self.chosen = design, chosen
        rows = np.vstack([design.installed, design.candidates[chosen]])
        self.root = linalg.cholesky(rows.T @ rows + np.eye(rows.shape[1]) / VAGUE**2, lower=True, check_finite=False)
        self.targets = self._whitened(design.targets)
        self.plain = (self.targets**2).sum(axis=0)
        self.lost = np.zeros_like(self.targets)  # for each target, the loss that it must bear, as a rank-one term
        if design.survive_loss or (design.without >= 0).any():
            sensors = self._whitened(np.delete(rows, np.s_[design.fallible : len(design.installed)], axis=0))
            sensors = np.c_[
                sensors / np.sqrt(np.maximum(1 - (sensors**2).sum(axis=0), LEAST_REDUNDANCY)), np.zeros(len(sensors))
            ]
            self.lost = sensors[
                :, np.argmax((self.targets.T @ sensors) ** 2, axis=1) if design.survive_loss else design.without
            ]
        self.harm = (self.targets * self.lost).sum(axis=0)
        self.variances = self.plain + self.harm**2

    def _whitened(self, rows: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self.root, rows.T, lower=True, check_finite=False)

    def with_each(self, among: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """These targets' variances (rows) with each of these candidates (columns) added."""
        added = self._whitened(self.design.candidates[among])
        shared, own = self.targets[:, targets].T @ added, 1 + (added**2).sum(axis=0)
        if self.harm.any():
            through = self.lost[:, targets].T @ added
            shared, own = shared + self.harm[targets, None] * through, own + through**2
        return np.maximum(self.variances[targets, None] - shared**2 / own, TINY)

    def without_each(self, among: np.ndarray) -> np.ndarray:
        """A lower bound on every target's variance with each of these chosen candidates taken out."""
        taken = self._whitened(self.design.candidates[among])
        return self.plain[:, None] + (self.targets.T @ taken) ** 2 / np.maximum(
            1 - (taken**2).sum(axis=0), LEAST_REDUNDANCY
        )
