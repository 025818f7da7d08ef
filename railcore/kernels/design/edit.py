"""Changing a plan: open trains, alter them, lift them out, lower them clear of the others, then keep or undo it all."""

from typing import Any

from railcore.kernels.design.plan import (
    ARRIVALS,
    BACKWARD,
    BOARDINGS,
    ENTRIES,
    FORWARD,
    ROW_BITS,
    TURNS,
    Demands,
    Flow,
    Line,
    Plan,
    Records,
    Terms,
    enlist,
    free_page,
    key_of,
    make_due,
    place_of,
    turn_page,
)
from railcore.kernels.queueing.choices import rouse_connections, rouse_feeders
from railcore.kernels.runtime.jit import inlined, pasted, subkernel
from railcore.model.arrays import Floats

# Who gives way in a conflict: the later train, the earlier one, or the one that is being lowered.
DELAY, HOLD, ADVANCE, FOLLOW, PRECEDE = range(5)
MOST_SHIFTS = 40
DEPARTS = 2**31  # in a key of `TURNS`, so that a trainset that is ready on the second is in time


@subkernel
def _enter(
    terms: Terms, demands: Demands, flow: Flow, plan: Plan, slot: int, saved: bool, joins: bool, rouses: bool
) -> None:
    """Put a train on every list or take it off, as it is or as it was saved, and make due the legs that will notice."""
    rows, train = (plan.saved_rows, plan.saved_trains[slot]) if saved else (plan.rows, plan.trains[slot])
    lists, first = plan.lists, slot * terms.width
    final, leg = first + train.length - 1, 0
    plan.trains[slot].lowered = joins
    flow.totals[0].operator += train.cost if joins else -train.cost
    for index in range(first, final + 1):
        row = rows[index]
        if row.stops:
            row.back, rows[leg].end, leg = leg, index * (leg > 0), index
        if index < final:
            enlist(lists[ENTRIES, row.track], key_of(row.departure_s, index), joins)
            plan.reach_s[row.track] = max(plan.reach_s[row.track], rows[index + 1].departure_s - row.departure_s)
    if terms.max_fleet >= 0 and not train.extra:
        enlist(lists[TURNS, rows[first].station], key_of(rows[first].departure_s, DEPARTS + first), joins)
        enlist(lists[TURNS, rows[final].station], key_of(rows[final].arrival_s + terms.turnaround_s, final), joins)
    leg = first
    while leg < final:
        row, end = rows[leg], rows[leg].end
        if row.pickup:
            queue = demands.queue[row.track]
            boardings = lists[BOARDINGS, queue]
            place = enlist(boardings, key_of(row.departure_s, leg), joins)
            if rouses:
                make_due(flow, rows, BACKWARD, boardings[place - 1] & ROW_BITS)
                make_due(flow, rows, FORWARD, boardings[place + joins] & ROW_BITS)
                rouse_feeders(demands, flow, rows, lists, queue, place, row.departure_s)
        if rows[end].drop_off:
            enlist(lists[ARRIVALS, rows[end - 1].track], key_of(rows[end].arrival_s, leg), joins)
            if rouses and flow.notes[flow.page[leg, FORWARD]].changing > 0:
                rouse_connections(demands, flow, rows, lists, leg)
        if rouses:
            for which in range(2):
                if joins:
                    make_due(flow, rows, which, leg)
                else:
                    turn_page(flow, which, leg, which)
        plan.rows[leg].end, leg = end * joins, end


@inlined
def _needed_s(dwell_steps: Floats, flow: Flow, rows: Records, stop: int) -> int:
    """The dwell that those who board and alight at a stop need."""
    count = flow.notes[flow.page[stop, FORWARD]].boarding + flow.notes[flow.page[rows[stop].back, FORWARD]].alighting
    step = 0
    while step + 1 < dwell_steps.shape[1] and count + 1e-6 >= dwell_steps[0, step + 1]:
        step += 1
    return int(dwell_steps[1, step]) - rows[stop].excused_s


