"""The forward pass of `queues.board` for all lanes at once, over only the legs that a move can affect.

Nobody is followed. A leg's page says, for each lane, how many of its queue's starters have boarded so far (`TAKEN`),
the sum of the times at which they came (`MOMENT`), who is on board (`LOAD`), and up to which time those who change
have boarded (`MARKER`). They become ready evenly within their second, so a fraction of a second is a share of them.
The loops over lanes multiply by flags where a branch would keep them from becoming vector code.
"""

import math

from railcore.kernels.queueing.choices import AT_DESTINATION, invalidate_connections, links_of
from railcore.kernels.queueing.simulation import CHANGE_SHIFT, CHANGERS, PASSENGER_EPSILON, STARTERS
from railcore.kernels.queueing.state import (
    BACKWARD,
    FORWARD,
    LOAD,
    MARKER,
    MOMENT,
    TAKEN,
    TO_QUEUE,
    QueueDemand,
    QueueState,
    arrival_before,
    invalidate,
    new_page,
    onward_leg,
    ready_s,
    set_page,
)
from railcore.kernels.runtime.jit import inlined, summing
from railcore.kernels.runtime.sorted_lists import FAR_S, item_at, rank_from, time_at
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
LEG, READY_S, CODE, WANTING = range(4)  # of a group that changes trains
COUNT, TIME_SUM, RATE = range(3)  # of a knot of the demand's curve
OLD_MARKER = 4  # the row of `work` that holds the marker that the departure before left
SECANT_STEPS = 6


@inlined
def _knot_at(demand: QueueDemand, queue: int, time_s: int) -> int:
    knot = demand.first_knot[queue]
    span = demand.first_knot[queue + 1] - knot
    while span > 1:
        half = span >> 1
        knot += half * (demand.knot_s[knot + half] <= time_s)
        span -= half
    return knot


@inlined
def come_by(demand: QueueDemand, queue: int, time_s: int, count: Floats, moment: Floats) -> None:
    """Overwrite each lane's starters who have come by then, and the sum of their times."""
    knot = _knot_at(demand, queue, time_s)
    curve = demand.curve[knot]
    since_s = time_s - demand.knot_s[knot]
    mean_s = (time_s + demand.knot_s[knot]) / 2
    for lane in range(len(count)):
        more = curve[RATE, lane] * since_s
        count[lane], moment[lane] = curve[COUNT, lane] + more, curve[TIME_SUM, lane] + more * mean_s


@summing
def _wanting(
    demand: QueueDemand, queue: int, choice: Ints, taken: Floats, groups: Floats, size: int, by_s: int
) -> float:
    """Those who have come by then, still wait, and want the train."""
    knot = _knot_at(demand, queue, by_s)
    curve = demand.curve[knot]
    since_s = by_s - demand.knot_s[knot]
    total = 0.0
    for lane in range(len(taken)):
        waiting = curve[COUNT, lane] + curve[RATE, lane] * since_s - taken[lane]
        total += waiting if (choice[lane] & STARTERS != 0) & (waiting > 0) else 0.0
    for group in range(size):
        total += groups[WANTING, group] * (groups[READY_S, group] <= by_s)
    return total


@inlined
def _cut_off(
    demand: QueueDemand, state: QueueState, leg: int, before: int, size: int, free: float
) -> tuple[int, float]:
    """The last second whose passengers all fit into the free seats, and the share of the next second's that do."""
    pages = state.pages
    queue = demand.queue[state.rows[leg].track]
    choice = pages.choice[pages.page[leg, BACKWARD]]
    taken = pages.vectors[before, TAKEN]
    guess_s = state.rows[leg].departure_s
    fits_s, fitting = -1, 0.0
    late_s, too_many = guess_s + 1, math.inf
    last_s, last_count = 0, 0.0
    steps = 0
    while late_s - fits_s > 1:
        count = _wanting(demand, queue, choice, taken, state.groups, size, guess_s)
        if count <= free + PASSENGER_EPSILON:
            fits_s, fitting = guess_s, count
        else:
            late_s, too_many = guess_s, count
        # The count is nearly a straight line from the last train's cut-off, so secants beat halving.
        aim_s = (fits_s + late_s) / 2
        if steps == 0:
            aim_s = pages.notes[before].cut_s
        elif count != last_count and not (steps > SECANT_STEPS and steps & 1):
            secant_s = guess_s + (free - count) * (guess_s - last_s) / (count - last_count)
            aim_s = secant_s if fits_s <= secant_s <= late_s else aim_s
        last_s, last_count = guess_s, count
        steps += 1
        guess_s = max(min(int(aim_s), late_s - 1), fits_s + 1)
    return fits_s, max(free - fitting, 0.0) / (too_many - fitting)


@inlined
def _still_there(ready_s: float, marker_s: float) -> float:
    return min(max(ready_s - marker_s, 0.0), 1.0)


