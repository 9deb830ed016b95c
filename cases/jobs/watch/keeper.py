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
        query = f"SELECT {', '.join(_Month._fields)} FROM _months WHERE month BETWEEN ? AND ?"
        known = list(map(_Month._make, store.run(query, *_months_replaced_by(block))))
        outdated, pending = self._why_outdated(block, known), backlog.pending_in(store, block)
        is_current = [each.settled and each.inherited == inherited for each in known] == [True] * len(block.months)
        spans = backlog.to_redo(store, block, pending) if pending else []
        return Standing(block, inherited, outdated, bool(known), is_current and not outdated, pending, spans)

    def _why_outdated(self, block: Block, known: Sequence[_Month]) -> str:
        if any(
            (each.model, each.prices) != (self.edition.model, self.edition.prices_until(each.month)) for each in known
        ):
            return EDITED
        if any(each.month not in block.months for each in known):  # the history has lost its first or its last month
            return CORRECTED
        return SETTLED if any(each.block != block.name for each in known) else ""

    def is_due(self, standing: Standing) -> bool:
        """Whether a block must be settled now, without waiting for its data to fall quiet."""
        if standing.outdated:
            return True
        return bool(standing.spans) and backlog.has_changed_much(
            self.store, standing.block, standing.pending, self.reach
        )

    def settle(self, standing: Standing) -> Stored:
        store, block = self.store, standing.block
        worked, months = self._worker.settle(block), _months_replaced_by(block)
        was_provisional = store.one("SELECT 1 FROM intervals WHERE month BETWEEN ? AND ? AND provisional", *months)
        cause = _causes(standing.outdated, standing.pending) or (
            SETTLED if was_provisional or standing.spans else EARLIER_MONTH
        )
        expected = dict(zip(("expected_from", "expected"), worked.expected or (), strict=False))
        rows = pd.DataFrame([self._month(standing, month, settled=1) for month in block.months])

        def finish(inputs: int) -> None:
            splice_months(store, *months, worked.rows, {"inputs": inputs, "provisional": 0})
            for name in ("_pending", "_months"):
                store.run(f"DELETE FROM {name} WHERE month BETWEEN ? AND ?", *months)
            store.insert("_months", rows.assign(settled_until=block.span.end, revised=0, **expected))

        with store.transaction():
            if standing.outdated == EDITED:
                backlog.outdate_format_1(store, block.span)
            return self._store(whole_months(*months), worked, cause, finish, provisional=False)

    def redo(self, standing: Standing, span: Span) -> Stored:
        store, block = self.store, standing.block
        worked, wanted, months = self._worker.redo(block, span), open_ended(block, span), store.clock.months_in(span)
        changes = [change for change in standing.pending if change.span.overlaps(span)]

        def finish(inputs: int) -> None:
            raise_peaks(store, worked.rows.get("demand", pd.DataFrame()))
            for month in months:
                add_up_month(store, month, inputs)
                if not store.run("UPDATE _months SET settled = 0 WHERE month = ?", month).rowcount:
                    store.insert("_months", pd.DataFrame([self._month(standing, month, settled=0)]).assign(revised=0))
            store.run(
                "UPDATE _months SET revised = revised + ? WHERE month = ?", backlog.revised_time(changes), months[0]
            )
            done = "month BETWEEN ? AND ? AND _to > ? AND _from < ?"
            store.run(f"DELETE FROM _pending WHERE {done}", block.name, block.months[-1], *wanted)

        with store.transaction():
            place = Place(months[0], wanted.start, months[-1], wanted.end)
            return self._store(place, worked, _causes("", changes), finish, provisional=True)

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


def _months_replaced_by(block: Block) -> tuple[str, str]:
    return FIRST_MONTH if block.is_first else block.name, LAST_MONTH if block.is_last else block.months[-1]


def _causes(outdated: str, pending: Sequence[Change]) -> str | None:
    """None if there were only more data."""
    causes = dict.fromkeys([outdated, *(change.cause for change in pending)])
    return "; ".join(cause for cause in causes if cause not in ("", NEW)) or None
