"""First plans, as rows of (route, departure, vehicles) for all-stop trains. The search fits them in."""

import heapq
import math

import numpy as np

from railcore.model.arrays import Floats, Ints, floats, ints
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.operations.constraints import standards_of
from railcore.planners.design.problem import Problem
from railcore.planners.design.routes import Routes, operator_costs

PLANNED_LOAD = 0.8  # of the places on a route's busiest section
TRACK_USE = 0.8  # of the trains that the headways allow
FLEET_USE = 0.6  # of the trains that the fleet could run if it never stood
LEAST_HEADWAY_S = 120  # where the rules allow less


def track_flows(case: Case, demand: Demand) -> Floats:
    """[track] The day's passengers, each on the shortest way."""
    from scipy.sparse.csgraph import dijkstra

    network = network_of(case)
    destinations, lane = np.unique(demand.destination, return_inverse=True)
    km, onward = dijkstra(network.graph, indices=destinations, return_predecessors=True)
    through, lanes = np.zeros((len(destinations), len(network) + 1)), np.arange(len(destinations))
    np.add.at(through, (lane, demand.origin), demand.passengers)
    for station in np.argsort(-km, axis=1).T:
        through[lanes, np.maximum(onward[lanes, station], -1)] += through[lanes, station]
    lane, station = np.nonzero(onward >= 0)
    track = network.track(station, onward[lane, station])
    return floats(np.bincount(track, through[lane, station], len(network.track_km)))


def regular_trains(case: Case, demand: Demand, routes: Routes, operator_weight: float) -> Ints:
    """A few long routes that cover the demand, each as often as the square-root rule and its load call for."""
    design = case.parameters.design
    standards = standards_of(case)
    flows = track_flows(case, demand)
    chosen = _cover(routes, flows * (network_of(case).track_km + 1e-3))
    sharing = np.bincount(ints([track for route in chosen for track in routes.ways[route]]), minlength=len(flows))
    time_s, share = _pace(demand)
    span_s = max(time_s[-1] - time_s[0], 1)
    headway_s = max(standards.longer_headway_s, LEAST_HEADWAY_S)
    second_weight = (1 - operator_weight) * design.time_value_per_hour / 3600
    longest_s = max((routes.rows_of(route)["arrival_s"][-1] for route in chosen), default=0)
    cycle_s = sum(routes.rows_of(route)["arrival_s"][-1] + standards.turnaround_s for route in chosen)
    fleet_allows = 1 + FLEET_USE * standards.max_fleet * span_s / max(cycle_s, 1)
    wished, turns = [np.empty((0, 3))], np.zeros(len(flows))
    for route in chosen:
        way, rows, about = list(routes.ways[route]), routes.rows_of(route), routes.table[[route]]
        load, busiest = (flows[way] / sharing[way]).max(), int(flows[way].argmax())
        seats = routes.seats[about["type"][0]] * PLANNED_LOAD
        cost = operator_weight * operator_costs(design, about["km"], about["fewest"]).sum()
        trains = max(math.sqrt(second_weight * load * span_s / (2 * cost + 1e-9)), load / seats / design.max_vehicles)
        trains = max(trains, span_s / design.max_wait_s / sharing[way].min() * (design.long_wait_weight > 1) * 0.7)
        trains = math.ceil(min(trains, TRACK_USE * span_s / headway_s / sharing[way].max(), fleet_allows))
        # Routes take turns on their busiest section.
        phase = (turns[way[busiest]] + 1) / sharing[way[busiest]]
        turns[way] += 1
        leaves_s = np.interp((np.arange(trains) + phase) / trains, share, time_s) - rows["departure_s"][busiest]
        # The last train waits for the last passenger, and some more for those who change.
        leaves_s = np.append(leaves_s, time_s[-1] + np.array([0, 0.5, 1]) * (longest_s + case.rules.transfer_s))
        latest_s = standards.last_departure_s - rows["arrival_s"][-1]
        leaves_s = np.unique(np.clip(np.ceil(leaves_s), standards.day_start_s, latest_s))
        wished.append(
            np.column_stack(np.broadcast_arrays(route, leaves_s, min(math.ceil(load / trains / seats), 1000)))
        )
    return by_departure(np.concatenate(wished))


def shuttle_trains(problem: Problem, slack: float) -> Ints:
    """The fleet's trainsets run to and fro all day, each time on the route where a train more saves most waiting.

    They stand for a `slack` share of each run, which longer dwells and conflicts may use up.
    """
    case, routes, demand = problem.case, problem.routes, problem.demand
    standards, table, track = standards_of(case), routes.table, routes.rows["track"]
    origin, final = routes.rows[table["first"]], routes.rows[table["first"] + table["length"] - 1]
    flows = np.append(track_flows(case, demand) * (network_of(case).track_km + 1e-3), 0)
    runs, headway_s = np.zeros(len(flows)), max(standards.longer_headway_s, LEAST_HEADWAY_S)
    turn_s = np.ceil((1 + slack) * final["arrival_s"] + standards.turnaround_s + slack * headway_s)
    began_s, own = max(int(demand.start_s.min()), standards.day_start_s), problem.slots.vehicles > 0
    # Beyond the demand's end they go on for those who change, and for those whom full trains have left.
    last_s = 2 * int(demand.end_s.max()) - began_s + 2 * turn_s.max()
    sets = max(problem.slots.constraints.pools.max_fleet - int(own.sum()), 0)
    ready = [(began_s + number * turn_s.max() // sets, -1) for number in range(sets)]  # when, and where if anywhere
    wished: list[tuple[int, float, int]] = []
    while ready and len(wished) < (~own).sum() // 2:  # the other slots are for the search
        time_s, station = heapq.heappop(ready)
        able = table["open"] & ((origin["station"] == station) | (station < 0))
        able &= time_s + final["arrival_s"] <= standards.last_departure_s
        if time_s <= last_s and able.any():
            gain = np.add.reduceat((flows / (1 + runs) ** 2)[track], table["first"])
            route = int(np.argmax(np.where(able, gain, -1)))
            runs[list(routes.ways[route])] += 1
            wished.append((route, time_s, case.parameters.design.max_vehicles))
            heapq.heappush(ready, (time_s + turn_s[route], int(final["station"][route])))
    return ints(np.reshape(wished, (-1, 3)))


def by_departure(wished: np.ndarray) -> Ints:
    return ints(wished[np.argsort(wished[:, 1], kind="stable")])


def _cover(routes: Routes, passenger_km: Floats) -> list[int]:
    """Open routes, each the one that covers the most passenger-km not yet covered, and of those the most in all."""
    track, first, chosen = routes.rows["track"], routes.table["first"], []
    left = np.append(passenger_km, 0)
    whole = np.add.reduceat(left[track], first)
    while (gain := np.add.reduceat(left[track], first) * routes.table["open"]).max() > 0:
        chosen.append(int(np.lexsort((whole, np.round(gain / gain.max(), 9)))[-1]))
        left[list(routes.ways[chosen[-1]])] = 0
    return chosen


def _pace(demand: Demand) -> tuple[Floats, Floats]:
    """Times, and the share of the day's trains that should have left by each: more where demand is denser."""
    time_s, at = np.unique(
        np.append(demand.start_s, demand.end_s + (demand.end_s == demand.start_s)), return_inverse=True
    )
    rate = demand.passengers / np.maximum(demand.end_s - demand.start_s, 1)
    density = np.maximum(np.cumsum(np.bincount(at, np.append(rate, -rate)))[:-1], 0) ** 0.75
    share = np.append(0, np.cumsum(density * np.diff(time_s)))
    return time_s.astype(float), share / share[-1]
