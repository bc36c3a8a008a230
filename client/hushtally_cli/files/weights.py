"""A table of labels and weights: what an identity test expects."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

from hushtally_cli.errors import CommandError
from hushtally_cli.files.columns.text import candidate_in
from hushtally_cli.files.formats import open_table
from hushtally_cli.files.input_file import InputFile
from hushtally_cli.files.numbers import MARKS, DecimalMark, is_number, parse_number, plain_number
from hushtally_cli.files.row_numbers import RowNumbers
from hushtally_cli.files.table import Start, Table
from hushtally_cli.files.text import Vocabulary, fold, listed, not_among, quoted
from hushtally_shared.features import AnyFeature, TextFeature

_WEIGHT_NAMES = ("weight", "expected", "count", "share", "percent", "probability", "estimate")


def read_weights(
    file: InputFile,
    features: Sequence[AnyFeature],
    *,
    weight_column: str | None = None,
    decimal: DecimalMark | None = None,
    skip_rows: RowNumbers | None = None,
) -> list[dict[str, Any]]:
    """One `{"value", "weight"}` for each combination of the features' labels or bins.

    A flags or text feature must be alone, and has one for each label or string that is listed.
    """
    names = [feature.name for feature in features]
    partial = next((feature for feature in features if feature.kind in ("flags", "text")), None)
    if partial and len(features) > 1:
        raise CommandError(
            f"{partial.name!r} is {partial.kind}, and is tested alone: name it with --features"
        )
    labels = [None if isinstance(f, TextFeature) else Vocabulary(f.labels) for f in features]
    written: dict[tuple[str, ...], tuple[int, str]] = {}
    wanted = [*names, weight_column] if weight_column else names
    with open_table(file, lambda table: table.header(wanted)) as table:
        start, has_header, columns = _layout(table, names, labels, weight_column)
        for line, cells in table.rows(start, skip_rows or RowNumbers()):
            if has_header and line == start.skip + 1:
                continue
            *spelt, weight = (cells[at] if at < len(cells) else "" for at in columns)
            value = [_label(table, line, *one) for one in zip(features, labels, spelt, strict=True)]
            if earlier := written.get(tuple(value)):
                where = f"{table.unit} {earlier[0]}"
                raise table.error(line, f"{listed(value)} has a weight on {where} too")
            written[tuple(value)] = line, plain_number(weight)
    if not written:
        raise CommandError(f"{table.name} has a header and no rows")
    lists = [feature.labels for feature in features if not isinstance(feature, TextFeature)]
    for cell_labels in [] if partial else product(*lists):
        if cell_labels not in written:
            raise CommandError(
                f"{table.name} has no row for {listed(cell_labels)}: "
                f"list it, with 0 if nobody has it"
            )
    weights = _numbers(table, list(written.values()), start.delimiter, decimal)
    if partial:
        weights = _shares(table, list(written.values()), weights, partial)
    elif not any(weights):
        raise CommandError(f"{table.name}: every weight is 0")
    return [
        {"value": dict(zip(names, value, strict=True)), "weight": weight}
        for value, weight in zip(written, weights, strict=True)
    ]


def _label(
    table: Table, line: int, feature: AnyFeature, known: Vocabulary | None, cell: str
) -> str:
    if known is None or isinstance(feature, TextFeature):
        return candidate_in(table, line, cell)
    if (label := table.match(known, cell, line)) is None:
        what = f"a {'bin' if feature.kind == 'number' else 'label'} of {feature.name!r}"
        raise table.row_error(line, not_among(cell, what, feature.labels))
    return label


def _shares(
    table: Table, cells: list[tuple[int, str]], weights: list[float], feature: AnyFeature
) -> list[float]:
    """The weights of flags and strings are not normalized, so 30% must become 0.3."""
    shares = []
    for (line, text), weight in zip(cells, weights, strict=True):
        shares.append(weight / 100 if "%" in text else weight)
        if shares[-1] > 1 and feature.kind == "flags":
            raise table.error(
                line,
                f"{quoted(text)} is not a share of the users: a user may have any number of "
                "flags, so write a share such as 0.3 or 30%, and not a count",
            )
    return shares


def _layout(
    table: Table, names: list[str], labels: list[Vocabulary | None], weight_column: str | None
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
        # Any string fits a text, so only its weight tells a row from a header.
        return filled > len(names) and all(
            known.matches(cell) if known else is_number(cells[1])
            for known, cell in zip(labels, cells, strict=False)
        )

    # Under a header such as "label,weight", or none, the columns go by their order.
    # A line such as 0,0;3 splits in two ways, and only the right one leaves a number as the weight.
    fitting = [] if weight_column else [at for at in table.starts() if fits(at.cells)]
    first = min(
        fitting, key=lambda at: (at.skip, not is_number(at.cells[len(names)])), default=None
    )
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
    table: Table, cells: list[tuple[int, str]], delimiter: str, decimal: DecimalMark | None
) -> list[float]:
    """Read the whole column by one convention, since one cell can settle what another means."""
    marks = MARKS[decimal]
    readings = [[_number(text, mark) for _, text in cells] for mark in marks]
    for (line, text), *numbers in zip(cells, *readings, strict=True):
        if all(number is None for number in numbers):
            found = quoted(text) if text else "an empty cell"
            raise table.error(line, f"{found} is not a weight: write a number, 0 or more")
    whole = [[n for n in reading if n is not None] for reading in readings if None not in reading]
    if not whole:
        (line, text), other = (cells[reading.index(None)] for reading in readings)
        raise table.error(
            line,
            f"{quoted(text)} and {quoted(other[1])} ({table.unit} {other[0]}) "
            f"differ in decimal mark",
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
    number = parse_number(bare, mark)
    # A percentage has no thousands, so the other mark can't stand in it.
    if number is None or number < 0 or (bare != text and ".,".replace(mark, "") in bare):
        return None
    return abs(float(number)) if math.isfinite(number) else None
