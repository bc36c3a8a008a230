"""What the readers of all four kinds of feature share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple

from hushtally_cli.files.numbers import DecimalMark
from hushtally_cli.files.table import Table

# What R, pandas, SQL and Excel write for a gap.
MISSING = frozenset({"NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N"})
_MISSING_IN_ANY_CASE = frozenset(text.casefold() for text in MISSING)

#: What the SDK is given for one feature: a label or text, some flags, or a number.
Entry = str | tuple[str, ...] | float | None
#: Why a user should hear of a cell, although it can be sent.
Remark = Literal["unlisted", "ignored", "clamped", "missing", "like a gap"]
Spaces = Literal["keep", "trim"]


@dataclass(frozen=True)
class Conventions:
    """What the user has said about cells that could be read in two ways."""

    decimal: DecimalMark | None = None
    separator: str | None = None
    missing: frozenset[str] = frozenset()
    spaces: Spaces | None = None
    text_as_shown: bool = False


class Reading(NamedTuple):
    """One feature's entry in one row. `listed` tells whether a cell spelt one of its labels."""

    entry: Entry
    listed: bool = False
    remark: Remark | None = None


class Column(ABC):
    """Reads one feature from a row. `at` is the position of its cell, or of the first of them."""

    def __init__(self, table: Table, at: int, conventions: Conventions) -> None:
        self.table, self.at, self.conventions = table, at, conventions

    @abstractmethod
    def read(self, line: int, cells: list[str]) -> Reading:
        """Raises CommandError for a cell that can't be read in exactly one way."""

    def is_gap(self, cell: str) -> bool:
        text = cell.strip(" \t\n\xa0\udca0\ufeff\u200b\u3000\x1a")
        return (
            not text or text.casefold() in _MISSING_IN_ANY_CASE or text in self.conventions.missing
        )
