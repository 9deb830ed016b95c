"""Named quantities of a flowsheet, and the specifications that hold them."""

import re
from dataclasses import dataclass, replace
from typing import TypeAlias

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.measures import NUMBER, PLAIN, WET, Measure, applied, measure, si_value, split_amount
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.support.rounding import SIGMAS_IN_RANGE

SIGMAS_IN_TOLERANCE = SIGMAS_IN_RANGE  # a tolerance is a 95 % range
ROLES = ("constant", "assumed", "free")


@dataclass(frozen=True, eq=False)
class Quantity:
    """A Pyomo expression in SI and the unit to show it in. A ratio keeps its parts, so it can be multiplied through.

    A flow of stock that counts its water too has its `dry` part.
    """

    numerator: Expr
    unit: str | None  # None on a plain Pyomo model, whose units are its author's
    denominator: Expr | None = None
    dry: Expr | None = None

    @property
    def expression(self) -> Expr:
        return self.numerator if self.denominator is None else self.numerator / self.denominator

    @property
    def measure(self) -> Measure:
        own = measure(self.unit or "")
        return own if self.dry is None else replace(own, basis=WET)

    def shown_in(self, unit: str | None, what: str = "this quantity") -> Measure:
        """The conversion to `unit`, or none if there is no unit."""
        if unit is None:
            return PLAIN
        return measure(unit) if self.unit is None else applied(unit, self.measure, what)

    @property
    def is_variable(self) -> bool:
        return self.denominator is None and getattr(self.numerator, "is_variable_type", bool)()


QuantityLike: TypeAlias = str | Quantity | Expr  # a name, or the thing itself


@dataclass(frozen=True, eq=False)
class Specification:
    """`variable` is fixed at the specified value: the quantity itself, or a target that `equation` ties it to."""

    name: str
    quantity: Quantity
    variable: VarData
    equation: ConstraintData | None
    role: str
    sigma: float | None

    def __str__(self) -> str:
        return f"{self.name} = {self.quantity.measure.show(self.variable.value)}"


def read_specification(
    name: str, like: Measure, value: float | str, role: str | None, tolerance: float | str | None
) -> tuple[float, str | None, float | None]:
    """The SI value, role and sigma in '14 %', '14 ± 0.5 %' or '700 t/d, free'."""
    if isinstance(value, str):
        if stated := re.fullmatch(r"(.*),\s*([a-z]+)\s*", value):
            value, role = stated[1], role or stated[2]
        if spread := re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*(?:±|\+/?-)\s*({NUMBER})\s*(.*)", value):
            value, tolerance = f"{spread[1]} {spread[2] or spread[4]}", f"{spread[3]} {spread[4] or spread[2]}"
    number = si_value(value, like, name)
    if role is not None:
        choose("role", role, ROLES)
    if tolerance is None:
        return number, role, None
    if role not in (None, "assumed"):
        raise InputError(f"{name} has a tolerance, so its role is 'assumed', not {role!r}.")
    if isinstance(tolerance, str):
        width, unit = split_amount(tolerance)
        relative = re.fullmatch(r"%\s*of (value|reading)", unit) or (unit == "%" and like.dimension)
        if relative and like.offset:
            raise InputError(f"Give the tolerance of {name} in {like.name}: a percentage of it depends on the zero.")
        tolerance = width * (abs(number) / 100 if relative else measure(unit).expect(like, name).factor)
    if not tolerance > 0:
        raise InputError(f"The tolerance of {name} must be above zero.")
    return number, "assumed", tolerance / SIGMAS_IN_TOLERANCE
