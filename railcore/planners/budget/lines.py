"""A timetable's lines, each with spare trains that the search may put in."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Floats, Ints, flags, floats, ints, offsets, positions, ranges
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule

FEWEST_TRAINS_TO_TURN_SHORT = 8
SHORT_WORKINGS = 2  # of a line
LEAST_SHORT_SHARE = 0.25  # of its length


class Copy(NamedTuple):
    """A new train: some rows of a train of the timetable, at any time of day."""

    first_row: int
    end_row: int


@dataclass(frozen=True, eq=False)
class Line:
    """The like trains of one direction: those with the same route, stock, way and stops."""

    own: Ints  # its trains in the timetable, by departure
    model: Copy  # what its new trains are like
    spares: int


def like_trains(schedule: Schedule) -> dict[tuple[Any, ...], Ints]:
    """The trains of each line by departure, under a key that is the same in another timetable. Buses are in none."""
    details = zip(*schedule.details.select(["route", "type", "stock", "extra"]).to_pydict().values())
    calls = 2 * schedule.station + schedule.stops
    lines = defaultdict(list)
    for train, (detail, (first, end)) in enumerate(zip(details, pairwise(schedule.first_row.tolist()))):
        if not schedule.bus[train]:
            lines[*detail, calls[first:end].tobytes()].append(train)
    leaves_s = schedule.departure_s[schedule.origin_row]
    return {key: ints(sorted(trains, key=leaves_s.__getitem__)) for key, trains in lines.items()}


def running_times(schedule: Schedule, train: int) -> bytes:
    """The same for two trains of a line that differ only in when they leave."""
    first, end = schedule.first_row[train : train + 2]
    time_s = np.append(schedule.departure_s[first : end - 1], schedule.arrival_s[first + 1 : end])
    return (time_s - time_s[0]).tobytes()


def lines_of(schedule: Schedule, on_board: Floats) -> list[Line]:
    """Those of the timetable, and short workings over the busiest stretches of the frequent ones."""
    calls = 2 * schedule.station + schedule.stops
    is_copied = ~flags(schedule.details["extra"], missing=False)
    flow = np.bincount(schedule.track[schedule.track >= 0] // 2, on_board[schedule.track >= 0])  # [section]
    trains_of = like_trains(schedule)
    known = set(trains_of)
    lines = []
    for key, trains in trains_of.items():
        timings = [running_times(schedule, train) for train in trains]
        train = trains[timings.index(Counter(timings).most_common(1)[0][0])]
        model = Copy(*schedule.first_row[train : train + 2].tolist())
        lines.append(Line(trains, model, spares=(3 * len(trains) // 2 + 3) * int(is_copied[train])))
        if len(trains) < FEWEST_TRAINS_TO_TURN_SHORT or not is_copied[train]:
            continue
        for short in _short_workings(schedule, model, floats(flow)):
            short_key = (*key[:-1], calls[short.first_row : short.end_row].tobytes())
            if short_key not in known:
                known.add(short_key)
                lines.append(Line(ints([]), short, spares=len(trains)))
    return lines


def _short_workings(schedule: Schedule, model: Copy, flow: Floats) -> list[Copy]:
    """Between turnback stations, with the most passenger-km above the line's mean."""
    row = np.arange(*model)
    track = schedule.track[row[:-1]]
    run_km = network_of(schedule.case).track_km[track]
    if not run_km.sum():
        return []
    section_flow = flow[track // 2]
    km = np.append(0, run_km.cumsum())
    above = np.append(0, (run_km * (section_flow - section_flow @ run_km / km[-1])).cumsum())
    turns = flags(schedule.case.stations["turnback"])[schedule.station[row]] & schedule.stops[row]
    stretches = [
        (above[last] - above[first], first, last)
        for first, last in combinations(np.flatnonzero(turns).tolist(), 2)
        if LEAST_SHORT_SHARE * km[-1] <= km[last] - km[first] < km[-1]
    ]
    busiest = sorted(stretches, reverse=True)[:SHORT_WORKINGS]
    return [Copy(model.first_row + first, model.first_row + last + 1) for gain, first, last in busiest if gain > 0]


def with_copies(schedule: Schedule, copies: list[Copy]) -> Case:
    """The case with these new trains after its own, at the times of their models. They are D1, D2 and so on."""
    case = schedule.case
    if not copies:
        return case
    first_row, end_row = ints(copies).T
    model = schedule.train[first_row]
    names = unused_ids(case, len(copies))
    row = ranges(first_row, end_row - first_row)
    bounds = offsets(end_row - first_row)
    copy = np.repeat(np.arange(len(copies)), end_row - first_row)
    stations = network_of(case).ids

    arrival_s, departure_s = schedule.arrival_s[row], schedule.departure_s[row]
    starts_short = bounds[:-1][schedule.intermediate[first_row]]
    ends_short = bounds[1:][schedule.intermediate[end_row - 1]] - 1
    arrival_s[starts_short] = departure_s[starts_short]
    departure_s[ends_short] = arrival_s[ends_short]
    own = schedule.table()
    rows = with_columns(own.take(row), train=names.take(copy), arrival_s=arrival_s, departure_s=departure_s)
    trains = with_columns(
        schedule.details.take(model),
        train=names,
        origin=stations.take(schedule.station[first_row]),
        destination=stations.take(schedule.station[end_row - 1]),
        fixed=np.zeros(len(copies), bool),
        **dict.fromkeys(("earliest_s", "latest_s", "pattern", "part_of"), pa.nulls(len(copies))),
    )
    tables = {"timetable": pa.concat_tables([own, rows]), "trains": pa.concat_tables([case.trains, trains])}
    if case.calls is not None:
        has_call = schedule.call[row] >= 0
        calls = with_columns(case.calls.take(schedule.call[row][has_call]), train=names.take(copy[has_call]))
        tables["calls"] = pa.concat_tables([case.calls, calls])
    if case.trips is not None:
        tables["trips"] = _with_trips(schedule, model, names, ends_short=schedule.intermediate[end_row - 1])
    return case.replace(**tables)


def _with_trips(schedule: Schedule, model: Ints, names: pa.Array, ends_short: Flags) -> pa.Table:
    """A new train has no public number, and shows its model's destination only if it goes there."""
    trips = schedule.case.trips
    trip = positions(schedule.train_ids.take(model), trips["train"])
    like = trips.take(trip[trip >= 0])
    headsign = pc.if_else(ends_short[trip >= 0], pa.scalar(None, pa.string()), like["headsign"])
    new = with_columns(like, train=names.filter(trip >= 0), headsign=headsign, short_name=pa.nulls(len(like)))
    return pa.concat_tables([trips, new])


def with_columns(table: pa.Table, **columns: Any) -> pa.Table:
    return pa.table({name: columns.get(name, table[name]) for name in table.column_names}).cast(table.schema)


def unused_ids(case: Case, count: int) -> pa.Array:
    tables = (case.trains, case.published, case.calls, case.trips)
    taken = {name for table in tables if table is not None for name in table["train"].unique().to_pylist()}
    names = (f"D{number}" for number in range(1, count + len(taken) + 1))
    return pa.array([name for name in names if name not in taken][:count], pa.string())
