"""Turns Pyomo expressions into CasADi's, which can be differentiated."""

from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import casadi
from casadi import SX
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.pyomo_types import Expr

Leaf: TypeAlias = VarData | ParamData
Rule = Callable[[Expr, list[SX]], SX]  # from a node and its translated arguments

_FUNCTIONS = {
    name: getattr(SX, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
} | {name: getattr(casadi, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")}
_FUNCTIONS["abs"] = casadi.fabs
# These have corners or steps, so they may be taken only of constants.
_STEPS: dict[str, Callable[..., SX]] = {
    "floor": casadi.floor,
    "ceil": casadi.ceil,
    "max": lambda *args: reduce(casadi.fmax, args),
    "min": lambda *args: reduce(casadi.fmin, args),
}
_MAY_STEP = (pyomo_expr.UnaryFunctionExpression, numeric_expr.MaxExpression, numeric_expr.MinExpression)


def _symbolic(value: SX | float) -> SX:
    return value if type(value) is SX else SX(value)


def _binary(operation: int, first: SX | float, second: SX | float) -> SX:
    """CasADi's operators take several times as long, in choosing among their overloads."""
    return SX.binary(operation, _symbolic(first), _symbolic(second))


def _add(first: SX | float, second: SX | float) -> SX | float:
    return first + second if type(first) is type(second) is float else _binary(casadi.OP_ADD, first, second)


def _multiply(first: SX | float, second: SX | float) -> SX | float:
    return first * second if type(first) is type(second) is float else _binary(casadi.OP_MUL, first, second)


def _below(strict: bool, low: SX, high: SX) -> SX:
    return low < high if strict else low <= high


def _function(node: Expr, args: list[SX]) -> SX:
    if node.getname() not in _FUNCTIONS:
        raise InputError(f"the function {node.getname()} is not smooth")
    return _FUNCTIONS[node.getname()](_symbolic(args[0]))


def _external(node: Expr, args: list[SX]) -> SX:
    raise InputError(f"the external function {node.getname()} has no derivatives that Millflow can read")


_RULES: list[tuple[type, Rule]] = [
    (pyomo_expr.SumExpression, lambda node, args: reduce(_add, args) if args else 0.0),
    (pyomo_expr.NPV_SumExpression, lambda node, args: reduce(_add, args)),
    (pyomo_expr.ProductExpression, lambda node, args: _multiply(*args)),
    (pyomo_expr.DivisionExpression, lambda node, args: _binary(casadi.OP_DIV, *args)),
    (pyomo_expr.PowExpression, lambda node, args: _binary(casadi.OP_POW, *args)),
    (pyomo_expr.NegationExpression, lambda node, args: -args[0]),
    (pyomo_expr.UnaryFunctionExpression, _function),
    (pyomo_expr.ExternalFunctionExpression, _external),
    (pyomo_expr.Expr_ifExpression, lambda node, args: casadi.if_else(*map(SX, args))),
    (pyomo_expr.InequalityExpression, lambda node, args: _below(node.strict, *args)),
    (pyomo_expr.EqualityExpression, lambda node, args: args[0] == args[1]),
    (
        pyomo_expr.RangedExpression,
        lambda node, args: _below(node.strict[0], *args[:2]) * _below(node.strict[1], *args[1:]),
    ),
]


class Translator(StreamBasedExpressionVisitor):
    """Gives every variable, fixed or not, and every mutable parameter a symbol, so new data need no new translation."""

    def __init__(self, aliases: dict[int, VarData]) -> None:
        super().__init__()
        self.aliases = aliases
        self.variables: list[VarData] = []
        self.parameters: list[ParamData] = []
        self.named: list[tuple[Expr, Expr]] = []
        self.steps: list[Expr] = []  # nodes that are smooth only while they are constant
        self.symbols: dict[int, SX] = {}
        self._walked: list[Expr] = []
        self._rules: dict[type, Rule | None] = {}

    def translate(self, expression: Expr) -> SX:
        descend, result = self.beforeChild(None, expression, 0)
        return _symbolic(self.walk_expression(expression) if descend else result)

    def symbol(self, leaf: Leaf) -> SX:
        leaf = self.aliases.get(id(leaf), leaf)
        if id(leaf) not in self.symbols:
            (self.variables if leaf.is_variable_type() else self.parameters).append(leaf)
            self.symbols[id(leaf)] = SX.sym("v")
        return self.symbols[id(leaf)]

    def beforeChild(self, node: Expr, child: Expr, index: int) -> tuple[bool, SX | float | str | None]:
        if type(child) in native_types:
            return False, child if isinstance(child, str) else float(child)
        if id(child) in self.symbols:
            return False, self.symbols[id(child)]
        if child.is_expression_type():
            return True, None
        if child.is_variable_type() or (child.is_parameter_type() and not child.is_constant()):
            return False, self.symbol(child)
        # What is left is a constant, a unit of measure (worth one), or an external function's handle.
        return False, float(child()) if child.is_numeric_type() else None

    def exitNode(self, node: Expr, args: list[SX]) -> SX:
        if node.is_named_expression_type():
            self.named.append((node, node.expr))
            self.symbols[id(node)] = args[0]
            return args[0]
        kind = type(node)
        if isinstance(node, _MAY_STEP) and node.getname() in _STEPS and node.is_fixed():
            self.steps.append(node)
            return _STEPS[node.getname()](*map(SX, args))
        if kind not in self._rules:
            self._rules[kind] = next((rule for base, rule in _RULES if isinstance(node, base)), None)
        if (rule := self._rules[kind]) is None:
            raise InputError(f"the operation {node.getname()} is not smooth")
        self._walked.append(node)  # so that no other node takes its id
        found = self.symbols[id(node)] = rule(node, args)
        return found
