"""Follows a growing data folder, and stores each period as it finishes."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from cases.case import Case, model_of
from cases.folder.settings import Rule, Shutdown, Switch
from cases.jobs.steps.cleaning import cleaned_history, timeline_of
from cases.jobs.steps.periods import jobs_of, solve_period
from cases.jobs.steps.plausibility import check_readings, design_readings
from cases.jobs.steps.preparing import find_periods, summarise
from cases.jobs.steps.store import Store
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.mistakes import Mistakes
from flowsheet_lib.support.rounding import with_range
from reconcile.history.columns import read_file
from reconcile.history.durations import duration
from reconcile.history.exports import SUFFIXES, data_files, tidy
from reconcile.history.resampling import TooLittleData
from reconcile.history.samples import Samples
from reconcile.signals.stream import LOOK_BACK, SteadyStream

PATIENCE = 300  # seconds: a file that cannot be read and is newer than this may still be being written


class Watcher:
    """Where it has got to is kept in the store alone, so a restart carries on from the last stored period."""

    def __init__(self, case: Case, store: Store, say: Callable[[str], None]) -> None:
        self.case, self.store, self.say = case, store, say
        self._files: dict[Path, tuple[tuple[int, int], Samples | None]] = {}
        self._stream: SteadyStream | None = None
        self._told: set[str] = set()
        self._design = design_readings(case.mill, case.tags)
        self.refusal: InputError | None = None  # why the data are being held back

    def _once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self.say(text)

    def _read(self) -> pd.DataFrame | None:
        """All the data, up to any file that is still being written: what follows it must wait its turn."""
        case, merged = self.case, Samples()
        for path in (path for path in data_files(case.data) if path.suffix.lower() in SUFFIXES):
            try:
                state = path.stat()
            except OSError:
                continue
            if self._files.get(path, [None])[0] != (state.st_size, state.st_mtime_ns):
                samples: Samples | None = Samples()
                try:
                    read_file(path, case.dialect, case.settings.files.timezone, samples or Samples(), growing=True)
                except InputError as error:
                    samples = None
                    self._once(f"{error} It is read again when it changes.")
                self._files[path] = (state.st_size, state.st_mtime_ns), samples
            samples = self._files[path][1]
            if samples is None and time.time() - state.st_mtime < PATIENCE:
                break
            for tag, parts in samples.series.items() if samples else ():
                merged.series[tag] += parts
        try:
            return case.on_grid(tidy(merged, str(case.data))) if merged.series else None
        except TooLittleData:
            return None

    def _passes_checks(self, history: pd.DataFrame) -> bool:
        """Those of `run`. A file that fails them may yet be mended or joined by another, so the watch goes on."""
        mistakes, self.refusal = Mistakes(), None
        check_readings(history, self.case.tags, self._design, self.case.data, mistakes)
        try:
            mistakes.raise_if_any()
        except InputError as error:
            self.refusal = error
            self._once(f"{error}\nNothing is stored until the data pass this check.")
        return self.refusal is None

    def poll(self) -> int:
        """Store every period that the data have finished, and say how many."""
        case, history, count = self.case, self._read(), 0
        if history is None or not self._passes_checks(history):
            return 0
        history = history.reindex(columns=list(case.tags))
        last, window = self.store.last(), duration(case.settings.periods.window, "window")
        for start, end, decided in self._finished(history, last, window):
            recent = (
                history.loc[decided - LOOK_BACK * window : decided]
                if case.settings.periods.method != "rows"
                else history
            )
            cleaned = cleaned_history(case.settings, case.tags, recent)
            prepared = summarise(
                case.settings,
                case.tags,
                cleaned,
                timeline_of(case.settings, cleaned),
                pd.DataFrame({"start": [start], "end": [end]}),
            )
            job = jobs_of(prepared)[1]
            outcome = solve_period(model_of(case), job)
            row = {
                "start": start.isoformat(),
                "end": end.isoformat(),
                "decided": decided.isoformat(),
                "hours": prepared.periods.at[1, "hours"],
            }
            row |= {"grade": job.grade, "closed": "; ".join(case.closed_in(job.mode)), "simulated": case.simulated}
            number, last, count = self.store.add(row, outcome, last and last[0]), (end, decided), count + 1
            made = outcome.costs.products.iloc[0] if outcome.costs else None
            cost = (
                "" if made is None else f", {with_range(made['cost_per_tonne'], made['sigma'], f'{case.currency}/t')}"
            )
            self.say(
                f"Period {number}, {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}: {outcome.status}{cost}. {outcome.reason}".strip()
            )
        return count

    def _finished(
        self, history: pd.DataFrame, last: tuple[pd.Timestamp, pd.Timestamp] | None, window: pd.Timedelta
    ) -> Iterator[tuple[pd.Timestamp, ...]]:
        case, settings = self.case, self.case.settings
        if settings.periods.method == "rows":
            yield from ((now, now, now) for now in history.index if last is None or now > last[0])
            return
        if self._stream is None:
            resume = last and tuple(stamp.tz_convert(history.index.tz) if stamp.tz else stamp for stamp in last)
            shortest = "0.001s" if settings.periods.method == "interval" else settings.periods.min_length
            self._stream = SteadyStream(settings.periods.window, resume=resume, find=self._find, min_length=shortest)  # type: ignore[arg-type]
        rules: list[Shutdown | Switch | Rule] = [
            *settings.cleaning.shutdowns,
            *settings.switches,
            *settings.regimes.rules,
        ]
        needed = {tag.name for tag in case.tags.values() if not tag.measurement} | {rule.tag for rule in rules}
        keys = [tag.name for tag in case.tags.values() if tag.key] or list(case.tags)
        wanted = history[[tag for tag in history if tag in needed or tag in keys]]
        # A day at a time, so that each period is stored soon after it is found. The newest row may yet be added to.
        for _, rows in wanted.iloc[:-1].loc[self._stream.needs_from :].groupby(lambda now: now.date()):
            for period in self._stream.push(rows).itertuples():
                yield period.start, period.end, period.decided

    def _find(self, recent: pd.DataFrame) -> pd.DataFrame:
        settings, tags = self.case.settings, self.case.tags
        cleaned = cleaned_history(settings, tags, recent)
        return find_periods(settings, tags, cleaned, timeline_of(settings, cleaned))
