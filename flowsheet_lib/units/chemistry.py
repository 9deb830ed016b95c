"""Bleaching, reactions and separations by component."""

from collections.abc import Mapping

from flowsheet_lib.model.unit import Unit
from flowsheet_lib.support.errors import InputError


class BleachTower(Unit):
    """The active chemical is the dissolved matter in the `chemical` stream. Specify the dose or that stream's flow.

    dose = dissolved matter in the chemical / dry feed
    solids dissolved = yield_loss × each suspended component except filler

    - Inlets: feed, chemical. Outlets: discharge.
    - Expects: `dose` or `chemical_mass_flow` or `chemical_volume_flow`.
    - Defaults: `yield_loss` 0.5 %.
    """

    EXPECTS = (("dose", "chemical_mass_flow", "chemical_volume_flow"),)

    def define(self) -> None:
        feed, chemical = self.inlet("feed"), self.inlet("chemical")
        self.outlet("discharge")
        self.needs("dissolved")
        self.report("dose", chemical["dissolved"], "kg/t", per=feed.dry_flow)
        loss = self.share("yield_loss", "0.5 %")
        lost = {name: -loss * feed[name] for name in self.stock.suspended if name != "filler"}
        self.balance(made=lost | {"dissolved": -sum(lost.values())})


class Reactor(Unit):
    """Converts part of `reactant`. `yields` gives the mass of each component made per unit reacted, and adds to one.

    A second reactant has a negative yield. Specify `duty` or the discharge's temperature.

        reacted = conversion × reactant in the feed
        heat added = duty + heat_of_reaction × reacted

    - Inlets: feed. Outlets: discharge.
    - Options: `reactant=''`, `yields=None`.
    - Expects: `duty` or `discharge_temperature`.
    - Defaults: `conversion` 90 %; `duty` 0 MW; `heat_of_reaction` 0 MJ/kg.
    """

    EXPECTS = (("duty", "discharge_temperature"),)

    def define(self, reactant: str = "", yields: Mapping[str, float] | None = None) -> None:
        feed = self.inlet("feed")
        self.outlet("discharge")
        if not yields or abs(sum(yields.values()) - 1) > 1e-9 or reactant in yields:
            raise InputError("`yields` must name what the reactant becomes, in mass fractions that add up to one.")
        self.needs(reactant, *yields)
        reacted = self.report("reacted", self.share("conversion", "90 %") * feed[reactant], "t/d")
        heat = 0
        if self.stock.heat:
            heat = self.variable("duty", "MW", default="0 MW", bounds=(None, None))
            heat += self.variable("heat_of_reaction", "MJ/kg", default="0 MJ/kg", bounds=(None, None)) * reacted
        self.balance(heat, {name: share * reacted for name, share in yields.items()} | {reactant: -reacted})


class ComponentSeparator(Unit):
    """Stands for any separation that is known only by its result.

    extract = <component>_recovery × feed, for every component

    - Inlets: feed. Outlets: extract, residue.
    - Defaults: `water_recovery` 0 %; `fibre_recovery` 0 %; `fines_recovery` 0 %; `filler_recovery` 0 %;
      `dissolved_recovery` 0 %.
    """

    def define(self) -> None:
        feed, extract = self.inlet("feed"), self.outlet("extract")
        self.outlet("residue")
        self.separate(feed, extract, self.shares("recovery", {}, "0 %", of=self.stock.components), 0)
        self.balance()


class EffluentTreatment(Unit):
    """A clarifier and an aerated basin. Specify the sludge's consistency.

    sludge = <component>_removal × feed, for suspended solids; liquor_share × feed, for water and solutes
    off_gas = degradation × the dissolved matter that is not in the sludge
    aeration_power = aeration_energy × off_gas; its heat is neglected

    - Inlets: feed. Outlets: sludge, treated, off_gas.
    - Expects: `sludge_consistency`.
    - Defaults: `fibre_removal` 95 %; `fines_removal` 95 %; `filler_removal` 95 %; `degradation` 85 %; `aeration_energy`
      900 kWh/t.
    """

    EXPECTS = (("sludge_consistency",),)

    def define(self) -> None:
        self.needs("dissolved")
        feed, sludge, treated = self.inlet("feed"), self.outlet("sludge"), self.outlet("treated")
        gas = self.outlet("off_gas", carries=["dissolved"])
        self.separate(feed, sludge, self.shares("removal", {}, "95 %"), self.share("liquor_share", start=0.01))
        gas["water"].fix(0)
        self.equation("decay", gas["dissolved"] == self.share("degradation", "85 %") * (gas + treated)["dissolved"])
        self.report(
            "aeration_power", self.variable("aeration_energy", "kWh/t", default="900 kWh/t") * gas["dissolved"], "kW"
        )
        self.balance()
