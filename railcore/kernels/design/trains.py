"""Add, cancel, reroute and resize trains. Each overwrites `timetable.now`, and a new train's slot as well.

Where one fails, the move must be undone.
"""

from railcore.kernels.design.patterns import is_vacant, runs_in_pattern_of, tie, untie
from railcore.kernels.design.plan import LEAST, NO_PATTERN, USUAL, Catalogue, ServicePlan, position_of, priced_rows_of
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.timetable.constraints import (
    LEVELS,
    Constraints,
    copy_row,
    is_intermediate,
    origin_departure,
    rows_of,
)
from railcore.kernels.timetable.editable import EditableTimetable, mark_changed
from railcore.kernels.timetable.edits import open_train, tighten_train
from railcore.model.clock import LAST_TIME_S


@inlined
def add_vehicles(plan: ServicePlan, slot: int, more: int) -> None:
    """Lengthen or shorten a running train, as far as its limits allow."""
    vehicles = plan.timetable.now.vehicles
    wanted = min(max(vehicles[slot] + more, plan.trains[slot].fewest), plan.trains[slot].most)
    if vehicles[slot] and wanted != vehicles[slot] and open_train(plan.timetable, slot):
        vehicles[slot] = wanted


@inlined
def cancel(timetable: EditableTimetable, slot: int) -> bool:
    if timetable.constraints.trains.essential[slot] or timetable.now.vehicles[slot] == 0:
        return False
    mark_changed(timetable, slot)
    timetable.now.vehicles[slot] = 0
    return True


@subkernel
def cancel_pattern(plan: ServicePlan, slot: int) -> bool:
    """Cancel a train and all the others of its pattern."""
    other = slot
    while True:
        if runs_in_pattern_of(plan, other, slot) and not cancel(plan.timetable, other):
            return False
        other = plan.timetable.constraints.ties.next_train[other]
        if other == slot:
            return True


@subkernel
def _new_train(catalogue: Catalogue, plan: ServicePlan, route: int, like: int, vehicles: int) -> int:
    """Fill a vacant slot with an all-stop train that has no times yet. Returns the slot, or 0 if there is none.

    It is of the same type and line as the train in the slot `like`, or of the route's own if that is 0.
    """
    timetable = plan.timetable
    constraints = timetable.constraints
    slot = 1
    while not is_vacant(timetable, slot):
        slot += 1
        if slot == len(plan.trains):
            return 0
    untie(constraints, slot)

    about = catalogue.routes[route]
    train = plan.trains[slot]
    train.type = plan.trains[like].type if like else about.type
    train.model = plan.trains[like].model if like else -1
    train.line = plan.trains[like].line if like else about.line
    train.pattern = NO_PATTERN
    train.most = plan.trains[like].most if like else catalogue.max_vehicles
    train.fewest = min(about.fewest, train.most)
    train.route = route
    train.own = -1
    train.running_cost = about.running_cost
    train.vehicle_cost = about.vehicle_cost
    train.earliest_s, train.latest_s = 0, LAST_TIME_S
    seats = constraints.service.vehicle_seats
    seats[slot] = seats[like] if like else catalogue.seats[train.type]
    for level in range(LEVELS):
        constraints.pools.pool[slot, level] = catalogue.line_pool[train.line, level]
        constraints.pools.takes[slot, level] = constraints.pools.gives[slot, level] = True
    constraints.trains.end_row[slot] = constraints.trains.first_row[slot] + about.length

    for position, row in enumerate(rows_of(constraints.trains, slot)):
        copy_row(catalogue.route_constraints, about.first + position, constraints, row)
        track = constraints.occupations.track[row]
        constraints.gaps.pure_run_s[row] = catalogue.run_s[USUAL, train.type, track] if track >= 0 else 0
        constraints.gaps.start_add_s[row] = catalogue.supplements_s[train.type, 0]
        constraints.gaps.stop_add_s[row] = catalogue.supplements_s[train.type, 1]
        timetable.now.stops[row] = constraints.trains.may_stop[row]
        plan.settings.needed_dwell_s[row] = 0
        plan.rows[row].station = constraints.trains.station[row]
        plan.rows[row].track = track
        plan.rows[row].pickup = plan.rows[row].drop_off = True
    mark_changed(timetable, slot)
    timetable.now.vehicles[slot] = min(max(vehicles, train.fewest), train.most)
    return slot


