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
    """The indices of the cells that name each declared column, by the best name that the row has for it."""
    indices: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        indices.setdefault(folded(cell), []).append(index)
    found = {}
    for column in declared.columns:
        for name in (column.name, column.field):
            if column.name not in found and folded(name) in indices:
                found[name] = indices.pop(folded(name))
    for column in declared.columns:
        for name in synonyms.get(column.name, ()):
            if found.keys().isdisjoint((column.name, column.field)) and folded(name) in indices:
                found[column.name] = indices.pop(folded(name))
    return found


def find_header(top: Sequence[Sequence[str]], declared: Table, synonyms: Synonyms) -> int:
    """The first row that names all that is needed, or else most of it, or else is fullest."""
    needed = {column.name for column in declared.columns if not column.optional}
    columns_named = []
    for index, row in enumerate(top):
        found = match_columns(row, declared, synonyms)
        if len(needed) > 1 and needed <= set(found):
            return index
        columns_named.append(len(found))
    if 2 * max(columns_named) > len(needed):
        return int(np.argmax(columns_named))
    cells_filled = [sum(map(bool, row)) for row in top]
    return int(np.argmax(cells_filled))


def headers_of(cells: Sheet, declared: Table, synonyms: Synonyms) -> dict[str, str]:
    """The file's own name for each declared column that it has."""
    top = [cells.table.column_names] if cells.named else top_rows(cells) or [[]]
    header = top[find_header(top, declared, synonyms)]
    return {name: header[indices[0]] for name, indices in match_columns(header, declared, synonyms).items()}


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
    return _without_repeated_header(without_empty_rows(body), [top[header][index] for index in names])


def renamed(sheet: Sheet, declared: Table, synonyms: Synonyms) -> Sheet:
    """A table that came with column names, under the declared ones."""
    names = _names(sheet.table.column_names, declared, synonyms, True, sheet.source)
    return replace(sheet, table=sheet.table.select(list(names)).rename_columns(list(names.values())))


def _names(cells: Sequence[str], declared: Table, synonyms: Synonyms, others: bool, where: str) -> dict[int, str]:
    """The name of each column that is kept, by its index. If none is declared, all are kept for the error to list."""
    found = match_columns(cells, declared, synonyms)
    for name, indices in found.items():
        if len(indices) > 1:
            raise InputError(f"{where}: {len(indices)} columns are named {name!r}. Keep one of them.")
    names = {indices[0]: name for name, indices in found.items()}
    if others or not found:
        taken = set(found)
        for index, cell in enumerate(cells):
            if cell and index not in names:
                names[index] = cell if cell not in taken else f"{cell} ({index + 1})"
                taken.add(cell)
    return dict(sorted(names.items()))


def _without_repeated_header(body: Sheet, header: Sequence[str]) -> Sheet:
    """Files that were joined end to end repeat their header."""
    if len(header) < 2:
        return body
    is_header = np.ones(len(body), bool)
    for column, cell in zip(body.table.columns, header):
        if is_header.any():
            is_header &= flags(pc.equal(column, cell), missing=False)
    return body.filter(~is_header)


def without_empty_rows(sheet: Sheet) -> Sheet:
    if any(column.null_count == 0 for column in sheet.table.columns):
        return sheet
    return sheet.filter(np.any([flags(column.is_valid()) for column in sheet.table.columns], axis=0))


def _refuse_overflow(body: Sheet, header: Sequence[str]) -> None:
    """In a text file, a number beyond the last named column is most often half of a value that holds a delimiter."""
    beyond = max(index for index, cell in enumerate(header) if cell) + 1
    if body.delimiter and beyond < len(header):
        cells = as_text(body.table.column(beyond))
        body.refuse(
            cells.is_valid(),
            lambda row: (
                f"it has more cells than the header, and {cells[row].as_py()!r} belongs to no column. "
                f"Put a value that holds {body.delimiter!r} in quotation marks, or give the column a name."
            ),
        )
