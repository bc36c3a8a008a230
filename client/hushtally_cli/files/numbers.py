"""Numbers as programs and locales write them. They are read exactly, never through a float."""

import re
from decimal import Decimal
from typing import Literal

DecimalMark = Literal["point", "comma"]
MARKS: dict[DecimalMark | None, str] = {"point": ".", "comma": ",", None: ".,"}

_GROUPING = " '’"
# Fixed spaces, the space and apostrophe of cp1252 left undecoded, and full-width signs.
_PLAIN = str.maketrans("\xa0\u202f\u2009\udca0\udc92．，％−", "    '.,%-")
_LEADING_ZERO = re.compile(r"[-+]?0\d")
_LONGEST = 100


def plain_number(text: str) -> str:
    """A number's text with its spaces and signs in ASCII."""
    return text.translate(_PLAIN).strip()


def parse_number(text: str, mark: str) -> Decimal | None:
    """The number that `text` spells if `mark` is the decimal mark, or None.

    >>> parse_number("1.234,5", ","), parse_number("1.234,5", ".")
    (Decimal('1234.5'), None)
    """
    between = "[" + _GROUPING + ("," if mark == "." else ".") + "]"
    # Pairs of digits are India's grouping, as in 12,34,567.
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{between}\d{{2,3}})*{between}\d{{3}}"
    pattern = rf"([-+]?)({whole})(?:[{mark}](\d*))?([eE][-+]?\d{{1,3}})?"
    found = re.fullmatch(pattern, plain_number(text)) if len(text) <= _LONGEST else None
    if not found or not (found[2] or found[3]):
        return None
    if found[4] and re.search(between, found[2]):
        return None  # Scientific notation has no thousands, so 1.200E+03 has one reading.
    return Decimal(f"{found[1]}{re.sub(between, '', found[2])}.{found[3] or ''}{found[4] or ''}")


def whole_numbers(text: str, marks: str = ".,") -> list[int]:
    """The whole numbers that `text` may spell, with any of `marks` as its decimal mark.

    Text with a leading zero is a code, and spells no number.

    >>> whole_numbers("1.00"), whole_numbers("1e0"), whole_numbers("1,000"), whole_numbers("007")
    ([1], [1], [1, 1000], [])
    """
    if _LEADING_ZERO.match(text.strip()):
        return []
    readings = (parse_number(text, mark) for mark in marks)
    return sorted({int(n) for n in readings if n is not None and n == n.to_integral_value()})


def is_number(text: str) -> bool:
    """Whether `text` spells a number or a percentage in any locale."""
    bare = plain_number(text).strip("%")
    return bare.isdecimal() or any(parse_number(bare, mark) is not None for mark in ".,")
