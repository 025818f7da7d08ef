"""Passengers on days of delay, for the block of destinations that `booking.scan` has just labelled.

They set out as the timetable says, and stay on each train as far as it says. Where they change, they try the departure
that is best by the timetable. If it has left, they try the best of those that are due after it, and so on. So nobody
foresees a delay.

An *exit* is a leg and a destination: the passengers who get off at that leg's end, on each day. Exits are visited in
order of departure, and only those that someone uses. One that passengers have changed to holds them in a *slot*.
"""

from typing import Any, NamedTuple

from railcore.kernels.booking.connections import NEVER, Connections
from railcore.kernels.booking.scan import DemandIntervals, ScanLabels
from railcore.kernels.delays.spread import LANES, Lateness, late_at
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import Lanes, below, filled, if_equal, if_less, load, lowest_bit, only, store, total
from railcore.kernels.runtime.records import Records, record
from railcore.model.arrays import Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
EXIT, ARRIVAL = range(2)  # of a journey: the leg after which it leaves its first train, and when it is due
NOBODY, WAITING, FIRST_SLOT = range(3)  # the slot of an exit that has none, and that of those who look for a train
FREE, MISSES = range(2)  # `Travellers.counts`
LEGS_A_SUM = 256  # after so many, the costs move from single precision to double

# `leg` is the connection whose end it leaves from. A leg's changes are the connections from `first_change` to itself.
CHANGE = record(int32="leg first_change ready_s")
# A connection between two rows that passengers miss. The sums run over all days, and `lost_s` has the stranded too.
MISS = record(int32="arriving leaving", float32="passengers stranded lost_s")


class Plans(NamedTuple):
    """What the timetable offers. The lanes are destinations."""

    starting: Floats  # [boarding, lane]: who sets out on it
    boarded: Floats  # [2 * boarding + EXIT or ARRIVAL, lane]. The arrival is that of one who waits from it on
    on_train: Floats  # [2 * train + EXIT or ARRIVAL, lane], scratch


class Travellers(NamedTuple):
    """Where the passengers are. Nobody is anywhere between two calls that succeed."""

    used: Any  # [connection], bits: the destinations for which it is an exit
    direct: Floats  # [connection, destination]: those who come to an exit on their first train, every day
    slot: Ints  # [connection, destination]
    passengers: Any  # [vectors * slot + vector, lane]
    free: Ints  # the slots that are not in use
    cursor: Ints  # [change of one leg], scratch: its first boarding that has not been ruled out
    counts: Longs


class Losses(NamedTuple):
    recent_s: Any  # [vector, lane], scratch
    delay_s: Floats  # [day]: what the passengers arrive later than they were due
    miss: Records
    stranded_s: float  # the charge for one who finds no way on


@inlined
def _where(bits: int, then: Lanes, otherwise: Lanes) -> Lanes:
    return only(bits, then) + only(~bits, otherwise)


@kernel
def read_plans(listed: Connections, change: Records, destination: Floats, labels: ScanLabels, plans: Plans) -> None:
    """After `scan`, overwrite `plans.boarded`."""
    destinations = load(destination, 0)
    for index in range(len(listed.connection)):
        connection = listed.connection[index]
        train, boarding = 2 * connection.train, 2 * connection.boarding
        changes = labels.takes_transfer[index]
        here = filled(destination, change[index].leg)
        exit_ = _where(changes, here, load(plans.on_train, train + EXIT))
        exit_ = if_equal(destinations, connection.end_station, here, exit_)
        by_transfer_s = load(plans.boarded, 2 * connection.transfer + ARRIVAL)
        arrival_s = _where(changes, by_transfer_s, load(plans.on_train, train + ARRIVAL))
        arrival_s = if_equal(destinations, connection.end_station, connection.arrival_s, arrival_s)
        store(plans.on_train, train + EXIT, exit_)
        store(plans.on_train, train + ARRIVAL, arrival_s)
        by_later_train_s = load(plans.boarded, boarding + 2 + ARRIVAL)
        store(plans.boarded, boarding + EXIT, exit_)
        store(plans.boarded, boarding + ARRIVAL, _where(labels.lets_pass[boarding >> 1], by_later_train_s, arrival_s))


