"""The default method's moves. Most change several neighbouring trains at once, as one alone would leave a gap."""

import math

from railcore.kernels.design.alter import (
    any_train,
    copy,
    create,
    move,
    remove,
    reroute,
    set_stops,
    stops_of_route,
)
from railcore.kernels.design.edit import hold, open_train, rows_of, tighten
from railcore.kernels.design.plan import (
    ENTRIES,
    ROW_BITS,
    TURNS,
    Line,
    Plan,
    key_of,
    place_of,
)
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform

MOVES = ("shift", "shift_many", "vehicles", "stops", "dwell", "route", "swap", "add", "remove")
SHIFT, SHIFT_MANY, VEHICLES, STOPS, DWELL, ROUTE, SWAP, ADD, REMOVE = range(len(MOVES))
SHIFT_RANGE = 40  # the longest step over the shortest
MOST_RESPACED = 6  # on each side


@inlined
def _sign(random: RandomState) -> int:
    return 2 * below(random, 2) - 1


@subkernel
def _step_s(random: RandomState, most_s: int) -> int:
    """Either way, and as likely of one order of size as of another."""
    return _sign(random) * math.ceil(most_s * SHIFT_RANGE ** -uniform(random))


@inlined
def _beside(plan: Plan, row: int, places: int) -> int:
    """The row that enters the same track so many trains later, or 0."""
    entries = plan.lists[ENTRIES, plan.rows[row].track]
    place = place_of(entries, key_of(plan.rows[row].departure_s, row)) + places
    return entries[place] & ROW_BITS if 2 <= place < entries[0] + 2 else 0


@subkernel
def _return_working(line: Line, plan: Plan, slot: int) -> int:
    """Often, where the fleet is limited, a train that could be run next by this one's trainset; else 0."""
    terms, final = line.terms, plan.rows[slot * line.terms.width + plan.trains[slot].length - 1]
    if terms.max_fleet < 0 or uniform(plan.random) < 0.3:
        return 0
    turns, skipped, found = plan.lists[TURNS, final.station], below(plan.random, 3), 0
    for place in range(place_of(turns, key_of(final.arrival_s + terms.turnaround_s, 0)), turns[0] + 2):
        row = turns[place] & (ROW_BITS >> 1)
        if row % terms.width == 0 and skipped >= 0:
            found, skipped = row // terms.width, skipped - 1
    return found


@subkernel
def _shift_many(line: Line, plan: Plan, row: int) -> bool:
    """Shift the trains that use a section at about one time: all alike, or the nearest most."""
    random, width, time_s, track = plan.random, line.terms.width, plan.rows[row].departure_s, plan.rows[row].track
    farthest = _beside(plan, row, _sign(random) * (1 + below(random, MOST_RESPACED)))
    span_s = 1 + abs(plan.rows[farthest].departure_s - time_s) if farthest else line.terms.max_shift_s
    shift_s, tapered, size = _step_s(random, line.terms.max_shift_s), below(random, 2), 0
    for way in range(1 + below(random, 2)):
        entries = plan.lists[ENTRIES, track ^ way]
        first, last = (place_of(entries, key_of(time_s - span_s, 0)), place_of(entries, key_of(time_s + span_s, 0)))
        for key in entries[first : min(last, first + 2 * MOST_RESPACED + 1)]:
            plan.picked[0, size] = (key & ROW_BITS) // width
            plan.picked[1, size] = int(shift_s * (1 - tapered * abs((key >> 32) - time_s) / span_s))
            size += 1
    moved = False
    for index in range(size):
        moved |= move(line, plan, plan.picked[0, index], plan.picked[1, index], 0)
    return moved


@subkernel
def _change_frequency(line: Line, plan: Plan, row: int, more: int) -> bool:
    """Repeat (`more` > 0) or remove the one or two trains up to this row, and space their neighbours out again.

    The neighbours give up vehicles to new trains, or take over some from those that go.
    """
    random, width, slots, times_s = plan.random, line.terms.width, plan.picked[0], plan.picked[1]
    entries, count, side = plan.lists[ENTRIES, plan.rows[row].track], abs(more), below(random, MOST_RESPACED + 1)
    place = place_of(entries, key_of(plan.rows[row].departure_s, row))
    if place - count < 1:
        return False
    first, last = max(place - side - (count if more < 0 else count - 1), 2), min(place + side + 1, entries[0] + 1)
    size, after = last - first + 1, place - first + 1  # the trains from `after` on follow the change
    for index in range(size):
        slots[index], times_s[index] = (entries[first + index] & ROW_BITS) // width, entries[first + index] >> 32
    span_s = times_s[size - 1] - times_s[0] if size > 1 else line.terms.max_shift_s
    stretch_s = span_s / max(size - 1 + more, 1) - span_s / max(size - 1, 1) if side else 0.0
    partner, vehicles, lag_s = _return_working(line, plan, slots[after - 1]), 0, 0
    for index in range(after - count, after):
        vehicles += plan.trains[slots[index]].vehicles
        if more < 0 and not remove(line, plan, slots[index]):
            return False
        if more > 0:
            from_s = times_s[after - 1] + stretch_s * (after - 1)
            to_s = times_s[after] - stretch_s * (size - 1 - after) if after < size else from_s + 2 * span_s / size
            lag_s = int(from_s + (to_s - from_s) * (index - after + count + 1) / (count + 1)) - times_s[index]
            if not copy(line, plan, slots[index], lag_s):
                return False
    if partner and more < 0:
        remove(line, plan, partner)
    elif partner and not copy(line, plan, partner, lag_s):
        return False
    share = min(uniform(random) * 1.3, 1.0) * vehicles / max(size + min(more, 0), 1)
    owed = uniform(random)
    for index in range(size):
        if plan.trains[slots[index]].length:
            owed += share
            shift_s = int(stretch_s * (index if index < after else index + 1 - size))
            move(line, plan, slots[index], shift_s, int(owed) * (1 if more < 0 else -1))
            owed -= int(owed)
    return True


