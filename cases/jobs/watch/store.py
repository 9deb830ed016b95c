"""Opens results.sqlite, and brings an earlier format up to this one."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from cases.jobs.watch.clock import HOUR, Clock, ticks
from cases.jobs.watch.schema import APPLICATION, FORMAT, FORMAT_1, FORMAT_2, INDEXES, TABLES
from flowsheet_lib.support.errors import InputError

BUSY_TIMEOUT = 2.0  # s, between two reports that the store is held


class Store:
    """`waiting` is called every few seconds while another program holds the file. It may raise, to give up."""

    def __init__(self, path: Path, connection: sqlite3.Connection, waiting: Callable[[], None]) -> None:
        self.path, self.connection, self.waiting = path, connection, waiting

    def run(self, statement: str, *values: object) -> sqlite3.Cursor:
        while True:
            try:
                return self.connection.execute(statement, values)
            except sqlite3.OperationalError as error:
                if not error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    raise
            self.waiting()

    def one(self, statement: str, *values: object) -> Any:
        """The first cell, or None."""
        row = self.run(statement, *values).fetchone()
        return row and row[0]

    def table(self, statement: str, *values: object) -> pd.DataFrame:
        cursor = self.run(statement, *values)
        return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])

    def insert(self, name: str, rows: pd.DataFrame) -> None:
        """The table's own columns are taken from the rows, and any that they lack stay empty."""
        columns = [row[1] for row in self.run(f"PRAGMA table_info({name})")]
        cells = rows.reindex(columns=columns).astype(object)
        records = cells.where(cells.notna(), None).itertuples(index=False)
        self.connection.executemany(
            f"INSERT INTO {name} VALUES ({', '.join('?' * len(columns))})", ([*map(_plain, row)] for row in records)
        )

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.run("BEGIN IMMEDIATE")
        with self.connection:  # which rolls back on any error
            yield
            self.run("COMMIT")

    def state(self, key: str) -> Any:
        return self.one("SELECT value FROM _state WHERE key = ?", key)

    def set_state(self, key: str, value: str | float | None) -> None:
        self.run("INSERT OR REPLACE INTO _state VALUES (?, ?)", key, value)

    def about(self, key: str) -> str | None:
        return self.one("SELECT value FROM about WHERE key = ?", key)

    def set_about(self, key: str, value: str) -> None:
        self.run("INSERT OR REPLACE INTO about VALUES (?, ?)", key, value)

    @property
    def clock(self) -> Clock:
        return Clock(self.state("zone") or None)

    def checkpoint(self) -> None:
        """So that a copy of the one file, without its log beside it, is up to date."""
        self.connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()


def _plain(cell: Any) -> object:
    return cell.isoformat() if isinstance(cell, pd.Timestamp) else cell.item() if hasattr(cell, "item") else cell


@contextmanager
def open_store(path: Path, case: str, say: Callable[[str], None]) -> Iterator[Store]:
    """For the one watch that writes to it. The write-ahead log lets others read meanwhile, for as long as they like."""
    lock = FileLock(path.with_name(".millflow-watch"))
    try:
        lock.acquire(timeout=BUSY_TIMEOUT)
    except Timeout:
        raise InputError(f"{path}: Another watch is writing to the same store. Stop one of them.") from None
    tell_once = cache(lambda: say(f"{path}: Another program holds the store, so the watch waits for it."))
    try:
        with _connected(path, "rwc", tell_once) as store:
            with store.transaction():
                if not store.one("SELECT count(*) FROM sqlite_master"):
                    _create(store, case)
                if _format_of(store, case) == 1:
                    _from_format_1(store)
            store.run("PRAGMA journal_mode = WAL").fetchall()
            yield store
    finally:
        lock.release()


@contextmanager
def read_store(path: Path, case: str | None) -> Iterator[Store]:
    """As it stands at one moment, whatever a watch goes on to write. With no `case`, it may be any case's."""
    if not path.is_file():
        raise InputError(f"{path}: There is no such store. millflow watch makes one.")
    with _connected(path, "ro", lambda: None) as store:
        store.run("BEGIN")
        if _format_of(store, case) == 1:
            raise InputError(
                f"{path}: The store has format 1, which holds no readings. Bring it up to date with: millflow watch CASE --once"
            )
        yield store


@contextmanager
def _connected(path: Path, mode: str, waiting: Callable[[], None]) -> Iterator[Store]:
    try:
        address = f"{path.resolve().as_uri()}?mode={mode}" if mode == "ro" else path
        with closing(sqlite3.connect(address, BUSY_TIMEOUT, isolation_level=None, uri=mode == "ro")) as connection:
            yield Store(path, connection, waiting)
    except sqlite3.OperationalError as error:
        raise OSError(0, str(error), str(path)) from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: The store cannot be read: {error}.") from None


def is_generated(store: Store, is_marked_simulated: bool) -> bool | None:
    """Whether its history was made from a simulation.toml. None if it has none yet."""
    if (stated := store.state("generated")) is not None:
        return bool(stated)
    simulated = store.one("SELECT simulated FROM periods LIMIT 1")  # format 1 tells no more than this
    return None if simulated is None else bool(simulated) and not is_marked_simulated


def set_aside(store: Store) -> Path:
    """Empties the store into a file of its own, so that simulated results never mix with real ones."""
    names = (store.path.with_stem(f"{store.path.stem}-simulated{f'-{n}' * (n > 1)}") for n in count(1))
    copy = next(path for path in names if not path.exists())
    store.run("VACUUM INTO ?", str(copy))
    with store.transaction():
        for name in TABLES.keys() - {"about"}:
            store.run(f"DELETE FROM {name}")
    return copy


def _format_of(store: Store, case: str | None) -> int:
    if store.one("PRAGMA application_id") != APPLICATION:
        raise InputError(f"{store.path}: This database is not a Millflow store.")
    if (version := store.one("PRAGMA user_version")) > FORMAT:
        raise InputError(
            f"{store.path}: The store has format {version}, and this Millflow reads up to format {FORMAT}. Upgrade Millflow."
        )
    if case is not None and (owner := store.about("case")) != case:
        raise InputError(
            f"{store.path}: The store belongs to the case named {owner!r}. Choose another folder with --out."
        )
    return version


def _create(store: Store, case: str) -> None:
    """In format 1, so that a new store and a migrated one are made by the same steps."""
    for name, columns in FORMAT_1.items():
        store.run(f"CREATE TABLE {name} ({columns})")
    store.set_about("case", case)
    store.run(f"PRAGMA application_id = {APPLICATION}")
    store.run("PRAGMA user_version = 1")


def _from_format_1(store: Store) -> None:
    """Its rows stay as they are. Which inputs gave them was never recorded, and that marks them."""
    for name, columns in FORMAT_2.items():
        if store.one("SELECT count(*) FROM sqlite_master WHERE name = ?", name):
            raise InputError(
                f"{store.path}: Format 2 needs the name {name!r}, which a table or view of your own has. Rename that."
            )
        store.run(f"CREATE TABLE {name} ({columns})")
    for name, columns in INDEXES:
        store.run(f"CREATE INDEX _{name}_by_{columns.replace(', ', '')} ON {name} ({columns})")
    for period, start, hours in store.run("SELECT period, start, hours FROM periods").fetchall():
        first = ticks(pd.Timestamp(start))
        store.run(
            "INSERT INTO period_details VALUES (?, NULL, NULL, 0, ?, ?, ?)",
            period,
            start[:7],
            first,
            first + round(hours * HOUR),
        )
    store.run("PRAGMA user_version = 2")
