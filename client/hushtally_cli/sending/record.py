"""Which people a file holds, so that `send` counts none of them twice.

Without ids, a person is a row's position in a source, and a source is named by the path where
it was first seen. Nothing kept here depends on a row's values, because a hash of them would give
them away. So a copy is recognised by reading the earlier file again.
"""

import hashlib
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import url2pathname

import typer
from platformdirs import user_state_path

from hushtally_cli.errors import CommandError
from hushtally_cli.files.people import People, Person
from hushtally_cli.files.text import fold
from hushtally_cli.options import in_terminal
from hushtally_cli.output import count, note

_FORMAT = 1
_SCHEMA = """CREATE TABLE IF NOT EXISTS files (
    collection TEXT, uri TEXT, source TEXT, id_column TEXT, rows INTEGER, modified INTEGER,
    PRIMARY KEY (collection, uri))"""
# Unrelated files may begin alike by chance, so a longer copy must share this many distinct rows.
_ROWS_PROVING_COPY = 20
_IF_OTHERS = "If it holds other people, give them a name with --source"


class _File(NamedTuple):
    uri: str
    source: str
    id_column: str | None
    rows: int
    modified: int


def state_folder(root: Path | None, url: str) -> Path:
    """A server's own folder, the same however its address is commonly spelt."""
    parts = urlsplit(url)
    host = "localhost" if parts.hostname in ("127.0.0.1", "::1") else parts.hostname
    port = "" if parts.port in (None, 80, 443) else parts.port
    server = hashlib.sha256(f"{host}:{port}{parts.path.rstrip('/')}".encode()).hexdigest()
    return (root or user_state_path("hushtally", appauthor=False) / "send") / server[:16]


def identify(folder: Path, people: People, rows: int, source: str | None) -> str:
    """Work out the source of a checked file, unless it is given, and record it."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    ledger = folder / "files.db"
    ledger.touch(mode=0o600)
    uri, name = people.path.resolve().as_uri(), people.definition.name
    id_column = people.id_column and fold(people.id_column)
    this = _File(uri, "" if id_column else uri, id_column, rows, people.path.stat().st_mtime_ns)
    try:
        with closing(sqlite3.connect(ledger, timeout=30, isolation_level=None)) as db:
            if db.execute("PRAGMA user_version").fetchone()[0] > _FORMAT:
                raise CommandError(f"{ledger} was written by a newer Hushtally: upgrade")
            db.execute(_SCHEMA)
            db.execute(f"PRAGMA user_version = {_FORMAT}")
            query = f"SELECT {', '.join(_File._fields)} FROM files WHERE collection = ?"
            earlier = [_File(*row) for row in db.execute(query, [name])]
            this = this._replace(source=source or _recognise(people, this, earlier))
            db.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)", [name, *this])
    except sqlite3.Error as error:
        raise CommandError(f"{ledger}, the record of what was sent, is unusable: {error}") from None
    return this.source


def _recognise(people: People, this: _File, earlier: list[_File]) -> str:
    path = people.path
    same = next((file for file in earlier if file.uri == this.uri), None)
    if same is None:
        same = next((file for file in earlier if _is_copy(people, this, file)), None)
        if same is not None and not this.id_column:
            note("note", f"{path} has the rows of {_path(same)}, sent before. {_IF_OTHERS}")
    elif same.modified != this.modified and not (this.id_column or same.id_column):
        _check_change(path, this, same)
    if same is None:
        return this.source
    if same.id_column != this.id_column:
        how = f"with --id-column {same.id_column}" if same.id_column else "without --id-column"
        raise CommandError(f"{path} was sent {how}: do the same now, or its rows would count twice")
    return same.source


def _check_change(path: Path, this: _File, before: _File) -> None:
    if this.rows < before.rows:
        raise CommandError(
            f"{path} had {count(before.rows, 'row')} when it was sent and has {this.rows:,} now, "
            f"so its rows can't be matched to those sent. {_IF_OTHERS}"
        )
    note(
        "note",
        f"{path} has changed since it was sent. Up to row {before.rows:,} it is taken to hold the "
        f"same people, in the same order. {_IF_OTHERS}",
    )
    if this.rows > before.rows and in_terminal():
        typer.confirm("Send the rows after that?", default=True, abort=True, err=True)


def _is_copy(people: People, this: _File, other: _File) -> bool:
    if this.id_column and other.id_column:
        return False  # The ids tell who is who.
    original = replace(people, path=_path(other), id_column=None)
    try:
        distinct: set[str] = set()
        for ours, theirs in zip(replace(people), original, strict=False):
            if ours.cells != theirs.cells and _normalized(ours) != _normalized(theirs):
                return False
            if len(distinct) < _ROWS_PROVING_COPY:
                distinct.add(_normalized(ours))
    except (OSError, CommandError):
        if this.rows != other.rows:
            return False
        if this.modified != other.modified:
            raise CommandError(
                f"{people.path} has as many rows as {original.path}, which was sent and can't be "
                f"read now. {_IF_OTHERS}. If the same, pass --source '{other.source}'"
            ) from None
        return True  # It was moved.
    return this.rows == other.rows or len(distinct) == _ROWS_PROVING_COPY


def _normalized(person: Person) -> str:
    """A form of a row that stays the same when it is saved in another encoding or locale."""
    return f"{person.value}{re.sub('[^a-z0-9]', '', fold(''.join(person.cells)))}"


def _path(file: _File) -> Path:
    return Path(url2pathname(file.uri.removeprefix("file://")))
