"""The table of question kinds, and the caches behind it."""

import asyncio

import pytest

from hushtally_server.answering import pool
from hushtally_server.answering.kinds import KINDS, kind_of
from hushtally_server.settings import Settings
from hushtally_server.storage.batches import store
from hushtally_server.storage.catalog import Catalog
from hushtally_server.storage.migrate import migrate, opened
from hushtally_shared.questions import EstimateRequest, IndependenceRequest
from tests.storage.rows import batch, create


def test_a_new_request_model_does_not_fall_through_to_its_parents_analysis():
    class TrendRequest(IndependenceRequest):
        pass

    assert kind_of(IndependenceRequest()).path == "tests/independence"
    with pytest.raises(TypeError, match="TrendRequest is not a kind of question"):
        kind_of(TrendRequest())


@pytest.mark.parametrize("field", ["path", "operation", "request"])
def test_no_two_kinds_share_a_route_or_a_model(field):
    assert len({getattr(kind, field) for kind in KINDS}) == len(KINDS)


def test_an_entry_larger_than_its_cache_is_kept_until_the_next_one(tmp_path, monkeypatch):
    url = f"sqlite:///{tmp_path / 'hushtally.db'}"
    monkeypatch.setattr(pool, "_CACHE_BYTES", 10)

    async def ask_in_order(catalog, names):
        analyses = pool.Pool(Settings(database_url=url), catalog)
        try:
            return [await analyses.ask(name, EstimateRequest()) for name in names]
        finally:
            await analyses.close()

    with opened(url) as database:
        migrate(database)
        store(database, [batch(create(database, name), [(1, 0, 0, 0)]) for name in "ab"])
        catalog = Catalog(database, cache_bytes=10)
        first, repeated, _, recomputed = asyncio.run(ask_in_order(catalog, "aaba"))
    assert repeated is first
    assert recomputed == first
    assert recomputed is not first
    assert catalog.cached("a").definition.name == "a"
    assert catalog.cached("b") is None
