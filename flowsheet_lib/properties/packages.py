"""Stock, steam, gas and smelt as IDAES property packages."""

from collections.abc import Mapping

from idaes.core import (
    Component,
    EnergyBalanceType,
    LiquidPhase,
    MaterialBalanceType,
    MaterialFlowBasis,
    PhysicalParameterBlock,
    StateBlockData,
    VaporPhase,
    declare_process_block_class,
)
from idaes.core import StateBlock as IdaesStateBlock
from idaes.core.base.property_meta import PropertyClassMetadata
from pyomo.common.config import ConfigValue
from pyomo.environ import Expression, Var, units

from flowsheet_lib.properties import chemicals, gas, liquor, water
from flowsheet_lib.properties.qualities import Quality
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.support.measures import ATMOSPHERE
from flowsheet_lib.support.pyomo_types import Expr

_FLOW = units.kg / units.s
UTILITIES = {
    "steam": ("water",),
    "gas": gas.COMPONENTS,
    "smelt": chemicals.SMELT,
}  # the other kinds of stream, and their components


class _Parameters(PhysicalParameterBlock):
    @classmethod
    def define_metadata(cls, metadata: PropertyClassMetadata) -> None:
        metadata.add_default_units(
            {"time": units.s, "length": units.m, "mass": units.kg, "amount": units.mol, "temperature": units.K}
        )
        metadata.add_properties(
            {name: {"method": f"_{name}"} for name in ("flow_mass", "flow_mol", "flow_vol", "pressure")}
        )


class _State(StateBlockData):
    """IDAES builds the properties with a leading underscore when one of its own units first asks for them."""

    kind = "stock"
    qualities: Mapping[Quality, Expr] = {}  # the index of each, if the flowsheet carries any

    def _flow_mass(self) -> None:
        self.flow_mass = Expression(expr=sum(self.flow_mass_comp.values()))

    def _flow_mol(self) -> None:
        """As if it were all water. IDAES's valve is sized in moles."""
        self.flow_mol = Expression(expr=self.flow_mass / water.MOLAR_MASS)

    def get_material_flow_terms(self, phase: str, component: str) -> Expr:
        return self.flow_mass_comp[component]

    def get_enthalpy_flow_terms(self, phase: str) -> Expr:
        return self.enthalpy_flow

    def get_material_flow_basis(self) -> MaterialFlowBasis:
        return MaterialFlowBasis.mass

    def default_material_balance_type(self) -> MaterialBalanceType:
        return MaterialBalanceType.componentTotal

    def default_energy_balance_type(self) -> EnergyBalanceType:
        return EnergyBalanceType.enthalpyTotal if self.component("temperature") is not None else EnergyBalanceType.none

    def define_state_vars(self) -> dict[str, Var]:
        names = ["flow_mass_comp", "temperature", *["pressure", "wetness"] * (self.kind == "steam")]
        return {name: self.component(name) for name in names if self.component(name) is not None}


@declare_process_block_class("StockState", block_class=IdaesStateBlock)
class StockStateData(_State):
    def build(self) -> None:
        super().build()
        stock = self.params.config.stock
        start = {name: 100.0 if name == "water" else 1.0 for name in stock.components}
        self.flow_mass_comp = flows = Var(stock.components, initialize=start, bounds=(0, None), units=_FLOW)
        if stock.heat:
            self.temperature = Var(initialize=323.15, bounds=(250, 600), units=units.K)
            self.enthalpy_flow = Expression(expr=liquor.enthalpy_flow(stock, dict(flows.items()), self.temperature))

    def _pressure(self) -> None:
        """A unit's own. Stock carries no pressure from one unit to the next."""
        self.pressure = Var(initialize=ATMOSPHERE, bounds=(0, None), units=units.Pa)

    def _flow_vol(self) -> None:
        flows, temperature = dict(self.flow_mass_comp.items()), self.component("temperature")
        self.flow_vol = Expression(expr=liquor.volume_flow(self.params.config.stock, flows, temperature))


@declare_process_block_class("SteamState", block_class=IdaesStateBlock)
class SteamStateData(_State):
    kind = "steam"

    def build(self) -> None:
        super().build()
        self.flow_mass_comp = Var(["water"], initialize=3.0, bounds=(0, None), units=_FLOW)
        self.temperature = Var(initialize=415.0, bounds=(280, 900), units=units.K)
        self.pressure = Var(initialize=3.5e5, bounds=(2e3, 2e7), units=units.Pa)
        self.wetness = Var(initialize=0.0, bounds=(0, 1), units=units.dimensionless)
        if not self.config.defined_state:  # an outlet of one of IDAES's units
            self.wetness.fix()
        heat = water.steam_enthalpy(self.pressure, self.temperature, self.wetness)
        self.enthalpy_flow = Expression(expr=self.flow_mass_comp["water"] * heat)


@declare_process_block_class("GasState", block_class=IdaesStateBlock)
class GasStateData(_State):
    kind = "gas"

    def build(self) -> None:
        super().build()
        start = {"water": 0.5, "dry_gas": 30.0}
        self.flow_mass_comp = flows = Var(gas.COMPONENTS, initialize=start, bounds=(0, None), units=_FLOW)
        self.temperature = Var(initialize=330.0, bounds=(220, 1300), units=units.K)
        self.enthalpy_flow = Expression(expr=gas.enthalpy_flow(flows["dry_gas"], flows["water"], self.temperature))


@declare_process_block_class("SmeltState", block_class=IdaesStateBlock)
class SmeltStateData(_State):
    kind = "smelt"

    def build(self) -> None:
        super().build()
        self.flow_mass_comp = flows = Var(chemicals.SMELT, initialize=1.0, bounds=(0, None), units=_FLOW)
        self.temperature = Var(initialize=1123.15, bounds=(900, 1400), units=units.K)
        heat = chemicals.SMELT_HEAT_CAPACITY * (self.temperature - 273.15 * units.K)
        self.enthalpy_flow = Expression(expr=sum(flows.values()) * heat)


@declare_process_block_class("StockParameters")
class StockParametersData(_Parameters):
    CONFIG = PhysicalParameterBlock.CONFIG()
    CONFIG.declare("stock", ConfigValue())

    def build(self) -> None:
        super().build()
        self._state_block_class = globals()["StockState"]  # the decorator above made it
        self.Liq = LiquidPhase()
        for name in self.config.stock.components:
            self.add_component(name, Component())


@declare_process_block_class("UtilityParameters")
class UtilityParametersData(_Parameters):
    CONFIG = PhysicalParameterBlock.CONFIG()
    CONFIG.declare("kind", ConfigValue())

    def build(self) -> None:
        super().build()
        kind = self.config.kind
        self._state_block_class = globals()[f"{kind.title()}State"]
        self.add_component(*(("Liq", LiquidPhase()) if kind == "smelt" else ("Vap", VaporPhase())))
        for name in UTILITIES[kind]:
            self.add_component(name, Component())


def new_package(of: Stock | str) -> PhysicalParameterBlock:
    """Of a stock, or of one of the `UTILITIES`."""
    return globals()["UtilityParameters"](kind=of) if isinstance(of, str) else globals()["StockParameters"](stock=of)
