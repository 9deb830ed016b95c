"""Qualities: properties that travel with some components of a stream, and weigh nothing."""

from collections.abc import Sequence
from copy import copy

from pyomo.core.base.block import BlockData
from pyomo.environ import exp, log

from flowsheet_lib.properties.dimensions import amount, si_units
from flowsheet_lib.properties.smooth import positive, power
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.support.errors import InputError, choose, suggestion
from flowsheet_lib.support.measures import measure
from flowsheet_lib.support.pyomo_types import Expr

RULES = ("linear", "log", "kubelka_munk")
PULP = ("fibre", "fines", "shives")
WATERS_FREENESS, KNEE = 880.0, 750.0  # mL. The first is what the tester gives with no pulp in it. The second is assumed
ROUNDED_KNEE = amount("0.1 mL")
LEAST_INDEX = 1e-7  # under the two rules that need it above zero
DARKEST, BRIGHTEST = 0.001, 0.999


class Quality:
    """A property of the pulp or the water that travels with streams. Declare it as in `Flowsheet(qualities=[...])`.

    Args:
        name: Every stock stream gets a quantity of this name.
        unit: The unit that it is shown in.
        mixing: What a blend takes the mean of, weighted by the flow of what carries the quality. With "linear" that is
            the value, with "log" its logarithm, and with "kubelka_munk" the ratio of absorption to scattering,
            (1 − R)² / 2R, of a reflectance R.
            By default it is "linear".
        of: The components that carry it. By default, all the suspended solids. Freeness, brightness and kappa have
            defaults of their own for both.

    Example:
        >>> Quality("fibre_length", "mm", of=["fibre"])
        Quality(fibre_length, in mm: linear mixing by fibre)
    """

    def __init__(self, name: str, unit: str = "", mixing: str | None = None, of: Sequence[str] = ()) -> None:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"A quality's name holds only letters, digits and underscores: {name!r}.")
        usual_unit, usual_mixing, usual_carrier = USUAL.get(name, (unit, "linear", ()))
        self.name, self.unit = name, unit
        self.mixing = choose("rule of mixing", mixing or usual_mixing, RULES)
        self.of = ((of,) if isinstance(of, str) else tuple(of)) or usual_carrier
        shown = measure(unit).expect(measure("%" if self.mixing == "kubelka_munk" else usual_unit), name)
        if shown.offset:
            raise InputError(f"The zero of {unit} is arbitrary, so give {name} in an absolute unit, such as K or kPa.")
        self._factor, self._levels_off = shown.factor, (name, self.mixing) == ("freeness", "log")
        # Filler is far brighter than pulp, and a wire keeps less of it, so its brightness travels as a quality of its own.
        self.of_filler: Quality | None = None
        self.is_part = False  # whether it is that one, or the pulp's beside it

    def __repr__(self) -> str:
        carrier = ", ".join(self.of) or "dry solids"
        return f"Quality({self.name}{f', in {self.unit}' * bool(self.unit)}: {self.mixing} mixing by {carrier})"

    def carrier(self, stock: Stock) -> tuple[str, ...]:
        named = [name for name in self.of if name in stock.components] if self.of else stock.suspended
        return tuple(name for name in named if not (self.of_filler and name == "filler"))

    # The equations are written in an index, which has no unit. It is the value in its own unit, or for a reflectance
    # the ratio of absorption to scattering. Any index above zero stands for a value that can be.

    def index(self, value: Expr) -> Expr:
        if self.mixing == "kubelka_munk":
            return absorption(value)
        return (freeness_by_law(value) if self._levels_off else value) / (self._factor * si_units(self.unit))

    def value(self, index: Expr) -> Expr:
        if self.mixing == "kubelka_munk":
            return reflectance(index)
        scaled = index * (self._factor * si_units(self.unit))
        return freeness_by_test(scaled) if self._levels_off else scaled

    def additive(self, index: Expr) -> Expr:
        """What a blend takes the mean of."""
        return log(index) if self.mixing == "log" else index

    def blend(self, parts: Sequence[tuple[Expr, Expr]]) -> Expr:
        """The index of some flows of the carrier together, each given with its own."""
        mean = sum(flow * self.additive(index) for flow, index in parts) / sum(flow for flow, _ in parts)
        return exp(mean) if self.mixing == "log" else mean

    def accepted(self, index: Expr, ratio: Expr, rejected: Expr) -> Expr:
        """The accept's index, if the reject's is `ratio` times that, and the two would blend to the feed's again."""
        return index * power(ratio, -rejected) if self.mixing == "log" else index / (1 - rejected + rejected * ratio)

    @property
    def usual_index(self) -> float:
        """Where a solve starts, and what is left in a loop that nothing flows in."""
        return 0.15 if self.mixing == "kubelka_munk" else 300e-6 / self._factor if self._levels_off else 1.0

    @property
    def usual_value(self) -> float:
        return reflectance(self.usual_index) if self.mixing == "kubelka_munk" else self.usual_index * self._factor

    @property
    def least_index(self) -> float | None:
        return None if self.mixing == "linear" else LEAST_INDEX

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """Of the value, in SI."""
        if self.mixing == "kubelka_munk":
            return DARKEST, BRIGHTEST
        if self.name == "freeness":
            return measure("mL").to_si(1.0), measure("mL").to_si(WATERS_FREENESS - 1)
        if self.mixing == "log":
            return LEAST_INDEX * self._factor, None
        return 0.0 if self.name in USUAL else None, None


