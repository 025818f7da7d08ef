"""Corridors for tests, in whole minutes, and a solver for tiny ones that tries every timetable."""

import math
from collections import namedtuple
from functools import cache
from itertools import combinations, pairwise, permutations, product

import numpy as np
import pyarrow as pa

from railcore import Case

LONGEST_WAIT = 14  # minutes that the brute force lets a train lose, at its origin and on its way together

Train = namedtuple("Train", "type earliest latest seats first last", defaults=(100, 0, -1))


def corridor(trains, runs, *, settings=None, adds=None, stations=None, **tables):
    """Stations are A, B, ... and trains T0, T1, ... `runs` and `adds` (start, stop) give each type's minutes."""
    names = [chr(ord("A") + index) for index in range(len(next(iter(runs.values()))) + 1)]
    trains, adds = [Train(*train) for train in trains], adds or {}
    run_times = [(*ends, kind, 60 * run) for kind in runs for ends, run in zip(pairwise(names), runs[kind])]
    rules = {"rules.min_dwell_s": 120, "rules.allow_standing": True}
    return Case(
        settings=rules | (settings or {}),
        stations={"station": names, **(stations or {})},
        sections={"from": names[:-1], "to": names[1:], "length_km": [10] * (len(names) - 1)},
        train_types={
            "type": list(runs),
            "start_add_s": [60 * adds.get(kind, (0, 0))[0] for kind in runs],
            "stop_add_s": [60 * adds.get(kind, (0, 0))[1] for kind in runs],
        },
        run_times=dict(zip(("from", "to", "type", "run_s"), map(list, zip(*run_times)))),
        trains={
            "train": [f"T{number}" for number in range(len(trains))],
            "type": [train.type for train in trains],
            "origin": [names[train.first] for train in trains],
            "destination": [names[train.last] for train in trains],
            "capacity": [train.seats for train in trains],
            "earliest_s": [60 * train.earliest for train in trains],
            "latest_s": [None if train.latest is None else 60 * train.latest for train in trains],
        },
        **tables,
    )


def random_corridor(seed, sizes=((2, 4), (3, 4), (3, 4), (4, 3)), spread=7):
    """Trains that get in each other's way, with each option on about one time in three."""
    random = np.random.default_rng(seed)
    count, length = sizes[random.integers(len(sizes))]

    def number(least, most, size=None):
        return random.integers(least, most + 1, size).tolist()

    def sometimes(value, otherwise=None, chance=0.33):
        return value if random.random() < chance else otherwise

    trains = []
    for index in range(count):
        first, last = sometimes(sorted(random.choice(length, 2, replace=False).tolist()), (0, length - 1), 0.25)
        earliest = 4 * first + spread * index // 2 + number(0, 3)
        latest = sometimes(None, earliest + number(0, 4), 0.15)
        trains.append(
            Train(
                "GD"[random.random() < (0.2 if index else 0.8)],
                earliest,
                latest,
                number(1, 3) * 100 + sometimes(7.5, 0, 0.1),
                first,
                last,
            )
        )
    visiting = [[train for train in trains if train.first <= at <= train.last] for at in range(length)]
    share, dwell = sometimes(0.8, 1), number(0, 3)
    names, forced = [chr(ord("A") + index) for index in range(length)], trains[-1]
    delay_weight, dwell_weight = [(0.1, 0.9), (0.1, 0.9), (0.7, 0.3), (1, 0), (0, 1), (math.pi, 1)][number(0, 5)]
    settings = {
        "rules.min_dwell_s": 60 * dwell,
        "rules.departure_headway_s": 60 * number(1, 2),
        "rules.arrival_headway_s": 60 * number(1, 2),
        "rules.max_dwell_s": sometimes(60 * (dwell + number(0, 3))),
        "rules.allow_standing": sometimes(False, True),
        "rules.day_end": sometimes(60 * (trains[-1].earliest + 7 * length), chance=0.15),
        "stops.delay_weight": delay_weight,
        "stops.dwell_weight": dwell_weight,
        "stops.free_types": sometimes(True, False),
        "stops.seat_share": share,
        "stops.max_stops_per_train": sometimes(number(max(length - 3, 1), length - 2)),
        "stops.min_direct_trains": sometimes(number(1, 1 + (count > 2)), 0),
        "stops.forced_stops": sometimes({f"T{count - 1}": [names[number(forced.first, forced.last)]]}, {}),
    }
    stations = {
        "overtaking": [sometimes(False, True) for _ in names],
        "min_stops": [sometimes(number(0, len(here)), 0) for here in visiting],
        "seats_required": [round(random.random() ** 2 * share * sum(t.seats for t in here)) for here in visiting],
    }
    pairs = [sorted(random.choice(names, 2, replace=False).tolist()) for _ in range(2)]
    return corridor(
        trains,
        {"G": number(2, 4, length - 1), "D": [number(3, 5), *number(4, 9, length - 2)]},
        settings=settings,
        adds=sometimes({"G": number(0, 1, 2), "D": number(0, 2, 2)}),
        stations=stations,
        demand={"origin": [a for a, _ in pairs], "destination": [b for _, b in pairs], "passengers": [5, 9]},
    )


def both_ways(case, seed):
    """With some of its trains turned round, and so the pairs that only they could serve. Both ways count together."""
    random, trains = np.random.default_rng(seed), case.trains.to_pylist()
    for train in random.choice(trains, random.integers(1, len(trains)), replace=False):
        train["origin"], train["destination"] = train["destination"], train["origin"]
    first, second = case.demand.select(["origin", "destination", "passengers"]).to_pylist()
    second["origin"], second["destination"] = second["destination"], second["origin"]
    trains, demand = pa.Table.from_pylist(trains), pa.Table.from_pylist([first, second])
    return case.replace(trains=trains, demand=demand, settings={"stops.each_direction": False})


