"""Streams, and the quantities that can be read from one or from several together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.network import Port

from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.properties import chemicals, gas, liquor, water
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.packages import UTILITIES
from flowsheet_lib.properties.qualities import Quality
from flowsheet_lib.properties.smooth import per_flow
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.pyomo_types import Expr

A_TRACE = amount("1e-12 kg/s")  # keeps a blend defined when its stream stops


class Stray(NamedTuple):
    """What reaches a unit's liquid inlets by ways that the flowsheet lacks. Both are zero until diagnosis frees them."""

    water: VarData  # a share of the inlets' own water, at its temperature
    warming: Expr  # K


class Contents:
    """Flows that are no stream's. It stands where a stream's state does, so that a Flow can sum it with streams."""

    kind = "stock"
    qualities: Mapping[Quality, Expr] = {}

    def __init__(self, flows: Mapping[str, Expr], temperature: Expr = None, enthalpy_flow: Expr = None) -> None:
        self.flow_mass_comp, self.temperature, self.enthalpy_flow = flows, temperature, enthalpy_flow


class Flow:
    """The sum of some streams, as Pyomo expressions in SI. `flow["fibre"]` is one component."""

    def __init__(
        self,
        stock: Stock,
        states: Sequence[BlockData],
        kind: str = "stock",
        scale: Expr = 1,
        stray: Stray | None = None,
    ) -> None:
        self.stock, self.states, self.kind, self.scale, self.stray = stock, list(states), kind, scale, stray

    def __getitem__(self, component: str) -> Expr:
        return self.total([component])

    def __add__(self, other: "Flow") -> "Flow":
        return Flow(self.stock, self.states + other.states, self.kind, self.scale, self.stray)

    def total(self, components: Sequence[str]) -> Expr:
        flows = [s.flow_mass_comp[name] for s in self.states for name in components if name in s.flow_mass_comp]
        if self.stray and "water" in components:
            flows += [self.stray.water * state.flow_mass_comp["water"] for state in self._liquid_states()]
        return self.scale * sum(flows[1:], flows[0]) if flows else 0

    @property
    def components(self) -> tuple[str, ...]:
        """The stock's, and those of any gas or smelt among the streams."""
        others = (name for state in self.states for name in UTILITIES.get(state.kind, ()))
        return tuple(dict.fromkeys([*self.stock.components, *others]))

    def flows(self) -> dict[str, Expr]:
        """Of the components that some stream here has."""
        held = {name for state in self.states for name in state.flow_mass_comp}
        return {name: self[name] for name in self.components if name in held}

    def each(self) -> list["Flow"]:
        return [Flow(self.stock, [state], self.kind, self.scale, self.stray) for state in self.states]

    @property
    def mass_flow(self) -> Expr:
        return self.total(self.components)

    @property
    def dry_flow(self) -> Expr:
        return self.total(self.stock.suspended)

    @property
    def liquor_flow(self) -> Expr:
        return self.total(self.stock.liquid)

    @property
    def volume_flow(self) -> Expr:
        if self.stock.liquor:
            return sum(
                liquor.volume_flow(self.stock, part.flows(), part.temperature if self.stock.heat else None)
                for part in self.each()
            )
        return liquor.volume_flow(self.stock, self.flows(), None) if self.states else 0

    @property
    def enthalpy_flow(self) -> Expr:
        if not self.states:
            return 0
        heats = [state.enthalpy_flow for state in self.states]
        if stray := self.stray:
            own = (s.flow_mass_comp["water"] * water.liquid_enthalpy(s.temperature) for s in self._liquid_states())
            heats += [stray.water * heat for heat in own]
        return self.scale * sum(heats) + self.stray_heat

    @property
    def stray_heat(self) -> Expr:
        if not (self.stray and (states := self._liquid_states())):
            return 0
        liquid = Flow(self.stock, states, scale=self.scale, stray=self.stray)
        capacity = water.HEAT_CAPACITY * liquid["water"]
        if solids := list(liquid.flows())[1:]:
            capacity += water.SOLIDS_HEAT_CAPACITY * liquid.total(solids)
        return self.stray.warming * capacity

    def _liquid_states(self) -> list[BlockData]:
        return [state for state in self.states if state.kind == "stock"]

    @property
    def temperature(self) -> Expr:
        state = self._only_state()
        return state.temperature + self.stray.warming if self.stray and state.kind == "stock" else state.temperature

    @property
    def pressure(self) -> Expr:
        return self._only_state().pressure

    @property
    def superheat(self) -> Expr:
        return self.temperature - water.saturation_temperature(self.pressure)

    @property
    def wetness(self) -> Expr:
        return self._only_state().wetness

    @property
    def entropy(self) -> Expr:
        """Of a kilogram of steam."""
        return water.steam_entropy(self.pressure, self.temperature, self.wetness)

    @property
    def dew_point(self) -> Expr:
        return gas.dew_point(per_flow(self["water"], self["dry_gas"]))

    def _only_state(self) -> BlockData:
        if len(self.states) != 1:
            raise InputError("This port takes one stream, since its temperature or pressure is used: mix them first.")
        return self.states[0]

    def variables(self) -> list[VarData]:
        return [
            variable
            for state in self.states
            for each in state.define_state_vars().values()
            for variable in each.values()
        ]

    def quantities(self) -> dict[str, Quantity]:
        found = {"mass_flow": Quantity(self.mass_flow, "t/h")}
        if self.kind != "stock" or self.stock.heat:
            found["enthalpy_flow"] = Quantity(self.enthalpy_flow, "MW")
            if len(self.states) == 1:
                found["temperature"] = Quantity(self.temperature, "°C")
        own = {"stock": self._of_stock, "steam": self._of_steam, "gas": self._of_gas, "smelt": self._of_smelt}
        return found | own[self.kind]()

    def _of_stock(self) -> dict[str, Quantity]:
        stock, mass, dry, liquid = self.stock, self.mass_flow, self.dry_flow, self.liquor_flow
        found = {
            "mass_flow": Quantity(mass, "t/h", dry=dry),
            "dry_flow": Quantity(dry, "t/d"),
            "liquor_flow": Quantity(liquid, "t/h"),
            "volume_flow": Quantity(self.volume_flow, "L/min"),
            "consistency": Quantity(dry, "%", mass),
            "moisture": Quantity(self["water"], "%", mass),
            "dissolved_solids": Quantity(self.total(stock.solutes), "%", liquid),
            "density": Quantity(mass, "kg/m3", self.volume_flow),
        }
        found |= self._of_chemicals() | self.qualities()
        for name in stock.components:
            found[name] = Quantity(self[name], "t/h" if name == "water" else "t/d")
            found[f"{name}_fraction"] = Quantity(self[name], "%", mass)
        found |= {f"{name}_share": Quantity(self[name], "%", dry) for name in stock.suspended}
        return found | {f"{name}_concentration": Quantity(self[name], "%", liquid) for name in stock.solutes}

    def qualities(self) -> dict[str, Quantity]:
        """Each is a ratio to the flow that carries it, as a consistency is, so that a stopped stream has none."""
        found = {}
        indices = self.states[0].qualities if len(self.states) == 1 else {}
        for quality, index in indices.items():
            carrier = self.total(quality.carrier(self.stock))
            if quality.of_filler:
                index = quality.blend([(carrier + A_TRACE, index), (self["filler"], indices[quality.of_filler])])
                carrier = carrier + self["filler"]
            found[quality.name] = Quantity(quality.value(index) * carrier, quality.unit, carrier)
        return found

    def _of_chemicals(self) -> dict[str, Quantity]:
        """A cooking liquor's tests. Alkali is weighed as NaOH, and each Na2S has become one NaOH and one NaHS."""
        if not {"NaOH", "NaHS", "Na2CO3"} <= set(self.stock.components):
            return {}
        hydroxide, sulphide, carbonate = (
            self[name] / chemicals.molar_mass(name) for name in ("NaOH", "NaHS", "Na2CO3")
        )
        titratable = (hydroxide + sulphide + 2 * carbonate) * chemicals.molar_mass("NaOH")
        return self._of_elements() | {
            "effective_alkali": Quantity(self["NaOH"], "g/L", self.volume_flow),
            "total_alkali": Quantity(titratable, "g/L", self.volume_flow),
            "sulphidity": Quantity(2 * sulphide, "%", hydroxide + sulphide),
            "causticizing_efficiency": Quantity(hydroxide - sulphide, "%", hydroxide - sulphide + 2 * carbonate),
        }

    def _of_elements(self) -> dict[str, Quantity]:
        flows = self.flows()
        return {
            name: Quantity(chemicals.moles_of(name, flows) * chemicals.molar_mass(name), "t/d")
            for name in chemicals.ATOMS
        }

    def _of_steam(self) -> dict[str, Quantity]:
        if len(self.states) != 1:
            return {}
        return {
            "pressure": Quantity(self.pressure, "kPa"),
            "superheat": Quantity(self.superheat, "ΔK"),
            "wetness": Quantity(self.wetness, "%"),
            "entropy": Quantity(self.entropy, "kJ/kg/K"),
        }

    def _of_gas(self) -> dict[str, Quantity]:
        found = {name: Quantity(self[name], "t/h") for name in gas.COMPONENTS}
        return found | {
            "humidity": Quantity(self["water"], "kg/kg", self["dry_gas"]),
            "dew_point": Quantity(self.dew_point, "°C"),
        }

    def _of_smelt(self) -> dict[str, Quantity]:
        found = {name: Quantity(self[name], "t/d") for name in chemicals.SMELT} | self._of_elements()
        return found | {f"{name}_fraction": Quantity(self[name], "%", self.mass_flow) for name in chemicals.SMELT}


@dataclass(eq=False)
class End:
    """Where a stream meets a unit."""

    unit: str
    port: Port
    flow: Flow
    carries: set[str] | None = None  # the components that an outlet does not hold at zero


@dataclass(eq=False)
class Stream:
    """A named stream, which `Flowsheet.feed` and a unit's outlets give. Pass it, or its `name`, to another unit's inlet."""

    name: str
    source: End | None = None
    target: End | None = None

    @property
    def flow(self) -> Flow:
        end = self.source or self.target
        assert end is not None
        return end.flow

    def __repr__(self) -> str:
        return f"Stream({self.name}: {self.source and self.source.unit} -> {self.target and self.target.unit})"


Inlet: TypeAlias = Stream | str | Sequence[Stream | str]  # what a port takes: one or more streams, or their names
