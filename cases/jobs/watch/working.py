"""Takes a block, or the hours around a change, through the steps of `run`."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from cases.case import Case, model_of
from cases.jobs.halves import solve_part
from cases.jobs.run import tables_of
from cases.jobs.steps.balance_tables import interval_costs, interval_tables
from cases.jobs.steps.omissions import Omissions
from cases.jobs.steps.part import Part
from cases.jobs.steps.plausibility import check_readings, design_readings
from cases.jobs.steps.progress import Progress
from cases.jobs.steps.restating import at_equal_prices
from cases.jobs.watch.archive import Extent
from cases.jobs.watch.backlog import Block, Reach, last_running
from cases.jobs.watch.carried import expectation_text, expected_at, opening_at, stored_peaks
from cases.jobs.watch.clock import DAY, EARLIEST, HOUR, LATEST, Span, ticks
from cases.jobs.watch.rows import Rows, rows_of, unlogged
from cases.jobs.watch.store import Store
from cases.jobs.watch.windows import case_over
from costing.demand import Peaks
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.mistakes import Mistakes
from reconcile.history.resampling import TooLittleData
from reconcile.signals.stream import LONGEST

WARM_UP = 8 * HOUR  # solved before the hours that are wanted, for the faults and the stocks' errors


class Window(NamedTuple):
    """The readings that are loaded: a `span`, and in a long shutdown some `earlier` running time."""

    span: Span
    earlier: Span | None


@dataclass
class Worked:
    """`expected` has the faults that last at the end of a settled block, and when its last period began."""

    rows: Rows
    notes: list[str]
    expected: tuple[int, str] | None = None


@dataclass(frozen=True)
class Worker:
    store: Store
    case: Case
    extent: Extent
    reach: Reach
    model: str
    progress: Progress

    def settle(self, block: Block) -> Worked:
        """A history of one block is worked out exactly as `run` does it."""
        (start, end), clock, window = block.bounds, self.store.clock, self.window_of(block)
        cuts = [edge for edge in (start, end) if edge not in (EARLIEST, LATEST)]
        part = Part(
            cuts=tuple(map(clock.time, cuts)),
            opening=opening_at(self.store, start, self.model),
            peaks=stored_peaks(self.store, before=block.name),
        )
        if window.earlier:
            solved = clock.time(window.span.start), clock.time(block.span.end + self.reach.context + DAY)
            part = replace(part, cuts=(*part.cuts, solved[0]), solved=solved)
        return self._work(window, block.bounds, part, is_whole=True)

    def redo(self, block: Block, span: Span) -> Worked:
        clock, method = self.store.clock, self.case.settings.periods.method
        wanted, warm_up = open_ended(block, span), span.start - WARM_UP * (method != "rows")
        cuts = [edge for edge in (warm_up, *wanted) if edge not in (EARLIEST, LATEST)]
        longest = None if method == "rows" else LONGEST * duration(self.case.settings.periods.window)
        part = Part(
            cuts=tuple(map(clock.time, cuts)),
            longest=longest,
            solved=(clock.time(warm_up), clock.time(min(wanted.end, span.end + DAY))),
            opening=opening_at(self.store, wanted.start, self.model),
            expected=expected_at(self.store, span.start + self.reach.near),
            peaks=stored_peaks(self.store),
        )
        return self._work(self._window(span, self.reach.context, self.reach.near), wanted, part, is_whole=False)

    def window_of(self, block: Block) -> Window:
        return self._window(block.span, self.reach.lead, self.reach.near or self.reach.context)

    def _window(self, around: Span, before: int, after: int) -> Window:
        span = Span(around.start - before, around.end + after).within(Span(self.extent.first, self.extent.newest + 1))
        by_rows = self.case.settings.periods.method == "rows"
        return Window(span, None if by_rows else last_running(self.store, span, around.start, self.reach))

    def _work(self, window: Window, wanted: Span, part: Part, is_whole: bool) -> Worked:
        try:
            case = self._checked(window, wanted, part)
        except TooLittleData:
            if wanted.start == EARLIEST and wanted.end == LATEST:
                raise
            return self._unlogged(wanted, part)
        (steady, balanced), omissions = solve_part(case, self.progress, part), Omissions()
        if not balanced.sums.kept:
            return self._unlogged(wanted, part)
        if not is_whole:
            tables = interval_tables(model_of(case), balanced)
            tables["interval_costs"] = interval_costs(balanced.sums)
            tables |= {"demand": balanced.peaks.table()} if balanced.peaks else {}
        else:
            comparable = at_equal_prices(steady, balanced.peaks) if balanced.peaks else None
            tables = tables_of(case, steady, comparable, balanced, None, omissions)
            case.notes += omissions.notes
        finished_by = self.extent.newest - self.reach.near if self.reach.near else LATEST
        rows = rows_of(steady, balanced, tables, wanted, finished_by, self.reach.near)
        rows["intervals"]["simulated"] = case.simulated
        if not (expectations := steady.lasting_faults.expected):
            return Worked(rows, case.notes)
        last = list(expectations)[-1]
        return Worked(rows, case.notes, (ticks(steady.periods.at[last, "start"]), expectation_text(expectations[last])))

    def _unlogged(self, wanted: Span, part: Part) -> Worked:
        span = wanted.within(Span(self.extent.first, self.extent.newest + max(self.extent.spacing, 1)))
        streams, costs = list(self.case.mill.stream_quantities()), self.case.cost_model
        peaks = Peaks(costs.plan, part.peaks) if costs else None
        return Worked(unlogged(self.store.clock, span, streams, self.case.simulated, peaks), [])

    def _checked(self, window: Window, wanted: Span, part: Part) -> Case:
        case, mistakes = case_over(self.store, self.case, window.span, wanted, window.earlier), Mistakes()
        case.ledger, history = None, case.history
        sensors = history.reindex(columns=[m.tag for m in case.measurements])
        has_values = sensors.notna().any(axis=None) or not sensors.columns.isin(history.columns).any()
        if not (has_values and part.is_solved(history.index.to_series()).any()):
            raise TooLittleData("No sensor has a value.")
        case.notes += check_readings(history, case.tags, design_readings(case.mill, case.tags), case.data, mistakes)
        if mistakes.found:
            first, last = (
                f"{self.store.clock.time(edge):%Y-%m-%d}" for edge in (window.span.start, window.span.end - 1)
            )
            mistakes.add(
                "", f"Those are the readings from {first} to {last}. To drop any whose file is gone, use --forget."
            )
        mistakes.raise_if_any()
        return case


def open_ended(block: Block, span: Span) -> Span:
    """At either end of the history, a span takes in whatever lies beyond."""
    start, end = block.bounds
    return Span(
        start if span.start <= block.span.start else span.start, end if span.end >= block.span.end else span.end
    )
