"""Flashing and evaporating liquor."""

from collections.abc import Mapping, Sequence

from pyomo.environ import value

from flowsheet_lib.model.assembly import Assembly
from flowsheet_lib.model.stream import Flow, Inlet
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import liquor, water
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.basic import Mixer
from flowsheet_lib.units.boiling import (
    condense,
    flash,
    heats_below_dew_point,
    pressure_of,
    rise_of,
    stays_liquid,
    steam_outlet,
)
from flowsheet_lib.units.heating import area_of, conductance

USUAL_PRESSURE_RATIO = 15  # of the steam to the last effect. It gives only starting values


class FlashTank(Unit):
    """Lets hot liquor boil down to `pressure`. A feed that is too cold passes through.

    vapour = heat left at the boiling point, over the latent heat

    - Inlets: feed. Outlets: discharge, vapour.
    - Defaults: `pressure` 0 kPag.
    """

    def define(self) -> None:
        feed, discharge = self.inlet("feed"), self.outlet("discharge")
        _flash_down(self, feed, discharge.flows())


class BlowTank(Unit):
    """Takes a digester's pulp, which flashes before it meets the `dilution`. Specify that or the discharge's consistency.

    vapour = heat left in the feed at the boiling point, over the latent heat

    - Inlets: feed, dilution. Outlets: discharge, vapour.
    - Expects: `discharge_consistency` or `dilution_mass_flow` or `dilution_volume_flow`.
    - Defaults: `pressure` 0 kPag.
    """

    EXPECTS = (("discharge_consistency", "dilution_mass_flow", "dilution_volume_flow"),)

    def define(self) -> None:
        feed, dilution, discharge = self.inlet("feed"), self.inlet("dilution"), self.outlet("discharge")
        vapour = _flash_down(self, feed, {name: flow - dilution[name] for name, flow in discharge.flows().items()})
        for part in dilution.each():
            margin = vapour.temperature - part.temperature
            self.limit("dilution_temperature", margin, "K", "has its dilution {} above the boiling point", part)


def _flash_down(unit: Unit, feed: Flow, flashed: Mapping[str, Expr]) -> Flow:
    """Gives the vapour. `flashed` is what the feed leaves behind."""
    pressure = pressure_of(unit, "0 kPag")
    rise = rise_of(unit, flashed, pressure)
    vapour = steam_outlet(unit, "vapour", pressure, rise)
    flash(unit, feed, 0, vapour, pressure, rise)
    unit.balance()
    stays_liquid(unit, flashed, feed)
    return vapour


class EvaporatorEffect(Unit):
    """One well-mixed effect. Specify three of these: `area`, `pressure`, the steam's flow, its pressure, the concentrate's solids.

    A liquor's boiling-point rise is black liquor's. Any other stock's is `linear_rise` × x + `square_rise` × x², with
    x its dissolved solids, and the defaults are a sugar solution's. `drains` is hotter, clean condensate that flashes into the steam chest.

        concentrate and vapour temperature = boiling point of water at pressure + boiling_point_rise
        duty = area × (the steam's dew point − concentrate temperature) / (1 / coefficient + fouling)
        heat lost = heat_loss × duty

    - Inlets: feed, steam, drains. Outlets: concentrate, vapour, condensate.
    - Options: `same_area_as=None`.
    - Defaults: `coefficient` 1800 W/m2/K; `fouling` 0.0; `heat_loss` 0 %.
    """

    def define(self, same_area_as: str | None = None) -> None:
        self.inlet("feed")
        steam, drains = self.inlet("steam", "steam"), self.inlet("drains", optional=True)
        concentrate, pressure = self.outlet("concentrate"), self.variable("pressure", "kPa", "100 kPa", (2e3, 2e7))
        flows = concentrate.flows()
        rise = rise_of(self, flows, pressure) if self.stock.liquor else self._rise(liquor.strength(self.stock, flows))
        vapour = steam_outlet(self, "vapour", pressure, rise)
        condensate, duty = condense(self, steam, drains)
        self.equation("boiling", concentrate.temperature == vapour.temperature)
        area = self.report("area", self.mill[f"{same_area_as}.area"] * 1.0, "m2") if same_area_as else area_of(self)
        driving = self.report("driving_force", condensate.temperature - concentrate.temperature, "ΔK")
        self.equation("transfer", duty == conductance(self, area, "1800 W/m2/K") * driving)
        self.report("evaporation", vapour.mass_flow, "t/h")
        self.balance(-self.share("heat_loss", "0 %") * duty, mixed=False)
        heats_below_dew_point(self, steam, concentrate.temperature, "liquor")
        stays_liquid(self, flows, concentrate)
        if drains.states and len(self.stock.components) > 1:
            solids = drains.total(self.stock.components[1:])
            self.limit("drains", -solids, "t/h", "lets {} of solids from its drains through the wall", drains)

    def _rise(self, solids: Expr) -> Expr:
        linear, square = (
            self.variable("linear_rise", "ΔK", default="1.78 K"),
            self.variable("square_rise", "ΔK", default="6.22 K"),
        )
        return self.report("boiling_point_rise", linear * solids + square * solids**2, "ΔK")


