"""Bring one table to its declaration, or say what is wrong with it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import flags, floats
from railcore.model.clock import CLOCK_PATTERN, CLOCK_RANGE, LAST_TIME_S
from railcore.model.errors import TableError, TableProblem, listing, suggestion
from railcore.model.tables.declare import ARROW_TYPES, Column, Table

LONG_ROWS = 100_000
BLANKS = " \t\r\n\xa0\u2007\u202f\u3000\u200b\ufeff"
NUMBER_PATTERN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
FLAG_WORDS = dict.fromkeys(("1", "1.0", "true", "yes", "y"), 1.0) | dict.fromkeys(("0", "0.0", "false", "no", "n"), 0.0)
EXPECTED = {
    "integer": "a whole number",
    "number": "a number",
    "flag": "0 or 1",
    "clock": f"a clock time, HH:MM or HH:MM:SS, {CLOCK_RANGE}",
}

Respell = Callable[[pa.Array], pa.Array]


def faults(table: str, bad: Any, cause: Callable[[int], str]) -> Iterator[TableProblem]:
    """One problem if any row is bad, worded for the first."""
    rows = np.flatnonzero(flags(bad, missing=False))
    if len(rows):
        yield TableProblem(table, int(rows[0]), cause(int(rows[0])), len(rows))


def conform(data: Any, declared: Table, respell: Respell | None = None) -> pa.Table:
    """Every declared column in its own type, then any others as they came. Raises `TableError`.

    `respell` turns other spellings of clock times into the plain one.
    """
    table = as_arrow(data, declared)

    def converted(column: Column) -> tuple[Any, list[TableProblem]]:
        name = column.field if column.field in table.column_names else column.name
        if name in table.column_names:
            given = table[name] if name == column.name else _as_seconds(table[name])
            return _convert(given, column, declared.name, respell)
        if column.optional:
            return pa.repeat(pa.scalar(column.default, ARROW_TYPES[column.kind]), len(table)), []
        found = f"It has {listing(table.column_names, 12)}." if table.column_names else "It has no columns."
        hint = suggestion(name, set(table.column_names) - {column.name for column in declared.columns})
        return None, [TableProblem(declared.name, None, f"the column {name!r} is missing. {found}{hint}")]

    held = held_columns(table, declared)
    answers = across_columns(converted, held, len(table))
    columns = {column.field: values for column, (values, _) in zip(held, answers)}
    problems = [problem for _, found in answers for problem in found]
    if not problems:
        known = {name for column in declared.columns for name in (column.name, column.field)}
        table = pa.table(columns | {name: table[name] for name in table.column_names if name not in known})
        problems.extend(_repeats(table, declared))
    if problems:
        raise TableError(problems)
    return table


def held_columns(table: pa.Table, declared: Table) -> list[Column]:
    """The declared columns that the table has once it is conformed."""
    return [column for column in declared.columns if not column.omissible or column.name in table.column_names]


def unused_columns(table: pa.Table, declared: Table) -> dict[str, str]:
    """A remark on each column of a conformed table that is not declared. It may be meant for one that is empty."""
    remarks = {}
    held = held_columns(table, declared)
    for name in table.column_names[len(held) :]:
        unfilled = [column.name for column in held if _is_unfilled(table[column.field], column)]
        remarks[name] = f"the column {name!r} is not used.{suggestion(name.lower(), unfilled)}"
    return remarks


def _is_unfilled(values: pa.ChunkedArray, column: Column) -> bool:
    return column.optional and pc.unique(values).to_pylist() in ([], [column.default])


def across_columns(work: Callable[[Any], Any], columns: Iterable[Any], rows: int) -> list[Any]:
    """Each column's answer. Long ones are worked on as many threads as Arrow uses."""
    if rows < LONG_ROWS or pa.cpu_count() == 1:
        return list(map(work, columns))
    with ThreadPoolExecutor(pa.cpu_count(), "railcore") as pool:
        return list(pool.map(work, columns))


def as_arrow(data: Any, declared: Table) -> pa.Table:
    def refuse(cause: str) -> TableError:
        return TableError([TableProblem(declared.name, None, cause)])

    if not isinstance(data, Mapping) and not hasattr(data, "__arrow_c_stream__"):
        raise refuse(f"give an Arrow, pandas, Polars or DuckDB table or a dict of columns, not {type(data).__name__}.")
    try:
        table = data if isinstance(data, pa.Table) else pa.table(dict(data) if isinstance(data, Mapping) else data)
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise refuse(f"it cannot be read as a table: {error}") from error
    names = table.column_names
    if twice := sorted(name for name, count in Counter(names).items() if count > 1):
        raise refuse(f"it has more than one column named {listing(twice)}.")
    if len(table) > declared.most_rows:
        raise refuse(f"it has {len(table):,} rows; the limit is {declared.most_rows:,}.")
    return table


