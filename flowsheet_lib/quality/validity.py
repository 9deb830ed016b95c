"""Keeps a fitted model within the data that it was fitted to."""

from flowsheet_lib.model.limit import Limit
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.model.quantity import Quantity, QuantityLike
from flowsheet_lib.properties.dimensions import amount, si_units
from flowsheet_lib.support.measures import measure, si_value
from flowsheet_lib.support.pyomo_types import Expr


def number_in(mill: Mill, given: QuantityLike, unit: str, what: str) -> Expr:
    """A quantity of the flowsheet, or an amount such as "30 um", as a plain number of this unit."""
    shown = measure(unit)
    if isinstance(given, int | float) or (isinstance(given, str) and given.lstrip("-.")[:1].isdigit()):
        return shown.from_si(si_value(given, shown, what))
    quantity = mill.quantity(given)
    if quantity.unit is not None:
        quantity.measure.expect(shown, what)
    return shown.from_si(quantity.expression / si_units(unit))


def require(mill: Mill, model: str, name: str, margin: Expr, breach: str) -> None:
    """Optimisation keeps the `margin`, a share, from falling below zero. Simulation says so if it does."""
    always = Quantity(amount("1 kg/s"), "t/h")
    mill.own_limits.append(Limit(model, name, Quantity(margin, "%"), breach, always))


def hold_within(mill: Mill, model: str, name: str, number: Expr, ends: tuple[float, float], unit: str) -> None:
    low, high = ends
    fitted = f"{low:.4g} to {high:.4g} {unit}".strip()
    for margin, side in ((number - low, "below"), (high - number, "above")):
        words = f"is extrapolated: its {name.replace('{', '').replace('}', '')} lies {side} the {fitted} that it was fitted to, by {{}} of that range"
        require(mill, model, f"range of {name}", margin / (high - low), words)
