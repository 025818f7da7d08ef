"""Which trains may share trainsets, and how long a set takes to turn."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Ints, flags, gather, ints, positions
from railcore.model.case import Case

if TYPE_CHECKING:
    from railcore.model.schedule import Schedule

ONE_CLASS = ""


class RollingStock(NamedTuple):
    """All arrays are [train]."""

    stock_class: pa.Array  # its `stock`; else, under `rules.keep_fleets`, its operator's route type; else ONE_CLASS
    route: pa.Array  # null unless `rules.keep_fleets` counts its route alone
    length: Ints  # 0 unless only trains of one length share sets
    in_fleet: Flags  # it is no extra train, which brings its own set, no duplicate of another and no bus
    turnaround_s: Ints  # at its destination

    @staticmethod
    def of(schedule: "Schedule") -> "RollingStock":
        case = schedule.case
        details = schedule.details
        given = _given_stock(schedule)
        route = pa.nulls(schedule.trains, pa.string())
        if case.rules.keep_fleets:
            route = pc.if_else(given.is_null(), schedule.routes["route"].combine_chunks(), route)
        stock_class = pc.coalesce(given, _operators_type(case, route), pa.scalar(ONE_CLASS))
        has_lengths = case.rules.keep_lengths and not schedule.is_published
        return RollingStock(
            stock_class=stock_class,
            route=route,
            length=ints(details["vehicles"], missing=0) * np.int32(has_lengths),
            in_fleet=~flags(details["extra"], missing=False) & (schedule.linking.duplicate_of < 0) & ~schedule.bus,
            turnaround_s=turnaround_s(case, stock_class, schedule.station[schedule.final_row]),
        )


def turnaround_s(case: Case, stock_class: pa.Array, station: Ints) -> Ints:
    """Of each class at its station: the longer of their own, or else the rules'."""
    own_s = np.maximum(of_class(case, stock_class, "turnaround_s"), ints(case.stations["turnaround_s"], -1)[station])
    return ints(np.where(own_s < 0, case.rules.turnaround_s, own_s))


def of_class(case: Case, stock_class: pa.Array, column: str) -> Ints:
    """What the table `stock` gives each class, or -1."""
    if case.stock is None:
        return np.full(len(stock_class), -1, np.int32)
    return gather(ints(case.stock[column], missing=-1), positions(stock_class, case.stock["stock"]), -1)


def _given_stock(schedule: "Schedule") -> pa.Array:
    case = schedule.case
    known = case.trains.select(["train", "stock"])
    if case.published_routes is not None:
        known = pa.concat_tables([known, case.published_routes.select(["train", "stock"])])
    return known["stock"].take(pc.index_in(schedule.train_ids, value_set=known["train"])).combine_chunks()


def _operators_type(case: Case, route: pa.Array) -> pa.Array:
    if case.routes is None:
        return pa.nulls(len(route), pa.string())
    agency = case.routes["agency"].fill_null("")
    name = pc.binary_join_element_wise(
        "operator ", agency, ", route type ", case.routes["route_type"].cast("string"), ""
    )
    return name.take(pc.index_in(route, value_set=case.routes["route"])).combine_chunks()
