"""A case without its buses, for the planners that see nothing but lines of track."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, flags, positions
from railcore.model.case import Case, network_of
from railcore.model.errors import InputError
from railcore.model.provenance import with_marks_renewed
from railcore.model.tables import TABLES
from railcore.model.tables.buses import is_bus


@dataclass(frozen=True, kw_only=True)
class RailwayAlone:
    case: Case  # with no buses, no roads, and no station that only roads reach
    whole: Case
    left_out: dict[str, pa.Table]  # the rows of each table that it lacks

    @staticmethod
    def of(whole: Case, command: str) -> "RailwayAlone":
        if not whole.roads:
            return RailwayAlone(case=whole, whole=whole, left_out={})
        if not whole.sections:
            raise InputError(f"{command} plans trains, and the case has only buses.")
        tables = whole.tables
        is_out = {name: _of_buses(name, tables) for name in tables}
        network = network_of(whole)
        is_out["stations"] = np.isin(np.arange(len(network)), network.track_from) & (network.sections_at == 0)
        is_out["train_types"] = _types_of_buses(whole)
        for name, table in tables.items():
            for column in TABLES[name].columns:
                if column.refers_to in tables and column.field in table.column_names:
                    gone = tables[column.refers_to].column(0).filter(is_out[column.refers_to])
                    is_out[name] = is_out[name] | (positions(table[column.field], gone) >= 0)
        changed = [name for name in tables if is_out[name].any()]
        kept: dict[str, Any] = {name: tables[name].filter(~is_out[name]) or None for name in changed}
        case = whole.replace(**kept)
        left_out = {name: tables[name].filter(is_out[name]) for name in changed}
        return RailwayAlone(case=with_marks_renewed(case, whole), whole=whole, left_out=left_out)

    def with_buses(self, planned: Case) -> Case:
        """A plan that was made of `case`, with all that was left out of the tables that it still has."""
        tables = {}
        for name, rows in self.left_out.items():
            own = getattr(planned, name)
            if own is getattr(self.case, name):
                tables[name] = getattr(self.whole, name)
            elif own is not None:
                tables[name] = pa.concat_tables([own, rows], promote_options="default")
        return with_marks_renewed(planned.replace(**tables), planned) if tables else planned


def _of_buses(name: str, tables: dict[str, pa.Table]) -> Flags:
    """[row of that table] It is a road, or about a bus."""
    table = tables[name]
    if any(column.name == "train" for column in TABLES[name].columns):
        return is_bus(table["train"], tables)
    return np.full(len(table), name == "roads")


def _types_of_buses(case: Case) -> Flags:
    """[type] Only buses have it."""
    types = case.train_types["type"]
    of_trains = case.trains["type"].filter(pc.invert(case.trains["bus"]))
    return flags(pc.is_in(types, case.trains["type"])) & ~flags(pc.is_in(types, of_trains))
