"""The strings to look for in a text feature, from the command line or from a file."""

import csv
import os
from pathlib import Path

from hushtally_cli.errors import CommandError
from hushtally_cli.files.columns.text import candidate_in
from hushtally_cli.files.formats import open_table
from hushtally_cli.files.input_file import STDIN, InputFile
from hushtally_cli.files.row_numbers import RowNumbers
from hushtally_cli.files.table import NO_DELIMITER, Start, Table, is_blank
from hushtally_shared.limits import MAX_CANDIDATES

_TABLE_SUFFIXES = (".txt", ".csv", ".tsv", ".gz", ".xlsx", ".parquet")


def read_candidates(given: list[str], feature: str, encoding: str | None = None) -> list[str]:
    """Each argument is a file, or else strings with commas, quoted as in a CSV where needed.

    >>> read_candidates(['2.10, 2.9,"a, b"', "", "2.9"], "version")
    ['2.10', '2.9', 'a, b', '']
    """
    strings = []
    for text in given:
        if _names_a_file(text):
            strings += _from_file(InputFile.at(Path(text), encoding), feature)
        else:
            rows = csv.reader(text.splitlines(), skipinitialspace=True)
            strings += [cell for row in rows for cell in row] or [""]
    return list(dict.fromkeys(strings))


def _names_a_file(text: str) -> bool:
    # A misspelt file must not be taken for a string. os.path, unlike Path, takes any length.
    looks_like_one = text.lower().endswith(_TABLE_SUFFIXES) and "," not in text
    exists = os.path.exists(text) and not os.path.isdir(text)
    return text == str(STDIN) or looks_like_one or exists


def _from_file(file: InputFile, feature: str) -> list[str]:
    """The column that is named after the feature, or else one string on each line."""

    def find_header(table: Table) -> Start | None:
        return table.header([feature])

    strings: dict[str, None] = {}
    with open_table(file, find_header) as table:
        header = find_header(table)
        at = table.columns(header, [feature])[feature] if header else 0
        for line, cells in table.rows(header or Start(0, NO_DELIMITER, [""]), RowNumbers()):
            if header is None and not is_blank(cells[1:]):
                raise table.no_header([feature])
            if header is None or line != header.skip + 1:
                strings[candidate_in(table, line, cells[at] if at < len(cells) else "")] = None
            if len(strings) > MAX_CANDIDATES:
                raise table.error(line, f"at most {MAX_CANDIDATES:,} strings can be looked for")
    if not strings:
        raise CommandError(f"{table.name} has a header and no rows")
    return list(strings)
