"""What the server sends for the pages. These tests need no browser."""

import re
from pathlib import Path

import pytest

from hushtally_server import dashboard

STATIC = Path(dashboard.__file__).with_name("static")


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_a_page_is_public_under_a_strict_policy_and_sets_no_cookie(server, path):
    answer = server.public.get(path)
    assert answer.headers["Content-Type"] == "text/html; charset=utf-8"
    policy = dict(
        part.split(" ", 1) for part in answer.headers["Content-Security-Policy"].split("; ")
    )
    assert policy["default-src"] == policy["frame-ancestors"] == policy["form-action"] == "'none'"
    assert policy.pop("require-trusted-types-for") == "'script'"
    assert set(policy.values()) == {"'self'", "'none'"}
    assert "Set-Cookie" not in answer.headers


def test_every_file_is_served_and_none_names_another_host(server):
    files = [file for file in STATIC.rglob("*.*") if file.suffix != ".html"]
    assert len(files) > 20
    for file in files:
        answer = server.public.get(f"/static/{file.relative_to(STATIC).as_posix()}")
        assert answer.content == file.read_bytes()
        assert answer.headers["X-Content-Type-Options"] == "nosniff"
        assert set(re.findall(r"https?://[^/]*", answer.text)) <= {"http://www.w3.org"}


def test_the_forms_get_their_limits_from_the_server(server):
    answer = server.public.get("/static/lib/limits.js")
    assert answer.headers["Content-Type"] == "text/javascript; charset=utf-8"
    assert "export const MAX_TYPES = 65536;" in answer.text.splitlines()


def test_an_unchanged_file_is_not_sent_again(server):
    tag = server.public.get("/static/main.js").headers["ETag"]
    assert server.public.get("/static/main.js", headers={"If-None-Match": tag}).status_code == 304
    assert server.public.get("/static/icon.svg", headers={"If-None-Match": tag}).status_code == 200


@pytest.mark.parametrize("path", ["/static/", "/static/%2e%2e/__init__.py", "/redoc"])
def test_nothing_else_is_served(server, path):
    assert server.public.get(path).status_code == 404