@inlined
def _time_train(plan: ServicePlan, slot: int, departure: int, time_s: int) -> None:
    """Run a new train as fast as it may, with one of its departures at this time."""
    plan.timetable.now.time_s[departure] = time_s
    tighten_train(plan.timetable, plan.settings.needed_dwell_s, slot, departure)


@subkernel
def create(catalogue: Catalogue, plan: ServicePlan, route: int, position: int, time_s: int, vehicles: int) -> bool:
    """Add an all-stop train that leaves the station at this position of its route then."""
    slot = _new_train(catalogue, plan, route, 0, vehicles) if catalogue.routes[route].open else 0
    if slot:
        _time_train(plan, slot, origin_departure(plan.timetable.constraints.trains, slot) + 2 * position, time_s)
    return slot > 0


@subkernel
def repeat(catalogue: Catalogue, plan: ServicePlan, model: int, later_s: int) -> bool:
    """Add a train with the route, stops and speed of a running one, so much later. It inherits no breach."""
    timetable = plan.timetable
    trains = timetable.constraints.trains
    gaps = timetable.constraints.gaps
    route = plan.trains[model].route
    slot = (
        _new_train(catalogue, plan, route, model, timetable.now.vehicles[model]) if catalogue.routes[route].open else 0
    )
    if slot == 0:
        return False
    for row in range(trains.first_row[slot], trains.end_row[slot] - 1):
        like = row - trains.first_row[slot] + trains.first_row[model]
        least_run_s = catalogue.run_s[LEAST, plan.trains[slot].type, plan.rows[row].track]
        if least_run_s < 0:
            return False
        gaps.pure_run_s[row] = max(gaps.pure_run_s[like], least_run_s)
        if is_intermediate(trains, row):
            gaps.least_dwell_s[row] = max(gaps.least_dwell_s[like], catalogue.least_dwell_s)
            timetable.now.stops[row] &= timetable.now.stops[like]
            plan.settings.needed_dwell_s[row] = plan.settings.needed_dwell_s[like]
    leaves_s = timetable.now.time_s[origin_departure(trains, model)] + later_s
    _time_train(plan, slot, origin_departure(trains, slot), leaves_s)
    return True


@inlined
def _narrow(constraints: Constraints, event: int, earliest_s: int, latest_s: int) -> None:
    constraints.windows.earliest_s[event] = max(constraints.windows.earliest_s[event], earliest_s)
    constraints.windows.latest_s[event] = min(constraints.windows.latest_s[event], latest_s)


@inlined
def _carry_over(source: Constraints, source_row: int, target: Constraints, row: int) -> bool:
    """Overwrite a row's constraints with those that hold for its train at this station on any route.

    Returns whether the train leaves on the same track, so that its run time is among them.
    """
    if is_intermediate(source.trains, source_row) and is_intermediate(target.trains, row):
        target.trains.may_stop[row] |= source.trains.may_stop[source_row]
        target.gaps.least_dwell_s[row] = source.gaps.least_dwell_s[source_row]
        target.gaps.most_dwell_s[row] = source.gaps.most_dwell_s[source_row]
        target.gaps.most_standing_s[row] = source.gaps.most_standing_s[source_row]
        target.exceptions.dwell_shortfall_s[row] = source.exceptions.dwell_shortfall_s[source_row]
    same_track = source.occupations.track[source_row] == target.occupations.track[row] >= 0
    if same_track:
        target.gaps.pure_run_s[row] = source.gaps.pure_run_s[source_row]
        target.exceptions.run_shortfall_s[row] = source.exceptions.run_shortfall_s[source_row]
        for side in range(1, 3):
            target.exceptions.published_s[2 * row + side] = source.exceptions.published_s[2 * source_row + side]
    return same_track


