"""The fleet joins the two directions, so `stops` keeps it by keeping each trainset's trains."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.clock import LAST_TIME_S, round_up
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.fleet import by_class, by_route, next_trains
from railcore.planners.stops.corridor import Corridor


def fleet_conflicts(schedule: Schedule) -> list[str]:
    """The messages of the limits on trainsets that it breaks anew."""
    conflicts = new_conflicts(find_conflicts(schedule))
    of_fleets = pc.is_in(conflicts["rule"], pa.array(rulebook.STATION_TURNAROUNDS.breaches))
    return conflicts["message"].filter(of_fleets).to_pylist()


def keeping_workings(corridor: Corridor, start: Schedule) -> Corridor:
    """Each train arrives in time for its trainset's next one, which leaves no sooner than it did.

    A route that is counted alone has workings of its own, which are kept too.
    """
    departure_s = start.departure_s[start.origin_row]
    arrive_by_s = np.full(start.trains, LAST_TIME_S)
    leave_from_s = np.zeros(start.trains, np.int64)
    for sharing in (by_class(start), by_route(start)):
        next_train = next_trains(start, sharing)
        before = np.flatnonzero(next_train >= 0)
        after = next_train[before]
        arrive_by_s[before] = np.minimum(arrive_by_s[before], departure_s[after] - start.stock.turnaround_s[before])
        leave_from_s[after] = departure_s[after]

    tick_s = corridor.tick_s
    leave_from = round_up(leave_from_s[corridor.train], tick_s) // tick_s
    arrive_by = arrive_by_s[corridor.train] // tick_s
    earliest, latest = corridor.earliest.copy(), corridor.latest.copy()
    earliest[corridor.at_origin] = np.maximum(earliest[corridor.at_origin], leave_from)
    latest[corridor.at_destination] = np.minimum(latest[corridor.at_destination], arrive_by)
    return replace(corridor, earliest=earliest, latest=latest)
