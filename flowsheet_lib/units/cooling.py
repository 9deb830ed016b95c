"""Units that throw heat away."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import gas, water
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.smooth import per_flow
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.boiling import condense, heats_below_dew_point, moisten
from flowsheet_lib.units.heating import counterflow, mean_capacity

HEIGHTS = {"low_down": 0.25, "half_way": 0.5, "high_up": 0.75, "at_the_top": 1.0}  # by the share of the vapour taken up
NO_GAIN = amount("1 J/kg")


class Condenser(Unit):
    """A surface condenser. It draws the cooling water that gives its `approach`.

    Given an `area`, with a clean `coefficient` (2,500 W/m²K) and `fouling`, the approach follows as in a HeatExchanger.

        approach = the steam's dew point − the warmed water's temperature

    - Inlets: steam, cooling_water. Outlets: condensate, warmed.
    - Defaults: `approach` 5 K.
    """

    def define(self) -> None:
        steam, cold = self.inlet("steam", "steam"), self.inlet("cooling_water")
        (condensate, duty), warmed = condense(self, steam), self.outlet("warmed")
        self.carry(cold, warmed, "cold_side")
        self.equation("cold_side_heat_balance", warmed.enthalpy_flow == cold.enthalpy_flow + duty)
        sized = "area" in self.given
        self.report("approach", condensate.temperature - warmed.temperature, "ΔK", default=None if sized else "5 K")
        if sized:
            passed = counterflow(
                self, "2500 W/m2/K", mean_capacity(cold, cold.temperature, condensate.temperature), None
            )
            self.equation("transfer", duty == passed * (condensate.temperature - cold.temperature))
        heats_below_dew_point(self, steam, warmed.temperature, "cooling water")


class CoolingTower(Unit):
    """Cools water by evaporating some of it into air, which leaves saturated. It draws the air that it needs.

    With `make_up` water, it draws enough to keep the circulation as it is.

        cooled temperature = the air's wet_bulb + approach
        dry air = air_ratio × feed
        blowdown = evaporation / (cycles − 1)

    - Inlets: feed, air, make_up. Outlets: cooled, blowdown, exhaust.
    - Defaults: `air_ratio` 0.8 t/t; `approach` 6 K; `cycles` 4.0.
    """

    def define(self) -> None:
        feed, air, make_up = self.inlet("feed"), self.inlet("air", "gas"), self.inlet("make_up", optional=True)
        cooled, blowdown, exhaust = self.outlet("cooled"), self.outlet("blowdown"), self.outlet("exhaust", "gas")
        evaporation = self.report("evaporation", exhaust["water"] - air["water"], "t/h")
        self.equation(
            "draught", air["dry_gas"] == self.variable("air_ratio", "t/t", default="0.8 t/t") * feed.mass_flow
        )
        moisten(self, exhaust, exhaust.temperature)

        saturated = self.variable("wet_bulb_humidity", "kg/kg", 0.012)
        wet_bulb, humidity = (
            self.report("wet_bulb", gas.dew_point(saturated), "°C"),
            per_flow(air["water"], air["dry_gas"]),
        )
        wetted = gas.enthalpy_flow(1, humidity, air.temperature) + (saturated - humidity) * water.liquid_enthalpy(
            wet_bulb
        )
        self.equation("adiabatic_saturation", gas.enthalpy_flow(1, saturated, wet_bulb) == wetted)
        self.equation("cooling", cooled.temperature == wet_bulb + self.variable("approach", "ΔK", default="6 K"))

        bled = self.share("blowdown_share", start=0.01)
        self.separate(cooled + blowdown, blowdown, {}, bled)
        cycles = self.variable("cycles", "", default=4.0, bounds=(1, None))
        self.equation("bleeding", (cycles - 1) * blowdown.mass_flow == evaporation)
        if make_up.states:
            self.equation("circulation", cooled.mass_flow == feed.mass_flow)
        self.balance()
        self.limit("cooling", feed.temperature - cooled.temperature, "K", "warms its water by {}", feed)
        self._air_stays_colder(feed, cooled.temperature, saturated)

    def _air_stays_colder(self, feed: Flow, cold: Expr, entering: Expr) -> None:
        """Merkel's condition, at several heights. `entering` is the humidity of saturated air at the wet bulb."""
        leaving = self.block.exhaust_humidity

        def heat(humidity: Expr) -> Expr:
            return gas.enthalpy_flow(1, humidity, gas.dew_point(humidity))

        for place, share in HEIGHTS.items():
            humidity = entering + share * (leaving - entering)
            gained, whole = heat(humidity) - heat(entering), heat(leaving) - heat(entering)
            height = (gained * whole + share * NO_GAIN**2) / (whole**2 + NO_GAIN**2)
            margin = cold + height * (feed.temperature - cold) - gas.dew_point(humidity)
            self.limit(
                f"air_{place}", margin, "K", f"has its air {{}} hotter than its water {place.replace('_', ' ')}", feed
            )