@inlined
def _set_out(listed: Connections, demand: DemandIntervals, plans: Plans, travellers: Travellers) -> None:
    zero = filled(plans.starting, 0.0)
    for origin in demand.origin:
        for boarding in range(listed.first_boarding[origin], listed.first_boarding[origin + 1] - 1):
            lanes = below(zero, load(plans.starting, boarding))
            while lanes:
                lane = lowest_bit(lanes)
                lanes &= lanes - 1
                leg = int(plans.boarded[2 * boarding + EXIT, lane])
                travellers.direct[leg, lane] += plans.starting[boarding, lane]
                travellers.used[leg] |= 1 << lane


@inlined
def _get_off(travellers: Travellers, vectors: int, leg: int, lane: int) -> None:
    """Move an exit's passengers to the slot WAITING."""
    slot = travellers.slot[leg, lane]
    for vector in range(vectors):
        passengers = load(travellers.passengers, vectors * slot + vector) + travellers.direct[leg, lane]
        store(travellers.passengers, vectors * WAITING + vector, passengers)
    travellers.free[travellers.counts[FREE]] = slot
    travellers.counts[FREE] += slot != NOBODY
    travellers.slot[leg, lane] = NOBODY
    travellers.direct[leg, lane] = 0.0


@inlined
def _best_change(listed: Connections, labels: ScanLabels, cursor: Ints, first: int, leg: int, lane: int) -> int:
    """Of a leg's changes from `first` on, the one with the best departure that is left; or -1."""
    best = -1
    best_s = NEVER / 2
    for index in range(first, leg + 1):
        label = labels.waiting[cursor[index - first], lane] + listed.connection[index].change_s
        if label < best_s:
            best, best_s = index, label
    return best


@inlined
def _board(
    travellers: Travellers, lateness: Lateness, losses: Losses, way: tuple[int, int, float, float], leg: int, lane: int
) -> tuple[float, float]:
    """Move those WAITING who catch a departure to the exit that it leads to. Returns how many do, and do not.

    The `way` is their arrival event, that departure event, the slack between the two, and how much later it is due.
    """
    arrival, departure, slack_s, later_s = way
    vectors = lateness.vectors
    had = slot = travellers.slot[leg, lane]
    if slot == NOBODY:
        travellers.counts[FREE] -= 1
        slot = travellers.free[travellers.counts[FREE]]
        travellers.slot[leg, lane] = slot
        travellers.used[leg] |= 1 << lane
    all_catching = all_missing = filled(travellers.passengers, 0.0)
    for vector in range(vectors):
        waiting = load(travellers.passengers, vectors * WAITING + vector)
        ready_s = late_at(lateness, arrival, vector) - slack_s
        missing = if_less(late_at(lateness, departure, vector), ready_s, waiting, 0.0)
        catching = waiting - missing
        store(travellers.passengers, vectors * WAITING + vector, missing)
        store(
            travellers.passengers,
            vectors * slot + vector,
            load(travellers.passengers, vectors * had + vector) + catching,
        )
        store(losses.recent_s, vector, load(losses.recent_s, vector) + catching * later_s)
        all_catching += catching
        all_missing += missing
    return total(all_catching), total(all_missing)


@inlined
def _entry_of(travellers: Travellers, losses: Losses, arriving: int, leaving: int) -> int:
    """The connection's entry, which is added if it is new. Those of one arrival lie together."""
    count = travellers.counts[MISSES]
    entry = count - 1
    while entry >= 0 and losses.miss[entry].arriving == arriving and losses.miss[entry].leaving != leaving:
        entry -= 1
    if entry < 0 or losses.miss[entry].arriving != arriving:
        entry = count
        travellers.counts[MISSES] += 1
        losses.miss[entry].arriving = arriving
        losses.miss[entry].leaving = leaving
        losses.miss[entry].passengers = losses.miss[entry].stranded = losses.miss[entry].lost_s = 0.0
    return entry


