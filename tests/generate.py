"""Seeded random railways that are small enough for slow, obvious twins."""

from itertools import pairwise

import numba
import numpy as np

from tests.railways import demand, railway, timetable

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


def examples(compiled):
    """How many random cases a test of a heavy kernel takes: far fewer with the JIT off."""
    return max(compiled // 10, 2) if numba.config.DISABLE_JIT else compiled
