"""The constraints as arcs, `time[head] - time[tail] >= least_s`, for the planners that solve for times."""

import numpy as np

from railcore.kernels.timetable.arcs import AS_GIVEN, MOST_ARCS_A_TRACK, ORDERS, Arcs, Meetings, write_meetings
from railcore.kernels.timetable.constraints import Occupations, Pools
from railcore.model.arrays import Ints, ints, ranges
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.fleet import trainsets


def train_arcs(train: Ints, least_gap_s: Ints, most_gap_s: Ints) -> Arcs:
    """Runs and dwells. All three arrays are [event]."""
    event = np.flatnonzero(train[1:] == train[:-1])
    capped = event[most_gap_s[event] < LAST_TIME_S]
    return Arcs(
        tail=ints(np.append(event, capped + 1)),
        head=ints(np.append(event + 1, capped)),
        least_s=ints(np.append(least_gap_s[event], -most_gap_s[capped])),
    )


def turnaround_arcs(schedule: Schedule, pools: Pools) -> Arcs:
    """Each trainset keeps its trains, which needs no larger a fleet than the schedule does."""
    trainset = trainsets(schedule)
    train = np.lexsort((schedule.arrival_s[schedule.final_row], schedule.departure_s[schedule.origin_row], trainset))
    same_set = np.diff(trainset[train]) == 0
    arriving, leaving = train[:-1][same_set], train[1:][same_set]
    return Arcs(
        tail=ints(2 * schedule.final_row[arriving]),
        head=ints(2 * schedule.origin_row[leaving] + 1),
        least_s=np.full(len(leaving), pools.turnaround_s, np.int32),
    )


def meetings_of(train: Ints, occupations: Occupations, published_s: Ints, time_s: Ints) -> Meetings:
    """Headway and order, as a choice wherever two of these rows' trains share a track.

    An inherited overtaking is on offer where the times `time_s[event]` have one.
    """
    rows, others = _sharing_a_track(train, occupations.track)
    pairs = len(rows)
    meetings = Meetings(
        arcs=Arcs(*np.empty((3, ORDERS * MOST_ARCS_A_TRACK * pairs), np.int32)),
        first_arc=np.empty(ORDERS * pairs + 1, np.int32),
        parties=np.empty((pairs, 2), np.int32),
        previous=np.empty(pairs, np.int32),
    )
    count = write_meetings(occupations, published_s, time_s, rows, others, meetings)
    arcs = meetings.first_arc[ORDERS * count]
    return Meetings(
        arcs=Arcs(*(column[:arcs] for column in meetings.arcs)),
        first_arc=meetings.first_arc[: ORDERS * count + 1],
        parties=meetings.parties[:count],
        previous=meetings.previous[:count],
    )


def with_fixed_arcs(meetings: Meetings, arcs: Arcs) -> Meetings:
    """Each arc becomes a meeting whose one order is AS_GIVEN."""
    count = len(arcs.tail)
    sizes = np.tile(np.arange(ORDERS) == AS_GIVEN, count)
    return Meetings(
        arcs=Arcs(*(np.append(old, new) for old, new in zip(meetings.arcs, arcs))),
        first_arc=ints(np.append(meetings.first_arc, meetings.first_arc[-1] + np.cumsum(sizes))),
        parties=ints(np.concatenate([meetings.parties, np.column_stack([arcs.tail, arcs.head])])),
        previous=ints(np.append(meetings.previous, np.full(count, -1))),
    )


def _sharing_a_track(train: Ints, track: Ints) -> tuple[Ints, Ints]:
    """Rows of two trains on one track, those of each run that the two make together in running order."""
    by_track = np.argsort(track, kind="stable")[np.count_nonzero(track < 0) :]
    after = np.arange(1, len(by_track) + 1)
    later_rows = np.searchsorted(track[by_track], track[by_track], side="right") - after
    rows = np.repeat(by_track, later_rows)
    others = by_track[ranges(after, later_rows)]
    pairs = np.flatnonzero(train[rows] != train[others])
    pairs = pairs[np.lexsort((rows[pairs], (others - rows)[pairs]))]
    return ints(rows[pairs]), ints(others[pairs])
