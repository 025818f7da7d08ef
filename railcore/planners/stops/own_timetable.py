"""The case's own timetable as a plan. The search cannot always find it, since its model inherits no headway and runs
every train at its least time."""

import numpy as np

from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange, find_conflicts, new_conflicts
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.cover import SEAT_TOLERANCE
from railcore.planners.stops.reading import spread


def is_as_good(start: Schedule, corridors: list[Corridor], excess: float, exchange: Exchange) -> bool:
    """Whether it should stay, if the search's plan costs `excess` more. A dearer plan may clear inherited breaches."""
    if excess < 0 or not all(_offers_enough(corridor, start) for corridor in corridors):
        return False
    conflicts = find_conflicts(start, start=start, exchange=exchange)
    return not len(conflicts if excess else new_conflicts(conflicts))


def _offers_enough(corridor: Corridor, start: Schedule) -> bool:
    """Whether it meets what `[stops]` asks beyond the rules."""
    calls = spread(corridor, start, start.stops)
    at_places = corridor.at_places(calls)
    return bool(
        np.all(calls >= corridor.must_call)
        and np.all((calls & corridor.between).sum(axis=1) <= corridor.most_calls)
        and np.all(at_places.sum(axis=0) >= corridor.calls_needed)
        and np.all(corridor.seats @ at_places >= corridor.seats_needed - SEAT_TOLERANCE)
        and not corridor.unmet(calls).any()
        and np.all(start.departure_s[start.origin_row[corridor.train]] >= corridor.wished * corridor.tick_s)
    )