@subkernel
def open_train(plan: Plan, width: int, slot: int) -> None:
    """Save a train, or an empty slot, so that it may be altered. It stays on the lists until `lift_opened`."""
    if not plan.is_open[slot]:
        counts = plan.counts[0]
        plan.is_open[slot], plan.opened[counts.opened], plan.saved_trains[slot] = True, slot, plan.trains[slot]
        counts.opened += 1
        for index in range(slot * width, slot * width + plan.trains[slot].length):
            plan.saved_rows[index] = plan.rows[index]
            plan.rows[index].end = 0


@inlined
def lift_opened(terms: Terms, demands: Demands, flow: Flow, plan: Plan) -> None:
    counts = plan.counts[0]
    for slot in plan.opened[: counts.opened]:
        plan.lifted[counts.lifted] = slot
        counts.lifted += 1
        if plan.saved_trains[slot].lowered:
            _enter(terms, demands, flow, plan, slot, True, False, True)


@inlined
def _lift(terms: Terms, demands: Demands, flow: Flow, plan: Plan, slot: int) -> None:
    open_train(plan, terms.width, slot)
    _enter(terms, demands, flow, plan, slot, False, False, True)
    plan.lifted[plan.counts[0].lifted] = slot
    plan.counts[0].lifted += 1


@inlined
def vehicle_cost(line: Line, train: Any) -> float:
    return line.terms.cost_per_vehicle + line.terms.cost_per_vehicle_km * line.routes[train.route].km


@inlined
def lower(line: Line, demands: Demands, flow: Flow, plan: Plan, slot: int) -> None:
    terms, train = line.terms, plan.trains[slot]
    running = terms.cost_per_train + terms.cost_per_train_km * line.routes[train.route].km
    train.cost = running + vehicle_cost(line, train) * train.vehicles
    _enter(terms, demands, flow, plan, slot, False, True, True)


@pasted
def rows_of(plan: Plan, width: int, slot: int) -> Records:
    return plan.rows[slot * width : slot * width + plan.trains[slot].length]


@subkernel
def shift(rows: Records, shift_s: int) -> None:
    for row in rows:
        row.arrival_s += shift_s
        row.departure_s += shift_s


@subkernel
def hold(rows: Records, at: int, hold_s: int) -> None:
    """Lengthen one dwell, and delay all that follows."""
    shift(rows[at:], hold_s)
    rows[at].arrival_s -= hold_s


@subkernel
def tighten(train: Any, rows: Records, anchor: int) -> None:
    """Run and dwell as briefly as allowed, and leave the anchor row when it does now."""
    anchor_s, time_s = rows[anchor].departure_s, 0
    for at in range(len(rows)):
        row = rows[at]
        if at:
            lost_s = rows[at - 1].stops * train.start_add_s + row.stops * train.stop_add_s
            time_s += max(rows[at - 1].run_s + lost_s, 0)  # an inherited shortfall can exceed the pure run
        row.arrival_s = time_s
        if row.stops and 0 < at < len(rows) - 1:
            time_s += max(row.least_dwell_s, row.needed_s)
        row.departure_s = time_s
    shift(rows, anchor_s - rows[anchor].departure_s)


@subkernel
def _within_limits(terms: Terms, train: Any, rows: Records) -> bool:
    for at in range(len(rows)):
        row = rows[at]
        if not (
            row.first_arrival_s <= row.arrival_s <= row.last_arrival_s
            and row.first_departure_s <= row.departure_s <= row.last_departure_s
            and (row.departure_s - row.arrival_s <= row.most_dwell_s or at == 0 or at == len(rows) - 1)
        ):
            return False
    # On its home route, a train's rows hold these limits, with any breach that it inherits.
    return train.route == train.home or (
        max(terms.day_start_s, train.earliest_s) <= rows[0].departure_s <= train.latest_s
        and rows[len(rows) - 1].departure_s <= terms.day_end_s
    )


