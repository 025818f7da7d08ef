"""The first plan and the moves of Zhou, Tian, Deng and Qin (2015). Numbers in brackets are their equations.

Their costs are in passenger-minutes, and a move changes one train.
"""

import math

from railcore.kernels.design.alter import (
    any_train,
    create,
    move,
    position_of,
    remove,
    reroute,
    set_stops,
    stops_of_route,
)
from railcore.kernels.design.edit import rows_of, tighten
from railcore.kernels.design.moves import ADD, ROUTE, SHIFT, STOPS, VEHICLES
from railcore.kernels.design.plan import (
    BACKWARD,
    BOARDINGS,
    FORWARD,
    LOAD,
    MOMENT,
    ROW_BITS,
    TAKEN,
    VIA,
    Demands,
    Flow,
    Line,
    Plan,
    key_of,
    place_of,
)
from railcore.kernels.queueing.boarding import come_by
from railcore.kernels.runtime.jit import subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform


@subkernel
def step(random: RandomState, value: float, least: float, most: float, lean: float, coolness: float) -> float:
    """(31) to (33): a step within a range, finer as `coolness` falls from 1, and more often up if `lean` exceeds 1."""
    slope, draw = min(max(lean, -1.0), 3.0) - 1, 1 - uniform(random)
    skewed = 2 * draw / (1 - slope / 2 + math.sqrt(max((1 - slope / 2) ** 2 + 2 * slope * draw, 0.0)))
    size = coolness * ((1 + 1 / coolness) ** abs(2 * skewed - 1) - 1)
    return value + size * (most - value if skewed >= 0.5 else least - value)


@subkernel
def _usage(line: Line, flow: Flow, plan: Plan, slot: int, start: int, end: int) -> tuple[float, float, float]:
    """Over a stretch of a train: its passenger-km, those who board, and their minutes of waiting and changing."""
    passenger_km = boarding = minutes = load = 0.0
    for row in range(slot * line.terms.width + start, slot * line.terms.width + end):
        note = flow.notes[flow.page[row, FORWARD]]
        load = note.load if plan.rows[row].stops else load
        passenger_km += load * line.track_km[plan.rows[row].track]
        boarding += note.boarding
        minutes += (note.waiting_s + (1 + line.terms.nuisance) * note.changing_s) / 60
    return passenger_km, boarding, minutes


@subkernel
def _mean_cost(line: Line, flow: Flow, plan: Plan, leg: int) -> float:
    """The minutes that a passenger on this leg has still to go, and that one who boards here has waited."""
    note, via = flow.notes[flow.page[leg, FORWARD]], flow.vectors[flow.page[leg, BACKWARD], VIA]
    load, to_go_s = flow.vectors[flow.page[leg, FORWARD], LOAD], 0.0
    for lane in range(len(load)):
        if load[lane] > 0:
            to_go_s += load[lane] * (via[lane] - plan.rows[leg].departure_s)
    waited_s = note.waiting_s + (1 + line.terms.nuisance) * note.changing_s
    return (to_go_s / max(note.load, 1e-9) + waited_s / max(note.boarding, 1e-9)) / 60


@subkernel
def _ratio(line: Line, flow: Flow, plan: Plan, slot: int, kind: int) -> float:
    """(34): the train's figure over its mean for all trains."""
    own = total = count = 0.0
    for other in range(len(plan.trains)):
        train = plan.trains[other]
        if train.length:
            passenger_km, boarding, minutes = _usage(line, flow, plan, other, 0, train.length - 1)
            per = train.cost / train.vehicles if kind == VEHICLES else boarding
            figure = minutes * (passenger_km if kind == VEHICLES else 1.0) / per if per > 0 else math.nan
            own = figure if other == slot else own
            if per > 0:
                total, count = total + figure, count + 1
    return own * count / total if total > 0 and own == own else 1.0


@subkernel
def _missed_minutes(line: Line, demands: Demands, flow: Flow, plan: Plan, slot: int, at: int) -> float:
    """How long those have waited, in all, whom a train passes on its way to where they are going."""
    rows = rows_of(plan, line.terms.width, slot)
    queue, time_s, minutes = demands.queue[rows[at].track], rows[at].departure_s, 0.0
    boardings = plan.lists[BOARDINGS, queue]
    before = flow.vectors[flow.page[boardings[place_of(boardings, key_of(time_s, 0)) - 1] & ROW_BITS, FORWARD]]
    come_by(demands, queue, time_s, flow.work[0], flow.work[1])
    for row in rows[at + 1 :]:
        lane = demands.lane[row.station]
        if row.stops and lane >= 0:
            minutes += (
                (flow.work[0, lane] - before[TAKEN, lane]) * time_s - flow.work[1, lane] + before[MOMENT, lane]
            ) / 60
    return minutes


