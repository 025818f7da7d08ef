"""Each station's day as one list in order of time: its departures, and the transfers that lead to it.

Only *calls* are listed: the rows at which a train stops, or at which the search may add a stop. A *transfer* is one
way to change trains at the end of a leg, at the same station or after a walk. It is listed where its passengers board
next, at the time when they are ready to. With `n` transfers, the items below `n` are transfers, and item `n + row` is
a departure.

Each further departure class is a station of its own here, with no demand. Its calls are *aliases*: rows that follow the
timetable's, and whose leg leads in no time to the departure that they stand for.

Last come two more rows for each station, which open and close its list. Row `rows`, the first of them, also stands for
no row.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import SortedLists, item_at, retime
from railcore.model.arrays import Flags, Ints

NO_NEGATIVE_INDICES = True
END_OF_TIME_S = 2**21 - 1


@by_reference
class StationEvents(NamedTuple):
    time_s: Ints  # [event]
    stops: Flags  # [row]
    station: Ints  # [row]
    is_call: Flags  # [row]
    next_call: Ints  # [row], of its train
    previous_call: Ints  # [row]
    pickup: Flags  # [row]
    sets_down: Flags  # [row]: passengers may alight at the end of its leg, if the train stops
    first_alias: Ints  # [row + 1]: its aliases, as rows. An alias has none
    is_seat: Flags  # [row]: an alias that passengers reach by staying seated
    first_transfer: Ints  # [row + 1]: the transfers at the end of the leg that starts at this row
    incoming: Ints  # [transfer], that row
    change_s: Ints  # [transfer], the least time that it takes
    outgoing: Ints  # [transfer], the first departure after it in its list
    lists: SortedLists  # with times a second late, so that nothing comes before a list's opening row
    next_departure: Ints  # [row], in its list
    previous_departure: Ints  # [row]
    own_rows: int  # of the timetable
    rows: int  # with the aliases


@inlined
def boards(station_events: StationEvents, row: int) -> bool:
    """Whether passengers may board at this row."""
    return station_events.stops[row] & station_events.pickup[row]


@inlined
def aliases_of(station_events: StationEvents, first_row: int, end_row: int) -> range:
    return range(station_events.first_alias[first_row], station_events.first_alias[end_row])


@inlined
def unaliased(station_events: StationEvents, row: int) -> int:
    """The timetable's own row for a departure in the lists."""
    return row if row < station_events.own_rows else station_events.next_call[row]


@inlined
def set_stop(station_events: StationEvents, row: int, stops: bool) -> None:
    station_events.stops[row] = stops
    for alias in aliases_of(station_events, row, row + 1):
        station_events.stops[alias] = stops


@inlined
def leaves_at_s(station_events: StationEvents, row: int) -> int:
    return station_events.time_s[2 * row + 1]


@inlined
def transfers_after(station_events: StationEvents, row: int) -> range:
    """The transfers at the end of the leg that starts at this row."""
    return range(station_events.first_transfer[row], station_events.first_transfer[row + 1])


@inlined
def rank_of(station_events: StationEvents, row: int) -> int:
    """The rank of a call's departure in the lists."""
    return station_events.lists.rank[len(station_events.incoming) + row]


@inlined
def nearest_departure(station_events: StationEvents, rank: int, step: int) -> int:
    """The row of the nearest departure after (`step` 1) or before (-1) this rank."""
    row = -1
    while row < 0:
        rank += step
        row = item_at(station_events.lists, rank) - len(station_events.incoming)
    return row


@subkernel
def retime_calls(station_events: StationEvents, first_row: int, end_row: int, time_s: Ints, stops: Flags) -> None:
    """Copy one train's times and stops into `station_events`, and move its items in the lists. `relink` must follow."""
    transfers = len(station_events.incoming)
    for row in range(first_row, end_row):
        if station_events.is_call[row]:
            leaves_s = time_s[2 * row + 1]
            station_events.time_s[2 * row] = time_s[2 * row]
            station_events.time_s[2 * row + 1] = leaves_s
            station_events.stops[row] = stops[row]
            retime(station_events.lists, transfers + row, leaves_s + 1)
            for transfer in transfers_after(station_events, row):
                arrives_s = time_s[2 * station_events.next_call[row]]
                # Later than the leg's own departure, so that no label depends on itself.
                ready_s = max(arrives_s + station_events.change_s[transfer], leaves_s + 1)
                retime(station_events.lists, transfer, ready_s + 1)
    for alias in aliases_of(station_events, first_row, end_row):
        row = station_events.next_call[alias]
        station_events.time_s[2 * alias + 1] = time_s[2 * row + 1]
        station_events.stops[alias] = stops[row]
        retime(station_events.lists, transfers + alias, time_s[2 * row + 1] + 1)


@subkernel
def relink(station_events: StationEvents, rows: Ints) -> None:
    """From the lists, overwrite these rows' next and previous departures, and `outgoing` of their transfers."""
    for row in rows:
        rank = rank_of(station_events, row)
        station_events.previous_departure[row] = nearest_departure(station_events, rank, -1)
        if row < station_events.rows:
            station_events.next_departure[row] = nearest_departure(station_events, rank, 1)
            for transfer in transfers_after(station_events, row):
                transfer_rank = station_events.lists.rank[transfer]
                station_events.outgoing[transfer] = nearest_departure(station_events, transfer_rank, 1)
