"""A timetable's legs in order of departure, linked by the transfers between them.

`ScanLegs` is for those who follow a timetable section by section, so a leg is cut at each station that its train
passes. Nobody boards or alights at such a cut. The booking scan reads the same sorted keys into `connections.py`.

Each alias of a departure is a leg too, just before the departure's own, which it leads to in no time. It is boarded in
its class as any leg is at its station, so a scan needs to know nothing of transfer rules. Its row is numbered after the
timetable's. `model/transfers/interchange.py` defines classes and aliases.
"""

from typing import Any, NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, pasted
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


class ScanLegs(NamedTuple):
    """Legs by departure. Arrays run over them unless they say otherwise. The number of legs stands for "no leg".

    What concerns the passengers who wait for a leg is needed only briefly. So each class has a ring buffer for it,
    just long enough to reach from any of its departures to the furthest that a transfer then looks ahead.
    """

    ring_slots: int  # in all the rings
    rows: int  # of the timetable
    row: Ints  # that it leaves from
    departure_s: Ints
    arrival_s: Ints
    end_station: Ints  # or -1 if nobody may alight
    onward: Ints  # the train's next leg
    next_boarding: Ints  # the next leg that can be boarded in its class, or -1 if this one cannot be boarded
    end_transfer: Ints  # [leg + 1], falling: its transfers run from the next leg's value up to its own
    transfer_leg: Ints  # [transfer]: the first leg that a passenger who alights can board, here or after a walk
    first_boarding: Ints  # [class + 1]
    boarding: Ints  # the legs that can be boarded, by class and departure
    no_boarding: Ints  # the other legs
    ring_slot: Ints  # [leg + 1], for the legs that can be boarded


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


@inlined
def _list_boarding(legs: ScanLegs, leg: int, departure_class: int, boards: bool, head: Ints, not_boarded: int) -> int:
    """Put a leg before its class's later ones, or after so many others in `no_boarding`. Returns how many are there."""
    if not boards:
        legs.next_boarding[leg] = -1
        legs.no_boarding[not_boarded] = leg
        return not_boarded + 1
    is_last = head[departure_class] >= legs.first_boarding[departure_class + 1]
    legs.next_boarding[leg] = len(legs.row) if is_last else legs.boarding[head[departure_class]]
    head[departure_class] -= 1
    legs.boarding[head[departure_class]] = leg
    return not_boarded


@kernel
def link_legs(timetable: ScanTimetable, keys: Longs, legs: ScanLegs, leg_at: Ints, head: Ints, ring_size: Ints) -> int:
    """Read the sorted keys and `legs.first_boarding`, and overwrite the other arrays of `legs`. Returns `ring_slots`.

    `leg_at[row]`, `head[class]` and `ring_size[class]` are scratch.
    """
    no_leg = len(legs.row)
    for departure_class in range(len(head)):
        head[departure_class] = legs.first_boarding[departure_class + 1]  # boardings are listed from the last
        ring_size[departure_class] = 2
    for row in range(len(leg_at)):
        leg_at[row] = no_leg
    has_aliases = len(timetable.alias_class) > 0
    transfers = 0
    not_boarded = 0
    legs.end_transfer[no_leg] = 0
    leg = no_leg
    for index in range(len(keys) - 1, -1, -1):
        leg -= 1
        row = keys[index] & ROW_MASK
        departure_s = keys[index] >> ROW_BITS
        arrival_s = timetable.arrival_s[row + 1]
        own = leg_of_key(timetable, keys, index)
        legs.row[leg] = row
        legs.departure_s[leg] = departure_s
        legs.arrival_s[leg] = arrival_s
        legs.onward[leg] = leg_at[row + 1]
        leg_at[row] = leg

        legs.end_station[leg] = -1
        if timetable.stops[row + 1]:
            legs.end_station[leg] = own.alights_at
            for change in range(own.first_change, own.end_change):
                # A ride and a change take a second at least, or two trains could each feed the other.
                ready_s = max(arrival_s + timetable.change_s[change], departure_s + 1)
                there = timetable.change_class[change]
                for offset in range(head[there], legs.first_boarding[there + 1]):
                    if legs.departure_s[legs.boarding[offset]] >= ready_s:
                        legs.transfer_leg[transfers] = legs.boarding[offset]
                        transfers += 1
                        ring_size[there] = max(ring_size[there], offset - head[there] + 2)
                        break
        legs.end_transfer[leg] = transfers
        boards = timetable.stops[row] & (own.boards_at >= 0)
        not_boarded = _list_boarding(legs, leg, own.boards_at, boards, head, not_boarded)

        if not has_aliases:
            continue
        for alias in range(own.first_alias, own.end_alias):
            leg -= 1
            legs.row[leg] = legs.rows + alias
            legs.departure_s[leg] = legs.arrival_s[leg] = departure_s
            legs.onward[leg] = leg_at[row]
            legs.end_station[leg] = -1
            legs.end_transfer[leg] = transfers
            there = timetable.alias_class[alias]
            not_boarded = _list_boarding(legs, leg, there, timetable.stops[row], head, not_boarded)

    legs.ring_slot[no_leg] = 0
    ring_start = 1
    for departure_class, size in enumerate(ring_size):
        offset = 0
        for leg in legs.boarding[legs.first_boarding[departure_class] : legs.first_boarding[departure_class + 1]]:
            legs.ring_slot[leg] = ring_start + offset
            offset = offset + 1 if offset + 1 < size else 0
        ring_start += size
    return ring_start
