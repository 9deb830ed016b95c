"""Each period's problem, with the parameters held."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.support.errors import InputError
from reconcile.estimation.instance import Instance, Reference
from reconcile.estimation.instruments import Observations
from reconcile.estimation.least_squares import least_squares
from reconcile.estimation.pattern import Factoriser
from reconcile.faults.diagnosis import undiagnosed
from reconcile.reconciler import Reconciler
from reconcile.result import Result


class PeriodProblems:
    """Poses each row of readings with the parameters held, and with any assumption about them left out."""

    def __init__(self, reconciler: Reconciler, parameters: Sequence[QuantityLike]) -> None:
        reconciler.pose({}, None)
        self.reconciler, self.problem = reconciler, reconciler.problem
        plant, self.names, variables, self.measures = self.problem.plant, [], [], []
        for parameter in parameters:
            quantity = plant.quantity(parameter)
            specification = plant.specification(parameter) if isinstance(parameter, str) else None
            if not (specification or (quantity.is_variable and not plant.has_design_point)):
                raise InputError(
                    f"{parameter} cannot be calibrated: a parameter is a variable, and on a flowsheet a specified one."
                )
            self.names.append(str(parameter))
            variables.append(specification.variable if specification else quantity.numerator)
            self.measures.append(quantity.measure)
        if len(set(map(id, variables))) < len(variables) or not variables:
            raise InputError("Give each parameter once, and at least one.")
        self.columns = np.array([self.problem.system.position(variable) for variable in variables])
        first = len(self.problem.instruments.tags)
        self._assumed = [
            first + at
            for at, s in enumerate(self.problem.instruments.assumed)
            if any(s.variable is v for v in variables)
        ]
        self._reference: Reference | None = None  # its own, since holding the parameters changes the structure
        self._factoriser = Factoriser()

    def pose(self, readings: pd.Series, noise: pd.Series | None) -> tuple[Instance, Observations]:
        whole, observations = self.reconciler.pose(readings, noise)
        free = whole.free.copy()
        free[self.columns], observations.values[self._assumed] = False, np.nan
        instance = replace(whole, free=free, reference=self._reference, factoriser=self._factoriser)
        if self._reference is None and whole.reference and whole.design:
            instance = instance.with_reference(whole.reference.point, whole.design)
            self._reference = instance.reference
        return instance, observations

    def reconcile(self, readings: pd.Series, noise: pd.Series | None, values: np.ndarray | None) -> Result:
        """With the parameters held at `values`, in SI, or as the model has them."""
        instance, observations = self.pose(readings, noise)
        if values is not None:
            instance.point[self.columns] = values
        with self.reconciler.explained():
            fit, alpha = least_squares(instance, observations), self.reconciler.alpha
            self._reference = fit.instance.reference
            return Result(self.problem, undiagnosed(fit, alpha), alpha)
