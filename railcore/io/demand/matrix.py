"""Demand as a matrix, with stations down the side and along the top."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.demand.stations import StationNames, loosely, passenger_count
from railcore.io.tables.header import top_rows
from railcore.io.tables.numbers import plain_numbers
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.synonyms import DESTINATION, ORIGIN
from railcore.io.tables.totals import adds_up, is_total, numbers_in
from railcore.io.tables.write import unguarded
from railcore.model.arrays import Flags, Floats, flags
from railcore.model.errors import InputError
from railcore.model.tables.conform import as_text

SIDES = {  # what a word beside the matrix says that its rows or columns are
    **dict.fromkeys((*ORIGIN, "entries", "origins"), "origins"),
    **dict.fromkeys((*DESTINATION, "exits", "destinations"), "destinations"),
}
OTHER_SIDE = {"origins": "destinations", "destinations": "origins"}
FILLERS = {"station", "stations", "stop", "stops", "zone", "zones", "code", "id", "name", "rows", "columns"}
MARGINS = {"all", "entries", "exits", "boardings", "alightings", "ons", "offs"}  # totals, unless stations
EMPTY_MARKS = ("-", "\N{EN DASH}", "\N{EM DASH}", ".")


class MatrixCorner(NamedTuple):
    """The row of the column labels, and the column of the row labels."""

    row: int
    column: int


def as_grid(cells: Sheet) -> Sheet:
    """A Parquet file or a data frame, with its column names as a first row."""
    if not cells.named:
        return cells
    index = (cells.table.schema.pandas_metadata or {}).get("index_columns", ())  # which pandas puts last
    names = sorted(cells.table.column_names, key=lambda name: name not in index)
    columns = [pa.chunked_array([[name], *cells.text(name).fill_null("").chunks], pa.string()) for name in names]
    return replace(Sheet.of(cells.source, pa.table(columns, names)), row=np.arange(len(cells) + 1), plain=True)


def find_corner(grid: Sheet, names: StationNames) -> MatrixCorner | None:
    """A matrix has a row that names stations, or else the labels of a column below it, and no station twice."""
    top = top_rows(grid)
    best = None
    best_score = 1
    for column in range(min(grid.table.num_columns - 2, 6)):
        side = [loosely(cell) if cell else "" for cell in as_text(grid.table.column(column)[:2000]).to_pylist()]
        for row, cells in enumerate(top[:-1]):
            row_labels = Counter(label for label in side[row + 1 :] if label)
            mostly_repeats = row_labels.total() > 2 * len(row_labels)
            if not row_labels or cells[column] in names.words or mostly_repeats:
                continue
            column_labels = [cell for cell in cells[column + 1 : column + 2000] if cell]
            score = _station_labels(column_labels, list(row_labels), names)
            if score > 1 and 2 * score >= len(column_labels):
                if score > best_score:
                    best = MatrixCorner(row, column)
                    best_score = score
                break  # rows of numbers below may look like numbered zones
    return best


def _station_labels(column_labels: list[str], row_labels: list[str], names: StationNames) -> int:
    """How many column labels are stations or label a row too. 0 if the row labels do not look like a matrix's."""
    down_the_side = set(row_labels)
    shared = {label for label in column_labels if loosely(label) in down_the_side}
    known = {label for label in column_labels if label in names.words}
    rows_name_stations = any(names.stations(label) for label in row_labels[:50])
    if rows_name_stations or 2 * len(shared) > len(column_labels):
        return len(shared | known)
    return 0


