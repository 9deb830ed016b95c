"""SQL sources, on SQLite and on a real PostgreSQL. What all sources share is tested here."""

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy

from benchmarks.watched_line import catch_up, readings, stored, watching
from cases import Case
from flowsheet_lib import InputError
from reconcile.history.sources import sql
from reconcile.history.sources.source import Request, SourceError
from tests.cases.watch.as_run import assert_as_run

QUERY = "SELECT time, tag, value FROM history WHERE time >= :start AND time < :end"
SERVER = os.environ.get("MILLFLOW_TEST_POSTGRESQL")  # a folder that .ci/postgresql has started a server in
needs_postgresql = pytest.mark.skipif(not SERVER, reason="No PostgreSQL server was started. .ci/run starts one.")


def long(table):
    return table.rename_axis(columns="tag").stack().rename("value").reset_index()


def insert(folder, table, stamp=str):
    with closing(sqlite3.connect(folder / "historian.db")) as database, database:
        database.execute("CREATE TABLE IF NOT EXISTS history (time, tag, value, PRIMARY KEY (time, tag))")
        rows = long(table)
        database.executemany(
            "INSERT OR REPLACE INTO history VALUES (?, ?, ?)",
            rows.assign(time=rows["time"].map(stamp)).to_numpy().tolist(),
        )


def assert_history(folder, table):
    case = Case(folder)
    pd.testing.assert_frame_equal(case.history[table.columns], table, check_freq=False, check_dtype=False)
    return case


@pytest.fixture
def line(sourced):
    return sourced(kind="sql", url="sqlite:///historian.db", query=QUERY)


def test_run_gives_what_it_gives_from_a_file_and_can_be_repeated_without_the_source(
    millflow, line, tmp_path, monkeypatch
):
    table = readings(2).astype(object)
    table.iloc[40:50, 0] = "Bad Input"
    insert(line, table)
    before = (line / "historian.db").read_bytes()
    assert millflow("run", line, "--out", "live").code == 0 and (line / "historian.db").read_bytes() == before
    assert (
        sum(
            name.startswith("fetched/")
            for name in json.loads(Path("live/millflow.json").read_text())["runs"][0]["inputs"]
        )
        == 2
    )
    monkeypatch.setattr(sql, "_ask", lambda *_: (_ for _ in ()).throw(SourceError("It is down")))
    again = millflow("run", line, "--out", "again")
    assert again.code == 0 and "It is down. Only what it gave before is used, which ends on 2026-03-02" in again.err
    (line / "case.toml").write_text((line / "case.toml").read_text().partition("[source]")[0])
    table.to_csv(line / "data" / "a.csv")
    assert millflow("run", line, "--out", "file").code == 0
    for name in ("periods.csv", "totals.csv", "months.csv", "cleaning.csv"):
        assert len({Path(folder, name).read_bytes() for folder in ("live", "again", "file")}) == 1, name


