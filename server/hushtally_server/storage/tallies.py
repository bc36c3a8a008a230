"""The stored tallies: one for each day and group of a collection.

A tally's counts are cut into blocks of 256, and only the counts above zero are stored. So a commit
rewrites just the blocks that its reports touch, and a quiet day stays small whatever T is.

A block is one byte that gives the width of a count (1, 2, 4 or 8 bytes), one byte for the place of
each count in the block, and then the counts, unsigned and little-endian.
"""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import ColumnElement, Connection, Table, and_, bindparam, func, select, text

from hushtally_server.analysis.tally import Integers, Tally
from hushtally_server.storage.catalog import Collection
from hushtally_server.storage.schema import day_counts, day_of, refusals, tally_blocks
from hushtally_shared.admin import DayCount, Stats

_BLOCK = 256

_COUNT = text(
    "INSERT INTO day_counts (collection_id, day, group_number, reports) "
    "VALUES (:collection, :day, :group, :reports) ON CONFLICT (collection_id, day, group_number) "
    "DO UPDATE SET reports = day_counts.reports + excluded.reports"
)
_TOUCHED = text(
    "SELECT block, counts FROM tally_blocks WHERE collection_id = :collection AND day = :day "
    "AND group_number = :group AND block IN :blocks"
).bindparams(bindparam("blocks", expanding=True))
_REPLACE = text(
    "INSERT INTO tally_blocks (collection_id, day, group_number, block, counts) "
    "VALUES (:collection, :day, :group, :block, :counts) "
    "ON CONFLICT (collection_id, day, group_number, block) DO UPDATE SET counts = excluded.counts"
)


@dataclass(frozen=True)
class StoredSlice:
    """A slice of one collection, in the stored terms of group and day numbers."""

    collection_id: int
    group: int | None = None
    since: int | None = None
    until: int | None = None

    def condition(self, table: Table) -> ColumnElement[bool]:
        """The SQL condition that selects this slice's rows of a table."""
        conditions = [table.c.collection_id == self.collection_id]
        if self.group is not None:
            conditions.append(table.c.group_number == self.group)
        if self.since is not None:
            conditions.append(table.c.day >= self.since)
        if self.until is not None:
            conditions.append(table.c.day <= self.until)
        return and_(*conditions)


def add(connection: Connection, collection_id: int, day: int, group: int, tally: Tally) -> None:
    """Add to a stored tally. Call it in rising order of group, so that writers never deadlock."""
    place = {"collection": collection_id, "day": day, "group": group}
    # This locks the day's row, which guards its blocks from here to the commit.
    connection.execute(_COUNT, place | {"reports": tally.reports})
    touched = np.unique(np.flatnonzero(tally.counts) // _BLOCK).tolist()
    if not touched:
        return
    counts = tally.counts.copy()
    for block, packed in connection.execute(_TOUCHED, place | {"blocks": touched}).all():
        _add_block(counts, block, packed)
    rows = [place | {"block": block, "counts": _pack_block(counts, block)} for block in touched]
    connection.execute(_REPLACE, rows)


def count(connection: Connection, selected: StoredSlice) -> int:
    query = select(func.sum(day_counts.c.reports)).where(selected.condition(day_counts))
    return int(connection.scalar(query) or 0)


def read(connection: Connection, selected: StoredSlice, size: int) -> Tally:
    counts = np.zeros(size, dtype=np.int64)
    query = select(tally_blocks.c.block, tally_blocks.c.counts).where(
        selected.condition(tally_blocks)
    )
    for block, packed in connection.execute(query.execution_options(yield_per=10_000)):
        _add_block(counts, block, packed)
    return Tally(count(connection, selected), counts)


def stats(connection: Connection, collection: Collection, selected: StoredSlice) -> Stats:
    groups = list(collection.group_numbers)
    query = (
        select(day_counts).where(selected.condition(day_counts)).order_by(*day_counts.primary_key)
    )
    days = [
        DayCount(day=day_of(row.day), group=groups[row.group_number], reports=row.reports)
        for row in connection.execute(query)
    ]
    refused = connection.execute(select(refusals).where(refusals.c.collection_id == collection.id))
    return Stats(
        reports=sum(day.reports for day in days),
        days=days,
        refusals=dict(sorted((row.reason, row.reports) for row in refused)),
    )


def _pack_block(counts: Integers, block: int) -> bytes:
    values = counts[block * _BLOCK : (block + 1) * _BLOCK]
    places = values.nonzero()[0]
    width = np.min_scalar_type(values.max()).itemsize
    packed = values[places].astype(f"<u{width}")
    return bytes([width]) + places.astype(np.uint8).tobytes() + packed.tobytes()


def _add_block(counts: Integers, block: int, packed: bytes) -> None:
    width = packed[0]
    length = (len(packed) - 1) // (1 + width)
    places = np.frombuffer(packed, np.uint8, length, offset=1)
    values = np.frombuffer(packed, f"<u{width}", offset=1 + length)
    counts[block * _BLOCK :][places] += values.astype(np.int64)
