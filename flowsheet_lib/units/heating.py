"""Units that warm stock and water."""

from pyomo.environ import tanh

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import liquor
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.boiling import heats_below_dew_point

NO_CAPACITY = amount("1e-6 W/K")
LEAST_REACH = amount("0.1 K")


def capacity(flow: Flow, temperature: Expr) -> Expr:
    """A stream's flow times its heat capacity."""
    return liquor.heat_capacity_flow(flow.stock, flow.flows(), temperature)


def mean_capacity(flow: Flow, first: Expr, second: Expr) -> Expr:
    """The same from its enthalpies at two temperatures, so that no area is large enough to take it past either."""
    middle, reach = (first + second) / 2, (((first - second) / 2) ** 2 + LEAST_REACH**2) ** 0.5
    low, high = (liquor.enthalpy_flow(flow.stock, flow.flows(), middle + sign * reach) for sign in (-1, 1))
    return (high - low) / (2 * reach)


def conductance(unit: Unit, area: Expr, coefficient: str) -> Expr:
    """The area times the coefficient of heat transfer, as fouled."""
    clean = unit.variable("coefficient", "W/m2/K", default=coefficient, bounds=(1e-3, None))
    return area / (1 / clean + unit.variable("fouling", "m2*K/W", default=0.0))


def area_of(unit: Unit) -> Expr:
    return unit.variable("area", "m2", "500 m2")


def counterflow(unit: Unit, coefficient: str, cold: Expr, hot: Expr | None) -> Expr:
    """The duty for each kelvin between the inlets, from the two capacities. Condensing steam has no `hot` one.

    It is the log-mean temperature difference, in a form that holds at equal capacities and at zero flow.
    """
    wall = conductance(unit, area_of(unit), coefficient) + NO_CAPACITY
    first, second = 1 / (cold + NO_CAPACITY), 0 if hot is None else 1 / (hot + NO_CAPACITY)
    spread = ((wall * (first - second) / 2) ** 2 + 1e-12) ** 0.5
    flowing = cold * first * (1 if hot is None else hot * second)  # one, or exactly zero if either side has stopped
    return flowing / (spread / tanh(spread) / wall + (first + second) / 2)


class SteamHeater(Unit):
    """Condenses steam in its feed. Specify the steam's flow or the discharge's temperature.

    heat lost = heat_loss × the steam's enthalpy flow

    - Inlets: feed, steam. Outlets: discharge.
    - Expects: `discharge_temperature` or `steam_mass_flow`.
    - Defaults: `heat_loss` 0 %.
    """

    EXPECTS = (("discharge_temperature", "steam_mass_flow"),)

    HEAT_LOSS = "0 %"

    def define(self) -> None:
        self.needs_heat()
        self.inlet("feed")
        steam = self.inlet("steam", "steam", optional=True)
        heats_below_dew_point(self, steam, self.outlet("discharge").temperature, "discharge")
        self.balance(-self.share("heat_loss", self.HEAT_LOSS) * steam.enthalpy_flow if steam.states else 0)


class HeatExchanger(Unit):
    """Passes heat from `hot` to `cold`. C is a stream's flow times its heat capacity.

    Given an `area`, it runs in counterflow with a clean `coefficient` (1,500 W/m²K) and a `fouling` resistance (none),
    and its effectiveness follows. `area=None` asks for the area that some other specification needs.

        duty = effectiveness × the smaller C × (hot temperature − cold temperature)
        duty = area × log-mean temperature difference / (1 / coefficient + fouling)

    - Inlets: hot, cold. Outlets: cooled, warmed.
    - Defaults: `effectiveness` 70 %.
    """

    def define(self) -> None:
        self.needs_heat()
        hot, cold = self.inlet("hot"), self.inlet("cold")
        cooled, warmed = self.outlet("cooled"), self.outlet("warmed")
        duty = self.variable("duty", "MW", "1 MW", (None, None))
        for name, before, after, sign in (("hot_side", hot, cooled, -1), ("cold_side", cold, warmed, 1)):
            self.carry(before, after, name)
            self.equation(f"{name}_heat_balance", after.enthalpy_flow == before.enthalpy_flow + sign * duty)
        sized = "area" in self.given
        first, second = (
            mean_capacity(before, hot.temperature, cold.temperature)
            if sized
            else capacity(before, (before.temperature + after.temperature) / 2)
            for before, after in ((hot, cooled), (cold, warmed))
        )
        gap = ((first - second) ** 2 + 1e-8 * (first * second) + amount("1e-9 W/K") ** 2) ** 0.5
        smaller, driving = (first + second - gap) / 2, hot.temperature - cold.temperature
        if sized:
            self.equation("transfer", duty == counterflow(self, "1500 W/m2/K", second, first) * driving)
            self.report("effectiveness", duty, "%", per=smaller * driving)
        else:
            self.equation("transfer", duty == self.share("effectiveness", "70 %") * smaller * driving)
