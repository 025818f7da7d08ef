"""Seeded railways of any size, and gravity demand for them or for a real feed. All of it is invented."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from railcore import Case
from railcore.model.schedule import Schedule
from railcore.model.transfers.stations import usual_changes

# The share of a day's trips that start in each hour from 05:00, with two peaks.
FIRST_HOUR, HOURLY = 5, np.array([1, 4, 10, 11, 6, 4, 4, 4, 4, 5, 6, 9, 11, 8, 5, 3, 2, 2, 1]) / 100
REACH_MINUTES = 30  # trips grow e times rarer with each this much further
SECTION_S, DWELL_S = 150, 30


def gravity_demand(case: Case, trips: int, seed: int = 0, minutes: int = 60) -> Case:
    """The case with this many whole trips, in rows of `minutes`, between stations that its trains join.

    A station's weight is its calls times a random factor. A pair draws trips by the product of its weights, falling
    with the riding time between them.
    """
    random, schedule, stations = np.random.default_rng(seed), Schedule.of(case), len(case.stations)
    weight = np.bincount(schedule.station[schedule.stops], minlength=stations) * random.lognormal(0, 0.5, stations)
    run, changes = np.flatnonzero(schedule.track >= 0), usual_changes(case)
    run = run[np.unique(schedule.track[run], return_index=True)[1]]
    start = np.append(schedule.station[run], changes.start)
    time_s = np.append(schedule.departure_s[run + 1] - schedule.departure_s[run], changes.least_s) + 1.0
    end = np.append(schedule.station[run + 1], changes.station)
    riding_s = dijkstra(coo_array((time_s, (start.astype(np.int32), end.astype(np.int32)))).tocsr())
    pull = np.outer(weight, weight) * np.exp(-riding_s / (60 * REACH_MINUTES))
    np.fill_diagonal(pull, 0)
    pair = np.repeat(np.arange(pull.size), random.multinomial(trips, (pull / pull.sum()).ravel()))
    minute = 60 * (FIRST_HOUR + random.choice(len(HOURLY), trips, p=HOURLY)) + random.integers(60, size=trips)
    cells, passengers = np.unique(pair * 1440 + minute // minutes * minutes, return_counts=True)
    ids, (pair, minute) = case.stations["station"], np.divmod(cells, 1440)
    demand = {
        "origin": ids.take(pair // stations),
        "destination": ids.take(pair % stations),
        "start_s": 60 * minute,
        "end_s": 60 * (minute + minutes),
        "passengers": passengers,
    }
    return case.replace(demand=demand, notices=[f"The demand is invented: {trips:,} trips by a gravity model."])


def railway(lines: int, stations: int, trains: int, seed: int = 0, days: int = 1) -> Case:
    """Lines of `stations` each, every one crossing an earlier one, with `trains` evenly spaced each way on each day.

    The timetable has no conflicts if its trains are two minutes or more apart.
    """
    random, routes = np.random.default_rng(seed), []
    for line in range(lines):
        route = [f"{line}-{place}" for place in range(stations)]
        if routes:
            route[random.integers(1, stations - 1)] = routes[random.integers(line)][random.integers(1, stations - 1)]
        routes.append(route)
    ways = [route[::step] for route in routes for step in (1, -1)]
    headway_s = 3600 * len(HOURLY) // trains
    leaves_s = 3600 * FIRST_HOUR + random.integers(headway_s, size=(len(ways), 1)) + headway_s * np.arange(trains)
    leaves_s = np.concatenate([leaves_s + 86_400 * day for day in range(days)], axis=1)
    names = np.array([f"t{number}" for number in range(leaves_s.size)])
    departure_s = leaves_s[..., None] + (SECTION_S + DWELL_S) * np.arange(stations)
    arrival_s = departure_s - DWELL_S * (np.arange(stations) > 0)
    departure_s[..., -1] = arrival_s[..., -1]
    station = np.repeat(np.array(ways), leaves_s.shape[1], axis=0)
    timetable = {
        "train": np.repeat(names, stations),
        "station": station.ravel(),
        "arrival_s": arrival_s.ravel(),
        "departure_s": departure_s.ravel(),
    }
    return Case(
        name=f"{lines} invented lines",
        settings={"rules.min_dwell_s": DWELL_S, "rules.max_shift_s": 900},
        stations={"station": np.unique(station)},
        sections={
            "from": [name for route in routes for name in route[:-1]],
            "to": [name for route in routes for name in route[1:]],
            "length_km": [2.5] * (lines * (stations - 1)),
        },
        train_types={"type": ["unit"], "speed_kmh": [2.5 * 3600 / SECTION_S]},
        trains={"train": names, "type": ["unit"] * len(names), "origin": station[:, 0], "destination": station[:, -1]},
        timetable=timetable,
        published=timetable,
    )
