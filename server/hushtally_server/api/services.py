"""What the routes of one server process share."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Annotated

from fastapi import Depends, Request

from hushtally_server.answering.pool import Pool
from hushtally_server.api.rate_limit import RateLimiter
from hushtally_server.errors import Unavailable
from hushtally_server.ingest.committer import Committer
from hushtally_server.settings import Settings
from hushtally_server.storage.catalog import Catalog
from hushtally_server.storage.database import Database
from hushtally_server.storage.erase import erase_deleted

log = logging.getLogger("hushtally")

_CLEAN_UP_SECONDS = 60


class Services:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database_url)
        self.catalog = Catalog(self.database)
        self.committer = Committer(self.database)
        self.analyses = Pool(settings, self.catalog)
        self.limiter = RateLimiter(settings.tickets_per_minute)
        self._erasing = asyncio.Lock()
        self._stopping = threading.Event()

    async def erase_deleted(self) -> None:
        async with self._erasing:  # An erasure occupies a thread for long, so run one at a time.
            await asyncio.to_thread(erase_deleted, self.database, self._stopping)

    @asynccontextmanager
    async def running(self, _: object) -> AsyncIterator[None]:
        await self.analyses.start()
        housekeeping = asyncio.create_task(self._clean_up_periodically())
        try:
            yield
        finally:
            self._stopping.set()
            housekeeping.cancel()
            await self.analyses.close()
            await self.committer.close()
            self.database.close()

    async def _clean_up_periodically(self) -> None:
        """Finish the erasures that a crash or an outage cut short, and forget old addresses."""
        while True:
            self.limiter.forget_expired()
            try:
                with suppress(Unavailable):
                    await self.erase_deleted()
            except Exception:
                log.exception("A deleted collection could not be erased")
            await asyncio.sleep(_CLEAN_UP_SECONDS)


async def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


ServicesDep = Annotated[Services, Depends(services_of)]