@summing
def _gather_changers(demand: QueueDemand, state: QueueState, leg: int, before: int, since_s: int) -> int:
    """Overwrite `groups` with the legs whose passengers may be waiting to change to this one. Returns how many.

    `before` is the page of the departure before it. If there are any, overwrites `work[OLD_MARKER]` too.
    """
    rows = state.rows
    pages = state.pages
    groups = state.groups
    arrivals = state.arrivals
    queue = demand.queue[rows[leg].track]
    departure_s = rows[leg].departure_s
    leads = demand.leads[queue]
    choice = pages.choice[pages.page[leg, BACKWARD]]
    marker = state.work[OLD_MARKER]
    size = 0
    for link in links_of(demand, TO_QUEUE, queue):
        rank = rank_from(arrivals, link.track, since_s - link.least_s - 1)
        while time_at(arrivals, rank) + link.least_s <= departure_s:
            feeder = item_at(arrivals, rank)
            rank += 1
            page = pages.page[feeder, FORWARD]
            ready = ready_s(rows, feeder, link.least_s)
            if pages.notes[page].changing <= 0 or not since_s <= ready <= departure_s:
                continue
            if size == 0:
                some_were_left = pages.notes[before].oldest_s == since_s
                left = pages.vectors[before, MARKER]
                for lane in range(len(marker)):
                    marker[lane] = left[lane] if some_were_left else -1.0
            load = pages.vectors[page, LOAD]
            came = pages.choice[pages.page[feeder, BACKWARD]]
            wanting = 0.0
            for lane in range(len(load)):
                wants = (came[lane] >> CHANGE_SHIFT == link.code) & leads[lane] & (choice[lane] & CHANGERS != 0)
                wanting += load[lane] * _still_there(ready, marker[lane]) * wants
            groups[LEG, size] = feeder
            groups[READY_S, size] = ready
            groups[CODE, size] = link.code
            groups[WANTING, size] = wanting
            size += 1
    return size


@summing
def _board_changers(
    demand: QueueDemand, state: QueueState, leg: int, new: int, size: int, cut_s: int, share: float
) -> None:
    """Board the gathered groups up to the cut-off: overwrite the new page's MARKER, and add to its LOAD and note."""
    rows = state.rows
    pages = state.pages
    groups = state.groups
    note = pages.notes[new]
    load = pages.vectors[new, LOAD]
    marker, was = pages.vectors[new, MARKER], state.work[OLD_MARKER]
    choice = pages.choice[pages.page[leg, BACKWARD]]
    leads = demand.leads[demand.queue[rows[leg].track]]
    for lane in range(len(load)):
        whole_s = max(was[lane], cut_s)
        marker[lane] = whole_s + share * max(cut_s + 1 - whole_s, 0.0) if choice[lane] & CHANGERS else was[lane]
    for group in range(size):
        feeder = int(groups[LEG, group])
        ready = groups[READY_S, group]
        code = int(groups[CODE, group])
        brought = pages.vectors[pages.page[feeder, FORWARD], LOAD]
        came = pages.choice[pages.page[feeder, BACKWARD]]
        taken = left = pending = 0.0
        for lane in range(len(load)):
            changers = brought[lane] * ((came[lane] >> CHANGE_SHIFT == code) & leads[lane])
            staying = _still_there(ready, marker[lane])
            boarding = changers * (_still_there(ready, was[lane]) - staying)
            load[lane] += boarding
            taken += boarding
            left += changers * staying
            pending += changers * staying * (lane + math.pi)
        alighted_s = rows[rows[feeder].end].arrival_s
        note.boarding += taken
        note.changing_s += taken * (rows[leg].departure_s - alighted_s)
        if left > 0:
            note.oldest_s = min(note.oldest_s, int(ready))
            note.pending += pending * (math.e * ready + alighted_s)  # a checksum of who is left, and since when


