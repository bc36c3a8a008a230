"""Durable ingest over HTTP beside a bare route, and the bytes stored for each report.

Both servers start on empty databases and take turns, round by round, so that they grow alike and
meet the same noise. A row shows the round whose ratio is the median.
"""

import random
import secrets
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import psycopg

from benchmarks import bare_server, population
from benchmarks.load_generator import send_all
from benchmarks.memory import ResidentMemory
from benchmarks.tables import INGEST, STORAGE, Row, figure, mebibytes
from hushtally_shared.limits import MAX_BATCH
from tests.support.postgres import Postgres
from tests.support.server import Server

TYPES = 256
ROUNDS = 5


@dataclass(frozen=True)
class Load:
    """What one round sends to each server."""

    kind: str
    batch: int
    connections: int
    reports: int


LOADS = (
    Load("one_bit", batch=1000, connections=1, reports=20_000),
    Load("one_bit", batch=1000, connections=4, reports=20_000),
    Load("subset", batch=1000, connections=1, reports=20_000),
    Load("subset", batch=1000, connections=4, reports=20_000),
    Load("one_bit", batch=1, connections=64, reports=1_500),
)


class BareServer(Server):
    def launch(self) -> None:
        command = [sys.executable, "-m", bare_server.__name__, self.database, str(self.port)]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                command, cwd=Path(__file__).parents[1], stdout=log, stderr=log
            )


def rows() -> Iterator[Row]:
    yield from _measure("SQLite", None)
    with Postgres() as postgres:
        yield from _measure("PostgreSQL", postgres)


def _measure(name: str, postgres: Postgres | None) -> Iterator[Row]:
    with ExitStack() as running:

        def start(kind: type[Server]) -> Server:
            folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
            return running.enter_context(kind(folder, postgres and postgres.new_database()))

        ours, bare = start(Server), start(BareServer)
        for load in LOADS:
            with ResidentMemory(ours.process.pid) as memory:
                our_rate, bare_rate = _median_rates(ours, bare, load)
            yield INGEST.row(
                name,
                f"`{load.kind}`",
                f"{load.batch:,}",
                str(load.connections),
                figure(our_rate),
                figure(bare_rate),
                f"{figure(our_rate / bare_rate)}×",
                mebibytes(memory.peak),
            )
        stored = sum(load.reports * ROUNDS for load in LOADS)
        yield STORAGE.row(name, figure(_stored_bytes(ours.database) / stored))


def _median_rates(ours: Server, bare: Server, load: Load) -> tuple[float, float]:
    """The reports that each server takes in a second, in the round with the median ratio."""
    features = [{"name": "type", "labels": [str(x) for x in range(TYPES)]}]
    path = (
        "/v1/collections/" + ours.create(features=features, mechanism={"kind": load.kind})["name"]
    )
    # The first analysis process loads in the background. A question waits until it has loaded.
    ours.admin.get(f"{path}/estimate")
    signals = population.define(TYPES, load.kind).mechanism.signal_count(TYPES)

    def rate(server: Server, route: str, tickets: list[str]) -> float:
        reports = [{"ticket": ticket, "signal": random.randrange(signals)} for ticket in tickets]
        batches = [reports[at : at + load.batch] for at in range(0, len(reports), load.batch)]
        return len(reports) / send_all(server.port, route, batches, load.connections)

    rounds = []
    for _ in range(ROUNDS):
        issued: list[str] = []
        while wanted := min(MAX_BATCH, load.reports - len(issued)):
            answer = ours.admin.post(f"{path}/tickets", json={"count": wanted})
            issued += [ticket["ticket"] for ticket in answer.json()["tickets"]]
        signed = [bare_server.sign("1" + secrets.token_hex(12)) for _ in issued]
        rounds.append(
            (
                rate(ours, f"{path}/reports", issued),
                rate(bare, f"/reports?collection={LOADS.index(load)}", signed),
            )
        )
    return sorted(rounds, key=lambda pair: pair[0] / pair[1])[ROUNDS // 2]


def _stored_bytes(url: str) -> int:
    if url.startswith("sqlite"):
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        connection = sqlite3.connect(url.removeprefix("sqlite:///"))
    else:
        query = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
        connection = psycopg.connect(url)
    with closing(connection):
        return int(connection.execute(query).fetchone()[0])
