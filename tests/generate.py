"""Seeded random railways that are small enough for slow, obvious twins."""

from collections import Counter
from itertools import pairwise, product

import numba
import numpy as np
import pyarrow as pa

from tests.railways import demand, railway, rows, timetable

# A fork with a ring:  A - B - C - D
#                           \     /
#                            E - F
WAYS = ["ABCD", "ABEF", "BCDF", "ABC", "EFDCBE", "ABCB"]
STATIONS = "ABCDEF"


def random_times(random, trains, span_s=3600, slack_s=0, grid_s=30):
    """Trains both ways that obey their own run times (300 s, with 30 s to start), but ignore each other."""
    calls = {}
    for train in range(trains):
        way = WAYS[train if train < 3 else random.integers(len(WAYS))][:: random.choice([1, -1])]
        stops = [index in (0, len(way) - 1) or random.random() < 0.7 for index in range(len(way))]
        time_s = 3600 + grid_s * random.integers(span_s // grid_s)
        rows = [f"{way[0]} {time_s}"]
        for (_, left), (station, stop) in pairwise(zip(way, stops)):
            time_s += 300 + 30 * left + grid_s * random.integers(slack_s // grid_s + 1)
            dwell_s = stop * grid_s * random.integers(1, 3 + slack_s // grid_s) * (len(rows) < len(way) - 1)
            rows.append(f"{station if stop else f'({station})'} {time_s}-{time_s + dwell_s}")
            time_s += dwell_s
        calls[f"t{train}"] = ",".join(rows)
    return timetable(**calls)


def random_demand(random, rows, span_s=5400):
    def row():
        start_s = 3000 + int(random.integers(span_s))
        end_s = start_s + int(random.choice([0, 60, 700, 2400]))
        return (
            *random.choice(list(STATIONS), 2, replace=False).tolist(),
            start_s,
            end_s,
            float(random.integers(1, 80)),
        )

    return demand(*(row() for _ in range(rows)))


def random_case(seed, trains=8, *, rows=12, published=False, slack_s=0, span_s=3600, capacity=None, settings=None):
    random = np.random.default_rng(seed)
    times = random_times(random, trains, span_s, slack_s)
    return railway(
        times,
        settings=settings,
        stations={
            "station": list(STATIONS),
            "overtaking": random.random(6) < 0.4,
            "transfer_s": [None, 0, 60, None, 240, None],
        },
        train_types={"type": ["unit"], "capacity": [capacity], "speed_kmh": [120], "start_add_s": [30]},
        demand=random_demand(random, rows, span_s + 1800),
        published=times if published else None,
        walks={"from": ["C"], "to": ["E"], "walk_s": [200]} if seed % 2 else None,
    )


def with_transfer_rules(case, seed):
    """Two platforms at each station, three routes, rules of every kind about them, and trains that run through."""
    random = np.random.default_rng(seed)
    times, trains = case.timetable.to_pylist(), case.trains.to_pylist()
    visits = Counter()
    calls = []
    for row in times:
        platform = f"{row['station']}{random.integers(2)}"
        visit = visits[row["train"], row["station"]]
        calls.append((row["train"], row["station"], visit, platform, random.random() < 0.9, random.random() < 0.9))
        visits[row["train"], row["station"]] += 1

    def side(name, row):
        sometimes = {"platform": f"{row['station']}{random.integers(2)}", "route": random.choice(list("pqr"))}
        sometimes["train"] = row["train"]
        named = {f"{name}_{key}": str(value) if random.random() < 0.35 else None for key, value in sometimes.items()}
        return {name: row["station"], **named}

    rules = []
    for _ in range(25):
        arriving = random.choice(times)
        leaving = random.choice(
            [row for row in times if row["station"] == arriving["station"] or random.random() < 0.02]
        )
        kind = str(random.choice(["allowed", "allowed", "timed", "forbidden"]))
        least_s = random.choice([None, 0, 90, 600]) if kind == "allowed" else None
        rules.append(side("from", arriving) | side("to", leaving) | {"kind": kind, "least_s": least_s})

    first, last = ({row["train"]: row for row in order} for order in (times[::-1], times))
    links = [
        (train, other, end["station"], "through")
        for (train, end), (other, start) in product(last.items(), first.items())
        if end["station"] == start["station"] and 0 <= start["departure_s"] - end["arrival_s"] <= 900
    ]
    return case.replace(
        trains=pa.Table.from_pylist([train | {"route": "pqr"[index % 3]} for index, train in enumerate(trains)]),
        platforms=rows("platform station", *((f"{station}{n}", station) for station in STATIONS for n in range(2))),
        calls=rows("train station visit platform pickup drop_off", *calls),
        transfer_rules=pa.Table.from_pylist(rules),
        links=rows("train next_train station kind", *links) or None,
    )


def random_perception(seed):
    """Settings with weights below and above 1, which are often 1 or alike, since the kernels have cases for that."""
    random = np.random.default_rng([seed, 1])
    weights = [0.1, 0.6, 1, 1, 1.7, 3, 10]
    transfer, early, late = random.choice(weights, 3).tolist()
    return {
        "passengers.transfer_penalty_s": int(random.choice([0, 30, 400])),
        "passengers.transfer_weight": transfer,
        "passengers.early_weight": early,
        "passengers.late_weight": transfer if random.random() < 0.25 else late,
    }


def examples(compiled):
    """How many random cases a test of a heavy kernel takes: far fewer with the JIT off."""
    return max(compiled // 10, 2) if numba.config.DISABLE_JIT else compiled
