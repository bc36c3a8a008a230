"""From bytes to text, and from text to the name or label that it spells."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from hushtally_cli.errors import CommandError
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
    b"PK\x03\x04": "a workbook or a ZIP archive: save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "compressed: unpack it first",
    b"PAR1\x15": "a Parquet file: save it as CSV",
}
_WINDOWS_PAGES = (*(f"cp{page}" for page in range(1250, 1259)), "cp874")
_ASIAN_PAGES = ("cp932", "cp936", "cp949", "cp950")
_OLDER_PAGES = ("mac-roman", "cp850", "cp437", "cp852", "cp866", "iso8859-2", "iso8859-15")
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def open_text(path: Path, encoding: str | None) -> TextIO:
    """Open a file by its byte-order mark, else as `encoding`, else as UTF-16 or UTF-8.

    Nothing in a file names its code page. So bytes that are not UTF-8 are kept as lone
    surrogates, for `Vocabulary` to match or for the caller to refuse.
    """
    raw = path.open("rb")
    try:
        codec = _codec(path, raw.peek(4096)[:4096], encoding)
        errors = "surrogateescape" if codec.startswith("utf-8") else "strict"
        return io.TextIOWrapper(raw, codec, errors)
    except LookupError:
        raw.close()
        raise CommandError(f"{encoding!r} is not an encoding, such as cp1252 or utf-8") from None
    except BaseException:
        raw.close()
        raise


def _codec(path: Path, start: bytes, encoding: str | None) -> str:
    for magic, what in _NOT_TEXT.items():
        if start.startswith(magic):
            raise CommandError(f"{path} is {what}")
    for mark, codec in _MARKS.items():
        if start.startswith(mark):
            return codec
    if encoding:
        return codecs.lookup(encoding).name
    # Delimiters and line ends are ASCII, whose high byte in UTF-16 is zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= max(1, len(start) // 50):
        return "utf-8"
    if min(even, odd) > max(even, odd) // 4:
        raise CommandError(f"{path} is not a text file")
    return "utf-16-be" if even > odd else "utf-16-le"


def unreadable(path: Path, error: UnicodeError) -> CommandError:
    """The error for a file that breaks the encoding that it was opened in."""
    return CommandError(f"{path} is damaged, or needs another --encoding: {error}")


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


def tidy(text: str) -> str:
    """Without spaces around it, and with accents composed."""
    return unicodedata.normalize("NFC", text.strip().strip("\ufeff\u200b").strip())


def fold(text: str) -> str:
    """Normalize text for comparing: ignore letter case, width, spacing and the form of accents."""
    text = unicodedata.normalize("NFKD", text.translate(_INVISIBLE)).casefold()
    return " ".join(unicodedata.normalize("NFC", text).split())


class Vocabulary:
    """Finds which of some known words a cell spells."""

    def __init__(self, words: Iterable[str]) -> None:
        self._exact = set(words)
        self._tidy: dict[str, set[str]] = {}
        self._folded: dict[str, set[str]] = {}
        for word in self._exact:
            self._tidy.setdefault(tidy(word), set()).add(word)
            # The escaped form lets a CSV that we wrote be read back.
            for form in (word, safe_cell(word)):
                self._folded.setdefault(fold(form), set()).add(word)

    def matches(self, cell: str) -> list[str]:
        """The words that `cell` spells most closely. More than one means that it is ambiguous."""
        if cell in self._exact:
            return [cell]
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
        return set()
