"""Rows that are not data: totals, and notes at the foot."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Floats, flags, floats
from railcore.model.errors import counted
from railcore.model.tables.conform import NUMBER_PATTERN
from railcore.model.tables.declare import Table

TOTAL = "(grand |sub ?-?|row |column )?(totals?|totale|totaal|totalt|sum|summe|gesamt|insgesamt|итого|合计|总计|合計):?"
WITH_TOTAL = rf"(.* )?{TOTAL}([ (].*)?"
MOST_NOTE_ROWS = 20
NOTE = r"^(#|\*|©|(source|note|generated|exported|printed|report|page|end of)s?\b|\(?\d+ rows?\b)"


def is_total(label: str) -> bool:
    return re.fullmatch(rf"{TOTAL}( ?\(.*| entries| exits| trips)?", label.lower()) is not None


def numbers_in(cells: Any) -> Floats:
    """NaN for what is no plain number."""
    if pa.types.is_string(cells.type):
        cells = pc.if_else(pc.match_substring_regex(cells, NUMBER_PATTERN), cells, None)
    elif not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        return np.full(len(cells), np.nan)
    values = floats(cells.cast(pa.float64(), safe=False), missing=np.nan)
    return np.where(np.abs(values) < 1e30, values, np.nan)


def adds_up(total: Any, parts: Any) -> bool:
    """Within what rounding the parts would explain."""
    return bool(np.allclose(total, parts, rtol=1e-3, atol=1e-6))


def without_totals(sheet: Sheet, declared: Table, known: Collection[str], reading: Reading) -> Sheet:
    """Without notes and rows of totals. A `known` id is data even if spelled like a total. Numbers must be plain."""
    sheet = _without_notes(sheet, declared, reading)
    present = [column for column in declared.columns if column.name in sheet]
    labels = [column for column in present if column.kind in ("id", "text")]
    counts = [column.name for column in present if column.kind in ("number", "integer")]
    if len(sheet) < 2 or not labels:
        return sheet
    texts = [name for name in sheet.table.column_names if name not in counts and pa.types.is_string(sheet[name].type)]

    # Where a station or a time belongs, the word alone marks a total.
    stations_and_times = [
        column.name
        for column in present
        if column.refers_to == "stations" or column.kind == "clock" or column.name in ("time", "date")
    ]
    total = _rows_matching(sheet, [name for name in stations_and_times if name in texts], TOTAL, known)

    # A name may hold the word too, so elsewhere the row must also lack a label that it needs.
    lacks_label = np.zeros(len(sheet), bool)
    for column in labels:
        if not column.optional:
            lacks_label |= flags(sheet[column.name].is_null())
    if lacks_label.any():
        total[lacks_label] |= _rows_matching(sheet.filter(lacks_label), texts, WITH_TOTAL, known)

    # A last row with no other label is a total if it holds the sum of a column.
    last_labels = [sheet[column.name][-1].as_py() for column in labels]
    if not total[-1] and all(word is None or (is_total(word) and word not in known) for word in last_labels):
        total[-1] = any(_ends_in_sum(numbers_in(sheet[name])[~total]) for name in counts)

    if total.any():
        first = f"row {sheet.row[total][0]}"
        reading.notices.append(f"{sheet.source}: left out {counted(int(total.sum()), 'row')} of totals, from {first}.")
    return sheet.filter(~total)


def _rows_matching(sheet: Sheet, names: list[str], pattern: str, known: Collection[str]) -> Flags:
    """[row] Whether one of these columns has a cell that matches, and is no known id."""
    found = np.zeros(len(sheet), bool)
    for name in names:
        distinct = pc.unique(sheet[name])
        words = distinct.filter(pc.match_substring_regex(distinct, f"^({pattern})$", ignore_case=True)).to_pylist()
        if words := [word for word in words if word not in known]:
            found |= flags(pc.is_in(sheet[name], pa.array(words)))
    return found


def _ends_in_sum(values: Floats) -> bool:
    return bool(values[-1] != 0) and adds_up(values[-1], np.nansum(values[:-1]))


def _without_notes(sheet: Sheet, declared: Table, reading: Reading) -> Sheet:
    """A note has one cell, below the data. It is worded as notes are, or stands apart and could not be a row."""
    needed = sum(not column.optional for column in declared.columns)
    first = len(sheet)  # of the rows at the foot that have one cell
    earliest = max(len(sheet) - MOST_NOTE_ROWS, 1)
    while first > earliest and sum(column[first - 1].is_valid for column in sheet.table.columns) == 1:
        first -= 1
    for row in range(first, len(sheet)):
        [text] = (str(column[row]) for column in sheet.table.columns if column[row].is_valid)
        apart = sheet.row[row] > sheet.row[row - 1] + 1
        worded = re.match(NOTE, text.lower()) is not None
        # Where one cell can be a whole row, a note must show both signs.
        is_note = (worded or (apart and " " in text)) if needed > 1 else (worded and apart)
        if is_note or text == "```":
            reading.notices.append(f"{sheet.where(row)}: took {text[:40]!r} and anything below it for a note.")
            return sheet.take(np.arange(row))
    return sheet
