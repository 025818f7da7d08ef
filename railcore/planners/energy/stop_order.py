"""The order of a line's stops, from its rows of `speed_levels`, and the sections that lie between two stops."""

from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Ints, ints
from railcore.model.case import Case, network_of
from railcore.model.errors import TableError, TableProblem
from railcore.model.network import Network
from railcore.model.schedule import Schedule

TrackSequence = tuple[int, ...]  # tracks of the network, in running order


class TimetabledLeg(NamedTuple):
    """How a route's trains run from one call to the next."""

    in_period: bool
    route: str | None
    start: int
    end: int
    tracks: TrackSequence


def stops_out_and_back(line: str, network: Network, start: Ints, end: Ints, direction: Ints) -> list[Ints]:
    """The stops of a line's two ways, from the columns of its rows. A ring has its first stop last too.

    Where `direction` is -1 the way back is the way out reversed, and that starts at the end which the rows name first.
    """
    names = network.names
    for row in np.flatnonzero(network.track(start, end) < 0):
        if start[row] == end[row] or network.component[start[row]] != network.component[end[row]]:
            raise _line_error(line, f"runs from {names[start[row]]} to {names[end[row]]}, but no sections lead there.")
    if (direction < 0).all():
        out = _stops_in_order(line, network, start, end, both_ways=True)
        return [out, out[::-1]]
    if (direction < 0).any():
        raise _line_error(line, "has a direction in some rows only. Give it in all of them or in none.")
    outward, backward = direction == 0, direction == 1
    in_both = set(zip(start[outward], end[outward])) & set(zip(start[backward], end[backward]))
    if in_both:
        here, there = next(iter(in_both))
        raise _line_error(line, f"runs from {names[here]} to {names[there]} in both directions.")
    return [_stops_in_order(line, network, start[rows], end[rows], both_ways=False) for rows in (outward, backward)]


def _stops_in_order(line: str, network: Network, start: Ints, end: Ints, *, both_ways: bool) -> Ints:
    """Join rows end to end. They are those of one direction, or with `both_ways` each also has its reverse."""
    names = network.names
    tracks = dict.fromkeys(zip(start.tolist(), end.tolist()))
    if not tracks:
        raise _line_error(line, "has no rows." if both_ways else "has rows in one direction only.")
    most_next_stops = 2 if both_ways else 1
    next_stops = defaultdict(list)
    for here, there in tracks:
        next_stops[here].append(there)
        if both_ways and (there, here) not in tracks:
            raise _line_error(line, f"has rows from {names[here]} to {names[there]}, but none for the way back.")
        if len(next_stops[here]) > most_next_stops:
            raise _line_error(line, f"branches at {names[here]}. Make each branch a line of its own.")

    # A ring has no terminal, and starts at the stop that is named first.
    reached = {there for _, there in tracks}
    if both_ways:
        terminals = [stop for stop in next_stops if len(next_stops[stop]) == 1]
    else:
        terminals = [stop for stop in next_stops if stop not in reached]
    stops = [terminals[0] if terminals else int(start[0])]
    while len(stops) == len(set(stops)):
        ahead = next_stops.get(stops[-1], [])
        if both_ways and len(stops) > 1:
            ahead = [stop for stop in ahead if stop != stops[-2]]
        if not ahead:
            break
        stops.append(ahead[0])
    if left_out := (set(next_stops) | reached) - set(stops):
        raise _line_error(line, f"is in pieces: its rows do not join {names[stops[0]]} to {names[min(left_out)]}.")
    return ints(stops)


def _line_error(line: str, cause: str) -> TableError:
    return TableError([TableProblem("speed_levels", None, f"line {line} {cause}")])


def sections_between(case: Case, line: Ints, start: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The network's tracks from each stop of a line to its next, end to end, and how many each has.

    They are those that the line's trains take in the timetable, or take the other way. Failing that it is the section
    between the two stops, then the tracks of other trains, and last the shortest path.
    """
    network = network_of(case)
    timetabled = _timetabled_tracks(case)
    # A line with no route has trains with none, or, once it has been planned, with its id.
    routes = [[row["route"]] if row["route"] else [row["line"], None] for row in case.lines.to_pylist()]

    @cache
    def tracks_between(line: int, start: int, end: int, direct_track: int) -> TrackSequence:
        forward = timetabled.get((start, end), {})
        backward = {route: _reversed(tracks) for route, tracks in timetabled.get((end, start), {}).items()}
        candidates = [
            by_route[route] for by_route in (forward, backward) for route in routes[line] if route in by_route
        ]
        if direct_track >= 0:
            candidates.append((direct_track,))
        candidates += forward.values()
        candidates += backward.values()
        if candidates:
            return candidates[0]
        stations = network.route(start, end)
        return tuple(network.track(stations[:-1], stations[1:]).tolist())

    direct_track = network.track(start, end)
    sequences = list(map(tracks_between, line.tolist(), start.tolist(), end.tolist(), direct_track.tolist()))
    return ints([track for tracks in sequences for track in tracks]), ints([len(tracks) for tracks in sequences])


def _reversed(tracks: TrackSequence) -> TrackSequence:
    """The two tracks of a section differ in their lowest bit."""
    return tuple(track ^ 1 for track in reversed(tracks))


def _timetabled_tracks(case: Case) -> dict[tuple[int, int], dict[str | None, TrackSequence]]:
    """For each two successive stops, each route's commonest tracks between them: in the period, if it runs then."""
    if not case.timetable:
        return {}
    trains_on = _trains_on_each_leg(case)
    commonest: dict[tuple[int, int], dict[str | None, TrackSequence]] = defaultdict(dict)
    for leg in sorted(trains_on, key=lambda leg: (not leg.in_period, -trains_on[leg])):
        commonest[leg.start, leg.end].setdefault(leg.route, leg.tracks)
    return commonest


def _trains_on_each_leg(case: Case) -> Counter[TimetabledLeg]:
    schedule = Schedule.of(case)
    options = case.parameters.energy
    since_start_s = schedule.departure_s - (options.period_start or 0)
    row_in_period = (since_start_s >= 0) & (since_start_s < options.period_s)
    train_in_period = np.logical_or.reduceat(row_in_period, schedule.origin_row).tolist()

    # Trains with the same tracks and stops are cut into legs only once.
    alike: dict[tuple[Any, ...], list[slice]] = defaultdict(list)
    for train, route in enumerate(schedule.details["route"].to_pylist()):
        rows = slice(schedule.first_row[train], schedule.first_row[train + 1])
        pattern = (schedule.track[rows].tobytes(), schedule.stops[rows].tobytes())
        alike[route, train_in_period[train], pattern].append(rows)
    trains_on: Counter[TimetabledLeg] = Counter()
    for (route, in_period, _), trains in alike.items():
        rows = trains[0]
        station = schedule.station[rows].tolist()
        track = schedule.track[rows].tolist()
        for here, there in pairwise(np.flatnonzero(schedule.stops[rows]).tolist()):
            tracks = tuple(track[here:there])
            leg = TimetabledLeg(
                in_period=in_period, route=route, start=station[here], end=station[there], tracks=tracks
            )
            trains_on[leg] += len(trains)
    return trains_on
