"""Put like trains back in their order. To passengers it is all one which of two runs first, so the search leaves many
swapped, and a planner would read each swap as two trains moved far."""

from collections import defaultdict

import numpy as np

from railcore.kernels.timetable.traffic import enter, first_clash
from railcore.model.arrays import Ints
from railcore.model.schedule import Schedule
from railcore.operations.limits import Limits, at_event_times, event_times, traffic_of


def untangled(found: Schedule, start: Schedule, limits: Limits, inherited_s: Ints) -> Schedule:
    """Like trains exchange their times wherever that restores the start's order and both keep the rules."""
    traffic, (least_s, most_s), first = traffic_of(found), limits.gaps_s(found), 2 * found.first_row
    time_s = traffic.time_s

    def exchange(one: int, other: int) -> None:
        ours, theirs = (time_s[first[train] : first[train + 1]] for train in (one, other))
        ours[:], theirs[:] = theirs.copy(), ours.copy()
        enter(traffic, one)
        enter(traffic, other)

    def lawful(train: int) -> bool:
        events, gaps = slice(first[train], first[train + 1]), slice(first[train], first[train + 1] - 1)
        at_s, gap_s = time_s[events], np.diff(time_s[events])
        within = (limits.earliest_s[events] <= at_s) & (at_s <= limits.latest_s[events])
        paced = (least_s[gaps] <= gap_s) & (gap_s <= most_s[gaps])
        return bool(within.all() and paced.all() and first_clash(traffic, train, int(found.first_row[train]))[0] < 0)

    for trains in _alike(found, start, inherited_s):
        for last in range(1, len(trains)):
            for place in range(last, 0, -1):
                one, other = trains[place - 1], trains[place]
                if time_s[first[one] + 1] <= time_s[first[other] + 1]:
                    break
                exchange(one, other)
                if not (lawful(one) and lawful(other)):
                    exchange(one, other)
                    break
    return at_event_times(found, time_s)


def _alike(found: Schedule, start: Schedule, inherited_s: Ints) -> list[list[int]]:
    """Trains that neither passengers nor trainsets can tell apart, each group in the start's order."""
    chosen = found.case.parameters.optimize
    phase_s = event_times(start).reshape(-1, 2) % (1 if chosen.method == "paper" else chosen.step_s)
    calls = np.column_stack([found.station, found.stops, found.pickup, found.drop_off, inherited_s, phase_s])
    kinds = list(zip(found.type, found.capacity, *(found.details[name].to_pylist() for name in ("route", "extra"))))
    groups = defaultdict(list)
    for train in np.argsort(start.departure_s[start.origin_row], kind="stable").tolist():
        groups[kinds[train], calls[found.first_row[train] : found.first_row[train + 1]].tobytes()].append(train)
    return list(groups.values())