# By name: the unit, the rule of mixing and the carrier.
USUAL = {"freeness": ("mL", "log", PULP), "brightness": ("%", "kubelka_munk", ()), "kappa": ("", "linear", PULP)}


def declared(qualities: Sequence[Quality | str], stock: Stock, taken: Sequence[str]) -> dict[str, Quality]:
    """By name. `taken` has the names of a stream's other quantities."""
    found: dict[str, Quality] = {}
    for each in [qualities] if isinstance(qualities, Quality | str) else qualities:
        if not isinstance(each, Quality):
            if each not in USUAL:
                raise InputError(f"Declare {each!r} as a Quality, with its unit.{suggestion(each, USUAL)}")
            each = Quality(each, USUAL[each][0])
        if hasattr(BlockData, each.name):
            raise InputError(f"Pyomo has a use for the name {each.name!r}: choose another.")
        if each.name in found or each.name in taken:
            raise InputError(f"Streams already have a quantity {each.name!r}.")
        if not each.carrier(stock):
            raise InputError(
                f"The stock has nothing that carries {each.name}. Name its components in a Quality's `of`."
            )
        for name in each.of if each.of != PULP else ():
            choose("component", name, stock.components)
        found[each.name] = each = copy(each)
        if each.name == "brightness" and {"filler"} < set(each.carrier(stock)):
            each.of_filler = found["filler_brightness"] = Quality(
                "filler_brightness", each.unit, each.mixing, ["filler"]
            )
            each.is_part = each.of_filler.is_part = True
    return found


def absorption(reflectance: Expr) -> Expr:
    """Kubelka and Munk's ratio of absorption to scattering, for a thick pad."""
    return (1 - reflectance) ** 2 / (2 * reflectance)


def reflectance(absorption: Expr) -> Expr:
    return 1 + absorption - (absorption**2 + 2 * absorption) ** 0.5


def freeness_by_test(by_law: Expr) -> Expr:
    """An exponential law of refining has no upper end. Above the knee, a test's reading levels off towards water's."""
    beyond = positive(by_law - amount(f"{KNEE} mL"), ROUNDED_KNEE)
    return by_law - beyond**2 / (amount(f"{WATERS_FREENESS - KNEE} mL") + beyond)


def freeness_by_law(by_test: Expr) -> Expr:
    """The inverse of `freeness_by_test`."""
    beyond = positive(by_test - amount(f"{KNEE} mL"), ROUNDED_KNEE)
    return by_test + beyond**2 / (amount(f"{WATERS_FREENESS - KNEE} mL") - beyond)
