"""The first train, the last train and the longest gap at each station."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, floats
from railcore.operations.station_service import FIGURES, losses_s
from railcore.report import style
from railcore.report.blocks import Block, Columns, listing_of
from railcore.report.subject import Subject

MOST_STATIONS = 20


def stations(subject: Subject) -> Iterator[Block]:
    if (table := subject.table("service")) is None:
        return
    columns: Columns = {
        "station": ("Station", subject.name),
        "towards": ("Towards", subject.name),
        "before_trains": ("Trains before", ","),
        "trains": ("Trains", ","),
        "before_first_departure_s": ("First before", style.clock),
        "first_departure_s": ("First", style.clock),
        "before_last_departure_s": ("Last before", style.clock),
        "last_departure_s": ("Last", style.clock),
        "before_longest_gap_minutes": ("Longest gap before, min", ",.1f"),
        "longest_gap_minutes": ("Longest gap, min", ",.1f"),
    }
    for prefix in ("", "before_"):
        minutes = _figure(table, f"{prefix}longest_gap_s") / 60
        table = table.append_column(f"{prefix}longest_gap_minutes", pa.array(minutes, from_pandas=True))
    if all(table[name].equals(table[f"before_{name}"]) for name in FIGURES) or table["before_trains"].null_count:
        title = "Service at stations, the longest gap first"
        order = np.argsort(-_figure(table, "longest_gap_s"), kind="stable")
        columns = {name: column for name, column in columns.items() if not name.startswith("before_")}
    else:
        title = "Service at stations, those that lose most first"
        loss_s = np.where(_figure(table, "trains") == 0, np.inf, losses_s(table).max(axis=0))
        order = np.argsort(-loss_s, kind="stable")
    yield from listing_of(title, table.take(order), columns, file="service", most=MOST_STATIONS)


def _figure(table: pa.Table, name: str) -> Floats:
    return floats(table[name], missing=np.nan)