@pytest.mark.parametrize(
    ("stamp", "zone"),
    [
        (pd.Timestamp.isoformat, None),
        (lambda time: f"{time:%Y-%m-%d %H:%M}", None),
        (lambda time: time.tz_localize("America/Toronto").isoformat(), "America/Toronto"),
    ],
)
def test_times_as_text_are_fetched_whole_a_few_hours_at_a_time(sourced, tmp_path, stamp, zone):
    line = sourced(f'[files]\ntimezone = "{zone}"' * bool(zone), kind="sql", url="sqlite:///historian.db", query=QUERY)
    table = readings(2)
    with watching(line, tmp_path / "out") as watcher:
        for stop in range(50, len(table) + 50, 50):
            insert(line, table[stop - 50 : stop], stamp)
            watcher._asker.ask(stop // 50, lambda: None)
    (line / "historian.db").write_bytes(b"")
    insert(line, table[:0])
    assert_history(line, table.tz_localize(zone))


def test_a_column_for_each_tag_and_columns_of_quality_and_unit(sourced):
    line, table = (
        sourced(kind="sql", url="sqlite:///h.db", query="SELECT * FROM wide WHERE time >= :start AND time < :end"),
        readings(1),
    )
    rows = long(table[["F1", "F2"]]).assign(quality=192, unit="t/h")
    rows.loc[10, "quality"] = 0
    with closing(sqlite3.connect(line / "h.db")) as database:
        table.to_sql("wide", database)
        rows.to_sql("history", database, index=False)
    assert_history(line, table)
    sourced(kind="sql", url="sqlite:///h.db", query=QUERY.replace("value", "value, quality AS Quality, unit"))
    history = Case(line).history
    assert history.attrs["missing"] == {"F1": {"bad quality": 1}} and history.attrs["units"]["F2"] == "t/h"


def test_watch_fills_the_gap_after_an_outage_and_finds_late_and_corrected_values(line, tmp_path, monkeypatch, pauses):
    table, out, ask = readings(6, hold=24), tmp_path / "out", sql._ask
    insert(line, table[:"2026-03-01"])
    with watching(line, out) as watcher:
        watcher.poll()
        monkeypatch.setattr(sql, "_ask", lambda *_: (_ for _ in ()).throw(SourceError("It is down")))
        for _ in range(7):
            watcher.poll()
        assert (
            pauses == [1, 2, 4] * 3 and "did not answer in 4 tries" in watcher.status.problems[0]
        )  # at polls 1, 2 and 4
        monkeypatch.setattr(sql, "_ask", ask)
        insert(line, table["2026-03-04":].assign(F3=table["F3"] * 1.5))
        watcher.poll()
        assert not watcher.status.problems and stored(out, "intervals")["hours"].sum() == pytest.approx(144)
    insert(line, pd.concat([table["2026-03-02":"2026-03-03"], table["2026-03-04":]]))
    catch_up(line, out)
    assert stored(out, "revisions")["cause"].iloc[-1] == "late data; corrected data"
    assert_history(line, table)
    assert_as_run(out, line)


def test_a_hole_is_asked_for_again_and_a_stray_stamp_hides_nothing(sourced):
    line, table = sourced(kind="sql", url="sqlite:///historian.db", query=QUERY, look_back="1h"), readings(9, step="2h")
    insert(line, pd.concat([table[:"2026-03-02 11:00"], table["2026-03-05":"2026-03-08"], table[-1:].shift(40, "D")]))
    assert len(Case(line).history) == 8 * 12
    insert(line, table)
    assert_history(line, table)


def test_a_row_that_cannot_be_read_is_set_aside_and_holds_nothing_up(line):
    insert(line, table := readings(2))
    odd = [("2026-03-01 24:00:00", "F1", 1), ("2026-03-01 10:01:00", None, 1), ("2026-03-01 10:02:00+02:00", "F1", 1)]
    with closing(sqlite3.connect(line / "historian.db")) as database, database:
        database.executemany("INSERT INTO history VALUES (?, ?, ?)", [*odd, ("2026-03-01 10:00:00", "PHOTO", b"\xff")])
    case = assert_history(line, table)
    assert any("3 rows have no tag, or a time that cannot be read" in note for note in case.notes)
    assert case.history.attrs["missing"] == {"PHOTO": {"no number or text": 1}}


def test_what_a_wrong_query_gave_is_dropped_when_it_is_mended(sourced, tmp_path):
    shifted = (
        QUERY.replace("SELECT time", "SELECT datetime(time, '+5 hours') AS time")
        .replace("E time", "E history.time")
        .replace("D time", "D history.time")
    )
    insert(tmp_path / "line", readings(1))
    for query in (shifted, QUERY):
        catch_up(line := sourced(kind="sql", url="sqlite:///historian.db", query=query), tmp_path / "out")
    assert_as_run(tmp_path / "out", line)


def test_a_history_with_an_end_is_fetched_once(sourced):
    line, table = (
        sourced(kind="sql", url="sqlite:///historian.db", query=QUERY, start="2026-03-01T06:00:00", end="2026-03-02"),
        readings(2),
    )
    insert(line, table)
    assert_history(line, table["2026-03-01 06:00":"2026-03-01"])
    (line / "historian.db").unlink()
    assert not any("source" in note for note in assert_history(line, table["2026-03-01 06:00":"2026-03-01"]).notes)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"url": "postgresql://me:hunter2@127.0.0.1/x"}, "The url holds a password"),
        ({"url": "mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3Dhunter2"}, "The url holds a password"),
        ({"url": "sqlite:///nowhere.db"}, "There is no file"),
        ({"url": "historian.db"}, "does not understand the url"),
        ({"query": "DELETE FROM history WHERE time >= :start AND time < :end"}, "one SELECT"),
        ({"query": f"{QUERY}; DROP TABLE history"}, "one SELECT"),
        ({"query": "WITH a AS (SELECT 1) DELETE FROM history WHERE time >= :start AND time < :end"}, "readonly"),
        ({"query": "SELECT time, tag, value FROM history"}, ":start and :end"),
        ({"query": QUERY.replace("history", "histroy")}, "no such table"),
        ({"query": QUERY.replace("value", "value AS reading")}, "Name them time, tag and value"),
        (
            {
                "query": QUERY.replace("SELECT time", "SELECT 5 AS time")
                .replace("E time", "E history.time")
                .replace("D time", "D history.time")
            },
            "must be a timestamp",
        ),
        ({"start": "2026-06-01"}, "no values from 2026-06-01"),
        ({"path": "x"}, "has no path"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(millflow, sourced, keys, cause, pauses):
    line = sourced(**{"kind": "sql", "url": "sqlite:///historian.db", "query": QUERY} | keys)
    insert(line, readings(1)[:3])
    before, done = (line / "historian.db").read_bytes(), millflow("check", line)
    assert (
        done.code == 2 and cause in done.err and "case.toml, line" in done.err and "hunter2" not in done.err + done.out
    )
    assert (line / "historian.db").read_bytes() == before and not (line / "nowhere.db").exists() and pauses == []


def test_a_server_elsewhere_must_prove_who_it_is_unless_the_user_says_otherwise(sourced):
    def options(**keys):
        case = Case(sourced(kind="sql", query=QUERY, **keys))
        return sql._url(Request(case.settings.source, case.folder, [], None)).query.get("sslmode")

    far = "postgresql://me@historian.example/mill"
    assert [options(url=far), options(url=far, unencrypted="true"), options(url="postgresql://me@localhost/mill")] == [
        "verify-full",
        None,
        None,
    ]


@pytest.fixture
def postgresql(request, monkeypatch):
    """An empty table, in a schema of this test's own."""
    port, password = (Path(SERVER, name).read_text().strip() for name in ("port", "password"))
    schema, url = f"s{os.getpid()}", f"postgresql+psycopg://millflow@localhost:{port}/postgres"
    engine = sqlalchemy.create_engine(sqlalchemy.make_url(url).set(password=password), poolclass=sqlalchemy.NullPool)
    with engine.begin() as database:
        database.exec_driver_sql(f"DROP SCHEMA IF EXISTS {schema} CASCADE; CREATE SCHEMA {schema}")
        database.exec_driver_sql(f"CREATE TABLE {schema}.history (time timestamptz, tag text, value numeric)")
    monkeypatch.setenv("MILLFLOW_PASSWORD", password)

    def add(table):
        with engine.begin() as database:
            database.execute(
                sqlalchemy.text(f"INSERT INTO {schema}.history VALUES (:time, :tag, :value)"),
                long(table).to_dict("records"),
            )

    keys = {"kind": "sql", "url": url.replace("+psycopg", ""), "query": QUERY.replace("history", f"{schema}.history")}
    return add, keys, password


@needs_postgresql
def test_postgresql_over_tls_through_a_change_of_the_clocks(millflow, sourced, postgresql, tmp_path):
    add, keys, password = postgresql
    line = sourced(
        '[files]\ntimezone = "Europe/Helsinki"', **keys, start="2026-10-24", certificate=Path(SERVER, "server.crt")
    )
    (line / "case.toml").write_text((line / "case.toml").read_text().replace('grade = "GRADE"', ""))
    table = readings(2, "2026-10-23 21:00").drop(columns="GRADE").tz_localize("UTC").tz_convert("Europe/Helsinki")
    said = []
    for rows in (table[:165], table[165:]):  # they meet in the hour that comes twice
        add(rows)
        said.append(millflow("watch", line, "--once"))
    said += [millflow("watch", line, "--once"), millflow("run", line)]
    assert [done.code for done in said] == [0] * 4
    assert_history(line, table)
    assert_as_run("results", line)
    written = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(password.encode() in each for each in [*written, *((done.out + done.err).encode() for done in said)])


@needs_postgresql
def test_postgresql_refuses_a_write_a_wrong_password_and_a_strange_certificate(
    sourced, postgresql, monkeypatch, tmp_path
):
    import trustme

    add, keys, _ = postgresql
    add(readings(1)[["F1"]])
    deleting = (
        keys["query"].replace("SELECT time, tag, value FROM", "WITH gone AS (DELETE FROM")
        + " RETURNING *) SELECT * FROM gone"
    )
    trustme.CA().cert_pem.write_to_path(tmp_path / "stranger.pem")
    for changed, cause in (
        ({"query": deleting}, "read-only"),
        ({"certificate": tmp_path / "stranger.pem"}, "certificate verify failed"),
    ):
        with pytest.raises(InputError, match=cause):
            _ = Case(sourced(**keys | changed)).history
    assert len(Case(sourced(**keys)).history) == 144
    monkeypatch.setenv("MILLFLOW_PASSWORD", "millflow")  # which the server's message has too, as the user's name
    with pytest.raises(InputError, match=r'authentication failed for user "\*\*\*"'):
        _ = Case(sourced(**keys)).history
