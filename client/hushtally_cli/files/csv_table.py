"""A table in delimited text, whose delimiter is found from its header."""

import csv
from collections.abc import Iterator
from itertools import chain, islice
from typing import TextIO

from hushtally_cli.errors import CommandError
from hushtally_cli.files.input_file import InputFile
from hushtally_cli.files.row_numbers import RowNumbers
from hushtally_cli.files.table import HEAD_LINES, Start, Table, is_blank
from hushtally_cli.files.text import quoted, unreadable

_DELIMITERS = ",;\t|"
_MAX_LINE = 2**22


class CsvTable(Table):
    unit = "line"

    def __init__(self, file: InputFile, text: TextIO) -> None:
        super().__init__(file)
        csv.field_size_limit(_MAX_LINE)
        self._rest = self._lines(text)
        self._head = list(islice(self._rest, HEAD_LINES))

    def starts(self) -> Iterator[Start]:
        for skip in range(len(self._head)):
            for delimiter in _DELIMITERS:
                try:
                    cells = next(_reader(iter(self._head[skip:]), delimiter))
                    untrimmed = next(_reader(iter(self._head[skip:]), delimiter, trim=False))
                except csv.Error:
                    continue
                yield Start(skip, delimiter, cells, spaced=cells != untrimmed)

    def all_rows(self, start: Start, skipped: RowNumbers) -> Iterator[tuple[int, list[str]]]:
        width, line = len(start.cells), start.skip + 1
        taken: list[str] = []
        trim = start.spaced or not self.keeps_spaces

        def take() -> Iterator[str]:
            # The blank line at the end makes a quote left open on the last line span two.
            for text in chain(self._head[start.skip :], self._rest, ["\n"]):
                taken.append(text)
                yield text

        try:
            for cells in _reader(take(), start.delimiter, trim):
                if len(taken) > 1:
                    # A stray quote swallows the rows below it, which only a strict reader notices.
                    next(_reader(iter(taken), start.delimiter, trim, strict=True))
                if line not in skipped:
                    if (
                        len(cells) > width
                        and "".join(cells[width:]).strip()
                        and not is_blank(cells)
                    ):
                        raise self.row_error(
                            line,
                            f"{quoted(taken[0].strip())} has {len(cells)} cells, not {width}: "
                            f"put quotes around a value that holds {start.delimiter!r}",
                        )
                    yield line, [] if is_blank(taken) else cells
                line += len(taken)
                taken.clear()
        except csv.Error:
            raise self.error(line, f"a quote in {quoted(taken[0].strip())} is not closed") from None

    def _lines(self, file: TextIO) -> Iterator[str]:
        try:
            while text := file.readline(_MAX_LINE):
                if len(text) == _MAX_LINE:
                    raise CommandError(
                        f"{self.name} has a line of {_MAX_LINE:,} characters or more"
                    )
                yield text
        except UnicodeError as error:
            raise unreadable(self.name, error) from None


def _reader(
    lines: Iterator[str], delimiter: str, trim: bool = True, strict: bool = False
) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=trim, strict=strict)
