"""The covering bound: the fewest calls that give each station its service, with no regard to time, and their dwell."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Floats, Longs, ints
from railcore.planners.stops.corridor import Corridor, elapsed

SEAT_TOLERANCE = 1e-7


class CallCover(NamedTuple):
    """What each line station takes on its own, beyond the calls that must be made."""

    fewest_calls: Longs  # [line station]; more than there are trains if no number is enough
    call_dwell: Longs  # [station] the shortest dwell of an optional call
    eligible: Flags  # [train, station] it may be among the fewest calls
    essential: Flags  # [train, station] without it they would be more
    total_dwell: int  # no plan dwells less in all


def seats_short(corridor: Corridor) -> Floats:
    """[line station] The seats that it needs beyond those of the calls that must be made. It can be negative."""
    return corridor.seats_needed - corridor.seats @ corridor.by_line_station(corridor.must_call) - SEAT_TOLERANCE


def cover_of(corridor: Corridor) -> CallCover:
    """The fewest calls are those of the largest trains."""
    must_call = corridor.by_line_station(corridor.must_call)
    optional = corridor.by_line_station(corridor.optional_call)
    short = seats_short(corridor)
    seats = corridor.seats[:, None] * optional
    descending = -np.sort(-seats, axis=0)
    nth_largest = np.pad(descending, ((1, 2), (0, 0)))  # [n, line station], with 0 for n = 0 and past the last train
    offered_by_largest = nth_largest.cumsum(axis=0)

    calls_for_seats = (offered_by_largest < short).sum(axis=0)
    calls_asked_for = np.maximum(corridor.calls_needed - must_call.sum(axis=0), _calls_for_direct_trains(corridor))
    fewest = np.minimum(np.maximum(calls_for_seats, calls_asked_for), corridor.trains + 1)

    # A train is eligible if it could replace the smallest of them, and essential if the next could not replace it.
    line_station = np.arange(len(short))
    spare_seats = offered_by_largest[fewest, line_station] - short
    candidate = optional & (fewest > 0)
    eligible = candidate & (seats >= nth_largest[fewest, line_station] - spare_seats)
    essential = candidate & (seats - nth_largest[fewest + 1, line_station] > spare_seats)

    least_dwell = corridor.by_line_station(corridor.least_dwell)
    call_dwell = least_dwell.min(axis=0, where=optional, initial=corridor.least_dwell.max())
    must_stand = (corridor.must_call | corridor.pinned[:, None]) & corridor.intermediate
    return CallCover(
        fewest_calls=fewest,
        call_dwell=call_dwell[corridor.line_station],
        eligible=corridor.by_station(eligible),
        essential=corridor.by_station(essential),
        total_dwell=int(corridor.least_dwell[must_stand].sum() + fewest @ call_dwell),
    )


def _calls_for_direct_trains(corridor: Corridor) -> Longs:
    """[line station] Beyond those that must be made. One call can serve every pair of its direction, and no other."""
    calls = np.zeros(len(corridor.station), np.int64)
    for end in corridor.pairs.T:
        certain = (corridor.may_serve & corridor.must_call[:, end]).sum(axis=0)
        np.maximum.at(calls, end, corridor.direct_needed - certain)
    return np.bincount(corridor.line_station, calls).astype(np.int64)


def cover_bound(corridor: Corridor) -> float:
    """No plan costs less."""
    least_delay = (corridor.earliest[corridor.at_origin] - corridor.wished).sum()
    return float(corridor.delay_cost * least_delay + corridor.dwell_cost * cover_of(corridor).total_dwell)


def near_cover(corridor: Corridor, extra_dwell: float, extra_delay: float) -> Corridor:
    """Narrowed, but not so as to lose any plan with at most this much dwell and delay above the covering bound's.

    Nearly all dwell goes on the calls that the stations need. So no train can lose much more time than those take,
    and most pairs of trains can run in only one order.
    """
    cover = cover_of(corridor)
    at_origin = corridor.at_origin
    earliest, latest = corridor.earliest, corridor.latest.copy()
    unlimited = latest.max()
    wait = np.where(corridor.pinned, unlimited, int(min(extra_dwell, unlimited)))[:, None]
    latest[at_origin] = np.minimum(latest[at_origin], earliest[at_origin] + int(min(extra_delay, unlimited)))

    compulsory_dwell = corridor.least_dwell * corridor.must_call
    dwell_if_made = corridor.least_dwell - cover.call_dwell * cover.eligible  # what the call adds to the cover's
    too_long = corridor.optional_call & (dwell_if_made > wait)
    indispensable = cover.essential & (cover.call_dwell > wait)
    narrowed = replace(
        corridor,
        may_call=corridor.may_call & ~too_long,
        must_call=corridor.must_call | indispensable,
        most_wait=np.minimum(corridor.most_wait, wait[:, 0]),
    )
    fastest = elapsed(compulsory_dwell + cover.call_dwell * cover.essential, narrowed.least_run)
    slowest = elapsed(compulsory_dwell + cover.call_dwell * cover.eligible, narrowed.most_run)
    return replace(
        narrowed,
        earliest=np.maximum(earliest, (earliest[at_origin] - fastest[at_origin])[:, None] + fastest - wait),
        latest=np.minimum(latest, (latest[at_origin] - slowest[at_origin])[:, None] + slowest + wait),
    )


def with_only_pairs(corridor: Corridor, pairs: Flags) -> Corridor:
    """A relaxation in which only these pairs need direct trains. The others still need the calls at their ends."""
    compulsory_calls = corridor.by_line_station(corridor.must_call).sum(axis=0)
    calls_needed = ints(compulsory_calls + cover_of(corridor).fewest_calls)
    return replace(corridor, calls_needed=calls_needed, direct_needed=np.where(pairs, corridor.direct_needed, 0))
