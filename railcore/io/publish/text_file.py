"""A file of a feed, whose rows can be changed while all others keep their bytes."""

import codecs
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.delimited import read_delimited
from railcore.io.tables.encoding import to_utf8
from railcore.io.tables.header import find_header, headed, top_rows
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Ints, Longs, ints
from railcore.model.tables.declare import Table

AT_END = -1


@dataclass
class Edits:
    """Rows to take out of a file, and rows to put in. They are counted as in its sheet."""

    removed: list[Ints] = field(default_factory=list)
    added: list[pa.Table] = field(default_factory=list)
    at: list[Ints] = field(default_factory=list)

    def __bool__(self) -> bool:
        return any(len(rows) for rows in (*self.removed, *self.added))

    def remove(self, rows: Any) -> None:
        self.removed.append(ints(rows))

    def add(self, rows: pa.Table, at: Any = AT_END) -> None:
        """Each goes where row `at` stands. Its cells are text, and those that it lacks are empty."""
        self.added.append(rows)
        self.at.append(ints(np.broadcast_to(at, len(rows))))


def text_table(rows: list[dict[str, str | None]]) -> pa.Table:
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: pa.array([row.get(name) for row in rows], pa.string()) for name in names})


class TextFile:
    """`sheet` has every named column as text."""

    def __init__(self, data: bytes, source: str, declared: Table, reading: Reading) -> None:
        self._mark = codecs.BOM_UTF8 if data.startswith(codecs.BOM_UTF8) else b""
        self._data = to_utf8(data, source, reading).rstrip(b"\x1a")
        grid = read_delimited(self._data, source, reading)
        self.sheet = headed(grid, declared)
        top = top_rows(grid)
        header = top[find_header(top, declared, {})]
        names = iter(self.sheet.table.column_names)
        self._header = [next(names) if cell else "" for cell in header]
        self._line_count = len(grid)
        self._line_end = "\r\n" if b"\r\n" in self._data[:4096] else "\n"

    def column(self, name: str) -> pa.Array:
        """Nulls, if the file lacks it."""
        return text_column(self.sheet, name)

    def rows_of(self, part: Sheet) -> Ints:
        """Where the rows of a sheet that was taken from this file's lie in it."""
        return ints(np.searchsorted(self.sheet.row, part.row))

    def edited(self, edits: Edits) -> bytes:
        """In UTF-8. Only a file that needs a new column, or whose lines cannot be told apart, is written anew."""
        sheet = self.sheet
        added = pa.concat_tables([sheet.table.slice(0, 0), *edits.added], promote_options="default")
        needed = [name for name in added.column_names if name not in sheet and pc.count(added[name]).as_py()]
        header = self._header + needed
        lines = _lines_of(self._data, self._line_end)
        line_of_row = sheet.row - 1
        if needed or len(lines) != self._line_count:
            title = pa.table({name: [name] for name in header})
            lines = pa.concat_arrays([self._lines(title, header), self._lines(sheet.table, header)])
            line_of_row = np.arange(1, len(lines))
        kept = np.ones(len(lines), bool)
        kept[line_of_row[np.concatenate([ints([]), *edits.removed])]] = False
        at_line = np.append(line_of_row, len(lines))[np.concatenate([ints([]), *edits.at])]
        order = np.argsort(np.append(np.arange(len(lines)), at_line), kind="stable")
        order = order[np.append(kept, np.ones(len(added), bool))[order]]
        written = pa.concat_arrays([lines, self._lines(added, header)]).take(order)
        _, ends, text = written.buffers()
        return b"".join([self._mark, text[: np.frombuffer(ends, np.int64)[len(written)]]])

    def _lines(self, rows: pa.Table, header: list[str]) -> pa.Array:
        delimiter = self.sheet.delimiter
        cells = [_quoted(text_column(Sheet.of("", rows), name), delimiter) for name in header]
        joined = pc.binary_join_element_wise(*cells, delimiter)
        return pc.binary_join_element_wise(joined, "", self._line_end).cast(pa.large_binary())


def text_column(sheet: Sheet, name: str) -> pa.Array:
    return sheet[name].combine_chunks() if name in sheet else pa.nulls(len(sheet), pa.string())


def _quoted(cells: pa.Array, delimiter: str) -> pa.Array:
    encoded = cells.fill_null("").dictionary_encode()
    distinct = encoded.dictionary
    in_quotes = pc.binary_join_element_wise('"', pc.replace_substring(distinct, '"', '""'), '"', "")
    needs_quotes = pc.match_substring_regex(distinct, f'[{delimiter}"\r\n]')
    return pc.if_else(needs_quotes, in_quotes, distinct).take(encoded.indices)


def _lines_of(data: bytes, line_end: str) -> pa.Array:
    """Each row's bytes with its line end. A line break within quotation marks ends no row."""
    if not data.endswith(b"\n"):
        data += line_end.encode()
    letters = np.frombuffer(data, np.uint8)
    breaks = np.flatnonzero(letters == ord("\n"))
    if b'"' in data:
        breaks = breaks[np.searchsorted(np.flatnonzero(letters == ord('"')), breaks) % 2 == 0]
    starts: Longs = np.append(0, breaks + 1)
    return pa.Array.from_buffers(pa.large_binary(), len(breaks), [None, pa.py_buffer(starts), pa.py_buffer(data)])