@inlined
def _change_trains(
    listed: Connections,
    change: Records,
    labels: ScanLabels,
    plans: Plans,
    lateness: Lateness,
    travellers: Travellers,
    losses: Losses,
    leg: int,
    lane: int,
) -> bool:
    """Put those WAITING at a leg's end on their next trains. Returns False if the slots run out."""
    first = change[leg].first_change
    arriving = listed.rows[leg].end_row
    for index in range(first, leg + 1):
        travellers.cursor[index - first] = listed.connection[index].transfer
    planned = -1
    due_s = missed = lost_s = 0.0
    waiting = 1.0
    while waiting > 0:
        index = _best_change(listed, labels, travellers.cursor, first, leg, lane)
        if index < 0:
            break
        if travellers.counts[FREE] == 0:
            return False
        boarding = travellers.cursor[index - first]
        while labels.lets_pass[boarding] >> lane & 1:
            boarding += 1
        for other in range(leg + 1 - first):
            while listed.boarding_s[travellers.cursor[other]] < listed.boarding_s[boarding]:
                travellers.cursor[other] += 1
        travellers.cursor[index - first] = boarding + 1
        leaving = listed.rows[listed.boarded[boarding]].row
        arrival_s = plans.boarded[2 * boarding + ARRIVAL, lane]
        if planned < 0:
            planned, due_s = leaving, arrival_s
        way = 2 * arriving, 2 * leaving + 1, listed.boarding_s[boarding] - change[index].ready_s, arrival_s - due_s
        next_leg = int(plans.boarded[2 * boarding + EXIT, lane])
        catching, waiting = _board(travellers, lateness, losses, way, next_leg, lane)
        missed += catching * (leaving != planned)
        lost_s += catching * (arrival_s - due_s)
    if waiting > 0:
        for vector in range(lateness.vectors):
            stranded = load(travellers.passengers, lateness.vectors * WAITING + vector)
            store(losses.recent_s, vector, load(losses.recent_s, vector) + stranded * losses.stranded_s)
    if missed + waiting > 0:
        miss = losses.miss[_entry_of(travellers, losses, arriving, planned)]
        miss.passengers += missed + waiting
        miss.stranded += waiting
        miss.lost_s += lost_s + waiting * losses.stranded_s
    return True


@inlined
def _arrive(travellers: Travellers, lateness: Lateness, losses: Losses, arrival: int) -> None:
    for vector in range(lateness.vectors):
        arriving = load(travellers.passengers, lateness.vectors * WAITING + vector)
        store(losses.recent_s, vector, load(losses.recent_s, vector) + arriving * late_at(lateness, arrival, vector))


@inlined
def _sum_up(losses: Losses) -> None:
    for vector in range(len(losses.recent_s)):
        for lane in range(LANES):
            losses.delay_s[LANES * vector + lane] += losses.recent_s[vector, lane]
        store(losses.recent_s, vector, 0.0)


@kernel
def travel(
    listed: Connections,
    change: Records,
    demand: DemandIntervals,
    labels: ScanLabels,
    plans: Plans,
    lateness: Lateness,
    travellers: Travellers,
    losses: Losses,
) -> bool:
    """After `book` and `read_plans`, add to `losses.delay_s`, and list `travellers.counts[MISSES]` in `losses.miss`.

    That has room for every exit. Returns False if the slots run out.
    """
    travellers.counts[MISSES] = 0
    _set_out(listed, demand, plans, travellers)
    for leg in range(len(listed.connection) - 1, -1, -1):
        lanes = int(travellers.used[leg])
        travellers.used[leg] = 0
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            _get_off(travellers, lateness.vectors, leg, lane)
            if listed.connection[leg].end_station == demand.destination[0, lane]:
                _arrive(travellers, lateness, losses, 2 * listed.rows[leg].end_row)
            elif not _change_trains(listed, change, labels, plans, lateness, travellers, losses, leg, lane):
                return False
        if leg % LEGS_A_SUM == 0:
            _sum_up(losses)
    return True
