"""One HTTP connection: uvicorn's fast protocol, with what it lacks on an open network.

On its own it takes headers of any size, waits for them for ever, and drops the body of a request
that offers an upgrade, as Java's HttpClient and `curl --http2` do over plain HTTP.

uvicorn has no public interface for any of this, so pyproject.toml allows one minor version of it.
Run tests/faults/test_connections.py before raising that bound.
"""

import asyncio

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from hushtally_server.api.problems import problem

# The longest valid query, 16 feature names and a group of 256 escaped emoji each, fits in this.
MAX_HEAD_BYTES = 2**16


class HttpConnection(HttpToolsProtocol):
    # The bytes that may still arrive before the headers end. It bounds a body's trailers too.
    _bytes_left = MAX_HEAD_BYTES

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_idle_timer()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while data:
            piece, data = data[: self._bytes_left], data[self._bytes_left :]
            self._bytes_left -= len(piece)
            try:
                self.parser.feed_data(piece)
            except httptools.HttpParserUpgrade as offer:
                data = self._head_without_upgrade() + piece[offer.args[0] :] + data
                self.parser = httptools.HttpRequestParser(self)
            except httptools.HttpParserError:
                self._refuse(400, "bad-request", "the request is not valid HTTP/1.1")
                return
            if not self._bytes_left:
                limit = f"a request's URL and headers may hold {MAX_HEAD_BYTES // 2**10} KiB"
                self._refuse(431, "headers-too-large", f"{limit}: send less")
                return
        if self.cycle is None or self.cycle.response_complete:
            self._start_idle_timer()

    def on_headers_complete(self) -> None:
        self._bytes_left = MAX_HEAD_BYTES
        if not self.parser.should_upgrade():
            super().on_headers_complete()
        elif b"upgrade" not in dict(self.headers):
            raise ValueError("an upgrade without the header, as CONNECT is, cannot be declined")

    def on_body(self, body: bytes) -> None:
        self._bytes_left = MAX_HEAD_BYTES
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._bytes_left = MAX_HEAD_BYTES
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def _head_without_upgrade(self) -> bytes:
        """The parser skips the body after an offer, so it must read the request again."""
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
        lines += [b"%s:%s" % header for header in self.headers if header[0] != b"upgrade"]
        return b"\r\n".join([*lines, b"", b""])

    def _start_idle_timer(self) -> None:
        """Close the connection if it stays idle: a device that loses its network never does."""
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    def _refuse(self, status: int, slug: str, detail: str) -> None:
        answer = problem(status, slug, detail, {"Connection": "close"})
        head = b"".join(b"%s: %s\r\n" % header for header in answer.raw_headers)
        self.transport.write(STATUS_LINE[status] + head + b"\r\n" + answer.body)
        self.transport.close()
