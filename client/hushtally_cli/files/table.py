"""A CSV file as a stream of rows, from its header on."""

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from hushtally_cli.errors import CommandError
from hushtally_cli.files.text import Vocabulary, listed, quoted, undecoded, unreadable

_DELIMITERS = ",;\t|"
_NO_DELIMITER = "\x1f"  # In a file of one column, a comma is part of the value.
_HEAD_LINES = 100
_MAX_LINE = 2**22


@dataclass(frozen=True)
class Start:
    """The first row of a table: the lines above it, and how it is split."""

    skip: int
    delimiter: str
    cells: list[str]


class Table:
    """Finds where a table starts in an open file, then reads it once."""

    def __init__(self, path: Path, file: TextIO) -> None:
        csv.field_size_limit(_MAX_LINE)
        self.path = path
        self._rest = self._lines(file)
        self._head = list(islice(self._rest, _HEAD_LINES))
        if not any(line.strip() for line in self._head):
            raise CommandError(f"{path} is empty")

    def error(self, line: int, message: str) -> CommandError:
        return CommandError(f"{self.path}, line {line:,}: {message}")

    def starts(self) -> Iterator[Start]:
        """Every way to read one of the first lines as a row."""
        for skip in range(len(self._head)):
            for delimiter in _DELIMITERS:
                try:
                    cells = next(_reader(iter(self._head[skip:]), delimiter))
                except csv.Error:
                    continue
                yield Start(skip, delimiter, cells)

    def find(self, fits: Callable[[list[str]], bool]) -> Start | None:
        """The first of the widest rows that fit: a title may fit too, but it is narrower."""
        fitting = [start for start in self.starts() if fits(start.cells)]
        start = max(fitting, key=lambda start: len(start.cells), default=None)
        if start and len(start.cells) == 1:
            return Start(start.skip, _NO_DELIMITER, start.cells)
        return start

    def header(self, names: Sequence[str]) -> Start | None:
        """The row that holds all these column names."""
        known = Vocabulary(names)
        return self.find(lambda cells: _named(known, cells) >= set(names))

    def no_header(self, names: Sequence[str], remedy: str = "") -> CommandError:
        """The error that names what the likeliest header lacks."""
        known = Vocabulary(names)
        best = max(self.starts(), key=lambda at: (len(_named(known, at.cells)), len(at.cells)))
        missing = [name for name in names if name not in _named(known, best.cells)]
        return CommandError(
            f"{self.path} has no column named {listed(missing)}: "
            f"line {best.skip + 1} has {listed(best.cells)}{remedy}"
        )

    def columns(self, header: Start, names: Sequence[str]) -> dict[str, int]:
        """The position of each of `names` that the header holds."""
        known = Vocabulary(names)
        found: dict[str, int] = {}
        for column, cell in enumerate(header.cells):
            name = self.match(known, cell, header.skip + 1)
            if name in found:
                raise self.error(header.skip + 1, f"two columns are named {quoted(cell)}")
            if name is not None:
                found[name] = column
        return found

    def match(self, known: Vocabulary, cell: str, line: int) -> str | None:
        """The one word that a cell spells, if any."""
        words = known.matches(cell)
        if len(words) > 1:
            remedy = "spell it exactly"
            if undecoded(cell) is not None:
                remedy = "the file is not UTF-8, so name its code page, as in --encoding cp1252"
            raise self.error(line, f"{quoted(cell)} could be any of {listed(words)}: {remedy}")
        return words[0] if words else None

    def rows(self, start: Start) -> Iterator[tuple[int, list[str]]]:
        """The line and cells of each row that is not blank, `start` included."""
        width, line = len(start.cells), start.skip + 1
        taken: list[str] = []

        def take() -> Iterator[str]:
            # The blank line at the end makes a quote left open on the last line span two.
            for text in chain(self._head[start.skip :], self._rest, ["\n"]):
                taken.append(text)
                yield text

        try:
            for cells in _reader(take(), start.delimiter):
                if len(taken) > 1:
                    # A stray quote swallows the rows below it, which only a strict reader notices.
                    next(_reader(iter(taken), start.delimiter, strict=True))
                if "".join(cells).strip(" \t\n\xa0\udca0\ufeff\x1a"):
                    if len(cells) > width and "".join(cells[width:]).strip():
                        raise self.error(
                            line,
                            f"{quoted(taken[0].strip())} has {len(cells)} cells, not {width}: "
                            f"put quotes around a value that holds {start.delimiter!r}",
                        )
                    yield line, cells
                line += len(taken)
                taken.clear()
        except csv.Error:
            raise self.error(line, f"a quote in {quoted(taken[0].strip())} is not closed") from None

    def _lines(self, file: TextIO) -> Iterator[str]:
        try:
            while text := file.readline(_MAX_LINE):
                if len(text) == _MAX_LINE:
                    raise CommandError(
                        f"{self.path} has a line of {_MAX_LINE:,} characters or more"
                    )
                yield text
        except UnicodeError as error:
            raise unreadable(self.path, error) from None


def _reader(lines: Iterator[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _named(known: Vocabulary, cells: list[str]) -> set[str]:
    return {name for cell in cells for name in known.matches(cell)}


def not_among(cell: str, what: str, words: Sequence[str]) -> str:
    """Say that a cell is none of `words`."""
    found = quoted(cell) if cell.strip() else "an empty cell"
    hint = "; the file is not UTF-8, so --encoding may help" * (undecoded(cell) is not None)
    return f"{found} is not {what} ({listed(words)}){hint}"
