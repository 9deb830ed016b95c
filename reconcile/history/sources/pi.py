"""A PI historian, through PI Web API. It follows AVEVA's reference for Point GetByPath and Stream GetRecorded."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
import pandas as pd

from flowsheet_lib.support.errors import InputError
from reconcile.history.sources.source import TIMEOUT, Ask, Request, SourceError, as_rows

# Values. A reply that is cut short says nothing of it, so any that may be full is followed up.
ASKED, USUAL_REPLY = 10_000, 1000
PASSING = (408, 409, 429)  # with all from 500, the statuses that a second try may not meet

Item = dict[str, Any]


@contextmanager
def connect(request: Request) -> Iterator[Ask]:
    """It only ever sends GET, and follows no redirect, so the password goes to the one server."""
    source = request.source
    if not (source.url.startswith("https://") or source.url.startswith("http://") and request.may_be_unencrypted()):
        raise InputError("The url must begin with https://. Or, if the network is trusted, set unencrypted = true.")
    try:
        trusted = ssl.create_default_context(cafile=request.file(source.certificate) if source.certificate else None)
    except ssl.SSLError:
        raise InputError(f"The certificate {source.certificate} is not a PEM file.") from None
    login = (source.user, request.password(required=True) or "") if source.user else None
    try:
        with httpx.Client(base_url=source.url, auth=login, verify=trusted, timeout=TIMEOUT, trust_env=False) as client:
            ids = _web_ids(client, request)
            yield lambda start, end: as_rows(
                [_record(tag, item) for tag, web_id in ids.items() for item in _recorded(client, web_id, start, end)]
            )
    except httpx.InvalidURL as error:
        raise InputError(f"The url is wrong: {error}") from None
    except httpx.HTTPError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise InputError(
                f"The server's certificate is not trusted: {error}. Give the file of the authority that signed it as certificate."
            ) from None
        raise SourceError(str(error) or type(error).__name__) from None


def _web_ids(client: httpx.Client, request: Request) -> dict[str, str]:
    """The server is asked for each only once."""
    for tag in (tag for tag in request.tags if tag not in request.ids):
        if point := _get(client, "points", path=request.path_of(tag)):
            request.ids[tag] = _part(point, "WebId")
    unknown = [tag for tag in request.tags if tag not in request.ids]
    request.note_unknown(unknown)
    return request.ids


def _get(client: httpx.Client, route: str, **parameters: str | int) -> Item | None:
    """None if there is no such thing."""
    reply = client.get(route, params=parameters, headers={"Accept": "application/json"})
    if reply.status_code == httpx.codes.NOT_FOUND:
        return None
    try:
        body = reply.json()
    except ValueError:
        body = None
    errors = body.get("Errors") if isinstance(body, dict) else None
    said = f"HTTP {reply.status_code}" + f": {errors}" * bool(errors)
    if reply.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
        raise InputError(f"The server refused the user or the password ({said}).")
    if not (reply.is_success or reply.is_server_error or reply.status_code in PASSING):
        raise InputError(f"The server refused the request for {route} ({said}).")
    if not reply.is_success or errors or not isinstance(body, dict):
        raise SourceError(said if errors or not reply.is_success else "The reply is not whole JSON.")
    return body


def _part(reply: Item | None, name: str) -> Any:
    if not isinstance(reply, dict) or reply.get(name) is None:
        raise SourceError(f"The reply has no {name}.")
    return reply[name]


def _recorded(client: httpx.Client, web_id: str, start: pd.Timestamp, end: pd.Timestamp) -> list[Item]:
    """Both ends are inclusive, so each further page begins with the values that the last one ended on."""
    found: list[Item] = []
    first, last = (f"{time:%Y-%m-%dT%H:%M:%S.%fZ}" for time in (start, end))
    while True:
        span = {"startTime": first, "endTime": last, "boundaryType": "Inside"}
        items = _part(_get(client, f"streams/{web_id}/recorded", **span, maxCount=ASKED), "Items")
        stamps = [_part(item, "Timestamp") if not item.get("Errors") else item.get("Timestamp") for item in items]
        if None in stamps:  # the server failed partway, and the rest of the values are missing
            raise SourceError(f"The reply broke off: {items[stamps.index(None)]['Errors']}")
        if len(items) < USUAL_REPLY:
            return found + items
        if stamps[0] == stamps[-1]:
            raise InputError(f"The server has {len(items):,} or more values of one tag at {stamps[0]}.")
        first = stamps[-1]
        found += items[: stamps.index(first)]


def _record(tag: str, item: Item) -> tuple[str, str, float | None, str | None, bool, str]:
    """A digital state is a text. One of the system's own, such as I/O Timeout, stands in place of a value."""
    value, time, unit = item.get("Value"), item["Timestamp"], item.get("UnitsAbbreviation") or ""
    state = value if isinstance(value, dict) else {}
    if item.get("Errors") or item.get("Good") is False or state.get("IsSystem"):
        return time, tag, None, state.get("Name") or ("error" if item.get("Errors") else "not good"), False, unit
    if item.get("Questionable"):
        return time, tag, None, "questionable", False, unit
    if isinstance(value, int | float):
        return time, tag, float(value), None, True, unit
    text = state.get("Name") if state else value
    return (
        (time, tag, None, text, True, unit)
        if isinstance(text, str)
        else (time, tag, None, "no number or text", False, unit)
    )
