"""Seeded small cases whose networks, rules and settings are drawn from the whole range that railcore accepts."""

import math
from itertools import pairwise

import numpy as np

from railcore import Case
from railcore.model.errors import InputError
from tests.railways import demand, rows

SPEEDS_KMH = {"slow": 60, "fast": 120}
# Small enough to take moments, and otherwise as the defaults.
BRIEF = {
    "optimize.effort": 0.002,
    "optimize.paper_iterations": 4,
    "design.moves": 300,
    "design.iterations_per_temperature": 2,
    "energy.search_width": 2,
    "energy.curve_points": 2,
    "insert.candidate_step_s": 1200,
    "insert.max_trains": 2,
    "insert.max_retimings": 20,
    "insert.seat_fare_per_km": 2,
    "insert.cost_per_car_min": 0.1,
    "insert.adjustment_cost_per_min": 1,
}


class Dice:
    def __init__(self, seed):
        self._random = np.random.default_rng(seed)

    def one_of(self, *choices):
        return choices[self._random.integers(len(choices))]

    def between(self, least, most):
        return int(self._random.integers(least, most + 1))

    def chance(self, share):
        return bool(self._random.random() < share)

    def some(self, share, **choices):
        """Each key with that chance, at one of its values."""
        return {key: self.one_of(*values) for key, values in choices.items() if self.chance(share)}


def odd_case(seed):
    dice = Dice(seed)
    while True:
        try:
            return _drawn(dice)
        except InputError:  # settings that contradict each other
            continue


def _drawn(dice):
    names = "ABCDEFG"[: dice.between(2, 7)]
    ways = _ways(dice, names)
    sections = sorted({tuple(sorted(pair)) for way in ways for pair in pairwise(way)})
    km = {pair: dice.one_of(0.4, 2, 5.67, 14.4, 20, *[0] * dice.chance(0.1)) for pair in sections}
    day_s, add_s = dice.one_of(0, 6 * 3600, 6 * 3600, 22 * 3600), dice.one_of(0, 0, 30, 60)
    trains, timetable = _trains(dice, ways, km, day_s, add_s)
    published = dice.one_of(None, timetable, timetable, _shifted(dice, timetable))
    return Case(
        settings=BRIEF | _settings(dice, day_s, len(trains["train"])),
        stations={
            "station": list(names),
            "turnback": [name in (names[0], names[-1]) or dice.chance(0.4) for name in names],
            "overtaking": [dice.chance(0.6) for _ in names],
            "transfer_s": [dice.one_of(None, None, 0, 240) for _ in names],
            "min_stops": [dice.one_of(1, 2) if dice.chance(0.08) else None for _ in names],
            "seats_required": [dice.one_of(20, 150) if dice.chance(0.04) else None for _ in names],
        },
        sections={"from": [a for a, _ in km], "to": [b for _, b in km], "length_km": list(km.values())},
        train_types={
            "type": list(SPEEDS_KMH),
            "speed_kmh": list(SPEEDS_KMH.values()),
            "capacity": [dice.one_of(None, 20, 100, 600)] * 2,
            "start_add_s": [add_s, dice.one_of(0, add_s)],
            "stop_add_s": [add_s, add_s],
        },
        trains=trains,
        timetable=timetable,
        published=published,
        demand=_demand(dice, names, day_s, dice.between(1, 14)),
        extra_demand=_demand(dice, names, day_s, dice.between(1, 3)),
        walks={"from": [names[0]], "to": [names[-1]], "walk_s": [dice.one_of(0, 300)]} if dice.chance(0.15) else None,
    )


def _ways(dice, names):
    """Over a line, a fork or a ring."""
    shape = dice.one_of("line", "line", "line", "fork", "ring") if len(names) > 3 else "line"
    if shape == "fork":
        return [names[:-1], names[:2] + names[-1]]
    ways = [names, names, names[dice.between(0, len(names) - 2) :]]
    if shape == "ring":
        return [*ways, names + names[0], names[-1] + names[:2]]
    return [*ways, names + names[-2]] if dice.chance(0.15) else ways


