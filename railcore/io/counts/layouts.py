"""Counts that have no column of boardings and none of alightings, but say the side in a cell or in each header."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.demand import day_types, times
from railcore.io.tables.clocks import each_distinct
from railcore.io.tables.header import folded
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.synonyms import SYNONYMS, VAGUE_COUNTS

SIDES = ("boardings", "alightings")
SIDE_NAMED = {folded(name): side for side in SIDES for name in SYNONYMS[side]}
# Beside a single tap, a vague name is that of a card's number or a fare.
COUNT_NAMES = {folded(name) for name in ("passengers", *SYNONYMS["passengers"]) if name not in VAGUE_COUNTS}


def with_sides(sheet: Sheet, reading: Reading) -> Sheet:
    """With those columns, and a row for each period or day that had a column. Other layouts stay as they are."""
    sheet = _of_sided_headers(sheet)
    return sheet if any(side in sheet for side in SIDES) else _of_sided_rows(sheet, reading)


def _of_sided_headers(sheet: Sheet) -> Sheet:
    """Such as `entries_7`, `07:00-08:00 exits` and `Saturday boardings`."""
    parts = {name: found for name in sheet.table.column_names if (found := _side_and_label(name))}
    labels = list(dict.fromkeys(label for _, label in parts.values()))
    kind = _kind_of(labels)
    if kind is None or kind in sheet or (len(labels) == 1 and any(side in sheet for side in SIDES)):
        return sheet
    column = {found: name for name, found in parts.items()}
    counts = {side: [column.get((side, label)) for label in labels] for side in SIDES}
    return _stacked(sheet.without(*SIDES), counts, kind, labels)  # beside these, a plain side is their total


def _side_and_label(header: str) -> tuple[str, str] | None:
    for gap in re.finditer(r"[\s_]+|(?<=[^\W\d_])(?=\d)", header):
        before, after = header[: gap.start()], header[gap.end() :]
        for word, label in ((before, after), (after, before)):
            if folded(word) in SIDE_NAMED and _kind_of([label.strip("()")]):
                return SIDE_NAMED[folded(word)], label.strip("()")
    return None


def _of_sided_rows(sheet: Sheet, reading: Reading) -> Sheet:
    """A column says `entry` or `exit`, and the counts are in one other, or in one for each period or day."""
    names = sheet.table.column_names
    side_column = next((name for name in names if _holds_sides(sheet, name)), None)
    if side_column is None:
        return sheet
    labels = [name for name in names if _kind_of([name])]
    count = next((name for name in names if folded(name) in COUNT_NAMES), None)
    if (kind := _kind_of(labels)) and kind not in sheet and (count is None or len(labels) > 1):
        count = "<count>"
        sheet = _stacked(sheet, {count: [*labels]}, kind, labels)
    if count is None:
        return sheet
    reading.notices.append(f"{sheet.source}: told boardings from alightings by the column {side_column!r}.")
    side = each_distinct(sheet.text(side_column), lambda word: SIDE_NAMED.get(folded(word or "")), pa.string())
    other_side = None if sheet[count].null_count else "0"  # a 0 would fill the gap where nobody counted
    columns = {}
    for name in pc.unique(side).drop_null().to_pylist():
        columns[name] = pc.if_else(pc.equal(side, name), sheet.text(count), pa.scalar(other_side, pa.string()))
    return sheet.without(side_column, count).having(**columns).filter(side.is_valid())


def _holds_sides(sheet: Sheet, name: str) -> bool:
    """Rows of totals may stand among them."""
    if not (pa.types.is_string(sheet[name].type) or pa.types.is_dictionary(sheet[name].type)):
        return False
    words = pc.unique(sheet.text(name)).drop_null()[: len(SIDE_NAMED)].to_pylist()
    sides = set(map(folded, words)) - {"total"}
    return bool(sides) and sides <= SIDE_NAMED.keys()


def _kind_of(labels: list[str]) -> str | None:
    """The column that would hold these labels."""
    if labels and all(times.span_s(label) for label in labels):
        return "time"
    return "day type" if labels and all(map(day_types.weekdays, labels)) else None


def _stacked(sheet: Sheet, counts: dict[str, list[str | None]], kind: str, labels: list[str]) -> Sheet:
    """Each row once for each label, which goes under `kind`. `counts` has each new column's old one for each label."""
    limits.within(limits.MATRIX_CELLS, len(labels) * len(sheet), f"{sheet.source} has {{}} cells")
    columns = {kind: pa.array(labels).take(np.repeat(np.arange(len(labels)), len(sheet)))}
    for count, old in counts.items():
        parts = [sheet.text(name).combine_chunks() if name else pa.nulls(len(sheet), pa.string()) for name in old]
        columns[count] = pa.concat_arrays(parts)
    rows = sheet.without(*(name for old in counts.values() for name in old if name))
    return rows.take(np.tile(np.arange(len(sheet)), len(labels))).having(**columns)
