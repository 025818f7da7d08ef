"""An infrastructure laid over a case that has its own track."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from railcore.io.infrastructure.notices import notices_of_crowding, notices_of_meets, notices_of_reach
from railcore.io.infrastructure.points import columns_of, overlaid
from railcore.io.infrastructure.read import read_infrastructure
from railcore.io.infrastructure.register import Pair, Register
from railcore.io.tables.sheet import Reading
from railcore.model.arrays import Flags, Ints, flags, floats, ints
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule
from railcore.operations.checker.track import trains_at_once


def with_infrastructure(case: Case, source: Any) -> Case:
    """The case keeps its stations and sections, since its timetables run over them.

    A section that the infrastructure divides takes the length of all its parts, and the tracks of the narrowest.
    """
    reading = Reading(case.parameters.import_)
    network = network_of(case)
    ends = list(zip(network.track_from.tolist(), network.track_to.tolist()))[: network.rail_tracks]
    own_km = dict(zip(ends, network.track_km.tolist()))
    infrastructure = read_infrastructure(source, reading)
    register = Register(infrastructure, case.stations, case.platforms, own_km, reading)
    km = floats(case.sections["length_km"]).copy()
    tracks = ints(case.sections["tracks"]).copy()
    given_single = np.zeros(len(tracks), bool)
    used: list[Pair] = []
    for section, pair in enumerate(ends[::2]):
        way = register.direct_way(*pair, km[section])
        used += pairwise(way or pair)
        if way:
            tracks[section] = min(register.tracks[step] or tracks[section] for step in pairwise(way))
            given_single[section] = any(register.tracks[step] == 1 for step in pairwise(way))
        if way and infrastructure.sections["length_km"].null_count < len(infrastructure.sections):
            km[section] = round(register.length_km(way), 3)
    case = case.replace(sections=columns_of(case.sections) | {"length_km": km, "tracks": tracks})

    nodes = ints(np.arange(len(network)))
    given = register.points.given(nodes)
    columns = overlaid(columns_of(case.stations), given)
    if "tracks" in given:
        gains_loop = room_to_meet(case, given) & flags(given["tracks"].is_valid())
        columns["loop"] = flags(columns["loop"]) | gains_loop
    case = case.replace(stations=columns)
    reading.notices.extend(notices_of_reach(register, network.ids, nodes, used))
    if case.published is not None:
        published = Schedule.of(case, case.published)
        reading.notices.extend(notices_of_crowding(case, most_trains_held(published)))
        reading.notices.extend(notices_of_meets(published, given_single))
    return case.replace(notices=reading.notices)


def room_to_meet(case: Case, known: Mapping[str, Any]) -> Flags:
    """[station] It lies beside single track, and its `known` columns deny it neither a loop nor a second track."""
    network = network_of(case)
    room = np.isin(np.arange(len(network)), network.track_from[network.single])
    if known.get("tracks") is not None:
        room &= ints(known["tracks"], missing=2) > 1
    if known.get("loop") is not None:
        room = np.where(flags(known["loop"].is_valid()), flags(known["loop"], missing=False), room)
    return room


def most_trains_held(schedule: Schedule) -> Ints:
    """[station] At once, and 1 at least."""
    held = np.ones(len(schedule.case.stations), np.int32)
    np.maximum.at(held, schedule.station, trains_at_once(schedule))
    return held
