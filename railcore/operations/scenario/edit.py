"""What the edits share: their result, their refusal, and changes to the rows of a table."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.case import Case, network_of
from railcore.model.clock import LAST_TIME_S, format_clock
from railcore.model.errors import InputError

Row = dict[str, Any]


class Edited(NamedTuple):
    case: Case
    account: str  # what the edit did, in a sentence or two

    def then(self, later: "Edited") -> "Edited":
        """The later case, with both accounts."""
        return Edited(later.case, f"{self.account} {later.account}".strip())


class EditError(InputError):
    """An edit cannot be made. `key` is the one at fault, so that the message can give its line."""

    def __init__(self, cause: str, key: str | None = None) -> None:
        super().__init__(cause)
        self.key = key


class Hours(NamedTuple):
    """From `start_s` to before `end_s`. Either may be open."""

    start_s: int | None = None
    end_s: int | None = None

    @property
    def limits_s(self) -> tuple[int, int]:
        return self.start_s or 0, LAST_TIME_S + 1 if self.end_s is None else self.end_s

    @property
    def is_all_day(self) -> bool:
        return self.start_s is None and self.end_s is None

    def has(self, time_s: int) -> bool:
        start_s, end_s = self.limits_s
        return start_s <= time_s < end_s

    def __str__(self) -> str:
        if self.start_s is None:
            return "all day" if self.end_s is None else f"until {clock(self.end_s)}"
        return f"from {clock(self.start_s)}" + (" on" if self.end_s is None else f" to {clock(self.end_s)}")


def with_tables(case: Case, tables: Mapping[str, pa.Table]) -> Case:
    """One that has no rows left is taken out."""
    left: dict[str, Any] = {name: table or None for name, table in tables.items()}
    return case.replace(**left)


def clock(time_s: int) -> str:
    """`HH:MM`, with seconds only if there are any."""
    return format_clock(time_s).removesuffix(":00")


def name_of(case: Case, station: str) -> str:
    network = network_of(case)
    return network.names[network.ids.index(station).as_py()]


def way_between(case: Case, start: str, end: str, key: str | None = None) -> list[str]:
    """The stations on the shortest way by rail, with both ends."""
    if start == end:
        raise EditError(f"both ends are {name_of(case, start)}. Name two stations.", key)
    network = network_of(case)
    way = network.route(*network.index(pa.array([start, end])).tolist())
    if not len(way):
        raise EditError(f"no sections lead from {name_of(case, start)} to {name_of(case, end)}.", key)
    return network.ids.take(way).to_pylist()


def need_timetable(case: Case, key: str | None = None) -> None:
    if not case.timetable:
        raise EditError(
            "the case has no timetable, which this needs. Plan one first, and give the scenario with the result.", key
        )


def is_among(column: Any, ids: Collection[str]) -> Any:
    return pc.is_in(column, pa.array(list(ids), pa.string()))


def rows_with(table: pa.Table | None, column: str, ids: Collection[str]) -> list[Row]:
    return [] if table is None else table.filter(is_among(table[column], ids)).to_pylist()


def without(table: pa.Table, ids: Collection[str], *columns: str) -> pa.Table:
    """Less the rows that have one of the ids in any of these columns."""
    for column in columns:
        table = table.filter(pc.invert(is_among(table[column], ids)))
    return table


def appended(table: pa.Table | None, rows: Sequence[Row]) -> pa.Table:
    """The cells that a row lacks are empty, and a case fills them with their defaults."""
    if table is None:
        return pa.Table.from_pylist(list(rows))
    return pa.concat_tables([table, pa.Table.from_pylist(list(rows), table.schema)])


def updated(table: pa.Table, changes: Mapping[str, Row]) -> pa.Table:
    """With other values in some cells. The rows go by the id in their first column."""
    ids = table.column(0).to_pylist()
    for column in {column for cells in changes.values() for column in cells}:
        values = [changes.get(key, {}).get(column, value) for key, value in zip(ids, table[column].to_pylist())]
        table = table.set_column(table.column_names.index(column), column, pa.array(values, table[column].type))
    return table


def unused(name: str, taken: Collection[str]) -> str:
    """The name, with a number after it if it is taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}-{number}"
    return candidate
