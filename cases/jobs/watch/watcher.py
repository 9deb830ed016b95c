"""One poll after another. Where the watch has got to is kept in the store alone, so it may be killed at any moment."""

import re
import sqlite3
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import pandas as pd

from cases.case import Case
from cases.jobs.watch import archive, backlog, words
from cases.jobs.watch.clock import HOUR, this_moment
from cases.jobs.watch.editions import Edition, read_edition, stamps_of
from cases.jobs.watch.feed import Feed, Refused
from cases.jobs.watch.keeper import Keeper, Standing, Stored
from cases.jobs.watch.status import Status, figures_of, last_heard
from cases.jobs.watch.store import Store, is_generated, set_aside
from flowsheet_lib.support.errors import InputError, MillflowError, SolveError
from flowsheet_lib.support.mistakes import located
from reconcile.history.exports import data_files
from reconcile.history.resampling import TooLittleData
from reconcile.history.sources.fetching import fetch
from reconcile.history.sources.source import Request

T = TypeVar("T")

# In polls, which are 30 s apart unless the user says otherwise.
HEARTBEAT = 20
QUIET = 120  # a block whose data have not changed for so long is settled, and one that failed is tried again
LOOKING_BACK = 30  # between two searches of a source for late and corrected values
MOST_WAITED = 3  # for the sensors that came with the last data, and have not come with these
LONGEST_PAUSE = 16  # before a source that does not answer is asked again

BEHIND = HOUR  # a sensor's last value must lag the others' by this, to be waited for
BUSY_BEAT = 60.0  # s, between heartbeats during long work
LONGEST_STEP = 600.0  # s. No step of the work should go longer without a heartbeat

CONSEQUENCES = {
    "case": "The watch goes on with the case as it was, and revises its results once that is mended.",
    "source": "The source is asked again later, and the gap is filled then.",
    "store": "This is tried again at the next poll.",
    "page": "The status page is written again at the next poll.",
}
RECOVERIES = {
    "case": "The case has no mistakes now.",
    "source": "The source answers again.",
    "store": "The watch goes on.",
    "page": "The status page is current again.",
}


