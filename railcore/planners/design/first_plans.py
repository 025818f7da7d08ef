"""First plans of all-stop trains, as rows of (route, departure, vehicles). The search fits them in."""

import heapq
import math

import numpy as np

from railcore.model.arrays import Floats, Ints, floats, ints
from railcore.model.case import Case, network_of
from railcore.model.demand import HOUR_S, Demand
from railcore.operations.constraints import standards_of
from railcore.planners.design.operator_costs import operator_costs
from railcore.planners.design.problem import DesignProblem
from railcore.planners.design.routes import CandidateRoutes

PLANNED_LOAD = 0.8  # of the seats on a route's busiest section
TRACK_USE = 0.8  # of the trains that the headways allow
FLEET_USE = 0.6  # of the trains that the fleet could run if it never stood
LONG_WAIT_COVER = 0.7  # of the trains with which nobody would wait longer than `design.max_wait_s`
LEAST_HEADWAY_S = 120  # where the rules allow less
MOST_VEHICLES = 1000  # the search cuts a train to `design.max_vehicles`
FREQUENCY_EXPONENT = 0.75  # a route's frequency follows the rate of demand to this power
ANYWHERE = -1  # the station of a trainset that has not yet run


def track_flows(case: Case, demand: Demand) -> Floats:
    """[track] The day's passengers, each on the shortest path."""
    from scipy.sparse.csgraph import dijkstra

    network = network_of(case)
    destinations, demand_lane = np.unique(demand.destination, return_inverse=True)
    km, next_station = dijkstra(network.graph, indices=destinations, return_predecessors=True)
    next_station = np.maximum(next_station, -1)
    # [lane, station] Those who start at it or pass it. The last column takes those with no next station.
    through = np.zeros((len(destinations), len(network) + 1))
    np.add.at(through, (demand_lane, demand.origin), demand.passengers)
    lanes = np.arange(len(destinations))
    for station in np.argsort(-km, axis=1).T:  # one for each lane, the furthest from its destination first
        through[lanes, next_station[lanes, station]] += through[lanes, station]
    lane, station = np.nonzero(next_station >= 0)
    track = network.track(station, next_station[lane, station])
    return floats(np.bincount(track, through[lane, station], len(network.track_km)))


def regular_trains(case: Case, demand: Demand, routes: CandidateRoutes, operator_weight: float) -> Ints:
    """A few long routes that cover the demand, each as often as the square-root rule and its load call for."""
    design = case.parameters.design
    standards = standards_of(case)
    flows = track_flows(case, demand)
    chosen = _covering_routes(routes, _passenger_km(case, flows))
    chosen_tracks = ints([track for route in chosen for track in routes.paths[route]])
    routes_on_track = np.bincount(chosen_tracks, minlength=len(flows))
    time_s, share_departed = _departure_profile(demand)
    span_s = max(time_s[-1] - time_s[0], 1)
    second_weight = (1 - operator_weight) * design.time_value_per_hour / HOUR_S

    journey_s = routes.final_rows["arrival_s"]
    cycle_s = sum(journey_s[route] + standards.turnaround_s for route in chosen)
    fleet_allows = 1 + FLEET_USE * standards.max_fleet * span_s / max(cycle_s, 1)
    track_allows = TRACK_USE * span_s / _planned_headway_s(case)
    # One train of each route waits for the last passenger, and two more for those who change.
    connection_s = journey_s[chosen].max(initial=0) + case.rules.transfer_s
    closing_s = time_s[-1] + np.array([0, 0.5, 1]) * connection_s

    wished = [np.empty((0, 3))]
    routes_placed = np.zeros(len(flows))  # [track]
    for route in chosen:
        path = list(routes.paths[route])
        sharing = routes_on_track[path]
        load = (flows[path] / sharing).max()
        seats = routes.seats[routes.table["type"][route]] * PLANNED_LOAD
        shortest_train_cost = operator_costs(design, routes.table["km"][[route]], routes.table["fewest"][[route]]).sum()
        weighted_cost = operator_weight * shortest_train_cost

        by_square_root_rule = math.sqrt(second_weight * load * span_s / (2 * weighted_cost + 1e-9))
        wanted = max(by_square_root_rule, load / seats / design.max_vehicles)
        if design.long_wait_weight > 1:
            wanted = max(wanted, span_s / design.max_wait_s / sharing.min() * LONG_WAIT_COVER)
        trains = math.ceil(min(wanted, track_allows / sharing.max(), fleet_allows))
        vehicles = min(math.ceil(load / trains / seats), MOST_VEHICLES)

        # Routes take turns on their busiest section.
        busiest = int(flows[path].argmax())
        phase = (routes_placed[path[busiest]] + 1) / sharing[busiest]
        routes_placed[path] += 1
        at_busiest_s = np.interp((np.arange(trains) + phase) / trains, share_departed, time_s)
        leaves_s = np.append(at_busiest_s - routes.rows_of(route)["departure_s"][busiest], closing_s)
        latest_s = standards.last_departure_s - journey_s[route]
        leaves_s = np.unique(np.clip(np.ceil(leaves_s), standards.day_start_s, latest_s))
        wished.append(np.column_stack(np.broadcast_arrays(route, leaves_s, vehicles)))
    return by_departure(np.concatenate(wished))


