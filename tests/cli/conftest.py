import io
import json
from dataclasses import dataclass

import pytest

from hushtally_cli.app import run


@dataclass
class Outcome:
    status: int
    out: str
    err: str


class Cli:
    """Runs command lines in this process, in an empty folder, against the session's server."""

    def __init__(self, capsys, monkeypatch):
        self.capsys, self.monkeypatch = capsys, monkeypatch

    def pipe(self, content):
        """Give the next command these bytes on its standard input."""
        self.monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
        return self

    def run(self, *arguments):
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *self.capsys.readouterr())

    def __call__(self, *arguments):
        outcome = self.run(*arguments)
        assert outcome.status == 0, outcome.err
        return outcome

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json").out)

    def error(self, *arguments):
        """The one line that a command which fails must end with."""
        outcome = self.run(*arguments)
        *notes, line = outcome.err.splitlines()
        assert outcome.status != 0
        assert outcome.out == ""
        assert all(note.startswith(("note: ", "warning: ")) for note in notes), outcome.err
        assert line.startswith("error: ")
        assert not line.startswith("error: unexpected")
        return line


@pytest.fixture
def cli(server, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HUSHTALLY_URL", server.url)
    monkeypatch.setenv("HUSHTALLY_TOKEN", server.token)
    monkeypatch.setenv("HUSHTALLY_STATE_DIR", str(tmp_path / "state"))
    for name in ("HUSHTALLY_DEBUG", "FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    return Cli(capsys, monkeypatch)
