"""Metro lines for a case that has only a timetable: each route's trains in the period, as all-stop loops."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Ints, Longs, ints
from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.errors import InputError, counted, listing
from railcore.model.schedule import Schedule

StopSequence = tuple[int, ...]  # stations, in running order
OutAndBack = tuple[StopSequence, StopSequence]
RunTimes = dict[tuple[int, int, int], int]  # seconds, by direction and the stations at both ends


class InferredLine(NamedTuple):
    route: str | None
    ways: OutAndBack
    trains: list[int]


def with_lines_of_routes(case: Case, start_s: int) -> Case:
    """Add `speed_levels`, with run times only, and `lines`. What the case's own `lines` say of a line prevails."""
    schedule = Schedule.of(case)
    options = case.parameters.energy
    end_s = start_s + options.period_s
    period = f"from {format_clock(start_s)} to {format_clock(end_s)}"
    calls = _calls_of_running_trains(schedule, start_s, end_s)
    if not calls:
        raise InputError(f"No train runs {period}, so there are no lines to plan. Change energy.period_start.")
    given = {} if case.lines is None else {row["line"]: row for row in case.lines.to_pylist()}
    headways_s = [each for each in options.headways_s if each % case.rules.step_s == 0] or options.headways_s
    rows: list[dict[str, Any]] = []
    run_times: dict[str, RunTimes] = {}
    for name, line in _infer_lines(schedule, calls).items():
        calls_by_train = [calls[train] for train in line.trains]
        run_times[name] = _run_times_s(schedule, calls_by_train, line.ways)
        # The mean over its tracks keeps the distance that the trains cover, where some turn short.
        departure_s = np.concatenate([schedule.departure_s[own[:-1]] for own in calls_by_train])
        departures = ((start_s <= departure_s) & (departure_s < end_s)).sum()
        headway_s = options.period_s * len(run_times[name]) / departures
        capacity = float(np.median(schedule.capacity[line.trains]))
        inferred = {
            "line": name,
            "capacity": capacity if 0 < capacity < np.inf else None,
            "base_headway_s": min(headways_s, key=lambda offered_s: abs(np.log(offered_s / headway_s))),
            "route": line.route,
        }
        stated = {column: value for column, value in given.get(name, {}).items() if value is not None}
        rows.append(inferred | stated)
    if unknown := [name for name in given if name not in run_times]:
        raise InputError(
            f"lines names {listing(unknown)}, but the routes that run {period} make the lines "
            f"{listing(list(run_times))}. Use those ids, or give speed_levels."
        )
    notice = (
        f"Read the {counted(len(calls), 'train')} running {period} as {counted(len(rows), 'all-stop line')}, "
        "each from end to end at its mean headway. That is the base plan."
    )
    columns = dict.fromkeys(column for row in rows for column in row)
    lines = {column: [row.get(column) for row in rows] for column in columns}
    speed_levels = _first_levels(run_times, network_of(case).ids.to_pylist())
    return case.replace(lines=lines, speed_levels=speed_levels, notices=[notice])


def _first_levels(run_times: dict[str, RunTimes], station_ids: list[str]) -> pa.Table:
    """Lines that share a track take the slowest one's time, or the rounding of a feed would set them at odds."""
    slowest_s: dict[tuple[int, int], int] = defaultdict(int)
    for own in run_times.values():
        for (_, start, end), seconds in own.items():
            slowest_s[start, end] = max(slowest_s[start, end], seconds)
    rows = [
        {
            "line": line,
            "direction": direction,
            "from": station_ids[start],
            "to": station_ids[end],
            "level": 1,
            "run_s": slowest_s[start, end],
        }
        for line, own in run_times.items()
        for direction, start, end in own
    ]
    return pa.Table.from_pylist(rows)


def _calls_of_running_trains(schedule: Schedule, start_s: int, end_s: int) -> dict[int, Longs]:
    """The rows at which each train stops, if it leaves one of them in the period."""
    in_period = (start_s <= schedule.departure_s) & (schedule.departure_s < end_s)
    departs = schedule.stops & (schedule.track >= 0) & in_period
    first = schedule.first_row
    return {
        train: first[train] + np.flatnonzero(schedule.stops[first[train] : first[train + 1]])
        for train in np.unique(schedule.train[departs]).tolist()
    }


