"""Operating modes: one flowsheet with some of its streams closed."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pyomo.core import Var
from pyomo.core.base.var import VarData

from flowsheet_lib.model.naming import Units
from flowsheet_lib.model.piping import Piping
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quantity import Specification
from flowsheet_lib.model.stream import Stream
from flowsheet_lib.support.errors import InputError, suggestion


def dead_streams(piping: Piping, units: Units, closed: Iterable[str]) -> set[Stream]:
    """The closed streams, and those left with no supply or nowhere to go. Closing a unit closes all its streams."""
    dead: set[Stream] = set()
    for name in closed:
        if name in piping.by_name:
            dead.add(piping.by_name[name])
        elif name in units:
            dead.update(stream for streams in units[name].streams.values() for stream in streams)
        else:
            raise InputError(
                f"There is no stream or unit {name!r} to close.{suggestion(name, [*piping.by_name, *units])}"
            )
    streams = piping.streams()
    while True:
        supplied = {s.source.unit for s in streams if s.source and not units[s.source.unit].inlets and s not in dead}
        drained = {s.target.unit for s in streams if s.target and not units[s.target.unit].outlets and s not in dead}
        pairs = [(s.source.unit, s.target.unit) for s in streams if s.source and s.target and s not in dead]
        while more := {b for a, b in pairs if a in supplied} - supplied:
            supplied |= more
        while more := {a for a, b in pairs if b in drained} - drained:
            drained |= more
        cut_off = {
            s for s in streams if s.source and s.target and not (s.source.unit in supplied and s.target.unit in drained)
        }
        if cut_off <= dead:
            return dead
        dead |= cut_off


@contextmanager
def operating(
    mill: Plant, piping: Piping, units: Units, closed: Iterable[str], released: Iterable[str]
) -> Iterator[None]:
    """Only fixed flags and values change, so nothing is translated again."""
    if mill.held:
        raise InputError("The flowsheet is already in a mode. Give all that is closed in one call.")
    dead = dead_streams(piping, units, closed)
    if len(dead) == len(piping.streams()):
        raise InputError("That closes every stream of the mill.")
    held = [flow for stream in dead for flow in stream.flow.states[0].flow_mass_comp.values()]
    lifted: list[Specification | None] = [mill.specified(name) for name in released]
    for name, specification in mill.specifications.items():
        owner, _, key = name.rpartition(".")
        if piping.by_name.get(owner) in dead and key not in ("temperature", "pressure", "superheat"):
            lifted.append(specification)
    stopped: list[VarData] = [variable for stream in dead for variable in stream.flow.variables()]
    for unit in units.values():
        shut = {port for port in unit.outlets if unit.streams[port][0] in dead}
        if shut and shut == set(unit.outlets):
            stopped += unit.block.component_data_objects(Var, descend_into=False)
        elif shut:
            lifted += [mill.specification(f"{unit.name}.{key}") for key in unit.when_closed(shut)]
    given_way = [specification for specification in lifted if specification]
    with mill.unchanged():
        for specification in given_way:
            if specification.equation is None:
                specification.variable.unfix()
        for flow in held:
            flow.fix(0)
        mill.held, mill.stopped, mill.lifted = held, stopped, {specification.name for specification in given_way}
        mill.idle = [specification.equation for specification in given_way if specification.equation is not None]
        try:
            yield
        finally:
            mill.held, mill.stopped, mill.lifted, mill.idle = [], [], set(), []
