"""From a flowsheet's names to its quantities, and from Pyomo's components back to names."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from flowsheet_lib.errors import InputError, suggestion
from flowsheet_lib.quantity import Quantity

if TYPE_CHECKING:
    from flowsheet_lib.flowsheet import Flowsheet


def find_quantity(mill: "Flowsheet", name: str) -> Quantity:
    owner, _, key = name.rpartition(".")
    known = _quantities_of(mill, owner)
    if known is None:
        everything = [*mill.piping.by_name, *mill.units]
        hint = suggestion(owner, everything) if owner else suggestion(name, mill.defined)
        if name in everything:
            hint = f" Say which quantity of it, as in '{name}.mass_flow'."
        raise InputError(f"There is no {f'stream or unit {owner!r}' if owner else f'quantity {name!r}'}.{hint}")
    if key not in known:
        raise InputError(f"{owner} has no quantity {key!r}.{suggestion(key, known)}")
    return known[key]


def _quantities_of(mill: "Flowsheet", owner: str) -> dict[str, Quantity] | None:
    unit, stream = mill.units.get(owner), mill.piping.by_name.get(owner)
    if unit or stream:
        return (stream.flow.quantities() if stream else {}) | (unit.quantities if unit else {})
    name, _, port = owner.rpartition(".")
    if name in mill.units and mill.units[name].inlets.get(port):
        return mill.units[name].inlets[port].quantities()
    return None


def describe(mill: "Flowsheet", component: Any) -> str:
    for specification in mill.specifications.values():
        if component is specification.equation or component is specification.variable:
            return f"the specification {specification}"
    if component.is_variable_type() and (found := names_of(mill, [component])[0]):
        return found
    name = component.parent_component().getname().strip("'")
    if component.parent_block() is mill.model.component("costing"):
        return f"the cost {name} of {component.index()}"
    for unit in mill.units.values():
        if any(block is unit.block for block in _ancestors(component)):
            words = name.removesuffix("_equation").replace("_", " ")
            return f"{unit.name}.{name}" if component.is_variable_type() else f"the {words} of {unit.name}"
    return (
        name.removesuffix(" variable")
        if component.is_variable_type()
        else f"the equation {name.removesuffix('_equation')}"
    )


def names_of(mill: "Flowsheet", variables: Sequence[Any]) -> list[str]:
    names = {id(q.numerator): name for name, q in mill.defined.items() if q.is_variable}
    for unit in mill.units.values():
        names |= {id(q.numerator): f"{unit.name}.{key}" for key, q in unit.quantities.items() if q.is_variable}
    for stream in mill.piping.streams():
        for variable in stream.flow.variables():
            what = variable.index() or variable.local_name
            names[id(variable)] = (
                f"{stream.name}.{'mass_flow' if (what, stream.flow.kind) == ('water', 'steam') else what}"
            )
    return [names.get(id(variable), "") for variable in variables]


def unit_of(mill: "Flowsheet", name: str) -> str:
    owner, centres = name.rpartition(".")[0], mill.work_centres()
    stream = mill.piping.by_name.get(owner)
    units = [end.unit for end in (stream.source, stream.target) if end] if stream else [owner.rpartition(".")[0]]
    return next((unit for unit in [owner, *units] if unit in centres), "")


def _ancestors(component: Any) -> Iterator[Any]:
    while (component := component.parent_block()) is not None:
        yield component
