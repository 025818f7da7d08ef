"""First plans of all-stop trains, as rows of (route, departure, vehicles). The search fits them in."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from railcore.model.arrays import Floats, Ints, floats, ints
from railcore.model.case import Case, network_of
from railcore.model.demand import HOUR_S, Demand
from railcore.model.network import Network
from railcore.model.schedule import Schedule
from railcore.operations.constraints import standards_of
from railcore.planners.design.operator_costs import operator_costs
from railcore.planners.design.routes import CandidateRoutes

PLANNED_LOAD = 0.8  # of the seats on a route's busiest section
TRACK_USE = 0.8  # of the trains that the headways allow
FLEET_USE = 0.6  # of the trains that the fleet could run if it never stood
LONG_WAIT_COVER = 0.7  # of the trains with which nobody would wait longer than `design.max_wait_s`
LEAST_HEADWAY_S = 120  # where the rules allow less
MOST_VEHICLES = 1000  # the search cuts a train to `design.max_vehicles`
FREQUENCY_EXPONENT = 0.75  # a route's frequency follows the rate of demand to this power


def track_flows(case: Case, demand: Demand) -> Floats:
    """[track] The day's passengers, each on the shortest path. They take a road only where they must."""
    from scipy.sparse.csgraph import dijkstra

    network = network_of(case)
    destinations, demand_lane = np.unique(demand.destination, return_inverse=True)
    km, next_station = dijkstra(_with_roads(network), indices=destinations, return_predecessors=True)
    next_station = np.maximum(next_station, -1)
    # [lane, station] Those who start at it or pass it. The last column takes those with no next station.
    through = np.zeros((len(destinations), len(network) + 1))
    np.add.at(through, (demand_lane, demand.origin), demand.passengers)
    lanes = np.arange(len(destinations))
    for station in np.argsort(-km, axis=1).T:  # one for each lane, the furthest from its destination first
        through[lanes, next_station[lanes, station]] += through[lanes, station]
    lane, station = np.nonzero(next_station >= 0)
    track = network.track(station, next_station[lane, station])
    return floats(np.bincount(track[track >= 0], through[lane, station][track >= 0], len(network.track_km)))


def _with_roads(network: Network) -> Any:
    """The graph of the sections, and of the roads that have none beside them, each longer than all the track."""
    from scipy.sparse import csr_array

    road = network.track(network.track_from, network.track_to) < 0
    km = network.track_km[road] + network.track_km.sum() + 1
    return network.graph + csr_array((km, (network.track_from[road], network.track_to[road])), network.graph.shape)


def regular_trains(case: Case, demand: Demand, routes: CandidateRoutes, operator_weight: float) -> Ints:
    """A few long routes that cover the demand, each as often as the square-root rule and its load call for."""
    design = case.parameters.design
    standards = standards_of(case)
    flows = track_flows(case, demand)
    chosen = _covering_routes(routes, track_passenger_km(case, flows))
    chosen_tracks = ints([track for route in chosen for track in routes.paths[route]])
    routes_on_track = np.bincount(chosen_tracks, minlength=len(flows))
    time_s, share_departed = _departure_profile(demand)
    span_s = max(time_s[-1] - time_s[0], 1)
    second_weight = (1 - operator_weight) * design.time_value_per_hour / HOUR_S

    journey_s = routes.final_rows["arrival_s"]
    cycle_s = sum(journey_s[route] + standards.turnaround_s for route in chosen)
    fleet_allows = 1 + FLEET_USE * standards.max_fleet * span_s / max(cycle_s, 1)
    track_allows = TRACK_USE * span_s / _track_headways_s(case, routes, chosen)
    # One train of each route waits for the last passenger, and two more for those who change.
    connection_s = journey_s[chosen].max(initial=0) + case.rules.transfer_s
    closing_s = time_s[-1] + np.array([0, 0.5, 1]) * connection_s
    after_last_bus_s = ready_after_buses_s(case)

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
        trains = math.ceil(min(wanted, (track_allows[path] / sharing).min(), fleet_allows))
        vehicles = min(math.ceil(load / trains / seats), MOST_VEHICLES)

        # Routes take turns on their busiest section.
        busiest = int(flows[path].argmax())
        phase = (routes_placed[path[busiest]] + 1) / sharing[busiest]
        routes_placed[path] += 1
        at_busiest_s = np.interp((np.arange(trains) + phase) / trains, share_departed, time_s)
        rows = routes.rows_of(route)[:-1]
        after_buses_s = (after_last_bus_s[rows["station"]] - rows["departure_s"]).max()
        leaves_s = np.append(at_busiest_s - rows["departure_s"][busiest], closing_s)
        if after_buses_s > closing_s[0]:
            leaves_s = np.append(leaves_s, after_buses_s)
        latest_s = standards.last_departure_s - journey_s[route]
        leaves_s = _without_long_gaps(case, np.unique(_on_the_step(case, leaves_s, latest_s)))
        wished.append(np.column_stack(np.broadcast_arrays(route, leaves_s, vehicles)))
    return by_departure(np.concatenate(wished))


