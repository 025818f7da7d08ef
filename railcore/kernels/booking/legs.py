"""A timetable as the booking model scans it: legs in order of departure, linked by the transfers between them.

Fares and loads go by section, so here a leg is cut at each station that its train passes. Nobody boards or alights at
such a cut.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import kernel
from railcore.model.arrays import Flags, Ints, Longs

NO_NEGATIVE_INDICES = True
ROW_BITS = 25  # a leg's sort key has its row in these low bits, and its departure time above them
ROW_MASK = 2**ROW_BITS - 1


class ScanTimetable(NamedTuple):
    """A timetable, and the changes of train that its stations allow."""

    station: Ints  # [row]
    arrival_s: Ints  # [row]
    departure_s: Ints  # [row]
    boards: Flags  # [row]
    alights: Flags  # [row]
    first_change: Ints  # [station + 1]
    change_station: Ints  # [change]
    change_s: Ints  # [change]


class ScanLegs(NamedTuple):
    """Legs by departure. Arrays run over them unless they say otherwise. The number of legs stands for "no leg".

    What concerns the passengers who wait for a leg is needed only briefly. So each station has a ring buffer for it,
    just long enough to reach from any of its departures to the furthest that a transfer then looks ahead.
    """

    ring_slots: int  # in all the rings
    row: Ints  # that it leaves from
    departure_s: Ints
    arrival_s: Ints
    end_station: Ints  # or -1 if nobody may alight
    onward: Ints  # the train's next leg
    next_boarding: Ints  # the next leg that can be boarded at its station, or -1 if this one cannot be boarded
    end_transfer: Ints  # [leg + 1], falling: its transfers run from the next leg's value up to its own
    transfer_leg: Ints  # [transfer]: the first leg that a passenger who alights can board, here or after a walk
    first_boarding: Ints  # [station + 1]
    boarding: Ints  # the legs that can be boarded, by station and departure
    no_boarding: Ints  # the other legs
    ring_slot: Ints  # [leg + 1], for the legs that can be boarded


@kernel
def list_legs(timetable: ScanTimetable, leg_rows: Longs, keys: Longs, first_boarding: Ints) -> None:
    """Overwrite `keys` with the unsorted key of the leg from each of `leg_rows`, and `first_boarding[station + 1]`
    with the offsets of each station's boardings."""
    for station in range(len(first_boarding)):
        first_boarding[station] = 0
    for index, row in enumerate(leg_rows):
        keys[index] = timetable.departure_s[row] << ROW_BITS | row
        first_boarding[timetable.station[row] + 1] += timetable.boards[row]
    for station in range(1, len(first_boarding)):
        first_boarding[station] += first_boarding[station - 1]


@kernel
def link_legs(timetable: ScanTimetable, keys: Longs, legs: ScanLegs, leg_at: Ints, head: Ints, ring_size: Ints) -> int:
    """Read the sorted keys and `legs.first_boarding`, and overwrite the other arrays of `legs`. Returns `ring_slots`.

    `leg_at[row]`, `head[station]` and `ring_size[station]` are scratch.
    """
    no_leg = len(keys)
    for station in range(len(head)):
        head[station] = legs.first_boarding[station + 1]  # each station's boardings are listed from its last
        ring_size[station] = 2
    for row in range(len(leg_at)):
        leg_at[row] = no_leg
    transfers = 0
    not_boarded = 0
    legs.end_transfer[no_leg] = 0
    for leg in range(len(keys) - 1, -1, -1):
        row = keys[leg] & ROW_MASK
        departure_s = keys[leg] >> ROW_BITS
        arrival_s = timetable.arrival_s[row + 1]
        start, end = timetable.station[row], timetable.station[row + 1]
        legs.row[leg] = row
        legs.departure_s[leg] = departure_s
        legs.arrival_s[leg] = arrival_s
        legs.onward[leg] = leg_at[row + 1]
        leg_at[row] = leg

        legs.end_station[leg] = -1
        if timetable.alights[row + 1]:
            legs.end_station[leg] = end
            for change in range(timetable.first_change[end], timetable.first_change[end + 1]):
                # A ride and a change take a second at least, or two trains could each feed the other.
                ready_s = max(arrival_s + timetable.change_s[change], departure_s + 1)
                there = timetable.change_station[change]
                for offset in range(head[there], legs.first_boarding[there + 1]):
                    if legs.departure_s[legs.boarding[offset]] >= ready_s:
                        legs.transfer_leg[transfers] = legs.boarding[offset]
                        transfers += 1
                        ring_size[there] = max(ring_size[there], offset - head[there] + 2)
                        break
        legs.end_transfer[leg] = transfers

        if timetable.boards[row]:
            is_last = head[start] >= legs.first_boarding[start + 1]
            legs.next_boarding[leg] = no_leg if is_last else legs.boarding[head[start]]
            head[start] -= 1
            legs.boarding[head[start]] = leg
        else:
            legs.next_boarding[leg] = -1
            legs.no_boarding[not_boarded] = leg
            not_boarded += 1

    legs.ring_slot[no_leg] = 0
    ring_start = 1
    for station in range(len(ring_size)):
        offset = 0
        for leg in legs.boarding[legs.first_boarding[station] : legs.first_boarding[station + 1]]:
            legs.ring_slot[leg] = ring_start + offset
            offset = offset + 1 if offset + 1 < ring_size[station] else 0
        ring_start += ring_size[station]
    return ring_start
