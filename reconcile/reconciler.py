"""The door to reconciliation."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from pyomo.core.base.block import BlockData

from flowsheet_lib.model.plant import Plant, plant_of
from flowsheet_lib.solver.checks import FEASIBLE
from flowsheet_lib.solver.program import Options
from flowsheet_lib.support.errors import InputError, SolveError, choose, listing
from flowsheet_lib.support.portable import Portable
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations, Readings
from reconcile.estimation.least_squares import least_squares
from reconcile.estimation.measurement import Measurement
from reconcile.estimation.model_faults import CONSTANT, HEAT, INFLOW, LEAK
from reconcile.estimation.nlp import Unsolved
from reconcile.estimation.problem import Problem
from reconcile.estimation.robust import ESTIMATORS, robust_fit
from reconcile.estimation.structure import Singular
from reconcile.faults.diagnosis import METHODS, DiagnosisOptions, diagnose, undiagnosed
from reconcile.faults.expectation import Expectation
from reconcile.result import Result


class Reconciler(Portable):
    """Reconciles readings with a flowsheet, or with any Pyomo model whose fixed variables are constants.

    Args:
        model: The flowsheet or the Pyomo model. Later changes to it are noticed.
        measurements: Its sensors.
        correlations: Of pairs of sensors' errors, by their tags.
        alpha: The chance of a false alarm in each test.
        time_limit: In seconds, for each call of IPOPT.

    Raises:
        InputError: A quantity is unknown, a tag is used twice, or the correlations are impossible.

    Example:
        >>> import pyomo.environ as pyo
        >>> from reconcile import Measurement, Reconciler
        >>> m = pyo.ConcreteModel()
        >>> m.flow = pyo.Var()
        >>> reconciler = Reconciler(m, [Measurement("A", m.flow, sigma=3), Measurement("B", m.flow, sigma=4)])
        >>> print(reconciler.run({"A": 100, "B": 105}).estimate(m.flow))
        101.8 ± 2.4
    """

    def __init__(
        self,
        model: Plant | BlockData,
        measurements: Iterable[Measurement],
        correlations: Mapping[tuple[str, str], float] | None = None,
        *,
        alpha: float = 0.05,
        time_limit: float | None = None,
    ) -> None:
        if not 0 < alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, not {alpha}.")
        self.measurements, self.correlations, self.alpha = list(measurements), dict(correlations or {}), alpha
        self._options: Options = {} if time_limit is None else {"max_wall_time": float(time_limit)}
        self.problem = Problem(plant_of(model), self.measurements, self.correlations)
        self._may_change = True

    def __repr__(self) -> str:
        plant, assumed = self.problem.plant, len(self.problem.instruments.assumed)
        return f"Reconciler({len(self.measurements)} sensors and {assumed} assumptions on {plant!r})"

    def run(
        self,
        readings: Readings,
        *,
        noise: Readings | None = None,
        estimator: str = "least-squares",
        largest_adjustment: float = np.inf,
    ) -> Result:
        """Reconcile every reading, with no search for faults.

        Args:
            readings: By tag, in each sensor's unit. One that is absent, None or NaN is unmeasured.
            noise: By tag, a sigma in the same unit that adds to the sensor's own, in quadrature, for this run.
            estimator: Or a robust one: "lad", "fair", "contaminated-normal" or "hampel". Its value is the result's
                `loss`, and the sigmas stay those of least squares.
            largest_adjustment: In sigmas.

        Returns:
            The `sensors` table, the global test, and an `estimate` of any quantity.

        Raises:
            InputError: A tag is unknown, or a reading is no number.
            SolveError: The equations cannot be met.
        """
        instance, observations = self.pose(readings, noise)
        with self.explained():
            if choose("estimator", estimator, ESTIMATORS) == "least-squares" and largest_adjustment == np.inf:
                fit, loss = least_squares(instance, observations), None
            else:
                fit, loss = robust_fit(instance, observations, estimator, largest_adjustment)
            self.problem.keep_reference(fit.instance, observations)
            return Result(self.problem, undiagnosed(fit, self.alpha), self.alpha, loss)

    def diagnose(
        self,
        readings: Readings,
        *,
        noise: Readings | None = None,
        method: str = "search",
        known: Iterable[str] = (),
        limits: Mapping[str, float] | None = None,
        leaks: bool = True,
        most_faults: int | None = None,
        constants: bool = True,
        lasting: Expectation | None = None,
    ) -> Result:
        """Find the biased sensors and the faults of the model, size them, and reconcile free of them.

        Args:
            readings: As for `run`.
            noise: As for `run`.
            method: Or "serial" for serial elimination, or a robust estimator whose outliers are to be named.
            known: Tags that get a bias in any case.
            limits: By tag, a limit of its own on |z|.
            leaks: Whether units may leak, or take in water or heat by a way that the model lacks.
            most_faults: By default, half of the degrees of freedom, up to 15.
            constants: Whether a flowsheet's constants may be wrong.
            lasting: What the history tells of this period. It is for `diagnose_history` to give.

        Returns:
            As `run` does, with the `faults`, their `alternatives`, and whether the result is `reliable`. The
            values and sigmas allow for every explanation still open.

        Raises:
            InputError: As for `run`.
            SolveError: As for `run`.
        """
        instance, observations = self._observed(readings, noise)
        position = self.problem.instruments.position
        options = DiagnosisOptions(
            alpha=self.alpha,
            known=[position[choose("tag", tag, position)] for tag in known],
            limits={position[choose("tag", tag, position)]: limit for tag, limit in (limits or {}).items()},
            method=choose("method", method, METHODS),
            kinds=[LEAK, INFLOW, HEAT] * leaks + [CONSTANT] * constants if method == "search" else [],
            most_faults=most_faults,
            lasting=lasting,
        )
        with self.explained():
            diagnosis = diagnose(self.problem, instance, observations, options)
            self.problem.keep_reference(diagnosis.fit.instance, observations)
            return Result(self.problem, diagnosis, self.alpha)

    def pose(self, readings: Readings, noise: Readings | None) -> tuple[Instance, Observations]:
        """The problem and the readings in SI, for the jobs that solve them in ways of their own."""
        instance, observations = self._observed(readings, noise)
        return self.problem.started_from(instance, observations.values), observations

    def typical_instance(self, means: Readings) -> Instance:
        """The problem with a start like normal running: the design point, or with none a guess from some mean readings."""
        instance, observations = self._observed(means, None)
        if self.problem.plant.has_design_point:
            return instance
        guessed = self.problem.started_from(replace(instance, reference=None), observations.values)
        return guessed.with_reference(guessed.point)

    def _observed(self, readings: Readings, noise: Readings | None) -> tuple[Instance, Observations]:
        instance = current_problem(self).instance(self._options)
        observations = self.problem.observe(instance, readings, noise)
        return self.problem.suited_to(instance, observations), observations

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turns a failed solve inside the block into a SolveError, in the plant's own names."""
        problem = self.problem
        try:
            yield
        except Singular:
            raise SolveError("The equations are singular at the solution, so its uncertainty is not defined.") from None
        except Unsolved as failure:
            constraints, violations = problem.equations.constraints, failure.solution.violations
            rows = [failure.program.rows[i] for i in np.argsort(-violations)[:4] if violations[i] > FEASIBLE]
            names = [
                problem.plant.describe(constraints[row])
                if row < len(constraints)
                else problem.instruments.names[row - len(constraints)]
                for row in rows
            ]
            unmet = f" Not met: {listing(names)}." if names else ""
            raise SolveError(f"The readings could not be reconciled. {failure.solution.message}{unmet}") from None


def current_problem(reconciler: Reconciler) -> Problem:
    """It is translated again if the model has changed."""
    if reconciler._may_change and reconciler.problem.outdated():
        reconciler.problem = Problem(reconciler.problem.plant, reconciler.measurements, reconciler.correlations)
    return reconciler.problem


@contextmanager
def with_same_equations(reconciler: Reconciler) -> Iterator[None]:
    """For a caller that has just asked for the `current_problem`, and sets only values. It spares a look at every equation."""
    before, reconciler._may_change = reconciler._may_change, False
    try:
        yield
    finally:
        reconciler._may_change = before
