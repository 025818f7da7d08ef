"""Settle one conflict: choose which train gives way, and hold it."""

from railcore.kernels.replan.holds import NO_CAUSE, Dispatch, hold
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import FAR_S, first_from, item_at, key_of
from railcore.kernels.timetable.arcs import ORDERS, SECOND_LEADS, meeting_start, write_order
from railcore.kernels.timetable.breach import (
    FOLLOWING,
    FULL_STATION,
    MEET,
    MIDNIGHT,
    ONE_LINE,
    OTHER_ROW,
    REMEDIES,
    ROW,
    RULE,
    SLOW_ORDER,
)
from railcore.kernels.timetable.constraints import UNCOUNTED, origin_departure
from railcore.model.clock import LAST_TIME_S

ANY_GROUP = -1
SWAP_RELUCTANCE = 2  # trains change order only if that takes less than half the wait
SIGNAL_CHECK_S = 120  # a train loses up to this behind another by running slower, and more by waiting at a stop
LONGEST_CIRCLE = 8  # of trains that wait for each other, as far as one is looked for
DEADLOCK_HOLDS = 6  # an event that is held so often is in a circle of waits all the same


@subkernel
def _write_way(dispatch: Dispatch, way: int) -> int:
    """Overwrite `arcs` with one way to settle `dispatch.first`: an order of two trains, or a remedy. Counts them."""
    constraints = dispatch.timetable.constraints
    breach = dispatch.first
    arcs = dispatch.arcs
    if breach.about[RULE] != FOLLOWING:
        arcs.tail[0] = breach.tail[way]
        arcs.head[0] = breach.head[way]
        arcs.least_s[0] = breach.least_s[way]
        return 1
    time_s = dispatch.timetable.now.time_s
    ahead, behind = meeting_start(constraints.occupations, int(breach.about[ROW]), int(breach.about[OTHER_ROW]))
    if time_s[2 * behind + 1] < time_s[2 * ahead + 1]:
        ahead, behind = behind, ahead
    published_s = constraints.exceptions.published_s
    return write_order(constraints.occupations, published_s, published_s, ahead, behind, way, arcs, 0)


@inlined
def _due_s(dispatch: Dispatch, arc: int) -> int:
    """The time that an arc asks of its head."""
    tail = dispatch.arcs.tail[arc]
    return dispatch.arcs.least_s[arc] + (0 if tail == MIDNIGHT else dispatch.timetable.now.time_s[tail])


@inlined
def _wait_s(dispatch: Dispatch, arcs: int, group: int) -> int:
    """The longest wait that the arcs ask for; 0 if they ask for one that cannot be.

    If only one `group` may wait, it is to be no later than it was when last committed.
    """
    timetable = dispatch.timetable
    latest_s = dispatch.latest_s if group == ANY_GROUP else timetable.committed.time_s
    longest_s = 0
    for arc in range(arcs):
        head = dispatch.arcs.head[arc]
        if head == MIDNIGHT:
            return 0
        due_s = _due_s(dispatch, arc)
        if due_s > timetable.now.time_s[head]:
            its_group = timetable.constraints.ties.group[timetable.constraints.trains.train[head >> 1]]
            may_wait = (group == ANY_GROUP) | (group == its_group)
            if due_s > latest_s[head] or not may_wait:
                return 0
            longest_s = max(longest_s, due_s - timetable.now.time_s[head])
    return longest_s


@inlined
def _order_key(dispatch: Dispatch) -> int:
    """The row that gives way under the `arcs`, and the row that it gives way to."""
    tail, head = dispatch.arcs.tail[0], dispatch.arcs.head[0]
    return key_of(head >> 1, (head if tail == MIDNIGHT else tail) >> 1)


@inlined
def _is_ordered(dispatch: Dispatch, key: int) -> bool:
    orders = dispatch.orders
    index = first_from(orders, 0, len(orders), key)
    return index < len(orders) and orders[index] == key


@subkernel
def _closes_a_circle(dispatch: Dispatch, arcs: int) -> bool:
    """Whether the arcs would have a train wait for one that is itself waiting for it, directly or through others."""
    trains = dispatch.timetable.constraints.trains
    time_s = dispatch.timetable.now.time_s
    arc = 0
    while arc < arcs - 1 and _due_s(dispatch, arc) <= time_s[dispatch.arcs.head[arc]]:
        arc += 1
    event, head = dispatch.arcs.tail[arc], dispatch.arcs.head[arc]
    if event == MIDNIGHT:
        return False
    for _ in range(LONGEST_CIRCLE):
        first_event = 2 * trains.first_row[trains.train[event >> 1]]
        held = event
        while held > first_event and time_s[held] > dispatch.wished_s[held] and dispatch.causes.rule[held] == NO_CAUSE:
            held -= 1
        if dispatch.causes.rule[held] == NO_CAUSE or time_s[dispatch.causes.awaited[held]] > time_s[event]:
            return False
        event = dispatch.causes.awaited[held]
        if trains.train[event >> 1] == trains.train[head >> 1]:
            return event >= head - 1
    return False


