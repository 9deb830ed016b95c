"""A handsheet, made by laying flexible fibres on one another (Vincent, Rueff and Voillot).

They give no law of bending, no grammage and no definition of thickness or of contact, so those here are assumed.
"""

from typing import NamedTuple

import numpy as np

from flowsheet_lib.quality.sheet import CELL, WALL_DENSITY, Sheet
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import measure, si_value

Amount = float | str

STEEPEST, RATED_WIDTH = 0.22, 30e-6  # assumed: the slope that a fibre of this width can bend to
SLIDE, PLACES = 30e-6, 5  # assumed: the draining water slides a fibre this far at most, to the lowest of so many places
CONTACT = 1e-6  # m, assumed: faces nearer than this are bonded
CURL = 0.05  # assumed: the sigma of the bow in a fibre, as a share of its length
LEAST_SHARE = 0.1  # of the mean: a size is drawn no farther from it than to this, on either side
USUAL_AREA = 6e-6  # m², as in the paper
LEAST_SIDE = (
    0.8  # of the mean length, as in the paper. On a smaller sample a fibre meets itself, and the sheet is too dense
)
MOST_FIBRES, MOST_CELLS = 200_000, 5000  # about two minutes of work, and a side that needs 100 MB
SIZES = {"length": (50e-6, 10e-3), "width": (2 * CELL, 200e-6), "thickness": (0.5e-6, 50e-6)}  # m


class Footprint(NamedTuple):
    """The cells that a fibre covers. It runs along the rows, and `covers` which of the `columns` at each, across by along."""

    rows: np.ndarray
    columns: np.ndarray
    covers: np.ndarray
    along: np.ndarray  # m from its end
    across: np.ndarray  # m from its edge


def handsheet(
    length: Amount,
    width: Amount,
    thickness: Amount,
    seed: int = 0,
    *,
    grammage: Amount = "60 g/m2",
    area: Amount | None = None,
    length_spread: Amount = 0.0,
    width_spread: Amount = 0.0,
    thickness_spread: Amount = 0.0,
    flexibility: float = 1.0,
) -> Sheet:
    """Simulate a handsheet of collapsed fibres. Each falls at random, slides a little, and drapes over those below it.

    Args:
        length: The fibres' mean, such as "2 mm". A plain number is in metres.
        width: Their mean width.
        thickness: The mean thickness of a collapsed fibre.
        seed: The same seed gives the same sheet.
        grammage: Fibres are laid until the sheet has this.
        area: Of the square sample, whose opposite edges join. By default it is 6 mm², or more for fibres over 3 mm.
        length_spread: The sigma of a normal distribution of lengths, as a share of their mean, such as "30 %".
        width_spread: The same, of widths.
        thickness_spread: The same, of thicknesses.
        flexibility: Multiplies the slope that a fibre can bend to. Fit it to a real sheet's density.

    Returns:
        A `Sheet` with its `density` in kg/m³, its `porosity` and `bonded_area` as shares, and a `plot()`.

    Raises:
        InputError: A size has the wrong unit, or is not that of a fibre.

    Example:
        >>> sheet = handsheet("1 mm", "30 um", "6 um", seed=1, area="1 mm2")
        >>> 600 < sheet.density < 850
        True
    """
    means = np.array([fibre_size(name, size) for name, size in zip(SIZES, (length, width, thickness), strict=True)])
    spreads = [_spread(*each) for each in zip(SIZES, (length_spread, width_spread, thickness_spread), strict=True)]
    weight = si_value(grammage, measure("g/m2"), "grammage")
    surface = usual_area(means[0]) if area is None else si_value(area, measure("mm2"), "area")
    if not (isinstance(flexibility, int | float) and min(weight, flexibility) > 0):
        raise InputError("The grammage must be above zero, and the flexibility a number above zero.")
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"The seed must be a whole number that is not negative, not {seed!r}.")
    least, most = max(LEAST_SIDE * means[0], 4 * means[1]) ** 2, (MOST_CELLS * CELL) ** 2
    if not least <= surface <= most:
        raise InputError(f"For these fibres the area must lie between {1e6 * least:.3g} and {1e6 * most:.0f} mm².")
    side = round(surface**0.5 / CELL)
    if not 1 <= (needed := weight * surface / (WALL_DENSITY * means.prod())) <= MOST_FIBRES:
        raise InputError(
            f"That sheet takes {needed:,.1f} fibres. Choose an area and a grammage that take 1 to {MOST_FIBRES:,}."
        )

    random, mat = np.random.default_rng(seed), _Mat(side)
    while mat.grammage < weight:
        drawn = means * (1 + np.clip(spreads * random.standard_normal(3), LEAST_SHARE - 1, 1 - LEAST_SHARE))
        own_length, own_width, own_thickness = drawn
        footprint = _footprint(own_length, own_width, side, random)
        mat.lay(footprint, own_thickness, flexibility * steepest_slope(own_width), turned=random.random() < 0.5)
    return mat.sheet()


