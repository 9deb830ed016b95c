"""Villforth and Schabel's fuzzy classifier: from the objects that an analyser saw, to the mass in each of nine classes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from flowsheet_lib.quality.analyser import read_objects
from flowsheet_lib.quality.sheet import WALL_DENSITY
from flowsheet_lib.support.errors import InputError, choose, listing
from flowsheet_lib.support.measures import measure, si_value
from flowsheet_lib.support.mistakes import located

Amount = float | str
CLASSES = (
    *("flour", "fibrils"),
    *("short_fibrillated", "short_plain", "short_bundle"),
    *("long_fibrillated", "long_plain", "long_wide", "long_bundle"),
)
GROUPS = {"fines": CLASSES[:2], "short_fibre": CLASSES[2:5], "long_fibre": CLASSES[5:]}
TEN_TO_NINETY = float(np.log(9.0))  # a sigmoid is at 90 % this far from its middle


@dataclass(frozen=True)
class FibreRules:
    """Where the classes meet. The paper's own values are unpublished, so these are assumed, from its table of sizes.

    Args:
        fines: The lengths that are wholly those of fines, from low to high.
        short: The same, of short fibres.
        long: The same, of long fibres.
        length_sigma: The sigma of the lognormal flanks on either side of those ranges.
        fibril_slenderness: The length over the width at which fines are as much fibrils as flour.
        wide: The width at which a long fibre is half in the class of extreme width.
        bundle_width: A bundle is wider than this.
        bundle_wall: And its measured wall is thicker than this.
        fibrillation: The analyser's figure at which a fibre is half fibrillated.
        peeled_wall: Where the analyser gives no such figure, a wall thinner than this stands for fibrillation.
        softness: A membership goes from a half to nine tenths over this share of each threshold.

    Example:
        >>> FibreRules(wide="50 um").wide
        '50 um'
    """

    fines: tuple[Amount, Amount] = ("1 um", "150 um")
    short: tuple[Amount, Amount] = ("270 um", "650 um")
    long: tuple[Amount, Amount] = ("1 mm", "10 mm")
    length_sigma: float = 0.15
    fibril_slenderness: float = 5.0
    wide: Amount = "45 um"
    bundle_width: Amount = "50 um"
    bundle_wall: Amount = "13 um"
    fibrillation: Amount = "3 %"
    peeled_wall: Amount = "3 um"
    softness: float = 0.1

    def __post_init__(self) -> None:
        for name in ("fines", "short", "long"):
            if not isinstance(getattr(self, name), tuple | list) or len(getattr(self, name)) != 2:
                raise InputError(f"`{name}` takes a low and a high length.")
        if (np.diff([0, *(end for name in ("fines", "short", "long") for end in self.plateau(name))]) <= 0).any():
            raise InputError("The lengths of `fines`, `short` and `long` must rise, from above zero.")
        for name in ("wide", "bundle_width", "bundle_wall", "peeled_wall"):
            if not 0 < self.size(name) < self.plateau("long")[1]:
                raise InputError(f"`{name}` must be a fibre's size, such as '30 um'. A plain number is in metres.")
        if not min(self.length_sigma, self.fibril_slenderness, self.softness, self.size("fibrillation", "%")) > 0:
            raise InputError("`length_sigma`, `fibril_slenderness`, `fibrillation` and `softness` must be above zero.")

    def plateau(self, name: str) -> tuple[float, float]:
        low, high = (si_value(end, measure("m"), name) for end in getattr(self, name))
        return low, high

    def size(self, name: str, unit: str = "m") -> float:
        return si_value(getattr(self, name), measure(unit), name)


@dataclass(frozen=True, eq=False)
class FibreClasses:
    """What `classify_fibres` returns. `masses` has, for each object, the kilograms that it adds to each class.

    `unmeasured` counts the objects that were left out for want of a length or a width. `walls_assumed` counts those whose
    wall was not measured: fines are then taken as solid, and fibres as having the median wall of the others.
    """

    masses: pd.DataFrame = field(repr=False)
    unmeasured: int
    walls_assumed: int

    def __repr__(self) -> str:
        counts = f"{len(self.masses):,} objects, {self.walls_assumed:,} with an assumed wall, and {self.unmeasured:,} left out"
        return f"{self.shares.round(2)}\n{counts}"

    @cached_property
    def _covariance(self) -> pd.DataFrame:
        """Of the shares, as a ratio of two sums over objects that were drawn independently."""
        each = self.masses.sum(axis=1).to_numpy()
        departures = (self.masses - np.outer(each, self.masses.sum() / each.sum())) / each.sum()
        return departures.T @ departures

    @property
    def shares(self) -> pd.DataFrame:
        """By class: its `share` of the mass in %, and that share's `sigma` from the size of the sample alone."""
        total = self.masses.sum()
        return 100 * pd.DataFrame({"share": total / total.sum(), "sigma": np.sqrt(np.diag(self._covariance))})

    @property
    def correlations(self) -> pd.DataFrame:
        """Between the errors of the shares. They add up to 100 %, so as readings leave one of them out."""
        sigmas = np.sqrt(np.diag(self._covariance))
        return (self._covariance / np.outer(sigmas, sigmas)).fillna(0.0)

    def grouped(self, groups: Mapping[str, Sequence[str]] | None = None) -> "FibreClasses":
        """The same, with the classes gathered into a flowsheet's components.

        Args:
            groups: By component, its classes. By default they are `fines`, `short_fibre` and `long_fibre`.
        """
        groups = {name: [own] if isinstance(own, str) else own for name, own in (groups or GROUPS).items()}
        named = [choose("class", name, self.masses.columns) for own in groups.values() for name in own]
        if odd := [name for name in self.masses if named.count(name) != 1]:
            raise InputError(f"Each class must be in exactly one group, and these are not: {listing(odd, len(odd))}.")
        masses = pd.DataFrame({name: self.masses[list(own)].sum(axis=1) for name, own in groups.items()})
        return FibreClasses(masses, self.unmeasured, self.walls_assumed)


