"""The sensors and assumptions of a reconciliation, as arrays in SI."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.support.errors import InputError, listing, suggestion
from flowsheet_lib.support.measures import PLAIN
from flowsheet_lib.support.mistakes import Mistakes
from reconcile.estimation.measurement import Measurement

TURNDOWN = 0.02  # below this share of its span or usual reading, a meter's "% of reading" no longer improves
CLEAR_OF_NOISE = 10  # sigmas. A smaller reading may be a stopped line's, and tells nothing of its size
SINGULAR = 1e-10  # an eigenvalue of the correlations below this is zero or less
TAKES_PART = 1e-6  # an entry of its eigenvector above this marks one of the sensors at fault

Readings: TypeAlias = Mapping[str, float | None] | pd.Series  # by tag


@dataclass
class Observations:
    """One value and sigma for each sensor, then each assumption. NaN is unmeasured."""

    values: np.ndarray
    sigmas: np.ndarray
    correlation: sparse.csr_array | None
    systematic: np.ndarray  # the share of each sigma that is the instrument's own, not this period's noise
    closed: dict[int, tuple[float, bool]] = field(default_factory=dict)  # set aside: the reading, and if it shows flow

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def present_correlation(self) -> sparse.csr_array:
        """C, with its diagonal."""
        ones = identity(int(self.present.sum()))
        return ones if self.correlation is None else ones + self.correlation[self.present][:, self.present]


@lru_cache(maxsize=64)
def identity(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")


class Instruments:
    def __init__(
        self, plant: Plant, measurements: Sequence[Measurement], correlations: Mapping[tuple[str, str], float]
    ) -> None:
        mistakes = Mistakes()
        self.tags = [m.tag for m in measurements]
        self.given = [m.quantity if isinstance(m.quantity, str) else None for m in measurements]
        self.assumed = [s for s in plant.specifications.values() if s.role == "assumed"]
        self.names = self.tags + [f"assumed {s.name}" for s in self.assumed]
        self.position = {name: position for position, name in enumerate(self.names)}
        for tag, count in Counter(self.names).items():
            if count > 1:
                mistakes.add(tag, "The tag is used more than once.")
        self.quantities: list[Quantity] = []
        self.measures = []
        for m in measurements:
            with mistakes.at(m.tag):
                self.quantities.append(plant.quantity(m.quantity))
                self.measures.append(self.quantities[-1].shown_in(m.unit, str(m.quantity)))
        self.correlation = self._correlation(correlations, mistakes)
        mistakes.raise_if_any()
        self.quantities += [Quantity(s.variable, s.quantity.unit) for s in self.assumed]
        self.measures += [s.quantity.measure if s.quantity.unit else PLAIN for s in self.assumed]
        self.factors, self.offsets = np.array([(m.factor, m.offset) for m in self.measures]).reshape(-1, 2).T
        self.index, self.unit_names = pd.Index(self.names, name="tag"), pd.array([m.name for m in self.measures], "str")
        self.absolute, self.relative = np.array([m.accuracy() for m in measurements]).reshape(-1, 2).T
        self._dimensions = pd.factorize(np.array([str(m.dimension) for m in self.measures[: len(self.tags)]]))[0]
        self.spans = np.array([m.width or 0.0 for m in measurements])
        limits = [m.largest_bias or np.inf for m in measurements] + [np.inf] * len(self.assumed)
        self.largest_biases = np.array(limits) * self.factors

    def _correlation(self, pairs: Mapping[tuple[str, str], float], mistakes: Mistakes) -> sparse.csr_array | None:
        entries: dict[tuple[int, int], float] = {}
        for (first, second), value in pairs.items():
            place = f"The correlation of {first} and {second}"
            if unknown := [tag for tag in (first, second) if tag not in self.position]:
                mistakes.add(place, f"There is no tag {unknown[0]!r}.{suggestion(unknown[0], self.tags)}")
            elif first == second or not -1 < value < 1:
                mistakes.add(place, f"It must join two sensors and lie strictly between -1 and 1; it is {value}.")
            elif entries.get((self.position[first], self.position[second]), value) != value:
                mistakes.add(place, "It is given twice, with different values.")
            else:
                entries[self.position[first], self.position[second]] = value
                entries[self.position[second], self.position[first]] = value
        if not entries:
            return None
        rows, columns = np.array(list(entries)).T
        matrix = sparse.csr_array((list(entries.values()), (rows, columns)), shape=(len(self.names),) * 2)
        joined = np.unique(rows)
        strengths, directions = np.linalg.eigh(matrix[joined][:, joined].toarray() + np.eye(len(joined)))
        if strengths[0] < SINGULAR:
            tags = listing(self.names[i] for i in joined[np.abs(directions[:, 0]) > TAKES_PART])
            mistakes.add("", f"The correlations among {tags} are impossible together.")
        return matrix

    def vector(self, by_tag: Readings, what: str = "reading") -> np.ndarray:
        """A mapping from tags to numbers, in the sensors' order."""
        if not hasattr(by_tag, "items"):
            raise InputError(f"Give the {what}s as a mapping from tag to value, not as {type(by_tag).__name__}.")
        values, mistakes = [np.nan] * len(self.tags), Mistakes()
        for tag, value in by_tag.items():
            try:
                values[self.position[tag]] = float(value)  # type: ignore[arg-type]
            except (KeyError, IndexError):
                mistakes.add("", f"There is a {what} for {tag!r}, but no such sensor.{suggestion(tag, self.tags)}")
            except (TypeError, ValueError):
                if value is not None and str(value) != "<NA>":
                    mistakes.add(tag, f"The {what} {value!r} is not a number.")
        for position in np.flatnonzero(np.isinf(values)):
            mistakes.add(self.tags[position], f"The {what} is infinite.")
        mistakes.raise_if_any()
        return np.array(values)

    def in_own_units(self, values: np.ndarray) -> np.ndarray:
        """The sensors' part of some `values` in SI, each in its sensor's unit."""
        count = len(self.tags)
        return (values[:count] - self.offsets[:count]) / self.factors[:count]

    def smallest_peers(self, sizes: np.ndarray) -> np.ndarray:
        """For each sensor, the smallest of the positive `sizes` among those of its dimension, or else one SI unit."""
        factors = self.factors[: len(self.tags)]
        least = np.full(len(factors), np.inf)
        np.minimum.at(least, self._dimensions, np.where(sizes > 0, sizes * factors, np.inf))
        return np.nan_to_num(least[self._dimensions], posinf=1.0) / factors

    def observe(self, readings: np.ndarray, noise: np.ndarray | None, usual: np.ndarray, plant: Plant) -> Observations:
        """The readings and the assumptions in SI, with their sigmas. `usual` has each sensor's usual reading, or zero.

        A reading of zero is a good reading. With no span and no usual reading, it is as good as its smallest peer's would be.
        """
        count, usual = len(self.tags), np.nan_to_num(np.abs(usual), posinf=0)
        size = np.fmax(np.abs(readings), TURNDOWN * np.where(self.spans > 0, self.spans, usual))
        if not size.all():
            clear = np.abs(readings) * (noise is None or ~(np.abs(readings) < CLEAR_OF_NOISE * noise))
            size = np.where(size > 0, size, TURNDOWN * self.smallest_peers(np.where(usual > 0, usual, clear)))
        own = self.absolute + self.relative * size
        total = own if noise is None else np.hypot(own, np.nan_to_num(noise))
        assumed = [plant.specifications[s.name] for s in self.assumed]
        values, sigmas, systematic = np.ones((3, len(self.names)))
        values[:count] = readings * self.factors[:count] + self.offsets[:count]
        sigmas[:count], systematic[:count] = total * self.factors[:count], own / total
        values[count:], sigmas[count:] = [s.variable.value for s in assumed], [s.sigma for s in assumed]
        correlation = (
            None if self.correlation is None else sparse.csr_array(self.correlation * systematic * systematic[:, None])
        )
        return Observations(values, sigmas, correlation, systematic)


def correlation_root(correlation: sparse.csr_array) -> sparse.csr_array:
    """Takes independent errors to correlated ones. It is the symmetric root, so the sensors' order does not matter."""
    root = sparse.eye_array(correlation.shape[0], format="lil")
    _, groups = csgraph.connected_components(correlation)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        joined = np.flatnonzero(groups == group)
        strengths, directions = np.linalg.eigh(correlation[joined][:, joined].toarray())
        root[np.ix_(joined, joined)] = directions * np.sqrt(strengths) @ directions.T
    return root.tocsr()
