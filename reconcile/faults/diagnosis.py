"""Screens for faults on the linearised model, and confirms them on the full one."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from reconcile.estimation.fit import NO_FAULTS, Faults, Fit
from reconcile.estimation.gauss_newton import CONVERGED, gauss_newton
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import linearise
from reconcile.estimation.least_squares import least_squares
from reconcile.estimation.nlp import Unsolved
from reconcile.estimation.problem import Problem
from reconcile.estimation.propagation import Rival
from reconcile.estimation.robust import ESTIMATORS, robust_fit
from reconcile.estimation.structure import Singular
from reconcile.faults.evidence import Evidence, SteadyEvidence
from reconcile.faults.findings import Finding, findings_of, suspects_of
from reconcile.faults.limits import global_limit
from reconcile.faults.rivals import RIVAL_ODDS, alternatives_to, chances_of
from reconcile.faults.search import Explanation, most_faults, search_if_needed, separable, serial_elimination, z_limits

METHODS = ("search", "serial", *(name for name in ESTIMATORS if name != "least-squares"))
UNRELIABLE = 0.001  # the global test's level for giving a period up
ROUGH = 0.02  # a step this small, relative to the values, is near enough to screen from
MOST_SCREENINGS, MOST_CONFIRMED = 6, 4
LINEARISATION_SLACK = 1  # by this much the full model's objective may exceed the screening's, at no cost
# The tests square the ratio of an error to a sigma, and doubles have sixteen digits.
OUT_OF_SCALE = 1e6  # times the median observation, or that much less
WIDEST_RANGE = 1e4  # sigmas, between such a reading and the median


@dataclass(frozen=True)
class DiagnosisOptions:
    """As for `Reconciler.diagnose`, with observations by position."""

    alpha: float
    method: str
    known: Sequence[int]
    limits: Mapping[int, float]
    leaks: bool
    most_faults: int | None


@dataclass(frozen=True)
class Diagnosis:
    """The fit with the likeliest faults allowed for, and what else could explain the readings. Faults are by name."""

    fit: Fit
    reliable: bool
    chances: dict[str, float] = field(default_factory=dict)
    alternatives: list[list[str]] = field(default_factory=list)
    rivals: list[Rival] = field(default_factory=list)
    findings: dict[str, Finding] = field(default_factory=dict)


def undiagnosed(fit: Fit, alpha: float) -> Diagnosis:
    """With no search for faults, a fit is reliable if it passes the global test."""
    return Diagnosis(fit, fit.objective <= global_limit(alpha, fit.dof))


def diagnose(problem: Problem, instance: Instance, observations: Observations, options: DiagnosisOptions) -> Diagnosis:
    """A reading many decades from the rest can take all the digits. If the diagnosis fails, or blames others
    beside it, it is given a wider sigma.
    """

    def attempt(start: np.ndarray, sigmas: np.ndarray) -> Diagnosis:
        started = problem.started_from(instance, start)
        return _Screening(problem, started, replace(observations, sigmas=sigmas), options).run()

    sizes = np.abs(observations.values)
    median = np.nanmedian(sizes) if observations.present.any() else 0.0
    out_of_scale = (sizes < median / OUT_OF_SCALE) | (sizes > median * OUT_OF_SCALE)
    if not out_of_scale.any():
        return attempt(observations.values, observations.sigmas)
    as_stated = None
    with suppress(Unsolved, Singular):
        as_stated = attempt(observations.values, observations.sigmas)
    named = list(as_stated.fit.faults.biased) if as_stated else []
    if as_stated and as_stated.reliable and not (len(named) > 1 and out_of_scale[named].any()):
        return as_stated
    least_sigmas = np.where(out_of_scale, np.maximum(sizes, median) / WIDEST_RANGE, 0)
    widened = attempt(
        np.where(out_of_scale, np.nan, observations.values), np.maximum(observations.sigmas, least_sigmas)
    )
    return widened if widened.reliable else as_stated or widened


@dataclass
class _Screening:
    problem: Problem
    instance: Instance
    observations: Observations
    options: DiagnosisOptions

    def run(self) -> Diagnosis:
        """The model is linearised again at each new set of faults, until the same set comes first twice."""
        # A wild reading can wreck the first solve. The screening then starts from the last solved point.
        rough = self.instance.reference is not None
        current = self._unbounded(NO_FAULTS, None, ROUGH) if rough else self._bounded(NO_FAULTS)
        tried: dict[Faults, Fit | None] = {} if rough and current else {NO_FAULTS: current}
        for _ in range(MOST_SCREENINGS):
            evidence = self._evidence(current)
            ranked = self._rank(evidence)
            faults = self._faults(evidence, ranked[0])
            if faults in tried:
                break
            tried[faults] = found = self._unbounded(faults, current) or self._bounded(faults)
            if found is None:
                break
            current = found
        return self._report(evidence, ranked, *self._confirm(evidence, ranked, tried))

    def _unbounded(self, faults: Faults, near: Fit | None, tolerance: float = CONVERGED) -> Fit | None:
        instance, opened = self.instance, self.instance.releasing(faults.leaks)
        if near:
            start, structure = near.point.copy(), near.kkt.structure
        elif instance.reference:
            start, structure = instance.start(), instance.reference.structure(self.observations.present)
        else:
            return None
        constants = np.flatnonzero(~opened.free)  # which shuts the leaks of the fit before
        start[constants] = instance.point[constants]
        return gauss_newton(opened, structure, self.observations, faults, start, tolerance)

    def _bounded(self, faults: Faults) -> Fit | None:
        with suppress(Unsolved, Singular):
            found = least_squares(self.instance, self.observations, faults)
            self.instance = replace(self.instance, reference=found.instance.reference)
            return found
        return None

    def _evidence(self, current: Fit | None) -> SteadyEvidence:
        instance, observations = self.instance, self.observations
        point = current.point if current else instance.start()
        if current and current.faults == NO_FAULTS:
            kkt = current.kkt
        elif current:
            kkt = linearise(instance, current.kkt.structure, observations, (), point)
        elif instance.reference:
            kkt = linearise(instance, instance.reference.structure(observations.present), observations, (), point)
        else:
            kkt = linearise(instance, instance.structure_at(point, observations.present), observations, (), point)
        leaks = [
            column for column in self.problem.leak_columns.values() if self.options.leaks and not instance.free[column]
        ]
        return SteadyEvidence(kkt, observations, point, leaks, len(self.problem.instruments.tags))

    def _rank(self, evidence: SteadyEvidence) -> list[Explanation]:
        options, most, dof = self.options, self.options.most_faults, evidence.kkt.structure.dof
        position = {fault.index: at for at, fault in enumerate(evidence.faults) if not fault.leak}
        known = separable(evidence, [position[index] for index in options.known if index in position])
        limits = z_limits(evidence, options.alpha, options.limits)
        if options.method == "serial":
            return serial_elimination(evidence, limits, known, dof - len(known) if most is None else most)
        if options.method != "search":
            return [Explanation(sorted(separable(evidence, known + self._outliers(position, limits))), 0.0)]
        largest = self.problem.instruments.largest_biases / self.observations.sigmas
        most = most_faults(dof - len(known)) if most is None else most
        return search_if_needed(evidence, options.alpha, dof, options.limits, largest, known, most)

    def _outliers(self, position: Mapping[int, int], limits: np.ndarray) -> list[int]:
        """Those of a robust fit, worst first. `position` leads from an observation to its place in the evidence."""
        reconciled = robust_fit(self.instance, self.observations, self.options.method)[0].reconciled
        errors = np.abs(self.observations.values - reconciled) / self.observations.sigmas
        beyond = {at: errors[index] for index, at in position.items() if errors[index] > limits[at]}
        return sorted(beyond, key=beyond.__getitem__, reverse=True)

    def _faults(self, evidence: Evidence, explanation: Explanation) -> Faults:
        faults = [evidence.faults[at] for at in explanation.chosen]
        biased = tuple(fault.index for fault in faults if not fault.leak)
        largest = tuple(
            float(self.problem.instruments.largest_biases[at] / self.observations.sigmas[at]) for at in biased
        )
        return Faults(biased, largest, tuple(fault.index for fault in faults if fault.leak))

    def _confirm(
        self, evidence: Evidence, ranked: list[Explanation], tried: Mapping[Faults, Fit | None]
    ) -> tuple[Explanation, Fit]:
        """The screening ignores bounds. A set that the full model fits much worse gives way to the next."""
        best, best_log_odds = None, -np.inf
        for explanation in ranked[:MOST_CONFIRMED]:
            if explanation.log_odds < best_log_odds:
                break
            faults = self._faults(evidence, explanation)
            found = tried.get(faults)
            if found is None or (found.solver != "ipopt" and not found.is_feasible()):
                found = self._bounded(faults)
            if found is not None:
                worse = max(0.0, found.objective - evidence.objective_with(explanation.chosen) - LINEARISATION_SLACK)
                if best is None or explanation.log_odds - worse / 2 > best_log_odds:
                    best, best_log_odds = (explanation, found), explanation.log_odds - worse / 2
        # With nothing confirmed, solving again raises the reason.
        return best or (ranked[0], least_squares(self.instance, self.observations, self._faults(evidence, ranked[0])))

    def _report(self, evidence: SteadyEvidence, ranked: list[Explanation], best: Explanation, fit: Fit) -> Diagnosis:
        suspects = suspects_of(self.problem, self.observations, evidence, evidence.kkt.structure.scales)
        alternatives, searched = alternatives_to(evidence, ranked, best), self.options.method == "search"
        return Diagnosis(
            fit,
            reliable=fit.objective <= global_limit(min(UNRELIABLE, self.options.alpha), fit.dof),
            chances={suspects(at).name: chance for at, chance in chances_of(ranked, best).items() if searched},
            alternatives=[[suspects(at).name for at in other] for other, _ in alternatives],
            rivals=[
                Rival(odds, evidence.shift(best.chosen, other)) for other, odds in alternatives if odds >= RIVAL_ODDS
            ],
            findings=findings_of(evidence, ranked, best, suspects),
        )
