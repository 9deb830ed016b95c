"""Enters balanced intervals in the books, a month at a time, since a month's demand bill hangs on its peak."""

import numpy as np

from cases.jobs.steps.intervals import Logged
from cases.jobs.steps.sums import Sums
from costing.books import Books, Figures, Held, Span, StockValue
from costing.demand import Peaks
from reconcile.balancer import Balance
from reconcile.signals.intervals import STEADY


def figures_of(balance: Balance, books: Books) -> Figures:
    own = slice(len(balance.values) - len(books.quantities), None)
    return Figures(balance.values[own], balance.errors.terms[own].copy(), np.isfinite(balance.errors.sigmas[own]))


class Bookkeeper:
    """`take` each interval in order of time, then `close`."""

    def __init__(self, books: Books, logged: Logged, sums: Sums, peaks: Peaks) -> None:
        self.books, self.logged, self.sums, self.peaks = books, logged, sums, peaks
        self._month = ""
        self._waiting: list[tuple[int, Figures, Span, Held, StockValue | None]] = []

    def take(self, number: int, balance: Balance, carried: StockValue | None = None) -> None:
        row, figures = self.logged.intervals.loc[number], figures_of(balance, self.books)
        if row["month"] != self._month:
            self.close()
            self._month = row["month"]
        if not self.books.is_known(figures):
            return
        loads = self.logged.loads
        shapes = loads.shapes(row["first"], row["stop"], row["kind"] == STEADY) if loads else {}
        span = Span(row["start"], row["end"], row["grade"], shapes)
        self.peaks.add(self.books.drivers(figures), span)
        self._waiting.append((number, figures, span, self.sums.held(balance.opening), carried))

    def close(self) -> None:
        billed = self.peaks.bill(self._month) if self._waiting else {}
        for number, figures, span, held, carried in self._waiting:
            key = self._month, self.logged.intervals.at[number, "campaign"]
            self.sums.enter(number, key, self.books.post(figures, span, held, billed, carried))
            self.sums.kept[number].stock_value = self.books.stock_value()
        self._waiting = []
