"""A tiny timetabling problem, as a case and as an exact integer program."""

from collections.abc import Callable
from itertools import combinations

import highspy
import numpy as np

import railcore

STATIONS, RUN_S, HEADWAY_S, DAY_S = "ABCD", 300, 180, 7200
ROUTES = ("ABCD", "ABCD", "ABC", "BCD", "ABCD", "BC")
WISHES_A_TRAIN = 5


def wishes(seed: int, trains: int) -> list[tuple[str, str, int, int]]:
    """Origin, destination, wished time and passengers."""
    random, pairs = np.random.default_rng(seed), list(combinations(STATIONS, 2))
    return [
        (*pairs[random.integers(len(pairs))], 60 * int(random.integers(DAY_S // 60)), int(random.integers(10, 100)))
        for _ in range(WISHES_A_TRAIN * trains)
    ]


def case(seed: int, trains: int = 4) -> railcore.Case:
    """Trains of one speed that do not dwell, and a change of train too slow to be of use."""
    routes = ROUTES[:trains]
    origin, destination, wish_s, passengers = map(list, zip(*wishes(seed, trains)))
    rules = {"day_start": 0, "day_end": DAY_S, "max_dwell_s": 0, "transfer_s": DAY_S}
    rules |= {"departure_headway_s": HEADWAY_S, "arrival_headway_s": HEADWAY_S}
    return railcore.Case(
        settings={f"rules.{key}": value for key, value in rules.items()} | {"passengers.period_s": 0},
        stations={"station": list(STATIONS)},
        sections={"from": list(STATIONS[:-1]), "to": list(STATIONS[1:]), "length_km": [10] * 3},
        train_types={"type": ["unit"], "speed_kmh": [36_000 / RUN_S]},
        trains={
            "train": list(map(str, range(trains))),
            "type": ["unit"] * trains,
            "origin": [route[0] for route in routes],
            "destination": [route[-1] for route in routes],
        },
        demand={
            "origin": origin,
            "destination": destination,
            "start_s": wish_s,
            "end_s": wish_s,
            "passengers": passengers,
        },
    )


def integer_program(seed: int, trains: int = 4) -> Callable[[], float]:
    """Made ready to give the least passenger-minutes. A binary orders each pair of trains and books each wish, and
    trains of one route are numbered in order of departure. `at_a` is when a train would have left A."""
    model, place, routes = highspy.Highs(), STATIONS.index, ROUTES[:trains]
    for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}.items():
        model.setOptionValue(option, value)
    at_a = [model.addVariable(-RUN_S * place(route[0]), DAY_S - RUN_S * place(route[-1])) for route in routes]
    for one, other in combinations(range(trains), 2):
        swapped = 0 if routes[one] == routes[other] else model.addBinary()
        model.addConstr(at_a[other] - at_a[one] >= HEADWAY_S - (DAY_S + HEADWAY_S) * swapped)
        model.addConstr(at_a[one] - at_a[other] >= HEADWAY_S - (DAY_S + HEADWAY_S) * (1 - swapped))
    cost = 0
    for origin, destination, wish_s, passengers in wishes(seed, trains):
        away, wanted_s = model.addVariable(0), wish_s - RUN_S * place(origin)
        books = {
            train: model.addBinary() for train, route in enumerate(routes) if origin in route and destination in route
        }
        model.addConstr(sum(books.values()) == 1)
        for train, booked in books.items():
            model.addConstr(away >= at_a[train] - wanted_s - (DAY_S - wanted_s) * (1 - booked))
            model.addConstr(away >= wanted_s - at_a[train] - max(wanted_s + RUN_S, 0) * (1 - booked))
        cost = cost + passengers / 60 * (away + RUN_S * (place(destination) - place(origin)))

    def solve() -> float:
        model.minimize(cost)
        return model.getObjectiveValue()

    return solve
