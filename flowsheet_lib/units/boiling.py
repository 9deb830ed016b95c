"""Equations that several units with steam share."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import water
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.support.pyomo_types import Expr


def steam_outlet(unit: Unit, port: str, pressure: Expr, superheat: Expr = 0) -> Flow:
    steam = unit.outlet(port, "steam")
    unit.equation(f"{port}_pressure", steam.pressure == pressure)
    unit.equation(f"{port}_saturation", steam.temperature == water.saturation_temperature(pressure) + superheat)
    return steam


def pressure_of(unit: Unit, default: str) -> Expr:
    return unit.variable("pressure", "kPag", default=default, bounds=(2e3, 2e7))


def flash(unit: Unit, inflow: Flow, heat: Expr, steam: Flow, pressure: Expr) -> None:
    """Whatever heat is left once everything has reached the boiling point raises steam."""
    boiling = water.saturation_temperature(pressure)
    liquid, solids = water.liquid_enthalpy(boiling), inflow.total(unit.stock.components[1:])
    surplus = inflow.enthalpy_flow + heat - inflow["water"] * liquid - solids * water.solids_enthalpy(boiling)
    positive = (surplus + surplus**2 / (surplus**2 + amount("0.001 W") ** 2) ** 0.5) / 2
    unit.equation("boiling", steam.mass_flow * (water.vapour_enthalpy(pressure, boiling) - liquid) == positive)
