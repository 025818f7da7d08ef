"""A file to a table of its declared types."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.tables.clocks import plain_clocks
from railcore.io.tables.delimited import read_delimited
from railcore.io.tables.header import folded, headed, match_columns, renamed, top_rows
from railcore.io.tables.numbers import plain_numbers
from railcore.io.tables.packed import read_bytes
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.synonyms import SYNONYMS
from railcore.io.tables.totals import without_totals
from railcore.io.tables.workbook import Workbook, is_workbook
from railcore.io.tables.write import unguarded
from railcore.model.errors import InputError, TableError, listing
from railcore.model.tables.conform import as_arrow, conform, unused_columns
from railcore.model.tables.declare import Table

PARQUET = b"PAR1"
ZIP_INDEX_BYTES = 1 << 16  # a zip lists its files at its end
DASHES = ("-", "--", "--:--", "\N{EN DASH}", "\N{EM DASH}")
SUFFIXES = (".csv", ".parquet", ".xlsx", ".xls", ".ods", ".xlsm", ".xlsb", ".tsv", ".csv.gz")


def is_path(source: Any) -> bool:
    return isinstance(source, str) or hasattr(source, "__fspath__")


def read_table(source: Any, declared: Table, reading: Reading, known: Collection[str] = ()) -> Sheet:
    """A file, or a table in memory. `known` are the station ids, if they have been read."""
    sheet = with_header(read_cells(source, declared, reading, known), declared)
    sheet = typed(data_rows(sheet, declared, known, reading), declared, reading)
    reading.notices.extend(f"{sheet.source}: {remark}" for remark in unused_columns(sheet.table, declared).values())
    return sheet


def read_cells(
    source: Any,
    declared: Table,
    reading: Reading,
    known: Collection[str] = (),
    *,
    sheet: str | None = None,
    fits: Callable[[Sheet], bool] | None = None,
) -> Sheet:
    """A grid of text, titles and header included; or a table with its own column names and types.

    A file is known by its contents, whatever its name. Of a workbook it is the `sheet` asked for, else the one named
    as the table, else the first that `fits`.
    """
    if not is_path(source):
        return _named(f"the {declared.name} table", as_arrow(source, declared))
    if Path(source).is_dir():
        raise InputError(f"{source} is a folder. Give one file, such as {Path(source) / declared.name}.csv.")
    data = read_bytes(Path(source))
    name = str(source)
    if data.startswith(PARQUET) and data.endswith(PARQUET):
        return _named(name, _parquet(data, name, declared))
    if is_workbook(data):
        if b"stop_times.txt" in data[-ZIP_INDEX_BYTES:] and name.lower().endswith(".zip"):
            raise InputError(f"{name} is a GTFS feed, not a table of {declared.name}. A feed is given as the case.")
        fits = fits or (lambda grid: names_its_columns(grid, declared))
        return _sheet_of(Workbook(data, name, reading.notices), name, declared, sheet, fits, reading)
    return read_delimited(data, name, reading, known)


def _named(source: str, table: pa.Table) -> Sheet:
    return replace(Sheet.of(source, table), named=True)


def _parquet(data: bytes, source: str, declared: Table) -> pa.Table:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(data))
        limits.within(declared.most_rows, file.metadata.num_rows, f"{source} has {{}} rows")
        size = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
        limits.within(limits.FILE_BYTES, size, f"{source} unpacks to {{}} bytes")
        table = file.read()
        table.validate(full=True)
        return as_arrow(table, replace(declared, name=source))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source} cannot be read as Parquet: {error}") from None


def _sheet_of(
    book: Workbook, source: str, declared: Table, asked: str | None, fits: Callable[[Sheet], bool], reading: Reading
) -> Sheet:
    wanted = asked or declared.name
    if wanted in book.names:
        return book.grid(wanted)
    for name in book.names:
        if folded(name) == folded(wanted):
            return book.grid(name)
    names = listing([repr(name) for name in book.names], 12) or "none"
    if asked or not book.names:
        raise InputError(f"{source} has no sheet {wanted!r}. Its sheets are {names}.")
    if len(book.names) == 1:
        return book.grid(book.names[0])
    for name in book.names:
        grid = book.grid(name)
        if fits(grid):
            remedy = "import.sheet picks another" if "demand" in declared.name else f"One named {wanted!r} goes first"
            reading.notices.append(f"{source} has the sheets {names}; read {name!r}. {remedy}.")
            return grid
    return book.grid(book.names[0])


def names_its_columns(grid: Sheet, declared: Table, known: Collection[str] = ()) -> bool:
    """Whether a row near the top names every column that the table needs. A `known` id names no column."""
    needed = [{column.name, column.field} for column in declared.columns if not column.optional]
    rows = [grid.table.column_names] if grid.named else top_rows(grid)
    for row in rows:
        found = match_columns([cell for cell in row if cell not in known], declared, SYNONYMS)
        if all(not names.isdisjoint(found) for names in needed):
            return True
    return False


def with_header(cells: Sheet, declared: Table) -> Sheet:
    """Columns under their declared names, and text without the apostrophe that keeps it from being a formula."""
    if cells.named:
        return renamed(cells, declared, SYNONYMS)
    sheet = headed(cells, declared, SYNONYMS)
    names = unguarded(pa.array(sheet.table.column_names)).to_pylist()
    return replace(sheet, table=pa.table([unguarded(column) for column in sheet.table.columns], names))


def data_rows(sheet: Sheet, declared: Table, known: Collection[str], reading: Reading) -> Sheet:
    """With plain numbers, and without totals and notes."""
    sheet = _with_plain_numbers(_without_dashes(sheet, declared), declared, reading)
    return sheet if sheet.named else without_totals(sheet, declared, known, reading)


def _without_dashes(sheet: Sheet, declared: Table) -> Sheet:
    """Timetables print a dash where a train has no time."""
    for column in declared.columns:
        if column.kind == "clock" and column.optional and _holds_text(sheet, column.name):
            dash = pc.is_in(sheet[column.name], pa.array(DASHES))
            if pc.any(dash).as_py():
                sheet = sheet.having(**{column.name: pc.if_else(dash, None, sheet[column.name])})
    return sheet


def _with_plain_numbers(sheet: Sheet, declared: Table, reading: Reading) -> Sheet:
    if sheet.plain:
        return sheet
    whole = {
        column.name: column.kind == "integer"
        for column in declared.columns
        if column.kind in ("integer", "number") and _holds_text(sheet, column.name)
    }
    return replace(plain_numbers(sheet, whole, reading), plain=True)


def _holds_text(sheet: Sheet, name: str) -> bool:
    return name in sheet and pa.types.is_string(sheet[name].type)


def typed(sheet: Sheet, declared: Table, reading: Reading) -> Sheet:
    """Each declared column in its own type."""
    sheet = _with_plain_numbers(sheet, declared, reading)
    try:
        return replace(sheet, table=conform(sheet.table, declared, plain_clocks))
    except TableError as error:
        raise error.located(lambda _, row: sheet.where(row)) from None