def _as_seconds(given: Any) -> Any:
    """A clock column under its `_s` name holds seconds, also when a text file has made words of them."""
    if not _is_text(given.type):
        return given
    text = as_text(given)
    return text.cast(pa.float64()) if pc.all(pc.match_substring_regex(text, NUMBER_PATTERN)).as_py() else given


def _convert(given: Any, column: Column, table: str, respell: Respell | None) -> tuple[Any, list[TableProblem]]:
    """The column in its declared type, or None and its problems."""
    textual = column.kind in ("id", "text")
    wanted = ARROW_TYPES[column.kind]
    if not textual and _fit_already(given, column):
        return given, []
    try:
        if textual or _is_text(given.type) or pa.types.is_dictionary(given.type):
            given = as_text(given)
        if not textual and _is_text(given.type):
            # Columns of text repeat few values, so each is parsed and judged once.
            distinct, spread = _encoded(given)
            parsed = _parse(distinct, column, respell)
            complete = column.optional or not given.null_count
            if complete and not any(_unfit(distinct, parsed, column, table)):
                return _with_default(spread(parsed.cast(wanted)), column), []
            values = spread(parsed)
        else:
            values = given if textual else _numbers(given, column)
    except pa.ArrowException:
        return None, [
            TableProblem(table, None, f"the column {column.name!r} holds {given.type}, which cannot be used.")
        ]
    found: list[TableProblem] = []
    if given.null_count and not column.optional:
        found.extend(faults(table, given.is_null(), lambda _: f"{column.name} is empty."))
    if not textual:
        found.extend(_unfit(given, values, column, table))
    if column.choices:
        given = pc.utf8_lower(given)
        unknown = pc.and_(given.is_valid(), pc.invert(pc.is_in(given, pa.array(column.choices))))
        wanted_words = " or ".join(map(repr, column.choices))
        found.extend(
            faults(table, unknown, lambda row: f"{column.name} is {values[row].as_py()!r}, but must be {wanted_words}.")
        )
    if found:
        return None, found
    return _with_default(given if given.type == wanted else values.cast(wanted), column), []


def _with_default(values: Any, column: Column) -> Any:
    return values.fill_null(column.default) if values.null_count and column.default is not None else values


def _fit_already(given: pa.ChunkedArray, column: Column) -> bool:
    """Whole numbers and flags that railcore made itself need only their extremes looked at."""
    if given.type != ARROW_TYPES[column.kind] or column.kind == "number" or given.null_count or len(given) == 0:
        return False
    least, most = pc.min_max(given).as_py().values()
    lowest = max(column.least, 1 if column.positive else 0)
    highest = LAST_TIME_S if column.kind == "clock" else column.most
    return bool(lowest <= least and most <= highest)


def as_text(cells: Any) -> Any:
    """Trimmed text, with null for what is blank or NaN. The number 12.0 becomes 12."""
    if pa.types.is_dictionary(cells.type):
        chunks = [as_text(chunk.dictionary).take(chunk.indices) for chunk in pa.chunked_array(cells).chunks]
        return pa.chunked_array(chunks, pa.string())
    if pa.types.is_floating(cells.type):
        whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 2.0**53))
        digits = pc.if_else(whole, cells, None).cast(pa.int64()).cast(pa.string())
        return pc.coalesce(digits, pc.if_else(pc.is_nan(cells), None, cells).cast(pa.string()))
    cells = cells.cast(pa.string())
    chunks = [_trimmed(chunk) for chunk in getattr(cells, "chunks", [cells])]
    return pa.chunked_array(chunks, pa.string()) if isinstance(cells, pa.ChunkedArray) else chunks[0]


def _trimmed(text: pa.Array) -> pa.Array:
    """Most columns are visible ASCII throughout, which their bytes show far sooner than a trim would."""
    if text.null_count == len(text):
        return text
    if text.offset:  # the if_else of older PyArrows garbles a slice of text
        text = pa.concat_arrays([text])
    _, offsets, data = text.buffers()
    ends = np.frombuffer(offsets, np.int32, len(text) + 1)
    if ends[0] == ends[-1]:
        return pa.nulls(len(text), pa.string())
    if np.frombuffer(data, np.int8)[ends[0] : ends[-1]].min() <= ord(" "):
        text = pc.utf8_trim(text, BLANKS)
    elif (ends[1:] > ends[:-1]).all():
        return text
    blank = pc.equal(pc.binary_length(text), 0)
    return pc.if_else(blank, None, text) if pc.any(blank).as_py() else text


