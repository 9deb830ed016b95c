"""A flowsheet's model through time: its own equations, what its vessels hold, and its control."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import casadi
from casadi import SX

from flowsheet_lib.dynamics.model.control import Control, Signal
from flowsheet_lib.dynamics.model.dae import Draft
from flowsheet_lib.dynamics.model.process import process_of
from flowsheet_lib.dynamics.model.roles import SET_POINT, Roles
from flowsheet_lib.dynamics.model.squareness import squared
from flowsheet_lib.dynamics.model.suction import draws_on, may_draw
from flowsheet_lib.dynamics.model.symbolic import smooth_ratio
from flowsheet_lib.dynamics.model.vessels import MAIN_STOP, USUAL_HEAT
from flowsheet_lib.model.quantity import Quantity, QuantityLike
from flowsheet_lib.simulation.simulator import Solved
from flowsheet_lib.support.errors import InputError, did_you_mean

HOUR = 3600.0  # s: the totals are scaled by what passes in this time


class Reading(NamedTuple):
    """A quantity in the model's symbols. A plain one has a `bottom` of 1."""

    top: SX
    bottom: SX
    quantity: Quantity

    @property
    def smooth(self) -> SX:
        return smooth_ratio(self.top, self.bottom)


class DynamicPlant:
    """It starts at the `solved` steady state, and each of the `changed` quantities is an input.

    If `smooth`, nothing overflows, runs empty, sticks or saturates, as optimisation and estimation need.
    """

    def __init__(self, roles: Roles, solved: Solved, changed: Iterable[str], smooth: bool = False) -> None:
        self.mill, self.roles = roles.mill, roles
        asked_for = dict.fromkeys([*changed, *roles.set_by])
        commanded = [name for name in asked_for if not (name.endswith(SET_POINT) or name in roles.integrated)]
        moving_levels = [rate for rate in roles.levels.values() if self._is_moving(rate)]
        candidates = [] if smooth else may_draw(roles)
        process = process_of(roles, solved, [*commanded, *roles.held, *candidates, *moving_levels], smooth)
        flowsheet, draft = process.flowsheet, process.draft
        self.flowsheet, self.vessels = flowsheet, process.vessels
        self.lateness, self.fed_forward = process.lateness, process.fed_forward
        self.tanks = {name: vessel for name, vessel in self.vessels.items() if vessel.tank}
        free_tanks = [tank for name, tank in self.tanks.items() if f"{name}.level_rate" not in roles.specified]
        self.draws = draws_on(free_tanks, candidates, process)
        self.control = Control(roles, flowsheet, draft, smooth)
        self.signals = dict(self.control.signals)
        for name, variable in process.driven.items():
            asked = self.control.position(name) if name in commanded else SX(flowsheet.start_of(name))
            draft.equation(f"the specification of {name}", variable - (asked if smooth else self._given(name, asked)))
        self._add_signals(draft, smooth)
        self.dae, self.repeated = squared(draft, self.describe)

    def _is_moving(self, rate: str) -> bool:
        return rate in self.roles.specified and self.roles.specified[rate].variable.value != 0

    def _given(self, name: str, asked: SX) -> SX:
        """What is asked for, less what an empty tank cannot give."""
        if name in self.roles.levels.values():
            tank = name.removesuffix(".level_rate")
            self.draws[tank] = {name: MAIN_STOP}
            return casadi.fmax(asked, 0) + casadi.fmin(asked, 0) * self.tanks[tank].suction()
        for tank, stops in self.draws.items():
            asked = asked * self.tanks[tank].suction(stops[name]) if name in stops else asked
        return asked

    def _add_signals(self, draft: Draft, smooth: bool) -> None:
        for name, vessel in self.vessels.items():
            self.signals[f"{name}.contents"] = Signal(vessel.mass_of(vessel.contents), "t")
            self.signals[f"{name}.dry_contents"] = Signal(vessel.dry_mass_of(vessel.contents), "t")
        for name, tank in self.tanks.items():
            assert tank.tank is not None
            overflow, inflow = tank.mass_of(tank.spill), tank.mass_of(tank.feed)
            kept = inflow - tank.mass_of(tank.discharge) - overflow
            self.signals[f"{name}.overflow"] = Signal(overflow, "t/h")
            self.flowsheet.report_as(tank.tank.level_rate, kept / tank.capacity)
            self.flowsheet.report_as(tank.tank.stored_share, kept / inflow)
        if not smooth:
            self._add_totals(draft)

    def _add_totals(self, draft: Draft) -> None:
        """States that add up what has spilled, entered and left, for the closure."""
        for name, tank in self.tanks.items():
            self._total(draft, f"{name}.spilled", tank.mass_of(tank.spill), tank.capacity, "t")
            if self.draws.get(name):
                self._total(draft, f"{name}.time_empty", 1 - tank.suction(), HOUR, "min")
        ends = self.mill.connections()
        feeds = [self.mill.piping.find(name).flow for name, source, _ in ends if not source]
        products = [self.mill.piping.find(name).flow for name, _, target in ends if not target]
        tonnage = HOUR * max(self.flowsheet.at_start([sum(flow.mass_flow for flow in feeds)])[0], 1.0)
        sums = {"mass": ([flow.mass_flow for flow in feeds], [flow.mass_flow for flow in products])}
        spills = {"mass": [tank.mass_of(tank.spill) for tank in self.tanks.values()]}
        if self.mill.stock.heat:
            lost = [-unit.heat_added for unit in self.mill.units.values()]
            sums["energy"] = [f.enthalpy_flow for f in feeds], [f.enthalpy_flow for f in products] + lost
            spills["energy"] = [tank.spill[tank.amounts.index("heat")] for tank in self.tanks.values()]
        for what, sides in sums.items():
            entering, leaving = self.flowsheet.expressions([sum(side) for side in sides])
            scale, unit = (tonnage, "t") if what == "mass" else (tonnage * USUAL_HEAT, "GJ")
            self._total(draft, f"{what} in", entering, scale, unit)
            self._total(draft, f"{what} out", leaving + sum(spills[what]), scale, unit)

    def _total(self, draft: Draft, name: str, rate: SX, scale: float, unit: str) -> None:
        self.signals[name] = Signal(draft.state(name, 0.0, scale), unit)
        draft.rates[name] = rate

    def describe(self, label: object) -> str:
        return label if isinstance(label, str) else self.mill.describe(label)

    def quantity(self, wanted: QuantityLike) -> Quantity:
        """A signal's has its symbol in place of a Pyomo expression."""
        if isinstance(wanted, str) and (signal := self._signal(wanted)):
            return Quantity(signal.value, signal.unit)
        try:
            return self.mill.quantity(wanted)
        except InputError as error:
            hint = "" if "Did you mean" in str(error) else did_you_mean(wanted, self.signals)
            raise InputError(f"{error}{hint}") from None

    def _signal(self, name: str) -> Signal | None:
        """A set-point also goes by the name of what it is for."""
        if name not in self.signals and name.endswith(SET_POINT):
            name = self.roles.set_points.get(self.roles.behind(name), name)
        return self.signals.get(name)

    def readings(self, wanted: Sequence[QuantityLike]) -> list[Reading]:
        quantities = [self.quantity(each) for each in wanted]
        own = [each for each in quantities if not isinstance(each.numerator, SX)]
        parts = dict(zip(map(id, own), zip(*self.flowsheet.parts(own), strict=True), strict=True))
        return [Reading(*parts.get(id(each), (each.numerator, SX(1))), each) for each in quantities]
