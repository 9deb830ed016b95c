"""Valves and pipes."""

import math

from pyomo.environ import Constraint

from flowsheet_lib.model.holdup import PipeHoldup
from flowsheet_lib.model.loops import read_actuator, seconds
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount, si_units
from flowsheet_lib.properties.smooth import positive
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import measure, si_value
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.hydraulics import density_of, passed_on, pressure_drop, weight_of

LAMINAR = amount("100 Pa")  # below about this drop the flow is linear in it, which keeps its slope finite
SEATING = amount("0.002 Pa")  # over which a valve shuts against a flow backwards
RATED_DENSITY = amount("1000 kg/m3")


class Valve(Unit):
    """A control valve on stock. Specify its `opening` or its flow. Nothing flows backwards through it.

    Its inlet pressure is that of the pump, tank, valve or pipe upstream, or else is given. It discharges at
    `outlet_pressure`, unless a valve or a pipe follows. Its admittance comes from one nominal point (Dahlquist): fully
    open, it passes `rated_flow` of water at `rated_drop`.

        mass flow = opening × admittance × √(density × pressure_drop)

    Through time, the opening follows its command with a `lag`. With `stiction`, it stays until the command is that far
    away, and then jumps to it. With `hysteresis`, it trails the command by that much.

    - Inlets: feed. Outlets: discharge.
    - Options: `lag=None`, `stiction=None`, `hysteresis=None`.
    - Expects: `opening` or `discharge_mass_flow` or `discharge_volume_flow`.
    - Expects: `inlet_pressure`.
    - Defaults: `outlet_pressure` 0 kPag; `rated_flow` 6000 L/min; `rated_drop` 100 kPa.
    """

    EXPECTS = (("opening", "discharge_mass_flow", "discharge_volume_flow"), ("inlet_pressure",))

    def define(self, lag: str | None = None, stiction: str | None = None, hysteresis: str | None = None) -> None:
        feed = self.inlet("feed")
        self.outlet("discharge")
        self.balance()
        drop = positive(pressure_drop(self), SEATING) - SEATING / 2
        rated_flow = self.variable("rated_flow", "L/min", default="6000 L/min")
        rated_drop = self.variable("rated_drop", "ΔkPa", default="100 kPa", bounds=(1, None))
        admittance = rated_flow * (RATED_DENSITY / rated_drop) ** 0.5
        root_of_drop = drop / (drop**2 + LAMINAR**2) ** 0.25
        passed = self.share("opening") * admittance * density_of(feed) ** 0.5 * root_of_drop
        self.equation("throttling", feed.mass_flow == passed)
        if lag or stiction or hysteresis:
            self.mill.loops.actuators[f"{self.name}.opening"] = read_actuator(measure("%"), lag, stiction, hysteresis)

    def pressure_at(self, port: str) -> Expr:
        return passed_on(self)


class Pipe(Unit):
    """A full pipe. Through time, its stock moves in plug flow, so a change of make-up or temperature arrives late.

    Give its `length` and `diameter`, or the `delay` at the starting flow. The delay is longer when the flow is less.
    With `friction=True` it is a branch of a pressure-flow network, with a Valve's two pressures, a `friction_factor`
    (0.02) and a `rise` (0 m):

        pressure_drop = friction_factor × length / diameter × density × velocity² / 2 + density × g × rise

    - Inlets: feed. Outlets: discharge.
    - Options: `length=None`, `diameter=None`, `delay=None`, `friction=False`.
    """

    def define(
        self, length: str | None = None, diameter: str | None = None, delay: str | None = None, friction: bool = False
    ) -> None:
        if (length is None) != (diameter is None) or (length is None) == (delay is None):
            raise InputError("Give a pipe's `length` and `diameter`, or else its `delay`.")
        feed, discharge = self.inlet("feed"), self.outlet("discharge")
        self.balance()
        passing = list(self.block.component_data_objects(Constraint, descend_into=False))
        if length is None or diameter is None:
            if friction:
                raise InputError("`friction` needs the pipe's `length` and `diameter`.")
            self.pipe_holdup = PipeHoldup(feed, discharge, passing, None, seconds(delay, "delay"))
            return
        metres, bore = si_value(length, measure("m"), "length"), si_value(diameter, measure("m"), "diameter")
        if min(metres, bore) <= 0:
            raise InputError("A pipe's length and diameter must be above zero.")
        area = math.pi * bore**2 / 4
        self.pipe_holdup = PipeHoldup(feed, discharge, passing, area * metres, None)
        velocity = self.report("velocity", feed.volume_flow / (area * si_units("m2")), "m/s")
        if friction:
            heads_lost = self.variable("friction_factor", "", default=0.02) * metres / bore
            climb = weight_of(feed) * self.variable("rise", "m", default="0 m", bounds=(None, None))
            self.equation("friction", pressure_drop(self) == heads_lost * density_of(feed) * velocity**2 / 2 + climb)

    def pressure_at(self, port: str) -> Expr | None:
        return passed_on(self) if "outlet_pressure" in self.quantities else self.inlet_pressure("feed")
