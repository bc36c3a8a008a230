"""A CSV of labels and weights: what an identity test expects."""

import math
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Literal

from hushtally_cli.errors import CommandError
from hushtally_cli.files.table import Start, Table, not_among
from hushtally_cli.files.text import Vocabulary, fold, listed, open_text, quoted
from hushtally_shared.definition import Feature

Decimal = Literal["point", "comma"]

_WEIGHT_NAMES = ("weight", "expected", "count", "share", "percent", "probability", "estimate")
_GROUPING = " '’"
# Fixed spaces, the space and apostrophe of cp1252 left undecoded, and full-width signs.
_PLAIN = str.maketrans("\xa0\u202f\u2009\udca0\udc92．，％", "    '.,%")


def read_weights(
    path: Path,
    features: Sequence[Feature],
    *,
    weight_column: str | None = None,
    decimal: Decimal | None = None,
    encoding: str | None = None,
) -> list[dict[str, object]]:
    """One `{"value", "weight"}` for each combination of the features' labels."""
    names = [feature.name for feature in features]
    labels = [Vocabulary(feature.labels) for feature in features]
    written: dict[tuple[str, ...], tuple[int, str]] = {}
    with open_text(path, encoding) as file:
        table = Table(path, file)
        start, has_header, columns = _layout(table, names, labels, weight_column)
        for line, cells in table.rows(start):
            if has_header and line == start.skip + 1:
                continue
            *spelt, weight = (cells[at] if at < len(cells) else "" for at in columns)
            value = []
            for feature, known, cell in zip(features, labels, spelt, strict=True):
                if (label := table.match(known, cell, line)) is None:
                    what = f"a label of {feature.name!r}"
                    raise table.error(line, not_among(cell, what, feature.labels))
                value.append(label)
            if earlier := written.get(tuple(value)):
                raise table.error(line, f"{listed(value)} has a weight on line {earlier[0]} too")
            written[tuple(value)] = line, weight.translate(_PLAIN).strip()
    for cell_labels in product(*(feature.labels for feature in features)):
        if cell_labels not in written:
            raise CommandError(
                f"{path} has no row for {listed(cell_labels)}: list it, with 0 if nobody has it"
            )
    weights = _numbers(table, list(written.values()), start.delimiter, decimal)
    if not any(weights):
        raise CommandError(f"{path}: every weight is 0")
    return [
        {"value": dict(zip(names, value, strict=True)), "weight": weight}
        for value, weight in zip(written, weights, strict=True)
    ]


def _layout(
    table: Table, names: list[str], labels: list[Vocabulary], weight_column: str | None
) -> tuple[Start, bool, list[int]]:
    """Where the table starts, whether with a header, and the columns of the labels and weights."""
    wanted = [*names, weight_column] if weight_column else names
    header = table.header(wanted)
    if header and len(header.cells) > 1:
        found = table.columns(header, wanted)
        columns = [found[name] for name in wanted]
        return (
            header,
            True,
            columns if weight_column else [*columns, _weights(table, header, columns)],
        )

    def fits(cells: list[str]) -> bool:
        filled = len([cell for cell in cells if cell.strip()])
        return filled > len(names) and all(map(Vocabulary.matches, labels, cells))

    # Under a header such as "label,weight", or none, the columns go by their order.
    first = None if weight_column else next((at for at in table.starts() if fits(at.cells)), None)
    if first is None or "".join(first.cells[len(names) + 1 :]).strip():
        raise table.no_header(wanted, "; to test only some features, name them with --features")
    return first, False, list(range(len(names) + 1))


def _weights(table: Table, header: Start, taken: list[int]) -> int:
    others = {at: fold(cell) for at, cell in enumerate(header.cells) if at not in taken}
    others = {at: name for at, name in others.items() if name} or others
    if not others:
        raise table.error(header.skip + 1, "there is no column of weights beside the labels")
    named = [at for at, name in others.items() if name.removesuffix("s") in _WEIGHT_NAMES]
    for choice in (list(others), [at for at in named if others[at] == "weight"], named):
        if len(choice) == 1:
            return choice[0]
    raise table.error(
        header.skip + 1,
        f"which of {listed(others.values())} holds the weights? Name it with --weight-column",
    )


def _numbers(
    table: Table, cells: list[tuple[int, str]], delimiter: str, decimal: Decimal | None
) -> list[float]:
    """Read the whole column by one convention, since one cell can settle what another means."""
    marks = {"point": ".", "comma": ",", None: ".,"}[decimal]
    readings = [[_number(text, mark) for _, text in cells] for mark in marks]
    for (line, text), *numbers in zip(cells, *readings, strict=True):
        if all(number is None for number in numbers):
            found = quoted(text) if text else "an empty cell"
            raise table.error(line, f"{found} is not a weight: write a number, 0 or more")
    whole = [[n for n in reading if n is not None] for reading in readings if None not in reading]
    if not whole:
        (line, text), other = (cells[reading.index(None)] for reading in readings)
        raise table.error(
            line, f"{quoted(text)} and {quoted(other[1])} (line {other[0]}) differ in decimal mark"
        )
    weights = whole[0]
    counted = [cell for cell, weight in zip(cells, weights, strict=True) if weight]
    plain = [(line, text) for line, text in counted if "%" not in text]
    if 0 < len(plain) < len(counted):
        raise table.error(plain[0][0], f"{quoted(plain[0][1])} has no % sign, and others have one")
    # Weights are normalized, so two readings that differ by one factor throughout are the same.
    differing = [cell for cell, a, b in zip(cells, weights, whole[-1], strict=True) if a != b]
    standard = delimiter == "," and not any("," in text for _, text in cells)
    if 0 < len(differing) < len(counted) and not standard:
        line, text = differing[0]
        raise table.error(
            line,
            f"{quoted(text)} may have decimals or thousands: pass --decimal point or comma",
        )
    return weights


def _number(text: str, mark: str) -> float | None:
    bare = text.removesuffix("%") if text.endswith("%") else text.removeprefix("%")
    between = "[" + _GROUPING + ("," if mark == "." else ".") + "]"
    # A percentage has no thousands. Pairs of digits are India's grouping, as in 12,34,567.
    grouped = rf"|[1-9]\d{{0,2}}(?:{between}\d{{2,3}})*{between}\d{{3}}" * (bare == text)
    found = re.fullmatch(rf"\+?(\d*{grouped})(?:[{mark}](\d*))?([eE][-+]?\d+)?", bare.strip())
    if not found or not (found[1] or found[2]):
        return None
    number = float(f"{re.sub(between, '', found[1])}.{found[2] or 0}{found[3] or ''}")
    return number if math.isfinite(number) else None