def read_matrix(grid: Sheet, corner: MatrixCorner, names: StationNames, reading: Reading) -> Sheet:
    """A row for each cell that holds passengers."""
    top = top_rows(grid)
    first_row, first_column = corner.row + 1, corner.column + 1
    across = unguarded(as_text(pa.array(top[corner.row][first_column:], pa.string())))
    down = unguarded(as_text(grid.table.column(corner.column)[first_row:])).combine_chunks()
    limits.within(limits.MATRIX_CELLS, len(across) * len(down), f"{grid.source} has {{}} cells")

    # The filled cells, column after column.
    chunks = [chunk for cells in grid.table.columns[first_column:] for chunk in cells[first_row:].chunks]
    text = as_text(pa.chunked_array(chunks, pa.string()))
    filled = np.flatnonzero(flags(pc.and_not(text.is_valid(), pc.is_in(text, pa.array(EMPTY_MARKS)))))
    column, row = np.divmod(filled, len(down))
    cells = replace(grid, table=pa.table({"passengers": text.take(filled)}), row=grid.row[first_row:][row])
    if not cells.plain:
        cells = replace(plain_numbers(cells, {"passengers": False}, reading), plain=True)
    values = np.zeros((len(down), len(across)))
    values[row, column] = numbers_in(cells["passengers"])

    total_row = _margins(down, names)
    total_column = _margins(across, names)
    numbers = np.nan_to_num(values)
    inner = np.where(total_row[:, None] | total_column, 0.0, numbers)
    _check_margins(grid.source, down, total_row, values, inner, reading)
    _check_margins(grid.source, across, total_column, values.T, inner.T, reading)

    # Neither numbers nor a station: a row of notes, or a column of names beside the codes.
    text_row = ~numbers.any(axis=1) & ~_is_station(down, names)
    text_column = ~numbers.any(axis=0) & ~_is_station(across, names)
    keep = ~(total_row | text_row)[row] & ~(total_column | text_column)[column] & (values[row, column] != 0)
    cells = cells.having(down=down.take(row), across=across.take(column)).filter(keep)
    cells.refuse(
        pc.or_(cells["down"].is_null(), cells["across"].is_null()),
        lambda at: f"{cells['passengers'][at].as_py()!r} stands in a row or column that has no station.",
    )
    for labels, side, margin in ((down, "rows", total_row), (across, "columns", total_column)):
        counts = Counter(labels.filter(~margin).drop_null().to_pylist())
        if twice := [label for label, count in counts.items() if count > 1]:
            raise InputError(f"{grid.source}: two {side} are labelled {twice[0]!r}. Give one matrix to a sheet.")
    return oriented(cells, _rows_said(top, corner), reading)


def oriented(cells: Sheet, said: str | None, reading: Reading) -> Sheet:
    """With `down` and `across` as origin and destination, in the order that is set, or said, or usual."""
    rows = reading.options.matrix_rows or said or "origins"
    if reading.options.matrix_rows is None:
        why = "as its labels say" if said else "as is usual"
        reading.notices.append(
            f"{cells.source}: took the rows of the matrix as {rows}, {why}. import.matrix_rows can say otherwise."
        )
    elif said not in (None, rows):
        reading.notices.append(f"{cells.source}: took the rows as {rows}, as set, though its labels say {said}.")
    origin, destination = ("down", "across") if rows == "origins" else ("across", "down")
    return cells.having(origin=cells[origin], destination=cells[destination]).without("down", "across")


def _is_station(labels: pa.Array, names: StationNames) -> Flags:
    return flags([bool(label and names.stations(label)) for label in labels.to_pylist()])


def _margins(labels: pa.Array, names: StationNames) -> Flags:
    """[label] Whether it heads a row or column of totals."""
    says_total = [bool(label) and (is_total(label) or label.lower() in MARGINS) for label in labels.to_pylist()]
    return flags(says_total) & ~_is_station(labels, names)


def _check_margins(source: str, labels: Any, margin: Flags, lines: Floats, inner: Floats, reading: Reading) -> None:
    """Give a notice if the stated totals are not the sum of the cells. A line is a row, or transposed a column.

    A last line that has no label and holds the sums is a total too: it is set in `margin` and zeroed in `inner`.
    """
    used = np.flatnonzero(inner.any(axis=1))
    if len(used) > 1 and not labels[used[-1]].is_valid and adds_up(inner[used[-1]], inner[used[:-1]].sum(axis=0)):
        margin[used[-1]] = True
        inner[used[-1]] = 0
    if margin.any():
        last = np.flatnonzero(margin)[-1]
        stated = lines[last][inner.any(axis=0)].sum()
        if not np.isnan(stated) and stated and not adds_up(stated, inner.sum()):
            reading.notices.append(
                f"{source}: its cells hold {passenger_count(inner.sum())}, but its totals add up to {stated:,.0f}."
            )


def _rows_said(top: Sequence[Sequence[str]], corner: MatrixCorner) -> str | None:
    """What the words around the corner say that the rows are. Those beside the rows go before those above."""
    under = top[corner.row + 1]
    beside = [under[corner.column]] if not any(under[corner.column + 1 :]) else []
    beside += [cell for row in top[corner.row :: -1] for cell in row[corner.column :: -1]]
    beside += [cell for row in top[corner.row + 1 :] for cell in row[: corner.column]]
    for cell in beside:
        if rows := _side_named(cell):
            return rows
    above = [cell for row in top[: corner.row] for cell in row[corner.column + 1 :]]
    for cell in above:
        if columns := _side_named(re.sub("->|→|>", "", cell)):
            return OTHER_SIDE[columns]
    return None


def _side_named(cell: str) -> str | None:
    """Origins for "From" or "Entry / Exit". An arrow after the first word, as in "To →", makes it of the other axis."""
    words = [word for word in loosely(cell).split() if word not in FILLERS]
    if not words or len(words) > 2 or any(word not in SIDES for word in words):
        return None
    side = SIDES[words[0]]
    points_across = re.match(r"[^\\/]*?(->|→|>)\s*($|[\\/])", cell) is not None
    return OTHER_SIDE[side] if points_across else side
