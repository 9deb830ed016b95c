"""What is still to be worked out, and how far a change in the data reaches.

The history is worked out in blocks, which are calendar months. A block is *settled* by taking all of it through the
steps of `run`. Between two settlings only the hours around each change are worked out again, and are *provisional*.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cases.case import Case
from cases.folder.history import held_tags
from cases.jobs.watch.archive import Extent, next_value_at
from cases.jobs.watch.clock import DAY, EARLIEST, HOUR, LATEST, Clock, Span, ticks
from cases.jobs.watch.intake import Change
from cases.jobs.watch.store import Store
from flowsheet_lib.support.durations import duration
from reconcile.signals.stream import DELAY, LOOK_BACK

NEW = "more data"
# The months that begin within this of the first reading are one block, so a month's data are never split.
FIRST_BLOCK = 31 * DAY
LEAST_CONTEXT, LEAST_LEAD = 2 * DAY, 7 * DAY
ENOUGH_RUNNING = 0.25  # of the context
CONTEXT_ROWS = 12  # where rows are days or more apart
LONGEST_AUTO_LAG = 4 * HOUR  # as far as cleaning looks for one
# A block is settled once this much of it has changed, or this share, so the work stays in proportion to the data.
MOST_CHANGED, CHANGED_SHARE = 7 * DAY, 0.5


class Reach(NamedTuple):
    """A reading can change the results within `near` of it.

    The `context` around some hours shows each tag's noise. A block is solved with a `lead` into the month before, for
    the tanks' contents and the lasting faults.
    """

    near: int
    context: int
    lead: int


def reach_of(case: Case, spacing: int = 0) -> Reach:
    settings = case.settings
    window = 0 if settings.periods.method == "rows" else ticks(duration(settings.periods.window))
    shifts = [rule.before for rule in settings.cleaning.shutdowns] + [
        rule.after for rule in settings.cleaning.shutdowns
    ]
    shifts += [tag.lag.lstrip("-") for tag in case.tags.values() if tag.lag]
    longest = max(
        (LONGEST_AUTO_LAG if each == "auto" else ticks(duration(each, zero=True)) for each in shifts), default=0
    )
    context = max(LEAST_CONTEXT, LOOK_BACK * window, CONTEXT_ROWS * spacing)
    return Reach(DELAY * window + longest * bool(window), context, max(LEAST_LEAD, context))


@dataclass(frozen=True)
class Block:
    """Some `months`, and the `span` of them that the history has reached. The first block and the last have no edge there."""

    months: tuple[str, ...]
    span: Span
    is_first: bool
    is_last: bool

    @property
    def name(self) -> str:
        return self.months[0]

    @property
    def bounds(self) -> Span:
        return Span(EARLIEST if self.is_first else self.span.start, LATEST if self.is_last else self.span.end)


def blocks_of(clock: Clock, extent: Extent) -> list[Block]:
    history = Span(extent.first, extent.newest + 1)
    months = clock.months_in(history)
    count = len(clock.months_in(history.within(Span(extent.first, extent.first + FIRST_BLOCK))))
    groups = [tuple(months[:count]), *((month,) for month in months[count:])]
    return [
        Block(
            own,
            Span(clock.month(own[0]).start, clock.month(own[-1]).end).within(history),
            at == 0,
            at == len(groups) - 1,
        )
        for at, own in enumerate(groups)
    ]


def note_changes(store: Store, case: Case, changes: Sequence[Change]) -> None:
    """In the transaction that stores the readings, so that no kill can lose the work that they call for."""
    clock, reach = store.clock, reach_of(case)
    held, newest = held_tags(case.settings, case.tags), store.state("newest")
    for span, cause, tags in changes:
        ends = [next_value_at(store, tag, span.end) or newest for tag in tags.intersection(held)]
        span = Span(span.start, max([span.end, *ends]))  # a value that is logged on change holds until the next
        affected = Span(span.start - reach.near, span.end + reach.near)
        if span.start > newest - reach.near:
            cause = NEW  # no finished period rests on these hours yet
        for month in clock.months_in(affected):
            store.run("INSERT INTO _pending VALUES (?, ?, ?, ?)", month, *affected.within(clock.month(month)), cause)
        for month in clock.months_in(Span(affected.start, span.end + reach.lead)):
            store.run("UPDATE _months SET settled = 0 WHERE month = ?", month)
        if cause != NEW:
            outdate_format_1(store, span)


def note_newest(store: Store, case: Case, extent: Extent) -> bool:
    """Whether the history has grown."""
    if (known := store.state("newest")) == extent.newest:
        return False
    with store.transaction():
        start, end = sorted([extent.first if known is None else known, extent.newest])
        store.set_state("newest", start)
        note_changes(store, case, [Change(Span(start, end + 1), NEW)])
        store.set_state("newest", extent.newest)
    return True


def outdate_format_1(store: Store, span: Span) -> None:
    """A period that format 1 stored is left as it is, until its data or the case change."""
    store.run("UPDATE period_details SET provisional = 1 WHERE _to > ? AND _from < ? AND inputs IS NULL", *span)


def pending_in(store: Store, block: Block) -> list[Change]:
    found = store.run(
        "SELECT _from, _to, cause FROM _pending WHERE month BETWEEN ? AND ? ORDER BY _from",
        block.name,
        block.months[-1],
    )
    return [Change(Span(start, end), cause) for start, end, cause in found]


def to_redo(store: Store, block: Block, pending: Sequence[Change]) -> list[Span]:
    """The pending time, widened to the edges of the periods and intervals that it touches, and joined up."""
    spans: list[Span] = []
    covering = "SELECT _redo_from, _redo_to FROM intervals WHERE _to > ? ORDER BY _to LIMIT 1"
    worked_until = store.one("SELECT max(_to) FROM intervals WHERE month BETWEEN ? AND ?", block.name, block.months[-1])
    for change in pending:
        start, end = change.span
        start = min(start, block.span.start if worked_until is None else worked_until)
        first, last = (store.run(covering, moment).fetchone() for moment in (start, end - 1))
        span = Span(
            min(start, first[0]) if first else start, max(end, last[1]) if last and last[0] < end else end
        ).within(block.span)
        while spans and span.start <= spans[-1].end:
            before = spans.pop()
            span = Span(min(before.start, span.start), max(before.end, span.end))
        spans += [span] * bool(span.length)
    return spans


def has_changed_much(store: Store, block: Block, pending: Sequence[Change], reach: Reach) -> bool:
    """Since it was last settled: the time that has been added, and the time that has been or is about to be revised."""
    query = "SELECT max(settled_until), total(revised) FROM _months WHERE month BETWEEN ? AND ?"
    settled_until, revised = store.run(query, block.name, block.months[-1]).fetchone()
    changed = Span(settled_until or block.span.start, block.span.end).length + revised + revised_time(pending)
    solved = block.span.length + reach.lead * (not block.is_first)
    return changed >= min(max(MOST_CHANGED, reach.lead), CHANGED_SHARE * solved)


def revised_time(pending: Sequence[Change]) -> int:
    """Time that several changes bear on counts once."""
    total, reached = 0, EARLIEST
    for start, end in sorted(change.span for change in pending if change.cause != NEW):
        total, reached = total + Span(max(start, reached), end).length, max(reached, end)
    return total


def last_running(store: Store, window: Span, until: int, reach: Reach) -> Span | None:
    """If the mill hardly ran in a window before `until`, the last days in which it did. They show what a running meter reads."""
    running = "kind IN ('steady', 'transient')"
    ran = store.one(
        f"SELECT total(_to - max(_from, ?1)) FROM intervals WHERE _to > ?1 AND _to <= ?2 AND {running}",
        window.start,
        until,
    )
    if ran >= ENOUGH_RUNNING * (until - window.start):
        return None
    query = f"SELECT min(_to, ?1) FROM intervals WHERE _to <= ?2 AND _from < ?1 AND {running} ORDER BY _to DESC LIMIT 1"
    end = store.one(query, window.start, until)
    return None if end is None else Span(end - reach.lead, end)
