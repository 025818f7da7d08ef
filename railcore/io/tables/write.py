"""A table to CSV or Parquet."""

import re
from collections.abc import Collection
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from railcore.model.arrays import ints

# A spreadsheet takes text that starts like this for a formula, unless an apostrophe comes first. Text that has
# apostrophes there already gets one more, so that taking one off always gives back what was written.
FORMULA = r"'*[=+\-@\t\r]"
NEEDS_QUOTES = r'[,"\r\n]|^$'  # quotation marks tell empty text from no value
BATCH_ROWS = 1 << 20


def guarded(text: Any) -> Any:
    """With an apostrophe before each cell that a spreadsheet would take for a formula."""
    return pc.replace_substring_regex(text, f"^({FORMULA})", r"'\1") if _any_matches(text, f"^{FORMULA}") else text


def unguarded(text: Any) -> Any:
    """The reverse of `guarded`."""
    marked = pc.any(pc.starts_with(text, "'")).as_py()
    return pc.replace_substring_regex(text, f"^'({FORMULA})", r"\1") if marked else text


def _any_matches(text: Any, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(pc.unique(text), pattern)).as_py())


def clock_text(time_s: Any) -> Any:
    """`HH:MM:SS` for a column of seconds, none negative."""
    distinct = pc.unique(time_s).drop_null()
    seconds = ints(distinct)
    parts = (pa.array(part).cast(pa.string()) for part in (seconds // 3600, seconds // 60 % 60, seconds % 60))
    text = pc.binary_join_element_wise(*(pc.utf8_lpad(part, 2, "0") for part in parts), ":")
    return text.take(pc.index_in(time_s, value_set=distinct))


def for_people(table: pa.Table, clocks: Collection[str]) -> pa.Table:
    """As a spreadsheet should show it: clock times under names without `_s`, flags as 0 and 1, and no formula."""
    names = [name.removesuffix("_s") if name in clocks else name for name in table.column_names]
    columns = []
    for name, column in zip(table.column_names, table.columns):
        if name in clocks:
            column = clock_text(column)
        elif pa.types.is_boolean(column.type):
            column = column.cast(pa.int8())
        elif not pa.types.is_primitive(column.type):
            column = guarded(_as_text(column))
        columns.append(column)
    return pa.table(columns, guarded(pa.array(names, pa.string())).to_pylist())


def _as_text(column: Any) -> Any:
    try:
        return column.cast(pa.string())
    except pa.ArrowException:  # lists and the like, in a column that the user added
        return pa.array([None if value is None else str(value) for value in column.to_pylist()], pa.string())


def write_csv(table: pa.Table, file: IO[bytes]) -> None:
    """UTF-8, with quotation marks only in a table that needs some."""
    texts = [column for column in table.columns if pa.types.is_string(column.type)]
    style = "needed" if np.any([_any_matches(column, NEEDS_QUOTES) for column in texts]) else "none"
    header = ",".join(_quoted(name) for name in table.column_names)
    file.write(f"{header}\n".encode())
    for start in range(0, len(table), BATCH_ROWS):  # in batches, between which Ctrl-C is heard
        text = pa.BufferOutputStream()
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=style)
        pyarrow.csv.write_csv(table.slice(start, BATCH_ROWS), text, options)
        file.write(text.getvalue())


def _quoted(name: str) -> str:
    if not re.search(NEEDS_QUOTES, name):
        return name
    return '"' + name.replace('"', '""') + '"'


def write_parquet(table: pa.Table, file: IO[bytes]) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(table, file, compression="zstd")