class MultipleEffectEvaporator(Assembly):
    """`effects` effects, from `effect_1`, which takes the steam, to the last, which is at `pressure`. It draws its steam.

    The liquor goes through them "backward", "forward", or in the `order` of a list of their numbers. Each has the `area`
    given. With none they share the area that the concentrate's solids need, so give `concentrate_dissolved_solids`. `coefficients` has one for
    each effect. With `cascade`, each effect's foul condensate flashes into the next.

    Inlets: feed and steam. Outlets: concentrate, vapour, condensate and, with several effects, foul_condensate. It reports its
    `evaporation` and its `steam_economy`.

    - Needs: feed, steam. Outlets: concentrate, vapour, condensate, foul_condensate.
    - Options: `effects=6`, `order='backward'`, `pressure='20 kPa'`, `area=None`, `coefficients=()`, `cascade=False`.
    - Parts, which each take a dict: effect_1, effect_2, hotwell.
    """

    def define(
        self,
        feed: Inlet,
        steam: Inlet,
        effects: int = 6,
        order: str | Sequence[int] = "backward",
        pressure: str = "20 kPa",
        area: str | None = None,
        coefficients: Sequence[str] = (),
        cascade: bool = False,
    ) -> None:
        path = _path(effects, order)
        if len(coefficients) not in (0, effects):
            raise InputError(f"`coefficients` needs one value for each of the {effects} effects.")
        sources = dict(
            zip(path, [feed, *(self.local(f"effect_{number}.concentrate") for number in path)], strict=False)
        )
        made: list[Unit] = []
        for number in range(1, effects + 1):
            given: dict[str, object] = {"feed": sources[number], "steam": made[-1].vapour if made else steam}
            given |= {"area": area} if area or not made else {"same_area_as": made[0].name}
            given |= {"drains": made[-1].condensate} if cascade and number > 2 else {}
            given |= {"coefficient": coefficients[number - 1]} if coefficients else {}
            made.append(
                self.add(
                    f"effect_{number}", EvaporatorEffect, **given, pressure=pressure if number == effects else None
                )
            )
        _start_falling(made)
        self.expose(concentrate=made[path[-1] - 1].concentrate, vapour=made[-1].vapour, condensate=made[0].condensate)
        if foul := [effect.condensate for effect in made[1:]]:
            self.expose(foul_condensate=foul[-1] if cascade else self.add("hotwell", Mixer, feed=foul).discharge)
        evaporation = self.report("evaporation", sum(effect.outlets["vapour"].mass_flow for effect in made), "t/h")
        self.report("steam_economy", evaporation, "t/t", per=made[0].inlets["steam"].mass_flow)


def _start_falling(effects: Sequence[Unit]) -> None:
    """Effects that all started at one pressure would pass no heat, and seem to need an endless area."""
    lowest = value(effects[-1].block.pressure)
    for number, effect in enumerate(effects, 1):
        pressure = lowest * USUAL_PRESSURE_RATIO ** (1 - number / len(effects))
        vapour, boiling = effect.outlets["vapour"], water.boiling_point(pressure)
        starts = [(effect.block.pressure, pressure), (vapour.pressure, pressure), (vapour.temperature, boiling)]
        for variable, start in [*starts, (effect.outlets["concentrate"].temperature, boiling)]:
            if not variable.fixed:
                variable.set_value(start)


def _path(effects: int, order: str | Sequence[int]) -> list[int]:
    numbers = list(range(1, effects + 1)) if isinstance(effects, int) else []
    path = {"forward": numbers, "backward": numbers[::-1]}.get(order, []) if isinstance(order, str) else list(order)
    if not numbers or sorted(path) != numbers:
        raise InputError(
            '`effects` is a whole number, and `order` is "forward", "backward" or a list with each effect\'s number once.'
        )
    return path
