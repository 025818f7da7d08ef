"""The constraints as arcs, `time[head] - time[tail] >= least_s`, for the planners that solve for times."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.arcs import MOST_ARCS_A_TRACK, ORDERS, Arcs, Meetings, write_meetings
from railcore.kernels.timetable.breach import CLOSURE, MIDNIGHT, ONE_LINE, SLOW_ORDER
from railcore.kernels.timetable.constraints import CLASS, ROUTE, UNCOUNTED, UNPOOLED, Occupations, Pools, Ties, Works
from railcore.model.arrays import Ints, gather, ints, offsets, ranges
from railcore.model.clock import LAST_TIME_S
from railcore.model.linking import UNLIMITED_S
from railcore.model.schedule import Schedule
from railcore.operations.fleet import by_class, by_route, next_trains

Arc = tuple[int, int, int]
"""Its tail, its head and its least time. An end that is MIDNIGHT makes it a bound."""


class Choice(NamedTuple):
    """A meeting whose options are single arcs: at least one of them must hold."""

    rule: int  # as `timetable.breach` numbers them
    arcs: tuple[Arc, ...]

    def renumbered(self, number_of: Callable[[int], int]) -> "Choice":
        """With other numbers for its events."""
        arcs = tuple((number_of(tail), number_of(head), least_s) for tail, head, least_s in self.arcs)
        return Choice(self.rule, arcs)


def train_arcs(train: Ints, least_gap_s: Ints, most_gap_s: Ints) -> Arcs:
    """Runs and dwells. All three arrays are [event]."""
    event = np.flatnonzero(train[1:] == train[:-1])
    capped = event[most_gap_s[event] < LAST_TIME_S]
    return Arcs(
        tail=ints(np.append(event, capped + 1)),
        head=ints(np.append(event + 1, capped)),
        least_s=ints(np.append(least_gap_s[event], -most_gap_s[capped])),
    )


def turnaround_arcs(schedule: Schedule, pools: Pools, trains_moved: int | None = None) -> Arcs:
    """Each trainset keeps its trains, by class and by any route that is counted alone. No fleet then grows.

    A set that runs through goes on whatever the times, so it has no arc here. If at most `trains_moved` trains move,
    nor has one whose pool has a spare for each of them, unless it turns at a station whose tracks are counted.
    """
    most_moved = schedule.trains if trains_moved is None else trains_moved
    tracks = ints(schedule.case.stations["tracks"], missing=UNCOUNTED)
    ends_on_counted_track = tracks[schedule.station[schedule.final_row]] != UNCOUNTED
    turns = [np.zeros((0, 2), np.int32)]
    for level, sharing_of in ((CLASS, by_class), (ROUTE, by_route)):
        pool = pools.pool[:, level]
        if (pool == UNPOOLED).all():
            continue
        sharing = sharing_of(schedule)
        next_train = next_trains(schedule, sharing)
        opens = sharing.takes & ~np.isin(np.arange(schedule.trains), next_train)
        spare_sets = pools.most_sets - np.bincount(pool[opens & (pool != UNPOOLED)], minlength=len(pools.most_sets))
        is_kept = gather(spare_sets < most_moved, pool, False)
        if level == CLASS:
            is_kept |= ends_on_counted_track | (pools.max_fleet - opens.sum() < most_moved)
        train = np.flatnonzero((next_train >= 0) & sharing.gives & is_kept)
        turns.append(np.column_stack([train, next_train[train]]))
    arriving, leaving = np.unique(np.concatenate(turns), axis=0).T
    return Arcs(
        tail=ints(2 * schedule.final_row[arriving]),
        head=ints(2 * schedule.origin_row[leaving] + 1),
        least_s=ints(schedule.stock.turnaround_s[arriving]),
    )


def separation_arcs(ties: Ties) -> Arcs:
    """The limits of separations and through links, each once."""
    arcs = np.column_stack([ties.tail, ties.head, ties.least_s])[ties.least_s > -UNLIMITED_S]
    return Arcs(*(ints(column) for column in np.unique(arcs, axis=0).T))


def tie_arcs(ties: Ties, time_s: Ints) -> Arcs:
    """Round each ring of a pattern or of coupled portions, so that its events stay as far apart as at these times."""
    event = np.flatnonzero(ties.next_event != np.arange(len(time_s)))
    following = ties.next_event[event]
    return Arcs(tail=ints(event), head=following, least_s=ints(time_s[following] - time_s[event]))


def meetings_of(
    train: Ints, occupations: Occupations, published_s: Ints, time_s: Ints, room: Ints | None = None
) -> Meetings:
    """Headway, order and single track, as a choice wherever two of these rows' trains share a line.

    An inherited overtaking is on offer where the times `time_s[event]` have one. Given the `room[row]` of the
    stations, opposing trains are also kept from meeting at one that has a single track.
    """
    line = np.where(occupations.single, occupations.track | 1, occupations.track)
    rows, others = _sharing_a_line(train, line)
    pairs = len(rows)
    meetings = Meetings(
        arcs=Arcs(*np.empty((3, ORDERS * MOST_ARCS_A_TRACK * pairs), np.int32)),
        first_arc=np.empty(ORDERS * pairs + 1, np.int32),
        first_option=np.empty(pairs + 1, np.int32),
        rule=np.empty(pairs, np.int32),
        parties=np.empty((pairs, 2), np.int32),
        previous=np.empty(pairs, np.int32),
    )
    room = np.full(len(train), UNCOUNTED, np.int32) if room is None else room
    count = write_meetings(occupations, room, published_s, time_s, rows, others, meetings)
    arcs = meetings.first_arc[ORDERS * count]
    return Meetings(
        arcs=Arcs(*(column[:arcs] for column in meetings.arcs)),
        first_arc=meetings.first_arc[: ORDERS * count + 1],
        first_option=meetings.first_option[: count + 1],
        rule=meetings.rule[:count],
        parties=meetings.parties[:count],
        previous=meetings.previous[:count],
    )


def with_choices(meetings: Meetings, choices: Sequence[Choice], anchor: int, anchor_s: int) -> Meetings:
    """Each choice becomes a meeting. The event `anchor`, which must stay at `anchor_s`, stands in for MIDNIGHT."""
    if not choices:
        return meetings
    tail, head, least_s = ints([arc for choice in choices for arc in choice.arcs]).T
    least_s[tail == MIDNIGHT] -= anchor_s
    least_s[head == MIDNIGHT] += anchor_s
    tail[tail == MIDNIGHT] = anchor
    head[head == MIDNIGHT] = anchor
    first = offsets([len(choice.arcs) for choice in choices])

    def extended(old: Ints, new: Ints | list[int]) -> Ints:
        return np.concatenate([old, new], dtype=np.int32)

    return Meetings(
        arcs=Arcs(*(extended(old, new) for old, new in zip(meetings.arcs, (tail, head, least_s)))),
        first_arc=extended(meetings.first_arc, meetings.first_arc[-1] + np.arange(1, len(tail) + 1, dtype=np.int32)),
        first_option=extended(meetings.first_option, meetings.first_option[-1] + first[1:]),
        rule=extended(meetings.rule, [choice.rule for choice in choices]),
        parties=extended(meetings.parties, np.column_stack([tail, head])[first[:-1]]),
        previous=extended(meetings.previous, [-1] * len(choices)),
    )


def works_choices(
    works: Works, train: Ints, occupations: Occupations, least_run_s: Ints, earliest_s: Ints, latest_s: Ints
) -> Iterator[Choice]:
    """The restrictions that these rows can reach within their windows [event].

    `least_run_s[row]` is what slow orders add to, with no inherited shortfall taken off.
    """
    if not len(works.first):
        return
    track = occupations.track
    at_work: dict[int, list[int]] = {}  # the rows that may be on the one line of each
    for row in np.flatnonzero(gather(np.diff(works.first), track >> 1, 0)).tolist():
        section = track[row] >> 1
        within_reach = [
            work
            for work in range(works.first[section], works.first[section + 1])
            if latest_s[2 * row + 2] > works.start_s[work] and earliest_s[2 * row + 1] < works.end_s[work]
        ]
        for work in within_reach:
            if works.tracks[work] == 0:
                yield Choice(CLOSURE, _ways_round(row, works.start_s[work], works.end_s[work]))
            elif works.tracks[work] == 1:
                at_work.setdefault(work, []).append(row)
        yield from _slow_orders(works, [work for work in within_reach if works.add_s[work]], row, least_run_s[row])

    meet_s = occupations.meet_s
    for work, rows in at_work.items():
        span_s = works.start_s[work], works.end_s[work]
        for row, other in combinations(rows, 2):
            if track[row] != track[other] and train[row] != train[other]:
                in_turn = (2 * row + 2, 2 * other + 1, meet_s), (2 * other + 2, 2 * row + 1, meet_s)
                yield Choice(ONE_LINE, (*in_turn, *_ways_round(row, *span_s), *_ways_round(other, *span_s)))


def _ways_round(row: int, start_s: int, end_s: int) -> tuple[Arc, Arc]:
    """The row leaves its section by the start, or enters it from the end on."""
    return (2 * row + 2, MIDNIGHT, -start_s), (MIDNIGHT, 2 * row + 1, end_s)


def _slow_orders(works: Works, slowing: list[int], row: int, least_run_s: int) -> Iterator[Choice]:
    """A run that lasts past one work's start, from before another's end, is slowed by all that span the two."""
    starts_s, ends_s, add_s = works.start_s[slowing], works.end_s[slowing], works.add_s[slowing]
    for start_s, end_s in product(np.unique(starts_s), np.unique(ends_s)):
        if added_s := add_s[(starts_s <= start_s) & (ends_s >= end_s)].sum():
            slowly = 2 * row + 1, 2 * row + 2, least_run_s + added_s
            yield Choice(SLOW_ORDER, (slowly, *_ways_round(row, start_s, end_s)))


def _sharing_a_line(train: Ints, line: Ints) -> tuple[Ints, Ints]:
    """Rows of two trains on one line, those of each run that the two make together in running order."""
    by_line = np.argsort(line, kind="stable")[np.count_nonzero(line < 0) :]
    after = np.arange(1, len(by_line) + 1)
    later_rows = np.searchsorted(line[by_line], line[by_line], side="right") - after
    rows = np.repeat(by_line, later_rows)
    others = by_line[ranges(after, later_rows)]
    pairs = np.flatnonzero(train[rows] != train[others])
    pairs = pairs[np.lexsort((rows[pairs], (others - rows)[pairs]))]
    return ints(rows[pairs]), ints(others[pairs])
