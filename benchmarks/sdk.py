"""What the SDK costs the app that hosts it."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import population
from benchmarks.tables import SDK, Row, duration
from hushtally_client import Client
from tests.support.server import Server

USERS = 20_000
_IMPORT = (
    "import time; start = time.perf_counter(); from hushtally_client import Client; "
    "print(time.perf_counter() - start)"
)


def rows() -> Iterator[Row]:
    command = [sys.executable, "-c", _IMPORT]
    seconds = statistics.median(float(subprocess.check_output(command)) for _ in range(7))
    yield SDK.row("importing the SDK", duration(seconds))

    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        name = server.create(**population.fields([256], "one_bit"))["name"]
        with Client(server.url, max_epsilon=1, token=server.token, state_dir=folder) as client:
            start = time.perf_counter()
            for user in range(USERS):
                client.report(name, {"f0": "7"}, user=user)
            seconds = (time.perf_counter() - start) / USERS
            client.flush(120)
        answer = server.admin.get(f"/v1/collections/{name}/estimate?method=unbiased")
        if answer.json().get("reports") != USERS:
            raise RuntimeError(f"not every report arrived: {answer.text[:200]}")
    yield SDK.row("one call of `report`, while others are being sent", duration(seconds))
