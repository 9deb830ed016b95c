"""A sensor, and the ways to state how good it is."""

import math
import re
from dataclasses import KW_ONLY, dataclass

from flowsheet_lib.model.quantity import SIGMAS_IN_TOLERANCE, QuantityLike
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import measure, split_amount
from flowsheet_lib.support.mistakes import located


@dataclass(frozen=True, eq=False)
class Measurement:
    """A sensor on a quantity. Give one of `sigma`, `tolerance` and `weight`.

    Args:
        tag: Its name in the readings.
        quantity: A name, a variable or an expression.
        sigma: A number in `unit`, or text such as "2 % of reading", "0.5 % of span" or "3 t/h".
        tolerance: The same for the 95 % half-width, which is 1.96 sigma.
        span: Its range in `unit`, as a width or as (low, high).
        weight: Then sigma = span / √weight.
        unit: Of its readings. By default the model's own.
        largest_bias: In `unit`, the most that diagnosis may give it.

    Raises:
        InputError: Its accuracy is missing, ambiguous or not above zero.

    Example:
        >>> Measurement("FI1", "stock.mass_flow", tolerance="1.96 % of reading", unit="t/h").accuracy()
        (0.0, 0.01)
    """

    tag: str
    quantity: QuantityLike
    sigma: float | str | None = None
    _: KW_ONLY
    tolerance: float | str | None = None
    span: float | tuple[float, float] | None = None
    weight: float | None = None
    unit: str | None = None
    largest_bias: float | None = None

    def __post_init__(self) -> None:
        with located(self.tag):
            self.accuracy()

    @property
    def width(self) -> float | None:
        return self.span[1] - self.span[0] if isinstance(self.span, tuple | list) else self.span

    def accuracy(self) -> tuple[float, float]:
        """The sigma as (an absolute amount, a share of the reading). One of them is zero."""
        if sum(given is not None for given in (self.sigma, self.tolerance, self.weight)) != 1:
            raise InputError("Give exactly one of sigma, tolerance and weight.")
        for name in ("width", "weight", "largest_bias"):
            if getattr(self, name) is not None:
                _positive(getattr(self, name), name.replace("width", "span"))
        if self.weight is not None:
            return self._span() / math.sqrt(self.weight), 0.0
        name, sigmas = ("sigma", 1.0) if self.tolerance is None else ("tolerance", SIGMAS_IN_TOLERANCE)
        stated = getattr(self, name)
        number, unit = split_amount(stated.strip().lstrip("±")) if isinstance(stated, str) else (stated, "")
        sigma = _positive(number, name) / sigmas
        if re.fullmatch(r"(?i)%\s*(of\s+)?(span|fs|full scale)", unit):
            return sigma / 100 * self._span(), 0.0
        if unit == "%" and self.unit == "%":
            raise InputError(
                f"The {name} {stated!r} is ambiguous for a reading in %: write '{number:g} % of reading', "
                f"or {number:g} alone for percentage points."
            )
        if re.fullmatch(r"(?i)%\s*((of\s+)?(reading|value|rate))?", unit):
            return 0.0, sigma / 100
        if not unit:
            return sigma, 0.0
        if self.unit is None:
            return sigma * measure(unit).factor, 0.0
        return sigma * measure(unit).expect(measure(self.unit), self.tag).factor / measure(self.unit).factor, 0.0

    def _span(self) -> float:
        if self.width is None:
            raise InputError("This needs the sensor's span.")
        return self.width


def _positive(number: float, name: str) -> float:
    if not 0 < number < math.inf:
        raise InputError(f"The {name} must be a finite number above zero, not {number}.")
    return float(number)
