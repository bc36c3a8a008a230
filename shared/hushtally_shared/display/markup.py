"""Writes a layout as HTML or as plain text. Users' text is made safe here, and only here."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

# Control characters, and those that would override or end the isolation of a text's direction.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_RTL = "\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff"
_RTL_RUN = re.compile(f"[{_RTL}]+(?:[ \u200c\u200d]+[{_RTL}]+)*")

#: A cell holds one text, or a list of them, each with its own direction of writing.
Row = Sequence[str | list[str]]


@dataclass(frozen=True)
class Table:
    """The first `text_columns` are aligned left, and the rest, being numbers, right."""

    columns: list[str]
    rows: Sequence[Row]
    text_columns: int
    #: If set, the table is hidden behind this line until the reader opens it.
    folded_as: str = ""


@dataclass(frozen=True)
class Layout:
    """A title, then sentences and tables. Warnings stand first, so that no table hides them."""

    title: str
    parts: list[str | Table]
    warnings: list[str] = field(default_factory=list)


def as_html(layout: Layout) -> str:
    blocks = [f"<p><strong>{_sentence(layout.title)}</strong></p>"]
    blocks += [f"<p><strong>Warning:</strong> {_sentence(text)}</p>" for text in layout.warnings]
    for part in layout.parts:
        blocks.append(f"<p>{_sentence(part)}</p>" if isinstance(part, str) else _html_table(part))
    # These classes keep MathJax from reading a label such as "$5 to $10" as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore" dir="ltr">{"".join(blocks)}</div>'


def as_text(layout: Layout) -> str:
    lines = [layout.title, *(f"Warning: {text}" for text in layout.warnings)]
    for part in layout.parts:
        if isinstance(part, str):
            lines.append(part)
        else:
            lines += [part.folded_as] if part.folded_as else _text_table(part)
    return "\n".join(map(plain_text, lines))


def plain_text(text: str) -> str:
    """The text for a terminal or a plot. Left-to-right marks do the work of HTML's `bdi`."""
    marked = _RTL_RUN.sub("\\g<0>\u200e", _visible(text))
    return "\u200e" + marked if "\u200e" in marked else marked


def _visible(text: str) -> str:
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _escape(text: str) -> str:
    # Not every notebook honours MathJax's classes, and none finds a formula across elements.
    return html.escape(_visible(text)).replace("$", "<span>$</span>")


def _sentence(text: str) -> str:
    """Isolate each right-to-left run, since nothing marks where a sentence quotes a label."""
    return _RTL_RUN.sub(r"<bdi>\g<0></bdi>", _escape(text))


def _texts(cell: str | list[str]) -> list[str]:
    return [cell] if isinstance(cell, str) else cell


def _html_table(table: Table) -> str:
    def row(tag: str, cells: Row) -> str:
        written = (
            f'<{tag} style="text-align:{"left" if place < table.text_columns else "right"}">'
            f"{', '.join(f'<bdi>{_escape(text)}</bdi>' for text in _texts(cell))}</{tag}>"
            for place, cell in enumerate(cells)
        )
        return f"<tr>{''.join(written)}</tr>"

    body = "".join(row("td", cells) for cells in table.rows)
    markup = f"<table><thead>{row('th', table.columns)}</thead><tbody>{body}</tbody></table>"
    if table.folded_as:
        return f"<details><summary>{_sentence(table.folded_as)}</summary>{markup}</details>"
    return markup


def _text_table(table: Table) -> list[str]:
    rows = [
        [_visible(", ".join(_texts(cell))) for cell in row] for row in (table.columns, *table.rows)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if place < table.text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(cells, widths, strict=True))
        ).rstrip()
        for cells in rows
    ]
