"""Units that warm stock and water."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.support.pyomo_types import Expr


class SteamHeater(Unit):
    """Condenses steam in its feed. Specify the steam's flow or the discharge's temperature.

    heat lost = heat_loss × the steam's enthalpy flow
    """

    HEAT_LOSS = "0 %"

    def define(self) -> None:
        self.needs_heat()
        self.inlet("feed")
        steam = self.inlet("steam", "steam", optional=True)
        self.outlet("discharge")
        self.balance(-self.share("heat_loss", self.HEAT_LOSS) * steam.enthalpy_flow if steam.states else 0)


class HeatExchanger(Unit):
    """Passes heat from `hot` to `cold`. C is a stream's flow times its heat capacity.

    duty = effectiveness × the smaller C × (hot temperature − cold temperature)
    """

    def define(self) -> None:
        self.needs_heat()
        hot, cold = self.inlet("hot"), self.inlet("cold")
        cooled, warmed = self.outlet("cooled"), self.outlet("warmed")
        duty = self.variable("duty", "MW", "1 MW", (None, None))
        for name, before, after, sign in (("hot_side", hot, cooled, -1), ("cold_side", cold, warmed, 1)):
            self.carry(before, after, name)
            self.equation(f"{name}_heat_balance", after.enthalpy_flow == before.enthalpy_flow + sign * duty)
        first, second = _capacity(hot), _capacity(cold)
        gap = ((first - second) ** 2 + 1e-8 * (first * second) + amount("1e-9 W/K") ** 2) ** 0.5
        driving = hot.temperature - cold.temperature
        self.equation("transfer", duty == self.share("effectiveness", "70 %") * (first + second - gap) / 2 * driving)


def _capacity(flow: Flow) -> Expr:
    return flow["water"] * amount("4.19 kJ/kg/K") + flow.total(flow.stock.components[1:]) * amount("1.4 kJ/kg/K")
