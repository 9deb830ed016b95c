"""Burning black liquor, and dissolving its smelt."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import chemicals
from flowsheet_lib.properties.chemicals import SALTS, made_by, molar_mass, moles_of
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.smooth import per_flow
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.boiling import boil_over
from flowsheet_lib.units.steam import raise_steam

AIR_PER_HEAT = amount("0.306 kg/MJ")  # the air that burning takes, by gross heat. It is much the same for every fuel
# Assumed, for each organic component: its gross heating value, and the water that a kilogram of it makes.
FUELS = {"lignin": ("26 MJ/kg", 0.52)} | dict.fromkeys(["dissolved", "fibre", "fines"], ("15 MJ/kg", 0.55))
WEAKEST_FIRED = 0.58  # of solids. Boilers divert a weaker liquor, for fear of an explosion of smelt and water


def supply_air(unit: Unit, air: Flow, heat: Expr, excess: str) -> None:
    unit.equation(
        "combustion", air["dry_gas"] == (1 + unit.variable("excess_air", "%", default=excess)) * AIR_PER_HEAT * heat
    )


def flue_gas_at(unit: Unit, temperature: str) -> Flow:
    flue_gas = unit.outlet("flue_gas", "gas")
    unit.equation(
        "stack",
        flue_gas.temperature == unit.variable("stack_temperature", "°C", default=temperature, bounds=(300, 1200)),
    )
    return flue_gas


class RecoveryBoiler(Unit):
    """Burns black liquor to steam and smelt. It draws the feedwater and the air that it needs.

    Lignin, dissolved matter, fibre and fines burn, and so does any component that is given a `<component>_heating_value`.
    Sodium and sulphur leave in the smelt, but for the Na2SO4 that is purged in the `ash`. Sodium that the sulphur does not take
    becomes carbonate. All else leaves unchanged in the ash. Soot-blowing steam is not taken off.

        heat_released = the sum of <component>_heating_value × its flow − the heat kept in the sulphide that is made
        dry air = (1 + excess_air) × 0.306 kg/MJ × heat_released
        sulphur in the ash = ash_share × sulphur
        sulphur as Na2S = reduction_efficiency × sulphur in the smelt
        heat lost = heat_loss × heat_released

    - Inlets: liquor, air, feedwater. Outlets: steam, blowdown, smelt, ash, flue_gas.
    - Defaults: `pressure` 8400 kPag; `superheat` 180 K; `blowdown_share` 1 %; `stack_temperature` 170 °C;
      `smelt_temperature` 850 °C; `ash_share` 2 %; `reduction_efficiency` 94 %; `fibre_heating_value` 15 MJ/kg;
      `dissolved_heating_value` 15 MJ/kg; `lignin_heating_value` 26 MJ/kg; `excess_air` 15 %; `heat_loss` 3 %.
    """

    def define(self) -> None:
        self.needs("dissolved", *SALTS)
        fired, air = self.inlet("liquor"), self.inlet("air", "gas")
        feedwater, steam, blowdown = raise_steam(self, "8400 kPag", "180 K", "1 %")
        self.equation("water_side_balance", steam.mass_flow + blowdown["water"] == feedwater["water"])
        others = [
            name for name in self.stock.components[1:] if not any(name in each for each in chemicals.ATOMS.values())
        ]
        fuels = [name for name in others if name in FUELS or f"{name}_heating_value" in self.given]
        inert = [name for name in others if name not in fuels]
        smelt, ash = self.outlet("smelt", "smelt"), self.outlet("ash", carries=["Na2SO4", *inert])
        flue_gas = flue_gas_at(self, "170 °C")
        ash["water"].fix(0)
        self.equation("ash_temperature", ash.temperature == flue_gas.temperature)
        self.equation(
            "bed", smelt.temperature == self.variable("smelt_temperature", "°C", default="850 °C", bounds=(900, 1400))
        )

        sodium, sulphur = (moles_of(element, fired.flows()) for element in chemicals.ATOMS)
        purged = self.share("ash_share", "2 %") * sulphur
        sulphide = self.share("reduction_efficiency", "94 %") * (sulphur - purged)
        self.equation("purging", ash["Na2SO4"] == purged * molar_mass("Na2SO4"))
        for name in ("Na2CO3", "Na2SO4", *inert):  # the feedwater's own leave in the blowdown, as its other solids do
            self.equation(f"{name}_blowdown_balance", blowdown[name] == feedwater[name])
        salts = (
            made_by(sulphide, Na2S=1) | made_by(sulphur - sulphide, Na2SO4=1) | made_by(sodium / 2 - sulphur, Na2CO3=1)
        )

        burnt = {name: fired[name] for name in fuels}
        values = {name: FUELS.get(name, FUELS["dissolved"]) for name in burnt}
        gross = sum(
            self.variable(f"{name}_heating_value", "MJ/kg", default=values[name][0]) * burnt[name] for name in burnt
        )
        moles = {name: fired[name] / molar_mass(name) for name in ("NaOH", "NaHS", "spent_alkali")}
        released = self.report("heat_released", gross - chemicals.SULPHIDE_BURNING * (sulphide - moles["NaHS"]), "MW")
        supply_air(self, air, released, "15 %")

        made = {
            name: salts.get(name, 0) - fired[name] for name in (*self.stock.components[1:], "Na2S") if name not in inert
        }
        made["water"] = sum(values[name][1] * burnt[name] for name in burnt) + sum(moles.values()) / 2 * molar_mass(
            "water"
        )
        made["dry_gas"] = -sum(made.values())
        self.balance((1 - self.share("heat_loss", "3 %")) * released, made, mixed=False)

        solids = self.report("solids_fired", fired.mass_flow - fired["water"], "t/d")
        self.report("heating_value", gross + chemicals.SULPHIDE_BURNING * moles["NaHS"], "MJ/kg", per=solids)
        self.report("steam_ratio", steam.mass_flow, "t/t", per=solids)
        self.report("duty", (steam + blowdown).enthalpy_flow - feedwater.enthalpy_flow, "MW")
        firing_solids = per_flow(solids, fired.mass_flow)
        self.limit(
            "solids", firing_solids - WEAKEST_FIRED, "%", "fires liquor {} below the 58 % of solids that is safe", fired
        )
        for part in feedwater.each():
            self.limit(
                "stack", flue_gas.temperature - part.temperature, "K", "cools its flue gas {} below its feedwater", part
            )


class SmeltDissolver(Unit):
    """Quenches smelt in weak wash. What heat the green liquor cannot hold at its boiling point leaves as vapour.

    Each Na2S takes one water, and becomes one NaOH and one NaHS. The heat of solution is neglected.

    - Inlets: smelt, weak_wash. Outlets: green_liquor, vapour.
    """

    def define(self) -> None:
        self.needs(*SALTS)
        smelt, weak_wash, green = self.inlet("smelt", "smelt"), self.inlet("weak_wash"), self.outlet("green_liquor")
        made = made_by(smelt["Na2S"] / molar_mass("Na2S"), Na2S=-1, water=-1, NaOH=1, NaHS=1)
        boil_over(self, weak_wash + smelt, made, 0, green)
        self.balance(made=made)
