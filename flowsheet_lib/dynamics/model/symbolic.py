"""A solved flowsheet's own equations, in the symbols of a Draft."""

from collections.abc import Collection, Iterable, Sequence

import casadi
import numpy as np
from casadi import SX
from pyomo.core import Constraint, Var
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from flowsheet_lib.dynamics.model.dae import Draft
from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.model.probe import Probe
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.system import column_of
from flowsheet_lib.support.pyomo_types import Expr

SMALL_FLOW = 0.01  # kg/s: the least scale of a flow, well above the round-off of a mill's large ones
NO_SIZE = 1e-7  # in SI: a starting value below this says nothing of a variable's size
STOPPED = 1e-7  # in SI: a ratio falls to zero as its divisor falls below this
SLOWEST_LEVEL = 1e-4  # a second: the scale of a level's rate


class SymbolicFlowsheet:
    """Whatever stays constant is a number, so the equations shrink to what can move.

    Each `driven` specification is one more unknown. `driven` then has its value, and its caller writes what sets it.
    Cost equations are left out: they are for steady states, and divide by a production that may stop.
    """

    def __init__(
        self, roles: Roles, equations: Equations, point: np.ndarray, draft: Draft, driven: Collection[str]
    ) -> None:
        self.mill, self.equations, self.draft = roles.mill, equations, draft
        self.steady, self._roles = point.copy(), roles
        self._bounds = equations.bounds()
        self._entries = [SX(value) for value in point]
        self._level_rates = {self._position(holdup.level_rate) for holdup in self.mill.holdups().values()}
        moving = equations.free() & equations.used()
        for specification in [*roles.released, *(roles.specified[name] for name in driven if name in roles.specified)]:
            moving[self._position(specification.variable)] = True
        for holdup in self.mill.holdups().values():
            moving[self._position(holdup.level)], moving[self._position(holdup.stored_share)] = True, False
            self._entries[self._position(holdup.over_interval)] = SX(1)  # several outlets share out the discharge
        for position in map(self._position, self._of_costing(Var)):
            moving[position], self._entries[position] = False, SX(np.nan)
        for name in roles.integrated:
            position = self._position(roles.specified[name].variable)
            moving[position] = False
            self._entries[position] = draft.state(name, point[position], self.scale_of(name))
        for position in np.flatnonzero(moving).tolist():
            self._entries[position] = self._new_unknown(position)
        self._point = column_of(self._entries)
        self.driven = {name: self._driven(name) for name in driven}

    def _position(self, leaf: VarData) -> int:
        return self.equations.system.position(leaf)

    def _of_costing(self, kind: type) -> list:
        block = self.mill.model.component("costing")
        return [] if block is None else list(block.component_data_objects(kind))

    def _new_unknown(self, position: int) -> SX:
        variable, start = self.equations.variables[position], self.steady[position]
        is_flow = variable.parent_component().local_name == "flow_mass_comp"
        scale = abs(start) if abs(start) > NO_SIZE else 1.0
        if is_flow or position in self._level_rates:
            scale = max(scale, SMALL_FLOW) if is_flow else SLOWEST_LEVEL
        return self.draft.unknown(variable, start, scale, self.bounds_at(position), is_flow)

    def bounds_at(self, position: int) -> tuple[float, float]:
        return float(self._bounds[0][position]), float(self._bounds[1][position])

    def _driven(self, name: str) -> SX:
        if name in self._roles.specified:
            return self._entries[self._position(self._roles.specified[name].variable)]
        target = self.draft.unknown(f"the held {name}", self.start_of(name), self.scale_of(name), (-np.inf, np.inf))
        (top,), (bottom,) = self.parts([self._roles.held[name]])
        self.draft.equation(f"the hold on {name}", top - target * bottom)
        return target

    def write_equations(self, replaced: Iterable[ConstraintData]) -> None:
        equations = self.equations
        low, high = equations.limits()
        kept = equations.running([*self.mill.idle, *replaced, *self._of_costing(Constraint)]) & (low == high)
        rows = casadi.vertsplit(equations.system.function(self._point))
        for row in np.flatnonzero(kept):
            self.draft.equation(equations.constraints[row], rows[row] - low[row])

    def report_as(self, variable: VarData, expression: SX) -> None:
        """From now on, a quantity that holds this variable is read with the expression in its place."""
        self._entries[self._position(variable)] = expression
        self._point = column_of(self._entries)

    def parts(self, quantities: Sequence[Quantity]) -> tuple[list[SX], list[SX]]:
        """The numerators and the denominators."""
        if not quantities:
            return [], []
        probe = Probe(self.equations, quantities)
        outside = iter(probe.outside)
        own = [self._entries[source] if source >= 0 else SX(next(outside)) for source in probe.sources]
        found = casadi.vertsplit(probe.system.function(column_of(own)))
        return found[: len(quantities)], found[len(quantities) :]

    def expressions(self, expressions: Sequence[Expr]) -> list[SX]:
        return self.parts([Quantity(each, None) for each in expressions])[0]

    def at_start(self, expressions: Sequence[Expr]) -> np.ndarray:
        if not expressions:
            return np.zeros(0)
        return Probe(self.equations, [Quantity(each, None) for each in expressions]).values(self.steady)

    def start_of(self, name: str) -> float:
        if name in self._roles.specified:
            return float(self.steady[self._position(self._roles.specified[name].variable)])
        return float(np.nan_to_num(Probe(self.equations, [self._roles.quantity(name)]).values(self.steady)[0]))

    def scale_of(self, name: str) -> float:
        if name in self._roles.levels.values():
            return SLOWEST_LEVEL
        size = abs(self.start_of(name))
        return size if size > NO_SIZE else 1.0

    def bounds_of(self, name: str) -> tuple[float, float]:
        """A variable's own. Any other quantity that does not start below zero is taken to stay above it."""
        quantity = self._roles.quantity(name)
        if quantity.is_variable:
            return self.bounds_at(self._position(quantity.numerator))
        return 0.0 if self.start_of(name) >= 0 else -np.inf, np.inf


def smooth_ratio(top: SX, bottom: SX) -> SX:
    """In a form that keeps a value when its stream stops."""
    return top if bottom.is_one() else top * bottom / (bottom**2 + STOPPED**2)
