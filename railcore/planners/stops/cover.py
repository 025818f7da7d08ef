"""Who calls where, with no regard to time: the rows that ask for service, and the least dwell that meets them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railcore.milp import NONE, Model
from railcore.model.arrays import Flags, Longs, ints
from railcore.planners.stops.corridor import Corridor, elapsed

SEAT_TOLERANCE = 1e-7


class Cover(NamedTuple):
    """What each place takes on its own, beyond the calls that must be made."""

    fewest: Longs  # [place] calls; more than there are trains if none is enough
    dwell: Longs  # [station] the shortest of those calls
    welcome: Flags  # [train, station] it may be among the fewest
    needed: Flags  # [train, station] without it they would be more
    floor: int  # no plan dwells less in all


def cover_of(corridor: Corridor) -> Cover:
    """The largest trains first."""
    must = corridor.at_places(corridor.must_call)
    optional = corridor.at_places(corridor.may_call) & ~must
    short = corridor.seats_needed - corridor.seats @ must - SEAT_TOLERANCE
    seats, place = corridor.seats[:, None] * optional, np.arange(len(short))
    largest = np.pad(-np.sort(-seats, axis=0), ((1, 2), (0, 0)))  # so that row n is the nth largest
    offered = largest.cumsum(axis=0)
    calls_needed = np.maximum(corridor.calls_needed - must.sum(axis=0), _calls_for_direct_trains(corridor))
    fewest = np.minimum(np.maximum((offered < short).sum(axis=0), calls_needed), corridor.trains + 1)
    spare = offered[fewest, place] - short
    welcome = optional & (fewest > 0) & (seats >= largest[fewest, place] - spare)
    needed = optional & (fewest > 0) & (seats - largest[fewest + 1, place] > spare)
    dwell = corridor.at_places(corridor.least_dwell).min(axis=0, where=optional, initial=corridor.least_dwell.max())
    forced = (corridor.must_call | corridor.pinned[:, None]) & corridor.between
    floor = corridor.least_dwell[forced].sum() + fewest @ dwell
    return Cover(fewest, dwell[corridor.place], corridor.at_stations(welcome), corridor.at_stations(needed), int(floor))


def _calls_for_direct_trains(corridor: Corridor) -> Longs:
    """[place] Beyond those that must be made. One call can serve every pair of its direction, and none of the other."""
    calls = np.zeros(len(corridor.station), np.int64)
    for end in corridor.pairs.T:
        np.maximum.at(calls, end, corridor.direct_needed - (corridor.links & corridor.must_call[:, end]).sum(axis=0))
    return np.bincount(corridor.place, calls).astype(np.int64)


def floor_cost(corridor: Corridor) -> float:
    """No plan costs less."""
    delay = (corridor.earliest[corridor.leaves] - corridor.wished).sum()
    return float(corridor.delay_cost * delay + corridor.dwell_cost * cover_of(corridor).floor)


def near_floor(corridor: Corridor, most_dwell: float, most_delay: float) -> Corridor:
    """Narrowed as far as keeps every plan with no more dwell, and no more delay, than this above the least.

    Nearly all dwell goes on the calls that the stations need. So no train can lose much more time than those take,
    and most pairs of trains can run in only one order.
    """
    cover, leaves, earliest, latest = cover_of(corridor), corridor.leaves, corridor.earliest, corridor.latest.copy()
    endless = latest.max()
    wait = np.where(corridor.pinned, endless, int(min(most_dwell, endless)))[:, None]
    latest[leaves] = np.minimum(latest[leaves], earliest[leaves] + int(min(most_delay, endless)))
    optional = corridor.may_call & ~corridor.must_call
    too_dear = optional & (corridor.least_dwell - cover.dwell * cover.welcome > wait)
    corridor = replace(
        corridor,
        may_call=corridor.may_call & ~too_dear,
        must_call=corridor.must_call | (cover.needed & (cover.dwell > wait)),
        most_wait=np.minimum(corridor.most_wait, wait[:, 0]),
    )
    forced = corridor.least_dwell * (corridor.must_call & ~optional)
    least = elapsed(forced + cover.dwell * cover.needed, corridor.run_range[0])
    most = elapsed(forced + cover.dwell * cover.welcome, corridor.run_range[1])
    return replace(
        corridor,
        earliest=np.maximum(earliest, (earliest[leaves] - least[leaves])[:, None] + least - wait),
        latest=np.minimum(latest, (latest[leaves] - most[leaves])[:, None] + most + wait),
    )


def with_pairs(corridor: Corridor, pairs: Flags) -> Corridor:
    """A relaxation in which only these pairs need direct trains. The others still need the calls at their ends."""
    calls_needed = ints(corridor.at_places(corridor.must_call).sum(axis=0) + cover_of(corridor).fewest)
    return replace(corridor, calls_needed=calls_needed, direct_needed=corridor.direct_needed * pairs)


def add_calls(model: Model, corridor: Corridor) -> Longs:
    """[train, station] Columns for who calls where, with rows (11) and (12), the stop limit and the direct trains."""
    price = (corridor.dwell_cost * corridor.least_dwell + corridor.call_cost) * corridor.between
    calls = model.variables(lower=corridor.must_call, upper=corridor.may_call, cost=price, integer=True)
    optional = corridor.at_places(np.where(corridor.may_call & ~corridor.must_call, calls, NONE))
    model.put(model.rows(lower=cover_of(corridor).fewest), optional)

    # Seats come in whole lots, and counting them so keeps the relaxation from taking part of one.
    short = np.maximum(
        corridor.seats_needed - corridor.seats @ corridor.at_places(corridor.must_call) - SEAT_TOLERANCE, 0
    )
    seats = corridor.seats[:, None] * (optional != NONE)
    if (seats % 1 == 0).all():
        lot = np.maximum(np.gcd.reduce(seats.astype(np.int64), axis=0), 1)
        seats, short = seats / lot, np.ceil(short / lot)
    model.put(model.rows(lower=short), optional, np.minimum(seats, short))

    limited = np.flatnonzero(corridor.most_calls < (corridor.may_call & corridor.between).sum(axis=1))
    model.put(model.rows(upper=corridor.most_calls[limited])[:, None], calls[limited], corridor.between[limited])

    sure = corridor.direct(corridor.must_call)
    missing = corridor.direct_needed - sure.sum(axis=0)
    train, pair = np.nonzero(corridor.direct(corridor.may_call) & ~sure & (missing > 0))
    direct = model.variables(len(train), upper=1)
    model.constrain((1, direct[:, None]), (-1, calls[train[:, None], corridor.pairs[pair]]), upper=0)
    model.put(model.rows(lower=missing)[pair], direct)
    return calls
