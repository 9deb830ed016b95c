"""Cost drivers: from a cost file's words to the model's quantities."""

from collections.abc import Sequence

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from costing.file import Drivers
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.smooth import positive
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import measure, split_amount
from flowsheet_lib.support.pyomo_types import Expr

CORNER = 1e-3  # of a driver's unit: the turn from selling to buying is rounded over this, for the solver


def each_of(drivers: Drivers) -> Sequence[str | float]:
    return drivers if isinstance(drivers, list) else [drivers]


def text_of(drivers: Drivers) -> str:
    return " + ".join(map(str, each_of(drivers)))


def driver_of(plant: Plant, driver: str | float) -> Quantity:
    """A named quantity, or a constant such as "7.5 MW"."""
    if not isinstance(driver, str):
        return Quantity(float(driver), None)
    try:
        return plant.quantity(driver)
    except InputError:
        if not driver[:1].isdigit():
            raise
    number, unit = split_amount(driver)
    return Quantity(measure(unit).to_si(number), unit)


def total_of(plant: Plant, drivers: Drivers) -> Quantity:
    parts = [driver_of(plant, driver) for driver in each_of(drivers)]
    if not parts:
        raise InputError("The list is empty.")
    for part, name in zip(parts, each_of(drivers), strict=True):
        part.shown_in(parts[0].unit, str(name))
    is_wet = any(part.dry is not None for part in parts)
    dry = sum(part.expression if part.dry is None else part.dry for part in parts) if is_wet else None
    return Quantity(sum(part.expression for part in parts), parts[0].unit, dry=dry)


def may_turn(plant: Plant, quantity: Quantity) -> bool:
    """Whether the variables' bounds let a quantity fall below zero, at any specifications."""
    with plant.unchanged():
        for specification in plant.specifications.values():
            specification.variable.unfix()
        lowest = compute_bounds_on_expr(quantity.expression)[0]
    return lowest is None or lowest < 0


def forward_part(flow: Expr, unit: str | None) -> Expr:
    """The flow where it is above zero, and otherwise nothing. Those of a flow and of its reverse differ by the flow exactly."""
    return positive(flow, amount(f"{CORNER} {unit or ''}"))
