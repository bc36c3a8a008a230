"""What an operator's tools ask."""

import asyncio
from typing import Literal

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse

from hushtally_server.api import metrics
from hushtally_server.api.access import ANALYST
from hushtally_server.api.services import ServicesDep
from hushtally_server.errors import Unavailable
from hushtally_server.storage.migrate import stored_revision
from hushtally_server.storage.schema import REVISION
from hushtally_server.storage.timeouts import from_database
from hushtally_shared.models import Answer

router = APIRouter(tags=["Health"])


class Health(Answer):
    status: Literal["ok"]


@router.get("/healthz")
async def check_alive() -> Health:
    """The process answers. This does not touch the database."""
    return Health(status="ok")


@router.get("/readyz")
async def check_ready(services: ServicesDep) -> Health:
    """The database is reachable, and has the schema of this release."""

    def revision() -> str | None:
        with services.database.read() as connection:
            return stored_revision(connection)

    if await from_database(revision) != REVISION:
        raise Unavailable(
            "the database's schema is not this release's: upgrade or restart the server"
        )
    return Health(status="ok")


@router.get("/metrics", dependencies=[ANALYST], response_class=PlainTextResponse)
async def get_metrics() -> PlainTextResponse:
    """Prometheus metrics of this replica, summed over its workers."""
    text = await asyncio.to_thread(metrics.render)
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")
