"""What a report is made of. A figure is Plotly's own description, as plain dicts that hold arrays."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from railcore.report.diagram_paths import Way

Figure = dict[str, Any]
Cell = Callable[[Any], str]

MOST_ROWS = 300


class Chart(NamedTuple):
    """`name` is its key in `railcore.plot`. A chart `along` a way is drawn for each, and `draw` takes that way."""

    name: str
    title: str
    caption: str
    draw: Callable[..., Figure]
    along: bool = False
    wide: bool = False

    def figure(self, way: Way) -> Figure:
        return self.draw(way) if self.along else self.draw()


class Spot(NamedTuple):
    """A place in the diagram."""

    way: int
    direction: int
    time_s: int


class Listing(NamedTuple):
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    note: str = ""
    wide: bool = True
    spots: Sequence[Spot | None] = ()


Block = Chart | Listing


def listing_of(
    title: str,
    table: pa.Table,
    columns: Mapping[str, tuple[str, str | Cell]],
    *,
    file: str = "",
    most: int = MOST_ROWS,
    **options: Any,
) -> Iterable[Listing]:
    """A table's first rows, if it has any. Each column has a header and either a number format or a function.

    Columns that are absent or empty are left out. `file` names the table that has the other rows.
    """
    first = table.slice(0, most)
    shown = {
        name: how
        for name, how in columns.items()
        if name in table.column_names and any(value not in (None, "") for value in first[name].to_pylist())
    }
    cells = [[_cell(value, style) for value in first[name].to_pylist()] for name, (_, style) in shown.items()]
    note = (
        f"The first {most:,} of {len(table):,}. The table “{file}” has them all." if file and len(table) > most else ""
    )
    if len(table):
        headers, styles = zip(*shown.values())
        yield Listing(title, headers, list(zip(*cells)), [isinstance(style, str) for style in styles], note, **options)


def _cell(value: Any, style: str | Cell) -> str:
    if value is None:
        return ""
    return format(value, style) if isinstance(style, str) else style(value)
