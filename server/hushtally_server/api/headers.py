"""Middleware for the headers that browsers act on, and for requests that want only headers."""

import re

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# This key is in the scope of a HEAD request, so that a route can skip a costly body.
HEADERS_ONLY = "hushtally.headers_only"

_DEVICE_ROUTES = re.compile(
    r"GET /v1/collections/[^/]+|POST /v1/collections/[^/]+/(tickets|reports)"
)
_PRIVATE = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]


class DeviceCors:
    """Lets pages of these origins call the three routes that a device uses, and no other."""

    def __init__(self, app: ASGIApp, origins: list[str]) -> None:
        self.app = app
        self.with_cors = CORSMiddleware(
            app,
            allow_origins=origins,
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization"],
            expose_headers=["Retry-After"],
            max_age=7200,
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        method = scope.get("method")
        if method == "OPTIONS":
            method = (
                dict(scope["headers"]).get(b"access-control-request-method", b"").decode("latin-1")
            )
        for_devices = _DEVICE_ROUTES.fullmatch(f"{method} {scope.get('path')}")
        await (self.with_cors if for_devices else self.app)(scope, receive, send)


class NoStore:
    """Keeps the API's answers, which hold tokens, tickets and results, out of caches."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def add_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_PRIVATE]
            await send(message)

        await self.app(
            scope, receive, add_headers if scope.get("path", "").startswith("/v1/") else send
        )


class HeadAsGet:
    """Answers HEAD wherever GET is answered. uvicorn leaves the body out."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "HEAD":
            # This is a copy, because uvicorn reads the method from the original.
            scope = {**scope, "method": "GET", HEADERS_ONLY: True}
        await self.app(scope, receive, send)
