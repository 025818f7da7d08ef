"""The booking model without crowding, for a block of destinations at a time: they are the vector lanes.

A *leg* is a train's run over one section. Its *label* is the time at which a passenger on it reaches the destination
at best, plus the fares and crowding on the way, in seconds. Whoever wishes to leave at `t` and takes a leg that leaves
at `x` pays `label - t` if that is later and `label - 2 x + t` if it is earlier. So between two departures the cost is
the lesser of two straight lines, and an even spread of passengers divides where they cross.

Only one array has lanes for every leg, so that a block stays in the cache. The scan notes its choices as bits, and what
concerns a platform goes round a short ring for each station.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import (
    Lanes,
    below,
    filled,
    floor,
    if_equal,
    if_less,
    least,
    load,
    most,
    only,
    store,
    total,
)
from railcore.model.arrays import Flags, Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
NEVER = 2.0**42  # the label of a leg that leads nowhere; half of it or more means the same
CHANGE_S = 2.0**-16  # breaks ties towards fewer changes
ROW_BITS = 25
DEVIATION, DEPARTURES, ARRIVALS, FINISHED = range(4)  # sums over passengers: of three times, and of themselves


class Calls(NamedTuple):
    """A timetable, and the changes of train that its stations allow."""

    station: Ints  # [row]
    arrival_s: Ints  # [row]
    departure_s: Ints  # [row]
    boards: Flags  # [row]
    alights: Flags  # [row]
    first_change: Ints  # [station + 1]
    change_station: Ints  # [change]
    change_s: Ints  # [change]


class Legs(NamedTuple):
    """Legs by departure. One more than the last stands for none."""

    rings: int  # their size in all
    row: Ints  # that it leaves from
    departure_s: Ints
    arrival_s: Ints
    end: Ints  # the station that it reaches, or -1 if nobody may alight
    onward: Ints  # the train's next leg
    later: Ints  # the next leg that can be boarded where this one can, or -1 if this one cannot
    last_catch: Ints  # [leg + 1], falling: its catches run from the next leg's value up to its own
    catch: Ints  # the first leg that a passenger who alights can board, here or after a walk
    first_boarding: Ints  # [station + 1]
    boarding: Ints  # the legs that can be boarded, by station and departure
    passing: Ints  # the others
    platform: Ints  # [leg + 1], the place of such a leg in the rings


class Wishes(NamedTuple):
    """One block's demand. Each origin's day is cut into slots, within which passengers are spread evenly."""

    destination: Floats  # [1, lane]
    origin: Ints
    first_slot: Ints  # [origin + 1]; each origin's last slot only marks where the one before ends
    slot_start_s: Floats
    density: Floats  # [slot, lane], passengers a second
    period_s: int


class Labels(NamedTuple):
    riding: Floats  # [leg + 1, lane]. `book` overwrites it with the passengers who start on each leg
    passes: Any  # [leg], bits: the lanes that do better by a later leg from its station
    changes: Any  # [catch], bits: the lanes that do better by it than by staying on or by its leg's catches before
    platforms: Floats  # [place in the rings, lane]: the least label from there on, or the passengers who wait there
    scratch: Floats  # [2 * the most boardings at a station + 2, lane]


@kernel
def list_legs(calls: Calls, runs: Longs, keys: Longs, first_boarding: Ints) -> None:
    """Write a key for each row that a train runs on from, and count the boardings at each station."""
    for station in range(len(first_boarding)):
        first_boarding[station] = 0
    for index, row in enumerate(runs):
        keys[index] = calls.departure_s[row] << ROW_BITS | row
        first_boarding[calls.station[row] + 1] += calls.boards[row]
    for station in range(1, len(first_boarding)):
        first_boarding[station] += first_boarding[station - 1]


@kernel
def link_legs(calls: Calls, keys: Longs, legs: Legs, leg_at: Ints, head: Ints, ring: Ints) -> int:
    """Fill in the legs from their sorted keys. Returns the size of the rings.

    `leg_at[row]`, `head[station]` and `ring[station]` are scratch.
    """
    none, catches, passing = len(keys), 0, 0
    for station in range(len(head)):
        head[station], ring[station] = legs.first_boarding[station + 1], 2
    for row in range(len(leg_at)):
        leg_at[row] = none
    legs.last_catch[none] = 0
    for leg in range(none - 1, -1, -1):
        row, leaves_s = keys[leg] & (2**ROW_BITS - 1), keys[leg] >> ROW_BITS
        start, end, arrives_s = calls.station[row], calls.station[row + 1], calls.arrival_s[row + 1]
        legs.row[leg], legs.departure_s[leg], legs.arrival_s[leg] = row, leaves_s, arrives_s
        legs.end[leg], legs.onward[leg], legs.later[leg], leg_at[row] = -1, leg_at[row + 1], -1, leg
        if calls.alights[row + 1]:
            legs.end[leg] = end
            for change in range(calls.first_change[end], calls.first_change[end + 1]):
                # A ride and a change take a second at least, or two trains could each feed the other.
                ready_s, there = max(arrives_s + calls.change_s[change], leaves_s + 1), calls.change_station[change]
                for place in range(head[there], legs.first_boarding[there + 1]):
                    if legs.departure_s[legs.boarding[place]] >= ready_s:
                        legs.catch[catches] = legs.boarding[place]
                        catches, ring[there] = catches + 1, max(ring[there], place - head[there] + 2)
                        break
        legs.last_catch[leg] = catches
        if calls.boards[row]:
            legs.later[leg] = legs.boarding[head[start]] if head[start] < legs.first_boarding[start + 1] else none
            head[start] -= 1
            legs.boarding[head[start]] = leg
        else:
            legs.passing[passing], passing = leg, passing + 1
    legs.platform[none], first = 0, 1
    for station in range(len(ring)):
        place = 0
        for leg in legs.boarding[legs.first_boarding[station] : legs.first_boarding[station + 1]]:
            legs.platform[leg], place = first + place, place + 1 if place + 1 < ring[station] else 0
        first += ring[station]
    return first


@kernel
def scan(legs: Legs, toll_s: Floats, destination: Floats, labels: Labels) -> None:
    """Label every leg, last first: the least of alighting, staying on and changing. `toll_s[row]` is added."""
    goal, riding, waiting = load(destination, 0), labels.riding, labels.platforms
    store(riding, len(legs.row), NEVER)
    store(waiting, 0, NEVER)
    for leg in range(len(legs.row) - 1, -1, -1):
        label = load(riding, legs.onward[leg])
        for catch in range(legs.last_catch[leg + 1], legs.last_catch[leg]):
            changing = load(waiting, legs.platform[legs.catch[catch]]) + CHANGE_S
            labels.changes[catch], label = below(changing, label), least(changing, label)
        label = if_equal(goal, legs.end[leg], legs.arrival_s[leg], label) + toll_s[legs.row[leg]]
        store(riding, leg, label)
        if legs.later[leg] >= 0:
            later = load(waiting, legs.platform[legs.later[leg]])
            labels.passes[leg] = below(later, label)
            store(waiting, legs.platform[leg], least(later, label))


@inlined
def snapped(time_s: float, period_s: int) -> float:
    """The time before which the periods' midpoints are before this one."""
    return np.floor(time_s / period_s + 0.5) * period_s if period_s else time_s


