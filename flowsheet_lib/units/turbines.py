"""Steam turbines and compressors."""

from flowsheet_lib.model.assembly import Assembly
from flowsheet_lib.model.stream import Flow, Inlet
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import water
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.boiling import pressure_of, wet_or_dry, wet_outlet
from flowsheet_lib.units.cooling import Condenser


def _enthalpy(steam: Flow) -> Expr:
    return water.steam_enthalpy(steam.pressure, steam.temperature, steam.wetness)


def _at_constant_entropy(unit: Unit, before: Flow, pressure: Expr, prefix: str = "") -> Expr:
    """The enthalpy of the steam `before`, taken to another pressure with no loss."""
    superheat, wetness = wet_or_dry(unit, f"{prefix}isentropic")
    ideal = (pressure, water.saturation_temperature(pressure) + superheat, wetness)
    unit.equation(f"{prefix}isentropic", water.steam_entropy(*ideal) == before.entropy)
    return water.steam_enthalpy(*ideal)


def _expand(unit: Unit, before: Flow, port: str, prefix: str, pressure: str) -> Flow:
    """The outlet `port`, one stage on from the steam `before`. The stage's quantities begin with `prefix`."""
    low = pressure_of(unit, pressure, f"{prefix}pressure")
    after = wet_outlet(unit, port, low)
    start, end, ideal = _enthalpy(before), _enthalpy(after), _at_constant_entropy(unit, before, low, prefix)
    moisture = (
        unit.variable(f"{prefix}wetness_loss", "", default=1.0, bounds=(0, 2)) * (before.wetness + after.wetness) / 2
    )
    efficiency = unit.share(f"{prefix}efficiency", "80 %") * (1 - moisture)
    unit.equation(f"{prefix}expansion", start - end == efficiency * (start - ideal))
    unit.limit(
        f"{prefix}pressure", before.pressure - low, "kPa", f"has its {port} {{}} above the steam that drives it", after
    )
    return after


def _generate(unit: Unit) -> None:
    shaft = unit.variable("shaft_power", "MW", "10 MW", (None, None))
    unit.report("power", unit.share("generator_efficiency", "97 %") * shaft, "MW")
    unit.balance(-shaft)


class Turbine(Unit):
    """A back-pressure turbine, or one stage of a larger one. Its exhaust may be wet.

    `efficiency` is for dry steam. A `wetness_loss` of one is Baumann's rule. It does not change with the load.

        fall in enthalpy = efficiency × (1 − wetness_loss × mean wetness) × the fall at constant entropy
        power = generator_efficiency × shaft_power

    - Inlets: feed. Outlets: exhaust.
    - Defaults: `pressure` 400 kPag; `wetness_loss` 1.0; `efficiency` 80 %; `generator_efficiency` 97 %.
    """

    def define(self) -> None:
        _expand(self, self.inlet("feed", "steam"), "exhaust", "", "400 kPag")
        _generate(self)


class ExtractionTurbine(Unit):
    """Two stages, each with the Turbine's equations, and an `extraction` between them. Specify its flow or its share.

    - Inlets: feed. Outlets: extraction, exhaust.
    - Expects: `extraction_share` or `extraction_mass_flow`.
    - Defaults: `extraction_pressure` 1100 kPag; `extraction_wetness_loss` 1.0; `extraction_efficiency` 80 %; `pressure`
      400 kPag; `wetness_loss` 1.0; `efficiency` 80 %; `generator_efficiency` 97 %.
    """

    EXPECTS = (("extraction_share", "extraction_mass_flow"),)

    def define(self) -> None:
        feed = self.inlet("feed", "steam")
        extraction = _expand(self, feed, "extraction", "extraction_", "1100 kPag")
        _expand(self, extraction, "exhaust", "", "400 kPag")
        self.equation("bleeding", extraction.mass_flow == self.share("extraction_share", start=0.25) * feed.mass_flow)
        _generate(self)


class CondensingTurbine(Assembly):
    """A `turbine` that exhausts at 8 kPa into a `condenser`, which draws the cooling water that it needs.

    Inlets: feed and cooling_water. Outlets: condensate and warmed. It reports its `power`.

    - Needs: feed, cooling_water. Outlets: condensate, warmed.
    - Parts, which each take a dict: turbine, condenser.
    """

    def define(self, feed: Inlet, cooling_water: Inlet) -> None:
        turbine = self.add("turbine", Turbine, feed=feed, pressure="8 kPa")
        condenser = self.add("condenser", Condenser, steam=turbine.exhaust, cooling_water=cooling_water)
        self.expose(condensate=condenser.condensate, warmed=condenser.warmed)
        self.report("power", self.mill[f"{turbine.name}.power"], "MW")


class Compressor(Unit):
    """Raises the pressure of steam, as in mechanical vapour recompression. Its discharge is superheated.

        rise in enthalpy × efficiency = the rise at constant entropy
        power × motor_efficiency = shaft_power

    - Inlets: feed. Outlets: discharge.
    - Defaults: `pressure` 400 kPag; `efficiency` 75 %; `motor_efficiency` 95 %.
    """

    def define(self) -> None:
        feed, high = self.inlet("feed", "steam"), pressure_of(self, "400 kPag")
        start, end = _enthalpy(feed), _enthalpy(wet_outlet(self, "discharge", high))
        rise = _at_constant_entropy(self, feed, high) - start
        self.equation("compression", self.share("efficiency", "75 %") * (end - start) == rise)
        self.limit("pressure", high - feed.pressure, "kPa", "has its discharge {} below its feed", feed)
        shaft = self.variable("shaft_power", "MW", "1 MW", (None, None))
        self.report("power", shaft, "MW", per=self.share("motor_efficiency", "95 %"))
        self.balance(shaft)
