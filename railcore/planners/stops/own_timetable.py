"""The case's own timetable as a plan. The search cannot always find it, since its model inherits no headway and runs
every train at its least time."""

import numpy as np

from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange, find_conflicts, new_conflicts
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.cover import SEAT_TOLERANCE
from railcore.planners.stops.schedules import rows_to_grid


def is_as_good(start: Schedule, corridors: list[Corridor], excess: float, exchange: Exchange) -> bool:
    """Whether the timetable should stay, given that the search's plan costs `excess` more than it does.

    A plan that costs the same replaces it only if it has new conflicts. One that costs more does so if it has any,
    since the plan clears inherited ones too.
    """
    if excess < 0 or not all(_offers_enough(corridor, start) for corridor in corridors):
        return False
    conflicts = find_conflicts(start, start=start, exchange=exchange)
    if excess == 0:
        conflicts = new_conflicts(conflicts)
    return len(conflicts) == 0


def _offers_enough(corridor: Corridor, start: Schedule) -> bool:
    """Whether it meets what `[stops]` asks beyond the rules."""
    calls = rows_to_grid(corridor, start, start.stops)
    at_line_stations = corridor.by_line_station(calls)
    departure_s = start.departure_s[start.origin_row[corridor.train]]
    return bool(
        np.all(calls >= corridor.must_call)
        and corridor.keeps_stop_limits(calls)
        and np.all(at_line_stations.sum(axis=0) >= corridor.calls_needed)
        and np.all(corridor.seats @ at_line_stations >= corridor.seats_needed - SEAT_TOLERANCE)
        and not corridor.lacks_direct_trains(calls).any()
        and np.all(departure_s >= corridor.wished * corridor.tick_s)
    )
