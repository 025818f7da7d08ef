"""The agency's blocks on one day of the plan: kept where they still work, and otherwise mended."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from railcore.io.gtfs.blocks import Successions
from railcore.io.publish.planned_calls import NEW, PlannedCalls
from railcore.model.arrays import Flags, gather, ints
from railcore.operations.fleet import by_class, next_trains

CANCELLED = -2
OUTSIDE = -1  # a trip that is no train of the plan


class Ends(NamedTuple):
    """When and where a trip begins and ends. It holds its vehicle from `comes_s` to `goes_s`."""

    leaves_s: int
    arrives_s: int
    comes_s: int
    goes_s: int
    origin: int
    destination: int

    def overlaps(self, later: "Ends") -> bool:
        """Two trips that give the same times for the call at which one becomes the other do not."""
        same_call = (self.arrives_s, self.goes_s) == (later.comes_s, later.leaves_s)
        return self.goes_s > later.comes_s and not same_call


@dataclass(frozen=True)
class Member:
    """A trip of a block, or a train that the plan adds."""

    trip: int  # or NEW
    train: int  # or OUTSIDE
    before: Ends | None
    after: Ends | None  # None if it is cancelled


class Blocks:
    """A block is cut wherever the plan leaves its vehicle unable to run the next trip. The pieces are then joined up as
    the plan's workings join trains. Blocks are numbered as in `FeedTrains.block`, and new ones after those."""

    def __init__(self, calls: PlannedCalls) -> None:
        self._calls = calls
        self._feed = feed = calls.feed
        plan = calls.plan
        self.known = int(feed.block.max(initial=-1)) + 1
        self.mended: set[int] = set()
        self._new_blocks: dict[tuple[int, int], int] = {}
        self._trips_of_block = defaultdict(list)
        is_plain = np.isin(np.arange(len(feed.trips)), feed.departures.trip[feed.departures.start_s < 0])
        for trip in np.flatnonzero((feed.block >= 0) & is_plain).tolist():
            self._trips_of_block[int(feed.block[trip])].append(trip)
        self._has_blocks = bool((gather(feed.block, calls.trip, -1) >= 0).any())
        if not self._has_blocks:
            return
        sharing = by_class(plan)
        self._next_train = next_trains(plan, sharing)
        self._kind = list(zip(sharing.pool.tolist(), sharing.length.tolist()))
        self._through = set(zip(*(plan.train[rows].tolist() for rows in plan.linking.through)))

    @property
    def new_count(self) -> int:
        return len(self._new_blocks)

    def of_day(
        self, running: Flags, train_of_trip: dict[int, int], new_trains: list[int]
    ) -> dict[tuple[int, int], int]:
        """The block of each (trip, train) that needs another. `train_of_trip` may also say CANCELLED."""
        if not self._has_blocks:
            return {}
        calls, feed = self._calls, self._feed
        touched = [trip for trip, train in train_of_trip.items() if train == CANCELLED or calls.changed[train]]
        pieces: list[tuple[int, list[Member]]] = []  # with the block that each may keep, or NEW
        for block in sorted(set(feed.block[touched].tolist()) - {-1}):
            trips = [trip for trip in self._trips_of_block[block] if running[trip]]
            own = self._pieces([self._member(trip, train_of_trip.get(trip, OUTSIDE)) for trip in trips])
            if len(own) > 1:
                self.mended.add(block)
                longest = max(own, key=len)
                pieces += [(block if piece is longest else NEW, piece) for piece in own]
        pieces += [(NEW, [self._member(NEW, train)]) for train in new_trains]
        blocks: dict[tuple[int, int], int] = {}
        for block, members in self._joined(pieces):
            if block == NEW:
                first = members[0].trip, members[0].train
                block = self._new_blocks.setdefault(first, self.known + len(self._new_blocks))
            others = (each for each in members if each.trip == NEW or feed.block[each.trip] != block)
            blocks |= {(each.trip, each.train): block for each in others}
        return blocks

    def _member(self, trip: int, train: int) -> Member:
        calls, feed = self._calls, self._feed
        before = None
        if trip != NEW:
            first, last = feed.first_call[trip], feed.last_call[trip]
            before = _ends(feed.calls.arrival_s, feed.calls.departure_s, first, last, feed.place[[first, last]])
        after = None if train == CANCELLED else before
        if train >= 0 and calls.changed[train]:
            rows, first = calls.rows, calls.first_row[train]
            last = first + calls.size[train] - 1
            stations = calls.plan.station[rows.planned_row[[first, last]]]
            after = _ends(rows.arrival_s, rows.departure_s, first, last, stations)
        return Member(trip=trip, train=train, before=before, after=after)

    def _pieces(self, members: list[Member]) -> list[list[Member]]:
        followed = set(pairwise(sorted(members, key=lambda member: member.before or ())))
        running = sorted((member for member in members if member.after), key=lambda member: member.after or ())
        pieces = [running[:1]]
        for one, other in pairwise(running):
            if not (self._still_follows(one, other) if (one, other) in followed else self._may_follow(one, other)):
                pieces.append([])
            pieces[-1].append(other)
        return pieces

    def _still_follows(self, one: Member, other: Member) -> bool:
        """For two that followed each other in the feed. What was wrong with that already is the agency's business."""
        assert one.before and one.after and other.before and other.after
        if one.before.overlaps(other.before):
            return True
        same_places = (one.after.destination, other.after.origin) == (one.before.destination, other.before.origin)
        least_s = other.before.leaves_s - one.before.arrives_s
        if one.after.destination == other.after.origin:
            least_s = min(least_s, self._turnaround_s(one, other))
        elif not same_places:
            return False
        # An empty run between two stations keeps all the time that it had.
        return other.after.leaves_s - one.after.arrives_s >= least_s and not one.after.overlaps(other.after)

    def _may_follow(self, one: Member, other: Member) -> bool:
        """For two that did not. A block would tell passengers that they may stay seated on a train that runs on."""
        assert one.after and other.after
        if one.after.destination != other.after.origin or one.after.overlaps(other.after):
            return False
        if other.after.leaves_s - one.after.arrives_s < self._turnaround_s(one, other):
            return False
        if min(one.train, other.train) < 0 or (one.train, other.train) in self._through:
            return True
        runs_on = Successions(ints([one.train]), ints([other.train])).run_through(self._calls.plan)[0]
        return not runs_on and self._kind[one.train] == self._kind[other.train]

    def _turnaround_s(self, one: Member, other: Member) -> int:
        plan = self._calls.plan
        if (one.train, other.train) in self._through:
            return 0
        return plan.case.rules.turnaround_s if one.train < 0 else int(plan.stock.turnaround_s[one.train])

    def _joined(self, pieces: list[tuple[int, list[Member]]]) -> list[tuple[int, list[Member]]]:
        """A piece follows the train that the plan's workings put before it, or else the one that has waited longest."""
        waiting: dict[int, list[tuple[int, list[Member]]]] = defaultdict(list)  # by the station where they end
        for block, piece in sorted(pieces, key=lambda each: each[1][0].after or ()):
            first, last = piece[0], piece[-1]
            assert first.after and last.after
            here = waiting[first.after.origin]
            ready = [each for each in here if min(each[1][-1].train, first.train) >= 0]
            ready = [each for each in ready if self._may_follow(each[1][-1], first)]
            if ready:
                chosen = min(ready, key=lambda each: self._preference(each[1][-1], first))
                here.remove(chosen)
                block = block if chosen[0] == NEW else chosen[0]
                piece = chosen[1] + piece
            waiting[last.after.destination].append((block, piece))
        return [each for here in waiting.values() for each in here]

    def _preference(self, one: Member, other: Member) -> tuple[bool, int]:
        assert one.after
        return self._next_train[one.train] != other.train, one.after.arrives_s


def _ends(arrival_s: np.ndarray, departure_s: np.ndarray, first: int, last: int, stations: np.ndarray) -> Ends:
    return Ends(
        leaves_s=int(departure_s[first]),
        arrives_s=int(arrival_s[last]),
        comes_s=int(arrival_s[first]),
        goes_s=int(departure_s[last]),
        origin=int(stations[0]),
        destination=int(stations[1]),
    )