@inlined
def _take_from_start(catalogue: Catalogue, plan: ServicePlan, own: int, row: int) -> bool:
    """Give a row what the start says of this train at its station, if anything. Returns whether that is a run time."""
    constraints = plan.timetable.constraints
    start = catalogue.own_constraints
    first_row = start.trains.first_row[own]
    position = position_of(catalogue.own_rows[first_row : start.trains.end_row[own]], plan.rows[row].station)
    if position < 0:
        return False
    own_row = first_row + position
    plan.timetable.now.stops[row] = catalogue.own_rows[own_row].stops
    plan.rows[row].pickup = constraints.frequency.pickup[row] = catalogue.own_rows[own_row].pickup
    plan.rows[row].drop_off = catalogue.own_rows[own_row].drop_off
    for side in range(2):
        event = 2 * own_row + side
        if plan.trains[constraints.trains.train[row]].route == catalogue.own_route[own]:  # with what it inherits there
            constraints.windows.earliest_s[2 * row + side] = start.windows.earliest_s[event]
            constraints.windows.latest_s[2 * row + side] = start.windows.latest_s[event]
        else:
            _narrow(constraints, 2 * row + side, start.windows.earliest_s[event], start.windows.latest_s[event])
    return _carry_over(start, own_row, constraints, row)


@subkernel
def _reroute_train(catalogue: Catalogue, plan: ServicePlan, old: int, route: int) -> int:
    """Returns its new slot, or 0 if it cannot take the route."""
    timetable = plan.timetable
    constraints = timetable.constraints
    now = timetable.now
    own = plan.trains[old].own
    vehicles = now.vehicles[old]
    may_run = catalogue.routes[route].open and catalogue.may_run[catalogue.line_class[plan.trains[old].line], route]
    may_run |= own >= 0 and route == catalogue.own_route[own]
    if not may_run or route == plan.trains[old].route or not cancel(timetable, old):
        return 0
    slot = _new_train(catalogue, plan, route, old, vehicles)
    if slot == 0:
        return 0
    train = plan.trains[slot]
    train.own = own
    train.pattern = plan.trains[old].pattern
    train.earliest_s, train.latest_s = plan.trains[old].earliest_s, plan.trains[old].latest_s
    for level in range(LEVELS):
        constraints.pools.pool[slot, level] = constraints.pools.pool[old, level]
    _narrow(constraints, origin_departure(constraints.trains, slot), train.earliest_s, train.latest_s)

    anchor = anchor_s = 0
    for row in rows_of(constraints.trains, slot):
        is_timed = constraints.gaps.pure_run_s[row] >= 0
        position = position_of(priced_rows_of(plan, old), plan.rows[row].station)
        old_row = constraints.trains.first_row[old] + position
        if position >= 0:
            is_timed |= _carry_over(constraints, old_row, constraints, row)
        if own >= 0:
            is_timed |= _take_from_start(catalogue, plan, own, row)
        if position >= 0:
            now.stops[row] = now.stops[old_row]
            plan.settings.needed_dwell_s[row] = plan.settings.needed_dwell_s[old_row]
            if anchor == 0:
                anchor, anchor_s = 2 * row + 1, now.time_s[2 * old_row + 1]
        is_end = not is_intermediate(constraints.trains, row)
        if not is_timed or (is_end and not now.stops[row] and not catalogue.change_stops):
            return 0
        now.stops[row] = is_end or (now.stops[row] and constraints.trains.may_stop[row])
    _time_train(plan, slot, anchor, anchor_s)
    return slot


@subkernel
def reroute(catalogue: Catalogue, plan: ServicePlan, old: int, route: int) -> bool:
    """Put a train, with its pattern, on a route that shares a stretch with its own. It keeps its stops and time."""
    constraints = plan.timetable.constraints
    time_s = plan.timetable.now.time_s
    first = _reroute_train(catalogue, plan, old, route)
    other = constraints.ties.next_train[old]
    while first and other != old:
        if runs_in_pattern_of(plan, other, old):
            slot = _reroute_train(catalogue, plan, other, route)
            if slot == 0:
                return False
            leaves_s = time_s[origin_departure(constraints.trains, other)]
            tie(constraints, slot, first, leaves_s - time_s[origin_departure(constraints.trains, old)])
        other = constraints.ties.next_train[other]
    return first > 0
