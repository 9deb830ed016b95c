"""The door to reconciliation."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from flowsheet_lib.errors import InputError, SolveError, choose, listing
from flowsheet_lib.subject import subject_of
from reconcile.diagnosis import METHODS, Diagnosis
from reconcile.estimation.fitting import NO_FAULTS, Unsolved, fit
from reconcile.instruments import Observations
from reconcile.measurement import Measurement
from reconcile.problem import Problem, Setting
from reconcile.result import Result
from reconcile.robust import ESTIMATORS, robust_fit
from reconcile.structure import Singular


class Reconciler:
    """Reconciles readings with a flowsheet, or with any Pyomo model whose fixed variables are constants.

    `alpha` is the chance of a false alarm in each test. `time_limit` is in seconds, for each call of IPOPT.
    """

    def __init__(
        self,
        model: Any,
        measurements: Iterable[Measurement],
        correlations: Mapping[tuple[str, str], float] | None = None,
        *,
        alpha: float = 0.05,
        time_limit: float | None = None,
    ) -> None:
        if not 0 < alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, not {alpha}.")
        self.measurements, self.correlations, self.alpha = list(measurements), dict(correlations or {}), alpha
        self._options: dict[str, Any] = {} if time_limit is None else {"max_wall_time": float(time_limit)}
        self.problem = Problem(subject_of(model), self.measurements, self.correlations)

    def run(
        self,
        readings: Mapping[str, Any],
        *,
        noise: Mapping[str, float] | None = None,
        estimator: str = "least-squares",
        largest_adjustment: float = np.inf,
    ) -> Result:
        """Reconcile every reading. `noise` adds to a tag's sigma, in quadrature, for this run.

        A robust `estimator` is "lad", "fair", "contaminated-normal" or "hampel": its value is the result's `loss`,
        and the sigmas stay those of least squares. `largest_adjustment` is in sigmas.
        """
        setting, seen = self.pose(readings, noise)
        with self.explained():
            if choose("estimator", estimator, ESTIMATORS) == "least-squares" and largest_adjustment == np.inf:
                return Result(self.problem, seen, NO_FAULTS, fit(setting, seen), self.alpha)
            found, loss = robust_fit(setting, seen, estimator, largest_adjustment)
            result = Result(self.problem, seen, NO_FAULTS, found, self.alpha)
            result.loss = loss
            return result

    def diagnose(
        self,
        readings: Mapping[str, Any],
        *,
        noise: Mapping[str, float] | None = None,
        method: str = "search",
        known: Iterable[str] = (),
        limits: Mapping[str, float] | None = None,
        leaks: bool = True,
        most_faults: int | None = None,
    ) -> Result:
        """Find the biased sensors, wrong assumptions and leaks, size them, and reconcile free of them.

        `method` may also be "serial" or a robust estimator. `known` tags get a bias in any case. `limits` gives tags
        limits of their own on |z|. By default faults may use up half of the degrees of freedom, and number 15.
        """
        setting, seen = self.pose(readings, noise)
        position = self.problem.instruments.position
        forced = [position[choose("tag", tag, position)] for tag in known]
        own = {
            position[tag if tag in position else choose("tag", tag, position)]: limit
            for tag, limit in (limits or {}).items()
        }
        options = self.alpha, choose("method", method, METHODS), forced, own, leaks, most_faults
        # A reading many decades from the rest would take all the digits, so its sigma is widened to leave some.
        sizes, sigmas = np.abs(seen.values), seen.sigmas
        usual = np.nanmedian(sizes) if seen.present.any() else 0.0
        seen.sigmas = np.where(_absurd(seen), sizes / 1e4, sigmas)
        with self.explained():
            result = Diagnosis(self.problem, setting, seen, *options).run()
            if not result.reliable and (dead := sizes < 1e-6 * usual).any():
                widened = replace(seen, sigmas=np.where(dead, np.maximum(sigmas, 1e-4 * usual), seen.sigmas))
                again = Diagnosis(self.problem, setting, widened, *options).run()
                return again if again.reliable else result
        return result

    def pose(self, readings: Mapping[str, Any], noise: Mapping[str, float] | None) -> tuple[Setting, Observations]:
        if self.problem.outdated():
            self.problem = Problem(self.problem.subject, self.measurements, self.correlations)
        problem = self.problem
        instruments, setting = problem.instruments, problem.setting(self._options)
        usual = setting.memory.usual
        if usual is None:
            usual = problem.system.values(setting.point)[problem.sensor_rows]
        scatter = None if noise is None else instruments.vector(noise, "noise")
        seen = instruments.observe(instruments.vector(readings), scatter, usual, problem.subject)
        _set_aside(seen, *problem.switched_off(), usual, instruments.factors)
        if setting.memory.reference is None:
            for quantity, value in zip(
                instruments.quantities, np.where(_absurd(seen), np.nan, seen.values), strict=True
            ):
                if (
                    quantity.is_variable
                    and not np.isnan(value)
                    and setting.free[at := problem.system.position(quantity.numerator)]
                ):
                    setting.point[at] = np.clip(value, setting.lower[at], setting.upper[at])
        return setting, seen

    @contextmanager
    def explained(self) -> Iterator[None]:
        problem = self.problem
        try:
            yield
        except Singular:
            raise SolveError("The equations are singular at the solution, so its uncertainty is not defined.") from None
        except Unsolved as failure:
            constraints, violations = problem.equations.constraints, failure.solution.violations
            rows = [failure.program.rows[i] for i in np.argsort(-violations)[:4] if violations[i] > 1e-6]
            names = [
                problem.subject.describe(constraints[row])
                if row < len(constraints)
                else problem.instruments.names[row - len(constraints)]
                for row in rows
            ]
            unmet = f" Not met: {listing(names)}." if names else ""
            raise SolveError(f"The readings could not be reconciled. {failure.solution.message}{unmet}") from None


def _absurd(seen: Observations) -> np.ndarray:
    sizes = np.nan_to_num(np.abs(seen.values))
    return (
        (sizes > 1e7 * seen.sigmas) & (sizes > 1e6 * np.quantile(sizes[sizes > 0], 0.5, method="lower"))
        if sizes.any()
        else sizes > 0
    )


def _set_aside(seen: Observations, off: np.ndarray, flows: np.ndarray, usual: np.ndarray, factors: np.ndarray) -> None:
    """Readings on closed lines are not reconciled. A meter's zero is taken as good to 1 % of its running peers' flow."""
    for at in np.flatnonzero(off):
        peers = usual[(factors == factors[at]) & ~off]
        zero = max(3 * seen.sigmas[at], 0.01 * float(np.nanmedian(peers)) if len(peers) else 0.0)
        seen.closed[int(at)] = seen.values[at], bool(flows[at] and abs(seen.values[at]) > zero)
    seen.values[off] = np.nan
