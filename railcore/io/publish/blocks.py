"""The agency's blocks on one day of the plan: kept where they still work, and otherwise mended."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from railcore.io.gtfs.blocks import LONGEST_STAND_S, Successions
from railcore.io.publish.planned_calls import NEW, PlannedCalls
from railcore.model.arrays import Flags, Ints, gather, ints, pair_keys
from railcore.operations.fleet import by_class, next_trains

CANCELLED = -2
OUTSIDE = -1  # a trip that is no train of the plan
# What two trips are worth in one block: for each that is short of a neighbour, and if the two followed each other in
# the feed, or do in the plan's workings. Each pair costs a little, so that no two are joined for nothing.
NEEDED, AS_PUBLISHED, AS_PLANNED, PAIR_COST = 1000, 10, 1, 2


class Ends(NamedTuple):
    """When and where a trip begins and ends. It holds its vehicle from `comes_s` to `goes_s`."""

    leaves_s: int
    arrives_s: int
    comes_s: int
    goes_s: int
    origin: int
    destination: int

    def overlaps(self, later: "Ends") -> bool:
        """Two trips that give the same times for the call at which one becomes the other do not. Takes arrays too."""
        differ = (self.arrives_s != later.comes_s) | (self.goes_s != later.leaves_s)
        return (self.goes_s > later.comes_s) & differ


@dataclass(frozen=True, eq=False)
class Member:
    """A trip of a block, or a train that the plan adds."""

    trip: int  # or NEW
    train: int  # or OUTSIDE or CANCELLED
    block: int  # or NEW
    before: Ends
    after: Ends


class Blocks:
    """A block is cut wherever the plan leaves its vehicle unable to run the next trip. At the stations where that is,
    arrivals are then matched to departures anew, with as few changes as will join the loose ends.

    Blocks are numbered as in `FeedTrains.block`, and new ones after those.
    """

    def __init__(self, calls: PlannedCalls) -> None:
        self._calls = calls
        self._feed = feed = calls.feed
        plan = calls.plan
        self.mended: set[int] = set()
        self._new_blocks: dict[tuple[int, int], int] = {}
        is_plain = np.isin(np.arange(len(feed.trips)), feed.departures.trip[feed.departures.start_s < 0])
        self._block = ints(np.where(is_plain, feed.block, -1))  # [trip]
        self._has_blocks = bool((gather(self._block, calls.trip, -1) >= 0).any())
        if not self._has_blocks:
            return
        sharing = by_class(plan)
        self._next_train = next_trains(plan, sharing)
        self._kind = pair_keys(sharing.pool, sharing.length)
        self._through = pair_keys(*(plan.train[rows] for rows in plan.linking.through))

    @property
    def new_count(self) -> int:
        return len(self._new_blocks)

    def of_day(self, running: Flags, train_of: dict[int, int], new_trains: list[int]) -> dict[tuple[int, int], int]:
        """The block of each (trip, train) that needs another. `train_of` a trip may also be CANCELLED."""
        if not self._has_blocks or not (new_trains or self._calls.touched.any()):
            return {}
        of_plan = np.isin(self._block, self._block[list(train_of)]) & (self._block >= 0)
        trips = np.flatnonzero(running & of_plan).tolist()
        members = [self._member(trip, train_of.get(trip, OUTSIDE)) for trip in trips]
        published = _successions(sorted(members, key=lambda member: member.before))
        members = sorted((each for each in members if each.train != CANCELLED), key=lambda member: member.after)
        in_turn = _successions(members)
        following = {one: other for one, other in in_turn.items() if self._works(one, other, published.get(one))}
        added = [self._member(NEW, train) for train in new_trains]
        if len(following) == len(in_turn) and not added:
            return {}
        members += added
        need_next, need_last = {*published, *added}, {*published.values(), *added}
        stations = {each.after.destination for each in need_next.difference(following) if each.train >= 0}
        stations |= {each.after.origin for each in need_last.difference(following.values()) if each.train >= 0}
        for station in sorted(stations):
            self._match_at(station, members, following, need_next, need_last)
        return self._numbered(_chains(members, following))

    def _member(self, trip: int, train: int) -> Member:
        calls, feed = self._calls, self._feed
        ends = []
        if trip != NEW:
            first, last = feed.first_call[trip], feed.last_call[trip]
            ends.append(_ends(feed.calls.arrival_s, feed.calls.departure_s, first, last, feed.place[[first, last]]))
        if train >= 0 and calls.changed[train]:
            rows, first = calls.rows, calls.first_row[train]
            last = first + calls.size[train] - 1
            stations = calls.plan.station[rows.planned_row[[first, last]]]
            ends.append(_ends(rows.arrival_s, rows.departure_s, first, last, stations))
        block = NEW if trip == NEW else int(self._block[trip])
        return Member(trip=trip, train=train, block=block, before=ends[0], after=ends[-1])

    def _works(self, one: Member, other: Member, published_next: Member | None) -> bool:
        """Whether two trips of a block may follow each other. What was wrong in the feed is the agency's business."""
        if other is not published_next:
            return bool(self._may_follow([one], [other])[0, 0])
        if one.before.overlaps(other.before) or (one.before, other.before) == (one.after, other.after):
            return True
        if one.after.destination == other.after.origin and self._newly_runs_through(one, other):
            return False
        least_s = other.before.leaves_s - one.before.arrives_s  # an empty run keeps all the time that it had
        if one.after.destination == other.after.origin:
            least_s = min(least_s, int(self._turnaround_s(ints([one.train]), ints([other.train]))[0]))
        elif (one.after.destination, other.after.origin) != (one.before.destination, other.before.origin):
            return False
        return other.after.leaves_s - one.after.arrives_s >= least_s and not one.after.overlaps(other.after)

    def _newly_runs_through(self, one: Member, other: Member) -> bool:
        """Whether a block would now let passengers stay seated, which neither the feed nor the plan does."""
        calls = self._calls
        if min(one.train, other.train) < 0:  # its way is not known
            was_laid_over = other.before.leaves_s - one.before.arrives_s > LONGEST_STAND_S
            return was_laid_over and other.after.leaves_s - one.after.arrives_s <= LONGEST_STAND_S
        pair = Successions(ints([one.train]), ints([other.train]))
        ran_through = Successions(*(calls.source[train] for train in pair)).run_through(calls.published)[0]
        ran_through &= one.before.destination == other.before.origin
        return bool(pair.run_through(calls.plan)[0] and not ran_through and not self._are_linked(*pair)[0])

    def _may_follow(self, arriving: list[Member], leaving: list[Member]) -> Flags:
        """[arriving, leaving] For trips that did not. A block would let passengers stay in a train that runs on."""
        row, column = (index.ravel() for index in np.indices((len(arriving), len(leaving))))
        one = Ends(*np.array([each.after for each in arriving])[row].T)
        other = Ends(*np.array([each.after for each in leaving])[column].T)
        train = ints([each.train for each in arriving])[row]
        next_train = ints([each.train for each in leaving])[column]
        in_time = other.leaves_s - one.arrives_s >= self._turnaround_s(train, next_train)
        in_time &= (other.leaves_s > one.leaves_s) & np.logical_not(one.overlaps(other))
        outside = np.minimum(train, next_train) < 0  # its way is not known
        laid_over = other.leaves_s - one.arrives_s > LONGEST_STAND_S
        turns = ~Successions(train, next_train).run_through(self._calls.plan)
        suits = (turns & (self._kind[train] == self._kind[next_train])) | self._are_linked(train, next_train)
        return (in_time & np.where(outside, laid_over, suits) & (one.destination == other.origin)).reshape(
            len(arriving), len(leaving)
        )

    def _are_linked(self, train: Ints, next_train: Ints) -> Flags:
        return np.isin(pair_keys(train, next_train), self._through)

    def _turnaround_s(self, train: Ints, next_train: Ints) -> Ints:
        plan = self._calls.plan
        turnaround_s = np.where(train < 0, plan.case.rules.turnaround_s, plan.stock.turnaround_s[train])
        return ints(np.where(self._are_linked(train, next_train), 0, turnaround_s))

    def _match_at(
        self,
        station: int,
        members: list[Member],
        following: dict[Member, Member],
        need_next: set[Member],
        need_last: set[Member],
    ) -> None:
        """Change `following` for the plan's trains that turn at a station."""
        from scipy.optimize import linear_sum_assignment  # slow to import, and few exports need it

        arriving = [each for each in members if each.train >= 0 and each.after.destination == station]
        leaving = [each for each in members if each.train >= 0 and each.after.origin == station]
        at_station = set(leaving)
        turning = {
            one: other for one in arriving if (other := following.get(one)) in at_station and self._turns(one, other)
        }
        held = set(following.values()).difference(turning.values())
        arriving = [each for each in arriving if each in turning or each not in following]
        leaving = [each for each in leaving if each not in held]
        if not arriving or not leaving:
            return
        as_published = np.array([[turning.get(one) is other for other in leaving] for one in arriving])
        as_planned = self._next_train[[each.train for each in arriving], None] == [each.train for each in leaving]
        needs = np.add.outer([int(each in need_next) for each in arriving], [each in need_last for each in leaving])
        worth = NEEDED * needs + AS_PUBLISHED * as_published + AS_PLANNED * as_planned - PAIR_COST
        worth = np.where(as_published | self._may_follow(arriving, leaving), worth.clip(min=0), 0)
        for one in turning:
            del following[one]
        for row, column in zip(*linear_sum_assignment(worth, maximize=True)):
            if worth[row, column]:
                following[arriving[row]] = leaving[column]

    def _turns(self, one: Member, other: Member) -> bool:
        """Otherwise passengers may stay seated, and the two stay together."""
        pair = Successions(ints([one.train]), ints([other.train]))
        return not (pair.run_through(self._calls.plan) | self._are_linked(*pair))[0]

    def _numbered(self, chains: list[list[Member]]) -> dict[tuple[int, int], int]:
        """Each block's number goes to the chain that has most of its trips."""
        shares = Counter((number, each.block) for number, chain in enumerate(chains) for each in chain)
        block_of: dict[int, int] = {}
        taken = {NEW}
        for (number, block), _ in shares.most_common():
            if number not in block_of and block not in taken:
                block_of[number] = block
                taken.add(block)
        known = int(self._feed.block.max()) + 1
        blocks = {}
        for number, chain in enumerate(chains):
            if number not in block_of:
                first = chain[0].trip, chain[0].train
                block_of[number] = self._new_blocks.setdefault(first, known + len(self._new_blocks))
            for each in chain:
                if each.block != block_of[number]:
                    blocks[each.trip, each.train] = block_of[number]
                    self.mended |= {each.block} - {NEW}
        return blocks


def _ends(arrival_s: Ints, departure_s: Ints, first: int, last: int, stations: Ints) -> Ends:
    return Ends(
        leaves_s=int(departure_s[first]),
        arrives_s=int(arrival_s[last]),
        comes_s=int(arrival_s[first]),
        goes_s=int(departure_s[last]),
        origin=int(stations[0]),
        destination=int(stations[1]),
    )


def _successions(in_order: Iterable[Member]) -> dict[Member, Member]:
    """The next of its block for each that has one."""
    of_block = defaultdict(list)
    for member in in_order:
        of_block[member.block].append(member)
    return {one: other for own in of_block.values() for one, other in pairwise(own)}


def _chains(members: list[Member], following: dict[Member, Member]) -> list[list[Member]]:
    followers = set(following.values())
    chains = [[member] for member in members if member not in followers]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return chains
