"""Reads only the lines that were added to a text file since it was last read."""

import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from flowsheet_lib.support.errors import InputError
from reconcile.history.samples import Samples

TEXT = {".csv", ".txt", ".tsv", ".dat"}
# Bytes from the two ends of the part that was read. They show the header, and how dates and numbers are written.
SHOWN = 2**17
BLOCK = 2**22

Reader = Callable[[Path], Samples]


class Taken(NamedTuple):
    """The part of a file that has been read: so many `bytes`, with their `checksum`."""

    bytes: int
    checksum: int


def ends_in_a_whole_line(path: Path, size: int) -> bool:
    if path.suffix.lower() not in TEXT or not size:
        return True
    with path.open("rb") as file:
        file.seek(max(size - 2, 0))
        return file.read(2).rstrip(b"\0").endswith((b"\n", b"\r"))


def whole_lines(path: Path, size: int) -> Taken | None:
    """Those among the first `size` bytes. None if the file is small enough to read again, or is not lines of text."""
    if path.suffix.lower() not in TEXT or size <= 2 * SHOWN:
        return None
    with path.open("rb") as file:
        file.seek(size - SHOWN)
        end = file.read(SHOWN)
    if b"\0" in end or b"\n" not in end:  # as in UTF-16
        return None
    length = size - SHOWN + end.rindex(b"\n") + 1
    return Taken(length, _checksum(path, length))


def _checksum(path: Path, length: int) -> int:
    found = 0
    with path.open("rb") as file:
        while length and (block := file.read(min(BLOCK, length))):
            found, length = zlib.crc32(block, found), length - len(block)
    return found


def added_rows(path: Path, taken: Taken, read: Reader) -> tuple[Samples, Taken] | None:
    """None if the old lines have changed, or are understood otherwise beside the new ones. Then all must be read again."""
    if path.stat().st_size < taken.bytes or _checksum(path, taken.bytes) != taken.checksum:
        return None
    with path.open("rb") as file:
        head = file.read(SHOWN // 2)
        file.seek(taken.bytes - SHOWN // 2)
        before, added = file.read(SHOWN // 2), file.read()
    old, added = head[: head.rfind(b"\n") + 1] + before[before.find(b"\n") + 1 :], added[: added.rfind(b"\n") + 1]
    if not added:
        return Samples(), taken
    with tempfile.TemporaryDirectory() as folder:
        excerpt, found = Path(folder, path.name), []
        try:
            for content in (old, old + added):
                excerpt.write_bytes(content)
                found.append(read(excerpt))
        except InputError:
            return None
    new = _beyond(*found)
    return (new, Taken(taken.bytes + len(added), zlib.crc32(added, taken.checksum))) if new else None


def _beyond(old: Samples, both: Samples) -> Samples | None:
    new, rests = Samples(has_offsets=both.has_offsets), dict[tuple[int, int], pd.Index]()
    if not old.series.keys() <= both.series.keys():
        return None
    for tag, (part, *more) in both.series.items():
        (known, *others) = old.series.get(tag, [part.iloc[:0]])
        count = len(known)
        is_same = part.iloc[:count].equals(known) and part.name == known.name
        if more or others or not is_same:
            return None
        if len(part) > count:
            index = rests.setdefault((id(part.index), count), part.index[count:])
            new.series[tag].append(pd.Series(part.to_numpy()[count:], index, name=part.name))
    return new