@inlined
def _divide(wishes: Wishes, slot: int, start_s: float, end_s: float, cross_s: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Of a part of a slot: who leaves early, who leaves late, and the wished times of the first less the second's."""
    density, split_s = load(wishes.density, slot), least(most(cross_s, start_s), end_s)
    early, late = density * (split_s - start_s), density * (end_s - split_s)
    return early, late, (early * (split_s + start_s) - late * (split_s + end_s)) * 0.5


@inlined
def _book_origin(legs: Legs, wishes: Wishes, labels: Labels, index: int, boardings: Ints) -> tuple[Lanes, Lanes]:
    """Returns the passengers' deviation, and their departure times summed."""
    riding, scratch, period_s, count = labels.riding, labels.scratch, wishes.period_s, len(boardings)
    nobody, later = filled(riding, 0.0), filled(riding, NEVER)
    store(scratch, 2 * count, later)
    for place in range(count - 1, -1, -1):
        later = least(later, load(riding, boardings[place]))
        store(scratch, 2 * place, later)
    served = below(later, NEVER / 2)
    slot, last_slot = wishes.first_slot[index], wishes.first_slot[index + 1] - 1
    start_s, earlier, staying, away = wishes.slot_start_s[slot], filled(riding, NEVER), nobody, nobody
    # Forwards: divide the wishes up to each departure, and board those who wait for it.
    for place in range(count + 1):
        until_s = snapped(legs.departure_s[boardings[place]], period_s) if place < count else NEVER
        cross_s, going_back = (load(scratch, 2 * place) - earlier) * 0.5, nobody
        if period_s:
            cross_s = floor(cross_s * (1 / period_s) + (0.5 + 2.0**-36)) * period_s
        while slot < last_slot and start_s < until_s:
            end_s = min(wishes.slot_start_s[slot + 1], until_s)
            early, late, wished_s = _divide(wishes, slot, start_s, end_s, cross_s)
            going_back, staying, away = going_back + early, staying + late, away + wished_s
            slot, start_s = slot + (end_s == wishes.slot_start_s[slot + 1]), end_s
        store(scratch, 2 * place, going_back)
        if place < count:
            leg = boardings[place]
            boarding, label = only(~labels.passes[leg], staying), load(riding, leg) - 2.0 * legs.departure_s[leg]
            staying, away = staying - boarding, away + boarding * legs.departure_s[leg]
            store(riding, leg, boarding)
            store(scratch, 2 * place + 1, if_less(earlier, label, 0.0, 1.0))
            earlier = least(earlier, label)
    # Backwards: board those who leave before they wish to.
    going_back = departures = nobody
    for place in range(count - 1, -1, -1):
        leg = boardings[place]
        going_back += load(scratch, 2 * place + 2)
        boarding = going_back * load(scratch, 2 * place + 1)
        going_back, away = going_back - boarding, away - boarding * legs.departure_s[leg]
        boarding = only(served, boarding + load(riding, leg))
        departures += boarding * legs.departure_s[leg]
        store(riding, leg, boarding)
    return only(served, away), departures


@kernel
def book(legs: Legs, wishes: Wishes, labels: Labels, sums: Floats) -> None:
    """Replace the label of each leg that can be boarded by the passengers whose journey starts on it."""
    deviation = departures = filled(labels.riding, 0.0)
    index = 0
    for station in range(len(legs.first_boarding) - 1):
        boardings = legs.boarding[legs.first_boarding[station] : legs.first_boarding[station + 1]]
        if index < len(wishes.origin) and wishes.origin[index] == station:
            away, leaving = _book_origin(legs, wishes, labels, index, boardings)
            deviation, departures, index = deviation + away, departures + leaving, index + 1
        else:
            for leg in boardings:
                store(labels.riding, leg, 0.0)
    sums[DEVIATION] += total(deviation)
    sums[DEPARTURES] += total(departures)


@kernel
def carry(legs: Legs, destination: Floats, labels: Labels, counts: Floats, sums: Floats) -> None:
    """Follow the booked passengers to their destinations, adding to `counts[:, row]` those who leave it on board, those
    who alight there and, if it has a third row, those of them who change trains."""
    goal, on_board, waiting = load(destination, 0), labels.riding, labels.platforms
    arrivals = finished = filled(on_board, 0.0)
    for place in range(len(waiting)):
        store(waiting, place, 0.0)
    for leg in legs.passing:
        store(on_board, leg, 0.0)
    for leg in range(len(legs.row)):
        flow, row = load(on_board, leg), legs.row[leg]
        if legs.later[leg] >= 0:
            crowd, later = load(waiting, legs.platform[leg]), legs.platform[legs.later[leg]]
            staying = only(labels.passes[leg], crowd)
            store(waiting, legs.platform[leg], 0.0)
            store(waiting, later, load(waiting, later) + staying)
            flow += crowd - staying
        home = if_equal(goal, legs.end[leg], flow, 0.0)
        finished, arrivals, through = finished + home, arrivals + home * legs.arrival_s[leg], flow - home
        for catch in range(legs.last_catch[leg] - 1, legs.last_catch[leg + 1] - 1, -1):
            going, place = only(labels.changes[catch], through), legs.platform[legs.catch[catch]]
            store(waiting, place, load(waiting, place) + going)
            through -= going
        store(on_board, legs.onward[leg], load(on_board, legs.onward[leg]) + through)
        counts[0, row] += total(flow)
        counts[1, row + 1] += total(flow - through)
        if len(counts) > 2:
            counts[2, row + 1] += total(flow - through - home)
    sums[ARRIVALS] += total(arrivals)
    sums[FINISHED] += total(finished)


@kernel
def time_on_board(arrival_s: Ints, departure_s: Ints, on_board: Floats, alighting: Floats) -> float:
    """In passenger-seconds, dwells on the way included."""
    seconds = 0.0
    for row in range(1, len(on_board)):
        seconds += on_board[row - 1] * (departure_s[row] - departure_s[row - 1])
        seconds -= alighting[row] * (departure_s[row] - arrival_s[row])
    return seconds
