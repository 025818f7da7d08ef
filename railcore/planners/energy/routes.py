"""Metro lines for a case that has only a timetable: each route's trains in the period, as all-stop loops."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.errors import InputError, counted, listing
from railcore.model.schedule import Schedule

Stops = tuple[int, ...]
Ways = tuple[Stops, Stops]
Track = tuple[int, int, int]  # direction, from, to


def with_lines_of_routes(case: Case, start_s: int) -> Case:
    """Add `speed_levels`, with run times only, and `lines`. What the case's own `lines` say of a line prevails."""
    schedule, options, ids = Schedule.of(case), case.parameters.energy, network_of(case).ids.to_pylist()
    end_s = start_s + options.period_s
    period = f"from {format_clock(start_s)} to {format_clock(end_s)}"
    calls = _calls_of_running_trains(schedule, start_s, end_s)
    if not calls:
        raise InputError(f"No train runs {period}, so there are no lines to plan. Change energy.period_start.")
    own = {} if case.lines is None else {row["line"]: row for row in case.lines.to_pylist()}
    lines, runs_s = list[dict[str, Any]](), {}
    for line, (route, ways, trains) in _lines(schedule, calls).items():
        rows = [calls[train] for train in trains]
        run_s = _run_times_s(schedule, rows, ways)
        runs_s[line] = run_s
        # The mean over its tracks keeps the distance that the trains cover, where some turn short.
        left_s = np.concatenate([schedule.departure_s[train[:-1]] for train in rows])
        headway_s = options.period_s * len(run_s) / ((start_s <= left_s) & (left_s < end_s)).sum()
        places = float(np.median(schedule.capacity[trains]))
        inferred = {
            "line": line,
            "capacity": places if 0 < places < np.inf else None,
            "base_headway_s": min(options.headways_s, key=lambda offered_s: abs(np.log(offered_s / headway_s))),
            "route": route,
        }
        lines.append(inferred | {key: value for key, value in own.pop(line, {}).items() if value is not None})
    names = [line["line"] for line in lines]
    if own:
        raise InputError(
            f"lines names {listing(list(own))}, but the routes that run {period} make the lines {listing(names)}. "
            "Use those ids, or give speed_levels."
        )
    notice = (
        f"Read the {counted(len(calls), 'train')} running {period} as {counted(len(lines), 'all-stop line')}, "
        "each from end to end at its mean headway. That is the base plan."
    )
    columns = {key: [line.get(key) for line in lines] for line in lines for key in line}
    return case.replace(lines=columns, speed_levels=_first_levels(runs_s, ids), notices=[notice])


def _first_levels(runs_s: dict[str, dict[Track, int]], ids: list[str]) -> pa.Table:
    """Lines that share a track take the slowest one's time, or the rounding of a feed would set them at odds."""
    slowest_s: dict[tuple[int, int], int] = defaultdict(int)
    rows = [(line, *track, seconds) for line, own in runs_s.items() for track, seconds in own.items()]
    for _, _, start, end, seconds in rows:
        slowest_s[start, end] = max(slowest_s[start, end], seconds)
    return pa.Table.from_pylist(
        [
            {
                "line": line,
                "direction": way,
                "from": ids[start],
                "to": ids[end],
                "level": 1,
                "run_s": slowest_s[start, end],
            }
            for line, way, start, end, _ in rows
        ]
    )


def _calls_of_running_trains(schedule: Schedule, start_s: int, end_s: int) -> dict[int, Any]:
    """The rows at which each train stops, if it leaves one of them in the period."""
    leaves = schedule.stops & (schedule.track >= 0) & (start_s <= schedule.departure_s) & (schedule.departure_s < end_s)
    first = schedule.first_row
    return {
        train: first[train] + np.flatnonzero(schedule.stops[first[train] : first[train + 1]])
        for train in np.unique(schedule.train[leaves]).tolist()
    }


def _lines(schedule: Schedule, calls: dict[int, Any]) -> dict[str, tuple[str | None, Ways, list[int]]]:
    """Each line's route, ways and trains. A route's longest pattern makes a line, as does each branch with stops of
    its own; the other patterns join the line that has most of their stops."""
    routes, directions = (schedule.details[name].to_pylist() for name in ("route", "direction"))
    patterns: dict[str | None, dict[Stops, list[int]]] = defaultdict(lambda: defaultdict(list))
    for train, rows in calls.items():
        for stops in _without_repeats(schedule.station[rows].tolist()):
            patterns[routes[train]][stops].append(train)
    lines: dict[str, tuple[str | None, Ways, list[int]]] = {}
    for route, running in sorted(patterns.items(), key=lambda item: item[0] or ""):
        longest_first = sorted(running, key=lambda stops: (-len(stops), -len(running[stops])))
        direction = {stops: directions[running[stops][0]] for stops in longest_first}
        chosen: dict[Ways, list[int]] = {}
        for stops in longest_first:
            if not set(stops) <= {stop for out, back in chosen for stop in out + back}:
                back = _way_back(stops, direction, {way for ways in chosen for way in ways})
                chosen[(back, stops) if direction[stops] == "1" else (stops, back)] = []
        for stops, trains in running.items():
            chosen[max(chosen, key=lambda ways: (stops in ways, len(set(stops) & set(ways[0] + ways[1]))))] += trains
        for number, (ways, trains) in enumerate(chosen.items(), 1):
            name = route or "-".join(network_of(schedule.case).ids.take([ways[0][0], ways[0][-1]]).to_pylist())
            lines[f"{name}#{number}" if name in lines else name] = route, ways, sorted(set(trains))
    return lines


def _way_back(out: Stops, direction: dict[Stops, str | None], taken: set[Stops]) -> Stops:
    """The longest pattern between the same ends; else, where each direction has its own stops, the longest in the
    other direction; else the way out, reversed. No track is run both out and back."""
    open_ = [stops for stops in direction if stops not in taken and set(pairwise(stops)).isdisjoint(pairwise(out))]
    between_ends = [stops for stops in open_ if (stops[-1], stops[0]) == (out[0], out[-1])]
    opposite = [stops for stops in open_ if direction[out] is None or direction[stops] != direction[out]]
    apart = [stops for stops in opposite if 2 * len(set(stops) & set(out)) < len(stops)]
    return (between_ends or apart or [out[::-1]])[0]


def _without_repeats(stops: list[int]) -> list[Stops]:
    """A way cut wherever it comes back to a stop, unless it is one ring."""
    if len(stops) > 3 and stops[0] == stops[-1] and len(set(stops)) == len(stops) - 1:
        return [tuple(stops)]
    pieces = [stops[:1]]
    for last, stop in pairwise(stops):
        if stop not in pieces[-1]:
            pieces[-1].append(stop)
        elif stop != last:
            pieces.append([last, stop])
    return [tuple(piece) for piece in pieces if len(piece) > 1]


def _run_times_s(schedule: Schedule, trains: list[Any], ways: Ways) -> dict[Track, int]:
    """The commonest time from each stop to the next, out and back. A way that no train runs takes the other's."""
    seen: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
    for rows in trains:
        taken_s = schedule.arrival_s[rows[1:]] - schedule.departure_s[rows[:-1]]
        for track, seconds in zip(pairwise(schedule.station[rows].tolist()), taken_s.tolist()):
            seen[track][seconds] += 1
    return {
        (way, start, end): (seen[start, end] or seen[end, start]).most_common(1)[0][0]
        for way, stops in enumerate(ways)
        for start, end in pairwise(stops)
    }
