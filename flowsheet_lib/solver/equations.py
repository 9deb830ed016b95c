"""A whole Pyomo model, translated once, with its changing data read afresh on demand."""

from collections.abc import Iterable, Sequence

import numpy as np
from pyomo.core import Constraint, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from flowsheet_lib.solver.bounds import Bounds
from flowsheet_lib.solver.outline import Outline
from flowsheet_lib.solver.snapshots import Attribute
from flowsheet_lib.solver.system import System
from flowsheet_lib.support.errors import InputError, listing
from flowsheet_lib.support.pyomo_types import Expr


class Equations:
    """The rows of `system` are the model's active constraints, then the `extra` expressions.

    `links` are (copy, original) pairs of variables that the constraints in `linking` hold equal. Each pair becomes
    one variable and those constraints drop out, which halves a flowsheet. `fold_constants` is as for `System`.
    """

    def __init__(
        self,
        model: BlockData,
        extra: Sequence[Expr] = (),
        extra_labels: Sequence[object] | None = None,
        links: Sequence[tuple[VarData, VarData]] = (),
        linking: Iterable[ConstraintData] = (),
        fold_constants: bool = True,
    ) -> None:
        _refuse_discrete_logic(model)
        self.model, self.links = model, _to_originals(links)
        dropped = {id(constraint) for constraint in linking}
        self.constraints = [
            each for each in model.component_data_objects(Constraint, active=True) if id(each) not in dropped
        ]
        sides = [constraint.to_bounded_expression() for constraint in self.constraints]
        is_kernel = not isinstance(model, BlockData)
        parameters = [] if is_kernel else [p for p in model.component_objects(Param) if p.mutable]
        self.system = System(
            [body for _, body, _ in sides] + list(extra),
            labels=self.constraints + list(extra_labels or extra),
            leaves=[*model.component_data_objects(Var, active=True), *_valued(parameters)],
            aliases=self.links,
            fold_constants=fold_constants,
        )
        self.variables = self.system.variables
        self._bounds, self._fixed = Bounds(self.variables), Attribute(self.variables, "fixed")
        self._outline = None if is_kernel else Outline(model)
        self._limits = np.array([_limits(c) for c in self.constraints], dtype=float).reshape(-1, 2)
        self._moving = [row for row, (low, _, high) in enumerate(sides) if not (_is_plain(low) and _is_plain(high))]

    def outdated(self) -> bool:
        """Whether a component has come or gone, or an equation has changed. A kernel model is always translated again."""
        return self._outline is None or self._outline.outdated() or self.system.outdated()

    def free(self) -> np.ndarray:
        return ~np.array(self._fixed.read(), dtype=bool)

    def running(self, idle: Iterable[ConstraintData]) -> np.ndarray:
        """Which constraints are not among the `idle`."""
        off = {id(constraint) for constraint in idle}
        return (
            np.ones(len(self.constraints), dtype=bool)
            if not off
            else np.array([id(constraint) not in off for constraint in self.constraints], dtype=bool)
        )

    def used(self) -> np.ndarray:
        return np.bincount(self.system.jacobian_pattern[1], minlength=len(self.variables)) > 0

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._bounds.read()[:2]

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limit of each constraint."""
        for row in self._moving:
            self._limits[row] = _limits(self.constraints[row])
        return self._limits[:, 0].copy(), self._limits[:, 1].copy()

    def point(self) -> np.ndarray:
        """The model's values. An unknown without one starts at 1, where logarithms and quotients are defined."""
        point = self.system.current_point()
        for position in np.flatnonzero(np.isnan(point)):
            leaf = self.system.leaves[position]
            if position >= len(self.variables) or leaf.fixed:
                if self.system.uses(int(position)):
                    raise InputError(f"{leaf.name} is a constant, but has no value.")
                continue
            low, high = leaf.bounds
            inside = (low is None or low < 1) and (high is None or high > 1)
            point[position] = (
                1.0 if inside else low + 1 if high is None else high - 1 if low is None else (low + high) / 2
            )
        return point

    def continuous_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The `bounds`. Raises InputError if an unknown is an integer."""
        lower, upper, whole = self._bounds.read()
        unknowns = [self.variables[at] for at in whole[self.used()[whole]]] if len(whole) else []
        integers = [variable.name for variable in unknowns if not variable.fixed]
        if integers:
            raise InputError(
                f"IPOPT takes continuous variables only. Fix or relax these integers: {listing(integers)}."
            )
        return lower, upper

    def store(self, point: np.ndarray) -> None:
        """Write a solution into the model."""
        for position in np.flatnonzero(self.used() & self.free()):
            self.variables[position].set_value(float(point[position]), skip_validation=True)
        for copy, original in self.links:
            copy.set_value(original.value, skip_validation=True)


def _to_originals(links: Sequence[tuple[VarData, VarData]]) -> list[tuple[VarData, VarData]]:
    """A copy of a copy, as past a junction that has one state for both its ports, is linked to the first."""
    sources, found = {id(copy): source for copy, source in links}, []
    for copy, original in links:
        for _ in links:
            if id(original) not in sources:
                break
            original = sources[id(original)]
        found.append((copy, original))
    return found


def _valued(parameters: list[Param]) -> list[ParamData]:
    return [item for p in parameters for item in p.sparse_values() if isinstance(item(exception=False), int | float)]


def _is_plain(limit: Expr | None) -> bool:
    return limit is None or isinstance(limit, int | float)


def _limits(constraint: ConstraintData) -> tuple[float, float]:
    try:
        low, high = constraint.lb, constraint.ub
    except ValueError:
        raise InputError(f"A limit of {constraint.name} has no value.") from None
    return -np.inf if low is None else low, np.inf if high is None else high


def _refuse_discrete_logic(model: BlockData) -> None:
    refused = {"Disjunction", "Disjunct", "Complementarity", "Arc", "SOSConstraint", "LogicalConstraint", "ISOS"}
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ in refused:
            for component in model.component_data_objects(kind, active=True):
                raise InputError(f"Cannot translate the {kind.__name__} {component.name}: transform the model first.")
