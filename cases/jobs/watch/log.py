"""Tells each problem once, and keeps it until it is over."""

import re
import sqlite3
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from flowsheet_lib.support.errors import MillflowError, SolveError

CASE, SOURCE, STORE, PAGE = "case", "source", "store", "page"
# What the watch does about a problem, and what it says when that is over. Any other problem is a block's.
_WORDS = {
    CASE: (
        "The watch goes on with the case as it was, and revises its results once that is mended.",
        "The case has no mistakes now.",
    ),
    SOURCE: ("The source is asked again later, and the gap is filled then.", "The source answers again."),
    STORE: ("This is tried again at the next poll.", "The watch goes on."),
    PAGE: ("The status page is written again at the next poll.", "The status page is current again."),
}


@dataclass
class Log:
    """`problems` has what is held up, by where it is. `store` is the file that a database's errors are laid to."""

    say: Callable[[str], None]
    store: Path
    problems: dict[str, Exception] = field(default_factory=dict)
    _remarked: set[str] = field(default_factory=set)

    @contextmanager
    def guarding(self, place: str) -> Iterator[None]:
        """Nothing that goes wrong inside ends the watch, even a fault in Millflow itself."""
        held = (
            f"The results for {place} are held back until that is mended.",
            f"The results for {place} are up to date again.",
        )
        consequence, recovery = _WORDS.get(place, held)
        try:
            yield
        except Exception as error:
            found = self._for_the_user(error)
            if place not in self.problems or _kind(self.problems[place]) != _kind(found):
                self.say(f"{found}\n{consequence}")
            self.problems[place] = found
        else:
            if self.problems.pop(place, None):
                self.say(recovery)

    def remark(self, notes: list[str]) -> None:
        """Empties the list. Each kind of note is told once."""
        for note in notes:
            if _kind(note) not in self._remarked:
                self._remarked.add(_kind(note))
                self.say(note)
        notes.clear()

    def _for_the_user(self, error: Exception) -> Exception:
        """A new error, since the old one's traceback would keep a month's data alive."""
        if isinstance(error, MillflowError):
            return type(error)(str(error))
        if isinstance(error, sqlite3.Error):
            return OSError(f"{self.store}: {error}")
        if isinstance(error, OSError):
            return OSError(f"{error.filename or 'millflow'}: {error.strerror or error}")
        if isinstance(error, MemoryError):
            return OSError("There is not enough memory")
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        return SolveError(f"Millflow met an error of its own: {type(error).__name__}: {error} ({place}).")


def _kind(message: object) -> str:
    """Without its counts and dates, which change from poll to poll. A tag keeps its digits."""
    return re.sub(r"\b\d[\d,.:-]*", "", str(message))
