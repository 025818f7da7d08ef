"""The moves that only `design` makes. Most change several neighbours at once, as one alone would leave a gap."""

import math

from railcore.kernels.design.plan import NO_PATTERN, Catalogue, ServicePlan, route_rows_of
from railcore.kernels.design.trains import add_vehicles, cancel, cancel_pattern, create, repeat, reroute
from railcore.kernels.design.workings import draw_return_working, lengths_are_free, resize_working
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.runtime.sorted_lists import item_at, time_at
from railcore.kernels.timetable.constraints import CLASS
from railcore.kernels.timetable.depots import NO_DEPOT, depot_of
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.edits import shift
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
LONGEST_LAYOVER_S = 600  # of a new round trip, beyond its turnaround


@inlined
def draw_train(timetable: EditableTimetable, random: RandomState) -> int:
    """The slot of a running train that may be changed, or 0 if none turns up."""
    for _ in range(TRIES):
        slot = below(random, len(timetable.now.vehicles))
        if timetable.now.vehicles[slot] and not timetable.constraints.trains.fixed[slot]:
            return slot
    return 0


@subkernel
def _draw_shift_s(plan: ServicePlan, most_s: int) -> int:
    """In whole steps, either way, and as likely of one order of size as of another."""
    random = plan.settings.random
    step_s = plan.timetable.constraints.windows.step_s
    return draw_sign(random) * step_s * math.ceil(most_s * SHIFT_RANGE ** -uniform(random) / step_s)


@inlined
def _change_vehicles(plan: ServicePlan, row: int, most_shift_s: int) -> bool:
    """Lengthen or shorten a train. A neighbour may take the difference, and the train may shift as well."""
    timetable = plan.timetable
    random = plan.settings.random
    slot = timetable.constraints.trains.train[row]
    count = 1 if uniform(random) < 0.9 else 1 + below(random, 1 + plan.trains[slot].most // 2)
    more = draw_sign(random) * count
    if not lengths_are_free(plan):
        return resize_working(plan, slot, more)
    other = neighbour(timetable, row, draw_sign(random) * (2 if uniform(random) < 0.3 else 1))
    if other >= 0 and uniform(random) < 0.5:
        add_vehicles(plan, timetable.constraints.trains.train[other], -more)
    add_vehicles(plan, slot, more)
    if uniform(random) < 0.3:
        shift(timetable, slot, _draw_shift_s(plan, most_shift_s))
    return True


@subkernel
def _change_frequency(catalogue: Catalogue, plan: ServicePlan, row: int, more: int, most_shift_s: int) -> bool:
    """Repeat (`more` > 0) or cancel the one or two trains up to this row, and space their neighbours out again.

    Where lengths are free, the neighbours give up vehicles to new trains, or take over some from those that go.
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

    partner = draw_return_working(timetable, random, slots[after - 1])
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
            if plan.trains[slots[index]].pattern == NO_PATTERN:
                shift(timetable, slots[index], int(stretch_s * (index if index < after else index + 1 - size)))
            if lengths_are_free(plan):
                add_vehicles(plan, slots[index], int(owed) if more < 0 else -int(owed))
            owed -= int(owed)
    return True


@inlined
def _add_round_trip(catalogue: Catalogue, plan: ServicePlan, route: int, time_s: int, vehicles: int) -> bool:
    """An all-stop train and its return, which a set that is standing idle could run."""
    pools = plan.timetable.constraints.pools
    step_s = plan.timetable.constraints.windows.step_s
    back = catalogue.routes[route].back
    far_end = route_rows_of(catalogue, route)[-1]
    pool = catalogue.line_pool[catalogue.routes[route].line, CLASS]
    depot = depot_of(pools, far_end.station, pool, vehicles * pools.length_unit[0])
    if back < 0 or depot == NO_DEPOT:
        return False
    time_s -= time_s % step_s
    returns_s = time_s + far_end.arrival_s + pools.turnaround_s[depot] + below(plan.settings.random, LONGEST_LAYOVER_S)
    return create(catalogue, plan, route, 0, time_s, vehicles) and create(catalogue, plan, back, 0, returns_s, vehicles)


@inlined
def _add_all_stop_train(catalogue: Catalogue, plan: ServicePlan, like: int, horizon_s: int) -> bool:
    """On any route at any time. Where lengths are not free, it has that of the train in `like`, and often returns."""
    random = plan.settings.random
    route = below(random, len(catalogue.routes))
    time_s = catalogue.day_start_s + below(random, horizon_s - catalogue.day_start_s)
    if lengths_are_free(plan) or like == 0:
        return create(catalogue, plan, route, 0, time_s, 1 + below(random, catalogue.max_vehicles))
    vehicles = plan.timetable.now.vehicles[like]
    if uniform(random) < 0.7:
        return _add_round_trip(catalogue, plan, route, time_s, vehicles)
    return create(catalogue, plan, route, 0, time_s, vehicles)


@inlined
def _remove_pattern(plan: ServicePlan, slot: int) -> bool:
    """Often with the one that brings its trainsets back."""
    partner = draw_return_working(plan.timetable, plan.settings.random, slot)
    return cancel_pattern(plan, slot) and (partner == 0 or cancel_pattern(plan, partner))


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
    partner = 0 if same_end else draw_return_working(plan.timetable, random, slot)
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
    if kind == ADD_TRAIN and (slot == 0 or uniform(random) < (0.15 if lengths_are_free(plan) else 0.5)):
        return _add_all_stop_train(catalogue, plan, slot, horizon_s)
    if slot == 0:
        return False
    if kind == REMOVE_TRAIN and plan.trains[slot].pattern != NO_PATTERN and uniform(random) < 0.1:
        return _remove_pattern(plan, slot)
    row = draw_row(plan.timetable, random, slot)
    if kind == CHANGE_ROUTE:
        return _change_route(catalogue, plan, slot)
    if kind in (ADD_TRAIN, REMOVE_TRAIN):
        count = 1 + below(random, 2)
        return _change_frequency(catalogue, plan, row, count if kind == ADD_TRAIN else -count, most_shift_s)
    if kind == CHANGE_VEHICLES:
        return _change_vehicles(plan, row, most_shift_s)
    make_shared_move(plan.timetable, plan.settings, kind, row, _draw_shift_s(plan, most_shift_s))
    return True
