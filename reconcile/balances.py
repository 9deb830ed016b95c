"""From each interval's solution to its balance: the figures that are wanted, their errors, and the global test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flowsheet_lib.model.probe import Probe
from flowsheet_lib.model.quantity import Quantity
from reconcile.estimation.intervals.errors import Errors, Propagation, within_streams
from reconcile.estimation.intervals.global_test import objective_of, responses_and_dof
from reconcile.estimation.intervals.model import IntervalModel, Places
from reconcile.estimation.intervals.regularised import RegularisedFit
from reconcile.estimation.intervals.stocks import TankStock
from reconcile.faults.limits import global_limit

SLIGHT = 0.01  # of a figure. An estimate that the readings overrule gives it less than this
NOTHING = 1e-4  # of a figure's usual size. A smaller estimate is a line at rest


@dataclass
class Solution:
    """Plain data, so it can cross to another process. Its parts are as for `Balance` and `Propagation.errors`.

    If it was left unbalanced, `conflict` has the objective and the degrees of freedom of the best fit that closes.
    """

    fit: RegularisedFit
    places: Places
    systematic: np.ndarray
    seconds: float
    opening: dict[str, TankStock]
    closing: dict[str, TankStock]
    level_sigmas: tuple[Sequence[float] | None, Sequence[float]]
    doubtful_leaks: Mapping[int, float]
    allowed_for: list[str]
    adjustments: np.ndarray
    own_sigmas: np.ndarray
    estimates: np.ndarray
    is_balanced: bool
    conflict: tuple[float, float] | None


@dataclass
class Balance:
    """`values` are the wanted quantities in SI, whether or not they are observable.

    By sensor, in SI: `adjustments` is reading less reconciled, and `own_sigmas` the instrument's part of its sigma.
    """

    values: np.ndarray
    errors: Errors
    opening: dict[str, TankStock]
    closing: dict[str, TankStock]
    objective: float
    dof: float
    passed: bool
    allowed_for: list[str]
    adjustments: np.ndarray
    own_sigmas: np.ndarray
    is_balanced: bool


class Balances:
    """Give it the solutions in order of time. `alpha` is the level of the global test."""

    def __init__(self, model: IntervalModel, wanted: Sequence[Quantity], alpha: float) -> None:
        plant = model.problem.plant
        lacks_design = plant.has_make_up and not plant.has_design_point
        masses = [own["mass_flow"] for own in plant.stream_quantities().values()] if lacks_design else []
        self._wanted, self._count = Probe(model.problem.equations, [*wanted, *masses]), len(wanted)
        self._propagation, self._alpha = Propagation(model), alpha
        self.usually_known = np.zeros(len(wanted), dtype=bool)

    def _with_estimates(self, errors: Errors, values: np.ndarray, sizes: np.ndarray) -> Errors:
        """A figure that is `usually_known`, and that this interval's readings leave open, is given as an estimate.

        The prior holds it at its usual ratio to the other flows. Its sigma is at most its usual size.
        """
        guessed = np.isnan(errors.sigmas) & self.usually_known & np.isfinite(values)
        spreads, most = np.linalg.norm(errors.terms[guessed], axis=1), np.maximum(sizes, np.abs(values))[guessed]
        errors.terms[guessed] *= np.divide(most, spreads, out=np.ones(len(most)), where=spreads > most)[:, None]
        errors.sigmas[guessed], errors.estimated[guessed] = np.minimum(spreads, most), np.inf
        errors.estimated[:] = np.minimum(errors.estimated, np.abs(values))
        errors.estimated[errors.estimated < np.maximum(SLIGHT * np.abs(values), NOTHING * sizes)] = 0
        return errors

    def of(self, solution: Solution) -> Balance:
        fit, places = solution.fit, solution.places
        objective, (responses, dof) = objective_of(fit, places.tested_rows), responses_and_dof(fit, places.tested_rows)
        passed = solution.is_balanced and bool(objective <= global_limit(self._alpha, dof))
        if solution.conflict:
            objective, dof = solution.conflict
        if objective > global_limit(self._alpha, dof):
            # Readings that fit worse than their sigmas allow are worse than their sigmas say (Birge's ratio).
            # The levels are left out, since their errors would compound.
            responses[:, : len(places.observation_rows)] *= np.sqrt(objective / max(dof, 1))
        values, slopes = self._wanted.values(fit.point), self._wanted.slopes(fit.point)
        errors = self._propagation.errors(
            places,
            fit,
            solution.systematic,
            responses,
            slopes,
            solution.doubtful_leaks,
            solution.level_sigmas,
            solution.seconds,
            solution.estimates,
        )
        errors = within_streams(errors, values, slopes, self._count)
        sizes = abs(slopes[: self._count, fit.problem.free]) @ fit.problem.scales
        return Balance(
            values[: self._count],
            self._with_estimates(errors, values[: self._count], sizes),
            solution.opening,
            solution.closing,
            objective,
            dof,
            passed,
            solution.allowed_for,
            solution.adjustments,
            solution.own_sigmas,
            solution.is_balanced,
        )
