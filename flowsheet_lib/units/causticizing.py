"""The lime cycle. Its solids are `CaO`, `CaOH2` and `CaCO3`, and any others are inert."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import chemicals, gas, water
from flowsheet_lib.properties.chemicals import made_by, molar_mass
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.smooth import per_flow, positive_from_zero
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.boiling import boil_over
from flowsheet_lib.units.recovery import flue_gas_at, supply_air

WATER_FROM_METHANE = 2.246  # kg/kg
CALCINING_POINT = amount("800 °C")  # about where CaCO3 begins to decompose in a kiln's gas
NO_LIME = amount("1e-6 kg/s")


def _causticize(unit: Unit, slurry: Flow, time: str) -> tuple[dict[str, Expr], Expr]:
    """What a stirred tank with this make-up makes, and the heat given off."""
    unit.needs("CaOH2", "CaCO3", "NaOH", "Na2CO3")
    hydroxide, carbonate = (
        per_flow(slurry[name] / molar_mass(name), slurry.liquor_flow) for name in ("NaOH", "Na2CO3")
    )
    driving = carbonate - hydroxide**2 / unit.variable("equilibrium", "mol/kg", default="40 mol/kg", bounds=(0.1, None))
    pace = unit.variable("rate_constant", "kg/mol/h", default="90 kg/mol/h") * unit.variable(
        "residence_time", "min", default=time
    )
    reacted = unit.variable("reacted", "mol/s", 10.0, (None, None))
    # Otherwise negative lime would meet the equations too, by undoing the reaction.
    lime = positive_from_zero(slurry["CaOH2"], NO_LIME)
    unit.equation("rate", reacted == pace * driving * lime / molar_mass("CaOH2"))
    return made_by(reacted, CaOH2=-1, Na2CO3=-1, CaCO3=1, NaOH=2), chemicals.CAUSTICIZING * reacted


class Causticizer(Unit):
    """A stirred tank in which slaked lime turns carbonate to hydroxide: Ca(OH)2 + Na2CO3 → CaCO3 + 2 NaOH.

    Concentrations are the discharge's, in mol per kg of liquor. The form of the rate is assumed, to be calibrated, and
    leaves out temperature. The default
    `equilibrium` allows an efficiency of about 86 % in a liquor of usual strength, and less in a stronger one.

        reacted = rate_constant × residence_time × moles of Ca(OH)2 leaving × ([Na2CO3] − [NaOH]² / equilibrium)

    - Inlets: feed. Outlets: discharge.
    - Defaults: `equilibrium` 40 mol/kg; `rate_constant` 90 kg/mol/h; `residence_time` 40 min.
    """

    def define(self) -> None:
        self.inlet("feed")
        made, heat = _causticize(self, self.outlet("discharge"), "40 min")
        self.balance(heat, made)


class Slaker(Unit):
    """Slakes lime in green liquor, CaO + H2O → Ca(OH)2, and begins to causticize it as a Causticizer does.

    Specify the lime's flow or the `liming_ratio`. With heat, what would take it past its boiling point leaves as vapour.

        CaO slaked = slaking × CaO
        liming_ratio = moles of CaO / moles of Na2CO3

    - Inlets: green_liquor, lime. Outlets: discharge, vapour.
    - Expects: `liming_ratio` or `lime_mass_flow`.
    - Defaults: `equilibrium` 40 mol/kg; `rate_constant` 90 kg/mol/h; `residence_time` 15 min; `slaking` 99 %.
    """

    EXPECTS = (("liming_ratio", "lime_mass_flow"),)

    def define(self) -> None:
        self.needs("CaO")
        inflow, discharge = self.inlet("green_liquor") + self.inlet("lime"), self.outlet("discharge")
        quicklime = inflow["CaO"] / molar_mass("CaO")
        self.report("liming_ratio", quicklime, "%", per=inflow["Na2CO3"] / molar_mass("Na2CO3"))
        made, heat = _causticize(self, discharge, "15 min")
        slaked = self.share("slaking", "99 %") * quicklime
        for name, mass in made_by(slaked, CaO=-1, water=-1, CaOH2=1).items():
            made[name] = made.get(name, 0) + mass
        heat += chemicals.SLAKING * slaked
        if self.stock.heat:
            boil_over(self, inflow, made, heat, discharge)
        self.balance(heat, made)


class LimeKiln(Unit):
    """Dries lime mud and burns it to lime, CaCO3 → CaO + CO2. It draws the gas and the air that it needs.

    Slaked lime in the mud is burnt too, and sodium salts stay in the lime. The fuel is taken to be methane.

        CaCO3 burnt = calcination × CaCO3
        fuel_heat = heating_value × fuel, which is gross
        dry air = (1 + excess_air) × 0.306 kg/MJ × fuel_heat
        heat lost = heat_loss × fuel_heat
        heat_rate = fuel_heat / CaO

    - Inlets: mud, fuel, air. Outlets: lime, flue_gas.
    - Defaults: `stack_temperature` 220 °C; `lime_temperature` 200 °C; `calcination` 97 %; `heating_value` 55.5 MJ/kg;
      `excess_air` 10 %; `heat_loss` 12 %.
    """

    def define(self) -> None:
        self.needs("CaO", "CaOH2", "CaCO3")
        mud, fuel, air = self.inlet("mud"), self.inlet("fuel", "gas"), self.inlet("air", "gas")
        lime, flue_gas = self.outlet("lime"), flue_gas_at(self, "220 °C")
        lime["water"].fix(0)
        self.equation(
            "cooling", lime.temperature == self.variable("lime_temperature", "°C", default="200 °C", bounds=(280, 600))
        )
        burnt, slaked = (
            self.share("calcination", "97 %") * mud["CaCO3"] / molar_mass("CaCO3"),
            mud["CaOH2"] / molar_mass("CaOH2"),
        )
        made = made_by(burnt, CaCO3=-1) | made_by(slaked, CaOH2=-1, water=1) | made_by(burnt + slaked, CaO=1)
        made["water"] += WATER_FROM_METHANE * fuel["dry_gas"]
        made["dry_gas"] = -sum(made.values())
        fired = self.report(
            "fuel_heat", self.variable("heating_value", "MJ/kg", default="55.5 MJ/kg") * fuel["dry_gas"], "MW"
        )
        supply_air(self, air, fired, "10 %")
        self.report("heat_rate", fired, "GJ/t", per=lime["CaO"])
        kept = (1 - self.share("heat_loss", "12 %")) * fired
        self.balance(kept + chemicals.CALCINING * burnt - chemicals.SLAKING * slaked, made, mixed=False)
        for part in mud.each():
            self.limit(
                "stack", flue_gas.temperature - part.temperature, "K", "cools its flue gas {} below its mud", part
            )

        # Only heat above the calcining point burns lime. The cooling lime's own heat may all come back with the air.
        vapour = air["water"] + WATER_FROM_METHANE * fuel["dry_gas"]
        flame = gas.enthalpy_flow((air + fuel).mass_flow - vapour, vapour, CALCINING_POINT)
        regained = lime.mass_flow * water.solids_enthalpy(CALCINING_POINT) - lime.enthalpy_flow
        spare = fired + (air + fuel).enthalpy_flow + regained - flame + chemicals.CALCINING * burnt
        self.limit("flame", spare, "MW", "needs {} more heat above 800 °C than its flame has", mud)
