"""The moves that only `design` makes. Most change several neighbours at once, as one alone would leave a gap."""

import math

from railcore.kernels.design.plan import Catalogue, ServicePlan, route_rows_of
from railcore.kernels.design.trains import add_vehicles, cancel, create, repeat, reroute
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.runtime.sorted_lists import item_at, time_at
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.edits import shift
from railcore.kernels.timetable.fleet import leaving_train
from railcore.kernels.timetable.moves import (
    ADD_TRAIN,
    CHANGE_ROUTE,
    CHANGE_VEHICLES,
    REMOVE_TRAIN,
    draw_row,
    draw_sign,
    make_shared_move,
    neighbour,
)

SHIFT_RANGE = 40  # the longest shift over the shortest
MOST_RESPACED = 6  # trains on each side
TRIES = 200


@inlined
def draw_train(timetable: EditableTimetable, random: RandomState) -> int:
    """The slot of a running train that may be changed, or 0 if none turns up."""
    for _ in range(TRIES):
        slot = below(random, len(timetable.now.vehicles))
        if timetable.now.vehicles[slot] and not timetable.constraints.trains.fixed[slot]:
            return slot
    return 0


@subkernel
def _draw_shift_s(random: RandomState, most_s: int) -> int:
    """Either way, and as likely of one order of size as of another."""
    return draw_sign(random) * math.ceil(most_s * SHIFT_RANGE ** -uniform(random))


@subkernel
def _draw_return_working(timetable: EditableTimetable, random: RandomState, slot: int) -> int:
    """Often, where the fleet is limited, a train that could be run next by this one's trainset; else 0."""
    trains = timetable.constraints.trains
    if not timetable.constraints.pools.pooled[slot] or uniform(random) < 0.3:
        return 0
    to_skip = below(random, 3)
    found = 0
    for rank in range(timetable.turns.rank[slot], timetable.turns.end[trains.station[trains.end_row[slot] - 1]]):
        if leaving_train(timetable, rank) >= 0 and to_skip >= 0:
            found = leaving_train(timetable, rank)
            to_skip -= 1
    return found


