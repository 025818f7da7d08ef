"""A timetable's legs in order of departure, as `connections.py` and `totals.py` read them.

Here a leg is cut at each station that its train passes, so that a change of stops changes no key.
"""

from typing import Any, NamedTuple

from railcore.kernels.runtime.jit import kernel, pasted
from railcore.kernels.runtime.records import Records, prefetch, record
from railcore.model.arrays import Flags, Ints, Longs

NO_NEGATIVE_INDICES = True
ROW_BITS = 25  # a leg's sort key has its row in these low bits, and its departure time above them
ROW_MASK = 2**ROW_BITS - 1
LEGS_AHEAD = 16

# What no retiming changes of the leg from a row. Legs are visited by time, so this is kept on one cache line. The
# stations are -1 if nobody may board, or alight. The changes are those at its end.
ROW_LEG = record(int32="train boards_at alights_at first_change end_change first_alias end_alias")


class ScanTimetable(NamedTuple):
    """A timetable, and the changes of train that it allows."""

    arrival_s: Ints  # [row]
    departure_s: Ints  # [row]
    stops: Flags  # [row]
    leg: Records  # [row]
    change_class: Ints  # [change]
    change_s: Ints  # [change]
    alias_class: Ints  # [alias]


@kernel
def list_legs(departure_s: Ints, leg_rows: Longs, keys: Longs) -> None:
    """Overwrite `keys` with the unsorted key of the leg from each of `leg_rows`."""
    for index, row in enumerate(leg_rows):
        keys[index] = departure_s[row] << ROW_BITS | row


@kernel
def count_boardings(timetable: ScanTimetable, leg_rows: Longs, first_boarding: Ints) -> None:
    """Overwrite `first_boarding[class + 1]` with the offsets of each departure class's boardings."""
    for index in range(len(first_boarding)):
        first_boarding[index] = 0
    has_aliases = len(timetable.alias_class) > 0
    for row in leg_rows:
        own = timetable.leg[row]
        first_boarding[own.boards_at + 1] += timetable.stops[row] & (own.boards_at >= 0)
        if has_aliases:
            for alias in range(own.first_alias, own.end_alias):
                first_boarding[timetable.alias_class[alias] + 1] += timetable.stops[row]
    for index in range(1, len(first_boarding)):
        first_boarding[index] += first_boarding[index - 1]


@pasted
def leg_of_key(timetable: ScanTimetable, keys: Longs, index: int) -> Any:
    """The `ROW_LEG` of a key, for one who goes from the last key to the first."""
    prefetch(timetable.leg, keys[max(index - LEGS_AHEAD, 0)] & ROW_MASK)
    return timetable.leg[keys[index] & ROW_MASK]
