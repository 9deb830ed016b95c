"""Chip handling. Wood counts as fibre."""

from flowsheet_lib.model.unit import Unit
from flowsheet_lib.units.heating import SteamHeater
from flowsheet_lib.units.washing import ScrewPress


class ChipSilo(SteamHeater):
    """A silo or presteaming bin. Its `steam`, if any, condenses on the chips. Specify the steam or the temperature.

    heat lost = heat_loss × the steam's enthalpy flow

    - Inlets: feed, steam. Outlets: discharge.
    - Expects: `discharge_temperature` or `steam_mass_flow`.
    """

    HEAT_LOSS = "10 %"


class ChipWasher(Unit):
    """Rinses chips and drains them. Specify the washed chips' consistency or moisture.

    washed = <component>_retention × (chips + water), for suspended solids
    washed = liquor_share × (chips + water), for water and solutes

    - Inlets: chips, water. Outlets: washed, drain.
    - Expects: `washed_consistency` or `washed_moisture`.
    - Defaults: `fibre_retention` 99.8 %; `fines_retention` 20 %; `filler_retention` 20 %.
    """

    EXPECTS = (("washed_consistency", "washed_moisture"),)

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

    - Inlets: chips, liquor. Outlets: discharge.
    - Defaults: `dissolution` 0 %.
    """

    def define(self) -> None:
        chips, liquor = self.inlet("chips"), self.inlet("liquor")
        self.outlet("discharge")
        self.report("uptake", liquor.mass_flow, "t/t", per=chips.dry_flow)
        self.needs("fibre", "dissolved")
        dissolved = self.report("extracted", self.share("dissolution", "0 %") * chips["fibre"], "t/d")
        self.balance(made={"fibre": -dissolved, "dissolved": dissolved})


class PlugScrew(ScrewPress):
    """Squeezes chips into a pressure seal. It has the ports and equations of a ScrewPress.

    - Inlets: feed. Outlets: mat, filtrate.
    - Options: `clear=False`.
    - Expects: `mat_consistency` or `mat_moisture`.
    - Defaults: `fibre_retention` 99.9 %; `fines_retention` 60 %; `filler_retention` 40 %; `specific_energy` 25 kWh/t.
    """

    RETENTION = {"fibre": "99.9 %", "fines": "60 %", "filler": "40 %"}
    ENERGY = "25 kWh/t"
