"""Raising, recovering and distributing steam."""

from collections.abc import Sequence

from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import water
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.units.basic import Splitter
from flowsheet_lib.units.boiling import pressure_of, steam_outlet


class Boiler(Unit):
    """Raises steam from its `fuels`, of which electricity may be one. The first fuel makes up what the others leave.

    blowdown = blowdown_share × feedwater, at the boiling point, with all the solids
    duty = the sum of <fuel>_heat × <fuel>_efficiency
    <fuel>_heat × <fuel>_efficiency = <fuel>_share × duty, for each fuel but the first
    """

    def define(self, fuels: Sequence[str] = ("gas",)) -> None:
        if isinstance(fuels, str) or not fuels:
            raise InputError("`fuels` takes a list of names.")
        feedwater, pressure = self.inlet("feedwater"), pressure_of(self, "1070 kPag")
        steam_outlet(self, "steam", pressure, self.variable("superheat", "K", default="15 K"))
        blowdown = self.outlet("blowdown")
        self.equation("purge", blowdown["water"] == self.share("blowdown_share", "3 %") * feedwater["water"])
        self.equation("drum", blowdown.temperature == water.saturation_temperature(pressure))
        useful = {
            fuel: self.variable(f"{fuel}_heat", "MW", "10 MW")
            * self.share(f"{fuel}_efficiency", "99 %" if fuel == "electricity" else "82 %")
            for fuel in fuels
        }
        duty = self.report("duty", sum(useful.values()), "MW")
        for fuel in fuels[1:]:
            self.equation(f"{fuel}_firing", useful[fuel] == self.share(f"{fuel}_share", "20 %") * duty)
        self.balance(duty)


class Reboiler(Unit):
    """Condenses dirty refiner steam to raise clean steam. Fouling lowers `recovery`, and the rest is vented.

    It draws the feedwater that it needs.

        condensate = recovery × dirty steam, at its boiling point
        clean steam = feedwater − blowdown, saturated at `pressure`
        heat lost = heat_loss × the heat given up by the condensate
    """

    def define(self) -> None:
        dirty, feedwater = self.inlet("dirty_steam", "steam"), self.inlet("feedwater")
        pressure = pressure_of(self, "250 kPag")
        clean, vent = steam_outlet(self, "clean_steam", pressure), self.outlet("vent", "steam")
        condensate, blowdown = self.outlet("condensate", carries=[]), self.outlet("blowdown")
        self.equation("condensing", condensate["water"] == self.share("recovery", "95 %") * dirty.mass_flow)
        self.equation("dew_point", condensate.temperature == water.saturation_temperature(dirty.pressure))
        self.equation("vent_pressure", vent.pressure == dirty.pressure)
        self.equation("vent_temperature", vent.temperature == dirty.temperature)
        self.equation("purge", blowdown["water"] == self.share("blowdown_share", "3 %") * feedwater["water"])
        self.equation("drum", blowdown.temperature == clean.temperature)
        self.equation("clean_side_balance", clean.mass_flow + blowdown["water"] == feedwater["water"])
        duty = self.report("duty", dirty.enthalpy_flow - (vent + condensate).enthalpy_flow, "MW")
        self.balance(-self.share("heat_loss", "2 %") * duty, mixed=False)


class Header(Splitter):
    """Mixes steam at `pressure`, which must not be above its supplies', and divides it among the `outlets`.

    Specify a share or a flow for all outlets but one.
    """

    def define(self, outlets: Sequence[str] = ()) -> None:
        feed = self.inlet("feed", "steam")
        pressure = pressure_of(self, "240 kPag")
        temperature = self.variable("temperature", "°C", "145 °C", (280, 900))
        self.divide(feed, outlets)
        for port, steam in self.outlets.items():
            self.equation(f"{port}_pressure", steam.pressure == pressure)
            self.equation(f"{port}_temperature", steam.temperature == temperature)


class LetDown(Unit):
    """A valve that drops steam to `pressure` at constant enthalpy. With `spray` water, specify the superheat left."""

    def define(self) -> None:
        self.inlet("feed", "steam")
        self.inlet("spray", optional=True)
        self.equation("valve", self.outlet("discharge", "steam").pressure == pressure_of(self, "240 kPag"))
        self.balance()
