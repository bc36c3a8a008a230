"""A table of people: the input of `send`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from hushtally_cli.errors import CommandError
from hushtally_cli.files.formats import open_table
from hushtally_cli.files.ids import canonical_id
from hushtally_cli.files.input_file import InputFile
from hushtally_cli.files.numbers import MARKS, DecimalMark, whole_numbers
from hushtally_cli.files.row_numbers import RowNumbers
from hushtally_cli.files.table import Table
from hushtally_cli.files.text import Vocabulary, fold, not_among, quoted, tidy, undecoded
from hushtally_shared.definition import Definition

# What R, pandas, SQL and Excel write for a gap.
MISSING = frozenset({"NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N"})


class Row(NamedTuple):
    """One person, or `people` of them in a table of counts."""

    line: int
    cells: list[str]
    value: dict[str, str]
    unlisted: list[str]  # The features whose cell is no label, and was read as `other`.
    group: str | None
    id: str | None
    id_as_written: str | None
    people: int


@dataclass(frozen=True)
class People:
    """A file, and how to read it. Each iteration reads it afresh, and raises at a bad row.

    `group` is every row's group. Without it, groups come from `group_column`, or else from a
    column named "group" if the collection has groups.
    """

    file: InputFile
    definition: Definition
    group: str | None = None
    group_column: str | None = None
    id_column: str | None = None
    count_column: str | None = None
    decimal: DecimalMark | None = None
    skip_rows: RowNumbers = field(default_factory=RowNumbers)

    @property
    def columns(self) -> list[str]:
        """The names that the header must have."""
        named = (self.group_column, self.id_column, self.count_column)
        return [feature.name for feature in self.definition.features] + [n for n in named if n]

    @contextmanager
    def open(self) -> Iterator["RowReader"]:
        with open_table(self.file, self.columns) as table:
            yield RowReader(self, table)

    def __iter__(self) -> Iterator[Row]:
        with self.open() as reader:
            yield from reader


class RowReader:
    """Finds the columns of an open table, and reads each row's labels, group, id and count."""

    def __init__(self, people: People, table: Table) -> None:
        self.people, self.table = people, table
        definition = people.definition
        private = {fold(feature.name) for feature in definition.features}
        if people.group_column and fold(people.group_column) in private:
            raise CommandError(
                f"{people.group_column!r} is a private feature, and groups travel in the clear: "
                "choose another --group-column"
            )
        if people.count_column and fold(people.count_column) in private:
            raise CommandError(
                f"{people.count_column!r} is a feature: choose another --count-column"
            )
        header = table.header(people.columns)
        if header is None:
            raise table.no_header(people.columns)
        self.header = header
        at = table.columns(header, people.columns)
        self._needed = 1 + max(at.values())
        self.feature_at = {feature.name: at[feature.name] for feature in definition.features}
        self.id_at = at.get(people.id_column or "")
        self.count_at = at.get(people.count_column or "")
        self.group_at = at.get(people.group_column or "")
        if definition.groups and not (people.group or people.group_column or "group" in private):
            self.group_at = table.columns(header, ["group"]).get("group")
        self._features = [(f, at[f.name], Vocabulary(f.labels)) for f in definition.features]
        self._groups = Vocabulary(definition.groups)

    def __iter__(self) -> Iterator[Row]:
        header = self.header
        for line, cells in self.table.rows(header, self.people.skip_rows):
            if line == header.skip + 1:
                continue
            if len(cells) < self._needed:
                found = quoted(header.delimiter.join(cells))
                raise self.table.row_error(
                    line, f"{found} has {len(cells)} of {len(header.cells)} cells"
                )
            if row := self._row(line, cells):
                yield row

    def _row(self, line: int, cells: list[str]) -> Row | None:
        value, unlisted = {}, []
        for feature, at, known in self._features:
            label = self.table.match(known, cells[at], line)
            if label is None:
                if self._repeats_header(cells):
                    return None
                if feature.other is None:
                    what = f"a label of {feature.name!r}"
                    raise self.table.row_error(line, not_among(cells[at], what, feature.labels))
                label = feature.other
                unlisted.append(feature.name)
            value[feature.name] = label
        person, written = (None, None) if self.id_at is None else self._id(line, cells[self.id_at])
        count = 1 if self.count_at is None else self._count(line, cells[self.count_at])
        return Row(line, cells, value, unlisted, self._group(line, cells), person, written, count)

    def _repeats_header(self, cells: list[str]) -> bool:
        """Files that were joined repeat their header."""
        header = self.header.cells
        return all(fold(cells[at]) == fold(header[at]) for at in self.feature_at.values())

    def _group(self, line: int, cells: list[str]) -> str | None:
        if self.group_at is None or self.group_at >= len(cells):
            return self.people.group
        cell = cells[self.group_at]
        group = self.table.match(self._groups, cell, line)
        if group is None and cell.strip():
            groups = self.people.definition.groups
            raise self.table.row_error(line, not_among(cell, "a group of the collection", groups))
        return group

    def _id(self, line: int, cell: str) -> tuple[str, str]:
        if undecoded(cell) is not None:
            raise self.table.error(line, f"the id {quoted(cell)} is not UTF-8: pass --encoding")
        written = tidy(cell)
        if not written:
            raise self.table.row_error(line, "the id is empty")
        if written in MISSING:
            raise self.table.row_error(line, f"the id is {quoted(written)}, which marks a gap")
        try:
            return canonical_id(written, self.people.decimal, self.header.delimiter), written
        except ValueError as error:
            raise self.table.error(line, str(error)) from None

    def _count(self, line: int, cell: str) -> int:
        decimal = self.people.decimal
        numbers = whole_numbers(cell, MARKS[decimal])
        if decimal is None and self.header.delimiter == ",":
            # Here "9,000" is nine thousand, but 9.125 is more likely a weight than 9,125 people.
            by_point = whole_numbers(cell, ".")
            numbers = by_point if by_point and "," in cell else numbers
            numbers = numbers if by_point or "," in cell else []
        if len(numbers) > 1:
            raise self.table.error(
                line,
                f"{quoted(cell)} may have decimals or thousands: pass --decimal point or comma",
            )
        if not numbers or numbers[0] < 0:
            found = quoted(cell) if cell.strip() else "an empty cell"
            raise self.table.row_error(line, f"{found} is not a whole number of people, 0 or more")
        return numbers[0]
