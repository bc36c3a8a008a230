"""What the device remembers: who has spent what, prepared tickets, and reports to deliver.

The ledger belongs to the whole state folder. It is not divided by server, since one server can have
many URLs. The outbox and the tickets belong to one URL, so that no server gets another's reports.
"""

import hashlib
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from hushtally_client._policy import CheckedDefinition
from hushtally_client._state.database import Database, ledger_checksum

User = str | None  # None is the device's own user.
# Why a user may not randomize: has done so, has done so at another URL, or can't afford to.
Ineligible = Literal["answered", "answered elsewhere", "over budget"]

_FIRST_PLAUSIBLE_DAY = 20_454  # 2026-01-01. An earlier date comes from a clock that is not yet set.
_MAX_PARAMETERS = 990  # Older SQLite takes 999 in a statement.
_fraction = lru_cache(maxsize=256)(Fraction)


class Ticket(NamedTuple):
    ticket: str
    seed: str


class Store:
    def __init__(self, database: Database, budget: Fraction | None, limit: int) -> None:
        self._database = database
        self._budget = budget
        self._limit = limit

    @property
    def folder(self) -> Path:
        return self._database.folder

    def ineligible(
        self, collection: str, users: Iterable[User], epsilon: float = 0
    ) -> dict[User, Ineligible]:
        """Those of `users` who may not answer `collection` at `epsilon`. `record` checks again."""
        with self._database.transaction() as connection:
            return self._ineligible(connection, collection, self._hash(users), epsilon)

    def record(
        self, checked: CheckedDefinition, reports: Mapping[User, str]
    ) -> tuple[set[User], dict[User, Ineligible]]:
        """Spend ε and queue the reports in one transaction, so that neither happens alone.

        Returns the users recorded and those ineligible. For the rest the outbox has no room.
        """
        name, epsilon = checked.name, repr(checked.epsilon)
        with self._database.transaction() as connection:
            server, users = self._database.server, self._hash(reports)
            reasons = self._ineligible(connection, name, users, checked.epsilon)
            keys = [key for key, user in users.items() if user not in reasons]
            del keys[self._room(connection) :]
            _insert(connection, "ledger", [(key, name, epsilon, server) for key in sorted(keys)])
            _insert(
                connection, "outbox", [(None, server, name, reports[users[key]]) for key in keys]
            )
            connection.execute(
                "UPDATE meta SET checksum = checksum + ?",
                (sum(ledger_checksum(key, name, epsilon) for key in keys),),
            )
            sql = "DELETE FROM tickets WHERE server = ? AND collection = ? AND user IN ({})"
            _for_keys(connection, sql, keys, server, name)
        return {users[key] for key in keys}, reasons

    def room(self) -> int:
        with self._database.transaction() as connection:
            return self._room(connection)

    def keep_tickets(self, checked: CheckedDefinition, tickets: Mapping[User, Ticket]) -> None:
        """Store tickets with the definition they came under. The newest `limit` are kept."""
        with self._database.transaction() as connection:
            place = (self._database.server, checked.name)
            sql = "SELECT fingerprint FROM definitions WHERE server = ? AND collection = ?"
            if connection.execute(sql, place).fetchone() != (checked.fingerprint,):
                connection.execute("DELETE FROM tickets WHERE server = ? AND collection = ?", place)
                _insert(connection, "definitions", [(*place, checked.fingerprint, checked.body)])
            rows = [(*place, key, *tickets[user]) for key, user in self._hash(tickets).items()]
            _insert(connection, "tickets", rows)
            connection.execute(
                "DELETE FROM tickets WHERE rowid IN (SELECT rowid FROM tickets WHERE server = ? "
                "ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                (self._database.server, self._limit),
            )

    def prepared(self, collection: str, users: Iterable[User]) -> tuple[bytes, dict[User, Ticket]]:
        """The stored definition, and the stored tickets of these users."""
        with self._database.transaction() as connection:
            place = (self._database.server, collection)
            sql = "SELECT body FROM definitions WHERE server = ? AND collection = ?"
            stored = connection.execute(sql, place).fetchone()
            if stored is None:
                return b"", {}
            keys = self._hash(users)
            sql = (
                "SELECT user, ticket, seed FROM tickets "
                "WHERE server = ? AND collection = ? AND user IN ({})"
            )
            return stored[0], {
                keys[key]: Ticket(ticket, seed)
                for key, ticket, seed in _for_keys(connection, sql, list(keys), *place)
            }

    def forget_tickets(self, collection: str) -> None:
        with self._database.transaction() as connection:
            for table in ("tickets", "definitions"):
                sql = f"DELETE FROM {table} WHERE server = ? AND collection = ?"
                connection.execute(sql, (self._database.server, collection))

    def queued_collections(self) -> set[str]:
        with self._database.transaction() as connection:
            sql = "SELECT DISTINCT collection FROM outbox WHERE server = ?"
            return {name for (name,) in connection.execute(sql, (self._database.server,))}

    def queued(self, collection: str, count: int) -> list[tuple[int, str]]:
        """The oldest reports, as (id, JSON). Ids only grow, and are never used again."""
        with self._database.transaction() as connection:
            sql = (
                "SELECT id, report FROM outbox WHERE server = ? AND collection = ? "
                "ORDER BY id LIMIT ?"
            )
            return connection.execute(sql, (self._database.server, collection, count)).fetchall()

    def dequeue(self, collection: str, last_id: int) -> None:
        with self._database.transaction() as connection:
            self._dequeue(connection, collection, last_id)

    def note_failure(self, collection: str, day: int, most_days: int) -> int:
        """Note that what is queued today could not be delivered.

        Erases the reports that first failed `most_days` ago or earlier, and returns their number.
        """
        with self._database.transaction() as connection:
            place = (self._database.server, collection)
            if day >= _FIRST_PLAUSIBLE_DAY:
                connection.execute(
                    "INSERT OR IGNORE INTO failures SELECT server, collection, ?, max(id) "
                    "FROM outbox WHERE server = ? AND collection = ? GROUP BY server",
                    (day, *place),
                )
            sql = (
                "SELECT max(last_id) FROM failures WHERE server = ? AND collection = ? AND day <= ?"
            )
            (last_id,) = connection.execute(sql, (*place, day - most_days)).fetchone()
            return self._dequeue(connection, collection, last_id or 0)

    def _dequeue(self, connection: sqlite3.Connection, collection: str, last_id: int) -> int:
        sql = "DELETE FROM {} WHERE server = ? AND collection = ? AND {} <= ?"
        arguments = (self._database.server, collection, last_id)
        connection.execute(sql.format("failures", "last_id"), arguments)
        return connection.execute(sql.format("outbox", "id"), arguments).rowcount

    def _hash(self, users: Iterable[User]) -> dict[bytes, User]:
        keys = {}
        for user in users:
            text = b"" if user is None else b":" + user.encode(errors="surrogatepass")
            keys[hashlib.blake2b(text, key=self._database.salt, digest_size=16).digest()] = user
        return keys

    def _ineligible(
        self, connection: sqlite3.Connection, name: str, users: dict[bytes, User], epsilon: float
    ) -> dict[User, Ineligible]:
        reasons: dict[User, Ineligible] = {}
        spent: dict[bytes, list[str]] = {}
        sql = "SELECT user, collection, epsilon, server FROM ledger WHERE user IN ({})"
        for key, collection, cost, server in _for_keys(connection, sql, list(users)):
            spent.setdefault(key, []).append(cost)
            if collection == name:
                here = server == self._database.server
                reasons[users[key]] = "answered" if here else "answered elsewhere"
        if self._budget is not None and epsilon:
            allowed = self._budget - _fraction(repr(epsilon))
            for key, user in users.items():
                if sum(map(_fraction, spent.get(key, ()))) > allowed:
                    reasons.setdefault(user, "over budget")
        return reasons

    def _room(self, connection: sqlite3.Connection) -> int:
        sql = "SELECT count(*) FROM outbox WHERE server = ?"
        (count,) = connection.execute(sql, (self._database.server,)).fetchone()
        return max(0, self._limit - int(count))


def _for_keys(
    connection: sqlite3.Connection, sql: str, keys: list[bytes], *leading: object
) -> list[Any]:
    """Run a statement whose `{}` stands for a list of keys, and return all its rows."""
    rows = []
    for chunk in _chunks(keys, _MAX_PARAMETERS):
        rows += connection.execute(sql.format(_marks(chunk)), (*leading, *chunk)).fetchall()
    return rows


def _insert(connection: sqlite3.Connection, table: str, rows: Sequence[tuple[object, ...]]) -> None:
    # `executemany` would give up the GIL at every row, and wait for a busy app to hand it back.
    verb = "INSERT" if table == "ledger" else "REPLACE"
    for chunk in _chunks(rows, _MAX_PARAMETERS // 5):
        values = ",".join([f"({_marks(chunk[0])})"] * len(chunk))
        fields = [field for row in chunk for field in row]
        connection.execute(f"{verb} INTO {table} VALUES {values}", fields)


def _chunks(items: Sequence[Any], size: int) -> Iterator[Sequence[Any]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _marks(items: Sequence[object]) -> str:
    return ",".join("?" * len(items))
