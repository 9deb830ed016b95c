"""A stretch of the stored readings, as a case that the steps of `run` can take."""

from copy import copy

import pandas as pd

from cases.case import Case
from cases.folder.history import held_tags
from cases.jobs.steps.plausibility import in_another_unit
from cases.jobs.watch import archive
from cases.jobs.watch.clock import DAY, EARLIEST, LATEST, Span, ticks
from cases.jobs.watch.store import Store
from reconcile.history.cell_units import converted
from reconcile.history.exports import tidy
from reconcile.history.resampling import TooLittleData


def case_over(
    store: Store, case: Case, window: Span, covering: Span | None = None, earlier: Span | None = None
) -> Case:
    """With the readings in the `window` as its history, which goes on with no values as far as it must be `covering`.

    Any `earlier` readings are put just before the window, however long ago they were. They are never to be solved.
    """
    held = held_tags(case.settings, case.tags)
    samples = archive.load(store, window, held)
    if earlier:
        moved = pd.Timedelta(days=(window.start - earlier.end) // DAY)
        for name, parts in archive.load(store, earlier, held).series.items():
            samples.series[name][:0] = [part.set_axis(part.index + moved) for part in parts]
    if not samples.series:
        raise TooLittleData("There are no readings in that time.")
    for tag in (tag for tag in case.tags.values() if tag.name in samples.series):
        parts = samples.series[tag.name]
        for at, part in enumerate(parts):
            if in_another_unit(tag, part.name) and part.dtype == float:
                values = converted(part.to_numpy(), part.name, tag.unit, f"{tag.place}: {tag.name}")
                parts[at] = pd.Series(values, part.index, name=tag.unit)
    samples, found = tidy(samples, str(store.path)), copy(case)
    found.history, found.notes = case.on_grid(samples), list(samples.notes)
    # Over the whole history these tags are there, so their absence from some days is no mistake in the tag list.
    for name in (name for name in case.tags if name not in found.history and archive.last_value(store, name)):
        found.history[name] = float("nan")
    if covering and case.settings.periods.method != "rows":
        found.history = _padded(found.history, covering)
    return found


def _padded(history: pd.DataFrame, span: Span) -> pd.DataFrame:
    if len(history) < 2:
        raise TooLittleData("The history needs at least two time stamps.")
    times, step = history.index, history.index[1] - history.index[0]
    before = max(ticks(times[0]) - span.start, 0) // ticks(step) if span.start != EARLIEST else 0
    after = max(span.end - 1 - ticks(times[-1]), 0) // ticks(step) if span.end != LATEST else 0
    if not (before or after):
        return history
    longer = pd.date_range(times[0] - before * step, periods=before + len(times) + after, freq=step, unit="us")
    return history.reindex(longer.rename("time"))
