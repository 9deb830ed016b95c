"""Chip handling. Wood counts as fibre."""

from flowsheet_lib.model.unit import Unit
from flowsheet_lib.units.heating import SteamHeater
from flowsheet_lib.units.washing import ScrewPress


class ChipSilo(SteamHeater):
    """A silo or presteaming bin. Its `steam`, if any, condenses on the chips. Specify the steam or the temperature.

    heat lost = heat_loss × the steam's enthalpy flow
    """

    HEAT_LOSS = "10 %"


class ChipWasher(Unit):
    """Rinses chips and drains them. Specify the washed chips' consistency or moisture.

    washed = <component>_retention × (chips + water), for suspended solids
    washed = liquor_share × (chips + water), for water and solutes
    """

    def define(self) -> None:
        feed, washed = self.inlet("chips") + self.inlet("water"), self.outlet("washed")
        self.outlet("drain")
        retention = self.shares("retention", {"fibre": "99.8 %"}, "20 %")
        self.separate(feed, washed, retention, self.share("liquor_share", start=0.2))
        self.balance()


class Impregnator(Unit):
    """Soaks chips in liquor, which may dissolve some of the wood.

    uptake = liquor / dry chips
    fibre dissolved = dissolution × fibre in the chips
    """

    def define(self) -> None:
        chips, liquor = self.inlet("chips"), self.inlet("liquor")
        self.outlet("discharge")
        self.report("uptake", liquor.mass_flow, "t/t", per=chips.dry_flow)
        self.needs("fibre", "dissolved")
        dissolved = self.report("extracted", self.share("dissolution", "0 %") * chips["fibre"], "t/d")
        self.balance(made={"fibre": -dissolved, "dissolved": dissolved})


class PlugScrew(ScrewPress):
    """Squeezes chips into a pressure seal. It has the ports and equations of a ScrewPress."""

    RETENTION = {"fibre": "99.9 %", "fines": "60 %", "filler": "40 %"}
    ENERGY = "25 kWh/t"
