"""A model at one point, from which any quantity can be read."""

from collections.abc import Sequence

import numpy as np

from flowsheet_lib.model.probe import Probes
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.support.portable import Portable


class State(Portable):
    def __init__(self, point: np.ndarray, probes: Probes) -> None:
        self._point, self._probes = point, probes

    def value(self, quantity: QuantityLike, unit: str | None = None) -> float:
        """A quantity in SI, or in `unit`."""
        probe = self._probes.get([quantity])
        return float(probe.quantities[0].shown_in(unit).from_si(probe.values(self._point)[0]))

    def values(self, quantities: Sequence[QuantityLike]) -> np.ndarray:
        """Many quantities at once, in SI."""
        return self._probes.get(quantities).values(self._point)
