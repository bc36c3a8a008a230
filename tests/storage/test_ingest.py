import asyncio
import itertools
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sqlalchemy import event

from hushtally_server.errors import Unavailable
from hushtally_server.ingest.committer import Committer
from hushtally_server.ingest.tickets import signer_for
from hushtally_server.ingest.validation import check_reports
from hushtally_server.storage import catalog, erase, scan, tallies
from hushtally_server.storage.batches import BatchOutcome, CheckedBatch, store
from hushtally_server.storage.database import Database
from hushtally_server.storage.schema import tally_blocks
from hushtally_server.storage.tallies import StoredSlice
from hushtally_server.storage.verify import verify
from tests.storage.rows import batch, create, everything

NAMES = (f"c{number}" for number in itertools.count())
# So few keys that repeats are common, with the ends of the stored integers among them.
KEYS = st.tuples(
    st.sampled_from([-(2**63), -1, 0, 2**63 - 1]), st.sampled_from([-(2**31), 2**31 - 1])
)
REPORTS = st.tuples(KEYS, st.integers(-1, 2), st.integers(0, 2))
COMMITS = st.lists(st.lists(st.lists(REPORTS, max_size=5), min_size=1, max_size=3), max_size=3)


def tally_of(database, collection, **part):
    with database.read() as connection:
        return tallies.read(
            connection, StoredSlice(collection.id, **part), collection.design.scheme.tally_size
        )


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(commits=COMMITS)
def test_shared_commits_behave_like_one_report_at_a_time(database, commits):
    collection, model = create(database, next(NAMES), groups=["a", "b"]), {}
    for commit in commits:
        batches, expected = [], []
        for reports in commit:
            rows = [
                (*key, signal, group) if signal >= 0 else "bad_signal"
                for key, signal, group in reports
            ]
            batches.append(CheckedBatch(collection, [key for key, _, _ in reports], rows))
            expected.append(outcome := BatchOutcome())
            for index, (key, signal, group) in enumerate(reports):
                if key in model:
                    outcome.duplicates += 1
                elif signal < 0:
                    outcome.rejected[index] = "bad_signal"
                else:
                    model[key] = signal, group
                    outcome.accepted += 1
        assert store(database, batches) == expected
    counts = Counter(model.values())
    for group in range(3):
        tally = tally_of(database, collection, group=group)
        assert tally.counts.tolist() == [counts[signal, group] for signal in range(3)]
        assert tally.reports == tally.counts.sum()


def test_two_tickets_that_share_a_seed_both_count(database):
    collection = create(database)
    reports = [
        {"ticket": signer_for(collection).sign("1" + "f" * 16 + nonce * 8), "signal": 0}
        for nonce in "0f"
    ]
    for report in reports:
        assert store(database, [check_reports(collection, [report])]) == [BatchOutcome(accepted=1)]
    assert store(database, [check_reports(collection, reports)]) == [BatchOutcome(duplicates=2)]


def test_a_failed_commit_leaves_neither_reports_nor_tallies(database, url):
    collection = create(database)
    before = everything(url)
    with database.write() as connection:
        connection.exec_driver_sql("ALTER TABLE refusals RENAME TO elsewhere")
    mixed = CheckedBatch(collection, [(1, 1), None], [(1, 1, 0, 0), "malformed"])
    with pytest.raises(Exception, match=r"refusals|not available"):
        store(database, [mixed])
    with database.write() as connection:
        connection.exec_driver_sql("ALTER TABLE elsewhere RENAME TO refusals")
    assert everything(url) == before


def test_a_day_with_few_reports_of_the_largest_design_stays_small(database, url):
    collection = create(database, kind="hadamard", types=65_536)
    rows = [(seed, 0, seed % 2, 0) for seed in range(1000)]
    store(database, [batch(collection, rows[:1])])
    assert [len(row["counts"]) for row in everything(url)["tally_blocks"]] == [3]
    store(database, [batch(collection, rows)])
    assert sum(len(row["counts"]) for row in everything(url)["tally_blocks"]) < 3 * 1000
    expected = collection.design.scheme.tally(range(1000), [seed % 2 for seed in range(1000)])
    assert np.array_equal(tally_of(database, collection).counts, expected.counts)


def test_counts_of_every_width_add_up(database):
    collection, total = create(database, types=600), np.zeros(600, np.int64)
    for size in (255, 1, 2**16, 2**32, 2**62):
        counts = np.zeros(600, np.int64)
        counts[[0, 255, 256, 599]] = size, 1, size, size
        total += counts
        with database.write() as connection:
            tallies.add(connection, collection.id, 0, 0, 1, [(0, counts)])
        assert np.array_equal(tally_of(database, collection).counts, total)


