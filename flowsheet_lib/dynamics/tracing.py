"""Marks that travel with the dry solids and weigh nothing. Once the flows are known, they follow linear equations."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.solver.newton import SMALL_BLOCKS

NO_SOLIDS = 1e-7  # kg/s. A stream with less has stopped, and keeps the marks that it had
WELL_FLUSHED = 1e-6  # turnovers in a step, below which a series stands for the exponential

Terms = list[tuple[int, float]]  # streams, each with its weight


class Junction(NamedTuple):
    """Inlets that mix, the outlets that they reach, and the vessel between, if there is one."""

    inlets: list[int]
    outlets: list[int]
    vessel: str
    is_plug: bool


class Tracer:
    """`read` gives quantities at each of the `times`. Whatever passes the `source` takes its marks afresh.

    The first mark is 1 at the source and 0 in every feed: it is the share of a stream's solids that came that way.
    The second is that share times the time since then.
    """

    def __init__(
        self, plant: DynamicPlant, times: np.ndarray, read: Callable[[Sequence[QuantityLike]], np.ndarray], source: str
    ) -> None:
        streams = plant.mill.piping.streams()
        self._times, self._piping = times, plant.mill.piping
        self._numbers = {stream.name: at for at, stream in enumerate(streams)}
        self._source = self.number(source)
        solids = [stream.flow.dry_flow if stream.flow.kind == "stock" else 0 for stream in streams]
        self.flows = np.where((flows := read(solids)) > NO_SOLIDS, flows, 0.0)
        self._junctions = [each for unit in plant.mill.units.values() for each in self._junctions_of(unit, plant)]
        self._held = {name: np.maximum(read([f"{name}.dry_contents"])[:, 0], 0) for name in plant.vessels}
        self._spilling = {name: read([f"{name}.overflow", f"{name}.feed.mass_flow"]) for name in plant.tanks}

    def number(self, stream: str) -> int:
        return self._numbers[self._piping.find(stream).name]

    def _junctions_of(self, unit: Unit, plant: DynamicPlant) -> list[Junction]:
        def numbers(ports: Sequence[str]) -> list[int]:
            return [self._numbers[stream.name] for port in ports for stream in unit.streams[port]]

        (inlets, outlets), *apart = unit.junctions()
        found = [Junction(numbers(entering), numbers(leaving), "", False) for entering, leaving in apart]
        vessel = plant.vessels.get(unit.name)
        if inlets and outlets:
            name, is_plug = (unit.name, vessel.is_plug) if vessel else ("", False)
            found.append(Junction(numbers(inlets), numbers(outlets), name, is_plug))
        return found

    def follow(self, given: np.ndarray, before: np.ndarray, streams: Sequence[str]) -> np.ndarray:
        """By time, stream and mark. `given` has more marks at the source, by time, and `before` their values until the start."""
        wanted = [self.number(name) for name in streams]
        at_source = np.c_[np.ones(len(given)), np.zeros(len(given)), given]
        entering = {each.vessel: np.zeros(at_source.shape) for each in self._junctions if each.vessel}
        passed = {each.vessel: self._passed(each) for each in self._junctions if each.vessel}
        marks, found = self._steady(np.r_[1.0, 0.0, before]), np.zeros((len(given), len(wanted), at_source.shape[1]))
        for at in range(len(given)):
            if at:
                marks = self._stepped(at, marks, at_source[at], entering, passed)
            for junction in self._junctions:
                if junction.vessel:
                    mixed = sum(weight * marks[inlet] for inlet, weight in self._mixture(junction, at))
                    entering[junction.vessel][at] = mixed if np.ndim(mixed) else entering[junction.vessel][at - 1]
            found[at] = marks[wanted]
        return found

    def _passed(self, junction: Junction) -> np.ndarray:
        """The solids that have gone in by each time. What spills from the top of a plug flow never does."""
        inflow = self.flows[:, junction.inlets].sum(axis=1)
        if junction.is_plug and junction.vessel in self._spilling:
            overflow, feed = self._spilling[junction.vessel].T
            inflow = inflow * (1 - overflow / np.maximum(feed, NO_SOLIDS))
        return np.r_[0, np.cumsum((inflow[1:] + inflow[:-1]) / 2 * np.diff(self._times))]

    def _mixture(self, junction: Junction, at: int) -> Terms:
        flows = self.flows[at, junction.inlets]
        return [(inlet, flow / flows.sum()) for inlet, flow in zip(junction.inlets, flows, strict=True) if flow]

    def _solver(self, terms: dict[int, Terms]) -> Callable[[np.ndarray], np.ndarray]:
        """For marks that are the weighted sum of others, plus what the solver is given."""
        entries = [(row, *term) for row, own in terms.items() if row != self._source for term in own]
        rows, columns, weights = np.array(entries).reshape(-1, 3).T
        size = len(self._numbers)
        mixing = sparse.csc_array((weights, (rows.astype(int), columns.astype(int))), shape=(size, size))
        return splu(sparse.eye_array(size, format="csc") - mixing, **SMALL_BLOCKS).solve

    def _steady(self, at_source: np.ndarray) -> np.ndarray:
        solve = self._solver({outlet: self._mixture(each, 0) for each in self._junctions for outlet in each.outlets})
        added = np.zeros((len(self._numbers), len(at_source)))
        added[self._source] = at_source
        shares = solve(added)[:, 0]
        for junction in self._junctions:
            if junction.vessel and (inflow := self.flows[0, junction.inlets].sum()):
                added[junction.outlets, 1] = shares[junction.outlets] * self._held[junction.vessel][0] / inflow
        added[self._source] = at_source
        return solve(added)

    def _stepped(
        self,
        at: int,
        marks: np.ndarray,
        at_source: np.ndarray,
        entering: dict[str, np.ndarray],
        passed: dict[str, np.ndarray],
    ) -> np.ndarray:
        terms: dict[int, Terms] = {}
        added = np.zeros(marks.shape)
        for junction in self._junctions:
            mixture, name = self._mixture(junction, at), junction.vessel
            if not name:
                weight, past = 1.0, np.zeros(marks.shape[1]) if mixture else marks[junction.outlets[0]]
            elif junction.is_plug:
                weight, past = self._through_plug(at, name, entering[name], passed[name])
            else:
                weight, past = self._through_tank(at, junction, marks, entering[name][at - 1], passed[name])
            if name and not mixture:
                past = past + weight * entering[name][at - 1]
            terms |= dict.fromkeys(junction.outlets, [(inlet, weight * share) for inlet, share in mixture])
            added[junction.outlets] = past
        added[self._source] = at_source
        return self._solver(terms)(added)

    def _through_tank(
        self, at: int, junction: Junction, marks: np.ndarray, entered: np.ndarray, passed: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The weight of what enters now, and the rest of the contents' marks. It is exact for a feed that moves in a line."""
        length, held = self._times[at] - self._times[at - 1], self._held[junction.vessel][at - 1 : at + 1].mean()
        turnovers = (passed[at] - passed[at - 1]) / max(held, NO_SOLIDS)
        staying = np.exp(-turnovers)
        mean_staying = -np.expm1(-turnovers) / turnovers if turnovers > WELL_FLUSHED else 1 - turnovers / 2
        contents = marks[junction.outlets[0]]
        past = staying * contents + (mean_staying - staying) * entered
        past[1] += length * (staying * contents[0] + (mean_staying - staying) * entered[0])
        return 1 - mean_staying, past

    def _through_plug(self, at: int, name: str, entered: np.ndarray, passed: np.ndarray) -> tuple[float, np.ndarray]:
        """The same, from the two moments between which the solids that now leave came in."""
        place = passed[at] - self._held[name][at]
        later = min(int(np.searchsorted(passed[: at + 1], place, "right")), at)
        if later == 0:
            inflow, past = self.flows[0, self._inlets_of(name)].sum(), entered[0].copy()
            past[1] += past[0] * (self._times[at] - (place / inflow if inflow else 0))
            return 0.0, past
        gap = passed[later] - passed[later - 1]
        along = min((place - passed[later - 1]) / gap, 1.0) if gap > 0 else 1.0
        past = np.zeros(entered.shape[1])
        for moment, weight in ((later - 1, 1 - along), (later, along * (later < at))):
            past += weight * entered[moment]
            past[1] += weight * entered[moment, 0] * (self._times[at] - self._times[moment])
        return along * (later == at), past

    def _inlets_of(self, vessel: str) -> list[int]:
        return next(each.inlets for each in self._junctions if each.vessel == vessel)
