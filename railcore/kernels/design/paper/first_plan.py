"""The first plan of Zhou, Tian, Deng and Qin (2015): go through the day, and start a train when a queue calls for one.

Trains stop everywhere and take everyone who waits, since the later trains that passengers would weigh them against
do not exist yet. Each is run to its end as soon as it starts, so those whom it will pick up call for no other train.
A *piece* is a route between two neighbouring turnback stations. Numbers in brackets are the paper's equations.
"""

import math
from typing import NamedTuple

from railcore.kernels.design.plan import Catalogue, position_of, route_rows_of
from railcore.kernels.queueing.boarding import come_by
from railcore.kernels.queueing.simulation import PASSENGER_EPSILON
from railcore.kernels.queueing.state import QueueDemand
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.records import Records, record
from railcore.model.arrays import Floats, Ints

STEP_S = 60  # between two looks at the queues
NO_GROUP = -1
OUT_OF_ROOM = -1

# Those whom one train has set down to change, for one destination. `next` is another group in the same queue.
TRANSFER_GROUP = record(float64="passengers", int32="lane ready_s next")


class DispatchRules(NamedTuple):
    """When a train starts, how long it is, and how far it runs."""

    total_wait_s: float  # (26): one starts when those along a piece have waited so long in all
    load_factor: float  # (27): they fill this share of its seats
    onward_load_factor: float  # it runs on from a turnback station if more than this share would be taken
    last_demand_s: int  # from then on one starts for anyone
    shorter_route: Ints  # [route]: itself less its last piece; -1 for a piece
    open_route: Ints  # [route]: the shortest open route that covers it, or -1
    transfer_s: Ints  # [station]
    queue_toward: Ints  # [station, lane]: the queue to join, or -1


class FirstPlanPassengers(NamedTuple):
    """Where everyone is, while the plan is built."""

    boarded_until_s: Ints  # [queue]: the starters who had come by then have boarded
    first_group: Ints  # [queue]: of the transfer groups that have not boarded, or NO_GROUP
    groups: Records  # of TRANSFER_GROUP
    groups_made: Ints  # [1]; more than there is room for, if some were lost
    on_board: Floats  # [lane] of the train that is being run
    starters: Floats  # [2, lane]: scratch for those who wait, and the sum of the times at which they came
    boarded: Floats  # [2, lane]: scratch for the same of those who have boarded


@inlined
def _waiting_starters(
    demand: QueueDemand, passengers: FirstPlanPassengers, queue: int, time_s: int, count: Floats, time_sum_s: Floats
) -> None:
    """Overwrite each lane's starters who wait in a queue at this time, and the sum of the times at which they came."""
    boarded = passengers.boarded
    boarded_until_s = passengers.boarded_until_s[queue]
    come_by(demand, queue, boarded_until_s, boarded[0], boarded[1])
    come_by(demand, queue, max(time_s, boarded_until_s), count, time_sum_s)
    for lane in range(len(count)):
        count[lane] -= boarded[0, lane]
        time_sum_s[lane] -= boarded[1, lane]


@subkernel
def _waiting(demand: QueueDemand, passengers: FirstPlanPassengers, rows: Records, time_s: int) -> tuple[float, float]:
    """Returns those who wait at this time for a train along these rows, and the seconds that they have waited in all.

    Overwrites only scratch.
    """
    count = passengers.starters[0]
    time_sum_s = passengers.starters[1]
    waiting = 0.0
    waited_s = 0.0
    for row in rows[: len(rows) - 1]:
        queue = demand.queue[row.track]
        _waiting_starters(demand, passengers, queue, time_s, count, time_sum_s)
        for lane in range(len(count)):
            waiting += count[lane]
            waited_s += count[lane] * time_s - time_sum_s[lane]
        index = passengers.first_group[queue]
        while index != NO_GROUP:
            group = passengers.groups[index]
            if group.ready_s <= time_s:
                waiting += group.passengers
                waited_s += group.passengers * (time_s - group.ready_s)
            index = group.next
    return waiting, waited_s


@inlined
def _add_group(passengers: FirstPlanPassengers, queue: int, lane: int, count: float, ready_s: int) -> None:
    """Put a transfer group into a queue, if there is room for it, and count it in `groups_made` either way."""
    index = passengers.groups_made[0]
    passengers.groups_made[0] += 1
    if index < len(passengers.groups):
        group = passengers.groups[index]
        group.passengers = count
        group.lane = lane
        group.ready_s = ready_s
        group.next = passengers.first_group[queue]
        passengers.first_group[queue] = index


@subkernel
def _set_down(
    demand: QueueDemand, rules: DispatchRules, passengers: FirstPlanPassengers, station: int, track: int, arrival_s: int
) -> None:
    """Take from `on_board` those whom the train's next track (-1 at its end) does not suit. Queue those who change."""
    on_board = passengers.on_board
    for lane in range(len(on_board)):
        stays_on = track >= 0 and demand.leads[demand.queue[track], lane]
        if on_board[lane] > 0 and not stays_on:
            queue = rules.queue_toward[station, lane]
            if queue >= 0:
                _add_group(passengers, queue, lane, on_board[lane], arrival_s + rules.transfer_s[station])
            on_board[lane] = 0.0


