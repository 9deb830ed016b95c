"""Reads quantities, and their slopes, at any point of a translated model."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from flowsheet_lib.model.quantity import Quantity, QuantityLike
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.system import Pattern, System

NOTHING = 1e-9  # a flow below this, in SI, has no composition


class Probe:
    def __init__(self, equations: Equations, quantities: Sequence[Quantity]) -> None:
        self.count, self.width = len(quantities), len(equations.variables)
        self.quantities = list(quantities)
        rows = [q.numerator for q in quantities] + [1 if q.denominator is None else q.denominator for q in quantities]
        self.system = System(rows, aliases=equations.links)
        self.sources = np.array(
            [equations.system.positions.get(id(leaf), -1) for leaf in self.system.leaves], dtype=int
        )
        strangers = [leaf for leaf, source in zip(self.system.leaves, self.sources, strict=True) if source < 0]
        # A variable that the model has never seen is a constant if it is fixed, and unknown otherwise.
        self.outside = np.array([v.value if v.is_fixed() else None for v in strangers], dtype=float)

    def _own(self, point: np.ndarray) -> np.ndarray:
        own = point[self.sources]
        if len(self.outside):
            own[self.sources < 0] = self.outside
        return own

    def _parts(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        top, bottom = self.system.values(own).reshape(2, -1)
        return top, np.where(np.abs(bottom) > NOTHING, bottom, np.nan)

    def values(self, point: np.ndarray) -> np.ndarray:
        top, bottom = self._parts(self._own(point))
        return top / bottom

    def slopes(self, point: np.ndarray) -> sparse.csr_array:
        """A row per quantity, a column per variable of the model."""
        return sparse.csr_array((self.values_and_entries(point)[1], self.pattern), shape=(self.count, self.width))

    @cached_property
    def pattern(self) -> Pattern:
        """The rows and columns of the slopes' entries. Those at the same place add up."""
        rows, leaves = self.system.jacobian_pattern
        return rows[self._in_model] % self.count, self.sources[leaves[self._in_model]]

    @cached_property
    def _in_model(self) -> np.ndarray:
        return self.sources[self.system.jacobian_pattern[1]] >= 0

    def values_and_entries(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = self._own(point)
        top, bottom = self._parts(own)
        factors = np.concatenate([1 / bottom, -top / bottom**2])[self.system.jacobian_pattern[0]]
        entries = (self.system.jacobian_values(own) * factors)[self._in_model]
        return top / bottom, entries if np.isfinite(entries).all() else np.nan_to_num(entries)


class Probes:
    """Remembers the probes of named quantities, which a study asks for again in every period."""

    def __init__(self, equations: Equations, find: Callable[[QuantityLike], Quantity]) -> None:
        self._equations, self._find = equations, find
        self._remembered = lru_cache(maxsize=256)(self._build)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Probes, (self._equations, self._find)

    def _build(self, wanted: Sequence[QuantityLike]) -> Probe:
        return Probe(self._equations, [self._find(each) for each in wanted])

    def get(self, wanted: Sequence[QuantityLike]) -> Probe:
        lasting = all(isinstance(each, str | Quantity) for each in wanted)
        return self._remembered(tuple(wanted)) if lasting else self._build(wanted)
