"""Enters balanced intervals in the books, a month at a time, since a month's demand bill hangs on its peak."""

from collections.abc import Iterator
from dataclasses import dataclass

from cases.folder.model import CaseModel
from cases.jobs.steps.balancing import Failed, MonthTotal, Reconciled, Record, Surveyed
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
    keeper = _Bookkeeper(books, surveyed.logged, sums, part) if books else None
    if books and surveyed.usual:
        books.set_usual(surveyed.usual)
    for record in records:
        match record:
            case Reconciled(number, kept, figures):
                sums.kept[number] = kept
                if keeper and figures:
                    keeper.take(number, figures)
            case Failed(number, reason):
                sums.failures[number] = reason
            case MonthTotal(month, amounts):
                sums.amounts[month] = amounts
    if keeper:
        keeper.close()
    return Balanced(surveyed.logged, sums, surveyed.surveys, surveyed.lasting_faults, keeper.peaks if keeper else None)


class _Bookkeeper:
    """`take` each interval in order of time, then `close`."""

    def __init__(self, books: Books, logged: Logged, sums: Sums, part: Part) -> None:
        self.books, self.sums, self.peaks = books, sums, Peaks(books.plan, part.peaks)
        self._rows = {row.Index: row for row in logged.intervals.itertuples()}
        self._loads, self._opening, self._month = logged.loads, part.opening, ""
        self._waiting: list[tuple[int, Figures, Span]] = []

    def take(self, number: int, figures: Figures) -> None:
        row = self._rows[number]
        if row.month != self._month:
            self.close()
            self._month = row.month
        if not self.books.is_known(figures):
            return
        shapes = self._loads.shapes(row.first, row.stop, row.kind == STEADY) if self._loads else {}
        span = Span(row.start, row.end, row.grade, shapes)
        self.peaks.add(self.books.drivers(figures), span)
        self._waiting.append((number, figures, span))

    def close(self) -> None:
        billed = self.peaks.bill(self._month) if self._waiting else {}
        for number, figures, span in self._waiting:
            kept, key = self.sums.kept[number], (self._month, self._rows[number].campaign)
            carried = self._opening.value if self._opening and span.start == self._opening.time else None
            entry = self.books.post(figures, span, self.sums.held(kept.balance.opening), billed, carried)
            self.sums.enter(number, key, entry)
            kept.stock_value = self.books.stock_value()
        self._waiting = []
