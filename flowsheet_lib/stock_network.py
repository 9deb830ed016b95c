"""A stream table with consistencies, as a mill whose units know nothing but their balances."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.core.base.var import VarData

from flowsheet_lib.model.boundary import Feed, Product
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.support.errors import InputError, suggestion
from flowsheet_lib.units.basic import Splitter, Tank

SEPARATOR, SPLIT, TANK, HEATER = KINDS = "separator", "split", "tank", "heater"
WATER_DENSITY = 1000.0  # kg/m³
# Where a solve starts if nothing is known, in SI. No answer depends on these.
USUAL_FLOW, USUAL_CONSISTENCY, USUAL_SHARE, USUAL_CONCENTRATION, USUAL_TEMPERATURE = 30.0, 0.03, 0.1, 0.003, 323.15
BALANCE_WEIGHT, USUAL_WEIGHT = 3.0, 1e-3  # against a reading's, in finding that start
LEAST_START = (
    0.01  # of the smallest reading of its kind, or of a node's throughput. From zero, no step could move a make-up
)
MOST_SOLIDS = 0.98


@dataclass(frozen=True)
class Node:
    """A tank's `capacity` is text such as "800 t". Without one, it holds no stock."""

    kind: str = SEPARATOR
    capacity: str | None = None
    work_centre: str = ""
    has_motor: bool = False


class Separator(Unit):
    """Any outlets at all, so long as everything balances. If it is `heated`, it takes an unknown `duty`."""

    def define(self, outlets: Sequence[str] = (), heated: bool = False) -> None:
        self.inlet("feed")
        for stream in outlets:
            self.outlet(stream, name=stream)
        duty = self.variable("duty", "MW", "1 MW", (None, None)) if heated and self.stock.heat else 0
        self.balance(duty, mixed=not heated)