def _infer_lines(schedule: Schedule, calls: dict[int, Longs]) -> dict[str, InferredLine]:
    """By id. That is the route's, or else is made of the line's two ends, with a number if it is taken."""
    routes = schedule.details["route"].to_pylist()
    directions = schedule.details["direction"].to_pylist()
    station_ids = network_of(schedule.case).ids.to_pylist()
    patterns: dict[str | None, dict[StopSequence, list[int]]] = defaultdict(lambda: defaultdict(list))
    for train, rows in calls.items():
        for stops in _without_repeats(schedule.station[rows].tolist()):
            patterns[routes[train]][stops].append(train)
    lines: dict[str, InferredLine] = {}
    for route in sorted(patterns, key=lambda route: route or ""):
        for number, (ways, trains) in enumerate(_lines_of_route(patterns[route], directions).items(), 1):
            out, _ = ways
            name = route or f"{station_ids[out[0]]}-{station_ids[out[-1]]}"
            if name in lines:
                name = f"{name}#{number}"
            lines[name] = InferredLine(route=route, ways=ways, trains=sorted(set(trains)))
    return lines


def _lines_of_route(
    trains_of: dict[StopSequence, list[int]], train_direction: list[str | None]
) -> dict[OutAndBack, list[int]]:
    """The trains of each line, given those of each stopping pattern. The longest pattern makes a line, as does each
    branch with stops of its own. The other patterns join the line that has most of their stops."""
    longest_first = sorted(trains_of, key=lambda stops: (-len(stops), -len(trains_of[stops])))
    direction = {stops: train_direction[trains_of[stops][0]] for stops in longest_first}
    lines: dict[OutAndBack, list[int]] = {}
    for stops in longest_first:
        served = {stop for out, back in lines for stop in out + back}
        if served.issuperset(stops):
            continue
        back = _way_back(stops, direction, taken={way for ways in lines for way in ways})
        ways = (back, stops) if direction[stops] == "1" else (stops, back)
        lines[ways] = []
    for stops, trains in trains_of.items():
        nearest = max(lines, key=lambda ways: (stops in ways, len(set(stops) & set(ways[0] + ways[1]))))
        lines[nearest] += trains
    return lines


def _way_back(out: StopSequence, direction: dict[StopSequence, str | None], taken: set[StopSequence]) -> StopSequence:
    """The longest pattern between the same ends; else, where each direction has its own stops, the longest in the
    other direction; else the way out, reversed. No track is run both out and back.

    `direction` has the route's patterns, the longest first.
    """
    tracks_out = set(pairwise(out))
    candidates = [stops for stops in direction if stops not in taken and tracks_out.isdisjoint(pairwise(stops))]
    for stops in candidates:
        if stops[0] == out[-1] and stops[-1] == out[0]:
            return stops
    for stops in candidates:
        opposite = direction[out] is None or direction[stops] != direction[out]
        mostly_own_stops = 2 * len(set(stops) & set(out)) < len(stops)
        if opposite and mostly_own_stops:
            return stops
    return out[::-1]


def _without_repeats(stops: list[int]) -> list[StopSequence]:
    """A train's stops, cut wherever it comes back to one, unless they form one ring."""
    is_ring = len(stops) > 3 and stops[0] == stops[-1] and len(set(stops)) == len(stops) - 1
    if is_ring:
        return [tuple(stops)]
    parts = [stops[:1]]
    for previous, stop in pairwise(stops):
        if stop not in parts[-1]:
            parts[-1].append(stop)
        elif stop != previous:
            parts.append([previous, stop])
    return [tuple(part) for part in parts if len(part) > 1]


def _run_times_s(schedule: Schedule, calls_by_train: list[Longs], ways: OutAndBack) -> RunTimes:
    """The commonest time from each stop to the next, out and back. A way that no train runs takes the other's.

    A run that is faster than the user's `run_times` counts as that long, since no train of a plan inherits anything.
    """
    seen: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
    lacking_before_s = np.append(0, np.cumsum(_lacking_s(schedule)))
    for rows in calls_by_train:
        taken_s = schedule.arrival_s[rows[1:]] - schedule.departure_s[rows[:-1]] + np.diff(lacking_before_s[rows])
        for track, seconds in zip(pairwise(schedule.station[rows].tolist()), taken_s.tolist()):
            seen[track][seconds] += 1
    run_times = {}
    for direction, stops in enumerate(ways):
        for start, end in pairwise(stops):
            times_s = seen[start, end] or seen[end, start]
            commonest_s, _ = times_s.most_common(1)[0]
            run_times[direction, start, end] = commonest_s
    return run_times


def _lacking_s(schedule: Schedule) -> Ints:
    """[row] How much faster its run is than the time that the user gave its type."""
    train = schedule.train
    starting_s = schedule.start_add_s[train] * schedule.stops
    stopping_s = schedule.stop_add_s[train] * np.roll(schedule.stops, -1)
    least_s = schedule.typed_run_s + starting_s + stopping_s
    run_s = np.roll(schedule.arrival_s, -1) - schedule.departure_s
    return ints(np.where(schedule.typed_run_s >= 0, np.maximum(least_s - run_s, 0), 0))
