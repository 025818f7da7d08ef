"""Changes of train from track to track, for a search whose trains come and go."""

import numpy as np

from railcore.model.arrays import Flags, Ints, commonest, gather, ints, lookup
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule
from railcore.model.transfers.rules import ANY, BANNED_S, CallKinds, call_kinds, transfer_rules
from railcore.model.transfers.stations import usual_changes


def changes_between_tracks_s(case: Case, arriving: Ints, leaving: Ints) -> Ints:
    """The least time from a train that arrives on each track to one that leaves on the other, or BANNED_S.

    The trains are taken to use their track's commonest platform, and to have its route if it has only one.
    """
    network = network_of(case)
    usual_s = usual_changes(case).between_s(network.track_to[arriving], network.track_from[leaving])
    if case.transfer_rules is None or not case.timetable:
        return ints(np.where(usual_s < 0, BANNED_S, usual_s))
    schedule = Schedule.of(case)
    calls = call_kinds(schedule)
    arrivals = _typical(calls, np.roll(schedule.track, 1), schedule.stops, network.track_to)
    departures = _typical(calls, schedule.track, schedule.stops, network.track_from)
    return transfer_rules(schedule).times_s(arrivals, departures, arriving, leaving, usual_s, case.rules.transfer_s)


def _typical(calls: CallKinds, track: Ints, stops: Flags, station: Ints) -> CallKinds:
    """[track] A call at its `station`, from the calls of the rows that have it."""
    counts = stops & (track >= 0)
    calls, track = calls.take(counts), track[counts]
    first_call = lookup(np.arange(len(station)), track)
    route = gather(calls.route, first_call, ANY)
    route[track[calls.route != route[track]]] = ANY
    return CallKinds(
        station=station,
        platform=gather(commonest(track, calls.platform), first_call, ANY),
        route=route,
        train=np.full(len(station), ANY, np.int32),
    )
