"""The keys of [source] in case.toml, and what all kinds of source share."""

import datetime
import hashlib
import ipaddress
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import quote, urlsplit

import pandas as pd

from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import InputError, MillflowError, listing
from flowsheet_lib.support.files.toml import Section

TIMEOUT = 60  # s, for one request
COLUMNS = ["time", "tag", "value", "text", "good", "unit"]  # a value is a number or a text, and a bad one's text is why
Ask = Callable[[pd.Timestamp, pd.Timestamp], pd.DataFrame]  # the rows from one time up to another

_OWN_KEYS = {"sql": {"query"}, "opcua": {"path", "client_certificate", "client_key"}, "pi": {"path"}}
_PASSWORD_IN_URL = r"://[^/@]*:[^@]+@|(?i:\b|%3B)(?i:pwd|password)(=|%3[dD])"


class SourceError(MillflowError, ConnectionError):
    """A historian did not answer. Unlike a wrong setting, this may pass."""


class Source(Section):
    kind: Literal["sql", "opcua", "pi"]
    url: str
    start: datetime.date | datetime.datetime
    end: datetime.date | datetime.datetime | None = None
    query: str | None = None
    path: str | None = None
    look_back: str = "3d"
    user: str | None = None
    password_variable: str = "MILLFLOW_PASSWORD"
    certificate: str | None = None
    client_certificate: str | None = None
    client_key: str | None = None
    unencrypted: bool = False

    @property
    def digest(self) -> str:
        """Tells this source's values from those of any other that the case has had."""
        return hashlib.sha256(repr((self.kind, self.url, self.query, self.path)).encode()).hexdigest()[:12]


def check_source(source: Source) -> None:
    """Apart from the keys' own checks, whose messages quote the value and so could show a password."""
    if re.search(_PASSWORD_IN_URL, source.url):
        raise InputError(f"The url holds a password. Put that in the environment variable {source.password_variable}.")
    others = set().union(*_OWN_KEYS.values()) - _OWN_KEYS[source.kind]
    if misplaced := sorted(source.model_fields_set & others):
        raise InputError(f"A source of the kind {source.kind!r} has no {misplaced[0]}.")
    duration(source.look_back, "look_back", zero=True)
    if source.end and pd.Timestamp(source.end).tz_localize(None) <= pd.Timestamp(source.start).tz_localize(None):
        raise InputError("The end must come after the start.")
    if source.kind == "sql":
        _check_query(source.query or "")
    elif "{tag}" not in (source.path or ""):
        example = "ns=2;s={tag}" if source.kind == "opcua" else r"\\SERVER\{tag}"
        raise InputError(f"Give the path of a tag on the server, as in path = '{example}'.")


def _check_query(query: str) -> None:
    """The transaction is what keeps a query from writing. This only refuses the obvious sooner."""
    code = re.sub(r"'[^']*'|--[^\n]*|/\*.*?\*/", " ", query, flags=re.DOTALL).strip().removesuffix(";")
    if not re.match(r"(?i)[(\s]*(select|with)\b", code) or ";" in code:
        raise InputError("The query must be one SELECT statement.")
    if set(re.findall(r"(?<![:\w\\]):(\w+)", code)) != {"start", "end"}:
        raise InputError(
            "The query must have the parameters :start and :end and no others, as in WHERE time >= :start AND time < :end."
        )


@dataclass
class Request:
    """What a source is opened with. Its files are sought from the case's `folder`, and it adds to the `notes`."""

    source: Source
    folder: Path
    tags: Sequence[str]
    zone: str | None
    notes: list[str] = field(default_factory=list)
    ids: dict[str, str] = field(default_factory=dict)  # the server's own names for the tags, once they are known

    def password(self, required: bool) -> str | None:
        found = os.environ.get(self.source.password_variable)
        if required and not found:
            raise InputError(f"Put the user's password in the environment variable {self.source.password_variable}.")
        return found

    def without_password(self, text: object) -> str:
        """A driver or a server may repeat the password in its message."""
        said = " ".join(str(text).split())
        if password := self.password(required=False):
            for form in (password, " ".join(password.split()), quote(password, safe=""), repr(password)[1:-1]):
                said = said.replace(form, "***")
        return said

    def file(self, name: str) -> Path:
        if not (self.folder / name).is_file():
            raise InputError(f"There is no file {self.folder / name}.")
        return self.folder / name

    def path_of(self, tag: str) -> str:
        return (self.source.path or "").replace("{tag}", tag)

    def note_unknown(self, tags: Sequence[str]) -> None:
        if len(tags) == len(self.tags):
            raise InputError(f"The server has none of the tags, such as {self.path_of(tags[0])}. Check the path.")
        if tags:
            self.notes.append(f"The server has no history for {listing(tags)}.")

    def may_be_unencrypted(self, host: str | None = None) -> bool:
        """Only by choice, or within this machine."""
        host = host or urlsplit(self.source.url).hostname or ""
        try:
            return self.source.unencrypted or host == "localhost" or ipaddress.ip_address(host).is_loopback
        except ValueError:
            return False


def as_rows(records: Sequence[tuple[object, str, float | None, str | None, bool, str]]) -> pd.DataFrame:
    """From a source whose times have a zone."""
    rows = pd.DataFrame(records, columns=COLUMNS)
    return typed(rows.assign(time=pd.to_datetime(rows["time"], utc=True, format="ISO8601")))


def typed(rows: pd.DataFrame) -> pd.DataFrame:
    kinds = {"tag": "str", "value": float, "text": "str", "good": bool, "unit": "str"}
    return rows.assign(time=rows["time"].dt.as_unit("us"))[COLUMNS].astype(kinds)
