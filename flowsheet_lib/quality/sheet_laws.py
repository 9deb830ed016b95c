"""Vincent, Rueff and Voillot's laws of density and bonded area, fitted to simulated handsheets."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.properties.dimensions import si_units
from flowsheet_lib.quality.deposition import Amount, fibre_size, handsheet
from flowsheet_lib.quality.validity import hold_within, number_in
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import measure
from flowsheet_lib.support.pyomo_types import Expr

UNITS = {"length": "mm", "width": "µm", "thickness": "µm"}
# Each law's terms, in those units. The paper gives one size at a time, so that they add is assumed. So is the power of
# the length. The last term is ours: bonded area follows width more in our sheets than in theirs.
TERMS: Mapping[str, Mapping[str, Callable[[Any, Any, Any], Any]]] = {
    "density": {
        "1": lambda length, width, thickness: 1,
        "√(w/t)": lambda length, width, thickness: (width / thickness) ** 0.5,
        "L": lambda length, width, thickness: length,
    },
    "bonded_area": {
        "1": lambda length, width, thickness: 1,
        "1/t": lambda length, width, thickness: 1 / thickness,
        "1/√L": lambda length, width, thickness: length**-0.5,
        "w": lambda length, width, thickness: width,
    },
}


@dataclass(frozen=True, eq=False)
class SheetLaws:
    """What `fit_sheet_laws` returns. Lengths L are in mm, widths w and thicknesses t in µm, and densities in kg/m³.

    `coefficients` has each law's terms. `sheets` has the sheets that they were fitted to, and `worst_misses` how far each
    law is from one of those at most, as a share.
    """

    coefficients: dict[str, pd.Series]
    sheets: pd.DataFrame
    worst_misses: pd.Series

    def __repr__(self) -> str:
        lines = []
        for name, terms in self.coefficients.items():
            law = " ".join(f"{size:+.4g}" + f" × {term}" * (term != "1") for term, size in terms.items())
            lines.append(f"{name} = {law.lstrip('+')}, within {self.worst_misses[name]:.1%}")
        return "\n".join(lines)

    def add_to(
        self, mill: Flowsheet, name: str, *, length: QuantityLike, width: QuantityLike, thickness: QuantityLike
    ) -> None:
        """Define `<name>.density` and `<name>.bonded_area` in a flowsheet. Optimisation keeps the sizes within the fit.

        Args:
            mill: The flowsheet.
            name: Begins the two names.
            length: A quantity of the flowsheet, or an amount such as "2 mm".
            width: Likewise.
            thickness: Likewise.
        """
        given = dict(zip(UNITS, (length, width, thickness), strict=True))
        sizes = [number_in(mill, given[size], unit, f"the {size}") for size, unit in UNITS.items()]
        for size, number in zip(UNITS, sizes, strict=True):
            if isinstance(number, float):
                fibre_size(size, f"{number} {UNITS[size]}")
        mill.define(f"{name}.density", _law("density", self.coefficients, sizes) * si_units("kg/m3"), "kg/m3")
        mill.define(f"{name}.bonded_area", _law("bonded_area", self.coefficients, sizes), "%")
        for (size, unit), number in zip(UNITS.items(), sizes, strict=True):
            hold_within(mill, name, size, number, (self.sheets[size].min(), self.sheets[size].max()), unit)


def _law(name: str, coefficients: Mapping[str, pd.Series], sizes: list[Expr]) -> Expr:
    return sum(float(coefficients[name][key]) * term(*sizes) for key, term in TERMS[name].items())


def fit_sheet_laws(
    length: tuple[Amount, Amount],
    width: tuple[Amount, Amount],
    thickness: tuple[Amount, Amount],
    seed: int = 0,
    **sheet: Any,
) -> SheetLaws:
    """Fit the paper's laws to nine simulated handsheets: one at each corner of these ranges, and one in the middle.

    Args:
        length: The shortest and the longest mean length, such as ("1 mm", "2.5 mm").
        width: Likewise.
        thickness: Likewise.
        seed: Of the first sheet.
        sheet: More arguments of `handsheet`, such as `grammage`.

    Returns:
        The laws, which print as equations. `add_to` puts them in a flowsheet.

    Example:
        >>> laws = fit_sheet_laws(("0.5 mm", "1 mm"), ("25 um", "35 um"), ("5 um", "8 um"), area="0.7 mm2")
        >>> bool(laws.coefficients["density"]["√(w/t)"] > 0)
        True
    """
    ranges = [_range(name, ends) for name, ends in zip(UNITS, (length, width, thickness), strict=True)]
    points = [*itertools.product(*ranges), tuple(np.mean(ranges, axis=1))]
    made = [handsheet(*point, **sheet | {"seed": seed + number}) for number, point in enumerate(points)]
    sizes = [measure(unit).from_si(column) for unit, column in zip(UNITS.values(), np.array(points).T, strict=True)]
    sheets = pd.DataFrame(
        dict(zip(UNITS, sizes, strict=True)) | {key: [getattr(s, key) for s in made] for key in TERMS}
    )
    coefficients = {}
    for name, terms in TERMS.items():
        columns = np.column_stack([np.broadcast_to(term(*sizes), len(points)) for term in terms.values()])
        coefficients[name] = pd.Series(np.linalg.lstsq(columns, sheets[name].to_numpy())[0], list(terms))
    misses = {name: (_law(name, coefficients, sizes) / sheets[name] - 1).abs().max() for name in TERMS}
    return SheetLaws(coefficients, sheets, pd.Series(misses))


def _range(name: str, ends: tuple[Amount, Amount]) -> tuple[float, float]:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"The {name} takes a low and a high end.")
    low, high = (fibre_size(name, end) for end in ends)
    if not low < high:
        raise InputError(f"The low end of the {name}, {ends[0]}, must lie below its high end, {ends[1]}.")
    return low, high
