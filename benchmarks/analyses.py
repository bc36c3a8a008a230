"""Analyses through the real server: many reports, many types, and ingest beside an MLE."""

import math
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks import population
from benchmarks.filled_collection import Answer, FilledCollection, new_server
from benchmarks.memory import ResidentMemory
from benchmarks.tables import GROWTH, LARGEST, LATENCY, MLE, SIMULATED, Row, duration, mebibytes
from hushtally_server.analysis.schemes.registry import MECHANISMS
from tests.support.postgres import Postgres

SIZES = (16, 16)
TESTS = ["identity", "independence", "two-sample"]
ESTIMATES = ["unbiased", "projected"]
READ_REPORTS = [kind for kind, entry in MECHANISMS.items() if entry.scheme.needs_reports]


def million() -> Iterator[Row]:
    for kind in READ_REPORTS:
        with new_server() as server:
            filled = FilledCollection(server, SIZES, 10**6, kind)
            yield _first_and_cached_mle(filled, kind, "SQLite")
            if kind == "one_bit":
                yield from _ingest_beside_mle(filled)
    with Postgres() as postgres, new_server(postgres.new_database()) as server:
        yield _first_and_cached_mle(
            FilledCollection(server, SIZES, 10**6, "one_bit"), "one_bit", "PostgreSQL"
        )


def ten_million() -> Iterator[Row]:
    for kind in READ_REPORTS:
        with new_server() as server:
            small, large = (FilledCollection(server, SIZES, n, kind) for n in (10**6, 10**7))
            for analysis in [*ESTIMATES, *TESTS]:
                yield _growth(small, large, kind, analysis)
            (before, _), (after, peak) = _cold_start(small), _cold_start(large)
            times = _outcome(before), _outcome(after)
            yield GROWTH.row(f"`{kind}`", "exact MLE, first answer", *times, mebibytes(peak))


def simulated() -> Iterator[Row]:
    """Tests of so few reports that their p-values are simulated."""
    with new_server() as server:
        filled = FilledCollection(server, SIZES, 200, "randomized_response")
        for test in TESTS:
            questions = (filled.question(test) for _ in range(5))
            answers = [filled.send(route, body) for route, body in questions]
            seconds, draws = (
                statistics.median(a.seconds for a in answers),
                answers[0].body["simulations"],
            )
            # A true hypothesis ends the simulation early, so the time is scaled to a full one.
            full = seconds * 999 / draws
            yield SIMULATED.row(test, str(draws), duration(seconds), duration(full))


def _largest_designs() -> Iterator[tuple[str, tuple[int, int], dict, list[str]]]:
    """Each mechanism at its most types: its kind, the sizes, its parameters and its analyses."""
    everything = ["mle", *ESTIMATES, *TESTS]
    for kind, entry in MECHANISMS.items():
        if not entry.required_parameters:
            side = math.isqrt(entry.model.max_types)
            analyses = everything if entry.scheme.can_estimate else ["identity", "two-sample"]
            yield kind, (side, side), {}, analyses
    chances = np.random.default_rng(0).uniform(0.3, 0.7, 65_536)
    wide, square = [chances.tolist(), (1 - chances).tolist()], ((1 + np.eye(500)) / 501).tolist()
    # The wide matrix has two signals, which cannot show a dependence.
    yield "matrix", (256, 256), {"matrices": [wide]}, [a for a in everything if a != "independence"]
    yield "matrix", (20, 25), {"matrices": [square]}, everything


def largest() -> Iterator[Row]:
    for kind, sizes, parameters, analyses in _largest_designs():
        with new_server() as server:
            filled = FilledCollection(server, sizes, 10**5, kind, **parameters)
            with ResidentMemory(server.process.pid) as memory:
                answers = {analysis: filled.ask(analysis) for analysis in analyses}
        slowest = max(answers, key=lambda name: (answers[name].status, answers[name].seconds))
        types, took = f"{len(filled.truth):,}", _outcome(answers[slowest])
        yield LARGEST.row(f"`{kind}`", types, slowest, took, mebibytes(memory.peak))


def _outcome(answer: Answer) -> str:
    return ("" if answer.status == 200 else "refused after ") + duration(answer.seconds)


def _cold_start(
    filled: FilledCollection, question: tuple[str, dict] | None = None
) -> tuple[Answer, int]:
    """The first request to a server that has just become ready, and the server's peak memory."""
    filled.server.stop()
    filled.server.start()
    with ResidentMemory(filled.server.process.pid) as memory:
        answer = filled.send(*(question or filled.question("mle")))
    return answer, memory.peak


def _first_and_cached_mle(filled: FilledCollection, kind: str, database: str) -> Row:
    question = filled.question("mle")
    first, peak = _cold_start(filled, question)
    cached = filled.send(*question)
    return MLE.row(f"`{kind}`", database, _outcome(first), _outcome(cached), mebibytes(peak))


def _growth(small: FilledCollection, large: FilledCollection, kind: str, analysis: str) -> Row:
    rounds = [(small.ask(analysis), large.ask(analysis)) for _ in range(15)]
    before, after = (statistics.median(pair[side].seconds for pair in rounds) for side in (0, 1))
    question = f"{analysis} {'test' if analysis in TESTS else 'estimate'}"
    if rounds[0][1].body.get("simulations"):
        question += ", simulated"
    return GROWTH.row(f"`{kind}`", question, duration(before), duration(after), "")


def _ingest_beside_mle(filled: FilledCollection) -> Iterator[Row]:
    server = filled.server
    path = "/v1/collections/" + server.create(**population.fields(SIZES, "one_bit"))["name"]

    def latency_p99() -> float:
        seconds = []
        for ticket in server.admin.post(f"{path}/tickets", json={"count": 1500}).json()["tickets"]:
            body = {"reports": [{"ticket": ticket["ticket"], "signal": 0}]}
            start = time.perf_counter()
            server.public.post(f"{path}/reports", json=body).raise_for_status()
            seconds.append(time.perf_counter() - start)
            time.sleep(0.002)
        return float(np.percentile(seconds, 99))

    done = threading.Event()

    def keep_asking() -> None:
        while not done.is_set():
            filled.ask("mle")

    idle = latency_p99()
    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(keep_asking)
        try:
            busy = latency_p99()
        finally:
            done.set()
        asking.result()
    yield LATENCY.row("otherwise idle", duration(idle))
    yield LATENCY.row("running one MLE after another", duration(busy))
