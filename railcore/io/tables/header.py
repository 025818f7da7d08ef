"""Find the header of a grid, and keep the rows below it that hold data."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.delimited import TOP_ROWS
from railcore.io.tables.sheet import Sheet
from railcore.model.arrays import flags
from railcore.model.errors import InputError
from railcore.model.tables.conform import BLANKS, across_columns, as_text
from railcore.model.tables.declare import Table

Synonyms = Mapping[str, Sequence[str]]
"""Other names of each column, the likeliest first."""


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Letters and digits alone, without case or accents."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", text.casefold()) if letter.isalnum())


def top_rows(grid: Sheet) -> list[list[str]]:
    columns = [column.to_pylist() for column in grid.table.slice(0, TOP_ROWS).columns]
    return [[cell.strip(BLANKS) for cell in row] for row in zip(*columns)]


def match_columns(cells: Sequence[str], declared: Table, synonyms: Synonyms) -> dict[str, list[int]]:
    """The places in a row at which each declared column is named, by the best name that the row has for it."""
    places: dict[str, list[int]] = {}
    for place, cell in enumerate(cells):
        places.setdefault(folded(cell), []).append(place)
    found = {}
    for column in declared.columns:
        for name in (column.name, column.field):
            if column.name not in found and folded(name) in places:
                found[name] = places.pop(folded(name))
    for column in declared.columns:
        for name in synonyms.get(column.name, ()):
            if found.keys().isdisjoint((column.name, column.field)) and folded(name) in places:
                found[column.name] = places.pop(folded(name))
    return found


def find_header(top: Sequence[Sequence[str]], declared: Table, synonyms: Synonyms) -> int:
    """The first row that names all that is needed, or else most of it, or else is fullest."""
    named: list[int] = []
    needed = {column.name for column in declared.columns if not column.optional}
    for row in top:
        found = match_columns(row, declared, synonyms)
        if len(needed) > 1 and needed <= set(found):
            return len(named)
        named.append(len(found))
    return int(np.argmax(named if 2 * max(named) > len(needed) else [sum(map(bool, row)) for row in top]))


def headed(grid: Sheet, declared: Table, synonyms: Synonyms | None = None, *, others: bool = True) -> Sheet:
    """The rows below the header, trimmed, with null for an empty cell. `others` keeps undeclared columns too."""
    top = top_rows(grid)
    if not any(map(any, top)):
        raise InputError(f"{grid.source} is empty. It needs a header row.")
    header = find_header(top, declared, synonyms or {})
    names = _names(top[header], declared, synonyms or {}, others, grid.where(header))
    body = replace(grid, table=grid.table.slice(header + 1), row=grid.row[header + 1 :])
    _refuse_overflow(body, top[header])
    columns = across_columns(as_text, body.table.select(list(names)).columns, len(body))
    body = replace(body, table=pa.table(columns, list(names.values())))
    return _without_header_again(without_empty_rows(body), [top[header][place] for place in names])


def renamed(sheet: Sheet, declared: Table, synonyms: Synonyms) -> Sheet:
    """A table that came with column names, under the declared ones."""
    names = _names(sheet.table.column_names, declared, synonyms, True, sheet.source)
    return replace(sheet, table=sheet.table.select(list(names)).rename_columns(list(names.values())))


def _names(cells: Sequence[str], declared: Table, synonyms: Synonyms, others: bool, where: str) -> dict[int, str]:
    """The name that each place of the header keeps."""
    found = match_columns(cells, declared, synonyms)
    for name, places in found.items():
        if len(places) > 1:
            raise InputError(f"{where}: {len(places)} columns are named {name!r}. Keep one of them.")
    names = {places[0]: name for name, places in found.items()}
    taken = set(found)
    for place, cell in enumerate(cells if others or not found else ()):
        if cell and place not in names:
            names[place] = cell if cell not in taken else f"{cell} ({place + 1})"
            taken.add(cell)
    return dict(sorted(names.items()))


def _without_header_again(body: Sheet, header: Sequence[str]) -> Sheet:
    """Files that were joined end to end repeat their header."""
    again = np.full(len(body), len(header) > 1)
    for column, cell in zip(body.table.columns, header):
        if again.any():
            again &= flags(pc.equal(column, cell), missing=False)
    return body.filter(~again)


def without_empty_rows(sheet: Sheet) -> Sheet:
    if any(column.null_count == 0 for column in sheet.table.columns):
        return sheet
    return sheet.filter(np.any([flags(column.is_valid()) for column in sheet.table.columns], axis=0))


def _refuse_overflow(body: Sheet, header: Sequence[str]) -> None:
    """In a text file, a number beyond the last named column is most often half of a value that holds a delimiter."""
    beyond = max(place for place, cell in enumerate(header) if cell) + 1
    if body.delimiter and beyond < len(header):
        cells = as_text(body.table.column(beyond))
        body.refuse(
            cells.is_valid(),
            lambda row: (
                f"it has more cells than the header, and {cells[row].as_py()!r} belongs to no column. "
                f"Put a value that holds {body.delimiter!r} in quotation marks, or give the column a name."
            ),
        )
