"""Other ways to solve the booking model, each written with ordinary care."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from railcore.kernels.booking.equilibrium import STEEPEST
from railcore.model.arrays import Ints, ints, offsets, pair_keys, ranges
from railcore.model.demand import Demand
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.booking.blocks import in_periods

CHANGE_S = 1e-6


class Legs(NamedTuple):
    """The runs from each row to the next, by departure. Their number stands for "no leg".

    Each alias of a departure is a leg of no length just before it, whose row is numbered after the timetable's.
    """

    row: Ints  # that it leaves from
    departure_s: Ints
    arrival_s: Ints
    end_station: Ints  # or -1 if nobody may alight
    onward: Ints  # the train's next leg
    next_boarding: Ints  # the next leg that can be boarded in its class, or -1 if this one cannot be boarded
    end_transfer: Ints  # [leg + 1], falling: its transfers run from the next leg's value up to its own
    transfer_leg: Ints  # [transfer]: the first leg that a passenger who alights can board, here or after a walk
    first_boarding: Ints  # [class + 1]
    boarding: Ints  # the legs that can be boarded, by class and departure


def legs_of(schedule: Schedule) -> Legs:
    interchange = schedule.interchange
    running = np.flatnonzero(schedule.track >= 0)
    listed_row = np.append(len(schedule) + np.arange(len(interchange.alias_row)), running)
    own_row = np.append(interchange.alias_row, running)
    order = np.lexsort((own_row, schedule.departure_s[own_row]))
    row, own_row = listed_row[order], own_row[order]
    count = len(row)
    is_own = row == own_row
    end_row = own_row + is_own
    departure_s = schedule.departure_s[own_row]
    arrival_s = np.where(is_own, schedule.arrival_s[end_row], departure_s)
    leg_from = np.full(len(schedule), count)
    leg_from[row[is_own]] = np.flatnonzero(is_own)

    departure_class = np.append(np.where(schedule.pickup, schedule.station, -1), interchange.alias_class)[row]
    boarding = np.flatnonzero(schedule.stops[own_row] & (departure_class >= 0))
    boarding = boarding[np.argsort(departure_class[boarding], kind="stable")]
    boarded_at = departure_class[boarding]
    first_boarding = offsets(np.bincount(boarded_at, minlength=len(interchange.class_station)))
    next_boarding = np.full(count, -1)
    next_boarding[boarding] = np.where(np.diff(boarded_at, append=-1) == 0, np.roll(boarding, -1), count)

    stops_at_end = is_own & schedule.stops[end_row]
    stopping = np.flatnonzero(stops_at_end)[::-1]
    position, change = interchange.changes_after(end_row[stopping])
    feeder, there = stopping[position], interchange.change_class[change]
    ready_s = np.maximum(arrival_s[feeder] + interchange.change_s[change], departure_s[feeder] + 1)
    caught = np.searchsorted(pair_keys(boarded_at, departure_s[boarding]), pair_keys(there, ready_s))
    is_made = caught < first_boarding[there + 1]
    return Legs(
        row=ints(row),
        departure_s=departure_s,
        arrival_s=arrival_s,
        end_station=ints(np.where(stops_at_end & schedule.drop_off[end_row], schedule.station[end_row], -1)),
        onward=ints(leg_from[end_row]),
        next_boarding=ints(next_boarding),
        end_transfer=ints(offsets(np.bincount(feeder[is_made], minlength=count)[::-1])[::-1]),
        transfer_leg=ints(boarding[caught[is_made]]),
        first_boarding=first_boarding,
        boarding=ints(boarding),
    )


def by_period(demand: Demand, period_s: int) -> tuple[np.ndarray, ...]:
    """Destination, origin, wished time and passengers of each period of each row, sorted in that order."""
    demand = in_periods(demand, period_s)
    periods = (demand.end_s - demand.start_s) // period_s
    row, wish_s = (
        np.repeat(np.arange(len(periods)), periods),
        (ranges(demand.start_s // period_s, periods) + 0.5) * period_s,
    )
    order = np.lexsort((wish_s, demand.origin[row], demand.destination[row]))
    row = row[order]
    return demand.destination[row], demand.origin[row], wish_s[order], (demand.passengers / periods)[row]


@numba.njit
def scalar_scan(
    legs: Legs, destination: Any, origin: Any, wish_s: Any, passengers: Any, loaded: bool
) -> tuple[float, Any]:
    """The same backward scan, compiled, a destination and a period at a time. Returns seconds and loads by leg."""
    count, cell, cost = len(legs.row), 0, 0.0
    riding, waiting, loads = np.full(count + 1, np.inf), np.full(count + 1, np.inf), np.zeros(count)
    best, successor, flow = np.full(count + 1, count), np.empty(count, np.int64), np.zeros(count + 1)
    while cell < len(destination):
        goal = destination[cell]
        for leg in range(count - 1, -1, -1):
            label, successor[leg] = riding[legs.onward[leg]], legs.onward[leg]
            for transfer in range(legs.end_transfer[leg + 1], legs.end_transfer[leg]):
                if waiting[legs.transfer_leg[transfer]] + CHANGE_S < label:
                    label, successor[leg] = (
                        waiting[legs.transfer_leg[transfer]] + CHANGE_S,
                        best[legs.transfer_leg[transfer]],
                    )
            if legs.end_station[leg] == goal:
                label, successor[leg] = legs.arrival_s[leg], count
            riding[leg], later = label, legs.next_boarding[leg]
            if later >= 0:
                waiting[leg], best[leg] = (label, leg) if label <= waiting[later] else (waiting[later], best[later])
        here = place = end = earlier_leg = -1
        earlier = np.inf
        while cell < len(destination) and destination[cell] == goal:
            if origin[cell] != here:
                here, earlier = origin[cell], np.inf
                place, end = legs.first_boarding[here], legs.first_boarding[here + 1]
            while place < end and legs.departure_s[legs.boarding[place]] < wish_s[cell]:
                leg, place = legs.boarding[place], place + 1
                if riding[leg] - 2 * legs.departure_s[leg] <= earlier:
                    earlier, earlier_leg = riding[leg] - 2 * legs.departure_s[leg], leg
            leg = legs.boarding[place] if place < end else count
            early, late = earlier + wish_s[cell], waiting[leg] - wish_s[cell]
            if min(early, late) < np.inf:
                cost += passengers[cell] * min(early, late)
                if loaded:
                    flow[earlier_leg if early <= late else best[leg]] += passengers[cell]
            cell += 1
        for leg in range(count if loaded else 0):
            loads[leg] += flow[leg]
            flow[successor[leg]] += flow[leg]
            flow[leg] = 0.0
    return cost, loads


def event_arcs(legs: Legs) -> tuple[np.ndarray, ...]:
    """Tail, head and seconds. Node `leg` is on board, `legs + leg` on its platform, `2 legs + station` arrived."""
    count, leg = len(legs.row), np.arange(len(legs.row))
    stays, waits, ends = (
        leg[legs.onward < count],
        leg[(legs.next_boarding >= 0) & (legs.next_boarding < count)],
        leg[legs.end_station >= 0],
    )
    feeder = np.repeat(leg[::-1], -np.diff(legs.end_transfer)[::-1])
    caught, leaves_s = legs.transfer_leg[: len(feeder)], legs.departure_s
    arcs = [
        (stays, legs.onward[stays], leaves_s[legs.onward[stays]] - leaves_s[stays]),
        (feeder, count + caught, leaves_s[caught] - leaves_s[feeder]),
        (ends, 2 * count + legs.end_station[ends], legs.arrival_s[ends] - leaves_s[ends]),
        (count + legs.boarding, legs.boarding, np.zeros(len(legs.boarding))),
        (count + waits, count + legs.next_boarding[waits], leaves_s[legs.next_boarding[waits]] - leaves_s[waits]),
    ]
    return tuple(np.concatenate(column) for column in zip(*arcs))


def scipy_dijkstra(legs: Legs, destinations: Any) -> Callable[[], np.ndarray]:
    """Made ready to give the seconds from each node to each destination."""
    tail, head, time_s = event_arcs(legs)
    nodes = 2 * len(legs.row) + len(legs.first_boarding)
    backwards = coo_array((time_s + 1e-9, (head, tail)), (nodes, nodes)).tocsr()
    return lambda: dijkstra(backwards, indices=2 * len(legs.row) + destinations)


def crowding_integral(booking: Booking, schedule: Schedule, load: Any) -> np.ndarray:
    """[row] The integral of the crowding cost from 0 to a load, in passenger-seconds."""
    scale, weight_s = (
        booking.parameters.crowding_scale_passengers,
        booking.crowding(schedule, np.zeros(len(schedule))).weight_s,
    )
    over = np.maximum(load - booking.capacity, 0) / scale
    beyond = np.maximum(over - STEEPEST, 0)
    return weight_s * scale * (np.exp(over - beyond) * (1 + beyond + beyond**2 / 2) - 1 - over)


def potential(booking: Booking, schedule: Schedule, spent_s: float, load: Any) -> float:
    """The function whose minimum is the equilibrium."""
    return spent_s + load @ booking.fare_s + crowding_integral(booking, schedule, load).sum()


def frank_wolfe(booking: Booking, schedule: Schedule, gap: float) -> tuple[float, int]:
    """On railcore's own scan, with an exact line search. Returns the potential and the iterations."""
    first = booking.uncrowded(schedule)
    load, spent_s, scale = first.on_board, first.spent_s.sum(), booking.parameters.crowding_scale_passengers
    for iteration in range(100_000):
        crowding = booking.crowding(schedule, load)
        target = booking.uncrowded(schedule, connections=first.connections, toll_s=crowding.toll_s)
        way, more_s = target.on_board - load, target.spent_s.sum() - spent_s
        if -(more_s + way @ crowding.toll_s) <= gap * (spent_s + load @ crowding.toll_s):
            return potential(booking, schedule, spent_s, load), iteration
        rows = np.flatnonzero(np.maximum(load, target.on_board) > booking.capacity)
        over, pull = (load - booking.capacity)[rows] / scale, (way * crowding.weight_s)[rows]
        step = _line_search(more_s + way @ booking.fare_s, over, way[rows] / scale, pull)
        load, spent_s = load + step * way, spent_s + step * more_s
    raise AssertionError("Frank-Wolfe did not converge.")