@summing
def _board_starters(
    demand: QueueDemand, state: QueueState, leg: int, before: int, new: int, cut_s: int, share: float
) -> None:
    """Board the starters up to the cut-off: overwrite the new page's TAKEN and MOMENT, and add to its LOAD and note."""
    pages = state.pages
    work = state.work
    queue = demand.queue[state.rows[leg].track]
    departure_s = state.rows[leg].departure_s
    choice = pages.choice[pages.page[leg, BACKWARD]]
    was, now = pages.vectors[before], pages.vectors[new]

    come_by(demand, queue, cut_s, work[TAKEN], work[MOMENT])
    if share > 0:
        come_by(demand, queue, cut_s + 1, work[2 + TAKEN], work[2 + MOMENT])
        for vector in range(2):
            for lane in range(len(choice)):
                whole = max(work[vector, lane], was[vector, lane])
                work[vector, lane] = whole + share * max(work[2 + vector, lane] - whole, 0.0)
    for vector in range(2):
        for lane in range(len(choice)):
            had, come = was[vector, lane], work[vector, lane]
            now[vector, lane] = come if (choice[lane] & STARTERS != 0) & (come > had) else had
    for lane in range(len(choice)):
        now[LOAD, lane] += now[TAKEN, lane] - was[TAKEN, lane]

    long_wait_s = max(departure_s - demand.max_wait_s, -1)  # those who came before this have waited too long
    come_by(demand, queue, long_wait_s, work[2 + TAKEN], work[2 + MOMENT])
    count = moment = long_count = long_moment = 0.0
    for lane in range(len(choice)):
        had, has = was[TAKEN, lane], now[TAKEN, lane]
        had_moment, has_moment = was[MOMENT, lane], now[MOMENT, lane]
        count += has - had
        moment += has_moment - had_moment
        long_count += min(max(work[2 + TAKEN, lane], had), has) - had
        long_moment += min(max(work[2 + MOMENT, lane], had_moment), has_moment) - had_moment
    note = pages.notes[new]
    note.started = count
    note.boarding += count
    note.waiting_s = count * departure_s - moment
    note.penalty_s = (demand.long_wait_weight - 1) * (long_count * long_wait_s - long_moment)
    note.penalty_s -= count * demand.horizon_s - moment


@inlined
def _take_up_queue(demand: QueueDemand, state: QueueState, leg: int, old: int, new: int, free: float) -> None:
    """Fill the free seats in order of arrival, and invalidate the next departure if that leaves it another queue."""
    pages = state.pages
    note = pages.notes[new]
    rank = state.boardings.rank[leg]
    before = pages.page[item_at(state.boardings, rank - 1), FORWARD]
    since_s = min(pages.notes[before].oldest_s, time_at(state.boardings, rank - 1) + 1)
    size = _gather_changers(demand, state, leg, before, since_s)
    note.cut_s = pages.notes[before].cut_s
    cut_s, share = -1, 0.0
    if free > PASSENGER_EPSILON:
        cut_s, share = _cut_off(demand, state, leg, before, size, free)
        note.cut_s = cut_s
    _board_starters(demand, state, leg, before, new, cut_s, share)
    if size:
        _board_changers(demand, state, leg, new, size, cut_s, share)

    now, was = pages.vectors[new], pages.vectors[old]
    other_queue = note.pending != pages.notes[old].pending
    for lane in range(now.shape[1]):
        other_queue |= now[TAKEN, lane] != was[TAKEN, lane]
    if note.oldest_s < FAR_S:
        for lane in range(now.shape[1]):
            other_queue |= now[MARKER, lane] != was[MARKER, lane]
    if other_queue:
        invalidate(state.invalid, state.rows, FORWARD, item_at(state.boardings, rank + 1))


@summing
def board_again(demand: QueueDemand, state: QueueState, leg: int) -> None:
    """Give a leg a new forward page, and invalidate the legs that rest on whatever differs from its old one."""
    rows = state.rows
    pages = state.pages
    row = rows[leg]
    old = pages.page[leg, FORWARD]
    new = new_page(pages)
    pages.notes[new] = pages.notes[FORWARD]
    load, old_load = pages.vectors[new, LOAD], pages.vectors[old, LOAD]

    arrival = rows[arrival_before(rows, leg)]
    brought = pages.vectors[pages.page[arrival.back, FORWARD], LOAD]
    came = pages.choice[pages.page[arrival.back, BACKWARD]]
    through = 0.0
    for lane in range(len(load)):
        staying = brought[lane] * (came[lane] >> CHANGE_SHIFT == 0)
        load[lane] = staying
        through += staying
    if row.pickup:
        _take_up_queue(demand, state, leg, old, new, state.capacity[row.train] - through)

    choice = pages.choice[pages.page[leg, BACKWARD]]
    delivered = changing = 0.0
    other_staying = other_changing = False
    for lane in range(len(load)):
        code = choice[lane] >> CHANGE_SHIFT
        other = load[lane] != old_load[lane]
        delivered += load[lane] * (code == AT_DESTINATION)
        changing += load[lane] * (code > AT_DESTINATION)
        other_staying |= other & (code == 0)
        other_changing |= other & (code > AT_DESTINATION)
    note = pages.notes[new]
    note.load = through + note.boarding
    note.delivered = delivered
    note.changing = changing
    note.alighting = delivered + changing
    standing_s = through * (row.departure_s - arrival.arrival_s)
    riding_s = standing_s + note.load * (rows[row.end].arrival_s - row.departure_s)
    note.time_s = note.waiting_s + (1 + demand.nuisance) * note.changing_s + riding_s
    set_page(pages, FORWARD, leg, new)
    if other_staying:
        invalidate(state.invalid, rows, FORWARD, onward_leg(rows, leg))
    if other_changing:
        invalidate_connections(demand, state, leg)
