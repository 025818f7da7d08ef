"""Between the timetable and the queueing simulation: trains one way, and the dwells that passengers need the other."""

from railcore.kernels.design.plan import ServicePlan
from railcore.kernels.queueing.pricing import (
    close_move,
    invalidate_after,
    invalidate_before,
    is_placed,
    place,
    resimulate,
)
from railcore.kernels.queueing.state import FORWARD, QueueDemand, QueueState, exchange_at, note_of
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.timetable.constraints import Constraints, dwell_step
from railcore.kernels.timetable.editable import Version, commit, members, undo
from railcore.kernels.timetable.edits import lengthen, open_train

EXCHANGE_EPSILON = 5e-7  # passengers, by which this simulation may differ from a whole one


@inlined
def capacity_of(plan: ServicePlan, version: Version, slot: int, elastic: bool) -> float:
    """An elastic train fills up to its most vehicles, and is then cut down to its load."""
    vehicles = plan.trains[slot].most if elastic else version.vehicles[slot]
    return plan.timetable.constraints.service.vehicle_seats[slot] * vehicles


@inlined
def _has_room(state: QueueState, first_row: int, end_row: int, capacity: float) -> bool:
    """Whether a train's load stays clearly below this, so that its length decides nothing for anyone."""
    load = 0.0
    for row in range(first_row, end_row):
        load = max(load, note_of(state.pages, row).load)
    return load <= capacity - 1


@subkernel
def simulate_changes(demand: QueueDemand, state: QueueState, plan: ServicePlan, elastic: bool) -> bool:
    """Overwrite the simulation with the move's trains and all that follows from them. False if its pages run out."""
    trains = plan.timetable.constraints.trains
    now = plan.timetable.now
    count = 0
    for slot in members(plan.timetable.changed):
        first_row, end_row = trains.first_row[slot], trains.end_row[slot]
        capacity = capacity_of(plan, now, slot, elastic)
        same = is_placed(state.rows, first_row, end_row, now.vehicles[slot] > 0, now.time_s, now.stops)
        if same and capacity != state.capacity[slot]:
            same = _has_room(state, first_row, end_row, min(capacity, state.capacity[slot]))
        state.capacity[slot] = capacity
        if not same:
            invalidate_before(demand, state, first_row)
            plan.picked[0, count] = slot
            count += 1
    for slot in plan.picked[0, :count]:
        place(
            demand, state, trains.first_row[slot], trains.end_row[slot], now.vehicles[slot] > 0, now.time_s, now.stops
        )
    for slot in plan.picked[0, :count]:
        invalidate_after(demand, state, trains.first_row[slot])
    return resimulate(demand, state)


@inlined
def dwells_matter(constraints: Constraints) -> bool:
    return constraints.dwell_steps.dwell_s[-1] > 0


@inlined
def _needed_dwell_s(constraints: Constraints, state: QueueState, stop: int) -> int:
    steps = constraints.dwell_steps
    step = dwell_step(steps, exchange_at(state.pages, state.rows, stop) + EXCHANGE_EPSILON)
    return steps.dwell_s[step] - constraints.exceptions.dwell_shortfall_s[stop]


@subkernel
def lengthen_dwells(state: QueueState, plan: ServicePlan, arrive_earlier: bool) -> bool:
    """Overwrite the times of the trains with a dwell that the move has made too short. False if one may not grow."""
    timetable = plan.timetable
    time_s = timetable.now.time_s
    rows = state.rows
    for entry in state.pages.written[: state.pages.counts[0].written]:
        leg, which = entry >> 1, entry & 1
        if which != FORWARD:
            continue
        for at_end in range(2):
            stop = rows[leg].end if at_end else leg
            if not (rows[stop].end and rows[stop].back):  # it is no intermediate stop
                continue
            needed_s = _needed_dwell_s(timetable.constraints, state, stop)
            lacking_s = needed_s - (time_s[2 * stop + 1] - time_s[2 * stop])
            if lacking_s > 0:
                if needed_s > timetable.constraints.gaps.most_dwell_s[stop] or not open_train(
                    timetable, rows[stop].train
                ):
                    return False
                lengthen(timetable, 2 * stop, lacking_s, 2 * stop + arrive_earlier)
    return True


@subkernel
def keep_move(state: QueueState, plan: ServicePlan) -> None:
    """End a move in the timetable and the simulation, and overwrite `needed_dwell_s` where passengers have changed."""
    constraints = plan.timetable.constraints
    needed_dwell_s = plan.settings.needed_dwell_s
    if dwells_matter(constraints):
        for entry in state.pages.written[: state.pages.counts[0].written]:
            leg = entry >> 1
            end = state.rows[leg].end
            needed_dwell_s[leg] = _needed_dwell_s(constraints, state, leg) if end else 0
            if end:
                needed_dwell_s[end] = _needed_dwell_s(constraints, state, end)
    close_move(state, True)
    commit(plan.timetable)


@subkernel
def undo_move(demand: QueueDemand, state: QueueState, plan: ServicePlan, elastic: bool) -> None:
    """Overwrite the timetable and the simulation with what they were before the move."""
    trains = plan.timetable.constraints.trains
    before = plan.timetable.committed
    for slot in members(plan.timetable.changed):
        first_row, end_row = trains.first_row[slot], trains.end_row[slot]
        place(demand, state, first_row, end_row, before.vehicles[slot] > 0, before.time_s, before.stops)
        state.capacity[slot] = capacity_of(plan, before, slot, elastic)
    close_move(state, False)
    undo(plan.timetable)
