"""Looks for the faults, and their courses, that best explain a whole history."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from flowsheet_lib.solver.scaling import TINY
from reconcile.faults.courses import Course, courses_near, rough_courses, spell
from reconcile.faults.pooling import GAIN, OFFSET, HistoryEvidence, Pooled, Term, Variances, term_priors
from reconcile.faults.search import Explanation, Search

MOST_ROUNDS = 12  # of finding courses and searching among them
MOST_PASSES, SAME_NOISE = 4, 1.1  # of learning the noise, which end when it grows by less than the second
SCANNED = 3  # faults with the most left unexplained, for which a course is sought in each round
MOST_TERMS = 15
TIE = 5  # decimals. Of those that score the same to this, the first is taken, so that round-off does not choose
SAME_FAULT = 1.0  # assumed: the log odds gained by a term on a fault that the set has already
# Assumed: the variance of the standing errors, as a multiple of the stated one, with the log odds of each.
STANDING = {0.15: -1.5, 1.0: 0.0, 3.0: -3.0, 9.0: -4.0}
LEAST_NOISE = 0.25  # of the stated variance. No fault follows its course more closely
TRIMMED = 0.9  # the quantile at which a period's misfit is capped, in learning the noise
OUTLYING = 5  # times the usual misfit. A period beyond that counts for less
MOST_MEMORY = 0.9  # the correlation of one period's noise with the next
MOST_INDEPENDENT = 60  # periods. No form is exact, so more of them add nothing to the odds


@dataclass(frozen=True)
class Searched:
    """`explanations` choose among the `terms`, and come best first."""

    terms: list[Term]
    evidence: HistoryEvidence
    explanations: list[Explanation]

    @property
    def best(self) -> list[Term]:
        return [self.terms[at] for at in self.explanations[0].chosen]

    @property
    def log_odds(self) -> float:
        return self.evidence.log_likelihood + special.logsumexp([each.log_odds for each in self.explanations])


def search_history(history: Pooled) -> tuple[Searched, Variances]:
    """First with the stated sigmas, then with the noise that this leaves, and last with each size of standing errors."""
    count = len(history.times)
    errors = Variances(1.0, np.full(count, max(count / MOST_INDEPENDENT, 1.0)))
    found = _with_courses(history, [], errors)
    for _ in range(MOST_PASSES):  # terms that were fitted to the noise hide some of it
        before, errors, chosen = errors, _learnt_noise(found), found.explanations[0].chosen
        history = history.rebased(found.evidence.fault_sizes(chosen, found.evidence.sizes(chosen)))
        found = _with_courses(history, [term.course for term in found.best], errors)
        if errors.scatter <= SAME_NOISE * before.scatter:
            break
    courses = [term.course for term in found.best]
    # The candidates were picked for leaning, so alone they overstate the standing errors.
    possible = [standing for standing in STANDING if standing <= max(1, 2 * history.misfit)]
    tried = {standing: _search(history, courses, errors._replace(standing=standing)) for standing in possible}
    standing = max(tried, key=lambda each: tried[each].log_odds + STANDING[each])
    errors = errors._replace(standing=standing)
    return _search(history, courses, errors, thorough=True), errors


def _with_courses(history: Pooled, courses: list[Course], errors: Variances) -> Searched:
    """Each round fits a new course to every fault that was chosen, and to those that explain most of what is left."""
    found = _search(history, courses, errors)
    for _ in range(MOST_ROUNDS):
        best, left = found.best, found.evidence.left_over(found.explanations[0].chosen)
        unexplained = np.argsort(-np.nansum(left**2, axis=0).round(TIE), kind="stable")[:SCANNED].tolist()
        courses = [term.course for term in best]
        courses += [_best_course(history, term.fault, [t for t in best if t != term], errors) for term in best]
        courses += [_best_course(history, fault, best, errors) for fault in unexplained]
        found = _search(history, courses, errors)
        if set(found.best) == set(best):
            break
    return found


def _terms(history: Pooled, faults: Iterable[int], courses: Sequence[Course]) -> list[Term]:
    can_gain = np.isfinite(history.faults["gain_odds"].to_numpy())
    return [
        Term(fault, form, course)
        for fault in faults
        for course in courses
        for form in ([OFFSET, GAIN] if can_gain[fault] and not course.angle else [OFFSET])
    ]


def _search(history: Pooled, courses: Sequence[Course], errors: Variances, thorough: bool = False) -> Searched:
    """Every candidate may take every course, so that a fault's rivals are weighed on the same footing."""
    count = len(history.times)
    terms = _terms(history, range(len(history.faults)), list(dict.fromkeys([spell(count, 0, count), *courses])))
    evidence = HistoryEvidence(history, terms, errors)
    explanations = Search(evidence, *term_priors(history, terms), [], MOST_TERMS).run(thorough)
    for each in explanations:
        each.log_odds += SAME_FAULT * (len(each.chosen) - len({terms[at].fault for at in each.chosen}))
    return Searched(terms, evidence, sorted(explanations, key=lambda each: (-round(each.log_odds, TIE), each.chosen)))


def _best_course(history: Pooled, fault: int, given: list[Term], errors: Variances) -> Course:
    def best_of(courses: list[Course]) -> Course:
        terms = _terms(history, [fault], courses)
        evidence = HistoryEvidence(history, given + terms, errors)
        scores, diagonal = (each[len(given) :] for each in evidence.given(list(range(len(given)))))
        priors = term_priors(history, terms)[0]
        precision = np.maximum(diagonal, 0) + np.maximum(priors.spread, priors.wild_spread) ** -2.0
        log_odds = (scores**2 / precision - np.log(precision)) / 2 + priors.log_odds
        return terms[int(np.argmax(log_odds.round(TIE)))].course

    course = best_of(rough_courses(history.times, history.load))
    return best_of(courses_near(best_of(courses_near(course, history.times)), history.times))


def _learnt_noise(found: Searched) -> Variances:
    """Misfits that run on from one period to the next are worth fewer independent ones."""
    left = found.evidence.left_over(found.explanations[0].chosen)
    z, tested = np.nan_to_num(left), np.isfinite(left).sum(axis=1)
    misfits = (z**2).sum(axis=1) / np.maximum(tested, 1)
    unfitted = max(1 - len(found.best) / len(z), 1 / 2)
    usual = max(float(np.minimum(misfits, np.quantile(misfits, TRIMMED)).mean()) / unfitted, LEAST_NOISE)
    memory = np.clip((z[1:] * z[:-1]).sum() / max((z**2).sum(), usual * tested.sum(), TINY), 0, MOST_MEMORY)
    redundancy = max((1 + memory) / (1 - memory), len(z) / MOST_INDEPENDENT)
    return Variances(1.0, np.maximum(usual, misfits / OUTLYING) * redundancy, usual)
