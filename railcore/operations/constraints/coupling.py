"""Constraints for searching parts of the day at the same time, such that the parts' plans keep the rules together."""

import numpy as np

from railcore.kernels.timetable.constraints import Constraints
from railcore.model.arrays import Flags, Ints, ints
from railcore.model.schedule import Schedule
from railcore.operations.constraints.measures import service_offered


def coupling_s(constraints: Constraints) -> int:
    """No rule ties an event of one train to another's that is this much later, as long as it stays so much later.

    That leaves out ties, frequency, and sets that wait in a station: plans that `may_clash` there need a look together.
    """
    occupations = constraints.occupations
    meet_s = occupations.meet_s if occupations.single.any() or len(constraints.works.first) else 0
    turnaround_s = int(constraints.pools.turnaround_s.max(initial=0))
    return max(occupations.departure_headway_s, occupations.arrival_headway_s, meet_s, turnaround_s, 1)


def may_clash(constraints: Constraints) -> bool:
    has_station_tracks = constraints.station_tracks.room.any()
    return bool(len(constraints.ties.tail) or len(constraints.frequency.first_reference) or has_station_tracks)


def has_little_room(constraints: Constraints) -> bool:
    """Whether one push of a train is apt to lead to many."""
    return bool(constraints.occupations.single.any() or len(constraints.works.first)) or may_clash(constraints)


def for_one_part(
    constraints: Constraints, schedule: Schedule, free: Flags, opens_s: Ints, closes_s: Ints, parts: int
) -> Constraints:
    """Only the `free` trains move, each between its `opens_s[train]` and `closes_s[train]`.

    A station's service is that of the whole day, so each of the parts may give up its share of what there is to spare.
    """
    train = np.repeat(constraints.trains.train, 2)
    windows = constraints.windows._replace(
        earliest_s=ints(np.maximum(constraints.windows.earliest_s, opens_s[train])),
        latest_s=ints(np.minimum(constraints.windows.latest_s, closes_s[train])),
    )
    service = constraints.service
    if len(service.least_stops):
        stops, seats = service_offered(schedule, schedule.stops)
        service = service._replace(
            least_stops=np.where(service.least_stops > 0, _share(stops, service.least_stops, parts), 0),
            least_seats=np.where(service.least_seats > 0, _share(seats, service.least_seats, parts), 0),
        )
    return constraints._replace(trains=constraints.trains._replace(fixed=~free), windows=windows, service=service)


def _share(offered: np.ndarray, least: np.ndarray, parts: int) -> np.ndarray:
    return offered - np.maximum(offered - least, 0) / parts
