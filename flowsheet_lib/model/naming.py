"""From a flowsheet's names to its quantities, and from Pyomo's components back to names."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from flowsheet_lib.model.boundary import Feed, Product
from flowsheet_lib.model.piping import Piping
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.support.errors import InputError, suggestion

Units = Mapping[str, Unit]


def find_quantity(name: str, piping: Piping, units: Units, defined: Iterable[str]) -> Quantity:
    owner, _, key = name.rpartition(".")
    known = _quantities_of(owner, piping, units)
    if known is None:
        everything = [*piping.by_name, *units]
        hint = suggestion(owner, everything) if owner else suggestion(name, defined)
        if name in everything:
            hint = f" Say which quantity of it, as in '{name}.mass_flow'."
        raise InputError(f"There is no {f'stream or unit {owner!r}' if owner else f'quantity {name!r}'}.{hint}")
    if key not in known:
        raise InputError(f"{owner} has no quantity {key!r}.{suggestion(key, known)}")
    return known[key]


def _quantities_of(owner: str, piping: Piping, units: Units) -> dict[str, Quantity] | None:
    unit, stream = units.get(owner), piping.by_name.get(owner)
    if unit or stream:
        return (stream.flow.quantities() if stream else {}) | (unit.quantities if unit else {})
    name, _, port = owner.rpartition(".")
    if name in units and units[name].inlets.get(port):
        return units[name].inlets[port].quantities()
    return None


def keywords_of(unit: Unit) -> dict[str, str]:
    """By each keyword that `Flowsheet.add` takes for a specification, the quantity's name."""
    names = {key: f"{unit.name}.{key}" for key in unit.quantities}
    for port, flow in (unit.inlets | unit.outlets).items():
        prefix = "" if isinstance(unit, Feed | Product) else f"{port}_"
        owner = unit.streams[port][0].name if len(flow.states) == 1 else f"{unit.name}.{port}"
        names = {prefix + key: f"{owner}.{key}" for key in flow.quantities()} | names
    return names


def variable_names(piping: Piping, units: Units, defined: Mapping[str, Quantity]) -> dict[int, str]:
    """By the variable's id, a name that `find_quantity` takes."""
    names = {id(q.numerator): name for name, q in defined.items() if q.is_variable}
    for unit in units.values():
        names |= {id(q.numerator): f"{unit.name}.{key}" for key, q in unit.quantities.items() if q.is_variable}
    for stream in piping.streams():
        for variable in stream.flow.variables():
            what = variable.index() or variable.local_name
            is_steam_flow = (what, stream.flow.kind) == ("water", "steam")
            names[id(variable)] = f"{stream.name}.{'mass_flow' if is_steam_flow else what}"
    return names


def in_words(component: ComponentData, units: Units) -> str:
    """An equation, or a variable that has no name as a quantity."""
    name = component.parent_component().getname().strip("'")
    for unit in units.values():
        if any(block is unit.block for block in _ancestors(component)):
            words = name.removesuffix("_equation").replace("_", " ")
            return f"{unit.name}.{name}" if component.is_variable_type() else f"the {words} of {unit.name}"
    if component.is_variable_type():
        return name.removesuffix(" variable")
    return f"the equation {name.removesuffix('_equation')}"


def unit_of(name: str, piping: Piping, units: Collection[str]) -> str:
    owner = name.rpartition(".")[0]
    stream = piping.by_name.get(owner)
    ends = [end.unit for end in (stream.source, stream.target) if end] if stream else [owner.rpartition(".")[0]]
    return next((unit for unit in [owner, *ends] if unit in units), "")


def _ancestors(component: ComponentData) -> Iterator[BlockData]:
    while (component := component.parent_block()) is not None:
        yield component