@inlined
def _gap_needed_s(terms: Terms, overtaking: bool, rows: Records, ahead: int, behind: int) -> int:
    """How much later a train must run on a track, behind one that enters first; 0 if they obey the rules as they are.

    Two published trains may stay as close, or as far out of order, as they were published.
    """
    a, b, a_next, b_next = rows[ahead], rows[behind], rows[ahead + 1], rows[behind + 1]
    enter_s, leave_s = b.departure_s - a.departure_s, b_next.arrival_s - a_next.arrival_s
    bound = not overtaking and a_next.track >= 0 and a_next.track == b_next.track
    onward_s = b_next.departure_s - a_next.departure_s
    least_enter_s, least_leave_s, least_order_s, least_onward_s = (
        terms.departure_headway_s,
        terms.arrival_headway_s,
        0,
        0,
    )
    if a.published_track == a.track == b.published_track:
        entered_s = b.published_departure_s - a.published_departure_s
        left_s = b_next.published_arrival_s - a_next.published_arrival_s
        least_enter_s, least_leave_s = min(least_enter_s, abs(entered_s)), min(least_leave_s, abs(left_s))
        least_order_s = min(left_s, 0) * (entered_s > 0)
        if a_next.published_track == a_next.track == b_next.published_track and left_s * leave_s > 0:
            went_on_s = b_next.published_departure_s - a_next.published_departure_s
            least_onward_s = min(went_on_s if leave_s > 0 else -went_on_s, 0)
    if (
        enter_s >= least_enter_s
        and abs(leave_s) >= least_leave_s
        and (enter_s == 0 or leave_s >= least_order_s)
        and (not bound or leave_s == 0 or (onward_s if leave_s > 0 else -onward_s) >= least_onward_s)
    ):
        return 0
    return max(least_enter_s - enter_s, least_leave_s - leave_s, -onward_s * bound, 1)


@subkernel
def _first_conflict(line: Line, plan: Plan, slot: int) -> tuple[int, int, int]:
    """The row ahead, the row behind and the gap that they lack, where a lifted train first meets another; or zeros."""
    terms, rows, first = line.terms, plan.rows, slot * line.terms.width
    headway_s = max(terms.departure_headway_s, terms.arrival_headway_s)
    for own in range(first, first + plan.trains[slot].length - 1):
        row, overtaking = rows[own], line.overtaking[rows[own + 1].station]
        entries = plan.lists[ENTRIES, row.track]
        at = place_of(entries, key_of(row.departure_s - plan.reach_s[row.track] - headway_s, 0))
        while entries[at] >> 32 <= rows[own + 1].departure_s + headway_s:
            other = entries[at] & ROW_BITS
            ahead, behind = (other, own) if entries[at] >> 32 <= row.departure_s else (own, other)
            gap_s = _gap_needed_s(terms, overtaking, rows, ahead, behind)
            if gap_s:
                return ahead, behind, gap_s
            at += 1
    return 0, 0, 0


@subkernel
def repair(line: Line, demands: Demands, flow: Flow, plan: Plan, manner: int) -> bool:
    """Lower the lifted trains, shifting them or others until none conflicts. False if that breaks a limit."""
    terms, counts, width, shifts = line.terms, plan.counts[0], line.terms.width, 0
    while counts.lifted:
        slot = plan.lifted[counts.lifted - 1]
        ahead, behind, gap_s = _first_conflict(line, plan, slot)
        if gap_s == 0:
            counts.lifted -= 1
            if plan.trains[slot].length:
                if not _within_limits(terms, plan.trains[slot], rows_of(plan, width, slot)):
                    return False
                lower(line, demands, flow, plan, slot)
            continue
        shifts += 1
        if shifts > MOST_SHIFTS:
            return False
        later = manner in (DELAY, HOLD, FOLLOW)
        yielding = behind if later else ahead
        if yielding // width != slot and (manner >= FOLLOW or plan.trains[yielding // width].fixed):
            ahead, behind, yielding = behind, ahead, ahead + behind - yielding
            gap_s = max(
                _gap_needed_s(terms, line.overtaking[plan.rows[ahead + 1].station], plan.rows, ahead, behind), 1
            )
        other, at = yielding // width, yielding % width
        if other != slot:  # this train goes down first, and then the other finds its place
            _lift(terms, demands, flow, plan, other)
            plan.lifted[counts.lifted - 2], plan.lifted[counts.lifted - 1] = other, slot
        rows = rows_of(plan, width, other)
        while not rows[at].stops:
            at -= 1
        if manner == HOLD and at and rows[at].departure_s - rows[at].arrival_s + gap_s <= rows[at].most_dwell_s:
            hold(rows, at, gap_s)
        else:
            shift(rows, gap_s if later else -gap_s)
    return True


