"""A network of total flows with a balance at each node: what a stream table describes."""

from collections.abc import Sequence

from pyomo.core import ConcreteModel, Constraint, Var
from pyomo.core.base.component import ComponentData

from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.support.errors import InputError, suggestion
from flowsheet_lib.support.pyomo_types import Expr


class Network(Plant):
    """`streams` holds (name, from, to), with "" for the outside. With a `unit`, the model is in SI."""

    def __init__(self, streams: Sequence[tuple[str, str, str]], unit: str | None = None) -> None:
        super().__init__(ConcreteModel())
        self.streams, self.unit, model = list(streams), unit, self.model
        self.nodes = list(dict.fromkeys(node for _, *ends in streams for node in ends if node))
        model.flow = Var(range(len(streams)), bounds=(0, None), initialize=1.0)
        model.loss = Var(range(len(self.nodes)), bounds=(0, None), initialize=0.0)
        model.gain = Var(range(len(self.nodes)), bounds=(0, None), initialize=0.0)
        model.loss.fix()
        model.gain.fix()
        self._flows = {name: model.flow[at] for at, (name, _, _) in enumerate(streams)}
        net: dict[str, Expr] = {node: model.gain[at] - model.loss[at] for at, node in enumerate(self.nodes)} | {"": 0}
        for name, source, target in streams:
            net[source], net[target] = net[source] - self._flows[name], net[target] + self._flows[name]
        model.balance = Constraint(range(len(self.nodes)), rule=lambda _, at: net[self.nodes[at]] == 0)
        self.leak_variables = {node: model.loss[at] for at, node in enumerate(self.nodes)}
        self.leaks = {node: Quantity(variable, unit) for node, variable in self.leak_variables.items()}
        self.inflow_variables = {node: model.gain[at] for at, node in enumerate(self.nodes)}
        self.inflows = {node: Quantity(variable, unit) for node, variable in self.inflow_variables.items()}
        entering: dict[str, Expr] = dict.fromkeys([*self.nodes, ""], 0)
        for name, _, target in streams:
            entering[target] += self._flows[name]
        self.throughputs = {node: Quantity(entering[node], unit) for node in self.nodes}

    def _named(self, name: str) -> Quantity:
        if not (stream := self.stream_of(name)):
            raise InputError(f"There is no stream {name!r}.{suggestion(name, self._flows)}")
        return Quantity(self._flows[stream], self.unit)

    def quantity_names(self) -> list[str]:
        return [*(f"{name}.mass_flow" for name in self._flows), *self.defined]

    def stream_of(self, name: str) -> str:
        names = name, name.removesuffix(".mass_flow"), name.removesuffix(".flow")
        return next((stream for stream in names if stream in self._flows), "")

    def describe(self, component: ComponentData) -> str:
        kind = component.parent_component()
        if kind is self.model.flow:
            return self.streams[component.index()][0]
        if kind is self.model.balance or kind is self.model.loss or kind is self.model.gain:
            return f"the {kind.name} of {self.nodes[component.index()]}"
        return super().describe(component)

    def connections(self) -> list[tuple[str, str, str]]:
        return self.streams

    def work_centres(self) -> dict[str, str]:
        return dict.fromkeys(self.nodes, "")
