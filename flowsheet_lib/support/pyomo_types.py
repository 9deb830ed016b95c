"""Names for Pyomo's objects in annotations. Pyomo builds its classes at run time, so a type checker sees no more."""

from typing import TypeAlias

from pyomo.core.expr.numeric_expr import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression

Expr: TypeAlias = NumericValue  # a variable, a parameter or an expression of them. A plain number serves too
Relation: TypeAlias = RelationalExpression  # such as `a == b`
