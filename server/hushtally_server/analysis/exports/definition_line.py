"""Decides which definition an export's reports belong to."""

import csv
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hushtally_server.analysis.errors import BadExport
from hushtally_shared.definition import Definition, fingerprint_of
from hushtally_shared.exports import parse_definition_line

DefinitionLike = Definition | Mapping[str, Any] | str | os.PathLike[str]
DELIMITERS = ",;\t|"

_START = re.compile(r'[\s"\ufeff]*# *\{')
_FINGERPRINT = re.compile(r"fingerprint\W+([0-9a-f]{64})")
_KEY_WITHOUT_QUOTES = re.compile(r'(\w+)(:[-"\[{\d].*)')
_END_OF_LIST = re.compile(r"(?:\](?:\}\]?)?)?$")


def is_definition_line(line: str) -> bool:
    return _START.match(line) is not None


def load_definition(given: DefinitionLike) -> Definition:
    """The definition that a caller passed, as a model, a dict or the path of a JSON file."""
    try:
        if isinstance(given, str | os.PathLike):
            definition = Definition.model_validate(json.loads(Path(given).read_bytes()))
        else:
            definition = Definition.model_validate(dict(given))
    except (ValueError, FileNotFoundError) as error:
        raise BadExport(
            "definition= needs a full definition, as from Analyst.get_collection, or a file with "
            "the output of `hushtally show --json`"
        ) from error
    if fingerprint_of(definition) != definition.fingerprint:
        raise BadExport("the definition passed does not match its own fingerprint: fetch it again")
    return definition


def definition_in(line: str, expected: Definition | None) -> Definition:
    """The definition in a line of an export. Raise BadExport if it is not the one `expected`."""
    found = _recover(line)
    # A line that is damaged past repair may still say which definition it held.
    stated = _FINGERPRINT.search(line)
    fingerprint = found.fingerprint if found else stated[1] if stated else None
    if expected and fingerprint and fingerprint != expected.fingerprint:
        raise BadExport(
            f"these reports belong to {_describe(found, fingerprint)}, and not to "
            f"{_describe(expected, expected.fingerprint)}: a collection that is created again is "
            "another collection, so load each export alone, with its own definition"
        )
    if found:
        return found
    if expected and fingerprint:
        return expected
    remedy = ", or pass the collection's definition as definition=" if fingerprint else ""
    raise BadExport(f"the export's definition was damaged or edited: export it again{remedy}")


def _describe(definition: Definition | None, fingerprint: str) -> str:
    if definition is None:
        return f"the definition with the fingerprint {fingerprint[:12]}…"
    return f"{definition.name!r} at ε = {definition.epsilon:g} (fingerprint {fingerprint[:12]}…)"


def _recover(line: str) -> Definition | None:
    """The repairs are guesses, so one is believed only if it gives the stated fingerprint."""
    for reading in _readings(line.strip().lstrip("\ufeff")):
        with suppress(ValueError):
            definition = parse_definition_line(reading)
            if definition and fingerprint_of(definition) == definition.fingerprint:
                return definition
    return None


def _readings(line: str) -> Iterator[str]:
    """The line as it is, and as it may have been before a spreadsheet cut it into cells."""
    yield line.rstrip(DELIMITERS + " ")
    for delimiter in DELIMITERS:
        with suppress(csv.Error):
            row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            cells = [cell for cell in row if cell.strip()]
            yield ",".join(cells)
            yield ",".join(_with_quotes(cells))


def _with_quotes(cells: list[str]) -> Iterator[str]:
    """Put back the quotes that a CSV reader takes from a cell that starts with one."""
    in_matrices = False
    for cell in cells:
        if key := _KEY_WITHOUT_QUOTES.fullmatch(cell):
            in_matrices = key[1] == "matrices"
            yield f'"{key[1]}"{key[2]}'
        elif in_matrices or '"' in cell:
            yield cell
        else:
            yield '"' + _END_OF_LIST.sub(r'"\g<0>', cell, count=1)