def _trains(dice, ways, km, day_s, add_s):
    """Trains that mostly keep their own run times, and take no notice of each other."""
    trains, calls, grid_s = [], [], dice.one_of(1, 60)
    for number in range(dice.between(1, 8)):
        route, direction, kind = dice.between(0, len(ways) - 1), dice.between(0, 1), dice.one_of(*SPEEDS_KMH)
        way = ways[route][:: -1 if direction else 1]
        stops = [place in (0, len(way) - 1) or dice.chance(0.75) for place in range(len(way))]
        leaves_s = time_s = day_s + dice.between(0, 3 * 3600) // grid_s * grid_s
        calls.append((f"T{number}", way[0], time_s, time_s, True))
        for place in range(1, len(way)):
            run_s = 3600 * km[tuple(sorted(way[place - 1 : place + 1]))] / SPEEDS_KMH[kind]
            run_s += add_s * (stops[place - 1] + stops[place]) + dice.one_of(0, 0, 0, 45, *[-200] * dice.chance(0.1))
            time_s += math.ceil(max(run_s, 0) / grid_s) * grid_s
            dwell_s = dice.one_of(0, 60, 60, 120, 180) * (stops[place] and place < len(way) - 1)
            calls.append((f"T{number}", way[place], time_s, time_s + dwell_s, stops[place]))
            time_s += dwell_s
        trains.append(
            {
                "train": f"T{number}",
                "type": kind,
                "origin": way[0],
                "destination": way[-1],
                "route": ways[route],
                "direction": direction,
                "fixed": dice.chance(0.05),
                "earliest_s": max(leaves_s - dice.one_of(0, 600), 0) if dice.chance(0.1) else None,
                "latest_s": leaves_s + dice.one_of(0, 600) if dice.chance(0.1) else None,
            }
        )
    timetable = rows("train station arrival_s departure_s stops", *calls)
    return {key: [train[key] for train in trains] for key in trains[0]}, timetable


def _shifted(dice, timetable):
    later_s = {train: dice.one_of(0, 0, 77, 900) for train in sorted(set(timetable["train"]))}
    return timetable | {
        column: [time_s + later_s[train] for train, time_s in zip(timetable["train"], timetable[column])]
        for column in ("arrival_s", "departure_s")
    }


def _demand(dice, names, day_s, count):
    def row():
        start_s, origin = day_s + dice.between(0, 4 * 3600), dice.one_of(*names)
        end_s = start_s + dice.one_of(0, 60, 900, 3600)
        return origin, dice.one_of(*names.replace(origin, "")), start_s, end_s, dice.one_of(0, 1, 7.5, 40, 200)

    return demand(*(row() for _ in range(count)))


def _settings(dice, day_s, trains):
    rules = dice.some(
        0.3,
        departure_headway_s=(0, 60, 300),
        arrival_headway_s=(0, 180, 300),
        min_dwell_s=(0, 45, 60),
        max_dwell_s=(120, 180, 900),
        allow_standing=(True,),
        day_start=(day_s,),
        day_end=(day_s + 5 * 3600, day_s + 8 * 3600),
        transfer_s=(0, 600),
        max_fleet=(trains, max(trains - 1, 1)),
        turnaround_s=(0, 900),
        max_shift_s=(0, 600, 1800),
        keep_first_and_last=(True,),
        no_faster_than_published=(True,),
    )
    if dice.chance(0.25):
        rules |= {"dwell_thresholds_passengers": [10, 50], "dwell_steps_s": dice.one_of([60, 120, 180], [0, 30, 60])}
    return {
        "rules": rules | dice.some(0.1, repeating=(True,)),
        "passengers": dice.some(
            0.2,
            model=("queue",),
            period_s=(60, 900),
            crowding_weight=(0, 5),
            fare_per_km=(0.5,),
            unserved_penalty_s=(0, 3600),
        ),
        "optimize": dice.some(0.3, method=("paper",), change_stops=(True,), step_s=(60, 7), start=(day_s + 1800,)),
        "stops": dice.some(
            0.2,
            free_types=(True,),
            each_direction=(True, False),
            seat_share=(0.5,),
            max_stops_per_train=(0, 2),
            min_direct_trains=(1,),
            dwell_weight=(0,),
        ),
        "energy": dice.some(
            0.15,
            method=("milp", "paper"),
            assignment=("msa",),
            period_s=(1800, 7200),
            curve=(True,),
            closures=(True,),
            max_journey_increase=(0, 0.1),
        ),
        "insert": dice.some(
            0.3,
            method=("paper",),
            like_train=("T0",),
            max_adjusted_trains=(0, 1),
            min_cars=(1, 2),
            cap_by_places=(True,),
        ),
        "design": dice.some(
            0.25,
            method=("paper",),
            from_nothing=(True,),
            change_stops=(True, False),
            reverse_at_junctions=(True,),
            keep_passenger_time=(True,),
            max_vehicles=(1, 3),
            operator_weight=(0, 1),
        ),
    }


