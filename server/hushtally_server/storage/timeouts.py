"""Calling the storage layer from the event loop, with a timeout."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar, TypeVarTuple

from hushtally_server.storage.database import DatabaseUnavailable
from hushtally_server.storage.engines import WAIT_SECONDS

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

_SECONDS = WAIT_SECONDS + 5


async def with_timeout(work: Awaitable[Result]) -> Result:
    """Await the work for a bounded time, since a database that hangs raises no error."""
    try:
        async with asyncio.timeout(_SECONDS):
            return await work
    except TimeoutError:
        raise DatabaseUnavailable(f"no answer in {_SECONDS} s") from None


async def from_database(call: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """Run a storage function in a thread."""
    return await with_timeout(asyncio.to_thread(call, *arguments))
