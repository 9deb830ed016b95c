"""Screens for faults on the linearised model, and confirms them on the full one."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from flowsheet_lib.measures import is_flow
from reconcile.estimation.fitting import (
    NO_FAULTS,
    Faults,
    Fit,
    Unsolved,
    descend,
    fit,
    linearise,
    start_of,
    within_limits,
)
from reconcile.evidence import Evidence, Fault
from reconcile.faults.findings import findings_of
from reconcile.instruments import Observations
from reconcile.problem import Problem, Setting
from reconcile.result import Result
from reconcile.robust import ESTIMATORS, robust_fit
from reconcile.search import Explanation, independent, search_if_needed, serial_elimination, z_limits
from reconcile.structure import Singular, reference_structure, structure_at

METHODS = ("search", "serial", *(name for name in ESTIMATORS if name != "least-squares"))
RIVAL_ODDS = 0.05
ROUGH = 0.02  # a step this small, relative to the values, is near enough to screen from
UNRELIABLE = 0.001  # the global test's level for giving a period up


@dataclass
class Diagnosis:
    problem: Problem
    setting: Setting
    seen: Observations
    alpha: float
    method: str
    known: Sequence[int]
    limits: Mapping[int, float]
    leaks: bool
    most: int | None

    def run(self) -> Result:
        current, faults = self._first_fit(), NO_FAULTS
        tried: dict[Faults, Fit | None] = {} if current and current.solver == "rough" else {faults: current}
        for _ in range(6):
            evidence = self._evidence(current, faults)
            ranked = self._rank(evidence)
            wanted = self._faults(evidence, ranked[0].chosen)
            if wanted in tried:
                break
            tried[wanted] = found = self._unbounded(wanted, current) or self._bounded(wanted)
            if found is None:
                break
            current, faults = found, wanted
        best, result = self._confirm(evidence, ranked, tried)
        self._add_rivals(result, evidence, best, ranked)
        result.findings = findings_of(evidence, ranked, best, lambda fault: self._about(evidence, fault))
        result.reliable = result.objective <= special.chdtri(max(result.dof, 1), min(UNRELIABLE, self.alpha))
        return result

    def _first_fit(self) -> Fit | None:
        """A wild reading can wreck the first solve. The screening then starts from the last solved point."""
        if self.setting.memory.reference is None:
            return self._bounded(NO_FAULTS)
        found = self._unbounded(NO_FAULTS, None, ROUGH)
        return found and replace(found, solver="rough")

    def _unbounded(self, faults: Faults, near: Fit | None, close: float = 1e-10) -> Fit | None:
        setting, opened = self.setting, self.setting.releasing(faults.leaks)
        if near is None and setting.memory.reference is None:
            return None
        start = start_of(setting) if near is None else near.point.copy()
        shut = np.flatnonzero(~opened.free)
        start[shut] = setting.point[shut]
        structure = reference_structure(setting, self.seen.present) if near is None else near.linear.structure
        return descend(opened, structure, self.seen, faults, start, close)

    def _bounded(self, faults: Faults) -> Fit | None:
        with suppress(Unsolved, Singular):
            return fit(self.setting, self.seen, faults)
        return None

    def _evidence(self, current: Fit | None, faults: Faults) -> Evidence:
        setting, seen = self.setting, self.seen
        point = start_of(setting) if current is None else current.point
        if current is not None:
            structure = current.linear.structure
        elif setting.memory.reference is not None:
            structure = reference_structure(setting, seen.present)
        else:
            structure = structure_at(setting, seen.present, point)
        linear = (
            current.linear if current and faults == NO_FAULTS else linearise(setting, structure, seen, NO_FAULTS, point)
        )
        columns = [c for c in self.problem.leak_columns.values() if not setting.free[c]] if self.leaks else []
        return Evidence(linear, seen, point, columns, len(self.problem.instruments.tags))

    def _rank(self, evidence: Evidence) -> list[Explanation]:
        faults, dof = evidence.faults, evidence.linear.structure.dof
        position = {fault: at for at, fault in enumerate(faults)}
        known = independent(evidence, [position[Fault(False, i)] for i in self.known if Fault(False, i) in position])
        limits = z_limits(evidence, self.alpha, self.limits)
        most = self.most or min(15, (dof - len(known) + 1) // 2)
        if self.method == "serial":
            return serial_elimination(evidence, limits, known, self.most or dof - len(known))
        if self.method != "search":
            return [Explanation(sorted(independent(evidence, known + self._outliers(position, limits))), 0.0)]
        largest = self.problem.instruments.largest_biases / self.seen.sigmas
        return search_if_needed(evidence, self.alpha, dof, self.limits, largest, known, most)

    def _outliers(self, position: dict[Fault, int], limits: np.ndarray) -> list[int]:
        point = robust_fit(self.setting, self.seen, self.method)[0].point
        errors = (
            np.abs(self.seen.values - self.problem.system.values(point)[self.problem.sensor_rows]) / self.seen.sigmas
        )
        beyond = {
            at: errors[fault.index]
            for fault, at in position.items()
            if not fault.leak and errors[fault.index] > limits[at]
        }
        return sorted(beyond, key=beyond.__getitem__, reverse=True)

    def _faults(self, evidence: Evidence, chosen: list[int]) -> Faults:
        faults = [evidence.faults[at] for at in chosen]
        biased = tuple(fault.index for fault in faults if not fault.leak)
        largest = tuple(float(self.problem.instruments.largest_biases[i] / self.seen.sigmas[i]) for i in biased)
        return Faults(biased, largest, tuple(fault.index for fault in faults if fault.leak))

    def _confirm(
        self, evidence: Evidence, ranked: list[Explanation], tried: dict[Faults, Fit | None]
    ) -> tuple[Explanation, Result]:
        """The screening ignores bounds. A set that the full model fits much worse gives way to the next."""
        confirmed: list[tuple[float, Explanation, Result]] = []
        for explanation in ranked[:4]:
            if confirmed and explanation.score < max(score for score, _, _ in confirmed):
                break
            faults = self._faults(evidence, explanation.chosen)
            found = tried.get(faults)
            if found is None or (
                found.solver != "ipopt" and not within_limits(self.setting.releasing(faults.leaks), faults, found)
            ):
                found = self._bounded(faults)
            if found is not None:
                result = Result(self.problem, self.seen, faults, found, self.alpha)
                worse = max(0.0, result.objective - evidence.sizes(explanation.chosen)[1] - 1)
                confirmed.append((explanation.score - worse / 2, explanation, result))
        if not confirmed:
            faults = self._faults(evidence, ranked[0].chosen)
            return ranked[0], Result(self.problem, self.seen, faults, fit(self.setting, self.seen, faults), self.alpha)
        return max(confirmed, key=lambda each: each[0])[1:]

    def _add_rivals(self, result: Result, evidence: Evidence, best: Explanation, ranked: list[Explanation]) -> None:
        odds = np.exp(np.minimum([each.score - best.score for each in ranked], 0))
        for at in best.chosen:
            share = odds[[at in each.chosen for each in ranked]].sum() / odds.sum()
            result.chances[self._name(evidence.faults[at])] = float(share) if self.method == "search" else np.nan
        objective = evidence.sizes(best.chosen)[1]
        listed, sets, tried = set(best.chosen), [set(best.chosen)], 0
        for rival, chance in zip(ranked, odds, strict=True):
            # A set that only adds a fault is no other explanation, nor is one that only shuffles those already listed.
            if set(rival.chosen) <= listed or any(set(rival.chosen) >= other for other in sets):
                continue
            if chance < 1e-6 or len(result.alternatives) >= 20 or (tried := tried + 1) > 60:
                break
            as_good = len(rival.chosen) <= len(best.chosen) and evidence.sizes(rival.chosen)[1] <= objective + 1e-3
            if chance >= RIVAL_ODDS or as_good:
                sets.append(set(rival.chosen))
                listed |= set(rival.chosen) if len(best.chosen) > 2 else set()
                result.alternatives.append([self._name(evidence.faults[at]) for at in rival.chosen])
            if chance >= RIVAL_ODDS:
                result.rivals.append((chance, evidence.shift(best.chosen, rival.chosen)))

    def _about(self, evidence: Evidence, fault: Fault) -> tuple[str, float, float]:
        if fault.leak:
            return self._name(fault), evidence.linear.structure.scales[fault.index], np.nan
        metered = is_flow(self.problem.instruments.quantities[fault.index].unit)
        return self._name(fault), self.seen.sigmas[fault.index], self.seen.values[fault.index] if metered else np.nan

    def _name(self, fault: Fault) -> str:
        return self.problem.leak_name(fault.index) if fault.leak else self.problem.instruments.names[fault.index]
