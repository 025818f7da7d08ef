"""The booking model, slowly: every journey listed, every period priced by itself."""

from collections import defaultdict
from functools import cache
from itertools import pairwise

import numpy as np
import pyarrow as pa
from scipy.optimize import linprog
from scipy.sparse import coo_array

NO_ROWS = pa.table({})


def calls_of(case):
    """The rows of the timetable, each with its platform, its route, and whether passengers may board and alight."""
    routes = {train["train"]: train["route"] for train in case.trains.to_pylist()}
    details = {(call["train"], call["station"], call["visit"]): call for call in (case.calls or NO_ROWS).to_pylist()}
    rows = case.timetable.to_pylist()
    for index, row in enumerate(rows):
        visit = sum((other["train"], other["station"]) == (row["train"], row["station"]) for other in rows[:index])
        call = details.get((row["train"], row["station"], visit), {"platform": None, "pickup": True, "drop_off": True})
        row |= {"route": routes[row["train"]], "platform": call["platform"]}
        row |= {"boards": row["stops"] and call["pickup"], "alights": row["stops"] and call["drop_off"]}
    return rows


def least_change_s(case):
    """A function of two of `calls_of`, which reads every rule for every pair. It is infinite for no change."""
    usual_s = {
        (row["station"],) * 2: case.rules.transfer_s if row["transfer_s"] is None else row["transfer_s"]
        for row in case.stations.to_pylist()
    }
    usual_s |= {(walk["from"], walk["to"]): walk["walk_s"] for walk in (case.walks or NO_ROWS).to_pylist()}
    rules = (case.transfer_rules or NO_ROWS).to_pylist()

    def applies(rule, side, call):
        named = ["platform", "train" if rule[f"{side}_train"] else "route"]
        return rule[side] == call["station"] and all(rule[f"{side}_{key}"] in (None, call[key]) for key in named)

    def time_s(rule):
        return 0 if rule["kind"] == "timed" and rule["least_s"] is None else rule["least_s"]

    def rank(rule):
        """As the GTFS reference lists them; then by platforms, and then the strictest."""
        ends = [
            "train" if rule[f"{side}_train"] else "route" if rule[f"{side}_route"] else "" for side in ("from", "to")
        ]
        listed = ["", "route", "routeroute", "train", "routetrain", "traintrain"].index("".join(sorted(ends)))
        platforms = bool(rule["from_platform"]) + bool(rule["to_platform"])
        return listed, platforms, rule["kind"] == "forbidden", -1 if time_s(rule) is None else time_s(rule)

    def least_s(arriving, leaving):
        stations = arriving["station"], leaving["station"]
        found = [rule for rule in rules if applies(rule, "from", arriving) and applies(rule, "to", leaving)]
        found.sort(key=rank, reverse=True)
        if not (arriving["alights"] and leaving["boards"]) or (found and found[0]["kind"] == "forbidden"):
            return np.inf
        else_s = usual_s.get(stations, case.rules.transfer_s if found else np.inf)
        return next((time_s(rule) for rule in found if time_s(rule) is not None), else_s)

    return least_s


def seats_of(case, rows):
    """Pairs of rows. The links of these tests join one train's end to another's start."""
    first, last = ({rows[row]["train"]: row for row in order} for order in (range(len(rows))[::-1], range(len(rows))))
    return {(last[link["train"]], first[link["next_train"]]) for link in (case.links or NO_ROWS).to_pylist()}


def deviation_s(case, leaves_s, wish_s):
    """As it is perceived."""
    given = case.parameters.passengers
    return np.where(leaves_s < wish_s, given.early_weight, given.late_weight) * abs(leaves_s - wish_s)


def discomfort_s(case, changing_s):
    """What a change of trains that takes so long costs beyond its time."""
    given = case.parameters.passengers
    return given.transfer_penalty_s + (given.transfer_weight - 1) * changing_s


def journeys(case, most_rides=5):
    """{(origin, destination): [(departure, arrival, rows left)]}, by trying every change of train.

    The discomfort of a journey's changes is added to its arrival.
    """
    prefers_platforms = case.parameters.passengers.transfer_weight < 1
    most_rides += 4 * prefers_platforms
    rows, least_s = calls_of(case), least_change_s(case)
    seats = seats_of(case, rows)
    found = defaultdict(list)

    @cache
    def connections(alight):
        here = rows[alight]
        open_to = []
        for onward, row in enumerate(rows):
            changing_s = row["departure_s"] - here["arrival_s"]
            ways_s = [0] if (alight, onward) in seats and changing_s >= 0 else []
            if changing_s >= least_s(here, row) and (onward != alight or prefers_platforms):
                ways_s.append(discomfort_s(case, changing_s))
            open_to += [(onward, min(ways_s))] if ways_s else []
        return open_to

    def ride(first, board, used, rides, added_s):
        for alight in range(board + 1, len(rows)):
            if rows[alight]["train"] != rows[board]["train"]:
                return
            path, here = [*used, *range(board, alight)], rows[alight]
            if here["alights"]:
                journey = first["departure_s"], here["arrival_s"] + added_s, path
                found[first["station"], here["station"]].append(journey)
            for onward, more_s in connections(alight) if rides < most_rides else []:
                ride(first, onward, path, rides + 1, added_s + more_s)

    for board, row in enumerate(rows):
        if row["boards"]:
            ride(row, board, [], 1, 0)
    return found


def periods(case, period_s):
    """(origin, destination, wished time, passengers) for each period of each row."""
    for row in case.demand.to_pylist():
        start_s, end_s = row["start_s"], max(row["end_s"], row["start_s"] + 1)
        for from_s in range(start_s // period_s * period_s, end_s, period_s):
            share = (min(end_s, from_s + period_s) - max(start_s, from_s)) / (end_s - start_s)
            yield row["origin"], row["destination"], from_s + period_s / 2, row["passengers"] * share


def uncrowded_minutes(case, period_s):
    """Perceived minutes, and the passengers with no journey."""
    options = {pair: np.array([way[:2] for way in ways]).T for pair, ways in journeys(case).items()}
    minutes = unserved = 0
    for origin, destination, wish_s, passengers in periods(case, period_s):
        if (origin, destination) in options:
            leaves_s, arrives_s = options[origin, destination]
            minutes += passengers * (arrives_s - leaves_s + deviation_s(case, leaves_s, wish_s)).min() / 60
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
            costs.append(arrives_s - leaves_s + deviation_s(case, leaves_s, wish_s))
    bounds, capacity = [(0, None)] * len(costs), case.train_types["capacity"][0].as_py()
    for low, high in pairwise([0, *np.linspace(capacity, capacity + sum(cell[3] for cell in cells), steps)]):
        entries += [(row, len(costs) + row, -1) for row in range(rows)]
        costs += list((crowding_integral(case, high) - crowding_integral(case, low)) / (high - low))
        bounds += [(0, high - low)] * rows
    row, column, value = zip(*entries)
    wanted = [0] * rows + [cell[3] for cell in cells]
    return linprog(costs, A_eq=coo_array((value, (row, column))), b_eq=wanted, bounds=bounds).fun
