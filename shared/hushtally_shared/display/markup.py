"""Writes a layout as HTML or as plain text. Users' text is made safe here, and only here."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

MOST_ROWS = 60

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
    """A title, then its parts. Warnings stand first, so that no table hides them."""

    title: str
    parts: list["Part"]
    warnings: list[str] = field(default_factory=list)


#: A sentence, a table, or a section with a title of its own.
Part = str | Table | Layout


def first_rows(
    columns: list[str],
    items: Sequence[Any],
    row: Callable[[Any], Row],
    text_columns: int,
    footer: Sequence[Row] = (),
) -> list[Part]:
    """A table of the first items, and a sentence if there are more. No rows give nothing."""
    rows = [*map(row, items[:MOST_ROWS]), *footer]
    parts: list[Part] = [Table(columns, rows, text_columns)] if rows else []
    if len(items) > MOST_ROWS:
        parts.append(f"And {len(items) - MOST_ROWS:,} more: to_pandas() has them all.")
    return parts


def as_html(layout: Layout) -> str:
    blocks = [f"<p><strong>{_sentence(layout.title)}</strong></p>"]
    blocks += [f"<p><strong>Warning:</strong> {_sentence(text)}</p>" for text in layout.warnings]
    for part in layout.parts:
        if isinstance(part, str):
            blocks.append(f"<p>{_sentence(part)}</p>")
        else:
            blocks.append(as_html(part) if isinstance(part, Layout) else _html_table(part))
    # These classes keep MathJax from reading a label such as "$5 to $10" as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore" dir="ltr">{"".join(blocks)}</div>'


def as_text(layout: Layout) -> str:
    return "\n".join(map(plain_text, _text_lines(layout)))


def _text_lines(layout: Layout) -> list[str]:
    lines = [layout.title, *(f"Warning: {text}" for text in layout.warnings)]
    for part in layout.parts:
        if isinstance(part, str):
            lines.append(part)
        elif isinstance(part, Layout):
            lines += ["", *_text_lines(part)]
        else:
            lines += [part.folded_as] if part.folded_as else _text_table(part)
    return lines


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