def shuttle_trains(problem: DesignProblem, slack: float) -> Ints:
    """The fleet's trainsets run to and fro all day, each time on the route where a train more saves most waiting.

    They stand for a `slack` share of each run, which longer dwells and conflicts may use up.
    """
    case = problem.case
    routes = problem.routes
    standards = standards_of(case)
    passenger_km = _passenger_km(case, track_flows(case, problem.demand))
    origin = routes.origin_rows["station"]
    destination = routes.final_rows["station"]
    journey_s = routes.final_rows["arrival_s"]
    ready_after_s = np.ceil((1 + slack) * journey_s + standards.turnaround_s + slack * _planned_headway_s(case))
    first_s = max(int(problem.demand.start_s.min()), standards.day_start_s)
    # Beyond the demand's end they go on for those who change, and for those whom full trains have left.
    last_s = 2 * int(problem.demand.end_s.max()) - first_s + 2 * ready_after_s.max()

    own_trains = int(np.count_nonzero(problem.slots.vehicles))
    most_trains = (len(problem.slots.vehicles) - own_trains) // 2  # the other vacant slots are for the search
    trainsets = max(problem.slots.constraints.pools.max_fleet - own_trains, 0)
    ready = [(first_s + trainset * ready_after_s.max() // trainsets, ANYWHERE) for trainset in range(trainsets)]
    trains_on_track = np.zeros(len(passenger_km))
    wished: list[tuple[int, float, int]] = []
    while ready and len(wished) < most_trains:
        time_s, station = heapq.heappop(ready)
        possible = routes.table["open"] & (time_s + journey_s <= standards.last_departure_s)
        if station != ANYWHERE:
            possible &= origin == station
        if time_s > last_s or not possible.any():
            continue
        waiting_saved = routes.sums(passenger_km / (1 + trains_on_track) ** 2)
        route = int(np.argmax(np.where(possible, waiting_saved, -1)))
        trains_on_track[list(routes.paths[route])] += 1
        wished.append((route, time_s, case.parameters.design.max_vehicles))
        heapq.heappush(ready, (time_s + ready_after_s[route], int(destination[route])))
    return ints(np.reshape(wished, (-1, 3)))


def by_departure(wished: np.ndarray) -> Ints:
    departure_s = wished[:, 1]
    return ints(wished[np.argsort(departure_s, kind="stable")])


def _planned_headway_s(case: Case) -> int:
    return max(standards_of(case).longer_headway_s, LEAST_HEADWAY_S)


def _passenger_km(case: Case, flows: Floats) -> Floats:
    """[track] A metre is added to each, so that the passengers of a track with no length count too."""
    return flows * (network_of(case).track_km + 1e-3)


def _covering_routes(routes: CandidateRoutes, passenger_km: Floats) -> list[int]:
    """Open routes, each the one that covers the most passenger-km not yet covered, and of those the most in all."""
    covered_in_all = routes.sums(passenger_km)
    uncovered = passenger_km.copy()
    chosen: list[int] = []
    while True:
        newly_covered = np.where(routes.table["open"], routes.sums(uncovered), 0)
        if not newly_covered.any():
            return chosen
        share_of_most = np.round(newly_covered / newly_covered.max(), 9)
        route = int(np.lexsort((covered_in_all, share_of_most))[-1])
        chosen.append(route)
        uncovered[list(routes.paths[route])] = 0


def _departure_profile(demand: Demand) -> tuple[Floats, Floats]:
    """Times, and the share of the day's trains that should have left by each: more where demand is denser."""
    span_s = np.maximum(demand.end_s - demand.start_s, 1)
    row_rate = demand.passengers / span_s
    time_s, knot = np.unique(np.append(demand.start_s, demand.start_s + span_s), return_inverse=True)
    rate_change = np.bincount(knot, np.append(row_rate, -row_rate))
    rate = np.maximum(np.cumsum(rate_change)[:-1], 0)  # from each time to the next
    frequency = rate**FREQUENCY_EXPONENT
    departed = np.append(0, np.cumsum(frequency * np.diff(time_s)))
    return time_s.astype(float), departed / departed[-1]
