"""Flags: listed in one cell, or with a column for each label."""

import ast
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache

from hushtally_cli.files.columns.base import Column, Conventions, Reading
from hushtally_cli.files.numbers import whole_numbers
from hushtally_cli.files.table import Table
from hushtally_cli.files.text import Vocabulary, fold, quoted
from hushtally_shared.features import FlagsFeature

_SEPARATORS = "[;,|\n\t、，；]"
# These also stand inside labels, so they separate only what is then listed throughout.
_WEAK_SEPARATORS = re.compile(r"[\s/+&]+")
_LONGEST_LITERAL = 100_000
_CACHED_CELLS = 10_000
_TICKS = frozenset("✓✔☑")
_YES = {"yes", "y", "true", "t", "x", "on", "checked", "ja", "oui", "sí", "wahr", "vrai", *_TICKS}
_NO = {"no", "n", "false", "f", "-", "off", "unchecked", "nein", "non", "falsch", "faux", "☐"}


class FlagListColumn(Column):
    """Reads `export; sync`, and lists as JSON, Python, NumPy and PostgreSQL write them."""

    def __init__(
        self, table: Table, at: int, conventions: Conventions, feature: FlagsFeature
    ) -> None:
        super().__init__(table, at, conventions)
        self._feature, self._known = feature, Vocabulary(feature.labels)
        given = conventions.separator
        self._separator = re.compile(f"({re.escape(given) if given else _SEPARATORS})")
        self._longest = max(len(self._separator.split(label)) for label in feature.labels)
        self._readings: dict[str, Reading] = {}

    def read(self, line: int, cells: list[str]) -> Reading:
        cell = cells[self.at]
        if cell in self._readings:
            return self._readings[cell]
        matches = {item: self._match(item, line) for item in self._items(cell, line)}
        had = tuple(label for label in self._feature.labels if label in matches.values())
        if any(label is None and not self.is_gap(item) for item, label in matches.items()):
            reading = Reading(had, bool(had), "ignored" if had else "unlisted")
        else:  # An empty list, such as [], is as good a sign of a person as a label is.
            reading = Reading(had, bool(had) or not self.is_gap(cell))
        if len(self._readings) < _CACHED_CELLS:
            self._readings[cell] = reading
        return reading

    def _match(self, text: str, line: int) -> str | None:
        found = self.table.match(self._known, text, line)
        return found or self.table.match(self._known, text.strip().strip("'\""), line)

    def _items(self, cell: str, line: int) -> list[str]:
        text = cell.strip()
        if text[:1] + text[-1:] in ("[]", "{}", "()") and not self._known.matches(text):
            if (items := _literal_items(text)) is not None:
                return items
            text = text[1:-1]
        items = list(self._split(text, line))
        if len(items) > 1 or self.conventions.separator or self.is_gap(text):
            return items
        return items if self._match(items[0], line) else self._split_weakly(items[0], line)

    def _split(self, text: str, line: int) -> Iterator[str]:
        """Split at each separator that is not inside a label, such as "Paris, TX"."""
        parts, start = self._separator.split(text), 0  # Every second part is a separator.
        while start < len(parts):
            end = start + 1
            for longer in range(start + 3, min(len(parts), start + self._longest) + 1, 2):
                label = self._match("".join(parts[start:longer]), line)
                # As a number, "1,0" would be taken for the label 1.
                if label and len(self._separator.split(label)) == longer - start:
                    end = longer
            yield "".join(parts[start:end])
            start = end + 1

    def _split_weakly(self, text: str, line: int) -> list[str]:
        words = [word for word in _WEAK_SEPARATORS.split(text) if word]
        are_listed = [self._match(word, line) is not None for word in words]
        if any(are_listed) and not all(are_listed):
            raise self.table.row_error(
                line,
                f"{quoted(text)} may be one unlisted label of {self._feature.name!r}, or several "
                "labels: name what stands between labels, as in --separator ';' or --separator ' '",
            )
        return words if all(are_listed) else [text]


def _literal_items(text: str) -> list[str] | None:
    """The labels of a list, or of a mapping to booleans, if the text spells one."""
    if len(text) > _LONGEST_LITERAL:
        return None
    # NumPy prints an array without commas, and Python would join its strings.
    with_commas = re.sub(r"(?<=['\"])\s+(?=['\"])", ",", text)
    for parse, source in ((json.loads, text), (ast.literal_eval, with_commas)):
        with (
            suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError),
            warnings.catch_warnings(action="ignore"),
        ):
            found = parse(source)
            if isinstance(found, dict):
                answers = {str(key): _yes_or_no(str(has or 0)) for key, has in found.items()}
                if None not in answers.values():
                    return [key for key, has in answers.items() if has]
            if isinstance(found, list | tuple | set):
                return list(map(str, found))
    return None


class FlagColumns(Column):
    """Reads a column for each label: 1 or 0, yes or no, true or false, x or blank."""

    def __init__(
        self, table: Table, at: Mapping[str, int], conventions: Conventions, name: str
    ) -> None:
        super().__init__(table, min(at.values()), conventions)
        self._name, self._label_at = name, at
        self._marks: set[str] = set()

    def read(self, line: int, cells: list[str]) -> Reading:
        had, listed = [], False
        for label, at in self._label_at.items():
            has = _yes_or_no(cells[at])
            if has is None and not self.is_gap(cells[at]):
                raise self.table.row_error(
                    line,
                    f"{quoted(cells[at])} is neither yes nor no for {label!r} of {self._name!r}: "
                    "write 1 or 0, yes or no, true or false, x or nothing, or name it with "
                    "--missing to read it as no",
                )
            listed |= has is not None
            if has and cells[at].strip() not in self.conventions.missing:
                self._check_mark(line, cells[at].strip().lower())
                had.append(label)
        return Reading(tuple(had), listed)

    def _check_mark(self, line: int, mark: str) -> None:
        self._marks.add(mark)
        if "x" in self._marks and self._marks & _TICKS:
            raise self.table.error(
                line, "beside ticks, x may mean no: if it does, name it with --missing"
            )


@lru_cache(maxsize=256)
def _yes_or_no(cell: str) -> bool | None:
    text = fold(cell)
    if text in _YES or text in _NO:
        return text in _YES
    numbers = whole_numbers(text)
    return bool(numbers[0]) if numbers[:1] in ([0], [1]) else None
