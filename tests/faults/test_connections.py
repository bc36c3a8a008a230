"""Requests that are odd below the level of JSON: long heads, upgrades, and silence."""

import http.client
import json
import socket
import threading
from contextlib import closing

import httpx
import pytest
import uvicorn

from hushtally_server.api import bodies
from hushtally_server.api.app import create_app
from hushtally_server.api.connection import HttpConnection
from hushtally_server.settings import Settings
from tests.api.calls import fresh, new_path, problem, receipt, send

# What Java's HttpClient adds to each request over plain HTTP.
H2C = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}
POST = b"POST /v1/collections/any/reports HTTP/1.1\r\n"


def connect(port):
    return closing(socket.create_connection(("127.0.0.1", port), timeout=30))


def exchange(raw, request):
    raw.sendall(request)
    answer = http.client.HTTPResponse(raw)
    answer.begin()
    return httpx.Response(answer.status, headers=answer.getheaders(), content=answer.read())


@pytest.fixture
def short_timeouts(tmp_path, monkeypatch):
    """The port of a server in this process, whose waits are a fraction of a second."""
    monkeypatch.setattr(bodies, "_READ_SECONDS", 0.2)
    app = create_app(Settings(database_url=f"sqlite:///{tmp_path / 'unused.db'}"))
    options = {"lifespan": "off", "ws": "none", "log_config": None, "timeout_keep_alive": 1}
    running = uvicorn.Server(uvicorn.Config(app, http=HttpConnection, **options))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=running.run, args=([listener],))
        thread.start()
        yield listener.getsockname()[1]
        running.should_exit = True
        thread.join()


@pytest.mark.parametrize(
    "start", [b"GET /healthz HTTP/1.1\r\nCookie: %s", b"GET /healthz?%s HTTP/1.1"]
)
def test_a_head_may_hold_64_kibibytes(server, start):
    def head(size):
        return start % (b"a" * (size - len(start) - 2)) + b"\r\n\r\n"

    assert len(head(2**16)) == 2**16
    with connect(server.port) as raw:
        for _ in range(2):  # Each request of a connection has the whole allowance.
            assert exchange(raw, head(2**16)).status_code == 200
        assert "64 KiB" in problem(exchange(raw, head(2**16 + 1)), 431, "headers-too-large")


@pytest.mark.parametrize("request_", [b"not HTTP\r\n\r\n", b"CONNECT / HTTP/1.1\r\n\r\n"])
def test_what_is_not_http_gets_a_problem(server, request_):
    with connect(server.port) as raw:
        problem(exchange(raw, request_), 400, "bad-request")


def test_a_request_that_offers_an_upgrade_keeps_its_body_and_is_not_logged(server):
    path, logged = new_path(server), server.log.read_text()
    reports = fresh(server, path, [0] * 2000)
    body = json.dumps({"reports": reports[1:]}).encode()
    for content, expected in ((body, receipt(1999)), (iter([body]), receipt(duplicates=1999))):
        answer = server.public.post(f"{path}/reports", content=content, headers=H2C)
        assert answer.json() == expected
    # Here the body arrives together with its head.
    head = f"POST {path}/tickets HTTP/1.1\r\nConnection: Upgrade, close\r\nUpgrade: h2c\r\n"
    with connect(server.port) as raw:
        answer = exchange(raw, head.encode() + b'Content-Length: 11\r\n\r\n{"count":3}')
    assert len(answer.json()["tickets"]) == 3
    assert server.public.get(path, headers=H2C).status_code == 200
    assert send(server, path, reports) == receipt(1, 1999)
    assert server.log.read_text() == logged


def test_a_body_that_stalls_gets_408_and_loses_its_connection(short_timeouts):
    with connect(short_timeouts) as raw:
        answer = exchange(raw, POST + b'Content-Length: 15\r\n\r\n{"reports"')
        assert "did not arrive" in problem(answer, 408, "request-timeout")
        assert answer.headers["connection"] == "close"
        assert raw.recv(1) == b""


def test_a_connection_that_falls_silent_outside_a_request_is_closed(short_timeouts):
    with (
        connect(short_timeouts) as silent,
        connect(short_timeouts) as unfinished,
        connect(short_timeouts) as refused,
    ):
        unfinished.sendall(POST)
        problem(exchange(refused, POST + b"Content-Length: 99999999\r\n\r\n"), 413, "too-large")
        refused.sendall(b"the start of the body")
        assert [raw.recv(1) for raw in (silent, unfinished, refused)] == [b""] * 3


def test_a_request_under_way_may_be_silent_for_longer(short_timeouts, monkeypatch):
    monkeypatch.setattr(bodies, "_READ_SECONDS", 1.5)
    with connect(short_timeouts) as raw:
        problem(exchange(raw, POST + b"Content-Length: 2\r\n\r\n"), 408, "request-timeout")
