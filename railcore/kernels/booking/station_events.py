"""Each station's day as one list: its departures, and the moments when those who alighted are ready to board.

Only *calls* are listed: the rows at which a train stops, or may come to. Item `n` below `len(feeder)` is a moment, and
item `len(feeder) + row` a departure. After the timetable's own rows come two more for each station, which open and
close its list. Row `rows`, the first of them, also stands for no row.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import SortedLists, item_at, retime
from railcore.model.arrays import Flags, Ints

NO_NEGATIVE_INDICES = True
END_OF_TIME_S = 2**21 - 1


class StationEvents(NamedTuple):
    time_s: Ints  # [event]
    stops: Flags  # [row]
    station: Ints  # [row]
    is_call: Flags  # [row]
    onward: Ints  # [row], the train's next call
    behind: Ints  # [row], and its last
    pickup: Flags  # [row]
    drop_off: Flags  # [row]
    first_ready: Ints  # [row + 1]: the moments of those who alight at its onward call
    feeder: Ints  # [moment], that row
    change_s: Ints  # [moment]
    lists: SortedLists  # a second late, so that nothing comes before a list's opening row
    later: Ints  # [row], the next departure in its list
    earlier: Ints  # [row]
    caught: Ints  # [moment], the next departure in its list
    rows: int  # of the timetable


@inlined
def boards(station_events: StationEvents, row: int) -> bool:
    return station_events.stops[row] & station_events.pickup[row]


@inlined
def alights(station_events: StationEvents, row: int) -> bool:
    return station_events.stops[row] & station_events.drop_off[row]


@inlined
def rank_of(station_events: StationEvents, row: int) -> int:
    return station_events.lists.rank[len(station_events.feeder) + row]


@inlined
def _departure_from(station_events: StationEvents, rank: int, step: int) -> int:
    row = -1
    while row < 0:
        rank += step
        row = item_at(station_events.lists, rank) - len(station_events.feeder)
    return row


@subkernel
def place(station_events: StationEvents, first_row: int, end_row: int, time_s: Ints, stops: Flags) -> None:
    """Give one train's rows these times and stops. `relink` must follow."""
    for row in range(first_row, end_row):
        if station_events.is_call[row]:
            station_events.time_s[2 * row], station_events.time_s[2 * row + 1] = time_s[2 * row], time_s[2 * row + 1]
            station_events.stops[row] = stops[row]
            retime(station_events.lists, len(station_events.feeder) + row, time_s[2 * row + 1] + 1)
            for moment in range(station_events.first_ready[row], station_events.first_ready[row + 1]):
                ready_s = max(
                    time_s[2 * station_events.onward[row]] + station_events.change_s[moment], time_s[2 * row + 1] + 1
                )
                retime(station_events.lists, moment, ready_s + 1)


@subkernel
def relink(station_events: StationEvents, rows: Ints) -> None:
    """Look up the neighbours of these rows again."""
    for row in rows:
        station_events.earlier[row] = _departure_from(station_events, rank_of(station_events, row), -1)
        if row < station_events.rows:
            station_events.later[row] = _departure_from(station_events, rank_of(station_events, row), 1)
            for moment in range(station_events.first_ready[row], station_events.first_ready[row + 1]):
                station_events.caught[moment] = _departure_from(station_events, station_events.lists.rank[moment], 1)
