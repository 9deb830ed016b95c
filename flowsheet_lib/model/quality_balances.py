"""The equations that carry qualities through a flowsheet. They are written once its piping is known.

Only a place where two streams blend needs a variable. Elsewhere a stream's index is the one upstream of it. A stream
that can hold none of the carrier has no value, and nor has one that is fed from a source that states none.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.environ import Block, Constraint, Param, Var, value

from flowsheet_lib.model.quality_effects import HeldQuality
from flowsheet_lib.model.stream import End, Stream
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.qualities import Quality
from flowsheet_lib.properties.smooth import per_flow
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.pyomo_types import Expr

# When nothing flows, a blend is like its first inlet, and a loop is like the usual value.
FIRST_INLET, USUAL = amount("1e-8 kg/s"), amount("1e-12 kg/s")


class Valueless(NamedTuple):
    """A variable that belongs to no model. What rests on it reads as NaN, and an equation on it is refused."""

    variable: VarData
    reason: str


class _Junction(NamedTuple):
    """Inlets that blend, and the outlets that they reach. The unit's effects act on its `main` one."""

    unit: Unit
    inlets: list[Stream]
    outlets: dict[str, Stream]
    main: bool


def write_balances(units: Mapping[str, Unit], qualities: Iterable[Quality]) -> list[Valueless]:
    """Writes them afresh, since the piping may have changed."""
    junctions = [junction for unit in units.values() for junction in _junctions(unit)]
    return [each for quality in qualities for each in _Balances(quality, junctions).write()]


def refuse_valueless(
    valueless: list[Valueless],
    equations: Equations,
    labels: Sequence[object],
    units: Mapping[str, Unit],
    describe: Callable[[ConstraintData], str],
) -> None:
    """Raises InputError if any row needs a quality that has no value. `labels` are for the rows after the constraints."""
    for variable, reason in (each for each in valueless if id(each.variable) in equations.system.positions):
        rows, columns = equations.system.jacobian_pattern
        row = [*equations.constraints, *labels][rows[columns == equations.system.position(variable)][0]]
        for unit in units.values():
            for key in (key for key, tie in unit.quality_effects.ties.items() if tie is row):
                raise InputError(f"There is no value for {unit.name}.{key}: {reason}. Or specify {key}, as for chips.")
        raise InputError(
            f"There is no value for {describe(row) if isinstance(row, ConstraintData) else row}: {reason}."
        )


def _junctions(unit: Unit) -> list[_Junction]:
    found = []
    for number, (inlets, outlets) in enumerate(unit.junctions()):
        entering = [stream for port in inlets for stream in unit.streams[port] if stream.flow.kind == "stock"]
        leaving = {port: unit.streams[port][0] for port in outlets if unit.outlets[port].kind == "stock"}
        found.append(_Junction(unit, entering, leaving, main=number == 0))
    return found


def _end(end: End | None) -> End:
    assert end is not None  # the piping has been checked
    return end


