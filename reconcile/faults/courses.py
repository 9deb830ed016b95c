"""The courses that a fault can take through a history, and the prior of each."""

from dataclasses import dataclass, field

import numpy as np

THROUGHOUT, STEP, DRIFT, REPAIRED = "throughout", "step", "drift", "repaired"
FEWEST_PERIODS = 3  # that a lasting fault covers
MOST_EDGES = 150  # periods that are tried as a date in one pass
LEAST_SWING = 0.01  # of the load. With less, nothing can be said to follow it
ANGLES = 90  # mixtures of an offset and a slope against load that are tried
# Assumed: log odds against a fault that is there throughout. Each date also costs the log of the number of periods.
DATED, DRIFTING, FOLLOWING_LOAD = 0.5, 1.5, 4.0


@dataclass(frozen=True)
class Course:
    """`profile` has a fault's relative size in each period, at most one. It is there from `first` to before `end`."""

    name: str
    first: int
    end: int
    cost: float
    profile: np.ndarray = field(compare=False, repr=False)
    angle: float = 0.0  # not zero if it follows the load


def spell(count: int, first: int, end: int) -> Course:
    """Of one size, from period `first` to before `end`."""
    dates, periods = (first > 0) + (end < count), np.arange(count)
    name = REPAIRED if end < count else STEP if first else THROUGHOUT
    return Course(name, first, end, dates * (DATED + np.log(count)), 1.0 * ((periods >= first) & (periods < end)))


def drift(times: np.ndarray, first: int) -> Course:
    """Growing evenly with time, from nothing just before period `first`."""
    began = times[max(first - 1, 0)]
    profile = np.maximum(times - began, 0) / (times[-1] - began or 1)
    return Course(DRIFT, first, len(times), DRIFTING + np.log(len(times)), profile)


def following(load: np.ndarray) -> list[Course]:
    """Straight lines against the load."""
    if not load.std() > LEAST_SWING * abs(load.mean()):
        return []
    courses, standard = [], (load - load.mean()) / load.std()
    for angle in np.linspace(0, np.pi, ANGLES, endpoint=False)[1:]:
        line = np.cos(angle) + np.sin(angle) * standard
        courses.append(Course(THROUGHOUT, 0, len(load), FOLLOWING_LOAD, line / line[np.abs(line).argmax()], angle))
    return courses


def rough_courses(times: np.ndarray, load: np.ndarray) -> list[Course]:
    """Those with one date at most."""
    count = len(times)
    edges = np.unique(np.linspace(0, count - FEWEST_PERIODS, MOST_EDGES).round().astype(int)).tolist()
    steps, drifts = [spell(count, at, count) for at in edges], [drift(times, at) for at in edges]
    return steps + drifts + [spell(count, 0, count - at) for at in edges[1:]] + following(load)


def courses_near(course: Course, times: np.ndarray) -> list[Course]:
    """With either date moved: finely near where it is, and roughly elsewhere."""
    count, reach = len(times), len(times) // MOST_EDGES + 1

    def edges(near: int, low: int, high: int) -> list[int]:
        tried = np.r_[np.arange(0, count, reach), count, np.arange(near - reach, near + reach + 1)]
        return np.unique(tried[(tried >= low) & (tried <= high)]).tolist()

    firsts = edges(course.first, 0, course.end - FEWEST_PERIODS)
    if course.name == DRIFT:
        return [drift(times, first) for first in firsts]
    ends = edges(course.end, course.first + FEWEST_PERIODS, count)
    moved = [spell(count, first, course.end) for first in firsts] + [spell(count, course.first, end) for end in ends]
    return [course, *moved]
