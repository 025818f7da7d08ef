"""Where trains can run: the tracks of a timetable's trains, and the shortest paths between turnback stations."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from railcore.model.arrays import Flags, flags
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule
from railcore.planners.design.memory import refuse_too_many_routes

TrackPath = tuple[int, ...]  # tracks, in running order


def paths_of(schedule: Schedule | None) -> list[TrackPath]:
    """That of each train."""
    if schedule is None:
        return []
    return [tuple(schedule.track[first : end - 1].tolist()) for first, end in pairwise(schedule.first_row)]


def paths_between_turnbacks(case: Case, timetabled: list[TrackPath]) -> list[TrackPath]:
    """The shortest paths between turnback stations that need no reversal, as far as the case shows.

    A train may go from one track to another wherever one of the `timetabled` paths does.
    """
    from scipy.sparse.csgraph import dijkstra

    network = network_of(case)
    turnbacks = np.flatnonzero(flags(case.stations["turnback"])).tolist()
    track_to = network.track_to.tolist()
    rail_from = network.track_from[: network.rail_tracks].tolist()
    track_between = {ends: track for track, ends in enumerate(zip(rail_from, track_to))}
    joins_all_tracks = _joins_all_tracks(case).tolist()
    timetabled_turns = {turn for path in timetabled for turn in pairwise(path)}
    only_timetabled = bool(timetabled) and case.rules.no_faster_than_published

    def may_turn(arriving: int, leaving: int) -> bool:
        if (arriving, leaving) in timetabled_turns:
            return True
        if only_timetabled:
            return False
        same_direction = arriving % 2 == leaving % 2  # an even track runs as its section is written
        return same_direction or joins_all_tracks[track_to[arriving]]

    def path_to(station: int, previous: list[int]) -> TrackPath:
        """Empty if it cannot be run. It is followed backwards, so that most such are given up after a few sections."""
        backwards: list[int] = []
        while previous[station] >= 0:
            track = track_between[previous[station], station]
            if backwards and not may_turn(track, backwards[-1]):
                return ()
            backwards.append(track)
            station = previous[station]
        return tuple(reversed(backwards))

    paths: list[TrackPath] = []
    rows = 0
    for origin in turnbacks:
        previous = dijkstra(network.graph, indices=origin, return_predecessors=True)[1].tolist()
        for destination in turnbacks:
            path = path_to(destination, previous)
            if path:
                paths.append(path)
                rows += len(path)
        refuse_too_many_routes(rows, len(turnbacks))
    return paths


def _joins_all_tracks(case: Case) -> Flags:
    """[station] Whether a train may run through it between any two sections, whichever way they are written."""
    network = network_of(case)
    if case.parameters.design.reverse_at_junctions:
        return np.ones(len(network), bool)
    sections_out = np.bincount(network.track_from[: network.rail_tracks : 2], minlength=len(network))
    sections_in = np.bincount(network.track_to[: network.rail_tracks : 2], minlength=len(network))
    is_junction = sections_out + sections_in > 2
    # Otherwise no train could use a junction where it may not end, and whose sections all point out of it or into it.
    is_impassable = ~flags(case.stations["turnback"]) & ((sections_out == 0) | (sections_in == 0))
    return ~is_junction | is_impassable


def sharing_an_end(paths: list[TrackPath], usable: Flags) -> list[list[int]]:
    """For each usable path, the other usable ones that begin on its first track or end on its last."""
    routes = np.flatnonzero(usable).tolist()
    beginning_on: dict[int, set[int]] = defaultdict(set)
    ending_on: dict[int, set[int]] = defaultdict(set)
    for route in routes:
        beginning_on[paths[route][0]].add(route)
        ending_on[paths[route][-1]].add(route)
    neighbours: list[list[int]] = [[] for _ in paths]
    for route in routes:
        sharing = beginning_on[paths[route][0]] | ending_on[paths[route][-1]]
        neighbours[route] = sorted(sharing - {route})
    return neighbours
