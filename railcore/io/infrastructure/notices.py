"""How far an infrastructure reaches, and where it is at odds with the case."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.meets import meets_opposing
from railcore.io.infrastructure.register import UNKNOWN, Pair, Register
from railcore.model.arrays import Flags, Ints, ints
from railcore.model.case import Case, network_of
from railcore.model.errors import counted, listing
from railcore.model.schedule import Schedule

FAR_KM = 2.0  # more than the length of any station


def notices_of_reach(register: Register, ids: pa.Array, nodes: Ints, used: list[Pair]) -> Iterator[str]:
    """`ids` are those of the case's stations, `nodes` their nodes, and `used` the pairs of nodes that trains run on."""
    points = register.points
    has_tracks = sum(register.tracks.get(pair, UNKNOWN) != UNKNOWN for pair in used)
    notice = (
        f"{register.source} has {points.matches.sum():,} of the {counted(points.stations, 'station')}, and the tracks "
        f"of {has_tracks:,} of the {counted(len(used), 'section')}."
    )
    if lacking := ids.take(np.flatnonzero(~points.matches)).to_pylist():
        notice += f" It lacks {listing(lacking, 5)}."
    if spliced := ids.take(ints(register.spliced)).to_pylist():
        notice += f" Its sections were divided at {listing(spliced, 3)}."
    if added := len(nodes) - points.stations:
        notice += f" Trains pass {added:,} more of its points, at which they may not stop for passengers."
    yield notice

    if far := ids.take(np.unique(points.node[points.offset_km >= FAR_KM])).to_pylist():
        yield (
            f"{register.source} puts {counted(len(far), 'station')} {FAR_KM:g} km or more from where the case does: "
            f"{listing(far, 3)}. The case's positions stay. See that these ids mean the same places."
        )
    unused = points.table["station"].filter(~np.isin(points.node, nodes)).to_pylist()
    taken = {frozenset(pair) for pair in used}
    idle = sum(frozenset(pair) not in taken for pair in register.tracks) // 2
    left_out = [f"{counted(len(unused), 'point')} ({listing(unused, 3)})"] if unused else []
    left_out += [counted(idle, "section")] if idle else []
    if left_out:
        yield f"Left out {' and '.join(left_out)} of {register.source}, which the case has no use for."


def notices_of_crowding(case: Case, held: Ints) -> Iterator[str]:
    """`held[station]` is the most trains that it holds at once as published."""
    crowded = np.flatnonzero(held > ints(case.stations["tracks"], missing=held.max()))
    if names := [network_of(case).names[station] for station in crowded]:
        yield (
            f"The published timetable has more trains at once than there are tracks at {counted(len(names), 'station')}"
            f": {listing(names, 3)}. Those breaches are inherited, unless rules.enforce names them."
        )


def notices_of_meets(published: Schedule, given_single: Flags) -> Iterator[str]:
    """`given_single[section]` says whether the infrastructure calls it single track."""
    network = network_of(published.case)
    run = np.flatnonzero((published.track >= 0) & ~published.on_bus)
    run = run[given_single[published.track[run] // 2]]
    track = published.track[run]
    meets = meets_opposing(track, published.departure_s[run], published.arrival_s[run + 1])
    names = [
        f"{network.names[network.track_from[2 * section]]} - {network.names[network.track_to[2 * section]]}"
        for section in np.unique(track[meets] // 2)
    ]
    if names:
        yield (
            f"The published timetable has opposing trains on {counted(len(names), 'section')} of single track at once: "
            f"{listing(names, 3)}. Those breaches are inherited, unless rules.enforce names them."
        )