def classify_fibres(
    objects: str | Path | pd.DataFrame,
    rules: FibreRules | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> FibreClasses:
    """Share out the mass of a pulp sample among flour, fibrils, and seven classes of short and long fibre.

    Args:
        objects: An analyser's export, or a table, with a row for each object. Its columns are `length`, `width`,
            `wall_thickness` and if it has one `fibrillation`, each with its unit, as in "length [mm]".
        rules: Where the classes meet, if not as assumed.
        columns: For any of those four, the export's own heading. It may end in a unit, as in "Lc [mm]".
        decimal: "point" or "comma", if the file leaves that open.

    Returns:
        The `shares` of the nine classes with their sigmas, which `grouped` gathers into components.

    Raises:
        InputError: A column or a unit is missing, or a size is not a number or is not that of a fibre.

    Example:
        >>> seen = pd.DataFrame({"length [mm]": [2, 0.4], "width [um]": [30, 30], "wall_thickness [um]": [6, 6]})
        >>> classify_fibres(seen).grouped().shares["share"].round().tolist()
        [0.0, 17.0, 83.0]
    """
    rules = rules or FibreRules()
    seen, unmeasured = read_objects(objects, columns or {}, decimal)
    length, width = seen["length"].to_numpy(), seen["width"].to_numpy()
    by_length = length_memberships(length, rules)
    with located("The table" if isinstance(objects, pd.DataFrame) else str(objects)):
        wall, assumed = _walls(seen["wall_thickness"].to_numpy(), width, is_fine=by_length[0] > 0.5)
    fibrillation = seen.get("fibrillation", pd.Series(np.nan, seen.index)).to_numpy()
    memberships = _memberships(by_length, length / width, width, wall, fibrillation, rules)
    single, pair = tube_mass(length, width, wall), 2 * tube_mass(length, width / 2, wall / 2)
    masses = {name: share * (pair if name.endswith("bundle") else single) for name, share in memberships.items()}
    return FibreClasses(pd.DataFrame(masses)[list(CLASSES)], unmeasured, assumed)


def tube_mass(length: np.ndarray, width: np.ndarray, wall: np.ndarray) -> np.ndarray:
    """The paper's equation 4. A wall cannot be thicker than half of the width."""
    wall = np.minimum(wall, width / 2)
    return np.pi * wall * (width - wall) * length * WALL_DENSITY


def log_membership(length: np.ndarray, plateau: tuple[float, float], sigma: float) -> np.ndarray:
    """Of the paper's equations 1 to 3. Each flank is a lognormal density, scaled to one at its peak on the plateau's end."""
    return -0.5 * (np.log(length / np.clip(length, *plateau)) / sigma) ** 2


def length_memberships(length: np.ndarray, rules: FibreRules) -> np.ndarray:
    """Of fines, short fibres and long fibres. They are scaled to add up to one, so that no mass is lost between them."""
    logs = np.array(
        [log_membership(length, rules.plateau(name), rules.length_sigma) for name in ("fines", "short", "long")]
    )
    grades = np.exp(logs - logs.max(axis=0))
    return grades / grades.sum(axis=0)


def _walls(measured: np.ndarray, width: np.ndarray, is_fine: np.ndarray) -> tuple[np.ndarray, int]:
    known = measured > 0
    if not (known | is_fine).all() and not (known & ~is_fine).any():
        raise InputError("No fibre has a wall_thickness, so their masses are not known.")
    usual = np.median(measured[known & ~is_fine]) if (known & ~is_fine).any() else np.nan
    return np.where(known, measured, np.where(is_fine, width / 2, usual)), int((~known).sum())


def _memberships(
    by_length: np.ndarray,
    slenderness: np.ndarray,
    width: np.ndarray,
    wall: np.ndarray,
    fibrillation: np.ndarray,
    rules: FibreRules,
) -> dict[str, np.ndarray]:
    """Each rule takes its share of what the rules before it left, with the product for "and"."""

    def above(values: np.ndarray, threshold: float) -> np.ndarray:
        return expit(TEN_TO_NINETY * (values / threshold - 1) / rules.softness)

    fines, short, long = by_length
    slender, wide = above(slenderness, rules.fibril_slenderness), above(width, rules.size("wide"))
    bundle = above(width, rules.size("bundle_width")) * above(wall, rules.size("bundle_wall"))
    peeled = 1 - above(wall, rules.size("peeled_wall"))
    frayed = np.where(np.isnan(fibrillation), peeled, above(fibrillation, rules.size("fibrillation", "%")))
    return {
        "flour": fines * (1 - slender),
        "fibrils": fines * slender,
        "short_bundle": short * bundle,
        "short_fibrillated": short * (1 - bundle) * frayed,
        "short_plain": short * (1 - bundle) * (1 - frayed),
        "long_bundle": long * bundle,
        "long_wide": long * (1 - bundle) * wide,
        "long_fibrillated": long * (1 - bundle) * (1 - wide) * frayed,
        "long_plain": long * (1 - bundle) * (1 - wide) * (1 - frayed),
    }
