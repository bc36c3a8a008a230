"""PostgreSQL URLs, in libpq's forms and in SQLAlchemy's."""

from urllib.parse import quote

import pytest

from hushtally_server.storage.migrate import migrate, opened
from hushtally_server.storage.urls import parse_url
from tests.support.server import free_port


@pytest.mark.parametrize(
    "place",
    [
        "127.0.0.1:{closed},127.0.0.1:{port}/{name}",
        "{folder}:{port}/{name}",
        "/{name}?host=127.0.0.1,127.0.0.1&port={port}",
        "/{name}?host=127.0.0.1:{closed}&host=127.0.0.1:{port}",
        "127.0.0.1:{port}?dbname={name}&options=-c+lock_timeout%3D5",
    ],
)
def test_a_url_reaches_its_database(postgres, place):
    name, folder = postgres.new_database().rpartition("/")[2], quote(str(postgres.folder), safe="")
    place = place.format(closed=free_port(), port=postgres.port, name=name, folder=folder)
    with opened(f"postgresql://postgres:{postgres.password}@{place}") as database:
        migrate(database)
        with database.read() as connection:
            assert connection.exec_driver_sql("SELECT current_database()").scalar() == name
        assert name in str(database)
        assert postgres.password not in str(database)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("postgres://[::1]:1,h2/db", {"host": "::1,h2", "port": "1,"}),
        ("postgresql://h:1/db?user=me@example.com", {"host": "h", "user": "me@example.com"}),
        ("postgresql://me:a%40b+c@h/db", {"host": "h", "password": "a@b+c"}),
        ("postgresql+psycopg2://me:a/b,c@h/db", {"host": "h", "password": "a/b,c"}),
        ("postgresql://me:100%@h/db", {"host": "h", "password": "100%"}),
        ("postgresql://me:a?b@h/db", {"host": "h", "password": "a?b"}),
    ],
)
def test_a_url_is_split_into_libpqs_parameters(url, expected):
    assert parse_url(url).items() >= (expected | {"dbname": "db"}).items()
