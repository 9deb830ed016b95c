"""The ways in which a plant's model can be wrong. Each is a fixed variable, which diagnosis can release."""

from collections.abc import Iterable
from dataclasses import dataclass

from pyomo.core.base.var import VarData

from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quantity import Quantity, QuantityLike, Specification
from flowsheet_lib.support.measures import is_flow, measure

LEAK, INFLOW, HEAT, CONSTANT = "leak", "inflow", "heat", "constant"


@dataclass(frozen=True)
class ModelFault:
    """`size` is what a result reports: a flow of mass or of heat, or a constant's value.

    `base` is what a size could be a share of: the unit's throughput, or the constant again.
    """

    kind: str
    name: str
    variable: VarData
    size: Quantity
    base: Quantity
    is_rate: bool = False  # a constant that sets a flow
    is_measured: bool = False  # a constant with a sensor on it


def model_faults(plant: Plant, measured: Iterable[QuantityLike]) -> list[ModelFault]:
    """`measured` has the sensors' quantities."""
    found = [
        ModelFault(kind, f"{kind} at {unit}", variables[unit], flow, plant.throughputs[unit])
        for kind, flows, variables in (
            (LEAK, plant.leaks, plant.leak_variables),
            (INFLOW, plant.inflows, plant.inflow_variables),
            (HEAT, plant.stray_heats, plant.heat_variables),
        )
        for unit, flow in flows.items()
    ]
    with_sensor = {id(plant.specification(name)) for name in measured if isinstance(name, str)}
    for name, specification in plant.specifications.items():
        if specification.role == "constant":
            value = Quantity(specification.variable, specification.quantity.unit)
            marks = states_a_flow(plant, specification), id(specification) in with_sensor
            found.append(ModelFault(CONSTANT, f"{CONSTANT} {name}", specification.variable, value, value, *marks))
    return found


def states_a_flow(plant: Plant, specification: Specification) -> bool:
    """A unit's own variable in L/min, such as a pump's rated flow, is a size and not a flow."""
    quantity = specification.quantity
    if not is_flow(quantity.unit):
        return False
    is_power = quantity.measure.dimension == measure("W").dimension
    return is_power or not quantity.is_variable or bool(plant.stream_of(specification.name))
