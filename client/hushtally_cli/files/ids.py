"""Ids that are whole numbers, which programs save in many spellings."""

import re
from decimal import Decimal

from hushtally_cli.files.numbers import MARKS, DecimalMark, parse_number, whole_numbers
from hushtally_cli.files.text import quoted

# From here on, a 64-bit float cannot hold every whole number.
_FLOATS_ARE_EXACT_BELOW = 2**53
_HEXADECIMAL = re.compile("[0-9a-fA-F]+")
_SCIENTIFIC = re.compile(r"[eE][-+]?\d+$")
_FRACTION = re.compile(r"[.,]\d{0,2}$|[.,]0+$")


def canonical_id(text: str, decimal: DecimalMark | None, delimiter: str) -> str:
    """One spelling for an id: a whole number in plain digits, and anything else as it is.

    Raises ValueError where the id may have been rounded, or may be either of two numbers.

    >>> [canonical_id(text, None, ",") for text in ("101.0", "1.01e2", "007", "1.10", "R_1")]
    ['101', '101', '007', '1.10', 'R_1']
    """
    if text.isdecimal():
        return text
    marks = MARKS[decimal]
    if decimal is None and delimiter == "," and "," not in text:
        marks = "."
    numbers = whole_numbers(text, marks)
    if not numbers:
        return text
    if len(numbers) > 1:
        raise ValueError(
            f"the id {quoted(text)} may have decimals or thousands: pass --decimal point or comma"
        )
    if not _may_be_rounded(text, numbers[0]):
        return str(numbers[0])
    if _HEXADECIMAL.fullmatch(text):
        return text  # A hash such as 12e345 only looks like a number.
    raise ValueError(
        f"the id {quoted(text)} was saved as a float and may have lost digits, so that two people "
        "could share it: export the ids again, as text"
    )


def looks_like_hash(text: str) -> bool:
    """Whether an id is hexadecimal and no number. Beside such ids, 1e2 does not mean 100."""
    return bool(_HEXADECIMAL.fullmatch(text)) and not re.fullmatch(r"\d+([eE]\d+)?", text)


def float_spellings(number: str) -> list[str]:
    """How pandas, NumPy, R and spreadsheets write a whole number as a float.

    Release 0.1 recorded each id as it was spelt, so a person may be on record under any of these.
    """
    if not re.fullmatch(r"-?(0|[1-9][0-9]{0,15})", number):
        return []
    value = int(number)
    fixed = [f"{number}{mark}{'0' * zeros}" for mark in ".," for zeros in (1, 2, 3, 4, 6)]
    mantissa, _, power = f"{Decimal(value).normalize():e}".partition("e")
    scientific = [f"{mantissa}e{int(power):+03d}", f"{value:.6e}", f"{value:.18e}"]
    return [*fixed, *scientific, f"{value:,}"]


def _may_be_rounded(text: str, number: int) -> bool:
    if not _SCIENTIFIC.search(text):
        return abs(number) >= _FLOATS_ARE_EXACT_BELOW and bool(_FRACTION.search(text))
    written = parse_number(text.replace(",", "."), ".")
    # Excel writes 123456789012 as 1.23457E+11, whose digits stop short of the units. R writes
    # 100000 as 1e+05 and 12000000 as 1.2e+07, which are exact.
    cut_short = written is None or int(written.as_tuple().exponent) > 0
    round_number = len(str(abs(number)).rstrip("0")) <= 2 and abs(number) < 10**11
    return abs(number) >= _FLOATS_ARE_EXACT_BELOW or (cut_short and not round_number)
