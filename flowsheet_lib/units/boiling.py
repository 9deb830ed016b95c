"""Equations that several units with steam share."""

from collections.abc import Mapping

from pyomo.environ import value

from flowsheet_lib.model.stream import Contents, Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import gas, liquor, water
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.smooth import positive, positive_from_zero
from flowsheet_lib.support.pyomo_types import Expr

# About the latent heat over steam's heat capacity, so that enthalpy has no sharp corner at the dew point.
WHOLLY_WET = amount("1000 K")
STRONGEST_LIQUOR = 0.85  # of dissolved solids: as far as black liquor is evaporated, and its properties known
ROUNDING = amount("0.002 K")


def steam_outlet(unit: Unit, port: str, pressure: Expr, superheat: Expr = 0) -> Flow:
    steam = unit.outlet(port, "steam")
    unit.equation(f"{port}_pressure", steam.pressure == pressure)
    unit.equation(f"{port}_saturation", steam.temperature == water.saturation_temperature(pressure) + superheat)
    steam.pressure.set_value(value(pressure))
    steam.temperature.set_value(value(water.saturation_temperature(pressure) + superheat))
    return steam


def pressure_of(unit: Unit, default: str, name: str = "pressure") -> Expr:
    return unit.variable(name, "kPag", default=default, bounds=(2e3, 2e7))


def wet_or_dry(unit: Unit, name: str) -> tuple[Expr, Expr]:
    """The superheat and the wetness of steam that may have either, from one new unknown."""
    excess = unit.variable(f"{name}_excess", "ΔK", 20.0, (-1000, 700))
    return positive(excess, ROUNDING), positive(-excess, ROUNDING) / WHOLLY_WET


def wet_outlet(unit: Unit, port: str, pressure: Expr) -> Flow:
    """One more equation must settle its enthalpy."""
    superheat, wetness = wet_or_dry(unit, port)
    steam = steam_outlet(unit, port, pressure, superheat)
    steam.wetness.unfix()
    unit.equation(f"{port}_wetness", steam.wetness == wetness)
    return steam


def stays_dry(unit: Unit, superheat: Expr, steam: Flow) -> None:
    unit.limit(
        "superheat", superheat, "K", "has dry steam {} below its boiling point. If it may be wet, give wet=True", steam
    )


def flows_down(unit: Unit, steam: Flow, pressure: Expr) -> None:
    for supply in steam.each():
        unit.limit("pressure", supply.pressure - pressure, "kPa", "lifts steam's pressure by {} with no work", supply)


def heats_below_dew_point(unit: Unit, steam: Flow, temperature: Expr, what: str) -> None:
    for supply in steam.each():
        margin = water.saturation_temperature(supply.pressure) - temperature
        unit.limit(f"{what}_temperature", margin, "K", f"has its {what} {{}} hotter than its steam condenses", supply)


def condense(unit: Unit, steam: Flow, drains: Flow | None = None) -> tuple[Flow, Expr]:
    """A `condensate` at its boiling point, and the `duty` given up. Hotter `drains` flash into the same steam chest."""
    condensate, supply = unit.outlet("condensate", carries=[]), steam + drains if drains else steam
    unit.equation("steam_side_balance", condensate["water"] == supply["water"])
    unit.equation("dew_point", condensate.temperature == water.saturation_temperature(steam.pressure))
    return condensate, unit.report("duty", supply.enthalpy_flow - condensate.enthalpy_flow, "MW")


def rise_of(unit: Unit, flows: Mapping[str, Expr], pressure: Expr) -> Expr:
    """A liquor's `boiling_point_rise`. Other stock has none."""
    if not unit.stock.liquor:
        return 0
    rise = liquor.boiling_point_rise(liquor.strength(unit.stock, flows), pressure)
    return unit.report("boiling_point_rise", rise, "ΔK")


def stays_liquid(unit: Unit, flows: Mapping[str, Expr], running: Flow) -> None:
    margin = STRONGEST_LIQUOR - liquor.strength(unit.stock, flows)
    unit.limit("solids", margin, "%", "takes its liquor {} beyond 85 % solids", running)


def flash(unit: Unit, inflow: Flow, heat: Expr, steam: Flow, pressure: Expr, rise: Expr = 0) -> None:
    """Whatever heat is left once everything has reached the boiling point raises steam."""
    boiling, flows = water.saturation_temperature(pressure) + rise, inflow.flows()
    if unit.stock.liquor:  # its heat depends on its strength, which boiling changes
        thickened = flows | {"water": flows["water"] - steam.mass_flow}
        held = liquor.enthalpy_flow(unit.stock, thickened, boiling) + steam.mass_flow * water.liquid_enthalpy(boiling)
    else:
        held = liquor.enthalpy_flow(unit.stock, flows, boiling)
    surplus = inflow.enthalpy_flow + heat - held
    left = positive_from_zero(surplus, amount("0.001 W"))
    latent = water.vapour_enthalpy(pressure, boiling) - water.liquid_enthalpy(boiling)
    unit.equation("boiling", steam.mass_flow * latent == left)


def boil_over(unit: Unit, inflow: Flow, made: Mapping[str, Expr], heat: Expr, discharge: Flow) -> None:
    """An open tank's `vapour`, from the heat that its contents cannot hold once they have reacted."""
    flows = {name: inflow[name] + made.get(name, 0) for name in unit.stock.components}
    contents, pressure = Flow(unit.stock, [Contents(flows, None, inflow.enthalpy_flow)]), amount("0 kPag")
    rise = rise_of(unit, discharge.flows(), pressure)
    flash(unit, contents, heat, steam_outlet(unit, "vapour", pressure, rise), pressure, rise)


def moisten(unit: Unit, air: Flow, dew_point: Expr) -> None:
    """Gives air the vapour of this dew point, in a form that holds when the air stops."""
    humidity = unit.variable("exhaust_humidity", "kg/kg", 0.05)
    unit.equation("saturation", gas.dew_point(humidity) == dew_point)
    unit.equation("ventilation", air["water"] == humidity * air["dry_gas"])