class _Balances:
    def __init__(self, quality: Quality, junctions: list[_Junction]) -> None:
        self.quality, self.name, self.junctions = quality, quality.name, junctions
        self._downstream = {stream: junction for junction in junctions for stream in junction.inlets}
        self._valueless: dict[str, VarData] = {}

        feeds = [each for each in junctions if not each.unit.inlets]
        self.holding = set(self._reached(feeds, lambda junction: True))
        makers = [each for each in junctions if self._makes_carrier(each) and not self.holding & set(each.inlets)]
        self.holding |= set(self._reached(makers, lambda junction: True))

        renewing = [each for each in junctions if each.unit.RENEWS_SOLIDS]
        silent = [each for each in [*feeds, *makers, *renewing] if not self._states(each)]
        self.unknown = self._reached(silent, lambda junction: not self._states(junction))

    def _makes_carrier(self, junction: _Junction) -> bool:
        unit = junction.unit
        return junction.main and bool(unit.quality_effects.made & set(self.quality.carrier(unit.stock)))

    def _states(self, junction: _Junction) -> bool:
        return junction.main and self.name in junction.unit.quality_effects.afresh

    def _may_hold(self, stream: Stream) -> bool:
        source = _end(stream.source)
        carrier = set(self.quality.carrier(source.flow.stock))
        return bool(carrier if source.carries is None else carrier & source.carries)

    def _reached(self, sources: list[_Junction], passes: Callable[[_Junction], bool]) -> dict[Stream, str]:
        """Each stream that the carrier can get to from these junctions, with the unit that it came from."""
        found: dict[Stream, str] = {}
        waiting = [(junction, junction.unit.name) for junction in reversed(sources)]
        while waiting:
            junction, origin = waiting.pop()
            for stream in junction.outlets.values():
                if stream not in found and self._may_hold(stream):
                    found[stream] = origin
                    if stream in self._downstream and passes(self._downstream[stream]):
                        waiting.append((self._downstream[stream], origin))
        return found

    def write(self) -> list[Valueless]:
        starts = [self._last_index(junction.unit) for junction in self.junctions]
        for unit in (each.unit for each in self.junctions):
            if (block := unit.quality_effects.blocks.pop(self.name, None)) is not None:
                unit.block.del_component(block)
        for junction, start in zip(self.junctions, starts, strict=True):
            blend, effects = self._blend(junction, start), junction.unit.quality_effects
            if junction.main:
                effects.mixed[self.quality].set_value(blend)
            for port, stream in junction.outlets.items():
                index = self._leaving(junction, port) if junction.main else blend
                if stream in self.unknown or stream not in self.holding:
                    index = self._without_value(self.unknown.get(stream))
                source, target = self._index(_end(stream.source)), self._index(_end(stream.target))
                if not any(source is self._index(_end(inlet.target)) for inlet in junction.inlets):
                    # Some of IDAES's units have one state for both ports, which the stream before has filled.
                    source.set_value(index)
                target.set_value(source)
        return [Valueless(variable, reason) for reason, variable in self._valueless.items()]

    def _last_index(self, unit: Unit) -> float:
        block = unit.quality_effects.blocks.get(self.name)
        earlier = [] if block is None else list(block.component_data_objects(Var))
        return float(value(earlier[0])) if earlier else self.quality.usual_index

    def _index(self, end: End) -> Expr:
        return end.flow.states[0].qualities[self.quality]

    def _without_value(self, origin: str | None) -> Expr:
        if self.quality.is_part and not origin:
            return self.quality.usual_index  # it has no weight beside the other part
        reason = (
            f"its solids come from {origin}, which states no {self.name}. Give that its {self.name}, or if it is a feed of water, carries=[]"
            if origin
            else f"that stream holds nothing that carries {self.name}"
        )
        if reason not in self._valueless:
            self._valueless[reason] = Var(name=f"unknown {self.name}")
            self._valueless[reason].construct()
        return self._valueless[reason]

    def _blend(self, junction: _Junction, start: float) -> Expr:
        unit, inlets = junction.unit, [stream for stream in junction.inlets if stream in self.holding]
        vessel = unit.holdup or unit.pipe_holdup
        if vessel:
            vessel.qualities.pop(self.name, None)
        origins = [self.unknown[stream] for stream in inlets if stream in self.unknown]
        if origins or not inlets:
            return self._without_value(next(iter(origins), None))
        ends = [_end(stream.target) for stream in inlets]
        if len(ends) == 1 and not vessel and not (self._makes_carrier(junction) and unit.quality_effects.leaving):
            return self._index(ends[0])

        kept = 1 - unit.leak if vessel else 1
        fed = [(kept * end.flow.total(self.quality.carrier(end.flow.stock)), self._index(end)) for end in ends]
        block, label = (
            self._block_of(unit),
            self.name if junction.main else f"{self.name}_{next(iter(junction.outlets))}",
        )
        index = Var(initialize=start, bounds=(self.quality.least_index, None))
        block.add_component(f"{label}_index", index)
        parts, opening = [*fed, (FIRST_INLET, fed[0][1]), (USUAL, self.quality.usual_index)], None
        if unit.holdup:
            block.opening_index = opening = Param(initialize=self.quality.usual_index, mutable=True)
            parts.append((unit.holdup.opening.total(self.quality.carrier(unit.stock)), opening))
        additive = self.quality.additive
        mixing = Constraint(expr=sum(flow * (additive(own) - additive(index)) for flow, own in parts) == 0)
        block.add_component(f"{label}_blending_equation", mixing)
        if vessel:
            vessel.qualities[self.name] = HeldQuality(self.quality, fed, index, mixing, opening)
        return index

    def _block_of(self, unit: Unit) -> BlockData:
        blocks = unit.quality_effects.blocks
        if self.name not in blocks:
            blocks[self.name] = Block()
            unit.block.add_component(f"{self.name}_blending", blocks[self.name])
        return blocks[self.name]

    def _leaving(self, junction: _Junction, port: str) -> Expr:
        effects = junction.unit.quality_effects
        index, ratio = effects.index_leaving(self.quality), effects.reject_ratios.get(self.name)
        if ratio is None:
            return index
        accept, reject = (junction.unit.outlets[name] for name in ("accept", "reject"))
        kept, rejected = (flow.total(self.quality.carrier(flow.stock)) for flow in (accept, reject))
        accepted = self.quality.accepted(index, ratio, per_flow(rejected, kept + rejected))
        return accepted * ratio if port == "reject" else accepted
