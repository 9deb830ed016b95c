"""A state that fits the readings, and the faults that it allows for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import spsolve

from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import Kkt

BOUND_TOLERANCE = 1e-10  # of a variable's scale, as IPOPT's `bound_relax_factor`
EQUATION_TOLERANCE = 1e-8  # of a row's scale, as IPOPT's `acceptable_constr_viol_tol`


@dataclass(frozen=True)
class Faults:
    """Observations with a bias to estimate, each with its largest size in sigmas, and the columns of faults in the model."""

    biased: tuple[int, ...] = ()
    largest: tuple[float, ...] = ()
    released: tuple[int, ...] = ()


NO_FAULTS = Faults()


@dataclass(frozen=True)
class Fit:
    """`instance` has the model's faults released, and the reference that later fits should start from."""

    instance: Instance
    observations: Observations
    faults: Faults
    point: np.ndarray
    biases: np.ndarray  # in sigmas
    kkt: Kkt
    solver: str  # "newton" or "ipopt"

    @cached_property
    def reconciled(self) -> np.ndarray:
        """h(x), for every observation."""
        return self.instance.system.values(self.point)[self.instance.sensor_rows]

    @cached_property
    def adjustments(self) -> np.ndarray:
        """For each present observation: reading less reconciled less bias, in sigmas."""
        found = (self.observations.values - self.reconciled) / self.observations.sigmas
        found[list(self.faults.biased)] -= self.biases
        return found[self.kkt.pattern.present]

    @cached_property
    def weighted_adjustments(self) -> np.ndarray:
        """C⁻¹ a."""
        if self.observations.correlation is None:
            return self.adjustments
        return np.atleast_1d(spsolve(self.kkt.correlation.tocsc(), self.adjustments))

    @cached_property
    def objective(self) -> float:
        return float(self.adjustments @ self.weighted_adjustments)

    @property
    def dof(self) -> int:
        """Equations and readings, less unknowns. Each fault is one more unknown."""
        return max(len(self.kkt.pattern.rows) - self.kkt.pattern.width, 0)

    @cached_property
    def active_bounds(self) -> np.ndarray:
        """The variables that a bound, and not the equations, holds where they are."""
        return self.instance.active_bounds(self.point) & ~self.instance.degenerate_bounds

    def beyond_bounds(self) -> np.ndarray:
        """How far each free variable is outside its bounds, in its scale."""
        instance, values = self.instance, self.point[: len(self.instance.free)]
        outside = np.maximum(instance.lower - values, values - instance.upper) / self.kkt.structure.scales
        return np.where(instance.free, np.maximum(outside, 0), 0)

    def is_feasible(self) -> bool:
        """Whether it meets every bound, every equation and inequality, and the limits on its biases."""
        instance, structure = self.instance, self.kkt.structure
        rows = instance.system.values(self.point)[instance.rows]
        unmet = np.maximum(instance.row_lower - rows, rows - instance.row_upper) / structure.row_scales
        return bool(
            self.beyond_bounds().max(initial=0) < BOUND_TOLERANCE
            and unmet.max(initial=0) < EQUATION_TOLERANCE
            and np.all(np.abs(self.biases) <= self.faults.largest)
        )
