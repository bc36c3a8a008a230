"""From bytes to text, and from text to the name or label that it spells."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import BinaryIO, TextIO

from hushtally_cli.errors import CommandError
from hushtally_cli.files.input_file import InputFile, first_bytes
from hushtally_cli.files.numbers import whole_numbers
from hushtally_shared.csv_text import safe_cell

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or has a password: save it as plain .xlsx or CSV",
    b"\x1f\x8b": "compressed twice: unpack it first",
    b"BZh91AY": "compressed with bzip2: unpack it first",
    b"\xfd7zXZ": "compressed with xz: unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
}
_MAX_CACHED_CELLS = 100_000
_WINDOWS_PAGES = (*(f"cp{page}" for page in range(1250, 1259)), "cp874")
_ASIAN_PAGES = ("cp932", "cp936", "cp949", "cp950")
_OLDER_PAGES = ("mac-roman", "cp850", "cp437", "cp852", "cp866", "iso8859-2", "iso8859-15")
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def decode(file: InputFile, stream: BinaryIO) -> TextIO:
    """Read a stream by its byte-order mark, else in the file's encoding, else as UTF-16 or UTF-8.

    Nothing in a file names its code page. So bytes that are not UTF-8 are kept as lone
    surrogates, for `Vocabulary` to match or for the caller to refuse.
    """
    try:
        codec = _codec(file, first_bytes(stream))
        errors = "surrogateescape" if codec.startswith("utf-8") else "strict"
        return io.TextIOWrapper(stream, codec, errors)
    except LookupError:
        raise CommandError(
            f"{file.encoding!r} is not an encoding, such as cp1252 or utf-8"
        ) from None


def _codec(file: InputFile, start: bytes) -> str:
    for magic, what in _NOT_TEXT.items():
        if start.startswith(magic):
            raise CommandError(f"{file} is {what}")
    for mark, codec in _MARKS.items():
        if start.startswith(mark):
            return codec
    if file.encoding:
        return codecs.lookup(file.encoding).name
    # Delimiters and line ends are ASCII, whose high byte in UTF-16 is zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= max(1, len(start) // 50):
        return "utf-8"
    if min(even, odd) > max(even, odd) // 4:
        raise CommandError(f"{file} is not a text file")
    return "utf-16-be" if even > odd else "utf-16-le"


def unreadable(name: str, error: UnicodeError) -> CommandError:
    """The error for a file that breaks the encoding that it was opened in."""
    return CommandError(f"{name} is damaged, or needs another --encoding: {error}")


def undecoded(text: str) -> int | None:
    """Where the first byte that was not UTF-8 stands, if there is one."""
    found = _UNDECODED.search(text)
    return found.start() if found else None


def quoted(text: str) -> str:
    """A cell as a message shows it."""
    text = _UNDECODED.sub("\ufffd", text)
    return repr(text if len(text) <= 60 else text[:60] + "…")


def listed(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    names = list(names)
    return ", ".join(map(quoted, names[:8])) + f" and {len(names) - 8:,} more" * (len(names) > 8)


def not_among(cell: str, what: str, words: Sequence[str]) -> str:
    """Say that a cell is none of `words`."""
    found = quoted(cell) if cell.strip() else "an empty cell"
    hint = "; the file is not UTF-8, so --encoding may help" * (undecoded(cell) is not None)
    return f"{found} is not {what} ({listed(words)}){hint}"


def tidy(text: str) -> str:
    """Without spaces around it, and with accents composed."""
    return unicodedata.normalize("NFC", text.strip().strip("\ufeff\u200b").strip())


def fold(text: str) -> str:
    """Normalize text for comparing: ignore letter case, width, spacing and the form of accents."""
    text = unicodedata.normalize("NFKD", text.translate(_INVISIBLE)).casefold()
    return " ".join(unicodedata.normalize("NFC", text).split())


class Vocabulary:
    """Finds which of some known words a cell spells.

    >>> labels = Vocabulary(["1", "2.5", "3.1", "007", "Mac"])
    >>> [labels.matches(cell) for cell in (" mac", "1.00", "2,5", "3.10", "7")]
    [['Mac'], ['1'], ['2.5'], [], []]
    """

    def __init__(self, words: Iterable[str]) -> None:
        self._exact = set(words)
        self._tidy: dict[str, set[str]] = {}
        self._folded: dict[str, set[str]] = {}
        self._numbers: dict[int | str, set[str]] = {}
        self._cache: dict[str, list[str]] = {}
        for word in self._exact:
            if len(numbers := _as_numbers(word)) == 1:
                self._numbers.setdefault(numbers[0], set()).add(word)
            self._tidy.setdefault(tidy(word), set()).add(word)
            # The escaped form lets a CSV that we wrote be read back.
            for form in (word, safe_cell(word)):
                self._folded.setdefault(fold(form), set()).add(word)

    def matches(self, cell: str) -> list[str]:
        """The words that `cell` spells most closely. More than one means that it is ambiguous."""
        if cell in self._exact:
            return [cell]
        if (found := self._cache.get(cell)) is None:
            found = self._inexact_matches(cell)
            if len(self._cache) < _MAX_CACHED_CELLS:
                self._cache[cell] = found
        return found

    def _inexact_matches(self, cell: str) -> list[str]:
        if undecoded(cell) is None:
            return sorted(self._closest([cell]))
        data = cell.encode(errors="surrogateescape")
        for pages in (_WINDOWS_PAGES + _ASIAN_PAGES, _OLDER_PAGES):
            if found := self._closest([data.decode(page, "replace") for page in pages]):
                return sorted(found)
        return []

    def _closest(self, readings: list[str]) -> set[str]:
        for form, index in ((tidy, self._tidy), (fold, self._folded)):
            if found := {word for text in readings for word in index.get(form(text), ())}:
                return found
        numbers = [n for text in readings for n in _as_numbers(text)] if self._numbers else []
        return {word for number in numbers for word in self._numbers.get(number, ())}


def _as_numbers(text: str) -> Sequence[int | str]:
    """The numbers that text may spell. A fraction keeps its digits: version 3.10 is not 3.1."""
    text = fold(text)
    fraction = re.fullmatch(r"-?\d+[.,]\d+", text)
    return whole_numbers(text) or ([text.replace(",", ".")] if fraction else [])
