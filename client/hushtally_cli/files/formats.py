"""Opening a table in whichever format its first bytes show."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hushtally_cli.errors import CommandError
from hushtally_cli.files.csv_table import CsvTable
from hushtally_cli.files.input_file import InputFile, first_bytes
from hushtally_cli.files.table import CellTable, Start, Table
from hushtally_cli.files.text import Vocabulary, decode, listed, not_among
from hushtally_cli.files.typed_cells import Rows, open_workbook, parquet_rows

FindHeader = Callable[[Table], Start | None]


@contextmanager
def open_table(file: InputFile, find_header: FindHeader) -> Iterator[Table]:
    """Open a CSV, a Parquet file, or the one sheet of a workbook in which a header is found."""
    with file.open() as stream:
        start = first_bytes(stream)
        if start.startswith(b"PK\x03\x04"):
            with open_workbook(file, stream) as sheets:
                yield _choose_sheet(file, sheets, find_header)
            return
        if file.sheet is not None:
            raise CommandError(f"{file} is not a workbook, so it has no sheets: leave --sheet out")
        table: Table
        if start.startswith(b"PAR1\x15"):
            table = CellTable(file, parquet_rows(file, stream))
        else:
            table = CsvTable(file, decode(file, stream))
        if table.is_empty():
            raise CommandError(f"{file} is empty")
        yield table


def _choose_sheet(file: InputFile, sheets: dict[str, Rows], find_header: FindHeader) -> Table:
    names = list(sheets) if file.sheet is None else Vocabulary(sheets).matches(file.sheet)
    if file.sheet is not None and not names:
        raise CommandError(not_among(file.sheet, f"a sheet of {file}", list(sheets)))
    tables = [CellTable(file, sheets[name], name) for name in names]
    filled = [table for table in tables if not table.is_empty()]
    fitting = [table for table in filled if find_header(table)] or filled
    if not fitting:
        raise CommandError(f"{file} is empty")
    if len(fitting) > 1:
        titles = listed(table.sheet or "" for table in fitting)
        raise CommandError(f"{file} has the sheets {titles}: choose one with --sheet")
    return fitting[0]
