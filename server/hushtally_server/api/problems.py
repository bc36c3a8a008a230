"""The one place where errors become HTTP: RFC 9457 problem details."""

import json
import logging
import time
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from hushtally_server.analysis.errors import AnalysisError, NoReports
from hushtally_server.api.bodies import invalid
from hushtally_server.errors import Refusal, RequestTimeout, Unauthorized
from hushtally_server.storage.database import DatabaseUnavailable
from hushtally_shared.reporting import PROBLEM_PREFIX

log = logging.getLogger("hushtally")

MEDIA_TYPE = "application/problem+json"
_WARNING_INTERVAL_SECONDS = 10


def problem(
    status: int, slug: str, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    title = slug.replace("-", " ").capitalize()
    body = {"type": PROBLEM_PREFIX + slug, "title": title, "status": status, "detail": detail}
    return Response(json.dumps(body), status, headers, MEDIA_TYPE)


def answer_with_problems(app: FastAPI, routes: Sequence[APIRoute], root_path: str) -> None:
    next_warning_at = 0.0

    @app.exception_handler(Refusal)
    async def refused(_: Request, error: Refusal) -> Response:
        nonlocal next_warning_at
        if isinstance(error, DatabaseUnavailable) and time.monotonic() > next_warning_at:
            next_warning_at = time.monotonic() + _WARNING_INTERVAL_SECONDS
            log.warning("The database is not available: %s", error.cause)
        headers = {"WWW-Authenticate": "Bearer"} if isinstance(error, Unauthorized) else {}
        if isinstance(error, RequestTimeout):
            headers["Connection"] = "close"  # The next request would be taken for the body's rest.
        if error.retry_after is not None:
            headers["Retry-After"] = str(error.retry_after)
        return problem(error.status, error.slug, str(error), headers)

    @app.exception_handler(AnalysisError)
    async def unanswerable(_: Request, error: AnalysisError) -> Response:
        return problem(409 if isinstance(error, NoReports) else 422, error.slug, str(error))

    @app.exception_handler(RequestValidationError)
    async def bad_query(request: Request, error: RequestValidationError) -> Response:
        faults = [fault | {"loc": fault["loc"][1:]} for fault in error.errors()]
        return await refused(request, invalid(faults))

    @app.exception_handler(HTTPException)
    async def no_route(request: Request, error: HTTPException) -> Response:
        slug = HTTPStatus(error.status_code).phrase.lower().replace(" ", "-")
        path = request.scope["path"]
        # Starlette would list only the methods of the first route with this path.
        methods = {m for r in routes if r.path_regex.match(path) for m in r.methods or ()}
        headers = {"Allow": ", ".join(sorted(methods))} if methods else error.headers
        detail = f"there is no route {request.method} {path[:200]}: see {root_path}/docs"
        return problem(error.status_code, slug, detail, headers)

    @app.exception_handler(Exception)
    async def crashed(_: Request, error: Exception) -> Response:
        # uvicorn logs the error and then drops the connection.
        detail = "the server met a fault of its own: its log has the details"
        return problem(500, "internal-error", detail, {"Connection": "close"})
