"""OPC UA, against asyncua's own server on loopback."""

import asyncio
import socket
import threading
from contextlib import contextmanager

import pandas as pd
import pytest
from asyncua import Server, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from benchmarks.watched_line import readings
from cases import Case
from flowsheet_lib import InputError
from reconcile.history.sources.opcua import APPLICATION
from reconcile.history.sources.source import SourceError

PAGE, PASSWORD = 50, "correct horse"
TABLE = readings(1).tz_localize("UTC").drop(columns="F2B")
STATUSES = {("F1", 20): "BadSensorFailure", ("F1", 21): "UncertainLastUsableValue", ("F1", 22): "GoodLocalOverride"}


class Users:
    def get_user(self, _, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if username is None or password == PASSWORD else None


async def make_certificate(folder, name, uri):
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    await setup_self_signed_certificate(folder / f"{name}.pem", folder / f"{name}.der", uri, "localhost", uses, {})


async def start(url, folder):
    server = Server(user_manager=Users())
    await server.init()
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity, ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    for name, uri in (("server", server.get_application_uri()), ("stranger", "urn:stranger"), ("client", APPLICATION)):
        await make_certificate(folder, name, uri)
    await server.load_certificate(folder / "server.der")
    await server.load_private_key(folder / "server.pem")
    space, storage = await server.register_namespace("mill"), server.iserver.history_manager.storage
    storage.max_history_data_response_size = PAGE
    for tag, column in TABLE.items():
        node = await server.nodes.objects.add_variable(ua.NodeId(tag, space), tag, 0.0)
        await node.write_attribute(ua.AttributeIds.Historizing, ua.DataValue(True))
        await storage.new_historized_node(node.nodeid, None)
        for row, (time, value) in enumerate(zip(column.index.to_pydatetime(), column.tolist(), strict=True)):
            status = ua.StatusCode(getattr(ua.StatusCodes, STATUSES.get((tag, row), "Good")))
            await storage.save_node_value(node.nodeid, ua.DataValue(ua.Variant(value), status, SourceTimestamp=time))
    await server.start()
    return server


def free_url():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def serving(url, folder):
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    server = asyncio.run_coroutine_threadsafe(start(url, folder), loop).result(120)
    try:
        yield
    finally:
        asyncio.run_coroutine_threadsafe(server.stop(), loop).result(60)
        loop.call_soon_threadsafe(loop.stop)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    url, folder = free_url(), tmp_path_factory.mktemp("certificates")
    with serving(url, folder):
        keys = {"kind": "opcua", "url": url, "path": "ns=2;s={tag}", "end": "2026-03-03"}
        files = {"certificate": "server.der", "client_certificate": "client.der", "client_key": "client.pem"}
        yield keys, {key: folder / name for key, name in files.items()}


@pytest.mark.parametrize("encrypted", [False, True])
def test_every_page_is_read_and_only_good_values_count(sourced, server, monkeypatch, encrypted):
    keys, files = server
    monkeypatch.setenv("MILLFLOW_PASSWORD", PASSWORD)
    case, wanted = Case(sourced(**keys, **(files | {"user": "millflow"} if encrypted else {}))), TABLE.copy()
    wanted.iloc[20:22, 0] = float("nan")
    assert len(TABLE) > 2 * PAGE
    pd.testing.assert_frame_equal(case.history[wanted.columns], wanted, check_freq=False, check_dtype=False)
    assert case.history.attrs["missing"] == {"F1": {"BadSensorFailure": 1, "UncertainLastUsableValue": 1}}
    assert any("no history for F2B" in note for note in case.notes)


def test_another_servers_certificate_and_a_wrong_password_are_refused(sourced, server, monkeypatch):
    keys, files = server
    monkeypatch.setattr("reconcile.history.sources.opcua.TIMEOUT", 1)
    with pytest.raises((InputError, SourceError), match="certificate"):
        _ = Case(sourced(**keys, **files | {"certificate": files["certificate"].with_name("stranger.der")})).history
    monkeypatch.setattr("reconcile.history.sources.opcua.TIMEOUT", 60)
    monkeypatch.setenv("MILLFLOW_PASSWORD", "wrong")
    with pytest.raises(InputError, match="refused the user"):
        _ = Case(sourced(**keys, **files, user="millflow")).history


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"path": "ns=2;s=Mill.{tag}"}, "none of the tags"),
        ({"path": "{tag}"}, "not a node id"),
        ({"user": "millflow"}, "environment variable MILLFLOW_PASSWORD"),
        ({"client_key": "key.pem"}, "unencrypted = true"),
    ],
)
def test_a_mistake_is_named(sourced, server, changed, cause):
    with pytest.raises(InputError, match=cause):
        _ = Case(sourced(**server[0] | changed)).history


def test_a_server_that_is_down_is_tried_again_and_then_named(millflow, sourced, server, pauses):
    done = millflow("run", sourced(**server[0] | {"url": free_url()}))
    assert done.code == 1 and "did not answer in 4 tries" in done.err and pauses == [1, 2, 4]