@subkernel
def _has_set_standing(dispatch: Dispatch, row: int) -> bool:
    """Whether a train that starts at this row takes a set that has turned there, at a station with a limit."""
    timetable = dispatch.timetable
    if timetable.constraints.station_tracks.room[row] == UNCOUNTED:
        return False
    visits = timetable.visits
    station = timetable.constraints.trains.station[row]
    for rank in range(visits.arrivals.first[station], visits.arrivals.end[station]):
        other = item_at(visits.arrivals, rank)
        if other != row and visits.leaves_as[other] == row:
            return True
    return False


@subkernel
def _is_futile(dispatch: Dispatch) -> bool:
    """Whether the remedy in `arcs` only keeps a standing set in the way for longer, or swaps it for another."""
    constraints = dispatch.timetable.constraints
    about = dispatch.first.about
    tail, head = dispatch.arcs.tail[0], dispatch.arcs.head[0]
    if about[RULE] == MEET or about[RULE] == ONE_LINE:
        return constraints.station_tracks.room[head >> 1] == 1 and _has_set_standing(dispatch, head >> 1)
    if about[RULE] != FULL_STATION or head >> 1 == about[ROW]:
        return False
    if head & 1:
        return _has_set_standing(dispatch, head >> 1)
    return constraints.occupations.track[head >> 1] < 0 and tail >> 1 != about[ROW]


@subkernel
def _best_way(dispatch: Dispatch, group: int) -> int:
    """The way that is among the `orders`, or else has the shortest wait; -1 if there is none. Notes the next best.

    In a circle of waits it is always the train that set out later that gives way, which ends the circle.
    """
    trains = dispatch.timetable.constraints.trains
    is_following = dispatch.first.about[RULE] == FOLLOWING
    best = latest_starter = -1
    best_s = second_s = FAR_S
    best_key = second_key = latest_start = -1
    is_deadlocked = False
    for way in range(ORDERS if is_following else dispatch.first.about[REMEDIES]):
        arcs = _write_way(dispatch, way)
        cost_s = _wait_s(dispatch, arcs, group)
        if cost_s == 0:
            continue
        head = dispatch.arcs.head[0]
        train = trains.train[head >> 1]
        start = key_of(dispatch.wished_s[origin_departure(trains, train)], train)
        if start > latest_start:
            latest_start, latest_starter = start, way
        key = _order_key(dispatch)
        cost_s *= SWAP_RELUCTANCE if is_following and way == SECOND_LEADS else 1
        cost_s *= not _is_ordered(dispatch, key)
        cost_s += LAST_TIME_S * (2 if _is_futile(dispatch) else _closes_a_circle(dispatch, arcs))
        if cost_s < best_s:
            second_s, second_key = best_s, best_key
            best, best_s, best_key = way, cost_s, key
            is_deadlocked = dispatch.times_held[head] >= DEADLOCK_HOLDS
        elif cost_s < second_s:
            second_s, second_key = cost_s, key
    count = dispatch.passed_over_count[0]
    if group == ANY_GROUP and second_s < LAST_TIME_S and count < len(dispatch.passed_over):
        dispatch.passed_over[count] = second_key
        dispatch.passed_over_count[0] += 1
    return latest_starter if is_deadlocked and group == ANY_GROUP else best


@subkernel
def settle(dispatch: Dispatch, group: int) -> bool:
    """Hold a train so that `dispatch.first` is cleared, or is nearer to it. False if none can wait."""
    way = _best_way(dispatch, group)
    if way < 0:
        return False
    rule = dispatch.first.about[RULE]
    for arc in range(_write_way(dispatch, way)):
        tail, head = dispatch.arcs.tail[arc], dispatch.arcs.head[arc]
        due_s = _due_s(dispatch, arc)
        wait_s = due_s - dispatch.timetable.now.time_s[head]
        slows = (rule == SLOW_ORDER and head & 1 == 0) or (rule == FOLLOWING and wait_s <= SIGNAL_CHECK_S)
        if wait_s > 0 and not hold(dispatch, head, due_s, slows, rule, head if tail == MIDNIGHT else tail):
            return False
    return True
