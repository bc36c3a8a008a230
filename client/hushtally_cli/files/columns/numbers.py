"""A column of numbers."""

from collections.abc import Callable, Iterable
from functools import cached_property

from hushtally_cli.files.columns.base import Column, Conventions, Reading
from hushtally_cli.files.numbers import MARKS, parse_number, plain_number
from hushtally_cli.files.table import Table, TypedCell
from hushtally_cli.files.text import quoted
from hushtally_shared.features import NumberFeature

_INFINITE = {f"{sign}{word}" for sign in ("", "+", "-") for word in ("inf", "infinity")}


class NumberColumn(Column):
    """A cell such as 1,234 has two readings, and the rest of its column may tell which is meant.

    `all_cells` reads the column afresh. `in_csv` tells whether commas stand between the cells.
    """

    def __init__(
        self,
        table: Table,
        at: int,
        conventions: Conventions,
        feature: NumberFeature,
        all_cells: Callable[[int], Iterable[str]],
        in_csv: bool,
    ) -> None:
        super().__init__(table, at, conventions)
        self._feature, self._all_cells, self._in_csv = feature, all_cells, in_csv

    def read(self, line: int, cells: list[str]) -> Reading:
        cell, feature, decimal = cells[self.at], self._feature, self.conventions.decimal
        if self.is_gap(cell):
            return Reading(None, remark="missing")
        readings = _readings(cell, "." if isinstance(cell, TypedCell) else MARKS[decimal])
        if not readings:
            with_mark = f" with a decimal {decimal}" if decimal else ""
            raise self.table.row_error(
                line,
                f"{quoted(cell)} is not a number{with_mark}, as {feature.name!r} needs: write it "
                "without a unit, or name it with --missing if it marks a gap",
            )
        if len(set(readings.values())) == 1:
            number = readings.popitem()[1]
        elif self._column_mark:
            number = readings[self._column_mark]
        else:
            raise self.table.error(
                line,
                f"{quoted(cell)} may have decimals or thousands: pass --decimal point or comma",
            )
        clamped = min(max(number, feature.low), feature.high)
        return Reading(clamped, remark=None if clamped == number else "clamped")

    @cached_property
    def _column_mark(self) -> str | None:
        """The decimal mark of every cell that can have only one, if they agree."""
        marks, has_comma = set(), False
        for cell in self._all_cells(self.at):
            if not isinstance(cell, TypedCell) and not cell.isdecimal():
                readings = _readings(cell, ".,")
                marks |= set(readings) if len(readings) == 1 else set()
                has_comma |= bool(readings) and "," in plain_number(cell)
        if not marks and self._in_csv and not has_comma:
            return "."
        return marks.pop() if len(marks) == 1 else None


def _readings(cell: str, marks: str) -> dict[str, float]:
    """The number that a cell spells under each decimal mark that fits it."""
    text = plain_number(cell)
    if (text.isascii() and text.isdecimal()) or text.lower() in _INFINITE:
        return dict.fromkeys(marks, float(text))
    numbers = {mark: parse_number(text, mark) for mark in marks}
    return {mark: float(number) for mark, number in numbers.items() if number is not None}
