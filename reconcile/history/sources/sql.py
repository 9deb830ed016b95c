"""A historian that answers SQL, through SQLAlchemy."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from importlib.util import find_spec

import pandas as pd
import sqlalchemy
from sqlalchemy import exc

from flowsheet_lib.support.errors import InputError, listing
from reconcile.history.quality import bad_quality
from reconcile.history.sources.source import TIMEOUT, Ask, Request, SourceError, typed

READ_ONLY = {
    "sqlite": "PRAGMA query_only = ON",
    "postgresql": "SET TRANSACTION READ ONLY",
    "mysql": "SET TRANSACTION READ ONLY",
    "mariadb": "SET TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
}
OFFSET = r":\d\d[\d.]* ?(?:Z|[+-]\d\d(?::?\d\d)?)$"
LONGEST_QUERY = 10 * TIMEOUT  # s
WIDEST_OFFSET = pd.Timedelta(hours=14)  # of any clock from UTC
_NOT_PASSING = (
    "no such",
    "syntax error",
    "readonly",
    "authentication failed",
    "no password",
    "certificate",
    "not exist",
)


@contextmanager
def connect(request: Request) -> Iterator[Ask]:
    """No transaction is ever committed, so even a database that has no read-only mode stays as it is."""
    try:
        engine = sqlalchemy.create_engine(_url(request), poolclass=sqlalchemy.NullPool)
    except (exc.ArgumentError, ValueError) as error:
        raise InputError(f"SQLAlchemy does not understand the url: {error}") from None
    except ImportError as error:
        raise InputError(f"This database needs the Python package {error.name}. Install it with pip.") from None
    try:
        with engine.connect() as connection:
            yield lambda start, end: _ask(connection, request, start, end)
    except exc.SQLAlchemyError as error:
        cause = str(getattr(error, "orig", None) or error)
        is_lost = isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError)
        if is_lost and not any(words in cause.casefold() for words in _NOT_PASSING):
            raise SourceError(cause) from None
        raise InputError(f"The database refused: {cause}") from None
    finally:
        engine.dispose()


def _url(request: Request) -> sqlalchemy.URL:
    url = sqlalchemy.make_url(request.source.url)
    if url.get_backend_name() == "sqlite":  # opening a file that is not there would make an empty one
        return url.set(database=str(request.file(url.database or "")))
    url = url.set(username=request.source.user or url.username, password=request.password(required=False))
    if url.get_backend_name() != "postgresql":
        if request.source.certificate:
            raise InputError(
                "Only PostgreSQL takes a certificate here. For this database, set its driver's option in the url."
            )
        return url
    if url.drivername == "postgresql":
        url = url.set(drivername="postgresql+psycopg2" if find_spec("psycopg2") else "postgresql+psycopg")
    options = {"connect_timeout": str(TIMEOUT)}
    if request.source.certificate:
        options |= {"sslmode": "verify-full", "sslrootcert": str(request.file(request.source.certificate))}
    elif url.host and not request.may_be_unencrypted(url.host) and "sslmode" not in url.query:
        options |= {"sslmode": "verify-full", "sslrootcert": "system"}
    return url.set(query=options | dict(url.query))


def _ask(connection: sqlalchemy.Connection, request: Request, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    backend = connection.dialect.name
    try:
        if backend in READ_ONLY:
            connection.exec_driver_sql(READ_ONLY[backend])
        if backend == "postgresql":
            session = "SELECT set_config('TimeZone', :zone, true), set_config('statement_timeout', :longest, true)"
            connection.execute(
                sqlalchemy.text(session), {"zone": request.zone or "UTC", "longest": f"{LONGEST_QUERY}s"}
            )
        result = connection.execute(sqlalchemy.text(request.source.query or ""), _bounds(backend, start, end))
        answer = pd.DataFrame(result.fetchall(), columns=list(result.keys()))
    finally:
        connection.rollback()
    return _rows(answer, request)


def _bounds(backend: str, start: pd.Timestamp, end: pd.Timestamp) -> dict[str, object]:
    """SQLite compares times as text, in which the stored ones may have any offset, and may lack their seconds or their clock."""
    if backend != "sqlite":
        return {"start": start.to_pydatetime(), "end": end.to_pydatetime()}
    if start.tz:
        start, end = start - WIDEST_OFFSET, (end + WIDEST_OFFSET).ceil("D")
    return {name: f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00") for name, time in (("start", start), ("end", end))}


def _rows(answer: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The answer has time, tag and value, and perhaps quality and unit. Or it has time, and a column for each tag."""
    roles = ("time", "tag", "value", "quality", "unit")
    answer = answer.rename(columns=lambda name: name.lower() if name.lower() in roles else name)
    names = set(answer.columns)
    if "time" not in names or len(names) < max(len(answer.columns), 2) or ("tag" in names) != ("value" in names):
        raise InputError(
            f"The query gives the columns {listing(answer.columns)}. Name them time, tag and value with AS, "
            "or give time and a column for each tag."
        )
    if "tag" not in names:
        answer = answer.melt(["time", *names & {"quality"}], var_name="tag", value_name="value")
    answer = _usable(answer, request.notes)
    values = answer["value"]
    is_number, is_text = (
        values.map(lambda cell, kind=kind: isinstance(cell, kind)).astype(bool) for kind in (int | float | Decimal, str)
    )
    is_other = ~(is_number | is_text) & values.notna()
    bad = pd.Series(False, answer.index)
    if "quality" in names and len(answer):
        bad[:] = bad_quality(answer["quality"], "quality", request.notes, "The query")
    texts = values.astype(object).where(is_text).astype("str").str.strip()
    return typed(
        answer.assign(
            tag=answer["tag"].astype("str").str.strip(),
            value=values.where(is_number).astype(float),
            text=texts.mask(is_other, "no number or text").mask(bad, "bad quality"),
            good=~(bad | is_other),
            unit=answer["unit"].astype("str").fillna("") if "unit" in names else "",
        )
    )


def _usable(answer: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A row with no tag or no time is set aside with a note, since a user can seldom mend it in the historian."""
    cells = answer["time"]
    first = next(iter(cells.dropna()), None)
    if first is not None and not isinstance(first, str | datetime.date):
        raise InputError(f"The query's time must be a timestamp, or text such as 2026-03-02 08:00:00, not {first!r}.")
    if isinstance(first, str):
        has_offset = cells.astype("str").str.contains(OFFSET)
        has_zone = bool(has_offset.mean() > 0.5)
        cells = cells.where(has_offset == has_zone)
    else:
        has_zone = getattr(first, "tzinfo", None) is not None
    times = pd.to_datetime(cells, format="ISO8601", utc=has_zone, errors="coerce")
    if len(unusable := answer[times.isna() | answer["tag"].isna()]):
        time, tag = unusable.iloc[0][["time", "tag"]]
        notes.append(
            f"{len(unusable):,} rows have no tag, or a time that cannot be read beside the others, and are set aside. The first has {tag!r} at '{time}'."
        )
    return answer.assign(time=times).drop(index=unusable.index)
