"""The forward pass of `queue.board` for all lanes at once, over only the legs that a move can affect.

Nobody is followed. A leg's page says, for each lane, how many of its queue's starters have boarded so far (`TAKEN`),
the sum of the times at which they came (`MOMENT`), who is on board (`LOAD`), and up to which time those who change
have boarded (`MARKER`). They become ready evenly within their second, so a fraction of a second is a share of them.
"""

import math

from railcore.kernels.design.plan import (
    ARRIVALS,
    BACKWARD,
    BOARDINGS,
    FAR_S,
    FORWARD,
    LOAD,
    MARKER,
    MOMENT,
    ROW_BITS,
    TAKEN,
    Demands,
    Flow,
    Plan,
    Records,
    Terms,
    key_of,
    make_due,
    new_page,
    place_of,
    pop_least,
    ready_s,
    sift_in,
    turn_page,
)
from railcore.kernels.queueing.choices import AT_DESTINATION, choose_again, rouse_connections
from railcore.kernels.queueing.simulation import CHANGE_SHIFT, CHANGERS, PASSENGER_EPSILON, STARTERS
from railcore.kernels.runtime.jit import inlined, subkernel, summing
from railcore.model.arrays import Floats, Ints, Longs

LEG, READY_S, CODE, WANTING = range(4)  # of a group that changes trains
SECANT_STEPS = 6


