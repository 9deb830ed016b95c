"""Keeps the store's results up to date with its readings and with the case."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from cases.jobs.steps.progress import Progress
from cases.jobs.watch import backlog, revisions
from cases.jobs.watch.alarms import update_alarms
from cases.jobs.watch.archive import Extent
from cases.jobs.watch.backlog import NEW, Block
from cases.jobs.watch.carried import opening_at, stored_peaks
from cases.jobs.watch.clock import Span
from cases.jobs.watch.editions import Edition
from cases.jobs.watch.intake import CORRECTED, Change
from cases.jobs.watch.running_totals import add_up_month, raise_peaks
from cases.jobs.watch.splicing import Place, splice, splice_months, whole_months
from cases.jobs.watch.store import Store
from cases.jobs.watch.working import Worked, Worker, open_ended

EDITED, SETTLED, EARLIER_MONTH = "case edited", "settled", "earlier month"
FIRST_MONTH, LAST_MONTH = "0", "9999"


@dataclass
class Stored:
    """What one transaction brought: the `periods` that are new, any `revision`, the alarms, and the steps' `notes`."""

    periods: pd.DataFrame
    revision: pd.Series | None
    raised: pd.DataFrame
    cleared: list[str]
    notes: list[str]


class _Month(NamedTuple):
    month: str
    block: str
    model: str
    prices: str
    inherited: str
    settled: int


@dataclass(frozen=True)
class Standing:
    """How a block stands. If it is `outdated`, for that cause, it must be worked out whole. Its `spans` have changed."""

    block: Block
    inherited: str
    outdated: str
    has_results: bool
    is_settled: bool
    pending: Sequence[Change]
    spans: Sequence[Span]


@dataclass
class Keeper:
    store: Store
    edition: Edition
    extent: Extent
    progress: Progress

    def __post_init__(self) -> None:
        self.reach = backlog.reach_of(self.edition.case, self.extent.spacing)
        self.blocks = backlog.blocks_of(self.store.clock, self.extent)
        self._worker = Worker(self.store, self.edition.case, self.extent, self.reach, self.edition.model, self.progress)

    def standing(self, block: Block) -> Standing:
        store, edition = self.store, self.edition
        opening, earlier = opening_at(store, block.bounds.start, edition.model), self._worker.window_of(block).earlier
        inherited = f"{edition.inherited(stored_peaks(store, block.name), opening)} {earlier is not None}"
        query = "SELECT month, block, model, prices, inherited, settled FROM _months WHERE month BETWEEN ? AND ?"
        known = list(map(_Month._make, store.run(query, block.name, block.months[-1])))
        is_edited = any(
            (each.model, each.prices) != (edition.model, edition.prices_until(each.month)) for each in known
        )
        outdated = EDITED if is_edited else SETTLED if any(each.block != block.name for each in known) else ""
        if store.one(
            "SELECT 1 FROM _months WHERE month < ? AND ? OR month > ? AND ?",
            block.name,
            block.is_first,
            block.months[-1],
            block.is_last,
        ):
            outdated = outdated or CORRECTED  # the history has lost its first or its last month
        is_current = [each.settled and each.inherited == inherited for each in known] == [True] * len(block.months)
        pending = backlog.pending_in(store, block)
        spans = backlog.to_redo(store, block, pending) if pending else []
        return Standing(block, inherited, outdated, bool(known), is_current and not outdated, pending, spans)

    def is_due(self, standing: Standing) -> bool:
        """Whether a block must be settled now, without waiting for its data to fall quiet."""
        if standing.outdated:
            return True
        return bool(standing.spans) and backlog.is_mostly_provisional(
            self.store, standing.block, standing.spans, self.reach
        )

    def settle(self, standing: Standing) -> Stored:
        store, block = self.store, standing.block
        worked = self._worker.settle(block)
        first, last = FIRST_MONTH if block.is_first else block.name, LAST_MONTH if block.is_last else block.months[-1]

        def finish(inputs: int) -> None:
            splice_months(store, first, last, worked.rows, {"inputs": inputs, "provisional": 0})
            store.run("DELETE FROM _pending WHERE month BETWEEN ? AND ?", first, last)
            store.run("DELETE FROM _months WHERE month BETWEEN ? AND ?", first, last)
            for month in block.months:
                row = *self._month(standing, month, settled=1), *(worked.expected or (None, None))
                store.run("INSERT INTO _months VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *row)

        with store.transaction():
            if standing.outdated == EDITED:
                backlog.outdate_format_1(store, block.span)
            was_provisional = store.one(
                "SELECT 1 FROM intervals WHERE month BETWEEN ? AND ? AND provisional", first, last
            )
            cause = _causes(standing.outdated, standing.pending) or (
                SETTLED if was_provisional or standing.spans else EARLIER_MONTH
            )
            return self._store(whole_months(first, last), worked, cause, finish, provisional=False)

    def redo(self, standing: Standing, span: Span) -> Stored:
        store, block, clock = self.store, standing.block, self.store.clock
        worked, wanted = self._worker.redo(block, span), open_ended(block, span)
        months = clock.months_in(span)

        def finish(inputs: int) -> None:
            raise_peaks(store, worked.rows.get("demand", pd.DataFrame()))
            for month in months:
                add_up_month(store, month, inputs)
                row = self._month(standing, month, settled=0)
                store.run(
                    "INSERT INTO _months VALUES (?, ?, ?, ?, ?, ?, NULL, NULL) ON CONFLICT DO UPDATE SET settled = 0",
                    *row,
                )
            store.run(
                "DELETE FROM _pending WHERE month BETWEEN ? AND ? AND _to > ? AND _from < ?",
                block.name,
                block.months[-1],
                *wanted,
            )

        with store.transaction():
            cause = _causes("", [change for change in standing.pending if change.span.overlaps(span)])
            return self._store(
                Place(months[0], wanted.start, months[-1], wanted.end), worked, cause, finish, provisional=True
            )

    def _month(self, standing: Standing, month: str, settled: int) -> _Month:
        edition = self.edition
        return _Month(
            month, standing.block.name, edition.model, edition.prices_until(month), standing.inherited, settled
        )

    def _store(
        self, place: Place, worked: Worked, cause: str | None, finish: Callable[[int], None], provisional: bool
    ) -> Stored:
        store, inputs = self.store, self.edition.number_in(self.store)
        span = revisions.stored_span(store, place)
        before = revisions.snapshot(store, place, span)
        splice(store, place, worked.rows, {"inputs": inputs, "provisional": int(provisional)})
        finish(inputs)
        store.set_about("currency", self.edition.case.currency)
        after = revisions.snapshot(store, place, span)
        revision = span and revisions.record(store, cause, span, before, after, inputs)
        alarms = update_alarms(store, self.edition.case.tags)
        return Stored(revisions.new_periods(before, after), revision, *alarms, worked.notes)


def _causes(outdated: str, pending: Sequence[Change]) -> str | None:
    """None if there were only more data."""
    causes = dict.fromkeys([outdated, *(change.cause for change in pending)])
    return "; ".join(cause for cause in causes if cause not in ("", NEW)) or None
