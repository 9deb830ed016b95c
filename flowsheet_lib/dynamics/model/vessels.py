"""What tanks and pipes hold. The flowsheet gives their flows, and the balances here integrate them."""

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np
from casadi import SX
from pyomo.core import Var
from pyomo.core.base.constraint import ConstraintData

from flowsheet_lib.dynamics.model.dae import Draft
from flowsheet_lib.dynamics.model.symbolic import STOPPED, SymbolicFlowsheet
from flowsheet_lib.model.quality_effects import HeldQuality
from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import liquor
from flowsheet_lib.solver.system import System, column_of
from flowsheet_lib.support.errors import InputError

# Of a stirred vessel's residence time. So much of its feed goes straight through, to give an empty tank's discharge a make-up.
FEED_THROUGH = 1e-6
LONGEST_RESIDENCE = 86_400.0  # s, for a vessel with next to no flow
FILM = 1e-9  # of the capacity stays on the walls, so that an empty tank with no feed has a make-up too
HEEL = 2e-5  # of the capacity: a flow that draws on a tank dies away over about this much
MAIN_STOP, LAST_STOP = 6 * HEEL, HEEL  # the levels at which its main draws stop, and any small ones
WEIR = 1e-4  # of the capacity: the whole feed spills at this much above full
SMALL_SHARE = 1e-3  # of the capacity: the least scale of a component's hold-up
ABSENT_SHARE = 0.01  # and the scale of one that is not there at the start
USUAL_HEAT = 2e5  # J/kg: the scale of stock's enthalpy
DREGS = 5e-3  # of the capacity: in the smooth model, what a tank is padded to as a trial plan takes it below empty
# Inputs that are zero but in estimation: what a tank holds at 0 % and how much larger it is than stated, as shares of its
# capacity, and the share of its feed that short-circuits. A negative short circuit acts as a delay.
DOUBTS = ("unmetered stock", "oversize", "short circuit")
CELLS = 10  # stirred cells stand for plug flow where the equations must be smooth
PARCELS = 4  # of a plug flow that one step of the integrator can pass out
FRONT = 1e-5  # of the capacity: the make-up changes over this much, just ahead of each parcel


@dataclass(frozen=True)
class Plug:
    """Where a plug flow's queue of parcels meets the equations: the names of its states and inputs.

    `parcels` has for each parcel its start and its mass, then its first, mean and last make-up.
    """

    left: str
    entered: list[str]
    parcels: list[list[str]]
    is_mixed: str


