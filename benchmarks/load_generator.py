"""A load generator light enough to share the machine with the server that it measures."""

import asyncio
import json
import re
import time


def send_all(port: int, path: str, batches: list[list[dict]], connections: int) -> float:
    """Post every batch over kept-alive loopback connections, and return the seconds taken."""
    requests = []
    for batch in batches:
        body = json.dumps({"reports": batch}).encode()
        head = (
            f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
            f"Content-Length: {len(body)}\r\n\r\n"
        )
        requests.append((head.encode() + body, len(batch)))
    return asyncio.run(asyncio.wait_for(_send(port, requests, connections), 300))


async def _send(port: int, requests: list[tuple[bytes, int]], connections: int) -> float:
    streams = [await asyncio.open_connection("127.0.0.1", port) for _ in range(connections)]
    waiting = iter(requests)

    async def one_by_one(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        for request, reports in waiting:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            if json.loads(body).get("accepted") != reports:
                raise RuntimeError(f"the batch was not accepted: {body[:200]!r}")
        writer.close()

    start = time.perf_counter()
    await asyncio.gather(*(one_by_one(*pair) for pair in streams))
    return time.perf_counter() - start
