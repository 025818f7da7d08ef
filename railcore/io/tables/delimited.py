"""Delimited text to a grid of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, zip_longest

import pyarrow as pa
import pyarrow.csv

from railcore.io import limits
from railcore.io.tables.encoding import to_utf8
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.errors import InputError

DELIMITERS = ",;\t|"
TOP_ROWS = 40  # titles and the header lie within these
END_MARK = "\uffff"  # no text holds this character


def read_delimited(
    data: bytes, source: str, reading: Reading, expected: Iterable[str] = (), delimiter: str = ""
) -> Sheet:
    """Every cell as text, titles and header included."""
    data = to_utf8(data, source, reading, expected).rstrip(b"\x1a")
    if b"\r\r\n" in data[:4096]:  # line ends that were translated twice
        data = data.replace(b"\r\r\n", b"\n")
    if len(data) > limits.ROWS:
        limits.within(limits.ROWS, _count_rows(data), f"{source} has {{}} rows")
    try:
        delimiter = delimiter or _delimiter(data, source)
        table = _read_with_arrow(data, delimiter, source)
        if table is None:
            table = grid(_all_rows(data, delimiter, source), source)
    except csv.Error as error:
        raise InputError(f"{source} cannot be read: {error}. Look for a quotation mark that is not closed.") from None
    return Sheet.of(source, table, delimiter)


def grid(rows: Sequence[Sequence[str]], source: str, min_width: int = 0) -> pa.Table:
    """Rows of any length as columns, padded with empty cells."""
    widest = max(map(len, rows), default=0)
    limits.within(limits.COLUMNS, widest, f"{source} has {{}} columns")
    limits.within(limits.MATRIX_CELLS, widest * len(rows), f"{source} spans {{}} cells")
    columns: list[Sequence[str]] = list(zip_longest(*rows, fillvalue=""))
    while len(columns) < min_width:
        columns.append([""] * len(rows))
    return pa.table({str(index): pa.array(column, pa.string()) for index, column in enumerate(columns)})


def _count_rows(data: bytes) -> int:
    return data.count(b"\n") or data.count(b"\r")


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(data: bytes, source: str) -> str:
    """The one that gives most rows the same number of cells. A comma that may be a decimal mark loses a tie."""
    top = list(islice(_lines(data), TOP_ROWS))
    widest = max((line.count(delimiter) for line in top for delimiter in DELIMITERS), default=0)
    limits.within(limits.COLUMNS, widest, f"{source} has {{}} columns or more")
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', "".join(top[:1])):
        return declared[1]

    def score(delimiter: str) -> tuple[int, bool]:
        widths = Counter(len(row) for row in _rows(top, delimiter) if len(row) > 1)
        rows_of_commonest_width = max(widths.values(), default=0)
        wins_a_tie = delimiter != "," and bool(widths)
        return rows_of_commonest_width + widths.total(), wins_a_tie

    return max(DELIMITERS, key=score)


def _read_with_arrow(data: bytes, delimiter: str, source: str) -> pa.Table | None:
    """Python reads the top rows and Arrow the rest. None if there is no rest, or it is ragged or oddly quoted."""
    quoted = b'"' in data
    if quoted and (data.count(b'"') % 2 or f'{delimiter} "'.encode() in data[: 1 << 16]):
        return None
    top_bytes = 0

    def counted_lines() -> Iterator[str]:
        nonlocal top_bytes
        for line in _lines(data):
            top_bytes += len(line.encode())
            yield line

    top = list(islice(_rows(counted_lines(), delimiter), TOP_ROWS))
    if top_bytes == len(data):
        return None
    above = grid(top, source, min_width=1)
    width = len(top[-1]) or above.num_columns
    names = above.column_names[:width]
    try:
        below = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[top_bytes:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                quote_char='"' if quoted else False,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    for name in above.column_names[width:]:
        below = below.append_column(name, pa.repeat("", len(below)))
    return pa.concat_tables([above, below])


def _all_rows(data: bytes, delimiter: str, source: str) -> list[list[str]]:
    limits.within(limits.UNEVEN_ROWS, _count_rows(data), f"{source} has {{}} rows of uneven length or quoting")
    rows = list(_rows(chain(_lines(data), [END_MARK]), delimiter))
    if rows.pop() != [END_MARK]:  # an open quotation has swallowed the mark
        raise InputError(f"{source}, row {len(rows) + 1}: a quotation mark opens here and is never closed.")
    return rows