def test_a_scan_gives_its_snapshots_reports_in_a_fixed_order(database):
    collection, other = create(database, groups=["a"]), create(database, "other")
    draw = random.Random(1)
    rows = [(draw.getrandbits(64) - 2**63, 0, at % 3, at % 2) for at in range(3000)]
    rows += [(-(2**63), 0, 0, 1), (2**63 - 1, 0, 0, 1), (5, 0, 2, 1), (5, 1, 1, 1)]
    store(database, [batch(collection, rows), batch(other, [(7, 0, 0, 0)])])
    expected = sorted((seed, signal) for seed, _, signal, group in rows if group == 1)
    with database.read() as connection:
        assert tallies.count(connection, StoredSlice(collection.id, 1)) == len(expected)
        store(database, [batch(collection, [(6, 0, 0, 1)])])
        # A larger total only cuts the same reports into more chunks.
        for total in (len(expected), 10**7):
            chunks = list(scan.chunks(connection, StoredSlice(collection.id, 1), total))
            seeds, signals = (np.concatenate(column) for column in zip(*chunks, strict=True))
            assert (
                list(zip(seeds.view(np.int64).tolist(), signals.tolist(), strict=True)) == expected
            )


@pytest.mark.parametrize("end", [catalog.close, erase.mark_deleted])
def test_nothing_is_accepted_once_another_replica_has_closed_or_deleted(database, url, end):
    collection, seeds, accepted = create(database), itertools.count(), []

    def send_reports():
        with closing(Database(url)) as replica:
            for _ in range(2000):
                (outcome,) = store(replica, [batch(collection, [(next(seeds), 0, 0, 0)])])
                if outcome is None or not outcome.accepted:
                    return outcome
                accepted.append(1)
                time.sleep(0.002)
        return "it never ended"

    with ThreadPoolExecutor(3) as threads:
        senders = [threads.submit(send_reports) for _ in range(3)]
        while len(accepted) < 20 and not any(each.done() for each in senders):
            time.sleep(0.01)
        end(database, collection)
        at_the_end = tally_of(database, collection).reports
    refusal = BatchOutcome(rejected={0: "closed"}) if end is catalog.close else None
    assert [each.result() for each in senders] == [refusal] * 3
    with database.read() as connection:
        assert verify(connection, collection) == (at_the_end, [])
    assert len(accepted) == at_the_end


def test_waiting_requests_share_a_commit_and_too_many_are_refused(database):
    first, second, commits = create(database), create(database, "second"), []
    event.listen(database.writers, "commit", commits.append)

    async def run():
        committer = Committer(database)
        waiting = [
            committer.submit(batch((first, second)[n % 2], [(n, 0, 0, 0)])) for n in range(64)
        ]
        assert await asyncio.gather(*waiting) == [BatchOutcome(accepted=1)] * 64
        assert len(commits) == 1
        junk = check_reports(first, [None] * 10_000)
        waiting = [committer.submit(junk) for _ in range(20)]
        with pytest.raises(Unavailable):
            committer.submit(junk)
        await asyncio.gather(*waiting)
        assert await committer.submit(batch(first, [(99, 0, 0, 0)])) == BatchOutcome(accepted=1)
        await committer.close()

    asyncio.run(run())


def test_a_batch_whose_request_timed_out_while_it_waited_is_not_stored(database):
    collection = create(database)
    first, second = (batch(collection, [(seed, 0, 0, 0)]) for seed in (1, 2))

    async def run():
        committer = Committer(database)
        committer.submit(first).cancel()
        assert await committer.submit(second) == BatchOutcome(accepted=1)
        assert await committer.submit(first) == BatchOutcome(accepted=1)
        await committer.close()

    asyncio.run(run())


def test_a_damaged_collection_does_not_fail_the_others_in_its_commit(database):
    damaged, healthy = create(database), create(database, "healthy")
    store(database, [batch(damaged, [(1, 0, 0, 0)])])
    with database.write() as connection:
        connection.execute(tally_blocks.update().values(counts=b""))

    async def run():
        committer = Committer(database)
        waiting = [committer.submit(batch(each, [(2, 0, 0, 0)])) for each in (damaged, healthy)]
        outcomes = await asyncio.gather(*waiting, return_exceptions=True)
        await committer.close()
        return outcomes

    failure, outcome = asyncio.run(run())
    assert isinstance(failure, IndexError)
    assert outcome == BatchOutcome(accepted=1)


def test_replicas_given_the_same_tickets_in_opposite_orders_do_not_deadlock(database, url):
    collection, together = create(database), threading.Barrier(2)
    rows = [(seed, 0, 0, 0) for seed in range(20_000)]

    def send_reports(step):
        with closing(Database(url)) as replica:
            # Over HTTP two inserts seldom overlap. Here they start at the same moment.
            @event.listens_for(replica.writers, "before_cursor_execute")
            def wait_for_the_other(_connection, _cursor, statement, *_):
                if statement.startswith("INSERT INTO reports") and not replica.file:
                    together.wait(10)

            return store(replica, [batch(collection, rows[::step])])[0].accepted

    with ThreadPoolExecutor(2) as threads:
        assert sorted(threads.map(send_reports, (1, -1))) == [0, 20_000]