def usual_area(length: float) -> float:
    return max(USUAL_AREA, (LEAST_SIDE * length) ** 2)


def fibre_size(name: str, size: Amount) -> float:
    metres, (least, most) = si_value(size, measure("m"), name), SIZES[name]
    if not least <= metres <= most:
        given = size if isinstance(size, str) else f"{size} m"
        raise InputError(f"A fibre's {name} must lie between {least * 1e6:,g} and {most * 1e6:,g} µm, not {given}.")
    return metres


def _spread(name: str, spread: Amount) -> float:
    share = si_value(spread, measure("%"), f"{name}_spread")
    if not 0 <= share <= 1:
        raise InputError(f"{name}_spread must lie between 0 and 100 %.")
    return share


def steepest_slope(width: float) -> float:
    """A fibre sinks by its thickness t over a span that grows as √(I / t), where I = w t³ / 12 is its moment of inertia."""
    return STEEPEST * (RATED_WIDTH / width) ** 0.5


def _footprint(length: float, width: float, side: int, random: np.random.Generator) -> Footprint:
    """Within 45° of the rows, bowed as half a sine. A cell is covered if its middle is."""
    heading, bow = random.uniform(-np.pi / 4, np.pi / 4), CURL * random.standard_normal()
    steps = np.arange(max(round(length / CELL), 1))
    slants = np.tan(heading) + bow * np.pi * np.cos(np.pi * steps / (len(steps) * np.cos(heading)))
    stretch = np.sqrt(1 + slants**2)
    along = CELL * (np.cumsum(stretch) - stretch / 2)
    count = max(int(np.searchsorted(along, length)), 1)
    middles, halves = random.uniform(0, side) + np.cumsum(slants[:count]), stretch[:count] * width / CELL / 2
    offsets = np.arange(int(2 * halves.max()) + 1)[:, None]
    columns = np.ceil(middles - halves).astype(int) + offsets
    rows = (random.integers(side) + steps[:count]) % side
    return Footprint(rows, columns, columns < middles + halves, along[:count], offsets * CELL * np.cos(heading))


def draped(support: np.ndarray, falls: np.ndarray, axis: int) -> np.ndarray:
    """The lowest line that nowhere cuts the `support`, and from one place to another sinks no more than `falls` grows."""
    forwards = np.maximum.accumulate(support + falls, axis) - falls
    backwards = np.flip(np.maximum.accumulate(np.flip(support - falls, axis), axis), axis) + falls
    return np.maximum(forwards, backwards)


class _Mat:
    """The sheet so far, as the height of its surface. Nothing can get under a fibre once it is laid."""

    def __init__(self, side: int) -> None:
        self.side, self.heights = side, np.zeros((side, side), dtype=np.float32)
        self.fibres, self.covered, self.bonded, self.solid = 0, 0, 0, 0.0
        self._slides = np.round(np.linspace(-SLIDE, SLIDE, PLACES) / CELL).astype(int)[:, None, None]
        self._cut: list[np.ndarray] = [np.zeros((0, 4))]

    @property
    def grammage(self) -> float:
        return WALL_DENSITY * self.solid / self.side**2

    def lay(self, fibre: Footprint, thickness: float, slope: float, turned: bool) -> None:
        heights, places = self.heights.T if turned else self.heights, (fibre.columns + self._slides) % self.side
        supports = heights[fibre.rows, places] * fibre.covers
        undersides = draped(supports, (slope * fibre.across).astype(np.float32), axis=1)
        undersides = draped(undersides, (slope * fibre.along).astype(np.float32), axis=2)
        lowest, covers = (undersides * fibre.covers).sum(axis=(1, 2)).argmin(), fibre.covers
        rows, columns = np.broadcast_to(fibre.rows, covers.shape)[covers], places[lowest][covers]
        support, underside = supports[lowest][covers], undersides[lowest][covers]
        if len(fibre.rows) > self.side:  # it comes round the sample, and may cover a cell twice
            once = np.unique(rows * self.side + columns, return_index=True)[1]
            rows, columns, support, underside = rows[once], columns[once], support[once], underside[once]
        heights[rows, columns] = underside + thickness

        self.fibres += 1
        self.covered += len(rows)
        self.solid += len(rows) * thickness
        self.bonded += int(np.count_nonzero((support > 0) & (underside - support < CONTACT)))
        down, over = (columns, rows) if turned else (rows, columns)
        if (cut := down == 0).any():
            self._cut.append(
                np.c_[over[cut], np.full(cut.sum(), self.fibres), underside[cut], underside[cut] + thickness]
            )

    def sheet(self) -> Sheet:
        # A contact bonds two faces, and each covered cell has two.
        thickness, bonded_area = float(self.heights.mean(dtype=float)), self.bonded / self.covered
        return Sheet(float(self.grammage), thickness, bonded_area, self.fibres, self.heights, np.concatenate(self._cut))