def _is_text(arrow_type: pa.DataType) -> bool:
    return arrow_type in (pa.string(), pa.large_string(), pa.string_view())


def _numbers(given: pa.ChunkedArray, column: Column) -> Any:
    """A column that is not text, as float64."""
    if column.kind == "clock" and (pa.types.is_time(given.type) or pa.types.is_duration(given.type)):
        storage = pa.int32() if given.type.bit_width == 32 else pa.int64()
        ticks = given.cast(storage).cast(pa.float64(), safe=False)
        return pc.divide(ticks, {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[given.type.unit])
    return given.cast(pa.float64(), safe=False)


def _encoded(cells: Any) -> tuple[pa.Array, Callable[[pa.Array], pa.ChunkedArray]]:
    """A column's distinct values, and the function that turns something for each of those into a column."""
    chunks = pa.chunked_array(cells if isinstance(cells, pa.ChunkedArray) else [cells]).dictionary_encode().chunks
    distinct = chunks[-1].dictionary if chunks else pa.array([], cells.type)
    return distinct, lambda values: pa.chunked_array([values.take(chunk.indices) for chunk in chunks], values.type)


def by_distinct(cells: Any, convert: Callable[[pa.Array], pa.Array]) -> pa.ChunkedArray:
    """A column converted by a function that is given each of its values once."""
    distinct, spread = _encoded(cells)
    return spread(convert(distinct))


def _parse(text: pa.Array, column: Column, respell: Respell | None) -> pa.Array:
    """Text as float64, with null where it cannot be read."""
    if column.kind == "flag":
        word = pc.index_in(pc.utf8_lower(text), value_set=pa.array(FLAG_WORDS.keys()))
        return pa.array(FLAG_WORDS.values()).take(word)
    if column.kind == "clock":
        parts = pc.extract_regex(respell(text) if respell else text, CLOCK_PATTERN).flatten()
        hours, minutes, seconds = (pc.utf8_lpad(part, 1, "0").cast(pa.float64()) for part in parts)
        whole_minutes = pc.add(pc.multiply(hours, 60), minutes)
        return pc.add(pc.multiply(whole_minutes, 60), seconds)
    return pc.if_else(pc.match_substring_regex(text, NUMBER_PATTERN), text, None).cast(pa.float64())


def _unfit(given: Any, numbers: Any, column: Column, table: str) -> Iterator[TableProblem]:
    """The problems of cells that cannot be read or are out of range. `numbers` is `given` as float64."""

    def but(cause: str) -> Callable[[int], str]:
        return lambda row: f"{column.name} is {given[row].as_py()!r}, but must be {cause}."

    values = floats(numbers, missing=np.nan)
    readable = np.isfinite(values)
    if column.kind == "flag":
        readable &= (values == 0) | (values == 1)
    elif column.kind != "number":
        readable &= values == np.rint(values)
    yield from faults(table, flags(given.is_valid()) & ~readable, but(EXPECTED[column.kind]))
    if column.kind == "clock":
        outside = readable & ((values < 0) | (values > LAST_TIME_S))
        yield from faults(table, outside, but(CLOCK_RANGE))
        return
    low = values <= 0 if column.positive else values < column.least
    yield from faults(table, readable & low, but("above 0" if column.positive else f"at least {column.least:,g}"))
    yield from faults(table, readable & (values > column.most), but(f"at most {column.most:,.0f}"))


def _repeats(table: pa.Table, declared: Table) -> Iterator[TableProblem]:
    """The problem of rows whose key an earlier row has."""
    if not declared.key or len(pc.unique(table[declared.key[0]])) == len(table):
        return
    keys = table.select(declared.key).append_column("#", pa.array(np.arange(len(table))))
    first_rows = keys.group_by(declared.key, use_threads=False).aggregate([("#", "min")])["#_min"]
    repeated = np.ones(len(table), bool)
    repeated[first_rows.to_numpy()] = False

    def cause(row: int) -> str:
        return ", ".join(f"{name} {table[name][row].as_py()!r}" for name in declared.key) + " is on an earlier row too."

    yield from faults(declared.name, repeated, cause)
