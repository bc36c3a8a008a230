"""A column of text. A string is hashed, so one changed character makes it another string."""

from hushtally_cli.files.columns.base import MISSING, Column, Reading
from hushtally_cli.files.table import Table, TypedCell
from hushtally_cli.files.text import quoted, undecoded
from hushtally_shared.csv_text import safe_cell


class TextColumn(Column):
    def read(self, line: int, cells: list[str]) -> Reading:
        cell, conventions = cells[self.at], self.conventions
        if cell.strip() in conventions.missing:
            return Reading("")
        if not conventions.text_as_shown:
            _refuse_retyped(self.table, line, cell, ", or pass --text-as-shown")
        _refuse_undecoded(self.table, line, cell)
        if conventions.spaces is None and cell != cell.strip():
            raise self.table.error(
                line,
                f"{quoted(cell)} has spaces around it, which make it another string: pass "
                "--spaces trim, or --spaces keep if an app would report them too",
            )
        text = cell.strip() if conventions.spaces == "trim" else str(cell)
        return Reading(text, remark="like a gap" if text in MISSING else None)


def candidate_in(table: Table, line: int, cell: str) -> str:
    """A string that an analyst asks about, trimmed and without the escape of `estimate --csv`."""
    _refuse_retyped(table, line, cell)
    _refuse_undecoded(table, line, cell)
    return cell[1:] if safe_cell(cell[1:]) == cell else cell.strip()


def _refuse_retyped(table: Table, line: int, cell: str, or_else: str = "") -> None:
    """A spreadsheet turns the text 2.10 into the number 2.1, and 1.2.3 into a date."""
    if isinstance(cell, TypedCell) and cell and not cell.removeprefix("-").isdecimal():
        raise table.error(
            line,
            f"{quoted(cell)} is stored as a number, date or boolean, and may have lost its "
            f"spelling, as 2.10 becomes 2.1: export the column again, as text{or_else}",
        )


def _refuse_undecoded(table: Table, line: int, cell: str) -> None:
    if undecoded(cell) is not None:
        raise table.error(
            line,
            f"{quoted(cell)} is not UTF-8, and no label tells its code page: name it, as in "
            "--encoding cp1252",
        )