@inlined
def _change_vehicles(plan: ServicePlan, row: int, most_shift_s: int) -> None:
    """Lengthen or shorten a train. A neighbour may take the difference, and the train may shift as well."""
    timetable = plan.timetable
    random = plan.settings.random
    slot = timetable.constraints.trains.train[row]
    count = 1 if uniform(random) < 0.9 else 1 + below(random, 1 + plan.trains[slot].most // 2)
    more = draw_sign(random) * count
    other = neighbour(timetable, row, draw_sign(random) * (2 if uniform(random) < 0.3 else 1))
    if other >= 0 and uniform(random) < 0.5:
        add_vehicles(plan, timetable.constraints.trains.train[other], -more)
    add_vehicles(plan, slot, more)
    if uniform(random) < 0.3:
        shift(timetable, slot, _draw_shift_s(random, most_shift_s))


@subkernel
def _change_frequency(catalogue: Catalogue, plan: ServicePlan, row: int, more: int, most_shift_s: int) -> bool:
    """Repeat (`more` > 0) or cancel the one or two trains up to this row, and space their neighbours out again.

    The neighbours give up vehicles to new trains, or take over some from those that go.
    """
    timetable = plan.timetable
    entries = timetable.entries
    random = plan.settings.random
    track = timetable.constraints.occupations.track[row]
    rank = entries.rank[row]
    count = abs(more)
    side = below(random, MOST_RESPACED + 1)
    if rank - count + 1 < entries.first[track]:
        return False
    first = max(rank - side - (count if more < 0 else count - 1), entries.first[track])
    last = min(rank + side + 1, entries.end[track] - 1)
    size = last - first + 1
    after = rank - first + 1  # the trains from here on follow the change
    slots, times_s = plan.picked[0], plan.picked[1]
    for index in range(size):
        slots[index] = timetable.constraints.trains.train[item_at(entries, first + index)]
        times_s[index] = time_at(entries, first + index)
    span_s = times_s[size - 1] - times_s[0] if size > 1 else most_shift_s
    stretch_s = span_s / max(size - 1 + more, 1) - span_s / max(size - 1, 1) if side else 0.0  # of each interval

    partner = _draw_return_working(timetable, random, slots[after - 1])
    vehicles = later_s = 0
    for index in range(after - count, after):
        vehicles += timetable.now.vehicles[slots[index]]
        if more < 0 and not cancel(timetable, slots[index]):
            return False
        if more > 0:
            from_s = times_s[after - 1] + stretch_s * (after - 1)
            to_s = times_s[after] - stretch_s * (size - 1 - after) if after < size else from_s + 2 * span_s / size
            later_s = int(from_s + (to_s - from_s) * (index - after + count + 1) / (count + 1)) - times_s[index]
            if not repeat(catalogue, plan, slots[index], later_s):
                return False
    if partner and more < 0:
        cancel(timetable, partner)
    elif partner and not repeat(catalogue, plan, partner, later_s):
        return False

    share = min(uniform(random) * 1.3, 1.0) * vehicles / max(size + min(more, 0), 1)
    owed = uniform(random)
    for index in range(size):
        if timetable.now.vehicles[slots[index]]:
            owed += share
            shift(timetable, slots[index], int(stretch_s * (index if index < after else index + 1 - size)))
            add_vehicles(plan, slots[index], int(owed) if more < 0 else -int(owed))
            owed -= int(owed)
    return True


@inlined
def _change_route(catalogue: Catalogue, plan: ServicePlan, slot: int) -> bool:
    """Cut, extend or divert a train at one end. The next train of its trainset may follow it to its new end."""
    random = plan.settings.random
    route = catalogue.routes[plan.trains[slot].route]
    if route.neighbours == 0:
        return False
    new = catalogue.neighbours[route.first_neighbour + below(random, route.neighbours)]
    ends_at = route_rows_of(catalogue, new)[-1].station
    same_end = ends_at == route_rows_of(catalogue, plan.trains[slot].route)[-1].station
    partner = 0 if same_end else _draw_return_working(plan.timetable, random, slot)
    if partner:
        back = catalogue.routes[plan.trains[partner].route]
        for other in catalogue.neighbours[back.first_neighbour : back.first_neighbour + back.neighbours]:
            if route_rows_of(catalogue, other)[0].station == ends_at:
                if not reroute(catalogue, plan, partner, other):
                    return False
                break
    return reroute(catalogue, plan, slot, new)


@inlined
def propose(catalogue: Catalogue, plan: ServicePlan, kind: int, most_shift_s: int, horizon_s: int) -> bool:
    """Make a move of this kind, overwriting the plan. False if it failed half way."""
    random = plan.settings.random
    slot = draw_train(plan.timetable, random)
    if kind == ADD_TRAIN and (slot == 0 or uniform(random) < 0.15):
        route = below(random, len(catalogue.routes))
        time_s = catalogue.day_start_s + below(random, horizon_s - catalogue.day_start_s)
        return create(catalogue, plan, route, 0, time_s, 1 + below(random, catalogue.max_vehicles))
    if slot == 0:
        return False
    row = draw_row(plan.timetable, random, slot)
    if kind == CHANGE_ROUTE:
        return _change_route(catalogue, plan, slot)
    if kind in (ADD_TRAIN, REMOVE_TRAIN):
        count = 1 + below(random, 2)
        return _change_frequency(catalogue, plan, row, count if kind == ADD_TRAIN else -count, most_shift_s)
    if kind == CHANGE_VEHICLES:
        _change_vehicles(plan, row, most_shift_s)
    else:
        make_shared_move(plan.timetable, plan.settings, kind, row, _draw_shift_s(random, most_shift_s))
    return True
