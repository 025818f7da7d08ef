"""The marks by which tables are known to be as a feed's import wrote them, and what those may lose in an edit."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, flags
from railcore.model.errors import counted
from railcore.model.tables import TABLES
from railcore.model.tables.operating_relations import faulty_ties

OTHER_TRAIN = {"links": "next_train", "separations": "other_train"}
PATTERN = "trains.pattern"


def table_mark(setting: str, tables: Mapping[str, pa.Table]) -> str:
    """For `table` or `table.column`. Neither the order of rows nor a row that leaves the column empty changes it."""
    rows = sorted(map(repr, _marked_rows(setting, tables)))
    return f"{setting}={hashlib.blake2b(''.join(rows).encode(), digest_size=4).hexdigest()}"


def _marked_rows(setting: str, tables: Mapping[str, pa.Table]) -> list[tuple[Any, ...]]:
    name, _, column = setting.partition(".")
    if name not in tables:
        return []
    if not column:
        return _rows(tables[name].select([each.field for each in TABLES[name].columns]))
    columns = [*TABLES[name].key, column]
    table = tables[name].select(columns)
    if setting == PATTERN and "published_routes" in tables:  # to cancel a train is no edit of its pattern
        published = tables["published_routes"].select(columns)
        table = pa.concat_tables([table, published.filter(pc.invert(pc.is_in(published["train"], table["train"])))])
    return _rows(table.drop_null())


def _rows(table: pa.Table) -> list[tuple[Any, ...]]:
    return list(zip(*table.to_pydict().values()))


def _has_only_lost_rows(setting: str, old: Mapping[str, pa.Table], new: Mapping[str, pa.Table]) -> bool:
    """Whether a column is as it was, but for rows that have been taken out of its table."""
    name, _, column = setting.partition(".")
    key = list(TABLES[name].key)
    left = set(_rows(new[name].select(key)))
    was, now = (_rows(tables[name].select([*key, column]).drop_null()) for tables in (old, new))
    return {row for row in was if row[:-1] in left} == set(now)


class InferredTies:
    """Links, separations and patterns that the user never wrote must not stand in the way of an edit of the trains."""

    def __init__(self, marks: Iterable[str]) -> None:
        self.marks = tuple(marks)
        self.notices: list[str] = []

    def outlast_lost_rows(self, old: Mapping[str, pa.Table], new: Mapping[str, pa.Table]) -> None:
        """To cut out stations, sections or trains is no edit of what was inferred for the others."""
        for mark in self.marks:
            setting = mark.partition("=")[0]
            name, _, column = setting.partition(".")
            is_shorter = column and name in old and name in new and len(new[name]) < len(old[name])
            if is_shorter and self._is_marked(setting, old) and _has_only_lost_rows(setting, old, new):
                self._renew(setting, new)

    def drop_those_of_missing_trains(self, tables: dict[str, pa.Table]) -> None:
        for name, other in OTHER_TRAIN.items():
            if "trains" in tables and self._is_marked(name, tables):
                known = tables["trains"]["train"]
                has_both = pc.and_(pc.is_in(tables[name]["train"], known), pc.is_in(tables[name][other], known))
                self._drop(tables, name, ~flags(has_both))

    def drop_those_off_their_way(self, tables: dict[str, pa.Table]) -> None:
        """The tables' ids must be sound."""
        marked = [setting for setting in (*OTHER_TRAIN, PATTERN) if self._is_marked(setting, tables)]
        for setting, is_faulty in faulty_ties(tables, marked).items():
            self._drop(tables, setting, is_faulty)

    def _is_marked(self, setting: str, tables: Mapping[str, pa.Table]) -> bool:
        was_marked = any(mark.startswith(f"{setting}=") for mark in self.marks)
        return was_marked and setting.partition(".")[0] in tables and table_mark(setting, tables) in self.marks

    def _renew(self, setting: str, tables: Mapping[str, pa.Table]) -> None:
        others = (mark for mark in self.marks if not mark.startswith(f"{setting}="))
        self.marks = (*others, table_mark(setting, tables))

    def _drop(self, tables: dict[str, pa.Table], setting: str, is_stale: Flags) -> None:
        if not is_stale.any():
            return
        name, _, column = setting.partition(".")
        table = tables[name]
        if column:
            emptied = pc.if_else(is_stale, pa.scalar(None, pa.string()), table[column])
            tables[name] = table.set_column(table.column_names.index(column), column, emptied)
        else:
            tables[name] = table.filter(~is_stale)
        self._renew(setting, tables)
        self.notices.append(
            f"Left out {counted(int(is_stale.sum()), 'row')} of {setting}, which the import of the feed wrote, since a "
            "train is gone, takes another way or has other stock. "
            f"The first is that of train {table['train'][int(is_stale.argmax())]}."
        )
