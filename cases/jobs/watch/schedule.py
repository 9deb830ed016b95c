"""Chooses, at each poll, which blocks to settle and which only to bring up to date."""

from dataclasses import dataclass, field
from typing import NamedTuple

from cases.case import Case
from cases.jobs.watch.archive import Extent
from cases.jobs.watch.backlog import NEW
from cases.jobs.watch.clock import HOUR
from cases.jobs.watch.keeper import Standing
from cases.jobs.watch.status import last_heard
from cases.jobs.watch.store import Store

QUIET = 120  # polls. A block whose data have not changed for so long is settled
MOST_WAITED = 3  # polls, for the sensors that came with the last data and have not come with these
BEHIND = HOUR  # a sensor's last value must lag the others' by this, to be waited for


class _Retry(NamedTuple):
    """A block that could not be settled is tried again at this `poll`. The `pause` doubles, since a try may take minutes."""

    poll: int = 0
    pause: int = 0


@dataclass
class Schedule:
    """A watch that `is_stopping` after this poll waits for nothing. By block, it keeps when things last happened."""

    is_stopping: bool
    poll: int = 0
    _waited: int = 0
    _has_settled: bool = False
    _changed_at: dict[str, int] = field(default_factory=dict)
    _retries: dict[str, _Retry] = field(default_factory=dict)
    _left_at: dict[str, Standing] = field(default_factory=dict)

    def next_poll(self) -> None:
        self.poll, self._has_settled = self.poll + 1, False

    def waits_for_sensors(self, store: Store, case: Case, extent: Extent) -> bool:
        """Each area may have an export of its own. A balance on some of them alone would blame healthy sensors."""
        known, is_missing = store.state("newest"), False
        if not (self.is_stopping or self._waited >= MOST_WAITED or extent.newest == known):
            lasts = last_heard(store, case, extent.newest).values()
            late = extent.newest - max(BEHIND, 2 * extent.spacing)
            is_missing = (
                None in lasts if known is None else any(last and known - BEHIND <= last < late for last in lasts)
            )
        self._waited = (self._waited + 1) * is_missing
        return is_missing

    def settles(self, standing: Standing, is_due: bool) -> bool:
        """One in a poll, besides the last block, so that a backlog of months does not hold up the newest hours."""
        name, is_new_work = standing.block.name, self.is_new_work(standing)
        if name not in self._changed_at or (standing.spans and is_new_work):
            self._changed_at[name] = self.poll
        is_mended = is_new_work and any(change.cause != NEW for change in standing.pending)
        may_try = is_mended or self.poll >= self._retries.get(name, _Retry()).poll
        has_turn = self.is_stopping or standing.block.is_last or not self._has_settled
        found = (is_due or self._is_quiet(standing)) and may_try and has_turn
        self._has_settled |= found
        return found

    def redoes(self, standing: Standing, is_due: bool) -> bool:
        """For a block that was not settled in this poll. One that is only waiting for its turn is left to that."""
        is_waiting = is_due and standing.block.name not in self._retries
        return bool(standing.spans) and not (standing.outdated or is_waiting) and self.is_new_work(standing)

    def is_new_work(self, standing: Standing) -> bool:
        return self._left_at.get(standing.block.name) != standing

    def note_settling(self, standing: Standing, succeeded: bool) -> None:
        last = self._retries.pop(standing.block.name, _Retry())
        if not succeeded:
            pause = min(max(2 * last.pause, 1), QUIET)
            self._retries[standing.block.name] = _Retry(self.poll + pause, pause)

    def note_tried(self, standing: Standing) -> None:
        """If the block still stands so at the next poll, the work failed, and would fail again."""
        self._left_at[standing.block.name] = standing

    def forget_failures(self) -> None:
        self._retries, self._left_at = {}, {}

    def _is_quiet(self, standing: Standing) -> bool:
        """A watch that is about to stop settles every block but the one that has just been added to."""
        if self.is_stopping:
            is_added_to = standing.spans and all(change.cause == NEW for change in standing.pending)
            return not (is_added_to and standing.has_results and standing.block.is_last)
        return self.poll - self._changed_at[standing.block.name] >= QUIET