class StockNetwork(Mill):
    """It has no design point, so only readings give it values.

    `streams` holds (name, from, to), with "" for the outside. `lacking` has, by stream, the components that it is
    known to be free of. `analysed` are the streams whose consistency is measured or assumed.
    """

    def __init__(
        self,
        streams: Sequence[tuple[str, str, str]],
        nodes: Mapping[str, Node],
        stock: Stock,
        lacking: Mapping[str, Collection[str]],
        analysed: Collection[str],
    ) -> None:
        super().__init__(stock)
        self.streams = list(streams)
        self.nodes = {name: nodes.get(name, Node()) for _, *ends in streams for name in ends if name}
        self._build()
        for name, components in lacking.items():
            for component in components:
                self.piping.find(name).flow.states[0].flow_mass_comp[component].fix(0)
        clear = {name for name, components in lacking.items() if set(stock.suspended) <= set(components)}
        self._is_clear = np.array([name in clear for name, _, _ in streams])
        self.of_unknown_density = {name for name, _, _ in streams} - self._with_known_consistency({*analysed, *clear})

    def __repr__(self) -> str:
        return f"Network({len(self.nodes)} nodes, {len(self.streams)} streams of {self.stock!r})"

    def _build(self) -> None:
        """Streams are numbered until all are joined, since a table may give one a node's name, or a port's."""
        numbered = {f"#{at}": stream for at, stream in enumerate(self.streams)}
        for number in (number for number, (_, source, _) in numbered.items() if not source):
            self.add(number, Feed)
        for name, node in self.nodes.items():
            feed = [number for number, (_, _, target) in numbered.items() if target == name]
            outlets = [number for number, (_, source, _) in numbered.items() if source == name]
            with self.section(node.work_centre):
                unit = self._add_node(name, node, feed, outlets)
            if node.has_motor:
                unit.variable("motor_load", "MW", "1 MW")
            for number in (number for number in outlets if f"{number}_share" in unit.quantities):
                unit.quantities[f"{numbered[number][0]}_share"] = unit.quantities.pop(f"{number}_share")
        for number in (number for number, (_, _, target) in numbered.items() if not target):
            self.add(f"{number} out", Product, stream=number)
        self.piping.by_name = {name: self.piping.find(number) for number, (name, _, _) in numbered.items()}
        for name, stream in self.piping.by_name.items():
            stream.name = name
        self._arcs = None

    def _add_node(self, name: str, node: Node, feed: list[str], outlets: list[str]) -> Unit:
        if node.kind == TANK and node.capacity:
            return self.add(name, Tank, feed=feed, outlets=outlets, capacity=node.capacity)
        if node.kind in (SPLIT, TANK) and len(outlets) > 1:
            return self.add(name, Splitter, feed=feed, outlets=outlets)
        return self.add(name, Separator, feed=feed, outlets=outlets, heated=node.kind == HEATER)

    def _with_known_consistency(self, known: set[str]) -> set[str]:
        """With those that follow from one node's balance, or from a split."""
        for _ in self.streams:
            before = len(known)
            for name, node in self.nodes.items():
                outlets = {stream for stream, source, _ in self.streams if source == name}
                unknown = {stream for stream, *ends in self.streams if name in ends} - known
                is_split = node.kind in (SPLIT, TANK)
                if is_split and (outlets & known or unknown <= outlets):
                    known |= outlets
                if len(unknown - known) == 1:
                    known |= unknown
            if len(known) == before:
                break
        return known

    @property
    def has_design_point(self) -> bool:
        return False

    @property
    def has_make_up(self) -> bool:
        return True

    def _in_full(self, name: str) -> str:
        """As in a table of flows alone, a stream's own name stands for its mass flow."""
        stream = name if name in self.piping.by_name else name.removesuffix(".flow")
        return f"{stream}.mass_flow" if stream in self.piping.by_name else name

    def _named(self, name: str) -> Quantity:
        """With its consistency unknown, a stream's density would be free to hide any error of its meter."""
        stream, _, key = (name := self._in_full(name)).rpartition(".")
        if key == "volume_flow" and stream in self.of_unknown_density:
            return Quantity(self[f"{stream}.mass_flow"] / amount(f"{WATER_DENSITY} kg/m3"), "L/min")
        if stream and stream not in (known := [*self.piping.by_name, *self.nodes]):
            raise InputError(f"There is no stream or node {stream!r}.{suggestion(stream, known)}")
        return super()._named(name)

    def stream_of(self, name: str) -> str:
        return super().stream_of(self._in_full(name))

    def unit_of(self, name: str) -> str:
        return super().unit_of(self._in_full(name))

    def guess(self, known: Mapping[str, float]) -> list[tuple[VarData, float]]:
        """The flows come first, then each component and the temperature with those flows. Each step is linear."""
        known = {self._in_full(name): value for name, value in known.items()}

        def of_streams(key: str) -> np.ndarray:
            return np.array([known.get(f"{name}.{key}", np.nan) for name, _, _ in self.streams])

        balances = np.array(
            [[(to == node) - (source == node) for _, source, to in self.streams] for node in self.nodes]
        )
        consistency = np.where(self._is_clear, 0, np.fmin(of_streams("consistency"), 1 - of_streams("moisture")))
        from_dry = of_streams("dry_flow") / np.where(consistency > 0, consistency, np.nan)
        read = np.fmin.reduce([of_streams("mass_flow"), WATER_DENSITY * of_streams("volume_flow"), from_dry])
        mass = _balanced(balances, read, USUAL_FLOW)
        consistency = np.fmin(consistency, of_streams("dry_flow") / mass)
        dry = mass * np.minimum(_balanced(balances * mass, consistency, USUAL_CONSISTENCY), MOST_SOLIDS)
        main, *others = self.stock.suspended
        flows = {j: dry * _balanced(balances * dry, of_streams(f"{j}_share"), USUAL_SHARE) for j in others}
        flows[main] = np.maximum(dry - sum(flows.values()), LEAST_START * dry)
        liquor = mass - dry
        for j in self.stock.solutes:
            flows[j] = liquor * _balanced(balances * liquor, of_streams(f"{j}_concentration"), USUAL_CONCENTRATION)
        flows["water"] = np.maximum(liquor - sum(flows[j] for j in self.stock.solutes), LEAST_START * liquor)
        temperatures = _balanced(balances * mass, of_streams("temperature"), USUAL_TEMPERATURE)
        found = []
        for at, (name, _, _) in enumerate(self.streams):
            flow = self.piping.find(name).flow
            found += [(variable, flows[j][at]) for j, variable in flow.states[0].flow_mass_comp.items()]
            found += [(flow.temperature, temperatures[at])] if self.stock.heat else []
        for node, signs in zip(self.nodes, balances, strict=True):
            parts = mass[signs < 0] / mass[signs < 0].sum()
            found += zip(self.units[node].split_shares, parts, strict=False)
        return found


def _balanced(balances: np.ndarray, read: np.ndarray, usual: float) -> np.ndarray:
    """Positive values that are near those `read`, and that nearly close the `balances`. NaN is unread."""
    is_read, is_positive = ~np.isnan(read), read > 0
    if is_positive.any():
        usual = float(np.median(read[is_positive]))
    least = LEAST_START * read[is_positive].min(initial=usual)
    sizes = np.where(is_read, np.maximum(read, least), usual)
    weights = np.where(is_read, 1.0, USUAL_WEIGHT)
    for _ in range(2):  # the first pass shows the size of what is unread
        terms = balances * sizes
        closing = BALANCE_WEIGHT * terms / np.abs(terms).max(axis=1, keepdims=True)
        found = (
            sizes * np.linalg.lstsq(np.vstack([closing, np.diag(weights)]), np.r_[np.zeros(len(closing)), weights])[0]
        )
        # What is unread may come out as nothing, yet could carry any part of what passes its nodes.
        passing = np.abs(balances * found).max(axis=1, keepdims=True)
        room = np.divide(passing, np.abs(balances), out=np.full(balances.shape, np.inf), where=balances != 0).min(
            axis=0
        )
        found = np.maximum(found, np.maximum(least, LEAST_START * room * ~is_read))
        sizes = np.where(is_read, sizes, found)
    return found
