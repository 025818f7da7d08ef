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
from railcore.io.demand.stations import StationNames, amount, loosely
from railcore.io.tables.header import top_rows
from railcore.io.tables.numbers import plain_numbers
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.synonyms import DESTINATION, ORIGIN
from railcore.io.tables.totals import adds_up, is_total, numbers_in
from railcore.io.tables.write import unguarded
from railcore.model.arrays import Flags, Floats, flags
from railcore.model.errors import InputError
from railcore.model.tables.conform import as_text

SIDES = dict.fromkeys((*ORIGIN, "entries", "origins"), "origins") | dict.fromkeys(
    (*DESTINATION, "exits", "destinations"), "destinations"
)
OTHER = {"origins": "destinations", "destinations": "origins"}
FILLERS = {"station", "stations", "stop", "stops", "zone", "zones", "code", "id", "name", "rows", "columns"}
MARGINS = {"all", "entries", "exits", "boardings", "alightings", "ons", "offs"}  # totals, unless stations
NOBODY = ("-", "\N{EN DASH}", "\N{EM DASH}", ".")


class Corner(NamedTuple):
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


def find_corner(grid: Sheet, names: StationNames) -> Corner | None:
    """A matrix has a row that names stations, or else the labels of a column below it, and no station twice."""
    top = top_rows(grid)
    best, most = None, 1
    for column in range(min(grid.table.num_columns - 2, 6)):
        side = [loosely(cell) if cell else "" for cell in as_text(grid.table.column(column)[:2000]).to_pylist()]
        for row, cells in enumerate(top[:-1]):
            below = Counter(filter(None, side[row + 1 :]))
            if not below or cells[column] in names.words or below.total() > 2 * len(below):
                continue
            labels = [cell for cell in cells[column + 1 : column + 2000] if cell]
            shared = {label for label in labels if loosely(label) in below}
            known = {label for label in labels if label in names.words}
            named_rows = sum(bool(names.stations(word)) for word in list(below)[:50])
            merit = len(shared | known) if named_rows or 2 * len(shared) > len(labels) else 0
            if merit > most and 2 * merit >= len(labels):
                best, most = Corner(row, column), merit
            if merit > 1 and 2 * merit >= len(labels):
                break  # rows of numbers below may look like numbered zones
    return best


def read_matrix(grid: Sheet, corner: Corner, names: StationNames, reading: Reading) -> Sheet:
    """A row for each cell that holds passengers."""
    top, first = top_rows(grid), corner.row + 1
    places = range(corner.column + 1, grid.table.num_columns)
    across = unguarded(as_text(pa.array([top[corner.row][place] for place in places], pa.string())))
    down = unguarded(as_text(grid.table.column(corner.column)[first:])).combine_chunks()
    limits.within(limits.MATRIX_CELLS, len(across) * len(down), f"{grid.source} has {{}} cells")
    text = as_text(
        pa.chunked_array([c for place in places for c in grid.table.column(place)[first:].chunks], pa.string())
    )
    filled = np.flatnonzero(flags(pc.and_not(text.is_valid(), pc.is_in(text, pa.array(NOBODY)))))
    column, row = np.divmod(filled, len(down))
    cells = replace(grid, table=pa.table({"passengers": text.take(filled)}), row=grid.row[first:][row])
    cells = cells if cells.plain else replace(plain_numbers(cells, {"passengers": False}, reading), plain=True)
    values = np.zeros((len(down), len(across)))
    values[row, column] = numbers_in(cells["passengers"])

    total_row, total_column = _margins(down, names), _margins(across, names)
    inner = np.nan_to_num(values) * ~total_row[:, None] * ~total_column
    for labels, margin, lines, sums in ((down, total_row, values, inner), (across, total_column, values.T, inner.T)):
        _check_margins(grid.source, labels, margin, lines, sums, reading)
    words = ~np.any(np.nan_to_num(values), axis=0)  # a column of names beside the codes
    named = np.array([bool(label and names.stations(label)) for label in across.to_pylist()])
    keep = ~total_row[row] & ~total_column[column] & (values[row, column] != 0) & ~(words & ~named)[column]
    notes = ~np.any(np.nan_to_num(values), axis=1) & [not (x and names.stations(x)) for x in down.to_pylist()]
    keep &= ~notes[row]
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


def _margins(labels: pa.Array, names: StationNames) -> Flags:
    words = labels.to_pylist()
    return flags([bool(w) and (is_total(w) or w.lower() in MARGINS) and not names.stations(w) for w in words])


def _check_margins(source: str, labels: Any, margin: Flags, lines: Floats, inner: Floats, reading: Reading) -> None:
    """Mark a last line that has no label and holds the sums, and say if a total is not the sum."""
    used = np.flatnonzero(inner.any(axis=1))
    if len(used) > 1 and not labels[used[-1]].is_valid and adds_up(inner[used[-1]], inner[used[:-1]].sum(axis=0)):
        margin[used[-1]], inner[used[-1]] = True, 0
    if margin.any():
        last = np.flatnonzero(margin)[-1]
        stated = lines[last][inner.any(axis=0)].sum()
        if not np.isnan(stated) and stated and not adds_up(stated, inner.sum()):
            reading.notices.append(
                f"{source}: its cells hold {amount(inner.sum())}, but its totals add up to {stated:,.0f}."
            )


def _rows_said(top: Sequence[Sequence[str]], corner: Corner) -> str | None:
    """What the words around the corner say that the rows are."""

    def said(cell: str) -> str | None:
        words = [word for word in loosely(cell).split() if word not in FILLERS]
        if not words or len(words) > 2 or any(word not in SIDES for word in words):
            return None
        points_across = re.match(r"[^\\/]*?(->|→|>)\s*($|[\\/])", cell) is not None
        return OTHER[SIDES[words[0]]] if points_across else SIDES[words[0]]

    under = top[corner.row + 1]
    beside = [under[corner.column]] if not any(under[corner.column + 1 :]) else []
    beside += [cell for row in top[corner.row :: -1] for cell in row[corner.column :: -1]]
    beside += [cell for row in top[corner.row + 1 :] for cell in row[: corner.column]]
    above = [cell for row in top[: corner.row] for cell in row[corner.column + 1 :]]
    found = [said(cell) for cell in beside] + [side and OTHER[side] for cell in above for side in [_plain(said, cell)]]
    return next(filter(None, found), None)


def _plain(said: Any, cell: str) -> str | None:
    return said(re.sub("->|→|>", "", cell))
