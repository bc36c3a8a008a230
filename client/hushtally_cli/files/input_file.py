"""A user's file as bytes: from a path or a pipe, and unpacked if it is compressed."""

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Self, cast

from hushtally_cli.errors import CommandError

STDIN = Path("-")
MAX_PIPED_BYTES = 256 * 2**20


@dataclass(frozen=True)
class InputFile:
    """A file that can be read many times. `sheet` names the part of a workbook to read."""

    path: Path
    encoding: str | None = None
    sheet: str | None = None
    # A pipe can be read only once. Its true values must not reach a disk, so they stay in memory.
    piped: bytes | None = field(default=None, repr=False)

    @classmethod
    def at(cls, path: Path, encoding: str | None = None, sheet: str | None = None) -> Self:
        """The file that an argument names. A pipe, or `-` for standard input, is read at once."""
        if path == STDIN:
            if sys.stdin is None or sys.stdin.isatty():
                raise CommandError("- stands for standard input, but nothing is piped to it")
            return cls(path, encoding, sheet, _read_pipe(sys.stdin.buffer))
        with path.open("rb") as stream:
            return cls(path, encoding, sheet, None if path.is_file() else _read_pipe(stream))

    def __str__(self) -> str:
        return "standard input" if self.path == STDIN else str(self.path)

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """The bytes from the start, as a stream that can seek."""
        with ExitStack() as stack:
            stream: BinaryIO = (
                stack.enter_context(self.path.open("rb"))
                if self.piped is None
                else io.BytesIO(self.piped)
            )
            if first_bytes(stream).startswith(b"\x1f\x8b"):
                stream = cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=stream)))
            try:
                yield stream
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise CommandError(f"{self} is damaged or cut short: {error}") from None


def first_bytes(stream: BinaryIO) -> bytes:
    """The start of a stream, which tells its format. The stream is left at its start."""
    start = stream.read(4096)
    stream.seek(0)
    return start


def _read_pipe(stream: BinaryIO) -> bytes:
    content = stream.read(MAX_PIPED_BYTES + 1)
    if len(content) > MAX_PIPED_BYTES:
        raise CommandError(
            f"piped input is held in memory, and may be at most {MAX_PIPED_BYTES / 2**20:g} MiB: "
            "pipe it through gzip, or pass a file"
        )
    return content
