"""What a modeller's own expression stands for: its dimension, and whether it is a difference or a wet flow."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace

from pint.util import UnitsContainer
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.base.var import VarData
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, identify_variables, replace_expressions
from pyomo.environ import value

from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.model.stream import Flow
from flowsheet_lib.support.errors import FlowsheetWarning, InputError
from flowsheet_lib.support.measures import DELTA, DIFFERENCE, DRY, Measure, gas_advice, measure
from flowsheet_lib.support.pyomo_types import Expr, Relation

NONE = UnitsContainer()
ROUND_OFF = 1e-9  # in a slope of order one
COLDEST = 200  # K
DIFFERENCES = ("superheat", "approach", "_rise", "_drop")  # end the names of the library's variables that are so
FAMILIAR = ["kg/s", "W", "J", "kg", "K", "Pa", "m3/s", "Nm3/s", "m3", "J/kg", "kg/m3", "s", "m", "m/s"]
ADVICE = 'Write each constant with its unit, as in amount("300 kWh/t").'


def check_relation(name: str, relation: Relation) -> None:
    """Raises InputError if the sides or the terms of an equation differ in dimension."""
    _checked(lambda is_strict: _Dimensions(name, is_strict).of(relation))


def check_quantity(name: str, quantity: Quantity) -> None:
    """Raises InputError if its expression has another dimension than its unit."""
    wanted, expression = _dimension_of_unit(quantity.unit or ""), quantity.expression

    def check(is_strict: bool) -> None:
        found = _Dimensions(name, is_strict).of(expression)
        if found is not None and found != wanted and type(expression) not in native_types:
            advice = gas_advice(found / wanted).strip() or ADVICE
            raise InputError(
                f"{name} comes out {_in_words(found)}, which cannot be shown in {quantity.unit or 'plain numbers'}. {advice}"
            )

    _checked(check)


def _checked(check: Callable[[bool], object]) -> None:
    """A plain factor is in SI, and so may stand for the unit that is missing. That gets a warning, and no refusal."""
    try:
        check(True)
    except InputError as error:
        check(False)
        warnings.warn(f"{error} Until then, its plain factor is taken to be in SI.", FlowsheetWarning, stacklevel=4)


def with_basis(name: str, quantity: Quantity, stocks: Iterable[Flow]) -> Quantity:
    """Marks a difference of temperatures or pressures as one, and a sum of whole flows of stock as wet."""
    shown, expression = quantity.measure, quantity.expression
    if quantity.denominator is not None and shown.basis == DRY:
        if _dry_part(quantity.denominator, stocks) is not None:
            raise InputError(f"{name} is in {shown.name}, and `per` counts the water too. Use a dry_flow.")
    elif shown.basis != DIFFERENCE and _is_difference(expression, shown):
        return replace(quantity, unit=DELTA + shown.name)
    elif shown.dimension == measure("kg/s").dimension and (dry := _dry_part(expression, stocks)) is not None:
        quantity = replace(quantity, dry=dry)
        shown.expect(quantity.measure, name)
    return quantity


def _is_difference(expression: Expr, shown: Measure) -> bool:
    """Whether it stays as it is when all its temperatures or pressures rise alike, or could be no temperature in a mill."""
    is_warmth = shown.dimension == measure("K").dimension
    if type(expression) in native_types or not (is_warmth or shown.dimension == measure("Pa").dimension):
        return False
    if expression.is_variable_type():
        return bool(shown.offset) and expression.local_name.endswith(DIFFERENCES)
    ending = "temperature" if is_warmth else "pressure"
    slopes = _slopes(expression, [each for each in identify_variables(expression) if each.local_name.endswith(ending)])
    if any(slopes) and abs(sum(slopes)) < ROUND_OFF:
        return True
    return is_warmth and bool(shown.offset) and bool(slopes) and value(expression) < COLDEST


def _dry_part(expression: Expr, stocks: Iterable[Flow]) -> Expr | None:
    """Of an expression that counts both the solids and the liquid of some stock. None for any other."""
    held = set() if type(expression) in native_types else {id(each) for each in identify_variables(expression)}
    flows = [
        (each, key in flow.stock.liquid)
        for flow in stocks
        for key, each in flow.states[0].flow_mass_comp.items()
        if id(each) in held
    ]
    liquids = [each for each, is_liquid in flows if is_liquid]
    if len(liquids) < len(flows) and any(abs(slope) > ROUND_OFF for slope in _slopes(expression, liquids)):
        return replace_expressions(expression, dict.fromkeys(map(id, liquids), 0))
    return None


def _slopes(expression: Expr, variables: list[VarData]) -> list[float]:
    """At the present values, or none if it has no value there."""
    try:
        return differentiate(expression, wrt_list=variables) if variables else []
    except (ArithmeticError, ValueError, RuntimeError):
        return []


class _Dimensions(StreamBasedExpressionVisitor):
    """Pyomo's own check is stricter than a flowsheet: here a plain number in a sum is in SI, and a variable may have no units.

    The dimension is None where such a variable leaves it open. Unless it `is_strict`, so does a plain factor.
    """

    def __init__(self, name: str, is_strict: bool) -> None:
        super().__init__()
        self.name, self.is_strict = name, is_strict

    def of(self, expression: Expr) -> UnitsContainer | None:
        descend, found = self.beforeChild(None, expression, 0)
        return self.walk_expression(expression) if descend else found

    def beforeChild(self, node: Expr, child: Expr, index: int) -> tuple[bool, UnitsContainer | None]:
        if type(child) in native_types:
            return False, NONE
        if isinstance(child, _PyomoUnit):
            return False, _dimension_of(child)
        if child.is_expression_type():
            return True, None
        own = getattr(child, "get_units", lambda: None)()
        return False, None if own is None else _dimension_of(own)

    def exitNode(self, node: Expr, args: list[UnitsContainer | None]) -> UnitsContainer | None:
        if node.is_named_expression_type() or isinstance(node, nodes.NegationExpression | nodes.AbsExpression):
            return args[0]
        if isinstance(node, nodes.SumExpression | nodes.RelationalExpression):
            return self._shared(
                [each for each, arg in zip(args, node.args, strict=True) if type(arg) not in native_types]
            )
        first, last = args[0], args[-1]
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() != "sqrt":
            return NONE
        if first is None or last is None:
            return None
        is_scaled = any(type(each) in native_types and abs(each) != 1 for each in node.args)
        if (
            is_scaled
            and node.is_potentially_variable()
            and not (self.is_strict or isinstance(node, nodes.PowExpression))
        ):
            return None
        if isinstance(node, nodes.ProductExpression):
            return first * last
        if isinstance(node, nodes.DivisionExpression):
            return first / last
        if isinstance(node, nodes.PowExpression | nodes.UnaryFunctionExpression):
            found = first ** (value(node.args[1], exception=False) or 0 if len(args) > 1 else 0.5)
            return found if all(power == round(power) for power in found.values()) else None  # a fitted law
        return None

    def _shared(self, terms: list[UnitsContainer | None]) -> UnitsContainer | None:
        known = list(dict.fromkeys(each for each in terms if each is not None))
        if len(known) > 1:
            advice = gas_advice(known[0] / known[1]).strip() or ADVICE
            raise InputError(
                f"{self.name} has one term {_in_words(known[0])} and another {_in_words(known[1])}. {advice}"
            )
        return known[0] if known else None


def _dimension_of(units: Expr) -> UnitsContainer:
    return UnitsContainer(dict(units._get_pint_unit().dimensionality))


def _dimension_of_unit(unit: str) -> UnitsContainer:
    """Without money, which Pyomo's units lack."""
    return UnitsContainer({base: power for base, power in measure(unit).dimension.items() if base != "[currency]"})


def _in_words(dimension: UnitsContainer) -> str:
    if not dimension:
        return "as a plain number"
    return f"in {next((unit for unit in FAMILIAR if _dimension_of_unit(unit) == dimension), dimension)}"
