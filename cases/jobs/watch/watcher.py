"""One poll after another. Where the watch has got to is kept in the store alone, so it may be killed at any moment."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

from cases.case import Case
from cases.folder.history import has_exports
from cases.jobs.watch import archive, backlog, words
from cases.jobs.watch.asking import Asker
from cases.jobs.watch.clock import DAY, Span
from cases.jobs.watch.editions import Edition, read_edition, stamps_of
from cases.jobs.watch.feed import Feed, Refused
from cases.jobs.watch.keeper import Keeper, Standing, Stored
from cases.jobs.watch.log import CASE, PAGE, SOURCE, STORE, Log
from cases.jobs.watch.schedule import Schedule
from cases.jobs.watch.status import Status, figures_of, note_delivery, waited
from cases.jobs.watch.store import Store, is_generated, set_aside
from flowsheet_lib.support.errors import InputError
from reconcile.history.resampling import TooLittleData

T = TypeVar("T")

HEARTBEAT = 20  # polls
BUSY_BEAT = 60.0  # s, between heartbeats during long work
LONGEST_STEP = 600.0  # s. No step of the work should go longer without a heartbeat


class Watcher:
    """`say` takes each line of the log, and `show` the status. With no `interval`, there is only one poll."""

    def __init__(
        self,
        edition: Edition,
        store: Store,
        say: Callable[[str], None],
        show: Callable[[Status], None],
        interval: float | None,
    ) -> None:
        self.store, self.show, self.interval = store, show, interval
        self.log, self.schedule = Log(say, store.path), Schedule(is_stopping=interval is None)
        self._last_beat, self._doing, self._block = time.monotonic(), "", ""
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
        if case.settings.source:
            return case.settings.source.url
        return f"{'a simulated history in ' * case.simulated}{case.data}"

    def poll(self) -> None:
        if self._is_edited():
            with self.log.guarding(CASE):
                self._reread_case()
        if self._asker and self._asker.is_due(self.schedule.poll):
            with self.log.guarding(SOURCE):
                self._asker.ask(self.schedule.poll, lambda: self._busy("fetching from the source"))
            self.log.remark(self._asker.request.notes)
        with self.log.guarding(STORE):
            self._take_in()
            self._work()
            self.store.checkpoint()
        self._doing = ""
        self._report(aloud=self.schedule.poll % HEARTBEAT == 0)
        self.schedule.next_poll()

    def forget(self, first: str, last: str) -> None:
        """Drops the readings from one day or time to another, as far as no file holds them any longer."""
        self._take_in()
        span = Span(self.store.clock.read(first, "--forget"), self.store.clock.read(last, "--forget", ends=True))
        if self._feed.forget(span):
            self.log.say(f"The readings from {first} to {last} that no file holds any longer are dropped.")
        else:
            self.log.say(f"No results from {first} to {last} rest on readings whose file is gone.")

    def failure(self) -> Exception | None:
        """What should make a watch that stops exit with an error. A file that cannot be read may be half written."""
        refused = [error for error in self._feed.problems.values() if isinstance(error, Refused)]
        return next(iter([*refused, *self.log.problems.values()]), None)

    def _has_own_data(self, case: Case) -> bool:
        return is_generated(self.store, case.settings.simulated) is False

    def _is_edited(self) -> bool:
        """A first export counts as an edit of a case that has run on its simulation."""
        with suppress(OSError):  # if the folder has gone, taking in its data will say so
            stamps = stamps_of(self.case.folder, self.edition.paths)
            stamps += [("data", 0, 0)] * (self.case.generates_data and has_exports(self.case.folder))
            if stamps != self._stamps:
                self._stamps = stamps
                return True
        return False

    def _reread_case(self) -> None:
        case = self.case
        edition = read_edition(Case(case.folder), self._has_own_data(case))
        if edition.case.name != case.name:
            raise InputError(f"{case.settings.place('name')}: The store belongs to the case named {case.name!r}.")
        if edited := sorted({name for name, _ in edition.files.items() ^ self.edition.files.items()}):
            self.log.say(f"The case is read again, since {', '.join(edited)} changed.")
        self._adopt(edition)
        self.log.problems.pop(SOURCE, None)

    def _adopt(self, edition: Edition) -> None:
        store, case = self.store, edition.case
        if not case.generates_data and is_generated(store, case.settings.simulated):
            self.log.say(f"The case now has data of its own, so the simulated results are moved to {set_aside(store)}.")
        with store.transaction():
            store.set_about("folder", str(case.folder.resolve()))
        self.edition, self.case, self._feed = edition, case, Feed(store, case)
        self._asker = Asker(case, case.settings.source) if case.settings.source else None
        self._figures = figures_of(store, case)
        self.schedule.forget_failures()
        self.log.remark(case.notes)

    def _take_in(self) -> None:
        known = {name: str(error) for name, error in self._feed.problems.items()}
        if self._feed.take_in(lambda: self._busy("reading the exports")):
            note_delivery(self.store)
        for name, error in self._feed.problems.items():
            if known.get(name) != str(error):
                self.log.say(f"{error}\n{name} is set aside, and is read again when it or the case changes.")
        self.log.remark(self._feed.notes)

    def _work(self) -> None:
        extent = archive.extent(self.store)
        if extent is None or self.schedule.waits_for_sensors(self.store, self.case, extent):
            return
        backlog.note_newest(self.store, self.case, extent)
        keeper = Keeper(self.store, self.edition, extent, self._progress)
        for block in keeper.blocks:
            if not (standing := keeper.standing(block)).is_settled:
                self._block = block.name
                self._work_on(keeper, standing)

    def _work_on(self, keeper: Keeper, standing: Standing) -> None:
        """Where a month cannot be settled, its newest hours may still be sound."""
        schedule, is_due, name = self.schedule, keeper.is_due(standing), standing.block.name
        latest = f"the changed hours of {name}"
        if schedule.settles(standing, is_due):
            with self.log.guarding(name), suppress(TooLittleData):  # which only the very first rows are
                self._tell(keeper.settle(standing))
            schedule.note_settling(standing, succeeded=name not in self.log.problems)
            if name not in self.log.problems:
                self.log.problems.pop(latest, None)
                return
        if schedule.redoes(standing, is_due):
            with self.log.guarding(latest), suppress(TooLittleData):
                for span in standing.spans:
                    self._tell(keeper.redo(standing, span))
            schedule.note_tried(standing)

    def _tell(self, stored: Stored) -> None:
        currency, say = self.case.currency, self.log.say
        for row in stored.periods.itertuples():
            say(words.period_line(row, currency))
        if stored.revision is not None:
            say(words.revision_line(stored.revision, currency))
        for row in stored.raised.itertuples():
            say(f"New fault: {row.fault} {words.fault_words(row, row.fault in self.case.tags)}")
        for name in stored.cleared:
            say(f"Fault cleared: {name} is no longer suspected.")
        self.log.remark(stored.notes)
        self._figures = figures_of(self.store, self.case)

    def _progress(self, items: Iterable[T], what: str, total: int) -> Iterator[T]:
        for done, item in enumerate(items):
            self._busy(f"working out {self._block} ({what.lower()}, {done} of {total})")
            yield item

    def _busy(self, doing: str, at_once: bool = False) -> None:
        is_news, self._doing = at_once and doing != self._doing, doing
        if is_news or time.monotonic() - self._last_beat >= BUSY_BEAT:
            self._report(aloud=True)

    def _report(self, aloud: bool) -> None:
        self._last_beat = time.monotonic()
        with self.log.guarding(PAGE):
            status = self._status()
            if aloud:
                self.log.say(words.heartbeat(status))
            self.show(status)

    def _status(self) -> Status:
        clock, newest, (wait, is_overdue) = self.store.clock, self.store.state("newest"), waited(self.store)
        problems = [str(each) for each in (*self.log.problems.values(), *self._feed.problems.values())]
        if newest is not None and newest > clock.at(clock.now()) + DAY and not self.case.simulated:
            problems.append(f"The newest data are stamped {words.minute(clock.time(newest))}, which is yet to come.")
        if is_overdue:
            problems.append(f"No data have come for {words.how_long(wait)}, which is far longer than usual.")
        return Status(
            case=self.case,
            now=clock.now(),
            newest=None if newest is None else clock.time(newest),
            waited=wait,
            problems=list(dict.fromkeys(problems)),
            doing=self._doing,
            next_by=self.interval and self.interval + LONGEST_STEP,
            figures=self._figures,
        )
