"""Equations that the units of a pressure-flow network share."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount, si_units
from flowsheet_lib.properties.smooth import TRACE
from flowsheet_lib.support.pyomo_types import Expr

GRAVITY = amount("9.80665 m/s2")


def density_of(feed: Flow) -> Expr:
    """A liquor's is the whole stream's, which may be a slurry."""
    plain = feed.stock.density * si_units("kg/m3")
    return (feed.mass_flow + TRACE) / (feed.volume_flow + TRACE / plain) if feed.stock.liquor else plain


def weight_of(feed: Flow) -> Expr:
    """The pressure under each metre of it."""
    return density_of(feed) * GRAVITY


def pressure_drop(unit: Unit) -> Expr:
    """From the pressure that reaches the feed, or else a given `inlet_pressure`, down to an `outlet_pressure`."""
    upstream = None if "inlet_pressure" in unit.given else unit.inlet_pressure("feed")
    if upstream is None:
        upstream = unit.variable("inlet_pressure", "kPag", "300 kPag")
    else:
        unit.report("inlet_pressure", upstream, "kPag")
    return unit.report("pressure_drop", upstream - unit.variable("outlet_pressure", "kPag", default="0 kPag"), "ΔkPa")


def passed_on(unit: Unit) -> Expr:
    """The `outlet_pressure`, which the network downstream now decides, unless the user gave it."""
    name = f"{unit.name}.outlet_pressure"
    pressure = unit.quantities["outlet_pressure"].expression
    if "outlet_pressure" not in unit.given and unit.mill.specification(name):
        unit.mill.release(name)
        pressure.set_value(2 * pressure.value)  # a start with some drop left for the units downstream
    return pressure
