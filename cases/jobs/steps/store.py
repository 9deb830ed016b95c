"""The SQLite file that `millflow watch` keeps."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd

from cases.jobs.steps.periods import Outcome
from flowsheet_lib.support.errors import InputError

FORMAT, APPLICATION = 1, 0x4D494C4C  # kept in SQLite's user_version and application_id
TABLES = {
    "periods": "period INTEGER PRIMARY KEY, start TEXT UNIQUE, end TEXT, decided TEXT, hours REAL, grade TEXT, closed TEXT, "
    "status TEXT, reason TEXT, objective REAL, dof INTEGER, faults TEXT, alternatives TEXT, simulated INTEGER",
    "sensors": "period INTEGER, tag TEXT, measured REAL, sigma REAL, reconciled REAL, reconciled_sigma REAL, z REAL, "
    "bias REAL, bias_sigma REAL, status TEXT, unit TEXT",
    "costs": "period INTEGER, work_centre TEXT, unit TEXT, resource TEXT, cost_per_hour REAL, sigma REAL, note TEXT",
    "products": "period INTEGER, product TEXT, tonnes_per_hour REAL, cost_per_hour REAL, cost_per_tonne REAL, sigma REAL, note TEXT",
}


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def last(self) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        """The end of the last stored period, and when it was decided."""
        row = self.connection.execute("SELECT end, decided FROM periods ORDER BY period DESC LIMIT 1").fetchone()
        return row and (pd.Timestamp(row[0]), pd.Timestamp(row[1]))

    def add(self, period: dict[str, object], outcome: Outcome, after: pd.Timestamp | None) -> int:
        """One transaction, so a period is stored whole or not at all. `after` is the end of the one before it."""
        with self.connection:
            self.connection.execute("BEGIN IMMEDIATE")
            if (self.last() or [None])[0] != after:
                raise InputError("Another watch is writing to the same store. Stop one of them.")
            number = self.connection.execute("SELECT count(*) + 1 FROM periods").fetchone()[0]
            parts = {
                "periods": pd.DataFrame(
                    [period | outcome.figures | {"status": outcome.status, "reason": outcome.reason}]
                )
            }
            parts["sensors"] = outcome.sensors.reset_index() if len(outcome.sensors) else pd.DataFrame()
            if outcome.costs:
                parts |= {"costs": outcome.costs.lines, "products": outcome.costs.products.reset_index()}
            for name, table in parts.items():
                columns = [column.split()[0] for column in TABLES[name].split(", ")]
                rows = table.assign(period=number).reindex(columns=columns).astype(object)
                self.connection.executemany(
                    f"INSERT INTO {name} VALUES ({', '.join('?' * len(columns))})",
                    rows.where(rows.notna(), None).to_numpy().tolist(),
                )
        return number


@contextmanager
def open_store(path: Path, case: str) -> Iterator[Store]:
    try:
        with closing(sqlite3.connect(path, isolation_level=None, timeout=60)) as connection:
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                    for name, columns in (TABLES | {"about": "key TEXT PRIMARY KEY, value TEXT"}).items():
                        connection.execute(f"CREATE TABLE {name} ({columns})")
                    connection.execute("INSERT INTO about VALUES ('case', ?)", [case])
                    connection.execute(f"PRAGMA user_version = {FORMAT}")
                    connection.execute(f"PRAGMA application_id = {APPLICATION}")
            version, application = (
                connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("user_version", "application_id")
            )
            if application != APPLICATION:
                raise InputError(f"{path}: This database is not a Millflow store.")
            if version > FORMAT:
                raise InputError(
                    f"{path}: The store has format {version}, and this Millflow reads up to format {FORMAT}. Upgrade Millflow."
                )
            if (owner := connection.execute("SELECT value FROM about WHERE key = 'case'").fetchone()[0]) != case:
                raise InputError(
                    f"{path}: The store belongs to the case named {owner!r}. Choose another folder with --out."
                )
            yield Store(connection)
    except sqlite3.OperationalError as error:
        raise OSError(0, str(error), str(path)) from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: The store cannot be read: {error}.") from None