def _way(train):
    first, last = ord(train["origin"]), ord(train["destination"])
    step = 1 if first < last else -1
    return [chr(at) for at in range(first, last + step, step)]


def _is_outward(row):
    return row["origin"] < row["destination"]


def brute_force(case):
    """The least objective, or infinity, over every type, stop and whole minute of waiting up to LONGEST_WAIT."""
    trains, settings, best = case.trains.to_pylist(), case.parameters.stops, math.inf
    given = tuple(train["type"] for train in trains)
    ways, outward = list(map(_way, trains)), list(map(_is_outward, trains))
    dealt = {types for types in permutations(given) if sorted(zip(outward, types)) == sorted(zip(outward, given))}
    patterns = [
        [{way[0], way[-1], *some} for n in range(len(way)) for some in combinations(way[1:-1], n)] for way in ways
    ]
    paths_of = cache(lambda train, kind, stops: _paths(case, trains[train], kind, ways[train], stops))
    for stops, types in product(product(*patterns), dealt if settings.free_types else [given]):
        if not _serves(case, trains, stops):
            continue
        paths = [paths_of(train, kind, frozenset(own)) for train, (kind, own) in enumerate(zip(types, stops))]
        best = min(best, _cheapest(case, ways, paths, best))
    return best


def _cheapest(case, ways, paths, limit):
    """Each path of the first train, with the cheapest paths of the others that fit it. Infinite if not below limit."""
    (costs, times), best = paths[0], math.inf
    rest = sum(cost.min(initial=math.inf) for cost, _ in paths[1:])
    if len(paths) == 1 or rest == math.inf:
        return costs.min(initial=math.inf) + rest
    for path in np.argsort(costs):
        if costs[path] + rest >= min(best, limit):
            break
        fits = [_fit(case, ways[0], times[[path]], way, theirs)[0] for way, (_, theirs) in zip(ways[1:], paths[1:])]
        others = [(cost[fit], theirs[fit]) for (cost, theirs), fit in zip(paths[1:], fits)]
        best = min(best, costs[path] + _cheapest(case, ways[1:], others, min(best, limit) - costs[path]))
    return best


def _serves(case, trains, stops):
    settings = case.parameters.stops
    for station in case.stations.to_pylist():
        seats = [train["capacity"] for train, own in zip(trains, stops) if station["station"] in own]
        if len(seats) < station["min_stops"] or settings.seat_share * sum(seats) < station["seats_required"] - 1e-9:
            return False
    direct = [
        sum(
            {row["origin"], row["destination"]} <= own
            for train, own in zip(trains, stops)
            if _is_outward(train) == _is_outward(row)
        )
        for row in case.demand.to_pylist()
    ]
    return (
        min(direct) >= settings.min_direct_trains
        and all(set(settings.forced_stops.get(train["train"], ())) <= own for train, own in zip(trains, stops))
        and (settings.max_stops_per_train is None or max(map(len, stops)) - 2 <= settings.max_stops_per_train)
    )


def _paths(case, train, kind, way, stops):
    """The cost of each way through, and its arrivals and departures [path, station, 2]."""
    rules, settings, costs, paths = case.rules, case.parameters.stops, [], []
    run_s = {row["from"]: row["run_s"] for row in case.run_times.to_pylist() if row["type"] == kind}
    adds = next(row for row in case.train_types.to_pylist() if row["type"] == kind)
    window_s = math.inf if train["latest_s"] is None else train["latest_s"] - train["earliest_s"]
    for delay, *waits in product(range(LONGEST_WAIT + 1), repeat=len(way) - 1):
        if delay + sum(waits) > LONGEST_WAIT or 60 * delay > window_s:
            continue
        dwells_s = [60 * wait + rules.min_dwell_s * (station in stops) for station, wait in zip(way[1:], waits)]
        stands = any(wait and station not in stops for station, wait in zip(way[1:], waits))
        too_long = rules.max_dwell_s is not None and max(dwells_s, default=0) > rules.max_dwell_s
        if too_long or (stands and not rules.allow_standing):
            continue
        path = [(train["earliest_s"] + 60 * delay,) * 2]
        for (here, there), dwell_s in zip(pairwise(way), [*dwells_s, 0]):
            lost_s = adds["start_add_s"] * (here in stops) + adds["stop_add_s"] * (there in stops)
            path.append((arrival_s := path[-1][1] + run_s[min(here, there)] + lost_s, arrival_s + dwell_s))
        if path[-1][0] <= (rules.day_end or math.inf):
            costs.append(settings.delay_weight * delay + settings.dwell_weight * sum(dwells_s) / 60)
            paths.append(path)
    return np.array(costs), np.array(paths)


def _fit(case, way, paths, other_way, other_paths):
    """[path, other path] They keep their headways and change order only where they may."""
    rules, overtaking = case.rules, dict(zip(*case.stations.select(["station", "overtaking"]).to_pydict().values()))
    fits, led = np.ones((len(paths), len(other_paths)), bool), None
    same_direction = (way[0] < way[1]) == (other_way[0] < other_way[1])
    for here, there in pairwise(station for station in way if station in other_way and same_direction):
        leaves_s = other_paths[:, other_way.index(here), 1] - paths[:, way.index(here), 1, None]
        arrives_s = other_paths[:, other_way.index(there), 0] - paths[:, way.index(there), 0, None]
        leads = leaves_s > 0
        fits &= (abs(leaves_s) >= rules.departure_headway_s) & (abs(arrives_s) >= rules.arrival_headway_s)
        fits &= (leads == (arrives_s > 0)) & (led is None or overtaking[here] or leads == led)
        led = leads
    return fits
