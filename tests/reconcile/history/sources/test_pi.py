"""PI Web API, against a mock on loopback that answers as AVEVA's reference says a server does."""

import base64
import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest
import trustme

from benchmarks.watched_line import readings
from cases import Case
from flowsheet_lib import InputError
from reconcile.history.sources import pi
from reconcile.history.sources.source import Request

PASSWORD = "s3cret/&horse"
TABLE = readings(1, step="30s").tz_localize("UTC").drop(columns="F2B")
ODD = {
    10: {"Value": {"Name": "I/O Timeout", "Value": 246, "IsSystem": True}, "Good": False},
    999: {"Value": 1e4, "Good": False},
    1000: {"Questionable": True},
    1500: {"Value": None, "Errors": [{"FieldName": "Value", "Message": ["Could not convert"]}]},
    1600: {"Substituted": True},
}


def items_of(tag):
    found = []
    for row, (time, value) in enumerate(TABLE[tag].items()):
        state = {"Name": value, "Value": 1, "IsSystem": False} if tag == "GRADE" else value
        item = {"Timestamp": f"{time:%Y-%m-%dT%H:%M:%SZ}", "Value": state, "UnitsAbbreviation": "", "Good": True}
        found.append(item | {"Questionable": False, "Substituted": False} | (ODD.get(row, {}) if tag == "F1" else {}))
    return found


ITEMS = {tag: items_of(tag) for tag in TABLE}


class Mock(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        url = urlsplit(self.path)
        route, query = url.path.removeprefix("/piwebapi/").split("/"), dict(parse_qsl(url.query))
        sent = base64.b64decode(self.headers.get("Authorization", "")[6:]).decode()
        if sent != f"millflow:{PASSWORD}":
            return self.answer(401, {"Errors": [f"{sent} is not known"]})
        if route == ["points"]:
            server, _, tag = query["path"].rpartition("\\")
            return self.answer(
                *(200, {"WebId": tag}) if server == r"\\PI1" and tag in ITEMS else (404, {"Errors": ["Not found"]})
            )
        if self.server.troubles:
            return self.answer(*self.server.troubles.pop(0))
        inside = TABLE.index.slice_indexer(pd.Timestamp(query["startTime"]), pd.Timestamp(query["endTime"]))
        self.answer(
            200,
            {"Links": {}, "Items": ITEMS[route[1]][inside][: min(int(query.get("maxCount", 1000)), self.server.most)]},
        )

    def answer(self, status, body):
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("MILLFLOW_PASSWORD", PASSWORD)
    with ThreadingHTTPServer(("127.0.0.1", 0), Mock) as mock:
        mock.socket, mock.troubles, mock.most = context.wrap_socket(mock.socket, server_side=True), [], 150_000
        mock.keys = {"kind": "pi", "url": f"https://127.0.0.1:{mock.server_port}/piwebapi", "path": r"\\PI1\{tag}"}
        mock.keys |= {"user": "millflow", "certificate": tmp_path / "authority.pem", "end": "2026-03-04"}
        threading.Thread(target=mock.serve_forever, args=[0.01], daemon=True).start()
        yield mock
        mock.shutdown()


def assert_whole(case):
    wanted = TABLE.copy()
    wanted.iloc[[10, 999, 1000, 1500], 0] = float("nan")
    pd.testing.assert_frame_equal(case.history[wanted.columns], wanted, check_freq=False, check_dtype=False)
    assert case.history.attrs["missing"] == {"F1": {"I/O Timeout": 1, "not good": 1, "questionable": 1, "error": 1}}


@pytest.mark.parametrize("most", [1000, 150_000])
def test_full_replies_empty_ones_digital_states_and_bad_values(sourced, server, most):
    server.most = most
    assert_whole(case := Case(sourced(**server.keys)))
    assert any("no history for F2B" in note for note in case.notes)


@pytest.mark.parametrize(
    "trouble",
    [
        (503, b"<html>Busy</html>"),
        (429, {"Errors": ["Rate limit was reached"]}),
        (200, b'{"Items": [{"Timestamp": '),
        (200, {"Items": [], "Errors": ["The archive is offline"]}),
        (200, {"Items": [*ITEMS["F1"][:5], {"Errors": [{"FieldName": "Items", "Message": ["Timed out"]}]}]}),
    ],
)
def test_a_reply_that_fails_or_breaks_off_is_asked_for_again(sourced, server, pauses, trouble):
    server.troubles = [trouble] * 2
    assert_whole(Case(sourced(**server.keys)))
    assert pauses == [1, 2]


def test_an_unknown_certificate_a_redirect_and_a_wrong_password_are_refused(
    millflow, sourced, server, monkeypatch, pauses
):
    untrusting = {key: value for key, value in server.keys.items() if key != "certificate"}
    assert "certificate is not trusted" in millflow("check", sourced(**untrusting)).err
    server.troubles = [(302, {})]
    assert "HTTP 302" in millflow("check", sourced(**server.keys)).err
    monkeypatch.setenv("MILLFLOW_PASSWORD", "wrong one")
    done = millflow("watch", sourced(**server.keys), "--once")
    assert done.code == 2 and "millflow:*** is not known" in done.err and pauses == []


def test_plain_http_beyond_this_machine_is_refused_before_anything_is_sent(sourced, monkeypatch):
    monkeypatch.setattr(pi.httpx, "Client", None)
    case = Case(sourced(kind="pi", url="http://historian.example/piwebapi", path="{tag}"))
    with pytest.raises(InputError, match="https://"), pi.connect(Request(case.settings.source, case.folder, [], None)):
        pass
