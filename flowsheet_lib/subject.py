"""What reconciling, costing and optimising need of a model, whether it is a flowsheet or plain Pyomo."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from types import SimpleNamespace
from typing import Any

from pyomo.core import Expression, Var
from pyomo.core.base.block import BlockData

from flowsheet_lib.errors import InputError, suggestion
from flowsheet_lib.quantity import Quantity, Specification
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.plugin import solve
from flowsheet_lib.solver.probe import Probe


class Subject:
    """A Pyomo model in which fixed variables are constants. Subclasses add names, roles and units."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.revision = 0
        self._variables: tuple[int, list[Any]] = -1, []
        self.specifications: dict[str, Specification] = {}
        self.defined: dict[str, Quantity] = {}
        self.leaks: dict[str, Quantity] = {}  # by unit: its loss, which holds a variable fixed at zero
        self.leak_variables: dict[str, Any] = {}
        self.idle: list[Any] = []  # constraints that the present operating mode switches off
        self.held: list[Any] = []  # variables that it holds at zero, whatever their role
        self.stopped: list[Any] = []  # every variable of its dead streams and units
        self.lifted: set[str] = set()  # specifications that give way in it

    def quantity(self, wanted: Any) -> Quantity:
        if isinstance(wanted, Quantity):
            return wanted
        if isinstance(wanted, str):
            return self.defined.get(wanted) or self._named(wanted)
        if getattr(wanted, "is_indexed", bool)():
            raise InputError(f"{wanted.name} is indexed: give one of its members.")
        if not (isinstance(wanted, int | float) or getattr(wanted, "is_numeric_type", bool)()):
            raise InputError(f"{wanted!r} is not a quantity: give a variable, an expression or a name.")
        return Quantity(wanted, None)

    def __getitem__(self, name: str) -> Any:
        """A named quantity as a Pyomo expression in SI."""
        return self.quantity(name).expression

    def _named(self, name: str) -> Quantity:
        known = {item.name: item for item in self.model.component_data_objects((Var, Expression))}
        if name not in known:
            raise InputError(f"The model has no quantity {name!r}.{suggestion(name, [*known, *self.defined])}")
        return Quantity(known[name], None)

    def translate(self, extra: Sequence[Any] = (), labels: Sequence[Any] | None = None) -> Equations:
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

    def variables(self) -> list[Any]:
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

    def describe(self, component: Any) -> str:
        return str(component.name)

    def names_of(self, variables: Sequence[Any]) -> list[str]:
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

    def holdups(self) -> dict[str, Any]:
        """What each tank with a capacity holds, by the tank's name."""
        return {}

    def steady_equations(self) -> list[tuple[Any, list[Any]]]:
        """The constraints that hold only at steady state, each with the outlets of its unit."""
        return []

    def stream_quantities(self) -> dict[str, dict[str, Quantity]]:
        """For each stream, those of `mass_flow`, `dry_flow`, `consistency` and `temperature` that it has."""
        return {name: {"mass_flow": self.quantity(f"{name}.mass_flow")} for name, _, _ in self.connections()}

    def stream_of(self, name: str) -> str:
        """The stream that a named quantity belongs to, under the name that `connections` gives it, or ""."""
        return ""

    def unit_of(self, name: str) -> str:
        """The unit that a named quantity belongs to. A stream's is its source, or for a feed its target."""
        return ""

    def work_centre_of(self, name: str) -> str:
        return self.work_centres().get(self.unit_of(name), "")

    def simulate(self) -> Any:
        """Solve the equations, and give something to read `values` from."""
        solve(self.model)
        equations = self.translate()
        point = equations.point()
        return SimpleNamespace(values=lambda wanted: Probe(equations, [self.quantity(q) for q in wanted]).values(point))


def subject_of(model: Any) -> Subject:
    if isinstance(model, Subject):
        return model
    if not isinstance(model, BlockData):
        raise InputError(f"Expected a flowsheet or a Pyomo model, not {type(model).__name__}.")
    return Subject(model)
