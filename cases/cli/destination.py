"""A results folder. Nothing in it is replaced unless Millflow wrote it, and its manifest says where each file came from."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from cases.case import Case
from cases.cli.manifest import MANIFEST, Manifest, Run, read_manifest
from cases.cli.outputs import as_bytes, exclusive, has_been_written, write_all
from cases.cli.result_files import REPORT, STATUS, STORE, TIMED, kind_of, unlisted_author, written_by
from cases.folder.history import FETCHED
from cases.jobs.inputs import digest, digests_of, input_files
from flowsheet_lib.support.errors import InputError, listing
from reconcile.history.exports import data_files

_READ_NO_WHOLE_HISTORY = ("simulate", TIMED, "place", "watch", "report")


class Destination:
    """Made before a command's work, so that a refusal comes at once and the inputs are recorded as they were read."""

    def __init__(self, folder: Path, command: str, case: Case, options: Mapping[str, object]) -> None:
        self.folder, self._command = folder, kind_of(command)
        inputs, data = input_files(case), case.folder / "data"
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: This is a file. --out takes a folder.")
        self._spare([*inputs, data, case.folder / FETCHED])
        with exclusive(folder) if has_been_written(folder) else nullcontext():
            self._check(written_by(self._command), read_manifest(folder))
        if command not in _READ_NO_WHOLE_HISTORY and data.is_dir() and not case.settings.source:
            inputs += data_files(data)
        self._source = case if case.settings.source and command not in _READ_NO_WHOLE_HISTORY else None
        self._run = Run(
            command=command,
            version=version("millflow"),
            case=case.name,
            options={name: each if isinstance(each, float) else str(each) for name, each in options.items() if each},
            inputs=digests_of(case, inputs),
        )

    def write(self, files: Mapping[str, pd.DataFrame | str | bytes]) -> list[str]:
        """Returns notes on what was moved to make room. An earlier run's file that has no successor is removed."""
        contents = {name: as_bytes(content) for name, content in files.items()}
        if (case := self._source) and case.data.is_dir():  # these were not there until the work began
            self._run.inputs |= digests_of(case, data_files(case.data))
        with exclusive(self.folder):
            manifest = read_manifest(self.folder)
            self._check([name for name in contents if not self._holds(name, contents[name])], manifest)
            digests: dict[str, str | None] = {name: digest(content) for name, content in contents.items()}
            kept, outdated = (self._keep_report(manifest), self._own_kept(manifest)) if REPORT in contents else ({}, [])
            unmade = (name for name in written_by(self._command) if name not in contents)
            outdated += [name for name in unmade if self._author(name, manifest) == self._command]
            manifest = manifest.without([*contents, *outdated])
            manifest.runs.append(self._run.model_copy(update={"files": digests}))
            write_all(self.folder, contents | kept | {MANIFEST: manifest.text().encode()})
            for name in outdated:
                (self.folder / name).unlink()
        return [f"The other command's {REPORT} is now {self.folder / name}." for name in kept]

    def list_store(self) -> None:
        with exclusive(self.folder):
            manifest = read_manifest(self.folder).without([STORE, STATUS])
            manifest.runs.append(self._run.model_copy(update={"files": {STORE: None, STATUS: None}}))
            write_all(self.folder, {MANIFEST: manifest.text().encode()})

    def _spare(self, inputs: Iterable[Path]) -> None:
        for source in map(Path.resolve, inputs):
            for name in written_by(self._command):
                if (self.folder.resolve() / name).is_relative_to(source):
                    raise InputError(
                        f"{self.folder}: Writing {name} here would change the input {source}. Choose another folder with --out."
                    )

    def _holds(self, name: str, content: bytes) -> bool:
        return (self.folder / name).is_file() and digest(self.folder / name) == digest(content)

    def _author(self, name: str, manifest: Manifest) -> str | None:
        """The command that wrote a file, if the file is still as it was written."""
        path, run = self.folder / name, manifest.run_of(name)
        if run is None:
            return unlisted_author(path)
        return kind_of(run.command) if path.is_file() and run.files[name] in (None, digest(path)) else None

    def _check(self, names: list[str], manifest: Manifest) -> None:
        """A store is left to its reader, which refuses any other database."""
        if REPORT in names and (kept := self._kept_name(manifest)):
            names = [*names, kept]
        present = [name for name in names if name != STORE and os.path.lexists(self.folder / name)]
        foreign = [name for name in present if not self._author(name, manifest)]
        causes = {
            "Millflow did not write": [name for name in foreign if not manifest.run_of(name)],
            "Since Millflow wrote here, changes were made to": [name for name in foreign if manifest.run_of(name)],
        }
        if foreign:
            told = " ".join(f"{cause} {listing(own, 40)}." for cause, own in causes.items() if own)
            them = "them" if len(foreign) > 1 else "it"
            raise InputError(
                f"{self.folder}: {told} The results would replace {them}. Move {them}, or choose another folder with --out."
            )

    def _kept_name(self, manifest: Manifest) -> str | None:
        """Where the report that is there now would go, if it is another command's."""
        author = self._author(REPORT, manifest)
        return _report_of(author) if author not in (None, self._command) else None

    def _keep_report(self, manifest: Manifest) -> dict[str, bytes]:
        """Another command's report stays beside its tables, under a new name, which is entered in the manifest."""
        if not (name := self._kept_name(manifest)):
            return {}
        page, run = (self.folder / REPORT).read_bytes(), manifest.run_of(REPORT)
        if run is None:
            run = Run(command=self._author(REPORT, manifest) or "", version="unknown")
            manifest.runs.append(run)
        for earlier in manifest.runs:
            earlier.files.pop(name, None)
        run.files[name] = digest(page)
        return {name: page}

    def _own_kept(self, manifest: Manifest) -> list[str]:
        name = _report_of(self._command)
        return [name] if self._author(name, manifest) else []


def _report_of(command: str) -> str:
    return f"report-{command}.html"
