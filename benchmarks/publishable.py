"""How fit a timetable is to publish, worked out from its table alone."""

import math
from collections import defaultdict
from itertools import pairwise

import pyarrow as pa

HOUR_S = 3600


def departures_s(timetable: pa.Table) -> dict[tuple[str, str], list[int]]:
    """From each station towards each neighbour, in order."""
    found = defaultdict(list)
    for call, following in pairwise(timetable.to_pylist()):
        if call["stops"] and call["train"] == following["train"]:
            found[call["station"], following["station"]].append(call["departure_s"])
    return {way: sorted(times_s) for way, times_s in found.items()}


def whole_minutes_percent(timetable: pa.Table) -> float:
    calls = [call for call in timetable.to_pylist() if call["stops"]]
    return 100 * sum(call["arrival_s"] % 60 == call["departure_s"] % 60 == 0 for call in calls) / len(calls)


def recurring_percent(timetable: pa.Table) -> float:
    """The departures that have another the same way just an hour before or after."""
    recurs = []
    for times_s in departures_s(timetable).values():
        known_s = set(times_s)
        recurs += [time_s - HOUR_S in known_s or time_s + HOUR_S in known_s for time_s in times_s]
    return 100 * sum(recurs) / len(recurs)


def worst_loss_of_service_s(timetable: pa.Table, published: pa.Table) -> float:
    """The most that a first train is later, a last train earlier, or a gap longer than any published in its place."""
    now = departures_s(timetable)
    worst_s = 0
    for way, was_s in departures_s(published).items():
        if way not in now:
            return math.inf
        worst_s = max(worst_s, now[way][0] - was_s[0], was_s[-1] - now[way][-1])
        for from_s, to_s in pairwise(now[way]):
            gaps_s = [end_s - start_s for start_s, end_s in pairwise(was_s) if start_s < to_s and end_s > from_s]
            worst_s = max(worst_s, to_s - from_s - max(gaps_s, default=to_s - from_s))
    return worst_s
