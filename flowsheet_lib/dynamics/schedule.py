"""Timed changes, as users write them and as straight lines through time."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import filterfalse
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.model.loops import Length
from flowsheet_lib.support.durations import duration, in_words
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import si_value
from flowsheet_lib.support.mistakes import Mistakes

DIGITS = 6  # times are whole microseconds, so that two which are meant to be the same are
MOST_REPEATS = 100_000
_PHRASE = re.compile(r"(.*?)(?:\s+over\s+(.+?))?(?:\s+for\s+(.+?))?(?:\s+every\s+(.+?))?\s*")

Changes: TypeAlias = Mapping[Length, Mapping[str, float | str]] | pd.DataFrame


class Change(NamedTuple):
    """From `time`, `target` goes to `value` in `over` seconds. With `lasting`, it goes back that long after `time`."""

    time: float
    target: str
    value: float
    over: float = 0.0
    lasting: float | None = None
    first: float | None = None  # the time of the change that this one repeats


@dataclass
class Course:
    """Straight lines between corners. Two corners at one time are a jump."""

    times: list[float]
    values: list[float]

    def after(self, time: float) -> float:
        return self._at(time, "right")

    def before(self, time: float) -> float:
        return self._at(time, "left")

    def _at(self, time: float, side: str) -> float:
        at = (bisect_right if side == "right" else bisect_left)(self.times, time)
        if at in (0, len(self.times)):
            return self.values[min(at, len(self.times) - 1)]
        along = (time - self.times[at - 1]) / (self.times[at] - self.times[at - 1])
        return self.values[at - 1] + along * (self.values[at] - self.values[at - 1])

    def send(self, time: float, value: float, over: float) -> None:
        """Whatever was to follow `time` is called off."""
        now, kept = self.after(time), bisect_right(self.times, time)
        self.times[kept:], self.values[kept:] = [time, round(time + over, DIGITS)], [now, value]

    def rejoin(self, other: "Course", time: float, over: float) -> None:
        """From `time` it goes back to another course, and follows that."""
        met = round(time + over, DIGITS)
        self.send(time, other.after(met), over)
        later = bisect_right(other.times, met)
        self.times += other.times[later:]
        self.values += other.values[later:]


@dataclass
class Schedule:
    """In SI. `resets` has, by time, the values that some states are set to."""

    courses: dict[str, Course] = field(default_factory=dict)
    resets: dict[float, dict[str, float]] = field(default_factory=dict)

    def corners(self, end: float) -> list[float]:
        times = {time for course in self.courses.values() for time in course.times} | set(self.resets)
        return sorted({0.0, end} | {time for time in times if time < end})


def seconds_of(length: Length, what: str, zero: bool = False) -> float:
    return round(duration(length, what, zero).total_seconds(), DIGITS)


def moment(seconds: float) -> str:
    """Such as "2 h 10 min"."""
    hours, rest = divmod(round(seconds), 3600)
    parts = [
        f"{count} {unit}" for count, unit in zip((hours, *divmod(rest, 60)), ("h", "min", "s"), strict=True) if count
    ]
    return " ".join(parts) or (f"{seconds:.2g} s" if seconds else "the start")


def read_changes(changes: Changes | None, roles: Roles, end: float) -> list[Change]:
    """In order of time. Those at one time keep the order in which they were given."""
    if isinstance(changes, pd.DataFrame):
        return _from_table(changes, roles)
    if not isinstance(changes, Mapping | None):
        raise InputError("Give the changes by time, as in {'10min': {'stock.consistency': '4 %'}}, or as a table.")
    found: list[Change] = []
    mistakes = Mistakes()
    for when, values in (changes or {}).items():
        with mistakes.at(f"The changes at {when}"):
            time = seconds_of(when, "time", zero=True)
            if time > end:
                raise InputError(f"The run is over by then, at {in_words(pd.Timedelta(seconds=end))}.")
            if not isinstance(values, Mapping):
                raise InputError("Give them as quantities with their new values.")
            for name, phrase in values.items():
                with mistakes.at(f"The changes at {when}"):
                    found += _from_phrase(time, name, phrase, roles, end)
    mistakes.raise_if_any()
    lasting = [change for change in found if change.lasting is None and change.first is None]

    def is_called_off(change: Change) -> bool:
        first = change.first
        return first is not None and any(
            each.target == change.target and first < each.time <= change.time for each in lasting
        )

    return sorted(filterfalse(is_called_off, found), key=lambda change: change.time)


def _from_phrase(time: float, name: str, phrase: float | str, roles: Roles, end: float) -> Iterator[Change]:
    if isinstance(phrase, bool) or not isinstance(phrase, str | Real):
        raise InputError(f"{name} takes text such as '4 %', or a number in SI, not {phrase!r}.")
    target, amount, lengths = roles.target_of(name), phrase, (None, None, None)
    if isinstance(phrase, str) and (parts := _PHRASE.fullmatch(phrase.replace("\n", " "))):
        amount, lengths = parts[1], parts.groups()[1:]  # type: ignore[assignment]
    if any(re.search(r"\b(over|for|every)\b", each or "") for each in lengths):
        raise InputError(f"In the change to {name}, 'over' comes first, then 'for', then 'every', each once at most.")
    over, lasting, every = (None if each is None else seconds_of(each, "length") for each in lengths)
    value = si_value(amount, roles.quantity(target).measure, name)
    if target in roles.integrated and (over or lasting):
        raise InputError(f"{name} builds up by itself, so it can only be reset, with no 'over' or 'for'.")
    if over and lasting and over > lasting:
        raise InputError(f"{name} would go back before it had got there.")
    if every and (every < (lasting or 0) + (over or 0) or (end - time) / every > MOST_REPEATS):
        raise InputError(f"{name} would change again too soon.")
    for start in np.arange(time, end, every) if every else [time]:
        yield Change(round(float(start), DIGITS), target, value, over or 0.0, lasting, time if start > time else None)


def _from_table(table: pd.DataFrame, roles: Roles) -> list[Change]:
    """Each column goes straight from one of its values to the next."""
    if not (isinstance(table.index, pd.TimedeltaIndex) and table.index.is_monotonic_increasing):
        raise InputError("A table of changes needs a TimedeltaIndex that rises.")
    found = []
    for name in table.columns:
        column, target = pd.to_numeric(table[name].dropna(), errors="coerce"), roles.target_of(name)
        if not np.isfinite(column.to_numpy(float)).all() or (column.index < pd.Timedelta(0)).any():
            raise InputError(f"The changes to {name} must be finite numbers in SI, from time zero on.")
        if target in roles.integrated:
            raise InputError(f"{name} builds up by itself, so it cannot follow a table.")
        times = np.round(column.index.total_seconds().to_numpy(), DIGITS).tolist()
        starts = times[:1] + times[:-1]
        found += [
            Change(start, target, value, time - start) for start, time, value in zip(starts, times, column, strict=True)
        ]
    return sorted(found, key=lambda change: change.time)


def schedule_of(changes: list[Change], plant: DynamicPlant) -> Schedule:
    schedule, dae = Schedule(), plant.dae
    lasting: dict[str, Course] = {}  # each course as it would be with no change that is only for a while
    bounds = {name: plant.flowsheet.bounds_of(plant.roles.behind(name)) for name in {each.target for each in changes}}
    for change in changes:
        _check_bounds(change, bounds[change.target], plant)
        if dae.has_state(change.target):
            schedule.resets.setdefault(change.time, {})[change.target] = change.value
            continue
        opening = dae.variables[dae.position(change.target)].start
        course = schedule.courses.setdefault(change.target, Course([0.0], [opening]))
        usual = lasting.setdefault(change.target, Course([0.0], [opening]))
        course.send(change.time, change.value, change.over)
        if change.lasting:
            course.rejoin(usual, round(change.time + change.lasting, DIGITS), change.over)
        else:
            usual.send(change.time, course.after(change.time), 0.0)
            usual.send(change.time, change.value, change.over)
    return schedule


def _check_bounds(change: Change, bounds: tuple[float, float], plant: DynamicPlant) -> None:
    quantity = plant.roles.quantity(change.target)
    if quantity.is_variable and not bounds[0] <= change.value <= bounds[1]:
        side, limit = ("below", bounds[0]) if change.value < bounds[0] else ("above", bounds[1])
        shown = quantity.measure.show
        raise InputError(
            f"{change.target} cannot be {side} {shown(limit)}; at {moment(change.time)} it was given {shown(change.value)}."
        )
