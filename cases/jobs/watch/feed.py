"""Follows a folder of exports, or a live source's kept copy, and takes what changes into the store."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cases.case import Case
from cases.jobs.steps.plausibility import in_another_unit
from cases.jobs.watch import archive, backlog, intake
from cases.jobs.watch.clock import Span
from cases.jobs.watch.growing import Taken, added_rows, ends_in_a_whole_line, whole_lines
from cases.jobs.watch.store import Store
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.mistakes import Mistakes
from reconcile.history.cell_units import converted
from reconcile.history.columns import read_file
from reconcile.history.exports import SUFFIXES
from reconcile.history.samples import Samples
from reconcile.history.sources.kept import read_kept

PATIENCE = 300  # s. Once a file has been left alone for so long, a last line with no line end is taken to be whole
UNFINISHED = -1  # in place of the size of a file whose last line is yet to be read


class Refused(InputError):
    """A file can be read, but `run` would not take it."""


class Seen(NamedTuple):
    size: int
    changed: int  # ns


@dataclass
class Feed:
    """`problems` has, by file, why it is set aside. It is tried again when it changes. `notes` are the readers' remarks."""

    store: Store
    case: Case
    problems: dict[str, InputError] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _seen: dict[str, Seen] | None = None
    _unfinished: set[str] = field(default_factory=set)

    def take_in(self, busy: Callable[[], None]) -> bool:
        """Whether any file has changed. Each is one transaction, and `busy` is called before it."""
        present = dict(_exports(self.case.data))
        seen = self._seen = self._as_stored(present) if self._seen is None else self._seen
        due = {name for name in self._unfinished & present.keys() if _is_left_alone(present[name])}
        changed = sorted((name for name in present if seen.get(name) != present[name] or name in due), key=Path)
        for name in sorted((seen.keys() | self.problems.keys()) - present.keys(), key=Path):
            self._retire(name)
            seen.pop(name, None)
            self.problems.pop(name, None)
        for name in changed:
            busy()
            try:
                self._take(name, present[name])
                self.problems.pop(name, None)
            except InputError as error:
                self.problems[name] = error
            except OSError as error:  # it may be locked, or renamed meanwhile, so it is tried again at once
                self.problems[name] = InputError(f"{self.case.data / name}: {error.strerror or error}.")
                continue
            seen[name] = present[name]
        return bool(changed)

    def _as_stored(self, present: dict[str, Seen]) -> dict[str, Seen]:
        """The files that need not be read again. None are, if the settings that they were read with have changed."""
        store, settings = self.store, self.case.settings
        reading = repr(
            (settings.files, settings.source and (settings.source.digest, settings.source.start, settings.source.end))
        )
        stored = {name: Seen(*rest) for name, *rest in store.run("SELECT name, size, changed FROM _files")}
        if store.state("reading") == reading:
            return stored
        if not store.state("from source"):  # what another query gave is no part of this history, and stays in fetched/
            for name in sorted(stored.keys() - present.keys(), key=Path):
                self._retire(name)
        with store.transaction():
            intake.forget_files(store, settings.files.timezone)
            store.run("DELETE FROM _files")
            store.set_state("reading", reading)
            store.set_state("from source", settings.source is not None)
            store.set_state("newest", None)
        return {}

    def forget(self, span: Span) -> bool:
        """Whether any of the readings in use were dropped."""
        with self.store.transaction():
            changes = intake.forget(self.store, span)
            backlog.note_changes(self.store, self.case, changes)
        return bool(changes)

    def _retire(self, name: str) -> None:
        with self.store.transaction():
            backlog.note_changes(self.store, self.case, intake.replace(self.store, name, Samples()))
            self.store.run("DELETE FROM _files WHERE name = ?", name)

    def _take(self, name: str, seen: Seen) -> None:
        store, path = self.store, self.case.data / name
        self._unfinished.discard(name)
        is_whole = ends_in_a_whole_line(path, seen.size)
        waits = not is_whole and not _is_left_alone(seen)
        if waits:
            self._unfinished.add(name)  # even if it cannot be read without that line
        before = store.run("SELECT taken, checksum FROM _files WHERE name = ? AND taken", name).fetchone()
        added = added_rows(path, Taken(*before), self._read) if before and (is_whole or waits) else None
        taken: Taken | None
        if added:
            samples, taken = added
        else:
            taken = whole_lines(path, seen.size) if is_whole or waits else None
            samples = self._read(path, growing=waits)
            self.notes += samples.notes
        zone = self._check(path, samples)
        with store.transaction():
            store.set_state("zone", zone)
            store.set_state("offsets", bool(store.state("offsets")) or samples.has_offsets)
            store.set_state("generated", self.case.generates_data)
            changes = (intake.append if added else intake.replace)(store, name, samples)
            backlog.note_changes(store, self.case, changes)
            size = UNFINISHED if waits else seen.size
            store.run(
                "INSERT OR REPLACE INTO _files VALUES (?, ?, ?, ?, ?)", name, size, seen.changed, *(taken or (0, 0))
            )

    def _read(self, path: Path, growing: bool = False) -> Samples:
        samples, settings = Samples(), self.case.settings
        if settings.source:
            read_kept(path, settings.source, settings.files.timezone, samples)
        else:
            read_file(path, self.case.dialect, settings.files.timezone, samples, growing)
        return samples

    def _check(self, path: Path, samples: Samples) -> str | None:
        """What `run` checks of the files together, laid at the door of the one that differs. Gives the stamps' zone."""
        mistakes, tags, known = Mistakes(), self.case.tags, self.store.state("zone")
        stated = self.case.settings.files.timezone or "UTC"
        zones = {stated if part.index.tz else "" for parts in samples.series.values() for part in parts}
        if len(zones | ({known} - {None})) > 1:
            mistakes.add(path, "Some stamps have an offset from UTC and some have none. Set timezone to the mill's.")
        for name, part in ((name, part) for name, parts in samples.series.items() if name in tags for part in parts):
            if cause := in_another_unit(tags[name], part.name):
                with mistakes.at(path):
                    if not archive.states_unit(self.store, name):  # after a file in the right unit, it is converted
                        raise InputError(f"{tags[name].place}: {cause}")
                    converted(part.to_numpy()[:0].astype(float), part.name, tags[name].unit, name)
        try:
            mistakes.raise_if_any()
        except InputError as error:
            raise Refused(error) from None
        return next(iter(zones), known)


def _is_left_alone(file: Seen) -> bool:
    return time.time() - file.changed / 1e9 > PATIENCE


def _exports(folder: Path, within: str = "") -> Iterator[tuple[str, Seen]]:
    """As `data_files` finds them, but quickly enough to look at a year's files twice a minute."""
    with os.scandir(folder / within) as entries:
        for entry in (entry for entry in entries if not entry.name.startswith((".", "~$"))):
            try:
                if entry.is_dir(follow_symlinks=False):
                    yield from _exports(folder, f"{within}{entry.name}/")
                elif os.path.splitext(entry.name)[1].lower() in SUFFIXES and entry.is_file():
                    state = entry.stat()
                    yield within + entry.name, Seen(state.st_size, state.st_mtime_ns)
            except FileNotFoundError:
                continue
