"""Which trains can meet, and in which orders they can run, as far as their windows and dwells settle that."""

from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Longs
from railcore.planners.stops.corridor import ARRIVALS, DEPARTURES, SECTION_EVENTS, Corridor


class TrainOrders(NamedTuple):
    """The pairs of trains that may meet, each both ways round: `one` and `other` are swapped in the second half."""

    one: Longs  # [pair]
    other: Longs  # [pair]
    shared: Flags  # [pair, section] both run there
    may_lead: Flags  # [pair, section] `one` may run ahead of `other`

    def swapped(self, values: Any) -> Any:
        """[pair] The value of the same two trains the other way round."""
        return np.roll(values, len(self.one) // 2, axis=0)

    @property
    def may_follow(self) -> Flags:
        """[pair, section] `other` may run ahead of `one`."""
        return self.swapped(self.may_lead)

    @property
    def blocked(self) -> Flags:
        """[pair, section] Neither can lead."""
        return self.shared & ~self.may_lead & ~self.may_follow


def may_meet(corridor: Corridor) -> Flags:
    """[train, train] Neither is sure to stay a headway ahead of the other, and they are not both pinned."""
    earliest, latest = corridor.earliest[:, SECTION_EVENTS], corridor.latest[:, SECTION_EVENTS]
    always_ahead = np.ones((corridor.trains, corridor.trains), bool)
    for event, headway in enumerate(corridor.headways):
        runs = corridor.runs[:, event // 2]
        both_run = runs[:, None] & runs
        always_ahead &= (latest[:, event, None] + headway <= earliest[:, event]) | ~both_run
    both_pinned = corridor.pinned[:, None] & corridor.pinned
    return ~(always_ahead | always_ahead.T | both_pinned)


def orders_of(corridor: Corridor, may_overtake: Flags | None = None) -> TrainOrders:
    """What a tightened corridor leaves open. `may_overtake[i, j]` lets train j overtake i; without it, any may."""
    lower, higher = np.nonzero(np.triu(may_meet(corridor), 1))
    one, other = np.concatenate([lower, higher]), np.concatenate([higher, lower])
    shared = corridor.runs[one] & corridor.runs[other]
    can_be_ahead = corridor.earliest[one, SECTION_EVENTS] + corridor.headways <= corridor.latest[other, SECTION_EVENTS]
    on_entry, on_exit = can_be_ahead[:, 0::2], can_be_ahead[:, 1::2]
    may_lead = shared & on_entry & on_exit
    orders = TrainOrders(one=one, other=other, shared=shared, may_lead=may_lead)

    # An order that is ruled out on one section stays so until a station where it can change.
    may_lose_lead = may_be_overtaken(corridor)[one]  # [pair, station]
    if may_overtake is not None:
        may_lose_lead &= may_overtake[one, other, None]
    may_take_lead = orders.swapped(may_lose_lead)
    joins_or_parts = ~(shared[:, :-1] & shared[:, 1:])  # [pair, station - 1]
    inner_stations = range(1, shared.shape[1])  # station s lies between sections s - 1 and s
    for station in inner_stations:
        may_lead[:, station] &= may_lead[:, station - 1] | may_take_lead[:, station] | joins_or_parts[:, station - 1]
    for station in reversed(inner_stations):
        may_lead[:, station - 1] &= may_lead[:, station] | may_lose_lead[:, station] | joins_or_parts[:, station - 1]
    return orders


def most_waits(corridor: Corridor) -> tuple[Longs, Longs]:
    """[train, station] The longest that it can wait at a call, beyond the least dwell, and at a pass."""
    window = corridor.latest[:, DEPARTURES] - corridor.earliest[:, ARRIVALS]
    most_wait = corridor.most_wait[:, None] * corridor.intermediate
    at_call = np.minimum(np.minimum(corridor.most_dwell, window) - corridor.least_dwell, most_wait)
    at_pass = np.minimum(np.minimum(corridor.most_standing, window), most_wait)
    return np.where(corridor.may_call, at_call, 0), np.where(corridor.must_call, 0, at_pass)


def may_be_overtaken(corridor: Corridor) -> Flags:
    """[train, station] The station allows overtaking, and the train can stand there for both headways."""
    at_call, at_pass = most_waits(corridor)
    longest_dwell = np.maximum(at_call + corridor.least_dwell * corridor.may_call, at_pass)
    return corridor.overtaking & (longest_dwell >= corridor.overtaken_dwell)
