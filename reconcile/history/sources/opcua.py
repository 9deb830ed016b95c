"""A historian that answers OPC UA's HistoryRead, through asyncua."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pandas as pd
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from flowsheet_lib.support.errors import InputError
from reconcile.history.sources.source import TIMEOUT, Ask, Request, SourceError, as_rows

APPLICATION = "urn:millflow:client"  # a client certificate must name it
NO_HISTORY = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadHistoryOperationUnsupported", "BadNotReadable")
NO_VALUE = ("BadNoData", "BadBoundNotFound", "BadBoundNotSupported")  # these mark a time, and were never readings
REFUSALS = ("BadUser", "BadIdentity", "BadCertificate", "BadSecurity")  # how their names begin


@contextmanager
def connect(request: Request) -> Iterator[Ask]:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it logs tracebacks, and at some levels whole requests
    client = Client(request.source.url, timeout=TIMEOUT, watchdog_intervall=TIMEOUT)
    with asyncio.Runner() as runner:
        try:
            runner.run(_secure(client, request))
            runner.run(client.connect())
            yield lambda start, end: runner.run(_ask(client, request, start, end))
        except ua.UaStatusCodeError as error:
            name = ua.StatusCode(error.code).name
            if name.startswith(REFUSALS):
                raise InputError(f"The server refused the user or a certificate: {name}.") from None
            raise SourceError(name) from None
        except SourceError:
            raise
        except (OSError, ua.UaError) as error:
            doubt = " If the server is up, its certificate may not be the one given." * bool(request.source.certificate)
            raise SourceError(f"{str(error).rstrip('.') or type(error).__name__}.{doubt}") from None
        finally:
            with suppress(Exception):  # the connection may be gone already
                runner.run(client.disconnect())


async def _secure(client: Client, request: Request) -> None:
    """The channel is encrypted for the certificate that the user gave, so no other server can read or answer it."""
    source, client.application_uri = request.source, APPLICATION
    if source.user:
        client.set_user(source.user)
        client.set_password(request.password(required=True) or "")
    files = source.certificate, source.client_certificate, source.client_key
    if not any(files) and request.may_be_unencrypted():
        return
    if not all(files):
        raise InputError(
            "Give the server's certificate, and a client_certificate and client_key that it trusts. "
            "Or, if the network is trusted, set unencrypted = true."
        )
    server, own, key = (str(request.file(name or "")) for name in files)
    try:
        await client.set_security(SecurityPolicyBasic256Sha256, own, key, server_certificate=server)
    except (ValueError, TypeError) as error:
        raise InputError(f"A certificate or the key cannot be read, as a .pem or .der file: {error}") from None


async def _ask(client: Client, request: Request, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    records, unknown = [], []
    for tag in request.tags:
        try:
            node = ua.NodeId.from_string(request.path_of(tag))
        except ua.UaError:
            raise InputError(f"{request.path_of(tag)!r} is not a node id such as 'ns=2;s=FI101'.") from None
        if (values := await _history(client, node, start, end)) is None:
            unknown.append(tag)
            continue
        for each in values:
            status, time = each.StatusCode or ua.StatusCode(), each.SourceTimestamp or each.ServerTimestamp
            if time is not None and status.name not in NO_VALUE:
                records.append((time, tag, *_reading(each.Value and each.Value.Value, status), ""))
    request.note_unknown(unknown)
    return as_rows(records)


async def _history(
    client: Client, node: ua.NodeId, start: pd.Timestamp, end: pd.Timestamp
) -> list[ua.DataValue] | None:
    """None if the node has no history. A server gives as much as it likes at a time, and a point to go on from."""
    details = ua.ReadRawModifiedDetails(
        IsReadModified=False, StartTime=start.to_pydatetime(), EndTime=end.to_pydatetime(), ReturnBounds=False
    )
    found: list[ua.DataValue] = []
    point, page = None, None
    while True:
        before = point, page
        result = await client.get_node(node).history_read(details, point)
        if result.StatusCode.name in NO_HISTORY:
            return None
        if result.StatusCode.is_bad() and result.StatusCode.name != "BadNoData":
            result.StatusCode.check()
        point, page = result.ContinuationPoint, getattr(result.HistoryData, "DataValues", None) or []
        if point and (point, page) == before:
            raise SourceError(f"The server gives the same values of {node.to_string()} again and again.")
        found += page
        if not point:
            break
    # Some servers answer for a node that they do not have, with no values.
    if not found and (await client.get_node(node).read_attributes([ua.AttributeIds.NodeClass]))[0].StatusCode.is_bad():
        return None
    return found


def _reading(value: object, status: ua.StatusCode) -> tuple[float | None, str | None, bool]:
    """An uncertain value is set aside too."""
    if status.is_bad() or status.is_uncertain():
        return None, status.name, False
    if isinstance(value, int | float):
        return float(value), None, True
    text = value.Text if isinstance(value, ua.LocalizedText) else value
    return (None, text, True) if isinstance(text, str) else (None, "no number or text", False)
