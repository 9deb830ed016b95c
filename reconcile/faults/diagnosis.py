"""Screens for faults on the linearised model, and confirms them on the full one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from reconcile.estimation.fit import NO_FAULTS, Faults, Fit
from reconcile.estimation.gauss_newton import CONVERGED, gauss_newton
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import linearise
from reconcile.estimation.least_squares import least_squares
from reconcile.estimation.nlp import Unsolved
from reconcile.estimation.problem import Problem
from reconcile.estimation.propagation import Doubts, no_doubts
from reconcile.estimation.robust import ESTIMATORS, robust_fit
from reconcile.estimation.structure import Singular
from reconcile.faults.averaging import doubts_of, with_unchecked
from reconcile.faults.evidence import Evidence, SteadyEvidence, Widened
from reconcile.faults.expectation import Expectation, expecting
from reconcile.faults.findings import Finding, Findings, findings_of
from reconcile.faults.limits import global_limit, widening_for
from reconcile.faults.ranking import Ranking, a_test_fails, default_most_faults, only, rank
from reconcile.faults.rivals import alternatives_to, chances_of
from reconcile.faults.search import Explanation, JointPrior, independent, separable, serial_elimination
from reconcile.faults.suspects import Suspects, steady_suspects
from reconcile.faults.testimony import Testimony, testimony_of

METHODS = ("search", "serial", *(name for name in ESTIMATORS if name != "least-squares"))
UNRELIABLE = 0.001  # the global test's level for giving a period up
MOST_WIDENING = 5.0  # readings that scatter by more of their sigmas say that the model is wrong
FEWEST_DOF = 10  # with fewer, only the search's odds can tell one bad reading from scatter
DOF_PER_FAULT = 3  # with fewer left, faults and scatter together could explain anything
LIKELY = 0.5  # the chance from which a method that has no odds takes a lasting fault as known
SURE = 0.9  # the chance of a lasting bias from which the screening starts with it
ROUGH = 0.02  # a step this small, relative to the values, is near enough to screen from
MOST_SCREENINGS, MOST_CONFIRMED = 6, 4
LINEARISATION_SLACK = 1  # by this much the full model's objective may exceed the screening's, at no cost
# The tests square the ratio of an error to a sigma, and doubles have sixteen digits.
OUT_OF_SCALE = 1e6  # times the median observation, or that much less
WIDEST_RANGE = 1e4  # sigmas, between such a reading and the median


@dataclass(frozen=True)
class DiagnosisOptions:
    """As for `Reconciler.diagnose`, with observations by position. `kinds` are the model's faults that are sought."""

    alpha: float
    method: str
    known: Sequence[int]
    limits: Mapping[int, float]
    kinds: Sequence[str]
    most_faults: int | None
    lasting: Expectation | None


@dataclass(frozen=True)
class Diagnosis:
    """The fit with the likeliest faults allowed for, and what else could explain the readings. Faults are by name.

    `scale` is the multiple of the stated sigmas at which the faults were judged. `testify` is slow, and seldom needed.
    """

    fit: Fit
    reliable: bool
    doubts: Doubts
    scale: float = 1.0
    chances: dict[str, float] = field(default_factory=dict)
    alternatives: list[list[str]] = field(default_factory=list)
    findings: dict[str, Finding] = field(default_factory=dict)
    testify: Callable[[], Testimony] | None = None


class _Screened(NamedTuple):
    """One screening. `evidence` is at the stated sigmas."""

    suspects: Suspects
    evidence: SteadyEvidence
    limits: np.ndarray
    ranking: Ranking


def undiagnosed(fit: Fit, alpha: float) -> Diagnosis:
    """With no search for faults, a fit is reliable if it passes the global test."""
    return Diagnosis(fit, fit.objective <= global_limit(alpha, fit.dof), no_doubts(fit))


