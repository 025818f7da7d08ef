"""A case as a corridor for each direction that has trains, or as one for both."""

from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Longs, floats, ints, offsets, ranges
from railcore.model.case import Case, network_of, require
from railcore.model.errors import InputError, counted, listing
from railcore.model.schedule import Schedule
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.corridor_builder import CorridorBuilder, LineDirection


class StopProblem(NamedTuple):
    schedule: Schedule  # the rows to plan, at the times of the case's timetable if it has one
    start: Schedule | None  # the case's timetable
    corridors: list[Corridor]  # to plan
    directions: list[Corridor]  # one for each direction, for the tables, even if the two are planned as one
    notices: list[str]

    @property
    def asks_of_each_direction(self) -> bool:
        return len(self.corridors) == 2 and _stations_need_service(self.corridors)


def _stations_need_service(corridors: list[Corridor]) -> bool:
    return any(corridor.seats_needed.any() or corridor.calls_needed.any() for corridor in corridors)


def read_corridors(case: Case) -> StopProblem:
    require(case, "stops", "trains", "train_types")
    line = _line(case)
    start = None if case.timetable is None else Schedule.of(case)
    schedule = _untimed_schedule(case, line) if start is None else start
    builder = CorridorBuilder(schedule, start)
    pairs = _promised_pairs(case)
    directions = _directions(schedule, line)
    one_way_corridors = [builder.corridor([direction], pairs) for direction in directions]

    corridors = one_way_corridors
    notices = builder.notices
    needs_service = _stations_need_service(corridors)
    if needs_service and len(directions) == 2:
        if case.parameters.stops.each_direction is False:
            corridors = [builder.corridor(directions, pairs)]
        else:
            notices.append(
                "Trains run both ways, so each direction has to meet seats_required and min_stops on its own. "
                "stops.each_direction = false counts the two together, as check does."
            )
    if not (needs_service or len(pairs) or builder.forced.any()):
        notices.append(
            "Nothing asks for a stop, so trains keep only those that cost nothing. "
            "Give the stations seats_required or min_stops, or set stops.min_direct_trains."
        )
    if len(directions) == 1 and len(corridors[0].pairs) < len(pairs):
        unserved = counted(len(pairs) - len(corridors[0].pairs), "pair")
        notices.append(f"No direct train is promised to {unserved} in demand: no train runs that way.")
    return StopProblem(
        schedule=schedule, start=start, corridors=corridors, directions=one_way_corridors, notices=notices
    )


def _line(case: Case) -> Longs:
    """The stations from one end to the other."""
    network = network_of(case)
    neighbours = np.bincount(network.track_from, minlength=len(network))
    ends = np.flatnonzero(neighbours == 1)
    junctions = [network.names[station] for station in np.flatnonzero(neighbours > 2)]
    unconnected = [network.names[station] for station in np.flatnonzero(network.component != network.component[0])]
    if junctions:
        fault = f"this network branches at {listing(junctions)}"
    elif unconnected:
        fault = f"no sections join {network.names[0]} to {listing(unconnected)}"
    elif not len(ends):
        fault = "this network is a ring"
    else:
        return network.route(ends[0], ends[1]).astype(np.int64)
    raise InputError(
        f"stops plans a corridor, one line of stations with two ends, but {fault}. "
        "Keep only one line in stations and sections, or use optimize, which takes any network."
    )


def _directions(schedule: Schedule, line: Longs) -> list[LineDirection]:
    """Those in which any train runs."""
    sections = np.diff(schedule.first_row) - 1  # [train]
    directions = []
    for stations in (line, line[::-1]):
        rank = np.argsort(stations)[schedule.station]  # [row] of its station along this direction
        goes_forward = (schedule.track >= 0) & (np.roll(rank, -1) > rank)
        sections_forward = np.add.reduceat(goes_forward.astype(int), schedule.origin_row)
        turns_back = (sections_forward > 0) & (sections_forward < sections)
        if turns_back.any():
            raise InputError(
                f"stops needs each train to run one way, and train {schedule.train_ids[turns_back.argmax()]} turns "
                "back. Give each of its ways a train of its own."
            )
        if sections_forward.any():
            directions.append(LineDirection(trains=np.flatnonzero(sections_forward), stations=stations))
    return directions


def _untimed_schedule(case: Case, line: Longs) -> Schedule:
    """Each train's rows from its origin to its destination, all at the time that it wishes to leave."""
    network = network_of(case)
    trains = case.trains
    wished_s = ints(trains["earliest_s"], missing=-1)
    if (wished_s < 0).any():
        raise InputError(
            "stops needs the time at which each train wishes to leave, and has none for "
            f"{listing(trains['train'].filter(wished_s < 0).to_pylist())}. Give it as earliest in trains."
        )
    rank_of_station = np.argsort(line)
    origin = rank_of_station[network.index(trains["origin"])]
    destination = rank_of_station[network.index(trains["destination"])]
    sizes = np.abs(destination - origin) + 1
    rows_from_origin = ranges(np.zeros_like(sizes), sizes)
    rank = np.repeat(origin, sizes) + np.repeat(np.sign(destination - origin), sizes) * rows_from_origin
    time_s = np.repeat(wished_s, sizes)
    return Schedule(
        case=case,
        train_ids=trains["train"].combine_chunks(),
        first_row=offsets(sizes),
        station=ints(line[rank]),
        arrival_s=time_s,
        departure_s=time_s,
        stops=np.ones(len(rank), bool),
    )


def _promised_pairs(case: Case) -> Longs:
    """[pair, 2] The stations, as rows of the case, that are promised direct trains."""
    if not case.parameters.stops.min_direct_trains:
        return np.empty((0, 2), np.int64)
    require(case, "stops.min_direct_trains", "demand")
    network = network_of(case)
    origin, destination = network.index(case.demand["origin"]), network.index(case.demand["destination"])
    travels = (origin != destination) & (floats(case.demand["passengers"]) > 0)
    return np.unique(np.column_stack([origin, destination])[travels], axis=0)
