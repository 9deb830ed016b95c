"""Raising, recovering and distributing steam."""

from collections.abc import Sequence

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import water
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.units.basic import Splitter
from flowsheet_lib.units.boiling import flows_down, pressure_of, stays_dry, steam_outlet, wet_or_dry, wet_outlet


def raise_steam(unit: Unit, pressure: str, superheat: str, blowdown_share: str) -> tuple[Flow, Flow, Flow]:
    """A boiler's water side, with these defaults: its feedwater, steam and blowdown."""
    feedwater, drum = unit.inlet("feedwater"), pressure_of(unit, pressure)
    steam = steam_outlet(unit, "steam", drum, unit.variable("superheat", "ΔK", default=superheat))
    blowdown = unit.outlet("blowdown")
    unit.equation("purge", blowdown["water"] == unit.share("blowdown_share", blowdown_share) * feedwater["water"])
    unit.equation("drum", blowdown.temperature == water.saturation_temperature(drum))
    return feedwater, steam, blowdown


class Boiler(Unit):
    """Raises steam from its `fuels`, of which electricity may be one. The first fuel makes up what the others leave.

    blowdown = blowdown_share × feedwater, at the boiling point, with all the solids
    duty = the sum of <fuel>_heat × <fuel>_efficiency
    <fuel>_heat × <fuel>_efficiency = <fuel>_share × duty, for each fuel but the first

    - Inlets: feedwater. Outlets: steam, blowdown.
    - Options: `fuels=('gas',)`.
    - Defaults: `pressure` 1070 kPag; `superheat` 15 K; `blowdown_share` 3 %; `gas_efficiency` 82 %; `bark_efficiency`
      82 %; `bark_share` 20 %.
    """

    def define(self, fuels: Sequence[str] = ("gas",)) -> None:
        if isinstance(fuels, str) or not fuels:
            raise InputError("`fuels` takes a list of names.")
        raise_steam(self, "1070 kPag", "15 K", "3 %")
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

    - Inlets: dirty_steam, feedwater. Outlets: clean_steam, vent, condensate, blowdown.
    - Defaults: `pressure` 250 kPag; `recovery` 95 %; `blowdown_share` 3 %; `heat_loss` 2 %.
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
        margin = condensate.temperature - clean.temperature
        self.limit("pressure", margin, "K", "raises steam {} hotter than the steam that heats it condenses", condensate)


class Header(Splitter):
    """Mixes steam at `pressure`, which must not be above its supplies', and divides it among the `outlets`.

    Specify a share or a flow for all outlets but one. With `wet=True` the steam may be wet.

    - Inlets: feed. Outlets: those named in `outlets`.
    - Options: `outlets=()`, `wet=False`.
    - Defaults: `pressure` 240 kPag.
    """

    def define(self, outlets: Sequence[str] = (), wet: bool = False) -> None:
        feed = self.inlet("feed", "steam")
        pressure = pressure_of(self, "240 kPag")
        temperature = self.variable("temperature", "°C", "145 °C", (280, 900))
        self.divide(feed, outlets)
        flows_down(self, feed, pressure)
        for port, steam in self.outlets.items():
            self.equation(f"{port}_pressure", steam.pressure == pressure)
            self.equation(f"{port}_temperature", steam.temperature == temperature)
        if not wet:
            margin = temperature - water.saturation_temperature(pressure)
            return stays_dry(self, margin, feed)
        superheat, wetness = wet_or_dry(self, "steam")
        self.equation("saturation", temperature == water.saturation_temperature(pressure) + superheat)
        for port, steam in self.outlets.items():
            steam.wetness.unfix()
            self.equation(f"{port}_wetness", steam.wetness == wetness)


class LetDown(Unit):
    """A valve that drops steam to `pressure` at constant enthalpy. With `spray` water, specify the superheat left.

    With `wet=True` the steam may be wet.

    - Inlets: feed, spray. Outlets: discharge.
    - Options: `wet=False`.
    - Defaults: `pressure` 240 kPag.
    """

    def define(self, wet: bool = False) -> None:
        feed, pressure = self.inlet("feed", "steam"), pressure_of(self, "240 kPag")
        self.inlet("spray", optional=True)
        flows_down(self, feed, pressure)
        if wet:
            wet_outlet(self, "discharge", pressure)
        else:
            discharge = self.outlet("discharge", "steam")
            self.equation("valve", discharge.pressure == pressure)
            stays_dry(self, discharge.superheat, discharge)
        self.balance()


class Desuperheater(Unit):
    """Cools steam until it has the `superheat` wanted. It draws the spray that it needs.

    discharge pressure = feed pressure − pressure_drop

    - Inlets: feed, spray. Outlets: discharge.
    - Defaults: `pressure_drop` 0 kPa; `superheat` 10 K.
    """

    def define(self) -> None:
        feed = self.inlet("feed", "steam")
        self.inlet("spray")
        pressure = feed.pressure - self.variable("pressure_drop", "ΔkPa", default="0 kPa")
        steam_outlet(self, "discharge", pressure, self.variable("superheat", "ΔK", default="10 K"))
        self.balance()


class Deaerator(Unit):
    """Brings feedwater to the boil at `pressure`, to drive off its gases. It draws the steam that it needs.

    vent = vent_share × steam

    - Inlets: feed, steam. Outlets: discharge, vent.
    - Defaults: `pressure` 150 kPag; `vent_share` 1 %.
    """

    def define(self) -> None:
        self.inlet("feed")
        steam, pressure = self.inlet("steam", "steam"), pressure_of(self, "150 kPag")
        discharge, vent = self.outlet("discharge"), steam_outlet(self, "vent", pressure)
        self.equation("boiling", discharge.temperature == vent.temperature)
        self.equation("venting", vent.mass_flow == self.share("vent_share", "1 %") * steam.mass_flow)
        flows_down(self, steam, pressure)
        self.balance()