def with_operating_rules(case, seed):
    """The case with some rules on track, stock, ties, works and service."""
    dice = Dice([seed, 2])
    while True:
        try:
            return case.replace(**_operating(dice, case))
        except InputError:
            continue


def _operating(dice, case):
    def column(table, *values):
        return [dice.one_of(*values) for _ in range(len(table))]

    def with_columns(table, share, **columns):
        return table.to_pydict() | {name: column(table, *each) for name, each in columns.items() if dice.chance(share)}

    rules = dice.some(
        0.3, step_s=(30, 60), service_slack_s=(0, 300), max_gap_s=(3600,), keep_fleets=(True,), meet_s=(0, 120)
    )
    rules |= dice.some(0.1, enforce=(["single_track"], ["all"]), keep_lengths=(True,), new_stop_dwell_s=(45,))
    tables = {
        "sections": with_columns(case.sections, 0.6, tracks=(1, 2)),
        "stations": with_columns(
            case.stations, 0.3, tracks=(None, 1, 2, 3), loop=(True, False), turnaround_s=(None, 60)
        ),
        "trains": with_columns(case.trains, 0.3, stock=("diesel", "electric")),
    }
    calls = case.timetable.to_pylist()
    one, other = dice.one_of(*calls), dice.one_of(*calls)
    if dice.chance(0.25):
        apart_s = other["departure_s"] - one["arrival_s"]
        tables["separations"] = rows(
            "train station event other_train other_station other_event least_s cost_per_s",
            (one["train"], one["station"], "arrival", other["train"], other["station"], "departure", apart_s, 0.1),
        )
    if dice.chance(0.25):
        section = dice.one_of(*case.sections.to_pylist())
        works = (one["arrival_s"], one["arrival_s"] + 900, *dice.one_of((0, None), (1, None), (None, 120)))
        tables["restrictions"] = rows("from to start_s end_s tracks add_s", (section["from"], section["to"], *works))
    if dice.chance(0.4):
        tables |= _with_a_repeat(case, tables["trains"], dice.one_of(1800, 3600, 0))
    chosen = {"optimize.max_changes": dice.between(0, 2)} if dice.chance(0.2) else {}
    return tables | {"settings": {f"rules.{key}": value for key, value in rules.items()} | chosen}


def _with_a_repeat(case, trains, later_s):
    """T0 runs again so much later, as a pattern; or at the same time, coupled."""

    def with_copy(timetable):
        calls = timetable.to_pylist()
        for call in [call for call in calls if call["train"] == "T0"]:
            calls.append(call | {"train": "again"} | {key: call[key] + later_s for key in ("arrival_s", "departure_s")})
        return {key: [call[key] for call in calls] for key in calls[0]}

    trains = {name: [*values, values[0]] for name, values in trains.items()}
    trains["train"][-1] = "again"
    trains["earliest_s"][-1] = trains["latest_s"][-1] = None
    tables = {"trains": trains, "timetable": with_copy(case.timetable)}
    tables["published"] = case.published and with_copy(case.published)
    if not later_s:
        return tables | {
            "links": rows("train next_train station kind", ("T0", "again", trains["origin"][0], "coupled"))
        }
    trains["pattern"] = ["hourly" if name in ("T0", "again") else None for name in trains["train"]]
    return tables
