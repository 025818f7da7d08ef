"""Put like trains back in their order.

To passengers it is all one which of two like trains runs first, so the search leaves many swapped. A planner would read
each swap as two trains moved far.
"""

from collections import defaultdict

import numpy as np

from railcore.kernels.optimize.exchange import exchange_times
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.ties import is_tied
from railcore.operations.editable import editable
from railcore.operations.events import at_event_times


def untangled(found: Schedule, start: Schedule, constraints: Constraints) -> Schedule:
    """Like trains exchange their times wherever that restores the start's order and both keep the rules."""
    timetable = editable(found, constraints)
    time_s = timetable.now.time_s
    leaves = 2 * found.origin_row + 1
    for trains in _alike(found, start, constraints):
        for last in range(1, len(trains)):  # an insertion sort, as far as the rules let each train go
            for index in range(last, 0, -1):
                one, other = trains[index - 1], trains[index]
                if time_s[leaves[one]] <= time_s[leaves[other]] or not exchange_times(timetable, one, other):
                    break
    return at_event_times(found, time_s)


def _alike(found: Schedule, start: Schedule, constraints: Constraints) -> list[list[int]]:
    """Trains that neither passengers nor trainsets can tell apart, each group in the start's order."""
    phase_s = constraints.windows.phase_s.reshape(-1, 2)
    shortfall_s = constraints.exceptions.dwell_shortfall_s
    interchange = found.interchange
    classes = interchange.arrival_class, interchange.narrowest_class(found.station)
    calls = np.column_stack([found.station, found.stops, found.pickup, found.drop_off, shortfall_s, phase_s, *classes])
    details = [found.details[column].to_pylist() for column in ("route", "extra", "stock", "vehicles")]
    kinds = list(zip(found.type, found.capacity, *details))
    is_free = ~is_tied(constraints.ties)
    groups = defaultdict(list)
    in_order = np.argsort(start.departure_s[start.origin_row], kind="stable")
    for train in in_order[is_free[in_order]].tolist():
        groups[kinds[train], calls[found.first_row[train] : found.first_row[train + 1]].tobytes()].append(train)
    return list(groups.values())
