"""The moves of Zhou, Tian, Deng and Qin (2015). Numbers in brackets are their equations.

Their costs are in passenger-minutes, and a move changes one train.
"""

import math

from railcore.kernels.design.moves import draw_train
from railcore.kernels.design.plan import Catalogue, ServicePlan, position_of, priced_rows_of, route_rows_of, train_cost
from railcore.kernels.design.trains import add_vehicles, cancel, create, reroute
from railcore.kernels.design.workings import lengths_are_free, resize_working
from railcore.kernels.queueing.boarding import come_by
from railcore.kernels.queueing.state import (
    BACKWARD,
    FORWARD,
    LOAD,
    MOMENT,
    TAKEN,
    VIA,
    QueueDemand,
    QueueState,
    exchange_at,
    note_of,
)
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.runtime.sorted_lists import item_at, rank_from, time_at
from railcore.kernels.timetable.constraints import is_intermediate, origin_departure
from railcore.kernels.timetable.edits import open_train, shift, tighten_train
from railcore.kernels.timetable.moves import ADD_TRAIN, CHANGE_ROUTE, CHANGE_VEHICLES, REMOVE_TRAIN, SHIFT, draw_row
from railcore.model.arrays import Floats


@subkernel
def step(random: RandomState, least: float, most: float, lean: float, coolness: float) -> float:
    """(31) to (33): a step within a range, finer as `coolness` falls from 1, and more often up if `lean` exceeds 1."""
    slope = min(max(lean, -1.0), 3.0) - 1
    draw = 1 - uniform(random)
    skewed = 2 * draw / (1 - slope / 2 + math.sqrt(max((1 - slope / 2) ** 2 + 2 * slope * draw, 0.0)))
    size = coolness * ((1 + 1 / coolness) ** abs(2 * skewed - 1) - 1)
    return size * (most if skewed >= 0.5 else least)


@inlined
def _usage(
    track_km: Floats, nuisance: float, state: QueueState, first_row: int, last_row: int
) -> tuple[float, float, float]:
    """Between two rows of a train: its passenger-km, those who board, and their minutes of waiting and changing."""
    passenger_km = boarding = minutes = load = 0.0
    for row in range(first_row, last_row):
        note = note_of(state.pages, row)
        load = note.load if state.rows[row].stops else load
        passenger_km += load * track_km[state.rows[row].track]
        boarding += note.boarding
        minutes += (note.waiting_s + (1 + nuisance) * note.changing_s) / 60
    return passenger_km, boarding, minutes


@inlined
def _mean_cost(nuisance: float, state: QueueState, leg: int) -> float:
    """The minutes that a passenger on this leg has still to go, and that one who boards here has waited."""
    pages = state.pages
    note = note_of(pages, leg)
    via = pages.vectors[pages.page[leg, BACKWARD], VIA]
    load = pages.vectors[pages.page[leg, FORWARD], LOAD]
    to_go_s = 0.0
    for lane in range(len(load)):
        if load[lane] > 0:
            to_go_s += load[lane] * (via[lane] - state.rows[leg].departure_s)
    waited_s = note.waiting_s + (1 + nuisance) * note.changing_s
    return (to_go_s / max(note.load, 1e-9) + waited_s / max(note.boarding, 1e-9)) / 60


@subkernel
def _ratio(track_km: Floats, nuisance: float, state: QueueState, plan: ServicePlan, slot: int, kind: int) -> float:
    """(34): the train's figure over its mean for all trains."""
    trains = plan.timetable.constraints.trains
    vehicles = plan.timetable.now.vehicles
    own = math.nan
    total = 0.0
    count = 0
    for other in range(len(vehicles)):
        if vehicles[other]:
            passenger_km, boarding, minutes = _usage(
                track_km, nuisance, state, trains.first_row[other], trains.end_row[other] - 1
            )
            burden, base = minutes, boarding
            if kind == CHANGE_VEHICLES:
                burden, base = minutes * passenger_km, train_cost(plan.trains, vehicles, other) / vehicles[other]
            if base > 0:
                own = burden / base if other == slot else own
                total += burden / base
                count += 1
    return own * count / total if total > 0 and not math.isnan(own) else 1.0


