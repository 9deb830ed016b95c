"""The estimation problem as it stands for one run, with a solved point to start from."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from flowsheet_lib.solver.program import Options
from reconcile.estimation.constraints import Constraints
from reconcile.estimation.gaps import MOST_GAPS, Fullest
from reconcile.estimation.pattern import Factoriser
from reconcile.estimation.structure import NullSpace, Structure

MOST_STRUCTURES = 64  # sets of missing readings that a reference remembers
KEPT_BITS, ROUND_OFF = 27, 1e-12  # of a rounded value, and in SI what counts as none
WORTH_DERIVING = 300  # variables. A smaller problem is analysed afresh as quickly


class DesignReadings(NamedTuple):
    """Each observation's value and sigma at the design point, in SI."""

    values: np.ndarray
    sigmas: np.ndarray


class Reference:
    """A solved point and the structure there. It is the design point, or with no `design` an earlier answer."""

    def __init__(self, constraints: "Instance", point: np.ndarray, design: DesignReadings | None = None) -> None:
        self._constraints, self.point, self.design = constraints, point, design
        self._structures: dict[bytes, Structure] = {}
        self._fullest: Fullest | None = None

    @cached_property
    def _null_space(self) -> NullSpace:
        return NullSpace(self._constraints, self.point, self.design.sigmas if self.design else None)

    @cached_property
    def readings(self) -> np.ndarray:
        """What each observation would read here."""
        return self._constraints.system.values(self.point)[self._constraints.sensor_rows]

    def structure(self, present: np.ndarray) -> Structure:
        if (key := present.tobytes()) not in self._structures:
            if len(self._structures) >= MOST_STRUCTURES:
                del self._structures[next(iter(self._structures))]
            self._structures[key] = self._derived(present) or self._null_space.structure(present)
        return self._structures[key]

    def _derived(self, present: np.ndarray) -> Structure | None:
        """From the structure with every reading so far, if few are missing, and if that is the quicker way."""
        is_quick = self._null_space.is_dense and (self.design or len(self._null_space.free) < WORTH_DERIVING)
        if is_quick or self._constraints.factoriser.fills_in:
            return None
        ever = present if self._fullest is None else present | self._fullest.structure.present
        if (missing := ever & ~present).sum() > MOST_GAPS:
            return None
        if self._fullest is None or (ever != self._fullest.structure.present).any():
            self._fullest = Fullest(self._constraints, self.point, self._null_space.structure(ever))
        return self._fullest.without(missing) if missing.any() else self._fullest.structure

    @cached_property
    def rounded(self) -> "Reference":
        """Without the round-off, which differs with the prices and the process. A brief interval's solve can magnify it."""
        found = copy(self)
        found.point, found.degenerate_bounds = _without_round_off(self.point), self.degenerate_bounds
        found.design = self.design and DesignReadings(_without_round_off(self.design.values), self.design.sigmas)
        return found

    @cached_property
    def degenerate_bounds(self) -> np.ndarray:
        """Variables that the equations alone hold on a bound, such as the fibre in fresh water."""
        found = self._constraints.active_bounds(self.point)
        if found.any():
            found[self._null_space.moving()] = False
        return found


def _without_round_off(values: np.ndarray) -> np.ndarray:
    fractions, exponents = np.frexp(np.where(np.abs(values) < ROUND_OFF, 0.0, values))
    return np.ldexp(np.round(np.ldexp(fractions, KEPT_BITS)), exponents - KEPT_BITS)


@dataclass(frozen=True)
class Instance(Constraints):
    """Runs in one operating `mode` share its `reference` and its `factoriser`. `options` are IPOPT's."""

    mode: bytes
    reference: Reference | None
    factoriser: Factoriser
    options: Options

    @property
    def design(self) -> DesignReadings | None:
        return self.reference.design if self.reference else None

    @property
    def degenerate_bounds(self) -> np.ndarray:
        return self.reference.degenerate_bounds if self.reference else np.zeros(len(self.free), dtype=bool)

    def start(self) -> np.ndarray:
        """A new point, with this run's constants and the reference's free variables."""
        point, free = self.point.copy(), np.flatnonzero(self.free)
        if self.reference:
            point[free] = self.reference.point[free]
        return point

    def rounded(self) -> Self:
        return replace(self, reference=self.reference and self.reference.rounded)

    def structure_at(self, point: np.ndarray, present: np.ndarray) -> Structure:
        return NullSpace(self, point, self.design.sigmas if self.design else None).structure(present)

    def with_reference(self, point: np.ndarray, design: DesignReadings | None = None) -> Self:
        alone = replace(self, reference=None)  # so that references do not pile up in a chain
        return replace(self, reference=Reference(alone, point, design))