def diagnose(problem: Problem, instance: Instance, observations: Observations, options: DiagnosisOptions) -> Diagnosis:
    """A reading many decades from the rest can take all the digits. If the diagnosis fails, or blames others
    beside it, it is given a wider sigma.
    """

    def attempt(start: np.ndarray, sigmas: np.ndarray) -> Diagnosis:
        started = problem.started_from(instance, start)
        return _Screening(problem, started, replace(observations, sigmas=sigmas), options).run()

    # In SI a motor's load is decades above a consistency, so a design point gives each its own yardstick.
    usual = np.fmax(np.abs(instance.design.values), instance.design.sigmas) if instance.design else 1.0
    sizes = np.abs(observations.values) / usual
    median = np.nanmedian(sizes) if observations.present.any() else 0.0
    out_of_scale = (sizes < median / OUT_OF_SCALE) | (sizes > median * OUT_OF_SCALE)
    least_sigmas = np.where(out_of_scale, usual * np.maximum(sizes, median) / WIDEST_RANGE, 0)
    if instance.design:
        out_of_scale &= least_sigmas > observations.sigmas
    if not out_of_scale.any():
        return attempt(observations.values, observations.sigmas)
    as_stated = None
    with suppress(Unsolved, Singular):
        as_stated = attempt(observations.values, observations.sigmas)
    named = list(as_stated.fit.faults.biased) if as_stated else []
    if as_stated and as_stated.reliable and not (len(named) > 1 and out_of_scale[named].any()):
        return as_stated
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
        tried: dict[Faults, Fit | None]
        if current := self._with_sure_biases():
            tried = {current.faults: current}
        else:
            current = self._unbounded(NO_FAULTS, None, ROUGH) if rough else self._bounded(NO_FAULTS)
            tried = {} if rough and current else {NO_FAULTS: current}
        screenings = []
        for _ in range(MOST_SCREENINGS):
            screenings.append(screened := self._screen(current))
            faults = screened.suspects.faults(screened.ranking.explanations[0].chosen)
            if faults in tried:
                break
            tried[faults] = found = self._unbounded(faults, current) or self._bounded(faults)
            if found is None:
                break
            current = found
        if self._lost_a_rival(screenings[0], screened, tried):
            screened = screenings[0]
        return self._report(screened, *self._confirm(screened, tried))

    def _with_sure_biases(self) -> Fit | None:
        """Where the history is sure of several, the screening mostly ends at them, so it starts there."""
        instruments, observations = self.problem.instruments, self.observations
        sure = [instruments.position.get(name) for name, each in self._history.faults.items() if each.chance >= SURE]
        biased = sorted(at for at in sure if at is not None and observations.present[at])
        reference = self.instance.reference
        if len(biased) < 2 or not (reference and reference.design):
            return None
        if not reference.structure(observations.present).redundant[biased].all():
            return None
        largest = (instruments.largest_biases / observations.sigmas)[biased]
        found = self._unbounded(Faults(tuple(biased), tuple(largest.tolist())), None)
        return found if found and found.is_feasible() else None

    def _lost_a_rival(self, first: _Screened, last: _Screened, tried: dict[Faults, Fit | None]) -> bool:
        """Seen from where one fault has led, a curved model can hide another that fits the full model as well."""
        leaders = [each.suspects.faults(each.ranking.explanations[0].chosen) for each in (first, last)]
        leader = tried.get(leaders[0])
        if first is last or leaders[0] != leaders[1] or len(last.ranking.explanations[0].chosen) != 1 or not leader:
            return False
        lost = [faults for faults in _rivals(first) if faults not in _rivals(last)]
        rival = self._bounded(lost[0]) if lost else None
        return rival is not None and rival.objective <= leader.objective + LINEARISATION_SLACK

    def _unbounded(self, faults: Faults, near: Fit | None, tolerance: float = CONVERGED) -> Fit | None:
        instance, opened = self.instance, self.instance.releasing(faults.released)
        if near:
            start, structure = near.point.copy(), near.kkt.structure
        elif instance.reference:
            start, structure = instance.start(), instance.reference.structure(self.observations.present)
        else:
            return None
        constants = np.flatnonzero(~opened.free)  # which undoes the model's faults of the fit before
        start[constants] = instance.point[constants]
        return gauss_newton(opened, structure, self.observations, faults, start, tolerance)

    def _bounded(self, faults: Faults) -> Fit | None:
        with suppress(Unsolved, Singular):
            found = least_squares(self.instance, self.observations, faults)
            self.instance = replace(self.instance, reference=found.instance.reference)
            return found
        return None

    def _screen(self, current: Fit | None) -> _Screened:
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
        options = self.options
        suspects, evidence = steady_suspects(self.problem, kkt, observations, point, options.kinds)
        limits = suspects.limits(options.alpha, options.limits)
        joint: JointPrior = independent
        if options.lasting is not None:
            priors, joint = expecting(suspects, limits, options.lasting)
            suspects = replace(suspects, priors=priors)
        scale = self._history.scale
        found = self._rank(suspects, Widened(evidence, scale), limits, kkt.structure.dof, joint)
        ranking = replace(
            found, evidence=Widened(evidence, scale * found.evidence.scale), widening=scale * found.widening
        )
        return _Screened(suspects, evidence, limits, ranking)

    @property
    def _history(self) -> Expectation:
        return self.options.lasting or Expectation({})

    def _rank(self, suspects: Suspects, evidence: Evidence, limits: np.ndarray, dof: int, joint: JointPrior) -> Ranking:
        """Nothing is named unless a test fails, or the history expects it."""
        options, most = self.options, self.options.most_faults
        position, lasting = {int(index): at for at, index in enumerate(suspects.biased)}, self._history.faults
        known = separable(evidence, [position[index] for index in options.known if index in position])
        if options.method == "search":
            if not (lasting or a_test_fails(evidence, suspects.priors, limits, known, options.alpha, dof)):
                return only(evidence, known)
            most = default_most_faults(dof - len(known)) if most is None else most
            return rank(evidence, suspects.priors, limits, known, most, dof, joint)
        likely = [at for at, name in enumerate(suspects.names) if name in lasting and lasting[name].chance >= LIKELY]
        known = separable(evidence, known + likely)
        if options.method == "serial":
            return only(
                evidence, serial_elimination(evidence, limits, known, dof - len(known) if most is None else most)
            )
        return only(evidence, separable(evidence, known + self._outliers(position, limits)))

    def _outliers(self, position: Mapping[int, int], limits: np.ndarray) -> list[int]:
        """Those of a robust fit, worst first. `position` leads from an observation to its place in the evidence."""
        reconciled = robust_fit(self.instance, self.observations, self.options.method)[0].reconciled
        errors = np.abs(self.observations.values - reconciled) / self.observations.sigmas
        beyond = {at: errors[index] for index, at in position.items() if errors[index] > limits[at]}
        return sorted(beyond, key=beyond.__getitem__, reverse=True)

    def _confirm(self, screened: _Screened, tried: Mapping[Faults, Fit | None]) -> tuple[Explanation, Fit]:
        """The screening ignores bounds. A set that the full model fits much worse gives way to the next."""
        ranked, evidence = screened.ranking.explanations, screened.ranking.evidence
        best, best_log_odds = None, -np.inf
        for explanation in ranked[:MOST_CONFIRMED]:
            if explanation.log_odds < best_log_odds:
                break
            faults = screened.suspects.faults(explanation.chosen)
            found = tried.get(faults)
            if found is None or (found.solver != "ipopt" and not found.is_feasible()):
                found = self._bounded(faults)
            if found is not None:
                excess = found.objective / evidence.scale**2 - evidence.objective_with(explanation.chosen)
                log_odds = explanation.log_odds - max(0.0, excess - LINEARISATION_SLACK) / 2
                if best is None or log_odds > best_log_odds:
                    best, best_log_odds = (explanation, found), log_odds
        # With nothing confirmed, solving again raises the reason.
        first = screened.suspects.faults(ranked[0].chosen)
        return best or (ranked[0], least_squares(self.instance, self.observations, first))

    def _report(self, screened: _Screened, best: Explanation, fit: Fit) -> Diagnosis:
        suspects, evidence, limits, ranking = screened
        names, ranked, scale = suspects.names, ranking.explanations, ranking.evidence.scale
        alpha, searched = self.options.alpha, self.options.method == "search"
        misfit = widening_for(fit.objective, fit.dof, alpha)
        doubts = doubts_of(fit, suspects, ranking, best, limits, evidence.signatures) if searched else no_doubts(fit)
        doubts = with_unchecked(doubts, fit, self.problem, self._history.faults)
        fits = fit.objective <= min(self._history.scale, MOST_WIDENING) ** 2 * global_limit(
            min(UNRELIABLE, alpha), fit.dof
        )
        far_fetched = np.any(np.abs(evidence.sizes(best.chosen)) > suspects.priors.credible[best.chosen])
        findings = findings_of(ranking, best, suspects)
        return Diagnosis(
            fit,
            reliable=misfit == 1 if far_fetched else fits or (searched and _is_only_scatter(fit, scale, limits)),
            doubts=replace(doubts, widening=max(misfit, ranking.widening)),
            scale=scale,
            chances={names[at]: chance for at, chance in chances_of(ranked, best).items() if searched},
            alternatives=[[names[at] for at in other] for other, _ in alternatives_to(ranking.evidence, ranked, best)],
            findings=findings,
            testify=partial(self._testimony, screened, best, findings, doubts.point),
        )

    def _testimony(self, screened: _Screened, best: Explanation, findings: Findings, point: np.ndarray) -> Testimony:
        """Where there are rivals, the evidence is taken again at their average `point`.

        Whichever of two rivals wins by chance bends the other's size, and a history would take that for evidence.
        """
        suspects, evidence, limits, _ = screened
        chosen, structure = best.chosen, evidence.kkt.structure
        is_as_screened = self.options.lasting is None and np.array_equal(point, suspects.point)
        if len(findings) > len(chosen) and not is_as_screened:
            with suppress(Singular):
                kkt = linearise(self.instance, structure, self.observations, (), point)
                again = steady_suspects(self.problem, kkt, self.observations, point, self.options.kinds)
                if set(named := [suspects.names[at] for at in chosen]) <= set(again[0].names):
                    (suspects, evidence), chosen = again, [again[0].names.index(name) for name in named]
                    limits = suspects.limits(self.options.alpha, self.options.limits)
        return testimony_of(evidence, suspects, limits, chosen, findings, structure.dof)


def _rivals(screened: _Screened) -> list[Faults]:
    ranking = screened.ranking
    found = alternatives_to(ranking.evidence, ranking.explanations, ranking.explanations[0])
    return [screened.suspects.faults(chosen) for chosen, _ in found]


def _is_only_scatter(fit: Fit, scale: float, limits: np.ndarray) -> bool:
    """Whether the misfit is spread over the readings, as it is where their tolerances are too tight."""
    scatter, named = np.sqrt(fit.objective / max(fit.dof, 1)), len(fit.faults.biased) + len(fit.faults.released)
    spread_out = np.abs(fit.adjustments).max(initial=0) <= scatter * limits.max(initial=0)
    can_tell = (scale > 1 or fit.dof >= FEWEST_DOF) and fit.dof >= max(DOF_PER_FAULT * named, 1)
    return bool(can_tell and spread_out and scatter <= MOST_WIDENING)
