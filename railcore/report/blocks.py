"""What a report is made of. A figure is Plotly's own description, as plain dicts that hold arrays."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from railcore.report.diagram_paths import DiagramPath

Figure = dict[str, Any]
Cell = Callable[[Any], str]
Columns = Mapping[
    str, tuple[str, str | Cell]
]  # a column's header, and its number format or the function that writes it

MOST_ROWS = 300


class Chart(NamedTuple):
    """`name` is its key in `railcore.plot`. A chart `along` a path is drawn for each, and `draw` takes that path."""

    name: str
    title: str
    caption: str
    draw: Callable[..., Figure]
    along: bool = False
    wide: bool = False

    def figure(self, path: DiagramPath) -> Figure:
        return self.draw(path) if self.along else self.draw()


class DiagramPosition(NamedTuple):
    """Where a conflict is to be seen in the diagram."""

    path: int  # its number among the subject's
    direction: int
    time_s: int


class Listing(NamedTuple):
    """A table on the page. `positions` gives each row a button that shows it in the diagram."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    note: str = ""
    wide: bool = True
    positions: Sequence[DiagramPosition | None] = ()


Block = Chart | Listing


def listing_of(
    title: str,
    table: pa.Table,
    columns: Columns,
    *,
    file: str = "",
    most: int = MOST_ROWS,
    **options: Any,
) -> Iterable[Listing]:
    """A table's first rows, if it has any.

    Columns that are absent or empty are left out. `file` names the table that has the other rows.
    """
    if not len(table):
        return
    first = table.slice(0, most)
    headers = []
    numeric = []
    cells = []  # [column][row]
    for name, (header, style) in columns.items():
        values = first[name].to_pylist() if name in table.column_names else []
        if any(value not in (None, "") for value in values):
            headers.append(header)
            numeric.append(isinstance(style, str))
            cells.append([_cell(value, style) for value in values])
    note = ""
    if file and len(table) > most:
        note = f"The first {most:,} of {len(table):,}. The table “{file}” has them all."
    yield Listing(title=title, headers=headers, rows=list(zip(*cells)), numeric=numeric, note=note, **options)


def _cell(value: Any, style: str | Cell) -> str:
    if value is None:
        return ""
    return format(value, style) if isinstance(style, str) else style(value)