@subkernel
def _change_route(line: Line, plan: Plan, slot: int) -> bool:
    """Cut, extend or divert a train at one end. The next train of its trainset may follow it to its new end."""
    route = line.routes[plan.trains[slot].route]
    if route.neighbours == 0:
        return False
    new, partner = line.neighbours[route.first_neighbour + below(plan.random, route.neighbours)], 0
    ends_at = stops_of_route(line, new)[line.routes[new].length - 1].station
    if ends_at != line.route_rows[route.first + route.length - 1].station:
        partner = _return_working(line, plan, slot)
    if partner:
        back = line.routes[plan.trains[partner].route]
        for other in line.neighbours[back.first_neighbour : back.first_neighbour + back.neighbours]:
            if stops_of_route(line, other)[0].station == ends_at:
                return reroute(line, plan, partner, other) and reroute(line, plan, slot, new)
    return reroute(line, plan, slot, new)


@subkernel
def _change_stops(line: Line, plan: Plan, row: int, other: int) -> bool:
    """Add or drop a stop, or a few in a row. The other train may do the opposite."""
    random, width = plan.random, line.terms.width
    stops, count = not plan.rows[row].stops, 1 if uniform(random) < 0.75 else 2 + below(random, 4)
    both = other > 0 and plan.rows[other].stops == stops and uniform(random) < 0.5
    for index in range(1 + both):
        slot, at = divmod(other if index else row, width)
        if not set_stops(line, plan, slot, at, count, stops != (index > 0)):
            return False
        tighten(plan.trains[slot], rows_of(plan, width, slot), below(random, plan.trains[slot].length))
    return True


@subkernel
def _change_dwell(line: Line, plan: Plan, row: int) -> bool:
    """Wait longer or less long at one stop, or take out all of a train's slack."""
    random, (slot, at), stop = plan.random, divmod(row, line.terms.width), plan.rows[row]
    open_train(plan, line.terms.width, slot)
    rows = rows_of(plan, line.terms.width, slot)
    if at and stop.stops and uniform(random) < 0.5:
        spare_s = stop.departure_s - stop.arrival_s - stop.least_dwell_s
        hold_s = max(_step_s(random, min(max(stop.most_dwell_s, 1), line.terms.max_shift_s)), -spare_s)
        hold(rows, at, hold_s)
        move(line, plan, slot, -hold_s * below(random, 2), 0)
        return hold_s != 0
    journey_s = rows[len(rows) - 1].departure_s - rows[0].arrival_s
    tighten(plan.trains[slot], rows, at)
    return rows[len(rows) - 1].departure_s - rows[0].arrival_s != journey_s


@subkernel
def propose(line: Line, plan: Plan, kind: int) -> bool:
    """Make a move of this kind, and leave its trains open. False if there was nothing to change."""
    random, width, slot = plan.random, line.terms.width, any_train(plan)
    if kind == ADD and (slot == 0 or uniform(random) < 0.15):
        route, terms = below(random, len(line.routes)), line.terms
        time_s = terms.day_start_s + below(random, terms.horizon_s - terms.day_start_s)
        return create(line, plan, route, 0, time_s, 1 + below(random, terms.max_vehicles)) > 0
    if slot == 0:
        return False
    train = plan.trains[slot]
    row = slot * width + below(random, train.length - 1)
    other = _beside(plan, row, _sign(random) * (1 + (uniform(random) < 0.3)))
    if kind == SHIFT:
        return move(line, plan, slot, _step_s(random, line.terms.max_shift_s), 0)
    if kind == SHIFT_MANY:
        return _shift_many(line, plan, row)
    if kind == VEHICLES:
        more = _sign(random) * (1 if uniform(random) < 0.9 else 1 + below(random, 1 + train.most // 2))
        shift_s = _step_s(random, line.terms.max_shift_s) if uniform(random) < 0.3 else 0
        if other and uniform(random) < 0.5:
            move(line, plan, other // width, 0, -more)
        return move(line, plan, slot, shift_s, more)
    if kind == STOPS:
        return _change_stops(line, plan, row, other)
    if kind == DWELL:
        return _change_dwell(line, plan, row)
    if kind == ROUTE:
        return _change_route(line, plan, slot)
    if kind == SWAP:
        lag_s = plan.rows[other].departure_s - plan.rows[row].departure_s
        return other > 0 and move(line, plan, other // width, -lag_s, 0) and move(line, plan, slot, lag_s, 0)
    return _change_frequency(line, plan, row, (1 + below(random, 2)) * (1 if kind == ADD else -1))
