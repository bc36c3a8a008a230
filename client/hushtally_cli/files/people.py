"""A CSV with one row for each person: the input of `send`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hushtally_cli.errors import CommandError
from hushtally_cli.files.table import Table, not_among
from hushtally_cli.files.text import Vocabulary, fold, open_text, quoted, tidy, undecoded
from hushtally_shared.definition import Definition

_MAX_REMEMBERED = 100_000


class Person(NamedTuple):
    value: dict[str, str]
    group: str | None
    id: str | None
    cells: list[str]


@dataclass
class _Column:
    """Turns the cells of one column into labels."""

    table: Table
    position: int
    what: str
    labels: list[str]
    other: str | None = None
    seen: dict[str, str | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.known = Vocabulary(self.labels)

    def match(self, cell: str, line: int) -> str | None:
        if cell in self.seen:
            return self.seen[cell]
        label = self.table.match(self.known, cell, line)
        if len(self.seen) < _MAX_REMEMBERED:
            self.seen[cell] = label
        return label

    def refuse(self, cell: str, line: int) -> CommandError:
        return self.table.error(line, not_among(cell, self.what, self.labels))


@dataclass
class People:
    """Each iteration reads the file afresh, and raises CommandError at the first bad row.

    `group` is every row's group. Without it, groups come from `group_column`, or else from a
    column named "group" if the collection has groups. After an iteration, `unlisted` counts by
    feature the values that became its `other` label, and `first_unlisted` has the first of them.
    """

    path: Path
    definition: Definition
    group: str | None = None
    group_column: str | None = None
    id_column: str | None = None
    encoding: str | None = None
    unlisted: Counter[str] = field(default_factory=Counter)
    first_unlisted: dict[str, str] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Person]:
        self.unlisted, self.first_unlisted = Counter(), {}
        with open_text(self.path, self.encoding) as file:
            yield from self._read(Table(self.path, file))

    def _read(self, table: Table) -> Iterator[Person]:
        names = [feature.name for feature in self.definition.features]
        private = set(map(fold, names))
        if self.group_column and fold(self.group_column) in private:
            raise CommandError(
                f"{self.group_column!r} is a private feature, and groups travel in the clear: "
                "choose another --group-column"
            )
        required = names + [name for name in (self.group_column, self.id_column) if name]
        header = table.header(required)
        if header is None:
            raise table.no_header(required)
        at = table.columns(header, required)
        features = {
            f.name: _Column(table, at[f.name], f"a label of {f.name!r}", f.labels, f.other)
            for f in self.definition.features
        }
        group_at = at[self.group_column] if self.group_column else None
        if self.definition.groups and not (self.group or self.group_column or "group" in private):
            group_at = table.columns(header, ["group"]).get("group")
        groups = None
        if group_at is not None:
            groups = _Column(table, group_at, "a group of the collection", self.definition.groups)
        needed = 1 + max(*at.values(), 0)
        heading = [fold(header.cells[at[name]]) for name in names]

        rows = table.rows(header)
        next(rows)
        for line, cells in rows:
            if len(cells) < needed:
                found = quoted(header.delimiter.join(cells))
                raise table.error(line, f"{found} has {len(cells)} of {len(header.cells)} cells")
            value = {}
            for name, column in features.items():
                label = column.match(cells[column.position], line)
                if label is None:
                    if [fold(cells[at[name]]) for name in names] == heading:
                        break  # Files that were joined repeat their header.
                    label = self._other(name, column, cells[column.position], line)
                value[name] = label
            else:
                person = _id(table, cells[at[self.id_column]], line) if self.id_column else None
                yield Person(value, self._group(groups, cells, line), person, cells)

    def _other(self, name: str, column: _Column, cell: str, line: int) -> str:
        if column.other is None:
            raise column.refuse(cell, line)
        if not self.unlisted[name]:
            self.first_unlisted[name] = f"{quoted(cell)} on line {line:,}"
        self.unlisted[name] += 1
        return column.other

    def _group(self, groups: _Column | None, cells: list[str], line: int) -> str | None:
        if groups is None or groups.position >= len(cells):
            return self.group
        cell = cells[groups.position]
        group = groups.match(cell, line)
        if group is None and cell.strip():
            raise groups.refuse(cell, line)
        return group


def _id(table: Table, cell: str, line: int) -> str:
    if undecoded(cell) is not None:
        raise table.error(line, f"the id {quoted(cell)} is not UTF-8: pass --encoding")
    if not (person := tidy(cell)):
        raise table.error(line, "the id is empty")
    return person
