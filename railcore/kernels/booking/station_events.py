"""Each station's day as one list in order of time: its departures, and the transfers that lead to it.

Only *calls* are listed: the rows at which a train stops, or at which the search may add a stop. A *transfer* is one
way to change trains at the end of a leg, at the same station or after a walk. It is listed where its passengers board
next, at the time when they are ready to. With `n` transfers, the items below `n` are transfers, and item `n + row` is
a departure.

After the timetable's own rows come two more for each station, which open and close its list. Row `rows`, the first of
them, also stands for no row.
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
    drop_off: Flags  # [row]
    first_transfer: Ints  # [row + 1]: the transfers at the end of the leg that starts at this row
    incoming: Ints  # [transfer], that row
    change_s: Ints  # [transfer], the least time that it takes
    outgoing: Ints  # [transfer], the first departure after it in its list
    lists: SortedLists  # with times a second late, so that nothing comes before a list's opening row
    next_departure: Ints  # [row], in its list
    previous_departure: Ints  # [row]
    rows: int  # of the timetable


@inlined
def boards(station_events: StationEvents, row: int) -> bool:
    """Whether passengers may board at this row."""
    return station_events.stops[row] & station_events.pickup[row]


@inlined
def alights(station_events: StationEvents, row: int) -> bool:
    """Whether passengers may alight at this row."""
    return station_events.stops[row] & station_events.drop_off[row]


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
