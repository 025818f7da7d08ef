"""A move in the making: the trains that it has changed, and pushing others aside until every rule holds."""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.timetable.traffic import Traffic, enter, first_clash, first_shortage
from railcore.model.arrays import Flags, Floats, Ints

NO_NEGATIVE_INDICES = True
MOST_TRAINS = 16
MOST_PUSHES = 40
LEAST, MOST, STANDING = range(3)


class Draft(NamedTuple):
    """The new times are the traffic's own."""

    trains: Ints  # [1 + MOST_TRAINS]: how many, then which
    taken: Flags  # [train]
    unchecked: Flags  # [train]
    stops: Flags  # [row]
    old_time_s: Ints  # [event]
    old_stops: Flags  # [row]
    # What the rules leave free:
    free: Flags  # [train]
    earliest_s: Ints  # [event]
    latest_s: Ints  # [event]
    dwell_s: Ints  # [LEAST, MOST or STANDING, row]
    run_s: Ints  # [3, row]: pure, and the supplements for starting and for stopping
    phase_s: Ints  # [event]: at a stop, its time modulo the step
    step_s: int
    station: Ints  # [row]
    spare_stops: Floats  # [2, station]: trains, and seats, that stop there beyond those that must
    seats: Floats  # [train]


@inlined
def least_run_s(draft: Draft, row: int) -> int:
    lost_s = draft.stops[row] * draft.run_s[1, row] + draft.stops[row + 1] * draft.run_s[2, row]
    return max(draft.run_s[0, row] + lost_s, 0)


@inlined
def take(draft: Draft, train: int) -> bool:
    """Make a train part of the move, if it may be."""
    if not draft.taken[train]:
        if not draft.free[train] or draft.trains[0] == MOST_TRAINS:
            return False
        draft.trains[0] += 1
        draft.taken[train], draft.trains[draft.trains[0]] = True, train
    draft.unchecked[train] = True
    return True


@subkernel
def room_s(traffic: Traffic, draft: Draft, train: int, wanted_s: int) -> int:
    """As much of a shift as the train's limits allow, in whole steps."""
    for event in range(2 * traffic.first_row[train], 2 * traffic.first_row[train + 1]):
        time_s = traffic.time_s[event]
        wanted_s = min(max(wanted_s, draft.earliest_s[event] - time_s), draft.latest_s[event] - time_s)
    return int(wanted_s / draft.step_s) * draft.step_s if draft.free[train] else 0


@inlined
def slide(traffic: Traffic, first_event: int, end_event: int, by_s: int) -> None:
    for event in range(first_event, end_event):
        traffic.time_s[event] += by_s


@subkernel
def shift(traffic: Traffic, draft: Draft, train: int, wanted_s: int) -> int:
    """Shift a whole train as far as it may go towards this. Returns how far."""
    by_s = room_s(traffic, draft, train, wanted_s)
    if by_s == 0 or not take(draft, train):
        return 0
    slide(traffic, 2 * traffic.first_row[train], 2 * traffic.first_row[train + 1], by_s)
    return by_s


@inlined
def _lawful(traffic: Traffic, draft: Draft, train: int) -> bool:
    """Round the train's stops up to the step, bring it within its limits if a shift can, and say if it keeps them."""
    first, end, time_s, carried_s = 2 * traffic.first_row[train], 2 * traffic.first_row[train + 1], traffic.time_s, 0
    for event in range(first, end if draft.step_s > 1 else first):
        carried_s += draft.stops[event >> 1] * ((draft.phase_s[event] - time_s[event] - carried_s) % draft.step_s)
        time_s[event] += carried_s
    slide(traffic, first, end, room_s(traffic, draft, train, 0))
    for row in range(first >> 1, end >> 1):
        dwell_s, stops = time_s[2 * row + 1] - time_s[2 * row], draft.stops[row]
        if not stops * draft.dwell_s[LEAST, row] <= dwell_s <= draft.dwell_s[MOST if stops else STANDING, row]:
            return False
        for event in range(2 * row, 2 * row + 2):
            if not draft.earliest_s[event] <= time_s[event] <= draft.latest_s[event]:
                return False
    return True


@inlined
def _count_stops(traffic: Traffic, draft: Draft, sign: int) -> bool:
    """Add the move's stops to the stations' spares, or take them off. Whether none is left short."""
    enough = True
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        for row in range(traffic.first_row[train], traffic.first_row[train + 1]):
            gained = sign * (int(draft.stops[row]) - int(draft.old_stops[row]))
            if gained:
                draft.spare_stops[0, draft.station[row]] += gained
                draft.spare_stops[1, draft.station[row]] += gained * draft.seats[train]
                enough &= min(draft.spare_stops[0, draft.station[row]], draft.spare_stops[1, draft.station[row]]) >= 0
    return enough


@subkernel
def settle(traffic: Traffic, draft: Draft) -> bool:
    """Push aside the trains that the move runs into, and those that they do. False if that does not end well."""
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        if not _lawful(traffic, draft, train):
            return False
    enough = _count_stops(traffic, draft, 1)
    _count_stops(traffic, draft, -1)
    if not enough or draft.trains[0] == 0:
        return False
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        enter(traffic, train)
    for _ in range(MOST_PUSHES):
        index = 1
        while index <= draft.trains[0] and not draft.unchecked[draft.trains[index]]:
            index += 1
        if index > draft.trains[0]:
            return True
        train = draft.trains[index]
        row, other, push_s = first_clash(traffic, train, traffic.first_row[train])
        if row >= 0:
            other = traffic.train[other]
        else:
            leaving, arriving, push_s = first_shortage(traffic, train)
            if leaving < 0:
                draft.unchecked[train] = False
                continue
            if arriving < 0:
                return False
            origin = 2 * traffic.first_row[leaving] + 1
            if traffic.time_s[origin] < draft.old_time_s[origin]:
                train, other, push_s = leaving, arriving, -push_s
            else:
                train, other = arriving, leaving
        push_s = -(-push_s // draft.step_s) * draft.step_s if push_s > 0 else push_s // draft.step_s * draft.step_s
        # What the other cannot give, this one gives back. A train is not pushed against the way that it was moved.
        moved_s = traffic.time_s[2 * traffic.first_row[other]] - draft.old_time_s[2 * traffic.first_row[other]]
        given_s = shift(traffic, draft, other, push_s) if moved_s * push_s >= 0 else 0
        if given_s:
            enter(traffic, other)
        if given_s != push_s:
            if shift(traffic, draft, train, given_s - push_s) != given_s - push_s:
                return False
            enter(traffic, train)
    return False


@subkernel
def close_draft(traffic: Traffic, draft: Draft, keep: bool) -> None:
    if keep:
        _count_stops(traffic, draft, 1)
    source_s, target_s = (traffic.time_s, draft.old_time_s) if keep else (draft.old_time_s, traffic.time_s)
    source, target = (draft.stops, draft.old_stops) if keep else (draft.old_stops, draft.stops)
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        for row in range(traffic.first_row[train], traffic.first_row[train + 1]):
            target_s[2 * row], target_s[2 * row + 1], target[row] = (
                source_s[2 * row],
                source_s[2 * row + 1],
                source[row],
            )
        draft.taken[train] = False
        if not keep:
            enter(traffic, train)
    draft.trains[0] = 0