@subkernel
def lengthen_dwells(line: Line, demands: Demands, flow: Flow, plan: Plan, manner: int) -> bool:
    """Lift the trains with a dwell that the move has made too short, and lengthen it. False if one is fixed."""
    width, all_rows = line.terms.width, plan.rows
    for entry in flow.written[: flow.counts[0].written]:
        for at_end in range(2 * (entry & 1 == FORWARD)):
            stop = all_rows[entry >> 1].end if at_end else entry >> 1
            row, slot = all_rows[stop], stop // width
            if not (row.end and row.back):
                continue
            if _needed_s(line.dwell_steps, flow, all_rows, stop) <= row.departure_s - row.arrival_s:
                continue
            if plan.trains[slot].fixed:
                return False
            open_train(plan, width, slot)
            rows = rows_of(plan, width, slot)
            for at in range(1, len(rows) - 1):
                rows[at].needed_s = _needed_s(line.dwell_steps, flow, all_rows, slot * width + at) * rows[at].stops
            _lift(line.terms, demands, flow, plan, slot)
            for at in range(1, len(rows) - 1):
                lack_s = rows[at].needed_s - (rows[at].departure_s - rows[at].arrival_s)
                if lack_s > 0:
                    hold(rows, at, lack_s)
                    shift(rows, -lack_s * (manner in (ADVANCE, PRECEDE)))
    return True


@subkernel
def conclude(line: Line, demands: Demands, flow: Flow, plan: Plan, lifted: bool, keep: bool) -> None:
    """End a move: keep it, or put everything back. One that never `lifted` its trains has not touched the lists."""
    terms, rows = line.terms, plan.rows
    for slot in plan.opened[: plan.counts[0].opened]:
        plan.is_open[slot] = False
        if not keep:
            if lifted and plan.trains[slot].lowered:
                _enter(terms, demands, flow, plan, slot, False, False, False)
            for index in range(slot * terms.width, slot * terms.width + plan.saved_trains[slot].length):
                rows[index] = plan.saved_rows[index]
            plan.trains[slot] = plan.saved_trains[slot]
            if lifted and plan.trains[slot].length:
                _enter(terms, demands, flow, plan, slot, False, True, False)
    for entry in flow.written[: flow.counts[0].written]:
        row, which = entry >> 1, entry & 1
        free_page(flow, flow.was[row, which] if keep else flow.page[row, which])
        flow.page[row, which], flow.was[row, which] = flow.page[row, which] if keep else flow.was[row, which], -1
        if keep and rows[row].end:
            rows[row].needed_s = _needed_s(line.dwell_steps, flow, rows, row)
            rows[rows[row].end].needed_s = _needed_s(line.dwell_steps, flow, rows, rows[row].end)
    for which in range(2):
        for key in flow.due[which, 1 : flow.due[which, 0] + 1]:
            flow.is_due[which, (key ^ (which - 1)) & ROW_BITS] = False
        flow.due[which, 0] = 0
    flow.totals[int(keep)] = flow.totals[1 - keep]
    plan.counts[0].opened = plan.counts[0].lifted = flow.counts[0].written = 0
