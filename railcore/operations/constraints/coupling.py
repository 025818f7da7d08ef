"""How the rules couple the trains, and the constraints for searching only some of them."""

import numpy as np

from railcore.kernels.timetable.constraints import Constraints
from railcore.model.arrays import Flags
from railcore.model.schedule import Schedule
from railcore.operations.constraints.measures import service_offered


def has_little_room(constraints: Constraints) -> bool:
    """Whether one push of a train is apt to lead to many."""
    shares_a_line = constraints.occupations.single.any() or len(constraints.works.first)
    has_ties = len(constraints.ties.tail) or len(constraints.frequency.first_reference)
    return bool(shares_a_line or has_ties or constraints.station_tracks.room.any())


def for_one_part(constraints: Constraints, schedule: Schedule, free: Flags, parts: int) -> Constraints:
    """Only the `free` trains move.

    A station's service is that of the whole day, so each of the parts may give up its share of what there is to spare.
    """
    service = constraints.service
    if len(service.least_stops):
        stops, seats = service_offered(schedule, schedule.stops)
        service = service._replace(
            least_stops=np.where(service.least_stops > 0, _share(stops, service.least_stops, parts), 0),
            least_seats=np.where(service.least_seats > 0, _share(seats, service.least_seats, parts), 0),
        )
    return constraints._replace(trains=constraints.trains._replace(fixed=~free), service=service)


def _share(offered: np.ndarray, least: np.ndarray, parts: int) -> np.ndarray:
    return offered - np.maximum(offered - least, 0) / parts
