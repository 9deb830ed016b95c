"""Bleaching, reactions and separations by component."""

from collections.abc import Mapping, Sequence

from pyomo.environ import exp

from flowsheet_lib.model.stream import Contents, Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.qualities import absorption, reflectance
from flowsheet_lib.properties.smooth import per_flow
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.pyomo_types import Expr


class BleachTower(Unit):
    """The active chemical is the dissolved matter in the `chemical` stream. Specify the dose or that stream's flow.

    If the flowsheet carries brightness or kappa, they follow assumed forms, to be calibrated. k/s is Kubelka and Munk's
    ratio, of all but the filler. `bleachable_share` (50 %) and `rated_dose` (4 kg/t) suit hydrosulphite, which leaves `removable_kappa` at 0 %.

        dose = dissolved matter in the chemical / dry feed
        solids dissolved = yield_loss × each suspended component except filler
        extent = 1 − exp(−dose / rated_dose)
        k/s out = k/s in × (1 − bleachable_share × extent)
        kappa out = kappa in × (1 − removable_kappa × extent)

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
        if self.mill.qualities.keys() & {"brightness", "kappa"}:
            self._bleach(per_flow(chemical["dissolved"], feed.dry_flow))

    def _bleach(self, dose: Expr) -> None:
        extent = 1 - exp(-dose / self.variable("rated_dose", "kg/t", default="4 kg/t", bounds=(1e-6, None)))
        if "brightness" in self.mill.qualities:
            colour_left = 1 - self.share("bleachable_share", "50 %") * extent
            self.changes("brightness", lambda before: reflectance(absorption(before) * colour_left))
        if "kappa" in self.mill.qualities:
            lignin_left = 1 - self.share("removable_kappa", "0 %") * extent
            self.changes("kappa", lambda before: before * lignin_left)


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


class Release(Unit):
    """The furnish gives up the components named in `releases`, such as COD and stickies, as it is slushed or refined.

    They are taken from the component `source`. Put it on the fresh furnish, since what comes back in the water has given
    up its share already.

        component made = <component>_release × source in the feed

    - Inlets: feed. Outlets: discharge.
    - Options: `releases=('dissolved',)`, `source='fibre'`.
    - Defaults: `dissolved_release` 20 kg/t.
    """

    def define(self, releases: Sequence[str] = ("dissolved",), source: str = "fibre") -> None:
        feed, releases = self.inlet("feed"), [releases] if isinstance(releases, str) else releases
        self.outlet("discharge")
        self.needs(source, *releases)
        if not releases or len({source, *releases}) <= len(releases):
            raise InputError("`releases` must name other components than the `source`, once each.")
        rates = {name: self.variable(f"{name}_release", "kg/t", "1 kg/t", bounds=(0, 1)) for name in releases}
        if "dissolved" in rates:
            self.defaults["dissolved_release"] = "20 kg/t"
        made = {name: rate * feed[source] for name, rate in rates.items()}
        self.balance(made=made | {source: -sum(made.values())})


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
    """A clarifier and an aerated basin, which degrades the `solute`. Specify the sludge's consistency.

    If `biomass` names a suspended component, some of what is degraded grows into that: the `sludge_yield`, 0.3 t/t.

        sludge = <component>_removal × (feed + growth), for suspended solids; liquor_share × feed, for water and solutes
        degraded = degradation × the solute that is not in the sludge = growth + off_gas
        growth = sludge_yield × degraded
        aeration_power = aeration_energy × off_gas; its heat is neglected

    - Inlets: feed. Outlets: sludge, treated, off_gas.
    - Options: `solute='dissolved'`, `biomass=None`.
    - Expects: `sludge_consistency`.
    - Defaults: `fibre_removal` 95 %; `fines_removal` 95 %; `filler_removal` 95 %; `degradation` 85 %; `aeration_energy`
      900 kWh/t.
    """

    EXPECTS = (("sludge_consistency",),)

    def define(self, solute: str = "dissolved", biomass: str | None = None) -> None:
        self.needs(solute)
        feed, sludge, treated = self.inlet("feed"), self.outlet("sludge"), self.outlet("treated")
        gas = self.outlet("off_gas", carries=[choose("solute", solute, self.stock.solutes)])
        gas["water"].fix(0)
        degraded, made, settling = gas[solute], {}, feed
        if biomass is not None:
            degraded = self.variable("degraded", "t/d", "1 t/d")
            growth = self.report(
                "growth", self.variable("sludge_yield", "t/t", 0.3, (0, 1), "0.3 t/t") * degraded, "t/d"
            )
            self.equation("respiration", gas[solute] == degraded - growth)
            made = {choose("suspended component", biomass, self.stock.suspended): growth, solute: -growth}
            flows = {name: feed[name] + (growth if name == biomass else 0) for name in self.stock.components}
            settling = Flow(self.stock, [Contents(flows)])
        self.separate(settling, sludge, self.shares("removal", {}, "95 %"), self.share("liquor_share", start=0.01))
        self.equation("decay", degraded == self.share("degradation", "85 %") * (degraded + treated[solute]))
        energy = self.variable("aeration_energy", "kWh/t", default="900 kWh/t")
        self.report("aeration_power", energy * gas[solute], "kW")
        self.balance(made=made)
