"""The first plan of Zhou, Tian, Deng and Qin (2015): go through the day, and start a train when a queue calls for one.

Trains stop everywhere and take everyone who waits, since the later trains that passengers would weigh them against
do not exist yet. A *piece* is a route between two neighbouring turnback stations.
"""

import math
from typing import NamedTuple

from railcore.kernels.design.plan import Catalogue, position_of, route_rows_of
from railcore.kernels.queueing.boarding import come_by
from railcore.kernels.queueing.simulation import PASSENGER_EPSILON
from railcore.kernels.queueing.state import QueueDemand
from railcore.kernels.runtime.jit import kernel, subkernel
from railcore.kernels.runtime.records import Records
from railcore.kernels.runtime.sorted_lists import FAR_S
from railcore.model.arrays import Floats, Ints


class Triggers(NamedTuple):
    waited_s: float  # (26): a queue's waits in all
    load_factor: float  # (27)
    onward_load_factor: float
    last_demand_s: int
    parent: Ints  # [route]: itself less its last piece; -1 for a piece
    paying: Ints  # [route]: the shortest open route that covers it, or -1
    transfer_s: Ints  # [station]
    toward: Ints  # [station, lane]: the queue to join, or -1


class Platforms(NamedTuple):
    cleared_s: Ints  # [queue]: its starters have boarded up to here
    changers: Floats  # [queue, lane]
    changers_s: Floats  # [2, queue]: when the first of them came, and the sum of the times at which they did
    work: Floats  # [5, lane]


@subkernel
def _waiting(demand: QueueDemand, platforms: Platforms, rows: Records, time_s: int) -> tuple[float, float]:
    """Those who wait along some rows for trains that leave them, and the seconds that they have waited."""
    count, moment, work = 0.0, 0.0, platforms.work
    for row in rows[: len(rows) - 1]:
        queue = demand.queue[row.track]
        come_by(demand, queue, platforms.cleared_s[queue], work[0], work[1])
        come_by(demand, queue, max(time_s, platforms.cleared_s[queue]), work[2], work[3])
        changed = platforms.changers_s[0, queue] <= time_s
        moment += changed * platforms.changers_s[1, queue]
        for lane in range(work.shape[1]):
            count += work[2, lane] - work[0, lane] + changed * platforms.changers[queue, lane]
            moment += work[3, lane] - work[1, lane]
    return count, count * time_s - moment


@subkernel
def _call(demand: QueueDemand, triggers: Triggers, platforms: Platforms, station: int, track: int, time_s: int) -> None:
    """Set down those whom the track (-1 at the end) does not suit, and take up its queue."""
    queue, work, load = demand.queue[track], platforms.work, platforms.work[4]
    for lane in range(len(load)):
        if load[lane] > 0 and (track < 0 or not demand.leads[queue, lane]):
            onward, ready_s = triggers.toward[station, lane], time_s + triggers.transfer_s[station]
            if onward >= 0:
                platforms.changers[onward, lane] += load[lane]
                platforms.changers_s[0, onward] = min(platforms.changers_s[0, onward], ready_s)
                platforms.changers_s[1, onward] += load[lane] * ready_s
            load[lane] = 0.0
    if track >= 0:
        come_by(demand, queue, platforms.cleared_s[queue], work[0], work[1])
        platforms.cleared_s[queue] = max(time_s, platforms.cleared_s[queue])
        come_by(demand, queue, platforms.cleared_s[queue], work[2], work[3])
        for lane in range(len(load)):
            load[lane] += work[2, lane] - work[0, lane] + platforms.changers[queue, lane]
            platforms.changers[queue, lane] = 0.0
        platforms.changers_s[0, queue], platforms.changers_s[1, queue] = FAR_S, 0.0


@subkernel
def _run(
    catalogue: Catalogue,
    demand: QueueDemand,
    triggers: Triggers,
    platforms: Platforms,
    route: int,
    time_s: int,
    places: float,
) -> int:
    """Run a train from a piece for as long as it is full enough, or cannot yet pay. Returns its route."""
    at, load = 0, platforms.work[4]
    while True:
        rows = route_rows_of(catalogue, route)
        for row in rows[at : len(rows) - 1]:
            _call(demand, triggers, platforms, row.station, row.track, time_s + row.departure_s)
        at, end_s = len(rows) - 1, time_s + rows[len(rows) - 1].arrival_s
        onward, most = -1, triggers.onward_load_factor * places if catalogue.routes[route].open else -1.0
        for longer in range(len(catalogue.routes)):
            if triggers.parent[longer] == route and triggers.paying[longer] >= 0:
                piece = route_rows_of(catalogue, longer)[at:]
                count = _waiting(demand, platforms, piece, end_s)[0]
                for lane in range(len(load)):
                    count += load[lane] * demand.leads[demand.queue[piece[0].track], lane]
                if count > most:
                    onward, most = longer, count
        if onward < 0:
            _call(demand, triggers, platforms, rows[at].station, -1, end_s)
            return route
        route = onward


@kernel
def first_trains(
    catalogue: Catalogue, demand: QueueDemand, triggers: Triggers, platforms: Platforms, wished: Ints
) -> int:
    """Overwrite wished[train] with a route, a departure and vehicles. Returns how many."""
    size = 0
    for time_s in range(catalogue.day_start_s, demand.horizon_s + 60, 60):
        for piece in range(len(catalogue.routes)):
            if triggers.parent[piece] >= 0 or triggers.paying[piece] < 0 or size == len(wished):
                continue
            rows, seats = route_rows_of(catalogue, piece), catalogue.seats[catalogue.routes[piece].type]
            count, waited_s = _waiting(demand, platforms, rows, time_s)
            overdue = _waiting(demand, platforms, rows, time_s - demand.max_wait_s)[0] > PASSENGER_EPSILON
            if count > PASSENGER_EPSILON and (
                waited_s >= triggers.waited_s or overdue or time_s >= triggers.last_demand_s
            ):
                vehicles = min(math.ceil(count / (seats * triggers.load_factor)), catalogue.max_vehicles)
                route = triggers.paying[_run(catalogue, demand, triggers, platforms, piece, time_s, vehicles * seats)]
                whole = route_rows_of(catalogue, route)
                wished[size, 0], wished[size, 2] = route, vehicles
                wished[size, 1] = time_s - whole[position_of(whole, rows[0].station)].departure_s
                size += 1
    return size