class Vessel:
    """A tank or a pipe. Its amounts are each component, water first, then heat if the stock has it, then each quality.

    A quality's amount is what a blend takes the mean of, times the mass that carries it.
    """

    def __init__(self, unit: Unit, flowsheet: SymbolicFlowsheet, draft: Draft) -> None:
        self.name, self.stock, self.tank = unit.name, unit.stock, unit.holdup
        holdup = unit.holdup or unit.pipe_holdup
        assert holdup is not None
        self.flowsheet, self._draft, self._count = flowsheet, draft, len(self.stock.components)
        self._qualities = list(holdup.qualities.values())
        self.amounts = [*self.stock.components, *["heat"] * self.stock.heat, *holdup.qualities]
        self.replaced: list[ConstraintData] = list(self.tank.mixing.values()) if self.tank else holdup.passing  # type: ignore[union-attr]
        self.replaced = [*self.replaced, *(held.mixing for held in self._qualities)]
        self.is_plug = self.tank.plug_flow if self.tank else True
        entering = [*self._of(holdup.feed), *(held.amount(held.fed) for held in self._qualities)]
        carried = (held.amount([(held.carried_by(holdup.discharge), held.index)]) for held in self._qualities)
        self.feed, self.discharge = (
            column_of(flowsheet.expressions(each)) for each in (entering, [*self._of(holdup.discharge), *carried])
        )
        additives = [held.quality.additive(held.index) for held in self._qualities]
        self._additives, self._first_additives = flowsheet.expressions(additives), flowsheet.at_start(additives)
        outlet = next(iter(unit.outlets.values()))
        self._temperature = outlet.temperature if self.stock.heat else 0
        (self._outlet_temperature,) = flowsheet.expressions([self._temperature])
        fed = flowsheet.at_start(entering)
        throughput = fed[: self._count].sum()
        self.is_idle = throughput < STOPPED
        self.make_up = self._water() if self.is_idle else fed / throughput
        self.capacity, level = self._size(unit, throughput)
        self.opening = level * self.capacity * self.make_up
        self.residence = min(self.capacity / max(throughput, STOPPED), LONGEST_RESIDENCE)
        shares = np.where(np.abs(self.make_up) > FILM, np.maximum(np.abs(self.make_up), SMALL_SHARE), ABSENT_SHARE)
        qualities = [
            shares[self._carrier(held)].sum() * (size or 1.0)
            for held, size in zip(self._qualities, self._sizes(), strict=True)
        ]
        self._scales = self.capacity * np.r_[shares[: self._count], [USUAL_HEAT] * self.stock.heat, qualities]
        self.cells: list[list[str]] = []  # the names of the states
        self.plug: Plug | None = None
        # Where the rows for its discharge stand in the draft, and the same with no feed-through, and at steady state.
        self.rows = slice(0)
        self.other_forms: dict[str, list[SX]] = {}
        self.contents, self.spill = SX(), SX.zeros(len(self.amounts))

    def _of(self, flow: Flow) -> list:
        return [*(flow[name] for name in self.stock.components), *([flow.enthalpy_flow] if self.stock.heat else [])]

    def _water(self) -> np.ndarray:
        shares = np.eye(self._count)[0]
        heat = [float(self._heat_of(shares, *self.flowsheet.at_start([self._temperature])))] if self.stock.heat else []
        carriers = [shares[self._carrier(held)].sum() for held in self._qualities]
        return np.r_[shares, heat, carriers * self._first_additives]

    def _carrier(self, held: HeldQuality) -> list[int]:
        return [self.amounts.index(name) for name in held.quality.carrier(self.stock)]

    def _sizes(self) -> list[float]:
        """What each quality's mean moves by if its index grows by its own size. For a logarithm, that is one."""
        pairs = zip(self._qualities, self._first_additives, strict=True)
        return [1.0 if held.quality.mixing == "log" else abs(first) for held, first in pairs]

    def more_of(self, amount: str) -> np.ndarray:
        """How the make-up moves with as much again of an amount. A component displaces water, and brings its qualities."""
        at, shift = self.amounts.index(amount), np.zeros(len(self.amounts))
        shift[at] = self.make_up[at]
        shift[0] = -shift[at] * (at < self._count)
        for held, first, size in zip(self._qualities, self._first_additives, self._sizes(), strict=True):
            carrier, own = self._carrier(held), self.amounts.index(held.quality.name)
            shift[own] = self.make_up[carrier].sum() * size if own == at else shift[carrier].sum() * first
        return shift

    def _size(self, unit: Unit, throughput: float) -> tuple[float, float]:
        """The capacity in kg, and the level at the start."""
        if self.tank:
            level = float(self.flowsheet.at_start([self.tank.level])[0])
            if not 0 <= level <= 1:
                raise InputError(f"{self.name} cannot start at a level of {100 * level:.4g} %.")
            return self.tank.capacity, level
        pipe = unit.pipe_holdup
        assert pipe is not None
        if pipe.volume is not None:
            volume_flow = float(self.flowsheet.at_start([pipe.feed.volume_flow])[0])
            return pipe.volume * (self.stock.density if self.is_idle else throughput / volume_flow), 1.0
        if self.is_idle or not pipe.delay:
            raise InputError(
                f"{self.name} holds nothing, with no flow or no delay at the start. Give its length and diameter."
            )
        return pipe.delay * throughput, 1.0

    @cached_property
    def _heat_of(self) -> casadi.Function:
        """The enthalpy of a kilogram, from its shares and its temperature, by the stock's own properties."""
        leaves = Var(range(self._count + 1), initialize=1.0)
        leaves.construct()
        *shares, temperature = leaves.values()
        heat = liquor.enthalpy_flow(self.stock, dict(zip(self.stock.components, shares, strict=True)), temperature)
        both = SX.sym("s", self._count + 1)
        found = System([heat], leaves=leaves.values()).function(both)
        return casadi.Function("heat", [both[:-1], both[-1]], [found])

    def mass_of(self, amounts: SX) -> SX:
        return casadi.sum1(amounts[: self._count])

    def dry_mass_of(self, amounts: SX) -> SX:
        return sum((amounts[self.amounts.index(name)] for name in self.stock.suspended), SX(0))

    @property
    def level(self) -> SX:
        return self.mass_of(self.contents) / self.capacity

    def suction(self, stop: float = MAIN_STOP) -> SX:
        """The share of what is drawn that it can give: one, until its level is all but down to `stop`."""
        return casadi.tanh(casadi.fmax(self.level - stop, 0) / HEEL)

    def write(self, smooth: bool) -> None:
        """If `smooth`, there is no overflow, and stirred cells stand for plug flow."""
        count = CELLS if smooth and self.is_plug else 1
        self._dregs = min(DREGS * self.capacity, self.opening[: self._count].sum() / 2) / count if smooth else 0.0
        cells = [self._states(f"cell {number}", self.opening / count) for number in range(1, count + 1)]
        self.cells = [names for names, _ in cells]
        held = [amounts for _, amounts in cells]
        self.contents = sum(held[1:], held[0])
        make_up = self._stirred(held[-1] + FEED_THROUGH * self.residence * self.feed)
        if self.tank and not smooth:
            spilling = casadi.fmin(casadi.fmax(self.level - 1, 0) / WEIR, 1)
            self.spill = spilling * (self.feed if self.is_plug else self.mass_of(self.feed) * make_up)
        if self.is_plug and not smooth:
            make_up = self._queued(make_up)
        self._write_discharge(make_up, smooth)

        inflow, outflow = self.mass_of(self.feed), self.mass_of(self.discharge)
        between = [(inflow + (outflow - inflow) * at / count) * self._stirred(held[at - 1]) for at in range(1, count)]
        passing = [self.feed, *between, self.discharge + self.spill]
        for names, entering, leaving in zip(self.cells, passing, passing[1:], strict=False):
            self._draft.rates |= dict(zip(names, casadi.vertsplit(entering - leaving), strict=True))

    def _states(self, what: str, opening: np.ndarray) -> tuple[list[str], SX]:
        names = [f"the {amount} in {self.name}, {what}" for amount in self.amounts]
        return names, column_of([self._draft.state(*each) for each in zip(names, opening, self._scales, strict=True)])

    def _stirred(self, amounts: SX) -> SX:
        padding = FILM * self.capacity + (casadi.fmax(self._dregs - self.mass_of(amounts), 0) if self._dregs else 0)
        wetted = amounts + padding * casadi.DM(self.make_up)
        return wetted / self.mass_of(wetted)

    def _write_discharge(self, make_up: SX, smooth: bool) -> None:
        draft, outflow = self._draft, self.mass_of(self.discharge)
        if self.tank:
            unmetered, oversize, short_circuit = (draft.input(f"{self.name}.{doubt}", 0.0, 1.0) for doubt in DOUBTS)
            (level,) = self.flowsheet.expressions([self.tank.level])
            draft.equation(f"the level of {self.name}", level * (1 + oversize) + unmetered - self.level)
            fresher = (self.feed - self.mass_of(self.feed) * make_up) * self.residence / self.capacity
            make_up = make_up + short_circuit * fresher if smooth else make_up
        else:
            draft.equation(f"the flow through {self.name}", self.mass_of(self.feed) - outflow)
        first, passed_on = len(draft.rows), self._stirred(self.contents + self.feed * self.residence / FEED_THROUGH)
        for amount, row in zip(self.amounts[1:], self._discharged(make_up, make_up * outflow), strict=True):
            draft.equation(f"the {amount} that leaves {self.name}", row)
        self.rows, held = slice(first, len(draft.rows)), self._stirred(self.contents)
        self.other_forms["closed"] = self._discharged(held, held * outflow)
        self.other_forms["steady"] = self._discharged(
            passed_on, self.feed + (outflow - self.mass_of(self.feed)) * passed_on
        )

    def _discharged(self, make_up: SX, flows: SX) -> list[SX]:
        """The rows for each component but water, which is the rest, for the temperature, and for each quality."""
        rows = [self.discharge[at] - flows[at] for at in range(1, self._count)]
        if self.stock.heat:
            rows.append(self._heat_of(make_up[: self._count], self._outlet_temperature) - make_up[self._count])
        for held, leaving, first in zip(self._qualities, self._additives, self._first_additives, strict=True):
            carrier, amount = casadi.sum1(make_up[self._carrier(held)]), make_up[self.amounts.index(held.quality.name)]
            rows.append(leaving - (amount + FILM * first) / (carrier + FILM))
        return rows

    def _queued(self, if_mixed: SX) -> SX:
        """The make-up that has reached the outlet, from the next few parcels and the mass that has left."""
        draft, size = self._draft, len(self.amounts)
        left_name, mixed_name = f"the mass that has left {self.name}", f"whether {self.name} is mixed"
        left = draft.state(left_name, 0.0, self.capacity)
        draft.rates[left_name] = self.mass_of(self.discharge)
        entered, _ = self._states("just entered", np.zeros(size))
        draft.rates |= dict(zip(entered, casadi.vertsplit(self.feed - self.spill), strict=True))
        parcels, make_up = [], SX()
        for number in range(PARCELS):
            opening = np.r_[number * self.capacity, self.capacity, np.tile(self.make_up, 3)]
            parcels.append([f"entry {at} of parcel {number} in {self.name}" for at in range(len(opening))])
            start, mass, *ends = (
                draft.input(name, value, 1.0) for name, value in zip(parcels[-1], opening, strict=True)
            )
            first, mean, last = casadi.vertsplit(column_of(ends), size)
            own = parabola(first, mean, last, _clipped((left - start) / mass))
            arrived = _clipped((left - start) / (FRONT * self.capacity) + 2)
            make_up = make_up + arrived * (own - make_up) if number else own
        self.plug = Plug(left_name, entered, parcels, mixed_name)
        make_up[0] = 1 - casadi.sum1(make_up[1 : self._count])
        return make_up + draft.input(mixed_name, 0.0, 1.0) * (if_mixed - make_up)


def parabola(first: SX, mean: SX, last: SX, along: SX) -> SX:
    """The one with these ends and this mean, at a place from 0 to 1."""
    return first + along * (last - first) + 6 * along * (1 - along) * (mean - (first + last) / 2)


def _clipped(share: SX) -> SX:
    return casadi.fmin(casadi.fmax(share, 0), 1)
