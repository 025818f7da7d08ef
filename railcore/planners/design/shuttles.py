"""A first plan that keeps within the fleets: their trainsets run to and fro all day."""

import heapq
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.constraints import UNLIMITED_FLEET, UNPOOLED
from railcore.kernels.timetable.depots import NO_DEPOT, key_of_depot
from railcore.model.arrays import Ints, ints, lookup
from railcore.model.case import network_of
from railcore.operations.constraints import standards_of
from railcore.operations.constraints.pools import limits_station_tracks
from railcore.planners.design.chain import Chain
from railcore.planners.design.first_plans import planned_headway_s, ready_after_buses_s, track_flows, track_passenger_km
from railcore.planners.design.problem import DesignProblem

ANYWHERE = -1  # the station of a trainset that has not yet run
TRAINS_FOR_A_SET = 10  # in a day, to size a fleet that has no limit
RETRY_S = 600  # after a train has found no room
MOST_RETRIES = 6


class WaitingSet(NamedTuple):
    """The least is dispatched first. A set must leave a station with one track before another is sent there."""

    can_wait: bool
    ready_s: int
    station: int
    number: int
    retries: int = 0


def run_shuttles(chain: Chain, slack: float, share: float) -> None:
    """Give a chain with no new trains some, each on the route where a train more saves most waiting.

    This `share` of the trainsets runs. They stand for a `slack` share of each run, which conflicts may use up.
    """
    problem = chain.problem
    case = problem.case
    routes = problem.routes
    standards = standards_of(case)
    passenger_km = track_passenger_km(case, track_flows(case, problem.demand))
    origin = routes.origin_rows["station"]
    destination = routes.final_rows["station"]
    journey_s = routes.final_rows["arrival_s"]
    stand_s = ints(np.ceil(standards.turnaround_s + slack * (journey_s + planned_headway_s(case))))
    longest_s = int((journey_s + stand_s).max())
    first_s = max(int(problem.demand.start_s.min()), standards.day_start_s)
    # Beyond the demand's end they go on for those who change, and for those whom full trains have left.
    last_s = max(2 * int(problem.demand.end_s.max()) - first_s, ready_after_buses_s(case).max()) + 2 * longest_s

    most_trains = (len(chain.plan.trains) + len(chain.running)) // 2  # the other vacant slots are for the search
    route_pool = problem.lines.pool[problem.lines.of_route]
    set_pool = _shared_out(problem, route_pool[routes.table["open"]], most_trains)
    sets = math.ceil(share * len(set_pool))
    waiting = [WaitingSet(True, first_s + number * longest_s // sets, ANYWHERE, number) for number in range(sets)]

    # While the depots hold only these sets, a train that is pushed aside takes the rest of its working along.
    stock = chain.plan.timetable.stock
    stock[:] = _stock_of_own_trains(chain)
    has_room = ints(case.stations["tracks"], missing=2) > 1
    # Unless a route's time counts against it, every set makes for the far ends, which scarce track cannot take.
    is_scarce = network_of(case).single.any() or limits_station_tracks(case)
    effort = journey_s + stand_s + 1 if is_scarce else 1
    trains_on_track = np.zeros(len(passenger_km))
    while waiting and len(chain.running) < most_trains and not chain.carries_everyone:
        can_wait, ready_s, station, number, retries = heapq.heappop(waiting)
        possible = routes.table["open"] & (ready_s + journey_s <= standards.last_departure_s)
        possible &= (route_pool == set_pool[number]).all(axis=1) & ((origin == station) | (station == ANYWHERE))
        if ready_s > last_s or not possible.any():
            continue
        waiting_saved = routes.sums(passenger_km / (1 + trains_on_track) ** 2) / effort
        route = int(np.argmax(np.where(possible, waiting_saved, -1)))
        new_in = _depots(problem, set_pool[number], origin[route]) if station == ANYWHERE else ints([])
        stock[new_in] += 1
        arrives_s = chain.add_train(route, ready_s, case.parameters.design.max_vehicles)
        if arrives_s is not None:
            trains_on_track[list(routes.paths[route])] += 1
            end = int(destination[route])
            heapq.heappush(waiting, WaitingSet(has_room[end], arrives_s + int(stand_s[route]), end, number))
            continue
        stock[new_in] -= 1
        if retries < MOST_RETRIES:
            heapq.heappush(waiting, WaitingSet(can_wait, ready_s + RETRY_S, station, number, retries + 1))
    stock[:] = UNLIMITED_FLEET


def _stock_of_own_trains(chain: Chain) -> Ints:
    """[depot] A set for each train that leaves it."""
    timetable = chain.plan.timetable
    depot = timetable.turn_depot[len(timetable.turn_depot) // 2 :]
    return ints(np.bincount(depot[depot != NO_DEPOT], minlength=len(timetable.stock)))


def _depots(problem: DesignProblem, pool: Ints, station: int) -> Ints:
    """Of a longest trainset that is in these pools."""
    case = problem.case
    length = np.array([case.parameters.design.max_vehicles * case.rules.keep_lengths, 0])
    keys = key_of_depot(np.int64(station), pool.astype(np.int64), length)
    return lookup(keys[pool != UNPOOLED], problem.lines.pools.depot_key)


def _shared_out(problem: DesignProblem, route_pool: Ints, most_trains: int) -> list[Ints]:
    """For each trainset that the fixed trains leave, its pool at each level. The routes' pools take turns."""
    pools = problem.slots.constraints.pools
    own_pool = pools.pool[problem.train_slots]
    # The last entry stands for UNPOOLED.
    spare = np.append(pools.most_sets - np.bincount(own_pool[own_pool >= 0], minlength=len(pools.most_sets)), np.inf)
    in_all = pools.max_fleet - len(own_pool) if pools.max_fleet < UNLIMITED_FLEET else most_trains // TRAINS_FOR_A_SET
    trainsets: list[Ints] = []
    waiting = deque(np.unique(route_pool, axis=0))
    while waiting and len(trainsets) < in_all:
        pool = waiting.popleft()
        if spare[pool].min() > 0:
            spare[pool] -= 1
            trainsets.append(pool)
            waiting.append(pool)
    return trainsets
