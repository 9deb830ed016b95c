"""Mechanical pulping."""

from pyomo.environ import exp

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.qualities import freeness_by_law, freeness_by_test
from flowsheet_lib.support.errors import choose
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.boiling import flash, flows_down, pressure_of, steam_outlet


def _refine(unit: Unit, feed: Flow, follows: str | None, freeness: str) -> dict[str, Expr]:
    """What refining makes of each component."""
    unit.needs("fibre")
    energy = unit.quantities["specific_energy"].numerator
    if follows:
        before = freeness_by_law(unit.mill[f"{follows}.freeness"])
    else:
        before = unit.feed_quality("freeness", "mL", freeness, reads=freeness_by_test)
    scale = unit.variable("freeness_energy", "kWh/t", default="700 kWh/t", bounds=(1, None))
    unit.gives("freeness", unit.report("freeness", freeness_by_test(before * exp(-energy / scale)), "mL"))
    made = {}
    if "fines" in unit.stock.suspended:
        scale = unit.variable("fines_energy", "kWh/t", default="7000 kWh/t", bounds=(1, None))
        made["fines"] = (1 - exp(-energy / scale)) * feed["fibre"]
    if "shives" in unit.stock.suspended:
        scale = unit.variable("shives_energy", "kWh/t", default="600 kWh/t", bounds=(1, None))
        made["shives"] = unit.share("shives_made", "0 %") * feed["fibre"] - (1 - exp(-energy / scale)) * feed["shives"]
    return made | {"fibre": -sum(made.values())}


class Refiner(Unit):
    """A pressurised high-consistency refiner. Specify the pulp's consistency or the dilution.

    With `model="heat_balance"` the steam follows from `heat_loss`; with "ratio", `steam_ratio` is specified and the
    loss follows. The three correlations in the specific energy E are assumed forms, to be calibrated.

    `feed_freeness` is where the curve starts, which for chips is beyond what any test gives. `follows` names a refiner
    whose curve this one goes on with. If the flowsheet carries freeness, give neither to start from the feed's own.
    Above 750 mL, `freeness` levels off towards the 880 mL of plain water, and `feed_freeness` does not.

        motor_load = E × dry feed
        steam = heat left at the boiling point, of motor_load × (1 − heat_loss), over the latent heat
        steam_ratio = steam / motor_load
        freeness = feed_freeness × exp(−E / freeness_energy)
        fines made = fibre × (1 − exp(−E / fines_energy))
        shives out = shives in × exp(−E / shives_energy) + shives_made × fibre

    - Inlets: feed, dilution. Outlets: pulp, steam.
    - Options: `model='heat_balance'`, `follows=None`.
    - Expects: `pulp_consistency` or `dilution_mass_flow` or `dilution_volume_flow`.
    - Defaults: `pressure` 350 kPag; `specific_energy` 950 kWh/t; `heat_loss` 10 %; `feed_freeness` 2500 mL;
      `freeness_energy` 700 kWh/t; `fines_energy` 7000 kWh/t.
    """

    EXPECTS = (("pulp_consistency", "dilution_mass_flow", "dilution_volume_flow"),)

    def define(self, model: str = "heat_balance", follows: str | None = None) -> None:
        feed, dilution = self.inlet("feed"), self.inlet("dilution", optional=True)
        by_ratio = choose("refiner model", model, ("heat_balance", "ratio")) == "ratio"
        pulp, pressure = self.outlet("pulp"), pressure_of(self, "350 kPag")
        steam, load = steam_outlet(self, "steam", pressure), self.drive(feed.dry_flow, "950 kWh/t")
        if by_ratio:
            self.equation(
                "raising", steam.mass_flow == self.variable("steam_ratio", "t/MWh", default="1.03 t/MWh") * load
            )
            self.equation("boiling", pulp.temperature == steam.temperature)
            heat = self.variable("heat_kept", "MW", "10 MW", (None, None))
            self.report("heat_loss", load - heat, "%", per=load)
        else:
            heat = load * (1 - self.variable("heat_loss", "%", default="10 %", bounds=(None, 1)))
            flash(self, feed + dilution, heat, steam, pressure)
            self.report("steam_ratio", steam.mass_flow, "t/MWh", per=load)
        self.balance(heat, _refine(self, feed, follows, "2500 mL"))
        self.limit("heat_loss", load - heat, "MW", "gives out {} more heat than its motor puts in")


class LowConsistencyRefiner(Unit):
    """Refines pumpable stock, which takes up all of the motor's load as heat. Its correlations are the Refiner's.

    - Inlets: feed. Outlets: pulp.
    - Options: `follows=None`.
    - Defaults: `specific_energy` 100 kWh/t; `feed_freeness` 150 mL; `freeness_energy` 700 kWh/t; `fines_energy` 7000
      kWh/t.
    """

    def define(self, follows: str | None = None) -> None:
        feed = self.inlet("feed")
        self.outlet("pulp")
        self.balance(self.drive(feed.dry_flow, "100 kWh/t"), _refine(self, feed, follows, "150 mL"))


class SteamCyclone(Unit):
    """Parts a refiner's `blow_steam` from its pulp, which flashes down to the cyclone's pressure.

    steam + vent = heat left at the boiling point, over the latent heat
    steam = recovery × (steam + vent)

    - Inlets: feed, blow_steam. Outlets: pulp, steam, vent.
    - Defaults: `pressure` 330 kPag; `recovery` 92 %.
    """

    def define(self) -> None:
        feed, blow_steam = self.inlet("feed"), self.inlet("blow_steam", "steam")
        self.outlet("pulp")
        pressure = pressure_of(self, "330 kPag")
        steam, vent = steam_outlet(self, "steam", pressure), steam_outlet(self, "vent", pressure)
        flash(self, feed + blow_steam, 0, steam + vent, pressure)
        flows_down(self, blow_steam, pressure)
        self.equation("recovered", steam.mass_flow == self.share("recovery", "92 %") * (steam + vent).mass_flow)
        self.balance()


class LatencyChest(Unit):
    """Dilutes and stirs hot pulp. Specify the discharge's consistency or the dilution.

    motor_load = specific_energy × dry feed, all of it as heat

    - Inlets: feed, dilution. Outlets: discharge.
    - Expects: `discharge_consistency` or `dilution_mass_flow` or `dilution_volume_flow`.
    - Defaults: `specific_energy` 8 kWh/t.
    """

    EXPECTS = (("discharge_consistency", "dilution_mass_flow", "dilution_volume_flow"),)

    ENERGY = "8 kWh/t"

    def define(self) -> None:
        feed = self.inlet("feed")
        self.inlet("dilution")
        self.outlet("discharge")
        self.balance(self.drive(feed.dry_flow, self.ENERGY))
