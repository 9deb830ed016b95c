"""Stock and steam as IDAES property packages."""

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

from flowsheet_lib.properties import water
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.support.pyomo_types import Expr

_FLOW = units.kg / units.s


class _Parameters(PhysicalParameterBlock):
    @classmethod
    def define_metadata(cls, metadata: PropertyClassMetadata) -> None:
        metadata.add_default_units(
            {"time": units.s, "length": units.m, "mass": units.kg, "amount": units.mol, "temperature": units.K}
        )


class _State(StateBlockData):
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
        return {variable.local_name: variable for variable in self.component_objects(Var, descend_into=False)}


@declare_process_block_class("StockState", block_class=IdaesStateBlock)
class StockStateData(_State):
    def build(self) -> None:
        super().build()
        stock = self.params.config.stock
        start = {name: 100.0 if name == "water" else 1.0 for name in stock.components}
        self.flow_mass_comp = flows = Var(stock.components, initialize=start, bounds=(0, None), units=_FLOW)
        if stock.heat:
            self.temperature = Var(initialize=323.15, bounds=(250, 600), units=units.K)
            solids = sum(flows[name] for name in stock.components[1:])
            heat = flows["water"] * water.liquid_enthalpy(self.temperature)
            self.enthalpy_flow = Expression(expr=heat + solids * water.solids_enthalpy(self.temperature))


@declare_process_block_class("SteamState", block_class=IdaesStateBlock)
class SteamStateData(_State):
    def build(self) -> None:
        super().build()
        self.flow_mass_comp = Var(["water"], initialize=3.0, bounds=(0, None), units=_FLOW)
        self.temperature = Var(initialize=415.0, bounds=(280, 900), units=units.K)
        self.pressure = Var(initialize=3.5e5, bounds=(2e3, 2e7), units=units.Pa)
        heat = water.vapour_enthalpy(self.pressure, self.temperature)
        self.enthalpy_flow = Expression(expr=self.flow_mass_comp["water"] * heat)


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


@declare_process_block_class("SteamParameters")
class SteamParametersData(_Parameters):
    def build(self) -> None:
        super().build()
        self._state_block_class = globals()["SteamState"]
        self.Vap = VaporPhase()
        self.water = Component()


def new_package(stock: Stock | None) -> PhysicalParameterBlock:
    return globals()["SteamParameters"]() if stock is None else globals()["StockParameters"](stock=stock)
