"""The stored candidates: the strings to look for in a text feature, where a question names none."""

import hashlib
from collections.abc import Iterable, Sequence

from pydantic_core import from_json, to_json
from sqlalchemy import Connection, select, text

from hushtally_server.analysis.errors import BadQuestion
from hushtally_server.storage import catalog
from hushtally_server.storage.catalog import Collection
from hushtally_server.storage.database import Database
from hushtally_server.storage.schema import candidates

_REPLACE = text(
    "INSERT INTO candidates (collection_id, feature_number, digest, strings) "
    "VALUES (:collection, :feature, :digest, :strings) ON CONFLICT (collection_id, feature_number) "
    "DO UPDATE SET digest = excluded.digest, strings = excluded.strings"
)


def replace(
    database: Database, collection: Collection, feature: str, strings: Sequence[str]
) -> None:
    """Store the list of one text feature. A closed collection takes one too."""
    number, encoded = _feature_number(collection, feature), to_json(strings)
    row = {
        "collection": collection.id,
        "feature": number,
        "digest": hashlib.sha256(encoded).digest(),
        "strings": encoded.decode(),
    }
    with database.write() as connection:
        # Without the lock, the row could be written after a deletion has erased the others.
        if catalog.lock_state(connection, collection, shared=True) is None:
            raise catalog.missing(collection.definition.name)
        connection.execute(_REPLACE, row)


def read(
    connection: Connection, collection: Collection, features: Iterable[str] | None = None
) -> dict[str, list[str]]:
    """The list of each text feature, or of those among `features`. It is empty until one is set."""
    wanted = collection.text_features if features is None else set(features)
    names = {number: name for name, number in collection.text_features.items() if name in wanted}
    if not names:
        return {}
    query = select(candidates.c.feature_number, candidates.c.strings).where(
        candidates.c.collection_id == collection.id, candidates.c.feature_number.in_(names)
    )
    stored = {number: from_json(strings) for number, strings in connection.execute(query)}
    return {name: stored.get(number, []) for number, name in names.items()}


def digests(connection: Connection, collection: Collection) -> frozenset[tuple[int, bytes]]:
    """A value that changes whenever one of the collection's lists does, without reading them."""
    if not collection.text_features:
        return frozenset()
    query = select(candidates.c.feature_number, candidates.c.digest).where(
        candidates.c.collection_id == collection.id
    )
    return frozenset((number, digest) for number, digest in connection.execute(query))


def _feature_number(collection: Collection, feature: str) -> int:
    if feature in collection.text_features:
        return collection.text_features[feature]
    definition, listed = collection.definition, ", ".join(map(repr, collection.text_features))
    kinds = {each.name: each.kind for each in definition.features}
    cause = (
        f"{feature!r} is a {kinds[feature]} feature, and only text features have candidates"
        if feature in kinds
        else f"there is no feature {feature!r}"
    )
    remedy = f"choose from {listed}" if listed else f"{definition.name} has no text feature"
    raise BadQuestion(f"{cause}: {remedy}")
