"""Keeps the results of long work for the next run. Any of it may be deleted at any time."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

from flowsheet_lib.support.home import home_folder

Record = TypeVar("Record")

MOST_BYTES = 4 * 10**9  # in a folder of entries. Beyond this, those that have lain longest unused go
SUFFIX = ".kept"
SEAL = hashlib.sha256().digest_size  # bytes after a file's key: the digest of all that follows


def cache_home() -> Path:
    stated, usual = os.environ.get("MILLFLOW_CACHE"), os.environ.get("XDG_CACHE_HOME")
    return Path(stated) if stated else Path(usual or home_folder() / ".cache") / "millflow"


class Entry:
    """One file of records. It is read only if it is whole, and was written under the same `key`."""

    def __init__(self, path: Path | None, key: str = "") -> None:
        self._path, self._key = path and path.with_suffix(SUFFIX), key.encode()
        self._file = self._opened(self._path) if self._path else None

    def _opened(self, path: Path) -> IO[bytes] | None:
        """It is held open, so that another run may replace or delete it meanwhile."""
        try:
            file = path.open("rb")
        except OSError:
            return None
        with suppress(OSError):
            if file.read(len(self._key)) == self._key and self._is_whole(file):
                os.utime(path)
                return file
        file.close()
        return None

    def _is_whole(self, file: IO[bytes]) -> bool:
        is_whole = file.read(SEAL) == _digest_of_rest(file)
        file.seek(len(self._key) + SEAL)
        return is_whole

    @property
    def is_kept(self) -> bool:
        return self._file is not None

    def kept(self) -> Iterator[Any]:
        """They can be read once."""
        file, self._file = self._file, None
        assert file is not None
        with file, suppress(EOFError):
            while True:
                yield pickle.load(file)

    def keep(self, record: object) -> None:
        list(self.keeping([record]))

    def keeping(self, records: Iterable[Record]) -> Iterator[Record]:
        """Passes them on, each as soon as it has been written. They are kept once the last has been taken."""
        if self._path is None:
            yield from records
            return
        draft = _Draft(self._path, self._key)
        try:
            for record in records:
                draft.write(record)
                yield record
            draft.finish()
        finally:
            draft.discard()


NO_ENTRY = Entry(None)  # keeps nothing


class _Sealing(NamedTuple):
    """A file whose `seal` takes in all that is written to it."""

    file: IO[bytes]
    seal: Any

    def write(self, content: bytes | pickle.PickleBuffer) -> int:
        raw = content.raw() if isinstance(content, pickle.PickleBuffer) else content
        self.seal.update(raw)
        return self.file.write(raw)


class _Draft:
    """If the disk is full or cannot be written to, the work goes on, and nothing is kept."""

    def __init__(self, path: Path, key: bytes) -> None:
        self._path, self._key, self._seal = path, key, hashlib.sha256()
        self._file: IO[bytes] | None = None
        with suppress(OSError):
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            self._file = tempfile.NamedTemporaryFile(dir=path.parent, suffix=SUFFIX, delete=False)  # noqa: SIM115
            self._file.seek(len(key) + SEAL)

    def write(self, record: object) -> None:
        if self._file is None:
            return
        try:
            pickle.dump(record, _Sealing(self._file, self._seal), pickle.HIGHEST_PROTOCOL)
        except OSError:
            self.discard()

    def finish(self) -> None:
        if self._file is None:
            return
        with suppress(OSError):
            self._file.seek(0)
            self._file.write(self._key + self._seal.digest())
            self._file.close()
            os.replace(self._file.name, self._path)
            _prune(self._path.parent)

    def discard(self) -> None:
        if file := self._file:
            self._file = None
            with suppress(OSError):
                file.close()
            with suppress(OSError):
                os.unlink(file.name)


def _digest_of_rest(file: IO[bytes]) -> bytes:
    return hashlib.file_digest(file, "sha256").digest()  # type: ignore[call-overload]


def _prune(folder: Path) -> None:
    """A draft that a killed run left behind counts like any entry."""
    entries = sorted(((path.stat(), path) for path in folder.glob(f"*{SUFFIX}")), key=lambda each: -each[0].st_mtime)
    total = 0
    for status, path in entries:
        if (total := total + status.st_size) > MOST_BYTES:
            path.unlink(missing_ok=True)
