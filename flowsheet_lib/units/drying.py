"""Drying a web."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import gas, liquor
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.boiling import condense, heats_below_dew_point, moisten, steam_outlet


class Dryer(Unit):
    """Steam-heated cylinders. Specify the sheet's moisture or the steam's flow.

    Without `air`, the exhaust is the evaporated water alone, `steam_ratio` is specified, and `heat_lost` closes the heat balance.

    With `air` it has a hood, and draws the air that gives the exhaust its `dew_point` (58 °C). The exhaust leaves the hood at
    `hood_temperature` (85 °C) and passes some heat to the fresh air, which steam then takes to `supply_temperature` (95 °C).
    `heat_loss` (5 %) is specified, `heat_recovery` is 35 %, and the steam ratio follows.

        steam = steam_ratio × evaporation
        condensate = steam, at its boiling point
        heat taken up by the dry sheet = warming_share × the heat given up by the steam
        recovered_heat = heat_recovery × the heat that would take the fresh air to hood_temperature

    - Inlets: web, steam, air. Outlets: sheet, condensate, exhaust.
    - Expects: `sheet_moisture` or `sheet_consistency` or `steam_mass_flow`.
    - Defaults: `warming_share` 2 %; `steam_ratio` 1.2 t/t.
    """

    EXPECTS = (("sheet_moisture", "sheet_consistency", "steam_mass_flow"),)

    def define(self) -> None:
        web, steam, air = self.inlet("web"), self.inlet("steam", "steam"), self.inlet("air", "gas", optional=True)
        sheet = self.outlet("sheet")
        _, duty = condense(self, steam)
        unwarmed = liquor.enthalpy_flow(self.stock, sheet.flows(), web.temperature)
        self.equation("warming", sheet.enthalpy_flow - unwarmed == self.share("warming_share", "2 %") * duty)
        self.balance(-(self._hood(steam, air, duty) if air.states else self._by_ratio(steam)), mixed=False)
        heats_below_dew_point(self, steam, sheet.temperature, "sheet")

    def _by_ratio(self, steam: Flow) -> Expr:
        """Returns the heat lost."""
        exhaust = steam_outlet(self, "exhaust", amount("30 kPa"), amount("12 K"))
        evaporation = self.report("evaporation", exhaust.mass_flow, "t/h")
        self.equation("drying", steam.mass_flow == self.variable("steam_ratio", "t/t", default="1.2 t/t") * evaporation)
        lost = self.variable("heat_lost", "MW", "1 MW", (None, None))
        self.limit("heat_lost", lost, "MW", "needs {} more heat than its steam gives")
        heats_below_dew_point(self, steam, exhaust.temperature, "exhaust")
        return lost

    def _hood(self, steam: Flow, air: Flow, duty: Expr) -> Expr:
        """Returns the heat lost."""
        exhaust = self.outlet("exhaust", "gas")
        evaporation = self.report("evaporation", exhaust["water"] - air["water"], "t/h")
        self.report("steam_ratio", steam.mass_flow, "t/t", per=evaporation)
        dew_point = self.variable("dew_point", "°C", default="58 °C", bounds=(274, 372))
        moisten(self, exhaust, dew_point)
        hood = self.variable("hood_temperature", "°C", default="85 °C", bounds=(274, 600))
        supply = self.variable("supply_temperature", "°C", default="95 °C", bounds=(274, 600))

        def warming(stream: Flow, temperature: Expr) -> Expr:
            return gas.enthalpy_flow(stream["dry_gas"], stream["water"], temperature) - stream.enthalpy_flow

        recovered = self.report("recovered_heat", self.share("heat_recovery", "35 %") * warming(air, hood), "MW")
        self.equation("recovery", warming(exhaust, hood) == recovered)
        heating = self.report("air_heating", warming(air, supply) - recovered, "MW")
        self.limit("air_heating", heating, "MW", "recovers {} more heat than its supply air takes")
        heats_below_dew_point(self, steam, supply, "supply air")
        heats_below_dew_point(self, steam, hood, "hood")
        return self.report("heat_lost", self.share("heat_loss", "5 %") * duty, "MW")
