import os

import pytest

from flowsheet_lib.support import cache
from flowsheet_lib.support.cache import Entry

RECORDS = [{"a": 1}, "b" * 1000, None]


def written(path, key="key"):
    assert list(Entry(path, key).keeping(RECORDS)) == RECORDS
    return path.with_suffix(cache.SUFFIX)


def test_records_come_back_under_their_own_key_alone(tmp_path):
    written(tmp_path / "runs" / "a")
    assert list(Entry(tmp_path / "runs" / "a", "key").kept()) == RECORDS
    assert not any(
        Entry(tmp_path / "runs" / name, key).is_kept for name, key in [("a", "kez"), ("a", "ke"), ("b", "key")]
    )


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-4], lambda data: data.replace(b"bbbb", b"bbcb"), lambda data: b""]
)
def test_a_damaged_entry_is_not_used(tmp_path, damage):
    file = written(tmp_path / "a")
    file.write_bytes(damage(file.read_bytes()))
    assert not Entry(tmp_path / "a", "key").is_kept


def test_work_that_is_cut_short_leaves_the_entry_as_it_was(tmp_path):
    file = written(tmp_path / "a")
    before, records = file.read_bytes(), Entry(tmp_path / "a", "new").keeping(range(5))
    assert next(records) == 0
    records.close()
    assert list(tmp_path.iterdir()) == [file] and file.read_bytes() == before


def test_where_nothing_can_be_written_the_work_goes_on(tmp_path):
    (tmp_path / "runs").write_text("a file, where a folder should be")
    written(tmp_path / "runs" / "a")
    assert not Entry(tmp_path / "runs" / "a", "key").is_kept


def test_the_entry_that_has_lain_longest_unused_makes_room(tmp_path, monkeypatch):
    for age, name in enumerate("ab"):
        os.utime(file := written(tmp_path / name), (age, age))
    assert list(Entry(tmp_path / "a", "key").kept()) == RECORDS
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * file.stat().st_size)
    written(tmp_path / "c")
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["a", "c"]