@inlined
def _missed_minutes(demand: QueueDemand, state: QueueState, row: int, end_row: int) -> float:
    """How long those have waited, in all, whom a train passes at this row on its way to where they are going."""
    queue = demand.queue[state.rows[row].track]
    time_s = state.rows[row].departure_s
    leg_before = item_at(state.boardings, rank_from(state.boardings, queue, time_s) - 1)
    before = state.pages.vectors[state.pages.page[leg_before, FORWARD]]
    count, moment = state.work[TAKEN], state.work[MOMENT]
    come_by(demand, queue, time_s, count, moment)
    waited_s = 0.0
    for onward in state.rows[row + 1 : end_row]:
        lane = demand.lane[onward.station]
        if onward.stops and lane >= 0:
            waited_s += (count[lane] - before[TAKEN, lane]) * time_s - (moment[lane] - before[MOMENT, lane])
    return waited_s / 60


@inlined
def _change_stop(demand: QueueDemand, state: QueueState, plan: ServicePlan, slot: int, temperature: float) -> None:
    """(30): drop a stop that few use, or add one where many are passed."""
    timetable = plan.timetable
    random = plan.settings.random
    row = draw_row(timetable, random, slot)
    if not is_intermediate(timetable.constraints.trains, row):
        return
    if timetable.now.stops[row]:
        minutes = exchange_at(state.pages, state.rows, row) * _mean_cost(demand.nuisance, state, row)
        chance = math.exp(-minutes / temperature)
    else:
        minutes = _missed_minutes(demand, state, row, timetable.constraints.trains.end_row[slot])
        chance = 1 - math.exp(-minutes / temperature)
    if uniform(random) < chance and open_train(timetable, slot):
        timetable.now.stops[row] = not timetable.now.stops[row]


@inlined
def _route_chance(
    catalogue: Catalogue,
    demand: QueueDemand,
    state: QueueState,
    plan: ServicePlan,
    slot: int,
    new: int,
    temperature: float,
) -> float:
    """(28) for a route that is the train's own less an end, (29) for one that goes further, and else 0."""
    first_row = plan.timetable.constraints.trains.first_row[slot]
    rows = priced_rows_of(plan, slot)
    way = route_rows_of(catalogue, new)
    start, end = position_of(rows, way[0].station), position_of(rows, way[-1].station)
    if start >= 0 and end >= 0:
        cut_from, cut_to = (
            (first_row + end, first_row + len(rows) - 1) if start == 0 else (first_row, first_row + start)
        )
        vehicles = plan.timetable.now.vehicles
        shorter = catalogue.routes[new]
        saved = train_cost(plan.trains, vehicles, slot) - shorter.running_cost - shorter.vehicle_cost * vehicles[slot]
        passenger_km = _usage(catalogue.track_km, demand.nuisance, state, cut_from, cut_to)[0]
        worth = passenger_km * _mean_cost(demand.nuisance, state, cut_from)
        return math.exp(-worth / (saved * temperature)) if saved > 0 else 1.0
    if position_of(way, rows[0].station) < 0 or position_of(way, rows[-1].station) < 0:
        return 0.0
    changing_s = note_of(state.pages, first_row).changing_s
    if start == 0:
        final = rows[-1]
        queue = demand.queue[way[position_of(way, final.station)].track]
        load = state.pages.vectors[state.pages.page[final.back, FORWARD], LOAD]
        onward_s = time_at(state.boardings, rank_from(state.boardings, queue, final.arrival_s))
        wait_s = min(onward_s, demand.horizon_s) - final.arrival_s
        changing_s = 0.0
        for lane in range(len(load)):
            changing_s += load[lane] * demand.leads[queue, lane] * wait_s
    return 1 - math.exp(-(1 + demand.nuisance) * changing_s / 60 / temperature)


