"""Seeded random railways with the rules on track, rolling stock, ties, works and service."""

from itertools import pairwise

import numpy as np

from railcore.model.schedule import Schedule
from tests.generate import STATIONS, random_demand, random_times
from tests.railways import railway, rows

FAMILIES = ("track", "stations", "stock", "links", "patterns", "separations", "works", "service", "step")


def with_columns(table, **columns):
    return {name: table[name] for name in table.column_names} | columns


def _calls(times, train):
    return [row for row in zip(*times.values()) if row[0] == train]


def _later(calls, name, by_s):
    return [(name, station, comes_s + by_s, goes_s + by_s, stops) for _, station, comes_s, goes_s, stops in calls]


def _with_tied_trains(times, random, families):
    """t0 repeats twice; a portion of t1 is left at its second station; t2 goes back the way it came as `back`."""
    added, links = [], []
    if "patterns" in families:
        interval_s = 60 * int(random.integers(15, 40))
        added += _later(_calls(times, "t0"), "t0b", interval_s) + _later(_calls(times, "t0"), "t0c", 2 * interval_s)
    if "links" in families:
        (_, origin, *first), (_, station, comes_s, *_) = _calls(times, "t1")[:2]
        added += [("portion", origin, *first), ("portion", station, comes_s, comes_s, True)]
        links.append(("t1", "portion", origin, "coupled"))
        (_, before, *_), (_, end, ends_s, *_) = _calls(times, "t2")[-2:]
        leaves_s = ends_s + 60 * int(random.integers(1, 4))
        added += [("back", end, leaves_s, leaves_s, True), ("back", before, leaves_s + 360, leaves_s + 360, True)]
        links.append(("t2", "back", end, "through"))
        if random.random() < 0.3:
            added += _later(_calls(times, "t3"), "twin", 0)
            links.append(("t3", "twin", _calls(times, "t3")[0][1], "coupled"))
    return rows(" ".join(times), *zip(*times.values()), *added), rows("train next_train station kind", *links) or None


def _separations(times, random):
    found = []
    for _ in range(3):
        one, other = (list(zip(*times.values()))[index] for index in random.integers(len(times["train"]), size=2))
        apart_s = other[3] - one[2] + 45 * int(random.integers(-1, 2))
        limits_s = [(apart_s - 30, None), (None, apart_s + 30), (apart_s - 60, apart_s + 60)][random.integers(3)]
        is_once = all([row[1] for row in _calls(times, each[0])].count(each[1]) == 1 for each in (one, other))
        if is_once and one[0] != other[0]:
            found.append((*one[:2], "arrival", *other[:2], "departure", *limits_s))
    return rows("train station event other_train other_station other_event least_s most_s", *found) or None


def _works(times, random, span_s):
    found = []
    for tracks, add_s in ((0, None), (1, None), (None, 90)):
        way = [row[1] for row in _calls(times, f"t{random.integers(3)}")]
        start_s = 3600 + int(random.integers(span_s + 600))
        ends = list(pairwise(way))[random.integers(len(way) - 1)]
        found.append((*ends, start_s, start_s + (120 if tracks == 0 else 1500), tracks, add_s))
    return rows("from to start_s end_s tracks add_s", *found)


def operating_case(seed, families=FAMILIES, *, trains=7, span_s=3600, published=True, settings=None):
    """Its trains ignore each other, and so break many rules between them."""
    random = np.random.default_rng(seed)
    times, links = _with_tied_trains(random_times(random, trains, span_s, 120), random, families)
    names = list(dict.fromkeys(times["train"]))
    rules, tables, columns = {}, {"links": links}, {}
    stations = {"station": list(STATIONS), "overtaking": random.random(6) < 0.5, "loop": random.random(6) < 0.4}
    if "stations" in families:
        stations |= {"tracks": [[None, 1, 2, 2, 3][index] for index in random.integers(5, size=6)]}
        stations |= {"public": random.random(6) < 0.85}
        rules |= {"new_stop_dwell_s": 45}
    if "stock" in families:
        columns["stock"] = [["diesel", "electric", None][index] for index in random.integers(3, size=len(names))]
        if "back" in names and columns["stock"][names.index("back")]:  # one vehicle is not of two classes
            columns["stock"][names.index("back")] = columns["stock"][names.index("t2")]
        columns["route"] = [f"r{index}" for index in random.integers(2, size=len(names))]
        columns["vehicles"] = random.integers(1, 3, len(names))
        tables["stock"] = rows("stock max_fleet turnaround_s", ("diesel", int(random.integers(1, 4)), 120))
        stations |= {"turnaround_s": [None, 0, None, 600, None, 60]}
        rules |= {"keep_fleets": random.random() < 0.7, "keep_lengths": random.random() < 0.15}
        rules |= {"max_fleet": [None, 6][random.integers(2)]}
    if "patterns" in families:
        columns["pattern"] = ["p" if name.startswith("t0") else None for name in names]
    if "separations" in families:
        tables["separations"] = _separations(times, random)
    if "works" in families:
        tables["restrictions"] = _works(times, random, span_s)
    if "service" in families:
        rules |= {"service_slack_s": [None, 60, 300][random.integers(3)], "max_gap_s": [None, 900][random.integers(2)]}
        stations |= {"service_slack_s": [None, 600, None, None, 0, None]}
    if "step" in families:
        rules |= {"step_s": int(random.choice([30, 60]))}
    case = railway(
        times,
        settings={f"rules.{name}": value for name, value in rules.items()} | (settings or {}),
        trains=columns,
        stations=stations,
        train_types={"type": ["unit"], "speed_kmh": [120], "start_add_s": [30]},
        demand=random_demand(random, 12, span_s + 1800),
        published=times if published else None,
        **tables,
    )
    if "track" in families:
        case = case.replace(sections=with_columns(case.sections, tracks=random.integers(1, 3, len(case.sections))))
    return case


def operating_start(seed, families=FAMILIES, **choices):
    return Schedule.of(operating_case(seed, families, **choices))
