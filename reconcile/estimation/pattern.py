"""Where each slope goes in the matrix K of kkt.py, and which way K is factored."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from reconcile.estimation.constraints import Constraints
from reconcile.estimation.factors import Pivots, StruckFactor, WholeFactor
from reconcile.estimation.instruments import identity
from reconcile.estimation.reduced_factor import ReducedFactor, Reductions
from reconcile.estimation.structure import Structure

MOST_REDUCED = 800  # nonbasic variables. With more, the dense problem that reduction leaves is the slower
LARGE, DENSE_ROW = 1000, 30  # rows, and entries a row: a factor beyond both has filled in


class KktPattern:
    """K's columns are the free variables that are not held, the biases, then a multiplier for each of its `rows`."""

    def __init__(
        self, constraints: Constraints, structure: Structure, correlation: sparse.csr_array, biased: tuple[int, ...]
    ) -> None:
        self.present = np.flatnonzero(structure.present)
        held = np.concatenate([structure.unobservable, structure.weakly_observable])
        self.columns = np.flatnonzero(constraints.free & (np.bincount(held, minlength=len(constraints.free)) == 0))
        self.rows = np.concatenate([constraints.rows[structure.independent], constraints.sensor_rows[self.present]])
        self.width = len(self.columns) + len(biased)
        self.size = self.width + len(self.rows)
        self.first_reading = self.size - len(self.present)
        self.bias_rows = self.first_reading + np.searchsorted(self.present, np.array(biased, dtype=int))

        system = constraints.system
        row_of, column_of = np.full(system.shape[0], -1), np.full(system.shape[1], -1)
        row_of[self.rows], column_of[self.columns] = np.arange(len(self.rows)), np.arange(len(self.columns))
        rows, columns = system.jacobian_pattern
        self.entries = np.flatnonzero(row_of[rows] >= 0)  # of the system's Jacobian
        self.entry_rows, self.entry_columns = row_of[rows[self.entries]], columns[self.entries]
        self.inner = np.flatnonzero(column_of[self.entry_columns] >= 0)  # the entries that are in K

        down = np.concatenate([self.width + self.entry_rows[self.inner], self.bias_rows])
        across = np.concatenate([column_of[self.entry_columns[self.inner]], np.arange(len(self.columns), self.width)])
        corner_rows = np.repeat(np.arange(len(self.present)), np.diff(correlation.indptr))
        self.at = (
            np.concatenate([down, across, self.first_reading + corner_rows]),
            np.concatenate([across, down, self.first_reading + correlation.indices]),
        )
        self.pivots: Pivots | None = None

    def slopes_at(self, constraints: Constraints, structure: Structure, point: np.ndarray) -> np.ndarray:
        """K's entries below the diagonal, per scale of each variable. Their rows are not yet scaled."""
        slopes = constraints.system.jacobian_values(point)[self.entries[self.inner]]
        return slopes * structure.scales[self.entry_columns[self.inner]]

    def uncorrelated_factor(self, slopes: np.ndarray, structure: Structure, reading_scales: np.ndarray) -> WholeFactor:
        """From `slopes_at`, for a K with no biases."""
        row_scales = np.concatenate([structure.row_scales[structure.independent], reading_scales])
        scaled = slopes / row_scales[self.entry_rows[self.inner]]
        data = np.concatenate([scaled, scaled, -np.ones(len(self.present))])
        data[~np.isfinite(data)] = 0
        whole = WholeFactor(data, self.at, self.size, len(self.present), self.pivots)
        self.pivots = whole.pivots
        return whole


class Factoriser:
    """Factors K for one operating mode. What it remembers makes later runs quicker, and changes no answer."""

    def __init__(self) -> None:
        self.fills_in = False
        self._patterns: WeakKeyDictionary[Structure, dict[bytes, KktPattern]] = WeakKeyDictionary()
        self._reductions: Reductions = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Factoriser, ()

    def pattern(
        self, constraints: Constraints, structure: Structure, correlation: sparse.csr_array, biased: tuple[int, ...]
    ) -> KktPattern:
        known, key = {} if biased else self._patterns.setdefault(structure, {}), constraints.free.tobytes()
        if key not in known:
            known[key] = KktPattern(constraints, structure, correlation, biased)
        return known[key]

    def factor(
        self, pattern: KktPattern, structure: Structure, slopes: np.ndarray, correlation: sparse.csr_array
    ) -> WholeFactor | ReducedFactor:
        """`slopes` are K's entries below the diagonal, in the pattern's order."""
        nonbasic, uncorrelated = pattern.width - len(structure.independent), correlation.nnz == len(pattern.present)
        may_reduce = uncorrelated and structure.basis is not None and 0 < nonbasic < MOST_REDUCED
        if not (may_reduce and self.fills_in):
            data = np.concatenate([slopes, slopes, -correlation.data])
            whole = WholeFactor(data, pattern.at, pattern.size, len(pattern.present), pattern.pivots)
            pattern.pivots = whole.pivots
            self.fills_in = whole.lu is not None and pattern.size > LARGE and whole.lu.nnz > DENSE_ROW * pattern.size
            if not (may_reduce and self.fills_in):
                return whole
        assert structure.basis is not None
        at = pattern.at[0][: len(slopes)] - pattern.width, pattern.at[1][: len(slopes)]
        basis = structure.basis._replace(variables=np.searchsorted(pattern.columns, structure.basis.variables))
        matrix = sparse.coo_array((slopes, at), shape=(len(pattern.rows), pattern.width))
        return ReducedFactor(matrix, basis, len(pattern.bias_rows), self._reductions)

    def factor_by_striking(
        self, constraints: Constraints, pattern: KktPattern, structure: Structure, sigmas: np.ndarray, point: np.ndarray
    ) -> StruckFactor:
        """Through the K of the `fuller` structure, whose order of pivots is known. The readings must be uncorrelated."""
        fuller = structure.fuller
        assert fuller is not None
        whole = self.pattern(constraints, fuller, identity(int(fuller.present.sum())), ())
        factor = whole.uncorrelated_factor(whole.slopes_at(constraints, fuller, point), fuller, sigmas[whole.present])
        equations = np.ones(len(fuller.independent), dtype=bool)
        is_unknown = np.bincount(pattern.columns, minlength=len(constraints.free)) > 0
        kept = np.concatenate([is_unknown[whole.columns], equations, structure.present[whole.present]])
        return StruckFactor(factor, kept, len(pattern.present))
