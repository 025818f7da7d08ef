"""A tiny single-track line, as a case and as an exact integer program. `halts` are its stations with one track."""

from itertools import combinations, pairwise, product
from typing import Any

import highspy
import numpy as np

import railcore

# All times are minutes.
LINE = "ABCD"
DAY, HEADWAY, MEET, MOST_DWELL = 90, 3, 1, 12
WAYS = {"down1": LINE, "down2": LINE, "up1": LINE[::-1], "up2": LINE[::-1]}
RUN = 7
Wish = tuple[str, str, int, int]


def wishes(seed: int) -> list[Wish]:
    """Origin, destination, desired departure and passengers. They are close in time, so the trains must meet."""
    random = np.random.default_rng(seed)
    pairs = [pair for way in (LINE, LINE[::-1]) for pair in combinations(way, 2)]
    return [
        (*pairs[index], int(random.integers(20, 55)), int(random.integers(10, 60)))
        for index in random.permutation(12)[:9]
    ]


def least_minutes(wanted: list[Wish], halts: str) -> float:
    """A binary orders each two opposing trains on a section, each two trains at a halt, and books each wish."""
    model = highspy.Highs()
    for option, value in {"output_flag": False, "mip_rel_gap": 0.0}.items():
        model.setOptionValue(option, value)
    arrives = {call: model.addIntegral(0, DAY) for call in product(WAYS, LINE)}
    leaves = {call: model.addIntegral(0, DAY) for call in product(WAYS, LINE)}

    def either(one_gap: Any, other_gap: Any, least: int) -> None:
        first = model.addBinary()
        model.addConstr(one_gap >= least - 2 * DAY * first)
        model.addConstr(other_gap >= least - 2 * DAY * (1 - first))

    for train, way in WAYS.items():
        for here, there in pairwise(way):
            model.addConstr(arrives[train, there] - leaves[train, here] >= RUN)
            model.addConstr(0 <= leaves[train, here] - arrives[train, here] <= MOST_DWELL)
    for one, other in combinations(WAYS, 2):
        for here, there in pairwise(WAYS[one]):
            if WAYS[one] == WAYS[other]:
                model.addConstr(leaves[other, here] - leaves[one, here] >= HEADWAY)
                model.addConstr(arrives[other, there] - arrives[one, there] >= HEADWAY)
            else:
                either(leaves[other, there] - arrives[one, there], leaves[one, here] - arrives[other, here], MEET)
        for halt in halts:
            either(arrives[other, halt] - leaves[one, halt], arrives[one, halt] - leaves[other, halt], 1)
    cost = 0
    for origin, destination, desired, passengers in wanted:
        pays = model.addVariable(RUN * abs(LINE.index(origin) - LINE.index(destination)))
        books = {train: model.addBinary() for train, way in WAYS.items() if way.index(origin) < way.index(destination)}
        model.addConstr(sum(books.values()) == 1)
        for (train, booked), sign in product(books.items(), (1, -1)):
            ride = arrives[train, destination] - leaves[train, origin]
            model.addConstr(pays >= ride + sign * (leaves[train, origin] - desired) - 2 * DAY * (1 - booked))
        cost = cost + passengers * pays
    model.minimize(cost)
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()


def case(wanted: list[Wish], halts: str) -> railcore.Case:
    """The trains start out one after another, with no meet."""
    time_s = [60 * (22 * number + RUN * place) for number in range(len(WAYS)) for place in range(len(LINE))]
    minutes = {"day_start": 0, "day_end": DAY, "departure_headway_s": HEADWAY, "arrival_headway_s": HEADWAY}
    minutes |= {"meet_s": MEET, "max_dwell_s": MOST_DWELL, "step_s": 1, "transfer_s": DAY}
    origin, destination, desired, passengers = map(list, zip(*wanted))
    desired_s = [60 * minute for minute in desired]
    return railcore.Case(
        settings={f"rules.{key}": 60 * value for key, value in minutes.items()} | {"passengers.period_s": 0},
        stations={
            "station": list(LINE),
            "overtaking": [False] * len(LINE),
            "tracks": [1 if station in halts else None for station in LINE],
        },
        sections={"from": list(LINE[:-1]), "to": list(LINE[1:]), "length_km": [RUN] * 3, "tracks": [1] * 3},
        train_types={"type": ["unit"], "speed_kmh": [60]},
        trains={
            "train": list(WAYS),
            "type": ["unit"] * len(WAYS),
            "origin": [way[0] for way in WAYS.values()],
            "destination": [way[-1] for way in WAYS.values()],
        },
        timetable={
            "train": [train for train in WAYS for _ in LINE],
            "station": list("".join(WAYS.values())),
            "arrival_s": time_s,
            "departure_s": time_s,
        },
        demand={
            "origin": origin,
            "destination": destination,
            "start_s": desired_s,
            "end_s": desired_s,
            "passengers": passengers,
        },
    )
