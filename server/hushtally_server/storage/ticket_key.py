"""The key that signs tickets, and the proof that a collection was created under it.

A partial restore can load the collections and leave another key in place. Every ticket that a
device still holds is then refused. To make that visible, a collection's identity is 16 random bytes
followed by their HMAC under the key.

Release 0.1 made identities without the HMAC. They prove nothing, except beside a key that starts
with `_MARK`: that key is younger than any such collection, and so cannot be theirs.
"""

import hmac
import secrets

from sqlalchemy import Connection, select, update

from hushtally_server.storage.schema import collections, keys

_MARK = b"signs identities:"
_RANDOM_BYTES = 16
_TICKET_KEY = keys.c.name == "ticket"


def read(connection: Connection) -> bytes:
    key: bytes = connection.execute(select(keys.c.value).where(_TICKET_KEY)).scalar_one()
    return key


def exists(connection: Connection) -> bool:
    return connection.scalar(select(keys.c.name).where(_TICKET_KEY)) is not None


def mark_as_new(connection: Connection) -> None:
    """Mark the key of a database that this transaction created, before it signs anything."""
    connection.execute(update(keys).where(_TICKET_KEY).values(value=_MARK + read(connection)))


def new_identity(connection: Connection) -> bytes:
    return _signed(read(connection), secrets.token_bytes(_RANDOM_BYTES))


def collections_of_another_key(connection: Connection) -> list[str]:
    """The names of the collections that are known not to have been created under this key."""
    key = read(connection)
    query = select(collections.c.name, collections.c.identity).where(
        collections.c.name.is_not(None)
    )
    return sorted(name for name, identity in connection.execute(query) if not _fits(key, identity))


def _fits(key: bytes, identity: bytes) -> bool:
    if len(identity) == _RANDOM_BYTES:
        return not key.startswith(_MARK)
    return identity == _signed(key, identity[:_RANDOM_BYTES])


def _signed(key: bytes, random: bytes) -> bytes:
    # The label keeps this apart from the HMAC of an identity, which is a collection's secret key.
    return random + hmac.digest(key, b"identity:" + random, "sha256")[:16]
