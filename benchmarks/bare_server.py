"""The baseline for ingest: a bare FastAPI route that checks an HMAC and inserts as durably.

It has the server's table, SQLite settings and HTTP stack, and uses the drivers directly. It keeps
no tallies, checks no signal, and commits once for each request.
"""

import hmac
import json
import queue
import sqlite3
import sys

import psycopg
import uvicorn
from fastapi import FastAPI, HTTPException
from pydantic import BaseModel

from hushtally_server.storage.engines import SQLITE_PRAGMAS, SQLITE_WRITER_CACHE

_KEY = b"a benchmark needs no secret"
_TABLE = (
    "CREATE TABLE reports (collection int, seed bigint, nonce int, signal int, day int, "
    "grp smallint, PRIMARY KEY (collection, seed, nonce))"
)


class Report(BaseModel):
    ticket: str
    signal: int


class Reports(BaseModel):
    reports: list[Report]


def sign(head: str) -> str:
    return head + hmac.digest(_KEY, head.encode(), "sha256")[:16].hex()


def create_app(url: str) -> FastAPI:
    app = FastAPI()
    pool: queue.Queue = queue.Queue()
    if url.startswith("sqlite"):
        path = url.removeprefix("sqlite:///")
        connection = sqlite3.connect(path, check_same_thread=False)
        for pragma in ("journal_mode = WAL", *SQLITE_PRAGMAS, SQLITE_WRITER_CACHE):
            connection.execute(f"PRAGMA {pragma}")
        connection.execute(f"{_TABLE} WITHOUT ROWID")
        pool.put(connection)
        insert = _insert_into_sqlite
    else:
        with psycopg.connect(url) as connection:
            connection.execute(_TABLE)
        for _ in range(10):
            pool.put(psycopg.connect(url))
        insert = _insert_into_postgres

    @app.get("/readyz")
    def ready() -> None:
        pass

    @app.post("/reports")
    def accept_reports(collection: int, body: Reports) -> dict[str, int]:
        rows = []
        for report in body.reports:
            ticket = report.ticket
            if not hmac.compare_digest(ticket, sign(ticket[:25])):
                raise HTTPException(400)
            rows.append(
                (int(ticket[1:17], 16) - 2**63, int(ticket[17:25], 16) - 2**31, report.signal)
            )
        connection = pool.get()
        try:
            accepted = insert(connection, collection, rows)
            connection.commit()
        finally:
            pool.put(connection)
        return {"accepted": accepted}

    return app


def _insert_into_sqlite(
    connection: sqlite3.Connection, collection: int, rows: list[tuple[int, ...]]
) -> int:
    query = f"INSERT OR IGNORE INTO reports VALUES ({collection}, ?, ?, ?, 20000, 0)"
    return connection.executemany(query, rows).rowcount


def _insert_into_postgres(
    connection: psycopg.Connection, collection: int, rows: list[tuple[int, ...]]
) -> int:
    query = (
        f"INSERT INTO reports SELECT {collection}, *, 20000, 0 "
        "FROM unnest(%s::bigint[], %s::int[], %s::int[]) ON CONFLICT DO NOTHING"
    )
    columns = ["{" + json.dumps(column)[1:-1] + "}" for column in zip(*rows, strict=True)]
    return connection.execute(query, columns).rowcount


if __name__ == "__main__":
    uvicorn.run(
        create_app(sys.argv[1]), port=int(sys.argv[2]), log_level="warning", timeout_keep_alive=75
    )