class Watcher:
    """`say` takes each line of the log, and `show` the status. `problems` has what is held up, by where it is."""

    def __init__(
        self,
        edition: Edition,
        store: Store,
        say: Callable[[str], None],
        show: Callable[[Status], None],
        interval: float | None,
    ) -> None:
        """With no `interval` between polls, the watch catches up and stops, and so waits for nothing."""
        self.store, self.say, self.show, self.interval = store, say, show, interval
        self.problems: dict[str, Exception] = {}
        self._polls, self._waited, self._last_beat = 0, 0, time.monotonic()
        self._changed_at: dict[str, int] = {}  # by block, the poll
        self._failed_at: dict[str, int] = {}
        self._tried: dict[str, object] = {}  # by block, the work that last failed
        self._notes: set[str] = set()
        self._doing, self._working_on = "", ""
        self._stamps = stamps_of(edition.case.folder, edition.paths)
        if edition.case.generates_data and self._has_own_data(edition.case):
            edition = read_edition(Case(edition.case.folder), has_own_data=True)
        self._adopt(edition)
        store.waiting = lambda: self._busy(f"waiting for another program to let go of {store.path}", at_once=True)

    @property
    def watched(self) -> str:
        case = self.case
        if case.generates_data:
            return f"a simulated history, until exports come to {case.folder / 'data'}"
        return (
            case.settings.source.url
            if case.settings.source
            else f"{'a simulated history in ' * case.simulated}{case.data}"
        )

    def _has_own_data(self, case: Case) -> bool:
        return is_generated(self.store, case.settings.simulated) is False

    def _adopt(self, edition: Edition) -> None:
        case = self.case = edition.case
        self.edition, self._feed, self._failed_at, self._tried = edition, Feed(self.store, case), {}, {}
        source, zone = case.settings.source, case.settings.files.timezone
        self._request = source and Request(source, case.folder, list(case.tags), zone)
        self._ask_at, self._look_back_at, self._pause = self._polls, self._polls, 1
        if not case.generates_data and is_generated(self.store, case.settings.simulated):
            self.say(
                f"The case now has data of its own, so the simulated results are moved to {set_aside(self.store)}."
            )
        self._figures = figures_of(self.store, case)
        with self.store.transaction():
            self.store.set_about("folder", str(case.folder.resolve()))

    def poll(self) -> None:
        """Nothing that goes wrong in it ends the watch. It is told once, and tried again."""
        with self._guarded("case"):
            self._reread_case()
        with self._guarded("source"):
            self._fetch()
        with self._guarded("store"):
            self._take_in()
            self._work()
            self.store.checkpoint()
        self._doing = ""
        self._report(aloud=self._polls % HEARTBEAT == 0)
        self._polls += 1

    def failure(self) -> Exception | None:
        """What should make a watch that stops exit with an error. A file that cannot be read may be half written."""
        refused = [error for error in self._feed.problems.values() if isinstance(error, Refused)]
        return next(iter([*refused, *self.problems.values()]), None)

    @contextmanager
    def _guarded(self, place: str, consequence: str = "") -> Iterator[None]:
        try:
            yield
        except _Unchanged:
            return
        except Exception as error:
            found = _for_the_user(error, self.store)
            if str(self.problems.get(place)) != str(found):
                self.say(f"{found}\n{consequence or CONSEQUENCES[place]}")
            self.problems[place] = found
        else:
            if self.problems.pop(place, None):
                self.say(RECOVERIES.get(place, f"The results for {place} are up to date again."))

    def _reread_case(self) -> None:
        case, own = self.case, self.case.folder / "data"
        stamps = stamps_of(case.folder, self.edition.paths)
        has_come = case.generates_data and own.is_dir() and bool(data_files(own))
        if stamps == self._stamps and not (has_come and "case" not in self.problems):
            raise _Unchanged
        self._stamps = stamps
        edition = read_edition(Case(case.folder), self._has_own_data(case))
        if edition.case.name != case.name:
            raise InputError(f"{case.settings.place('name')}: The store belongs to the case named {case.name!r}.")
        if edited := sorted({name for name, _ in edition.files.items() ^ self.edition.files.items()}):
            self.say(f"The case is read again, since {', '.join(edited)} changed.")
        self._adopt(edition)

    def _fetch(self) -> None:
        if not self._request:
            return
        if self._polls < self._ask_at:
            raise _Unchanged
        thorough = self._polls >= self._look_back_at or "source" in self.problems
        self._ask_at, self._pause = self._polls + self._pause, min(2 * self._pause, LONGEST_PAUSE)
        with located(self.case.settings.place("source")):
            fetch(self._request, self.case.data, thorough, lambda: self._busy("fetching from the source"))
        self._ask_at, self._pause = self._polls, 1
        self._look_back_at = self._polls + LOOKING_BACK if thorough else self._look_back_at
        self._remark(self._request.notes)

    def _take_in(self) -> None:
        known = {name: str(error) for name, error in self._feed.problems.items()}
        if self._feed.take_in(lambda: self._busy("reading the exports")):
            with self.store.transaction():
                self.store.set_state("arrived", this_moment())
        for name, error in self._feed.problems.items():
            if known.get(name) != str(error):
                self.say(f"{error}\n{name} is set aside, and is read again when it or the case changes.")
        self._remark(self._feed.notes)

    def _work(self) -> None:
        if (extent := archive.extent(self.store)) is None or self._waits_for_sensors(extent):
            return
        backlog.note_newest(self.store, self.case, extent)
        keeper, may_settle = Keeper(self.store, self.edition, extent, self._progress), True
        for block in keeper.blocks:
            standing = keeper.standing(block)
            if standing.is_settled:
                continue
            is_same_work = self._tried.get(block.name) == standing
            if block.name not in self._changed_at or (standing.spans and not is_same_work):
                self._changed_at[block.name] = self._polls
            is_due = keeper.is_due(standing)
            is_rested = self._polls >= self._failed_at.get(block.name, -QUIET) + QUIET
            has_news = not is_same_work and any(change.cause != backlog.NEW for change in standing.pending)
            settles = (is_due or self._is_quiet(standing)) and (is_rested or has_news)
            # One long piece of work in a poll, so that a backlog of months does not hold up the newest hours.
            if settles and (may_settle or block.is_last or self.interval is None):
                may_settle = False
                if self._attempt(standing, lambda: [keeper.settle(standing)]):  # noqa: B023
                    continue
                self._failed_at[block.name] = self._polls
            elif settles and is_due:
                continue
            if standing.spans and not standing.outdated and not is_same_work:
                self._attempt(standing, lambda: (keeper.redo(standing, span) for span in standing.spans))  # noqa: B023

    def _is_quiet(self, standing: Standing) -> bool:
        """A watch that is about to stop settles every block but the one that has just been added to."""
        if self.interval is None:
            is_added_to = standing.spans and all(change.cause == backlog.NEW for change in standing.pending)
            return not (is_added_to and standing.block.is_last)
        return self._polls - self._changed_at[standing.block.name] >= QUIET

    def _waits_for_sensors(self, extent: archive.Extent) -> bool:
        """Each area may have an export of its own. A balance on some of them alone would blame healthy sensors."""
        known = self.store.state("newest")
        if self.interval is None or self._waited >= MOST_WAITED or extent.newest == known:
            self._waited = 0
            return False
        lasts = last_heard(self.store, self.case, extent.newest).values()
        if known is None:
            is_missing = None in lasts
        else:
            is_missing = any(
                last is not None and known - BEHIND <= last < extent.newest - max(BEHIND, 2 * extent.spacing)
                for last in lasts
            )
        self._waited = (self._waited + 1) * is_missing
        return is_missing

    def _attempt(self, standing: Standing, work: Callable[[], Iterable[Stored]]) -> bool:
        block = standing.block
        self._working_on, self._tried[block.name] = block.name, standing
        with self._guarded(block.name, f"The results for {block.name} are held back until that is mended."):
            try:
                for stored in work():
                    self._tell(stored)
            except TooLittleData:  # the very first rows
                return True
            del self._tried[block.name]
        return block.name not in self.problems

    def _tell(self, stored: Stored) -> None:
        currency = self.case.currency
        for row in stored.periods.itertuples():
            self.say(words.period_line(row, currency))
        if stored.revision is not None:
            self.say(words.revision_line(stored.revision, currency))
        for row in stored.raised.itertuples():
            self.say(f"New fault: {row.fault} {words.fault_words(row, row.fault in self.case.tags)}")
        for name in stored.cleared:
            self.say(f"Fault cleared: {name} is no longer suspected.")
        self._remark(stored.notes)
        self._figures = figures_of(self.store, self.case)

    def _remark(self, notes: list[str]) -> None:
        """Each kind once, though its counts and dates change from poll to poll."""
        for note in notes:
            if (kind := re.sub(r"[\d,.]+", "", note)) not in self._notes:
                self._notes.add(kind)
                self.say(note)
        notes.clear()

    def _progress(self, items: Iterable[T], what: str, total: int) -> Iterator[T]:
        for done, item in enumerate(items):
            self._busy(f"working out {self._working_on} ({what.lower()}, {done} of {total})")
            yield item

    def _busy(self, doing: str, at_once: bool = False) -> None:
        is_news, self._doing = at_once and doing != self._doing, doing
        if is_news or time.monotonic() - self._last_beat >= BUSY_BEAT:
            self._report(aloud=True)

    def _report(self, aloud: bool) -> None:
        status = self._status()
        if aloud:
            self.say(words.heartbeat(status))
        self._last_beat = time.monotonic()
        with self._guarded("page"):
            self.show(status)

    def _status(self) -> Status:
        clock, newest, arrived = self.store.clock, self.store.state("newest"), self.store.state("arrived")
        now = clock.now()
        return Status(
            case=self.case,
            now=now,
            newest=None if newest is None else clock.time(newest),
            arrived=arrived and now - (pd.Timestamp.now("UTC") - pd.Timestamp(arrived)),
            problems=[str(each) for each in (*self.problems.values(), *self._feed.problems.values())],
            doing=self._doing,
            next_by=self.interval and self.interval + LONGEST_STEP,
            figures=self._figures,
        )


class _Unchanged(Exception):
    """A step was not tried, so any problem that it had stands."""


def _for_the_user(error: Exception, store: Store) -> Exception:
    if isinstance(error, MillflowError):
        return error
    if isinstance(error, sqlite3.Error):
        return OSError(f"{store.path}: {error}")
    if isinstance(error, OSError):
        return OSError(f"{error.filename or 'millflow'}: {error.strerror or error}")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    return SolveError(f"Millflow met an error of its own: {type(error).__name__}: {error} ({place}).")