@subkernel
def simulate(terms: Terms, demands: Demands, flow: Flow, plan: Plan) -> bool:
    """Work out again every leg that is due, and every leg that this changes. False if the pages run out first."""
    rows = plan.rows
    for which in range(2):
        heap = flow.due[which]
        for place in range(1, heap[0] + 1):  # trains have moved since these became due
            leg = (heap[place] ^ (which - 1)) & ROW_BITS
            sift_in(heap, place, key_of(rows[leg].departure_s, leg) ^ (which - 1))
        while heap[0]:
            if flow.counts[0].free == 0:
                return False
            leg = (pop_least(heap) ^ (which - 1)) & ROW_BITS
            flow.is_due[which, leg] = False
            if rows[leg].end and which == BACKWARD:
                choose_again(demands, flow, rows, plan.lists, terms.nuisance, leg)
            elif rows[leg].end:
                train = plan.trains[leg // terms.width]
                places = train.seats * (train.most if terms.elastic else train.vehicles)
                _board_again(terms, demands, flow, rows, plan.lists, places, leg)
    return True


@inlined
def knot_at(demands: Demands, queue: int, time_s: int) -> int:
    knot, span = demands.first_knot[queue], demands.first_knot[queue + 1] - demands.first_knot[queue]
    while span > 1:
        half = span >> 1
        knot += half * (demands.knot_s[knot + half] <= time_s)
        span -= half
    return knot


@inlined
def come_by(demands: Demands, queue: int, time_s: int, count: Floats, moment: Floats) -> None:
    """Overwrite each lane's starters who have come by then, and the sum of their times."""
    knot = knot_at(demands, queue, time_s)
    curve, since_s, mean_s = demands.curve[knot], time_s - demands.knot_s[knot], (time_s + demands.knot_s[knot]) / 2
    for lane in range(len(count)):
        more = curve[2, lane] * since_s
        count[lane], moment[lane] = curve[0, lane] + more, curve[1, lane] + more * mean_s


@summing
def _wanting(demands: Demands, queue: int, choice: Ints, taken: Floats, groups: Floats, size: int, by_s: int) -> float:
    """Those who have come by then, still wait, and want the train."""
    knot, total = knot_at(demands, queue, by_s), 0.0
    curve, since_s = demands.curve[knot], by_s - demands.knot_s[knot]
    for lane in range(len(taken)):
        waiting = curve[0, lane] + curve[2, lane] * since_s - taken[lane]
        total += waiting if (choice[lane] & STARTERS != 0) & (waiting > 0) else 0.0
    for group in range(size):
        total += groups[WANTING, group] * (groups[READY_S, group] <= by_s)
    return total


@inlined
def _cut_off(
    demands: Demands, flow: Flow, queue: int, chosen: int, before: int, size: int, departure_s: int, free: float
) -> tuple[int, float]:
    """The last second whose passengers all fit, and the share of the next second's that do."""
    choice, taken = flow.choice[chosen], flow.vectors[before, TAKEN]
    fits_s, fits, late_s, too_many = -1, 0.0, departure_s + 1, math.inf
    guess_s, last_s, last, steps = departure_s, 0, 0.0, 0
    while late_s - fits_s > 1:
        count = _wanting(demands, queue, choice, taken, flow.groups, size, guess_s)
        if count <= free + PASSENGER_EPSILON:
            fits_s, fits = guess_s, count
        else:
            late_s, too_many = guess_s, count
        # The count is nearly a straight line from the last train's cut-off, so secants beat halving.
        aim_s = guess_s + (free - count) * (guess_s - last_s) / (count - last) if steps and count != last else -2.0
        if steps == 0:
            aim_s = flow.notes[before].cut_s
        elif not fits_s <= aim_s <= late_s or (steps > SECANT_STEPS and steps & 1):
            aim_s = (fits_s + late_s) / 2
        last_s, last, steps = guess_s, count, steps + 1
        guess_s = max(min(int(aim_s), late_s - 1), fits_s + 1)
    return fits_s, max(free - fits, 0.0) / (too_many - fits)


@inlined
def _still_there(ready_s: float, marker_s: float) -> float:
    return min(max(ready_s - marker_s, 0.0), 1.0)


@summing
def _gather_changers(
    demands: Demands, flow: Flow, rows: Records, lists: Longs, queue: int, leg: int, before: int, since_s: int
) -> int:
    """List in `flow.groups` the legs whose passengers may be waiting to change to this one. Returns how many."""
    size, groups, departure_s = 0, flow.groups, rows[leg].departure_s
    leads, choice, marker = demands.leads[queue], flow.choice[flow.page[leg, BACKWARD]], flow.work[4]
    for link in demands.links[1, demands.first_link[1, queue] : demands.first_link[1, queue + 1]]:
        arrivals = lists[ARRIVALS, link.track]
        at = place_of(arrivals, key_of(since_s - link.least_s - 1, 0)) if before != FORWARD else 2
        while (arrivals[at] >> 32) + link.least_s <= departure_s:
            feeder = arrivals[at] & ROW_BITS
            at += 1
            page, ready = flow.page[feeder, FORWARD], ready_s(rows, feeder, link.least_s)
            if flow.notes[page].changing <= 0 or not since_s <= ready <= departure_s:
                continue
            if size == 0:
                known, kept = flow.notes[before].oldest_s == since_s, flow.vectors[before, MARKER]
                for lane in range(len(marker)):
                    marker[lane] = kept[lane] if known else -1.0
            load, came, wanting = flow.vectors[page, LOAD], flow.choice[flow.page[feeder, BACKWARD]], 0.0
            for lane in range(len(load)):
                wants = (came[lane] >> CHANGE_SHIFT == link.code) & leads[lane] & (choice[lane] & CHANGERS != 0)
                wanting += load[lane] * _still_there(ready, marker[lane]) * wants
            groups[LEG, size], groups[READY_S, size] = feeder, ready
            groups[CODE, size], groups[WANTING, size] = link.code, wanting
            size += 1
    return size


@summing
def _board_changers(
    demands: Demands, flow: Flow, rows: Records, leg: int, new: int, size: int, cut_s: int, share: float
) -> None:
    note, load, marker, was = flow.notes[new], flow.vectors[new, LOAD], flow.vectors[new, MARKER], flow.work[4]
    choice, leads = flow.choice[flow.page[leg, BACKWARD]], demands.leads[demands.queue[rows[leg].track]]
    for lane in range(len(load)):
        whole_s = max(was[lane], cut_s)
        marker[lane] = whole_s + share * max(cut_s + 1 - whole_s, 0.0) if choice[lane] & CHANGERS else was[lane]
    for group in range(size):
        feeder, ready, code = int(flow.groups[LEG, group]), flow.groups[READY_S, group], int(flow.groups[CODE, group])
        brought, came = flow.vectors[flow.page[feeder, FORWARD], LOAD], flow.choice[flow.page[feeder, BACKWARD]]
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
            note.pending += pending * (math.e * ready + alighted_s)


@summing
def _board_starters(
    terms: Terms, demands: Demands, flow: Flow, queue: int, chosen: int, before: int, new: int, departure_s: int
) -> None:
    """Board those up to the cut-off, whose counts and moments are in the first rows of `flow.work`."""
    choice, was, now, work = flow.choice[chosen], flow.vectors[before], flow.vectors[new], flow.work
    patient_s = max(departure_s - terms.max_wait_s, -1)
    come_by(demands, queue, patient_s, work[2], work[3])
    for plane in range(2):
        for lane in range(len(choice)):
            had, come = was[plane, lane], work[plane, lane]
            now[plane, lane] = come if (choice[lane] & STARTERS != 0) & (come > had) else had
    for lane in range(len(choice)):
        now[LOAD, lane] += now[TAKEN, lane] - was[TAKEN, lane]
    count = moment = long_count = long_moment = 0.0
    for lane in range(len(choice)):
        had, had_moment, has, has_moment = was[TAKEN, lane], was[MOMENT, lane], now[TAKEN, lane], now[MOMENT, lane]
        count += has - had
        moment += has_moment - had_moment
        long_count += min(max(work[2, lane], had), has) - had
        long_moment += min(max(work[3, lane], had_moment), has_moment) - had_moment
    note = flow.notes[new]
    note.started, note.waiting_s = count, count * departure_s - moment
    note.boarding += count
    note.penalty_s = (terms.long_wait_weight - 1) * (long_count * patient_s - long_moment)
    note.penalty_s -= count * terms.horizon_s - moment


@summing
def _board_again(
    terms: Terms, demands: Demands, flow: Flow, rows: Records, lists: Longs, places: float, leg: int
) -> None:
    row, old, new, chosen = rows[leg], flow.page[leg, FORWARD], new_page(flow), flow.page[leg, BACKWARD]
    flow.notes[new] = flow.notes[FORWARD]
    note, now, was, work = flow.notes[new], flow.vectors[new], flow.vectors[old], flow.work
    load, brought = now[LOAD], flow.vectors[flow.page[row.back, FORWARD], LOAD]
    came, through = flow.choice[flow.page[row.back, BACKWARD]], 0.0
    for lane in range(len(load)):
        staying = brought[lane] * (came[lane] >> CHANGE_SHIFT == 0)
        load[lane] = staying
        through += staying

    if row.pickup:
        queue = demands.queue[row.track]
        boardings = lists[BOARDINGS, queue]
        place = place_of(boardings, key_of(row.departure_s, leg))
        before = flow.page[boardings[place - 1] & ROW_BITS, FORWARD]
        since_s = min(flow.notes[before].oldest_s, (boardings[place - 1] >> 32) + 1)
        size = _gather_changers(demands, flow, rows, lists, queue, leg, before, since_s)
        note.cut_s, cut_s, share = flow.notes[before].cut_s, -1, 0.0
        if places - through > PASSENGER_EPSILON:
            cut_s, share = _cut_off(demands, flow, queue, chosen, before, size, row.departure_s, places - through)
            note.cut_s = cut_s
        come_by(demands, queue, cut_s, work[0], work[1])
        if share > 0:
            come_by(demands, queue, cut_s + 1, work[2], work[3])
            for plane in range(2):
                for lane in range(len(load)):
                    whole = max(work[plane, lane], flow.vectors[before, plane, lane])
                    work[plane, lane] = whole + share * max(work[2 + plane, lane] - whole, 0.0)
        _board_starters(terms, demands, flow, queue, chosen, before, new, row.departure_s)
        if size:
            _board_changers(demands, flow, rows, leg, new, size, cut_s, share)
        other_queue = note.pending != flow.notes[old].pending
        for lane in range(len(load)):
            other_queue |= now[TAKEN, lane] != was[TAKEN, lane]
        if note.oldest_s < FAR_S:
            for lane in range(len(load)):
                other_queue |= now[MARKER, lane] != was[MARKER, lane]
        if other_queue:
            make_due(flow, rows, FORWARD, boardings[place + 1] & ROW_BITS)

    choice, delivered, changing, other_staying, other_changing = flow.choice[chosen], 0.0, 0.0, False, False
    for lane in range(len(load)):
        code, other = choice[lane] >> CHANGE_SHIFT, load[lane] != was[LOAD, lane]
        delivered += load[lane] * (code == AT_DESTINATION)
        changing += load[lane] * (code > AT_DESTINATION)
        other_staying |= other & (code == 0)
        other_changing |= other & (code > AT_DESTINATION)
    note.load, note.delivered = through + note.boarding, delivered
    note.changing, note.alighting = changing, delivered + changing
    riding_s = through * (row.departure_s - row.arrival_s) + note.load * (rows[row.end].arrival_s - row.departure_s)
    note.time_s = note.waiting_s + (1 + terms.nuisance) * note.changing_s + riding_s
    turn_page(flow, FORWARD, leg, new)
    if other_staying:
        make_due(flow, rows, FORWARD, row.end)
    if other_changing:
        rouse_connections(demands, flow, rows, lists, leg)
