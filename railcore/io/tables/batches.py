"""A long table a batch of rows at a time, so that it is never held whole."""

import codecs
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from railcore.io import limits
from railcore.io.tables import packed
from railcore.io.tables.delimited import grid, read_delimited
from railcore.io.tables.encoding import wide_encoding
from railcore.io.tables.header import Synonyms, find_header, top_rows
from railcore.io.tables.read import PARQUET, is_path
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.workbook import is_workbook
from railcore.model.errors import InputError
from railcore.model.tables.conform import as_arrow
from railcore.model.tables.declare import Table

Batch = TypeVar("Batch")

BATCH_ROWS = 250_000
MOST_LINES_IN_A_CELL = 100


def can_stream(source: Any) -> bool:
    """Whether it is a text or Parquet file that can be read more than once, as a pipe cannot."""
    if not is_path(source) or not Path(source).is_file():
        return False
    start = next(packed.read_blocks(Path(source)), b"")
    return _is_parquet(Path(source)) or not (is_workbook(start) or start.startswith(PARQUET))


def read_batches(
    path: Path, declared: Table, synonyms: Synonyms, reading: Reading, known: Collection[str]
) -> Iterator[Sheet]:
    """As `read_cells`, in batches. Each batch of a text file has the header."""
    if _is_parquet(path):
        return _parquet_batches(path, declared)
    return _text_batches(path, declared, synonyms, reading, known)


def in_batches(cells: Sheet) -> Iterator[Sheet]:
    """Of cells that have been read. A grid has one header, and stays whole."""
    size = BATCH_ROWS if cells.named else max(len(cells), 1)
    for first in range(0, max(len(cells), 1), size):
        yield replace(cells, table=cells.table.slice(first, size), row=cells.row[first : first + size])


def read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """While one batch is in use, another thread makes the next, unless Arrow is held to one thread."""
    if pa.cpu_count() == 1:
        yield from batches
        return
    with ThreadPoolExecutor(1, "railcore") as thread:
        coming = thread.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = thread.submit(next, batches, None)
            yield batch


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(PARQUET)) == PARQUET


def _parquet_batches(path: Path, declared: Table) -> Iterator[Sheet]:
    from pyarrow.parquet import ParquetFile

    try:
        with ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
            limits.within(declared.most_rows, file.metadata.num_rows, f"{path} has {{}} rows")
            size = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
            limits.within(limits.FILE_BYTES, size, f"{path} unpacks to {{}} bytes")
            rows = 0
            for batch in file.iter_batches(BATCH_ROWS):
                batch.validate(full=True)
                table = as_arrow(pa.table(batch), replace(declared, name=str(path)))
                yield Sheet(source=str(path), table=table, row=rows + np.arange(1, len(table) + 1), named=True)
                rows += len(table)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from None


def _text_batches(
    path: Path, declared: Table, synonyms: Synonyms, reading: Reading, known: Collection[str]
) -> Iterator[Sheet]:
    blocks = _whole_rows(_narrowed(packed.read_blocks(path), path))
    first = read_delimited(next(blocks), str(path), reading, known)
    yield first
    rows = len(first)
    top = top_rows(first) or [[]]
    header = top[find_header(top, declared, synonyms)]
    for block in blocks:
        below = read_delimited(block, str(path), reading, known, first.delimiter).table
        above = grid([header], str(path), min_width=below.num_columns)
        for name in above.column_names[below.num_columns :]:
            below = below.append_column(name, pa.repeat("", len(below)))
        yield replace(first, table=pa.concat_tables([above, below]), row=rows + np.arange(len(below) + 1))
        rows += len(below)
        limits.within(limits.ROWS, rows, f"{path} has {{}} rows or more")


def _narrowed(blocks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    """UTF-16 and UTF-32 as UTF-8. In every other encoding, a line ends at a byte of its own."""
    first = next(blocks, b"")
    blocks = chain([first], blocks)
    if (encoding := wide_encoding(first)) is None:
        yield from blocks
        return
    try:
        yield from (text.encode() for text in codecs.iterdecode(blocks, encoding))
    except UnicodeError:
        raise InputError(f"{path}: the text is not {encoding} throughout. Save it as UTF-8.") from None


def _whole_rows(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The same bytes, cut where a row ends."""
    held = next(blocks, b"")
    for block in blocks:
        end = _end_of_rows(held)
        if end:
            yield held[:end]
        held = held[end:] + block
    yield held


def _end_of_rows(data: bytes) -> int:
    """After the last line end that is not within quotation marks; after the last of all if a stray mark hides it."""
    line_end = b"\n" if b"\n" in data else b"\r"
    last = end = data.rfind(line_end) + 1
    marks = data.count(b'"', 0, end) if b'"' in data else 0
    for _ in range(MOST_LINES_IN_A_CELL):
        if marks % 2 == 0 or end == 0:
            return end or last
        earlier = data.rfind(line_end, 0, end - 1) + 1
        marks -= data.count(b'"', earlier, end)
        end = earlier
    return last
