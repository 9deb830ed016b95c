"""The rows of one interval's least-squares problem, laid out once for all of its steps."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowsheet_lib.model.probe import Probe
from flowsheet_lib.solver.system import Linearisation, entries_among


class Readings(NamedTuple):
    """The `probe` gives every observation's numerator, then every denominator. The rest is by `present` observation.

    A ratio is divided by no less than its `trace`.
    """

    probe: Probe
    present: np.ndarray
    values: np.ndarray
    trace: np.ndarray


class Rows:
    """Some `equations` of a system less their `targets`, the `readings`, then some `columns` less their `values`."""

    def __init__(
        self,
        system: Linearisation,
        equations: np.ndarray,
        targets: np.ndarray,
        readings: Readings,
        columns: np.ndarray,
        values: np.ndarray,
    ) -> None:
        self._system, self._equations, self._targets = system, equations, targets
        self._readings, self._columns, self._values = readings, columns, values
        probe, present = readings.probe, readings.present
        self._parts = np.r_[present, probe.count // 2 + present]  # of the probe: numerators, then denominators
        self._of_equations, equation_rows = entries_among(system.pattern[0], equations, system.shape[0])
        self._of_readings, self._part_rows = entries_among(probe.pattern[0], self._parts, probe.count)

        first_direct = len(equations) + len(present)
        self._shape = first_direct + len(columns), system.shape[1]
        reading_rows = len(equations) + self._part_rows % max(len(present), 1)
        down = np.r_[equation_rows, reading_rows, first_direct : self._shape[0]]
        across = np.r_[system.pattern[1][self._of_equations], probe.pattern[1][self._of_readings], columns]
        places, self._place_of = np.unique(down * self._shape[1] + across, return_inverse=True)
        rows, indices = np.divmod(places, self._shape[1])
        self._indices = indices.astype(np.int32)
        self._indptr = np.searchsorted(rows, np.arange(self._shape[0] + 1)).astype(np.int32)

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Model less target, with a ratio multiplied through, and the slopes of that against every variable."""
        probe, _, read, trace = self._readings
        (sides, of_equations), (parts, of_parts) = self._system(point), probe.values_and_entries(point)
        top, bottom = parts[self._parts].reshape(2, -1)
        divisor = np.maximum(bottom, trace)
        misfits = (top - read * bottom) / divisor
        ratios = read + misfits * (bottom > trace)
        weights = np.concatenate([1 / divisor, -ratios / divisor])[self._part_rows]
        gaps = sides[self._equations] - self._targets
        entries = [of_equations[self._of_equations], of_parts[self._of_readings] * weights, np.ones(len(self._columns))]
        summed = np.bincount(self._place_of, np.concatenate(entries), len(self._indices))
        slopes = sparse.csr_array((summed, self._indices, self._indptr), self._shape)
        return np.concatenate([gaps, misfits, point[self._columns] - self._values]), slopes
