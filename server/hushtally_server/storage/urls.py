"""Reading a database URL. No error repeats the URL, since it may hold a password."""

import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from hushtally_server.errors import SetupError

# The keywords of a libpq connection, such as host and dbname.
PostgresParameters = dict[str, Any]

_EXAMPLES = "write it like sqlite:///hushtally.db or postgresql://user:password@host/database"
_POSTGRES_SCHEME = re.compile(r"postgres(ql)?(\+\w+)?://")
# After the scheme: a user and password, the hosts, a database, and parameters.
_LIBPQ_FORM = re.compile(r"(?P<address>([^@/?]*@)?[^@/?]*(/[^@?]*)?)(?P<query>\?.*|)")
_SQLALCHEMY_HOSTS = re.compile(r"[?&]host=([^&]*:\d+(&|$)|.*&host=)")


def parse_url(text: str) -> Path | PostgresParameters:
    """The file of a SQLite URL, or the connection parameters of a PostgreSQL one."""
    text = text.strip()
    if scheme := _POSTGRES_SCHEME.match(text):
        if find_spec("psycopg") is None:
            raise SetupError(
                "PostgreSQL needs the postgres extra: run pip install '.[server,postgres]' "
                "in a clone of Hushtally"
            )
        return _parse_as_libpq(text[scheme.end() :]) or _parse_as_sqlalchemy(text)
    url = _make_url(text)
    if (backend := url.get_backend_name()) != "sqlite":
        raise SetupError(f"the database must be SQLite or PostgreSQL, not {backend}: {_EXAMPLES}")
    if url.host or url.username or url.query or url.database in (None, "", ":memory:"):
        raise SetupError(f"a SQLite URL must name a file, and nothing else: {_EXAMPLES}")
    return Path(str(url.database))


def _parse_as_libpq(after_scheme: str) -> PostgresParameters | None:
    """Let libpq read the URL, as psql and pg_dump do. None means that it is not in libpq's form."""
    from psycopg import ProgrammingError
    from psycopg.conninfo import conninfo_to_dict

    parts = _LIBPQ_FORM.fullmatch(after_scheme)
    if not parts or _SQLALCHEMY_HOSTS.search(parts["query"]):
        return None
    query = parts["query"].replace("+", "%20")  # SQLAlchemy and most tools write a space as +.
    try:
        parameters = conninfo_to_dict(f"postgresql://{parts['address']}{query}")
    except (ProgrammingError, UnicodeError):
        return None
    return parameters if re.fullmatch(r"[\d,]*", str(parameters.get("port", ""))) else None


def _parse_as_sqlalchemy(text: str) -> PostgresParameters:
    """Read the forms that only SQLAlchemy knows: a bare / or % in a password, or host=name:port."""
    url = _make_url(text).set(drivername="postgresql+psycopg")
    if "@" in f"{url.host}{url.database}":
        raise SetupError("the database URL holds a second @: write it as %40 in a password")
    try:
        return dict(url.get_dialect()().create_connect_args(url)[1])
    except ArgumentError:
        raise SetupError(f"the database URL's hosts cannot be read: {_EXAMPLES}") from None


def _make_url(text: str) -> URL:
    try:
        return make_url(text)
    except (ArgumentError, ValueError):
        raise SetupError(f"the database URL cannot be read: {_EXAMPLES}") from None
