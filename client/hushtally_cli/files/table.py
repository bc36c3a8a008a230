"""A table as a stream of rows of text, from its header on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import ClassVar

from hushtally_cli.errors import CommandError
from hushtally_cli.files.input_file import InputFile
from hushtally_cli.files.row_numbers import RowNumbers
from hushtally_cli.files.text import Vocabulary, listed, quoted, undecoded

HEAD_LINES = 100
NO_DELIMITER = "\x1f"  # In a file of one column, a comma is part of the value.


class TypedCell(str):
    """The text of a cell that its file stores as a number, a date or the like."""

    __slots__ = ()


@dataclass(frozen=True)
class Start:
    """The first row of a table: the number of lines above it, and how it is split."""

    skip: int
    delimiter: str
    cells: list[str]
    #: Whether a space follows each delimiter, as in `id, os`.
    spaced: bool = False


class Table(ABC):
    """Finds where a table starts in an open file, then reads it once."""

    unit: ClassVar[str]  # The word for what a row's number counts: lines, or a sheet's rows.

    def __init__(self, file: InputFile, sheet: str | None = None) -> None:
        self.sheet = sheet
        #: Whether spaces at the start of a cell are a part of it.
        self.keeps_spaces = False
        self.name = str(file) if sheet is None else f"{file}, sheet {quoted(sheet)}"

    @abstractmethod
    def starts(self) -> Iterator[Start]:
        """Every way to read one of the first lines as a row."""

    @abstractmethod
    def all_rows(self, start: Start, skipped: RowNumbers) -> Iterator[tuple[int, list[str]]]:
        """As `rows`, but with the blank ones. A row in which nothing is written has no cells."""

    def rows(self, start: Start, skipped: RowNumbers) -> Iterator[tuple[int, list[str]]]:
        """The number and cells of each row that is neither blank nor skipped, from `start` on."""
        return (row for row in self.all_rows(start, skipped) if not is_blank(row[1]))

    def is_empty(self) -> bool:
        return all(is_blank(start.cells) for start in self.starts())

    def error(self, line: int, message: str) -> CommandError:
        return CommandError(f"{self.name}, {self.unit} {line:,}: {message}")

    def row_error(self, line: int, message: str) -> CommandError:
        """The error for a row that may be a heading, a total or a note."""
        return self.error(line, f"{message}. If this row is not data, add {line} to --skip-rows")

    def find(self, fits: Callable[[list[str]], bool]) -> Start | None:
        """The first of the widest rows that fit: a title may fit too, but it is narrower."""
        fitting = [start for start in self.starts() if fits(start.cells)]
        start = max(fitting, key=lambda start: len(start.cells), default=None)
        if start and len(start.cells) == 1:
            return Start(start.skip, NO_DELIMITER, start.cells)
        return start

    def header(self, names: Sequence[str]) -> Start | None:
        """The row that holds all these column names."""
        known = Vocabulary(names)
        return self.find(lambda cells: named(known, cells) >= set(names))

    def no_header(self, names: Sequence[str], remedy: str = "") -> CommandError:
        """The error that names what the likeliest header lacks."""
        known = Vocabulary(names)
        best = max(self.starts(), key=lambda at: (len(named(known, at.cells)), len(at.cells)))
        missing = [name for name in names if name not in named(known, best.cells)]
        return CommandError(
            f"{self.name} has no column named {listed(missing)}: "
            f"{self.unit} {best.skip + 1} has {listed(best.cells)}{remedy}"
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


class CellTable(Table):
    """A table whose format has split it into cells already: a sheet, or a Parquet file."""

    unit = "row"

    def __init__(
        self, file: InputFile, rows: Iterator[list[str]], sheet: str | None = None
    ) -> None:
        super().__init__(file, sheet)
        self._head = list(islice(rows, HEAD_LINES))
        self._rest = rows

    def starts(self) -> Iterator[Start]:
        # Typed numbers are written with a decimal point, as in a comma-separated file.
        return (Start(skip, ",", cells) for skip, cells in enumerate(self._head))

    def all_rows(self, start: Start, skipped: RowNumbers) -> Iterator[tuple[int, list[str]]]:
        for line, cells in enumerate(chain(self._head[start.skip :], self._rest), start.skip + 1):
            if line in skipped:
                continue
            if self.sheet is not None and is_blank(cells):
                yield line, []
            else:
                # A sheet does not store the empty cells at the end of a row.
                yield line, cells + [""] * (len(start.cells) - len(cells))


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip(" \t\n\xa0\udca0\ufeff\x1a")


def named(known: Vocabulary, cells: list[str]) -> set[str]:
    """The known words that a row holds."""
    return {name for cell in cells for name in known.matches(cell)}
