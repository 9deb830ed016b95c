"""The one interface that reconciling and costing need, whether of a flowsheet, a network or a Pyomo model."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager

from pyomo.core import Expression, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from flowsheet_lib.model.holdup import Holdup
from flowsheet_lib.model.probe import Probes
from flowsheet_lib.model.quantity import Quantity, QuantityLike, Specification
from flowsheet_lib.model.state import State
from flowsheet_lib.model.stream import Flow
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.plugin import solve
from flowsheet_lib.support.errors import InputError, suggestion
from flowsheet_lib.support.portable import Portable
from flowsheet_lib.support.pyomo_types import Expr


class Plant(Portable):
    """A Pyomo model in which fixed variables are constants. Subclasses add names, roles and units."""

    def __init__(self, model: BlockData) -> None:
        self.model = model
        self.revision = 0
        self._variables: tuple[int, list[VarData]] = -1, []
        self.specifications: dict[str, Specification] = {}
        self.defined: dict[str, Quantity] = {}
        self.leaks: dict[str, Quantity] = {}  # by unit: its loss, which holds a variable fixed at zero
        self.leak_variables: dict[str, VarData] = {}
        self.inflows: dict[str, Quantity] = {}  # likewise, what enters it by a pipe that the model lacks
        self.inflow_variables: dict[str, VarData] = {}
        self.stray_heats: dict[
            str, Quantity
        ] = {}  # and heat of either sign, as from water that is not at its temperature
        self.heat_variables: dict[str, VarData] = {}
        self.throughputs: dict[str, Quantity] = {}
        self.idle: list[ConstraintData] = []  # constraints that the present operating mode switches off
        self.held: list[VarData] = []  # variables that it holds at zero, whatever their role
        self.stopped: list[VarData] = []  # every variable of its dead streams and units
        self.lifted: set[str] = set()  # specifications that give way in it

    def __repr__(self) -> str:
        units, streams = self.work_centres(), self.connections()
        return f"Network({len(units)} nodes, {len(streams)} streams)" if streams else f"the model {self.model.name!r}"

    @property
    def has_design_point(self) -> bool:
        """Whether its specifications determine it, so that it can be solved with no readings."""
        return bool(self.specifications)

    @property
    def has_make_up(self) -> bool:
        """Whether its streams have components, so that a solve needs a start near the answer."""
        return self.has_design_point

    def guess(self, known: Mapping[str, float]) -> list[tuple[VarData, float]]:
        """With no design point: starting values, from some named quantities in SI."""
        return []

    @property
    def openings(self) -> dict[str, Quantity]:
        """Every leak and inflow, under the name that it has as a fault."""
        leaks = {f"leak at {unit}": flow for unit, flow in self.leaks.items()}
        return leaks | {f"inflow at {unit}": flow for unit, flow in self.inflows.items()}

    def quantity(self, wanted: QuantityLike) -> Quantity:
        if isinstance(wanted, Quantity):
            return wanted
        if isinstance(wanted, str):
            return self.defined.get(wanted) or self._named(wanted)
        if getattr(wanted, "is_indexed", bool)():
            raise InputError(f"{wanted.name} is indexed: give one of its members.")
        if not (isinstance(wanted, int | float) or getattr(wanted, "is_numeric_type", bool)()):
            raise InputError(f"{wanted!r} is not a quantity: give a variable, an expression or a name.")
        return Quantity(wanted, None)

    def __getitem__(self, name: str) -> Expr:
        """A named quantity as a Pyomo expression in SI."""
        return self.quantity(name).expression

    def _named(self, name: str) -> Quantity:
        known = {item.name: item for item in self.model.component_data_objects((Var, Expression))}
        if name not in known:
            raise InputError(f"The model has no quantity {name!r}.{suggestion(name, [*known, *self.defined])}")
        return Quantity(known[name], None)

    def quantity_names(self) -> list[str]:
        """One name for each quantity that `quantity` finds."""
        return [*(item.name for item in self.model.component_data_objects((Var, Expression))), *self.defined]

    def expand(self, wanted: QuantityLike) -> list[QuantityLike]:
        """Every name that matches, if it is one with a * in it."""
        if not (isinstance(wanted, str) and "*" in wanted) or wanted in (names := self.quantity_names()):
            return [wanted]
        pattern = re.compile(".*".join(map(re.escape, wanted.split("*"))))
        if not (found := [name for name in names if pattern.fullmatch(name)]):
            raise InputError(f"{wanted!r} matches no quantity.{suggestion(wanted.replace('*', ''), names)}")
        return list(found)

    def translate(self, extra: Sequence[Expr] = (), labels: Sequence[object] | None = None) -> Equations:
        return Equations(self.model, extra, labels)

    def prepare(self) -> bool:
        """Solve the model at its specifications, if it has any, and say whether its values are now a solution."""
        return False

    def specification(self, name: str) -> Specification | None:
        return self.specifications.get(name)

    def specified(self, name: str) -> Specification:
        found = self.specification(name)
        if found is None:
            raise InputError(f"{name} is not specified.{suggestion(name, self.specifications)}")
        return found

    def drop_costs(self) -> None:
        if (block := self.model.component("costing")) is not None:
            self.defined = {
                name: quantity for name, quantity in self.defined.items() if name not in block.quantity_names
            }
            self.model.del_component(block)
            self.revision += 1

    def variables(self) -> list[VarData]:
        if self._variables[0] != self.revision:
            self._variables = self.revision, list(self.model.component_data_objects(Var))
        return self._variables[1]

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Afterwards every variable has its value back, and is fixed or not as it was."""
        saved = [(variable, variable.value, variable.fixed) for variable in self.variables()]
        try:
            yield
        finally:
            for variable, value, fixed in saved:
                variable.set_value(value, skip_validation=True)
                variable.fixed = fixed

    def operating(self, closed: Iterable[str], released: Iterable[str] = ()) -> AbstractContextManager[None]:
        raise InputError("Only a flowsheet has operating modes.")

    def describe(self, component: ComponentData) -> str:
        return str(component.name)

    def names_of(self, variables: Sequence[VarData]) -> list[str]:
        """Names by which `quantity` finds these variables. One that has none, such as a cost rate, gets ""."""
        return [
            "" if variable.parent_block() is self.model.component("costing") else self.describe(variable)
            for variable in variables
        ]

    def connections(self) -> list[tuple[str, str, str]]:
        """Each stream's name, source and target. The outside has no name."""
        return []

    def work_centres(self) -> dict[str, str]:
        """Each unit's work centre."""
        return {}

    def holdups(self) -> dict[str, Holdup]:
        """What each tank with a capacity holds, by the tank's name."""
        return {}

    def steady_equations(self) -> list[tuple[ConstraintData, list[Flow]]]:
        """The constraints that hold only at steady state, each with the outlets of its unit."""
        return []

    def idle_loads(self) -> list[tuple[VarData, Quantity]]:
        """What each motor draws for no work, which is fixed at zero, with its whole load."""
        return []

    def split_shares(self) -> list[VarData]:
        """The shares in which tees divide their feeds. A tee's share may move, but its outlets keep one make-up."""
        return []

    def stream_quantities(self) -> dict[str, dict[str, Quantity]]:
        """For each stream, those of `mass_flow`, `dry_flow`, `consistency` and `temperature` that it has."""
        return {name: {"mass_flow": self.quantity(f"{name}.mass_flow")} for name, _, _ in self.connections()}

    def quality_blocks(self) -> dict[str, list[BlockData]]:
        """For each quality, the blocks that hold the variables and equations which carry it."""
        return {}

    def stream_qualities(self) -> dict[str, dict[str, Quantity]]:
        """For each stream, the qualities that it carries, such as freeness."""
        return {}

    def stream_of(self, name: str) -> str:
        """The stream that a named quantity belongs to, under the name that `connections` gives it, or ""."""
        return ""

    def unit_of(self, name: str) -> str:
        """The unit that a named quantity belongs to. A stream's is its source, or for a feed its target."""
        return ""

    def work_centre_of(self, name: str) -> str:
        return self.work_centres().get(self.unit_of(name), "")

    def simulate(self) -> State:
        """Solve the equations."""
        solve(self.model)
        equations = self.translate()
        return State(equations.point(), Probes(equations, self.quantity))


def plant_of(model: Plant | BlockData) -> Plant:
    if isinstance(model, Plant):
        return model
    if not isinstance(model, BlockData):
        raise InputError(f"Expected a flowsheet or a Pyomo model, not {type(model).__name__}.")
    return Plant(model)
