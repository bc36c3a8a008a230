"""A questionnaire's tally is written and read table by table."""

import gc
import threading
import tracemalloc

import numpy as np
import pytest
from sqlalchemy import update

from hushtally_server.answering.tables import counts_needed
from hushtally_server.errors import NotFound, Unavailable
from hushtally_server.storage import candidates, erase, tallies
from hushtally_server.storage.batches import store
from hushtally_server.storage.catalog import Catalog
from hushtally_server.storage.schema import reports
from hushtally_server.storage.tallies import StoredSlice
from hushtally_server.storage.verify import verify
from tests.storage.rows import batch, create_questionnaire, everything

FEATURES = [
    {"name": "os", "labels": ["linux", "mac", "else"], "other": "else"},
    {"name": "version", "kind": "text"},
    {"name": "used", "kind": "flags", "labels": ["export", "sync"]},
    {"name": "locale", "kind": "text"},
    {"name": "start", "kind": "number", "low": 0, "high": 1},
]


def fill(database, collection, count=2_000):
    """Store reports over two days and two groups, in four commits. Return seeds and signals."""
    random = np.random.default_rng(0)
    seeds, signals = random.integers(-(2**63), 2**63, count), random.integers(2, size=count)
    rows = [(int(seeds[at]), 0, int(signals[at]), at % 2) for at in range(count)]
    for commit, start in enumerate(range(0, count, count // 4)):
        store(database, [batch(collection, rows[start : start + count // 4])], day=commit // 2)
    return seeds.view(np.uint64), signals


def read(database, collection, features=None, **chosen):
    design = collection.design
    with database.read() as connection:
        selected, needed = StoredSlice(collection.id, **chosen), counts_needed(design, features)
        return tallies.read(connection, selected, design.scheme.tally_size, needed)


def test_commits_add_up_to_the_tally_of_all_the_reports(database):
    collection = create_questionnaire(database, FEATURES, groups=["a"])
    expected = collection.design.scheme.tally(*fill(database, collection))
    stored = read(database, collection)
    assert stored.reports == expected.reports
    assert np.array_equal(stored.counts, expected.counts)


@pytest.mark.parametrize("name", ["os", "version", "used", "used:sync", "start"])
def test_a_question_reads_its_own_tables_whole_and_little_else(database, name):
    collection = create_questionnaire(database, FEATURES, groups=["a"])
    fill(database, collection)
    design, chosen = collection.design, {"group": 1, "since": 1}
    whole, some = read(database, collection, **chosen), read(database, collection, [name], **chosen)
    assert some.reports == whole.reports == 500
    own_size = 0
    for axis in design.axis_names([name]):
        for a, b in zip(design.parts(whole, [axis]), design.parts(some, [axis]), strict=True):
            assert a.tally.reports == b.tally.reports
            assert np.array_equal(a.tally.counts, b.tally.counts)
            own_size += len(a.tally.counts)
    # Beyond those come the first block, and the rest of the block at each end.
    assert 0 < np.count_nonzero(some.counts) <= own_size + 3 * 256
    assert np.count_nonzero(whole.counts) > own_size + 3 * 256


def test_a_commit_of_one_report_never_builds_the_whole_tally(database):
    texts = [{"name": str(number), "kind": "text"} for number in range(32)]
    collection = create_questionnaire(database, texts)
    store(database, [batch(collection, [(1, 0, 0, 0)])])
    tracemalloc.start()
    try:
        store(database, [batch(collection, [(2, 0, 0, 0)])])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * collection.design.scheme.tally_size / 10


@pytest.mark.parametrize(
    "fields",
    [
        lambda _: {"kind": "text"},
        lambda _: {"kind": "flags", "labels": [str(label) for label in range(20)]},
        lambda number: {"kind": "number", "low": 0, "high": 1, "bins": 100 + number},
    ],
    ids=["text", "flags", "numbers"],
)
def test_the_cache_knows_about_how_much_memory_a_questionnaire_takes(database, fields):
    create_questionnaire(database, [{"name": str(at), **fields(at)} for at in range(10)])
    tracemalloc.start()
    try:
        collection, _ = Catalog(database).find("q")
        gc.collect()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held / 2 < collection.size_in_memory < held * 4


@pytest.mark.parametrize("signal", [0, 1 << 20, -1])
def test_verify_passes_a_questionnaire_and_finds_a_changed_signal(database, signal):
    collection = create_questionnaire(database, FEATURES, groups=["a"])
    seeds, signals = fill(database, collection, 200)
    with database.read() as connection:
        assert verify(connection, collection) == (200, [])
    changed = int(seeds.view(np.int64)[signals == 1][0])
    with database.write() as connection:
        connection.execute(update(reports).where(reports.c.seed == changed).values(signal=signal))
        _, [fault] = verify(connection, collection)
    assert "counts are not those of the reports" in fault


def test_large_tallies_are_erased_in_steps(database, url, monkeypatch):
    monkeypatch.setattr(erase, "_BLOCKS_IN_A_STEP", 300)
    collection = create_questionnaire(database, FEATURES, groups=["a"])
    fill(database, collection)
    before, stop = len(everything(url, "tally_blocks")["tally_blocks"]), threading.Event()
    erase.mark_deleted(database, collection)
    stop.set()
    with pytest.raises(Unavailable):
        erase.erase_deleted(database, stop)
    assert len(everything(url, "tally_blocks")["tally_blocks"]) == before - 300
    erase.erase_deleted(database, threading.Event())
    left = {table for table, rows in everything(url).items() if rows}
    assert left == {"alembic_version", "keys"}


def test_candidates_are_erased_with_their_collection_and_cannot_come_back(database, url):
    kept, deleted = (create_questionnaire(database, FEATURES, name) for name in ("kept", "gone"))
    for collection in (kept, deleted):
        candidates.replace(database, collection, "version", [collection.definition.name])
    erase.mark_deleted(database, deleted)
    erase.erase_deleted(database, threading.Event())
    with pytest.raises(NotFound):
        candidates.replace(database, deleted, "locale", ["late"])
    assert [row["strings"] for row in everything(url)["candidates"]] == ['["kept"]']
