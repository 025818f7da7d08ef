"""The booking model, slowly: every journey listed, every period priced by itself."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array


def journeys(case, most_rides=4):
    """{(origin, destination): [(departure, arrival, rows left)]}, by trying every change of train."""
    rows = case.timetable.to_pylist()
    change_s = {
        (row["station"],) * 2: case.rules.transfer_s if row["transfer_s"] is None else row["transfer_s"]
        for row in case.stations.to_pylist()
    }
    change_s |= {(walk["from"], walk["to"]): walk["walk_s"] for walk in (case.walks.to_pylist() if case.walks else [])}
    found = defaultdict(list)

    def ride(first, board, used, rides):
        for alight in range(board + 1, len(rows)):
            if rows[alight]["train"] != rows[board]["train"]:
                return
            if rows[alight]["stops"]:
                path, here = [*used, *range(board, alight)], rows[alight]
                found[first["station"], here["station"]].append((first["departure_s"], here["arrival_s"], path))
                for onward, row in enumerate(rows if rides < most_rides else []):
                    least_s = change_s.get((here["station"], row["station"]), np.inf)
                    if row["stops"] and row["departure_s"] >= here["arrival_s"] + least_s and onward != alight:
                        ride(first, onward, path, rides + 1)

    for board, row in enumerate(rows):
        if row["stops"]:
            ride(row, board, [], 1)
    return found


def periods(case, period_s):
    """(origin, destination, wished time, passengers) for each period of each row."""
    for row in case.demand.to_pylist():
        start_s, end_s = row["start_s"], max(row["end_s"], row["start_s"] + 1)
        for from_s in range(start_s // period_s * period_s, end_s, period_s):
            share = (min(end_s, from_s + period_s) - max(start_s, from_s)) / (end_s - start_s)
            yield row["origin"], row["destination"], from_s + period_s / 2, row["passengers"] * share


def uncrowded_minutes(case, period_s):
    """Passenger-minutes, and the passengers with no journey."""
    options = {pair: np.array([way[:2] for way in ways]).T for pair, ways in journeys(case).items()}
    minutes = unserved = 0
    for origin, destination, wish_s, passengers in periods(case, period_s):
        if (origin, destination) in options:
            leaves_s, arrives_s = options[origin, destination]
            minutes += passengers * (arrives_s - leaves_s + abs(leaves_s - wish_s)).min() / 60
        else:
            unserved += passengers
    return minutes, unserved


def crowding_integral(case, load):
    """Of the crowding cost of each row, from 0 to a load, in passenger-seconds."""
    given, table = case.parameters.passengers, case.timetable
    run_s = np.maximum(np.roll(table["arrival_s"].to_numpy(), -1) - table["departure_s"].to_numpy(), 0)
    over = np.maximum(load - case.train_types["capacity"][0].as_py(), 0) / given.crowding_scale_passengers
    beyond = np.maximum(over - 5, 0)
    shape = np.exp(over - beyond) * (1 + beyond + beyond**2 / 2) - 1 - over
    return given.crowding_weight * run_s * given.crowding_scale_passengers * shape


def least_potential(case, period_s, steps=400):
    """The least of the function whose minimum is the equilibrium, by an LP with the crowding curve in small steps."""
    options, rows = journeys(case), len(case.timetable)
    cells = [cell for cell in periods(case, period_s) if cell[:2] in options]
    costs, entries = [], []
    for cell, (origin, destination, wish_s, _) in enumerate(cells):
        for leaves_s, arrives_s, used in options[origin, destination]:
            entries += [(row, len(costs), 1) for row in (rows + cell, *used)]
            costs.append(arrives_s - leaves_s + abs(leaves_s - wish_s))
    bounds, capacity = [(0, None)] * len(costs), case.train_types["capacity"][0].as_py()
    for low, high in pairwise([0, *np.linspace(capacity, capacity + sum(cell[3] for cell in cells), steps)]):
        entries += [(row, len(costs) + row, -1) for row in range(rows)]
        costs += list((crowding_integral(case, high) - crowding_integral(case, low)) / (high - low))
        bounds += [(0, high - low)] * rows
    row, column, value = zip(*entries)
    wanted = [0] * rows + [cell[3] for cell in cells]
    return linprog(costs, A_eq=coo_array((value, (row, column))), b_eq=wanted, bounds=bounds).fun
