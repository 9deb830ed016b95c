"""When a watch asks its live source, and for what."""

from collections.abc import Callable

from cases.case import Case
from flowsheet_lib.support.mistakes import located
from reconcile.history.sources.fetching import fetch
from reconcile.history.sources.source import Request, Source

LOOKING_BACK = 30  # polls between two searches for late and corrected values
LONGEST_PAUSE = 16  # polls, before a source that does not answer is asked again


class Asker:
    def __init__(self, case: Case, source: Source) -> None:
        self.case, self.request = case, Request(source, case.folder, list(case.tags), case.settings.files.timezone)
        self._next_ask, self._next_look_back, self._pause = 0, 0, 1

    def is_due(self, poll: int) -> bool:
        return poll >= self._next_ask

    def ask(self, poll: int, busy: Callable[[], None]) -> None:
        """Each failure doubles the pause. After one, the source may have gained values of any age."""
        looks_back = poll >= self._next_look_back
        try:
            with located(self.case.settings.place("source")):
                fetch(self.request, self.case.data, looks_back, busy)
        except Exception:
            self._next_ask, self._next_look_back = poll + self._pause, poll
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
            raise
        self._pause = 1
        if looks_back:
            self._next_look_back = poll + LOOKING_BACK
