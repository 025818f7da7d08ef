"""The form in which every rule gives its breaches."""

from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, floats, ints, pair_keys, pair_order, ranges
from railcore.model.schedule import Schedule

# No other rule concerns a bus.
BIND_BUSES = frozenset({"fixed", "separation", "through", "coupled", "needed_stop"})


class Breaches(NamedTuple):
    """Breaches of one rule. `row` and `other` are timetable rows, or -1 where the rule concerns no train."""

    rule: str
    row: Ints
    other: Ints
    station: Ints
    time_s: Ints
    shortfall: Floats
    as_published: Floats | None = None  # the published shortfalls, from a rule that looks them up itself
    about: list[str] | None = None  # whatever else each message must name


def at_rows(
    rule: str, schedule: Schedule, row: Any, time_s: Any, shortfall: Any, other: Any = -1, as_published: Any = None
) -> Breaches:
    """The breaches among these rows: those whose shortfall is positive. The arguments broadcast together."""
    broken = shortfall > 0
    row, time_s, shortfall, other = np.broadcast_arrays(row, time_s, shortfall, other)
    if rule not in BIND_BUSES and schedule.bus.any():
        broken = broken & ~schedule.on_bus[row]
    return Breaches(
        rule=rule,
        row=ints(row[broken]),
        other=ints(other[broken]),
        station=schedule.station[row[broken]],
        time_s=ints(time_s[broken]),
        shortfall=floats(shortfall[broken]),
        as_published=None if as_published is None else floats(as_published[broken]),
    )


def at_stations(rule: str, station: Any, shortfall: Any) -> Breaches:
    """The breaches at those of these stations whose shortfall is positive."""
    broken = shortfall > 0
    none = np.full(np.count_nonzero(broken), -1, np.int32)
    return Breaches(
        rule=rule, row=none, other=none, station=ints(station[broken]), time_s=none, shortfall=floats(shortfall[broken])
    )


def pairs(schedule: Schedule, rows: Any, resource: Any, time_s: Any, until_s: Any) -> tuple[Ints, Ints]:
    """Rows of two trains on one resource, where the second's time is from the first's to before its `until_s`."""
    order = pair_order(resource, time_s)
    rows = rows[order]
    begins = pair_keys(resource[order], time_s[order])
    ends = pair_keys(resource[order], until_s[order])
    following = np.arange(1, len(rows) + 1)  # the rank of the next row
    followers = np.maximum(np.searchsorted(begins, ends) - following, 0)
    first = np.repeat(rows, followers)
    second = rows[ranges(following, followers)]
    two_trains = schedule.train[first] != schedule.train[second]
    return first[two_trains], second[two_trains]
