"""Rows as an option names them, such as 2,3,10-12."""

import re


class RowNumbers:
    """A set of rows, by the numbers that an editor and our messages give them.

    >>> [line for line in range(8) if line in RowNumbers("2, 4-6")]
    [2, 4, 5, 6]
    """

    def __init__(self, text: str = "") -> None:
        self.text = text
        self._ranges: list[range] = []
        for part in text.split(",") if text else []:
            found = re.fullmatch(r"\s*(\d{1,12})(?:-(\d{1,12}))?\s*", part)
            if not found or not 0 < int(found[1]) <= int(found[2] or found[1]):
                raise ValueError(f"{text!r} is not a list of row numbers, such as 2,3,10-12")
            self._ranges.append(range(int(found[1]), int(found[2] or found[1]) + 1))

    def __contains__(self, line: int) -> bool:
        return bool(self._ranges) and any(line in lines for lines in self._ranges)