@numba.njit
def _line_search(linear: float, over: Any, way: Any, pull: Any) -> float:
    low, high = 0.0, 1.0
    for _ in range(24):
        step, slope = (low + high) / 2, linear
        for row in range(len(over)):
            z = over[row] + step * way[row]
            if z > 0:
                slope += pull[row] * (np.exp(min(z, STEEPEST)) * (1 + max(z - STEEPEST, 0.0)) - 1)
        low, high = (low, step) if slope > 0 else (step, high)
    return low


def linear_program(booking: Booking, schedule: Schedule, demand: Demand, pieces: int = 25) -> Callable[[], float]:
    """Flows to each destination on the event graph, with the crowding curve in straight pieces; ready to solve."""
    legs = legs_of(schedule)
    count, (tail, head, time_s) = len(legs.row), event_arcs(legs)
    destination, origin, wish_s, passengers = by_period(demand, booking.parameters.period_s)
    # A third node for each boarding carries those who leave before they wish to back along the platform.
    station, leaves_s = schedule.station[legs.row[legs.boarding]], legs.departure_s[legs.boarding]
    back, follows = (
        2 * count + len(legs.first_boarding) + np.arange(len(station)),
        np.flatnonzero(np.diff(station) == 0),
    )
    tail, head = np.concatenate([tail, back, back[follows + 1]]), np.concatenate([head, legs.boarding, back[follows]])
    time_s, nodes = np.concatenate([time_s, 0 * back, np.diff(leaves_s)[follows]]), back[-1] + 1
    goals, lane = np.unique(destination, return_inverse=True)
    cell_row, load_row = len(goals) * nodes + np.arange(len(lane)), len(goals) * nodes + len(lane) + np.arange(count)
    entries, costs, limits = [], [], []

    def variables(cost: Any, limit: float, *terms: tuple[Any, Any]) -> None:
        column = sum(map(len, costs)) + np.arange(len(cost))
        entries.extend(
            (row[value != 0], column[value != 0], value[value != 0])
            for row, value in (np.broadcast_arrays(*term) for term in terms)
        )
        costs.append(cost), limits.append(np.full(len(cost), limit))

    for index, goal in enumerate(goals):
        arrives = (head >= 2 * count) & (head < back[0])
        arc = np.flatnonzero(~arrives | (head == 2 * count + goal))
        leaving, entering = (index * nodes + tail[arc], -1), (index * nodes + head[arc], 1.0 * ~arrives[arc])
        variables(time_s[arc], np.inf, leaving, entering, (load_row[tail[arc] % count], 1.0 * (tail[arc] < count)))
    place = np.searchsorted(station * 2.0**22 + leaves_s, origin * 2.0**22 + wish_s)
    for near, node in ((place, count + legs.boarding), (place - 1, back)):
        cell = np.flatnonzero(np.append(station, -1)[near] == origin)
        variables(
            abs(leaves_s[near[cell]] - wish_s[cell]),
            np.inf,
            (cell_row[cell], 1),
            (lane[cell] * nodes + node[near[cell]], 1),
        )
    capacity, scale = booking.capacity[0], booking.parameters.crowding_scale_passengers
    loads = [0, *np.linspace(capacity, capacity + STEEPEST * scale, pieces), 10 * capacity]
    for low, high in pairwise(loads):
        slope = (crowding_integral(booking, schedule, high) - crowding_integral(booking, schedule, low)) / (high - low)
        variables((slope + booking.fare_s)[legs.row], high - low, (load_row, -1))
    row, column, value = (np.concatenate(part) for part in zip(*entries))
    wanted = np.zeros(load_row[-1] + 1)
    wanted[cell_row] = passengers
    cost, upper, matrix = np.concatenate(costs), np.concatenate(limits), coo_array((value, (row, column))).tocsr()
    return lambda: (
        linprog(cost, A_eq=matrix, b_eq=wanted, bounds=np.column_stack([0 * cost, upper]), method="highs").fun
    )