@subkernel
def _route_chance(line: Line, demands: Demands, flow: Flow, plan: Plan, slot: int, new: int, heat: float) -> float:
    """(28) for a route that is the train's own less an end, (29) for one that goes further, and else 0."""
    terms, train, rows, way = (
        line.terms,
        plan.trains[slot],
        rows_of(plan, line.terms.width, slot),
        stops_of_route(line, new),
    )
    first, start, end = (
        slot * terms.width,
        position_of(rows, way[0].station),
        position_of(rows, way[len(way) - 1].station),
    )
    if start >= 0 and end >= 0:
        start, end = (end, len(rows) - 1) if start == 0 else (0, start)
        per_km = terms.cost_per_train_km + terms.cost_per_vehicle_km * train.vehicles
        cost = per_km * (line.routes[train.route].km - line.routes[new].km)
        worth = _usage(line, flow, plan, slot, start, end)[0] * _mean_cost(line, flow, plan, first + start)
        return math.exp(-worth / (cost * heat)) if cost > 0 else 1.0
    if position_of(way, rows[0].station) < 0 or position_of(way, rows[len(rows) - 1].station) < 0:
        return 0.0
    changing_s = flow.notes[flow.page[first, FORWARD]].changing_s
    if start == 0:
        final, queue = rows[len(rows) - 1], demands.queue[way[len(rows) - 1].track]
        boardings, load = plan.lists[BOARDINGS, queue], flow.vectors[flow.page[final.back, FORWARD], LOAD]
        wait_s = (
            min(boardings[place_of(boardings, key_of(final.arrival_s, 0))] >> 32, terms.horizon_s) - final.arrival_s
        )
        changing_s = 0.0
        for lane in range(len(load)):
            changing_s += load[lane] * demands.leads[queue, lane] * wait_s
    return 1 - math.exp(-(1 + terms.nuisance) * changing_s / 60 / heat)


@subkernel
def _add_train(line: Line, demands: Demands, flow: Flow, plan: Plan) -> bool:
    """An all-stop train in the middle of the gap with the most waiting, on a route that covers it."""
    worst, most_s, gap_s = 0, 0.0, 0
    for queue in range(len(demands.leads)):
        boardings = plan.lists[BOARDINGS, queue]
        for place in range(2, boardings[0] + 2):
            waiting_s = flow.notes[flow.page[boardings[place] & ROW_BITS, FORWARD]].waiting_s
            if waiting_s > most_s:
                worst, most_s = boardings[place] & ROW_BITS, waiting_s
                gap_s = (boardings[place] >> 32) - max(boardings[place - 1] >> 32, line.terms.day_start_s)
    row, first = plan.rows[worst], below(plan.random, len(line.routes))
    for index in range(len(line.routes) * (worst > 0)):
        route = (first + index) % len(line.routes)
        at = position_of(stops_of_route(line, route), row.station)
        if line.routes[route].open and at >= 0 and stops_of_route(line, route)[at].track == row.track:
            vehicles = plan.trains[worst // line.terms.width].vehicles
            return create(line, plan, route, at, row.departure_s - gap_s // 2, vehicles) > 0
    return False


@subkernel
def propose_as_published(
    line: Line, demands: Demands, flow: Flow, plan: Plan, kind: int, heat: float, coolness: float
) -> bool:
    """Make a move of this kind at the temperature `heat`, which is `coolness` of the first."""
    terms, random, slot = line.terms, plan.random, any_train(plan)
    if kind == ADD or slot == 0:
        return _add_train(line, demands, flow, plan)
    train, rows = plan.trains[slot], rows_of(plan, terms.width, slot)
    if kind == SHIFT:
        least_s = max(-terms.max_shift_s, terms.day_start_s - rows[0].departure_s)
        most_s = min(terms.max_shift_s, terms.day_end_s - rows[len(rows) - 1].arrival_s)
        shift_s = step(random, 0.0, float(least_s), float(most_s), 2 - _ratio(line, flow, plan, slot, kind), coolness)
        if not move(line, plan, slot, round(shift_s), 0):
            return False
    elif kind == VEHICLES:
        lean = _ratio(line, flow, plan, slot, kind)
        more = step(
            random, 0.0, float(train.fewest - train.vehicles), float(train.most - train.vehicles), lean, coolness
        )
        if not move(line, plan, slot, 0, round(more)):
            return False
    elif kind == STOPS:
        at = below(random, len(rows) - 1)
        leg = slot * terms.width + at
        if rows[at].stops:  # (30)
            count = (
                flow.notes[flow.page[leg, FORWARD]].boarding + flow.notes[flow.page[rows[at].back, FORWARD]].alighting
            )
            chance = math.exp(-count * _mean_cost(line, flow, plan, leg) / heat)
        else:
            chance = 1 - math.exp(-_missed_minutes(line, demands, flow, plan, slot, at) / heat)
        if uniform(random) >= chance or not set_stops(line, plan, slot, at, 1, not rows[at].stops):
            return False
    elif kind == ROUTE:
        route = line.routes[train.route]
        if route.neighbours == 0:
            return False
        new = line.neighbours[route.first_neighbour + below(random, route.neighbours)]
        chance = _route_chance(line, demands, flow, plan, slot, new, heat)
        return uniform(random) < chance and reroute(line, plan, slot, new)
    else:
        total = 0.0
        for other in range(len(plan.trains)):
            if plan.trains[other].length and not plan.trains[other].kept:
                weight = 1 / (1 + _usage(line, flow, plan, other, 0, plan.trains[other].length - 1)[1])
                total += weight
                slot = other if uniform(random) * total < weight else slot
        return remove(line, plan, slot)
    tighten(train, rows, 0)
    return True
