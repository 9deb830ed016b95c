"""Enters balanced intervals in the books, a month at a time, since a month's demand bill hangs on its peak."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from cases.folder.model import CaseModel
from cases.jobs.steps.balancing import MonthTotal, Reconciled, Record, Surveyed
from cases.jobs.steps.intervals import Logged
from cases.jobs.steps.part import Part
from cases.jobs.steps.sums import Sums
from costing.books import Books, Figures, Span
from costing.demand import Peaks
from reconcile.faults.lasting import Lasting
from reconcile.faults.survey import Survey
from reconcile.signals.intervals import STEADY


@dataclass
class Balanced:
    """`sums` has what the intervals gave, and `surveys` the diagnosis of each long moving one, with what lasts in them.

    `peaks` has each month's demand, if there are costs.
    """

    logged: Logged
    sums: Sums
    surveys: dict[int, Survey]
    lasting_faults: Lasting
    peaks: Peaks | None


def keep_books(model: CaseModel, records: Iterator[Record], part: Part) -> Balanced:
    surveyed = next(records)
    assert isinstance(surveyed, Surveyed)
    books = Books(model.cost_model.plan, model.mill.holdups()) if model.cost_model else None
    sums = Sums(model.mill, books)
    keeper = None
    if books and surveyed.usual:
        books.set_usual(surveyed.usual)
        keeper = _Bookkeeper(books, surveyed.logged, sums, part)
    for record in records:
        match record:
            case Reconciled(number, kept, figures):
                sums.kept[number] = kept
                if keeper and figures:
                    keeper.take(number, figures)
            case MonthTotal(month, amounts):
                sums.amounts[month] = amounts
    if keeper:
        keeper.close()
    return Balanced(surveyed.logged, sums, surveyed.surveys, surveyed.lasting_faults, keeper.peaks if keeper else None)


class _Bookkeeper:
    """`take` each interval that has data, in order of time, then `close`. The others bear their fixed cost alone."""

    def __init__(self, books: Books, logged: Logged, sums: Sums, part: Part) -> None:
        self.books, self.sums, self.peaks = books, sums, Peaks(books.plan, part.peaks)
        self._intervals, self._loads, self._opening = logged.intervals, logged.loads, part.opening
        self._rows = {row.Index: row for row in logged.intervals.itertuples()}
        self._open_months = deque(logged.intervals["month"].unique())
        self._waiting: dict[int, tuple[Figures, Span]] = {}

    def take(self, number: int, figures: Figures) -> None:
        row = self._rows[number]
        self.close(before=row.month)
        shapes = self._loads.shapes(row.first, row.stop, row.kind == STEADY) if self._loads else {}
        span = Span(row.start, row.end, row.grade, shapes)
        self.peaks.add(self.books.drivers(figures), span)
        self._waiting[number] = figures, span

    def close(self, before: str | None = None) -> None:
        while self._open_months and self._open_months[0] != before:
            self._post(self._open_months.popleft())

    def _post(self, month: str) -> None:
        billed = self.peaks.bill(month) if self._waiting else self.peaks.least_bill(month, self.books.width)
        for number in self._intervals.index[self._intervals["month"] == month]:
            row = self._rows[number]
            if number not in self._waiting:
                entry = self.books.post_unlogged(Span(row.start, row.end, row.grade), billed)
            else:
                (figures, span), kept = self._waiting.pop(number), self.sums.kept[number]
                carried = self._opening.value if self._opening and span.start == self._opening.time else None
                entry = self.books.post(figures, span, self.sums.held(kept.balance.opening), billed, carried)
                kept.stock_value = self.books.stock_value()
            self.sums.enter(number, (month, row.campaign), entry)
