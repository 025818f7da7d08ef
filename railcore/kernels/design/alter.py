"""What can be done to one train. Each of these opens it, and says False if the change is not allowed."""

from typing import Any

from railcore.kernels.design.edit import open_train, rows_of, shift, tighten
from railcore.kernels.design.plan import FAR_S, Line, Plan, Records
from railcore.kernels.runtime.jit import inlined, pasted, subkernel
from railcore.kernels.runtime.random import below

TRIES = 200


@subkernel
def any_train(plan: Plan) -> int:
    """A running train that may be changed, or 0 if none turns up."""
    for _ in range(TRIES):
        slot = below(plan.random, len(plan.trains))
        if plan.trains[slot].length and not plan.trains[slot].fixed:
            return slot
    return 0


@pasted
def stops_of_route(line: Line, route: int) -> Records:
    return line.route_rows[line.routes[route].first : line.routes[route].first + line.routes[route].length]


@subkernel
def position_of(rows: Records, station: int) -> int:
    for at in range(len(rows)):
        if rows[at].station == station:
            return at
    return -1


@subkernel
def move(line: Line, plan: Plan, slot: int, shift_s: int, vehicles: int) -> bool:
    """Shift a train, and add vehicles to it or take some off, as far as its limits allow."""
    train = plan.trains[slot]
    vehicles = min(max(train.vehicles + vehicles, train.fewest), train.most)
    if train.fixed or (shift_s == 0 and vehicles == train.vehicles):
        return False
    open_train(plan, line.terms.width, slot)
    shift(rows_of(plan, line.terms.width, slot), shift_s)
    train.vehicles = vehicles
    return True


@subkernel
def remove(line: Line, plan: Plan, slot: int) -> bool:
    if plan.trains[slot].kept or plan.trains[slot].length == 0:
        return False
    open_train(plan, line.terms.width, slot)
    plan.trains[slot].length = 0
    return True


@subkernel
def set_stops(line: Line, plan: Plan, slot: int, at: int, count: int, stops: bool) -> bool:
    """Stop at, or pass, some stations in a row. The times are left for `tighten`."""
    train = plan.trains[slot]
    if train.fixed or not line.terms.change_stops or not 0 < at < train.length - 1:
        return False
    open_train(plan, line.terms.width, slot)
    for row in rows_of(plan, line.terms.width, slot)[at : min(at + count, train.length - 1)]:
        row.needed_s *= row.stops
        row.stops = stops
    return True


@subkernel
def reroute(line: Line, plan: Plan, slot: int, route: int) -> bool:
    """Put a train on a route that shares a stretch with its own, where it keeps its stops and its time."""
    train, width = plan.trains[slot], line.terms.width
    if train.kept or not (line.routes[route].open or route == train.home) or route == train.route:
        return False
    open_train(plan, line.terms.width, slot)
    old, anchor = plan.saved_rows[: train.length], -1  # slot 0 is free
    for at in range(len(old)):
        old[at] = plan.rows[slot * width + at]
    home = line.home_rows[slot * width : slot * width + line.routes[train.home].length * (train.home >= 0)]
    way = stops_of_route(line, route)
    train.route, train.length = route, len(way)
    rows = rows_of(plan, width, slot)
    for at in range(len(way)):
        shared, published = position_of(old, way[at].station), position_of(home, way[at].station)
        rows[at] = old[shared] if shared >= 0 else home[published] if published >= 0 else way[at]
        row = rows[at]
        anchor = at if anchor < 0 <= shared else anchor
        if row.track != way[at].track or shared < 0:
            row.track = way[at].track
            own = published >= 0 and home[published].track == row.track
            row.run_s = home[published].run_s if own else line.run_s[1, train.type, row.track]
        end = at == 0 or at == len(way) - 1
        if (row.run_s < 0 <= row.track) or (end and not row.stops and not line.terms.change_stops):
            return False
        row.stops |= end
    train.fewest = min(line.routes[route].fewest, train.most)
    train.vehicles = max(train.vehicles, train.fewest)
    tighten(train, rows, anchor)
    return True


@subkernel
def _vacancy(line: Line, plan: Plan) -> int:
    for slot in range(line.terms.first_new, len(plan.trains)):
        if plan.trains[slot].length == 0 and not plan.is_open[slot]:
            open_train(plan, line.terms.width, slot)
            return slot
    return 0


@inlined
def _make_new(line: Line, train: Any, route: int, vehicles: int) -> None:
    train.route, train.length, train.home = route, line.routes[route].length, -1
    train.fixed = train.kept = train.extra = train.lowered = False
    train.earliest_s, train.latest_s, train.fewest = 0, FAR_S, min(line.routes[route].fewest, train.most)
    train.vehicles = min(max(vehicles, train.fewest), train.most)


@subkernel
def copy(line: Line, plan: Plan, model: int, shift_s: int) -> int:
    """Add a train with the route, stops and speed of another, so much later. Returns its slot, or 0."""
    route, width = plan.trains[model].route, line.terms.width
    slot = _vacancy(line, plan) if line.routes[route].open else 0
    if slot:
        plan.trains[slot] = plan.trains[model]
        train, way = plan.trains[slot], stops_of_route(line, route)
        _make_new(line, train, route, train.vehicles)
        rows = rows_of(plan, width, slot)
        for at in range(len(rows)):
            rows[at] = way[at]
            row, like = rows[at], plan.rows[model * width + at]
            row.stops, row.needed_s, row.departure_s = like.stops, like.needed_s, like.departure_s + shift_s
            row.least_dwell_s = max(like.least_dwell_s, line.terms.min_dwell_s)
            row.run_s = max(like.run_s, line.run_s[0, train.type, row.track])
            if line.run_s[0, train.type, row.track] < 0 <= row.track:
                return 0
        tighten(train, rows, 0)
    return slot


@subkernel
def create(line: Line, plan: Plan, route: int, at: int, time_s: int, vehicles: int) -> int:
    """Add an all-stop train that leaves the station at this position then. Returns its slot, or 0."""
    kind = line.routes[route].type
    slot = _vacancy(line, plan) if line.routes[route].open and kind >= 0 else 0
    if slot:
        train, way = plan.trains[slot], stops_of_route(line, route)
        train.type, train.model, train.seats, train.most = kind, 0, line.seats[kind], line.terms.max_vehicles
        train.start_add_s, train.stop_add_s = line.supplements_s[kind, 0], line.supplements_s[kind, 1]
        _make_new(line, train, route, vehicles)
        rows = rows_of(plan, line.terms.width, slot)
        for index in range(len(rows)):
            rows[index] = way[index]
        rows[at].departure_s = time_s
        tighten(train, rows, at)
    return slot
