"""The structure with a few readings missing, derived from the one that has them all."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from flowsheet_lib.solver.scaling import TINY
from reconcile.estimation.constraints import Constraints
from reconcile.estimation.factors import WholeFactor
from reconcile.estimation.instruments import identity
from reconcile.estimation.pattern import KktPattern
from reconcile.estimation.structure import Singular, Structure

MOST_GAPS = 40  # each costs a solve with every factor. With more, it is as quick to analyse the problem afresh
# Of a reading's variance, what its adjustment has. Between these two it is unclear whether the others check it.
UNCHECKED, CHECKED = 1e-13, 1e-5
PREFERRED = 1e3  # the weight that has a specification held, where any other variable would do as well


class Fullest:
    """The `structure` at a reference's `point`, with every reading that has been present."""

    def __init__(self, constraints: Constraints, point: np.ndarray, structure: Structure) -> None:
        self._constraints, self._point, self.structure = constraints, point, structure

    @cached_property
    def _factored(self) -> tuple[KktPattern, WholeFactor]:
        """Rank does not depend on the sigmas, so each reading's row is scaled by its largest slope."""
        structure = self.structure
        pattern = KktPattern(self._constraints, structure, identity(int(structure.present.sum())), ())
        slopes = np.nan_to_num(pattern.slopes_at(self._constraints, structure, self._point))
        largest = np.full(len(pattern.rows), TINY)
        np.maximum.at(largest, pattern.entry_rows[pattern.inner], np.abs(slopes))
        whole = pattern.uncorrelated_factor(slopes, structure, largest[len(structure.independent) :])
        whole.expect_reuse()
        return pattern, whole

    def without(self, missing: np.ndarray) -> Structure | None:
        """None if the rank is in doubt. A blend of the missing readings that no other checked now leaves a direction free."""
        try:
            (pattern, whole), fuller = self._factored, self.structure
        except Singular:
            return None
        rows, columns = whole.first + np.flatnonzero(missing[fuller.present]), pattern.columns
        inverse = whole.inverse_columns(rows)
        shares, blends = np.linalg.eigh(-inverse[rows])
        if not ((np.abs(shares) < UNCHECKED) | (shares > CHECKED)).all():
            return None
        held = np.zeros(0, dtype=int)
        if count := int((shares < CHECKED).sum()):
            weights = np.where(self._constraints.specified[columns], PREFERRED, 1)
            freed = inverse[: len(columns)] @ blends[:, :count] * weights[:, None]
            held = columns[linalg.qr(freed.T, mode="r", pivoting=True, check_finite=False)[1][:count]]
        return replace(
            fuller,
            present=fuller.present & ~missing,
            unobservable=np.union1d(fuller.unobservable, held) if count else fuller.unobservable,
            redundant=fuller.redundant & ~missing,
            dof=fuller.dof - (len(rows) - count),
            basis=None,
            fuller=fuller,
        )