@subkernel
def _take_up(demand: QueueDemand, passengers: FirstPlanPassengers, queue: int, departure_s: int) -> None:
    """Move all who have come to a queue by this time from it to `on_board`."""
    on_board = passengers.on_board
    count = passengers.starters[0]
    _waiting_starters(demand, passengers, queue, departure_s, count, passengers.starters[1])
    for lane in range(len(on_board)):
        on_board[lane] += count[lane]
    passengers.boarded_until_s[queue] = max(passengers.boarded_until_s[queue], departure_s)

    index = passengers.first_group[queue]
    passengers.first_group[queue] = NO_GROUP
    while index != NO_GROUP:
        group = passengers.groups[index]
        next_index = group.next
        if group.ready_s <= departure_s:
            on_board[group.lane] += group.passengers
        else:
            group.next = passengers.first_group[queue]
            passengers.first_group[queue] = index
        index = next_index


@subkernel
def _fullest_extension(
    catalogue: Catalogue,
    demand: QueueDemand,
    rules: DispatchRules,
    passengers: FirstPlanPassengers,
    route: int,
    arrival_s: int,
) -> tuple[int, float]:
    """For a train at the end of a route, returns the route one piece longer that most would ride on, and how many.

    Returns -1, -1 if there is none. Overwrites only scratch.
    """
    last_position = catalogue.routes[route].length - 1
    fullest = -1
    most_riders = -1.0
    for longer in range(len(catalogue.routes)):
        if rules.shorter_route[longer] != route or rules.open_route[longer] < 0:
            continue
        piece = route_rows_of(catalogue, longer)[last_position:]
        riders, _ = _waiting(demand, passengers, piece, arrival_s)
        queue = demand.queue[piece[0].track]
        for lane in range(len(passengers.on_board)):
            if demand.leads[queue, lane]:
                riders += passengers.on_board[lane]
        if riders > most_riders:
            fullest = longer
            most_riders = riders
    return fullest, most_riders


@subkernel
def _run_train(
    catalogue: Catalogue,
    demand: QueueDemand,
    rules: DispatchRules,
    passengers: FirstPlanPassengers,
    piece: int,
    leaves_s: int,
    capacity: float,
) -> int:
    """Run a train along a piece, and on for as long as it is full enough or cannot yet pay its way.

    Overwrites the queues at which it calls. Returns the route that it has run.
    """
    route = piece
    position = 0
    while True:
        rows = route_rows_of(catalogue, route)
        for row in rows[position : len(rows) - 1]:
            _set_down(demand, rules, passengers, row.station, row.track, leaves_s + row.arrival_s)
            _take_up(demand, passengers, demand.queue[row.track], leaves_s + row.departure_s)
        position = len(rows) - 1
        arrival_s = leaves_s + rows[position].arrival_s
        longer, riders = _fullest_extension(catalogue, demand, rules, passengers, route, arrival_s)
        is_full_enough = riders > rules.onward_load_factor * capacity
        if longer < 0 or (catalogue.routes[route].open and not is_full_enough):
            _set_down(demand, rules, passengers, rows[position].station, -1, arrival_s)
            return route
        route = longer


@inlined
def _calling_for_a_train(
    demand: QueueDemand, rules: DispatchRules, passengers: FirstPlanPassengers, rows: Records, time_s: int
) -> float:
    """Returns those who wait along a piece's rows if a train must start for them now, and else 0."""
    waiting, waited_s = _waiting(demand, passengers, rows, time_s)
    overdue, _ = _waiting(demand, passengers, rows, time_s - demand.max_wait_s)
    if waited_s >= rules.total_wait_s or overdue > PASSENGER_EPSILON or time_s >= rules.last_demand_s:
        return waiting
    return 0.0


@kernel
def first_trains(
    catalogue: Catalogue, demand: QueueDemand, rules: DispatchRules, passengers: FirstPlanPassengers, wished: Ints
) -> int:
    """Overwrite `wished[train]` with a route, a departure and vehicles, for as many trains as it holds.

    Overwrites `passengers` too, who must not have boarded yet. Returns how many trains there are, or OUT_OF_ROOM if
    `passengers.groups` is too short.
    """
    trains = 0
    for time_s in range(catalogue.day_start_s, demand.horizon_s + STEP_S, STEP_S):
        for piece in range(len(catalogue.routes)):
            if rules.shorter_route[piece] >= 0 or rules.open_route[piece] < 0:
                continue
            if trains == len(wished):
                return trains
            rows = route_rows_of(catalogue, piece)
            waiting = _calling_for_a_train(demand, rules, passengers, rows, time_s)
            if waiting <= PASSENGER_EPSILON:
                continue
            seats = catalogue.seats[catalogue.routes[piece].type]
            vehicles = min(math.ceil(waiting / (seats * rules.load_factor)), catalogue.max_vehicles)
            route_run = _run_train(catalogue, demand, rules, passengers, piece, time_s, vehicles * seats)
            if passengers.groups_made[0] > len(passengers.groups):
                return OUT_OF_ROOM

            # A train that has not paid its way is extended, perhaps backwards, so that it leaves earlier.
            route = rules.open_route[route_run]
            route_rows = route_rows_of(catalogue, route)
            to_the_piece_s = route_rows[position_of(route_rows, rows[0].station)].departure_s
            wished[trains, 0] = route
            wished[trains, 1] = time_s - to_the_piece_s
            wished[trains, 2] = vehicles
            trains += 1
    return trains