@inlined
def _add_train(catalogue: Catalogue, state: QueueState, plan: ServicePlan) -> bool:
    """An all-stop train in the middle of the gap with the most waiting, on a route that covers it."""
    boardings = state.boardings
    worst = gap_s = 0
    most_waiting_s = 0.0
    for queue in range(len(boardings.first)):
        for rank in range(boardings.first[queue], boardings.end[queue]):
            waiting_s = note_of(state.pages, item_at(boardings, rank)).waiting_s
            if waiting_s > most_waiting_s:
                worst = item_at(boardings, rank)
                most_waiting_s = waiting_s
                gap_s = time_at(boardings, rank) - max(time_at(boardings, rank - 1), catalogue.day_start_s)
    if worst == 0:
        return False
    row = state.rows[worst]
    routes = len(catalogue.routes)
    first = below(plan.settings.random, routes)
    for index in range(routes):
        route = (first + index) % routes
        way = route_rows_of(catalogue, route)
        position = position_of(way, row.station)
        if catalogue.routes[route].open and position >= 0 and way[position].track == row.track:
            vehicles = plan.timetable.now.vehicles[row.train]
            return create(catalogue, plan, route, position, row.departure_s - gap_s // 2, vehicles)
    return False


@inlined
def _remove_train(track_km: Floats, state: QueueState, plan: ServicePlan, slot: int) -> bool:
    """The fewer board a train, the likelier it is to go."""
    trains = plan.timetable.constraints.trains
    total = 0.0
    for other in range(len(plan.trains)):
        if plan.timetable.now.vehicles[other] and not trains.essential[other]:
            weight = 1 / (1 + _usage(track_km, 0.0, state, trains.first_row[other], trains.end_row[other] - 1)[1])
            total += weight
            slot = other if uniform(plan.settings.random) * total < weight else slot
    return cancel(plan.timetable, slot)


@subkernel
def propose_as_published(
    catalogue: Catalogue,
    demand: QueueDemand,
    state: QueueState,
    plan: ServicePlan,
    kind: int,
    most_shift_s: int,
    temperature: float,
    coolness: float,
) -> bool:
    """Make a move of this kind, overwriting the plan. False if it failed. `coolness` is as in `anneal`."""
    timetable = plan.timetable
    random = plan.settings.random
    slot = draw_train(timetable, random)
    if kind == ADD_TRAIN or slot == 0:
        return _add_train(catalogue, state, plan)
    if kind == REMOVE_TRAIN:
        return _remove_train(catalogue.track_km, state, plan, slot)
    train = plan.trains[slot]
    if kind == CHANGE_ROUTE:
        route = catalogue.routes[train.route]
        if route.neighbours == 0:
            return False
        new = catalogue.neighbours[route.first_neighbour + below(random, route.neighbours)]
        chance = _route_chance(catalogue, demand, state, plan, slot, new, temperature)
        return uniform(random) < chance and reroute(catalogue, plan, slot, new)
    if kind == SHIFT:
        rows = priced_rows_of(plan, slot)
        least_s = max(-most_shift_s, catalogue.day_start_s - rows[0].departure_s)
        most_s = min(most_shift_s, catalogue.day_end_s - rows[-1].arrival_s)
        lean = 2 - _ratio(catalogue.track_km, demand.nuisance, state, plan, slot, kind)
        shift(timetable, slot, round(step(random, float(least_s), float(most_s), lean, coolness)))
    elif kind == CHANGE_VEHICLES:
        vehicles = timetable.now.vehicles[slot]
        lean = _ratio(catalogue.track_km, demand.nuisance, state, plan, slot, kind)
        more = step(random, float(train.fewest - vehicles), float(train.most - vehicles), lean, coolness)
        if not lengths_are_free(plan):
            return resize_working(plan, slot, round(more))
        add_vehicles(plan, slot, round(more))
    else:
        _change_stop(demand, state, plan, slot, temperature)
    if not timetable.changed.holds[slot]:
        return False
    tighten_train(timetable, plan.settings.needed_dwell_s, slot, origin_departure(timetable.constraints.trains, slot))
    return True