def ready_after_buses_s(case: Case) -> Floats:
    """[station] When those who come by its last bus can board a train; minus infinity if no bus comes."""
    ready_s = np.full(len(case.stations), -np.inf)
    if case.roads and case.timetable:
        schedule = Schedule.of(case)
        row = schedule.on_bus & schedule.stops & schedule.drop_off
        np.maximum.at(ready_s, schedule.station[row], schedule.arrival_s[row])
    return ready_s + ints(case.stations["transfer_s"], missing=case.rules.transfer_s)


def of_one_length(wished: Ints) -> Ints:
    """All as long as the longest, so that any trainset can run any of them."""
    wished = wished.copy()
    wished[:, 2] = wished[:, 2].max(initial=0)
    return wished


def by_departure(wished: np.ndarray) -> Ints:
    departure_s = wished[:, 1]
    return ints(wished[np.argsort(departure_s, kind="stable")])


def planned_headway_s(case: Case) -> int:
    return max(standards_of(case).longer_headway_s, LEAST_HEADWAY_S)


def _track_headways_s(case: Case, routes: CandidateRoutes, chosen: list[int]) -> Floats:
    """[track] From one train to the next. On single track an opposing one must come through in between."""
    network = network_of(case)
    run_s = np.zeros(len(network.track_km))
    for route in chosen:
        rows = routes.rows_of(route)
        run_s[rows["track"][:-1]] = rows["arrival_s"][1:] - rows["departure_s"][:-1]
    there_and_back_s = np.repeat(run_s[::2] + run_s[1::2] + 2 * case.rules.meet_s, 2)
    return np.maximum(there_and_back_s * network.single, planned_headway_s(case))


def _on_the_step(case: Case, leaves_s: Floats, latest_s: int) -> Floats:
    """Rounded up, but within the day."""
    step_s = case.rules.step_s
    steps = np.ceil(np.maximum(leaves_s, standards_of(case).day_start_s) / step_s)
    return np.minimum(steps, latest_s // step_s) * step_s


def _without_long_gaps(case: Case, leaves_s: Floats) -> Floats:
    """With more departures, evenly spaced, in each gap that is longer than `rules.max_gap_s`."""
    if case.rules.max_gap_s is None:
        return leaves_s
    step_s = case.rules.step_s
    most_s = max(case.rules.max_gap_s // step_s * step_s, planned_headway_s(case))
    filled = [np.linspace(*gap, math.ceil((gap[1] - gap[0]) / most_s), endpoint=False) for gap in pairwise(leaves_s)]
    return np.concatenate([*filled, leaves_s[-1:]]) // step_s * step_s


def track_passenger_km(case: Case, flows: Floats) -> Floats:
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
