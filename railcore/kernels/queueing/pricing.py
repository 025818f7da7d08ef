"""Keep the queueing simulation up to date with a timetable, move by move.

Call `invalidate_before` for all the trains that a move has changed, then `place`, then `invalidate_after`, and then
`resimulate` once. `close_move` keeps the result or, once the trains have been placed as they were, takes it back.
"""

from railcore.kernels.queueing.boarding import board_again
from railcore.kernels.queueing.choices import choose_again, invalidate_connections, invalidate_feeders
from railcore.kernels.queueing.state import (
    BACKWARD,
    FORWARD,
    QueueDemand,
    QueueState,
    free_page,
    heap_key,
    invalidate,
    leg_of,
    note_of,
    pop_least,
    set_page,
    sift_in,
)
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.records import Records
from railcore.kernels.runtime.sorted_lists import delist, enlist, item_at
from railcore.model.arrays import Flags, Ints

NO_NEGATIVE_INDICES = True


@inlined
def is_simulated(rows: Records, first_row: int) -> bool:
    """Whether the train that begins at this row is in the simulation."""
    return rows[first_row].end != 0


@inlined
def _has_calls(rows: Records, first_row: int, end_row: int, stops: Flags) -> bool:
    """Whether a train is in the simulation, with these stops."""
    same = is_simulated(rows, first_row)
    for row in range(first_row, end_row):
        same &= rows[row].stops == stops[row]
    return same


@inlined
def is_placed(rows: Records, first_row: int, end_row: int, runs: bool, time_s: Ints, stops: Flags) -> bool:
    """Whether the simulation has a train as given."""
    if not runs:
        return not is_simulated(rows, first_row)
    same = _has_calls(rows, first_row, end_row, stops)
    for row in range(first_row, end_row):
        same &= (rows[row].arrival_s == time_s[2 * row]) & (rows[row].departure_s == time_s[2 * row + 1])
    return same


@inlined
def _invalidate_neighbours(demand: QueueDemand, state: QueueState, leg: int) -> None:
    """The departures before and after a leg in its queue, the legs that feed it, and those that share its seats."""
    rows = state.rows
    if rows[leg].seat:
        invalidate(state.invalid, rows, BACKWARD, rows[rows[leg].seat].back)
    invalidate(state.invalid, rows, FORWARD, rows[rows[leg].end].seat)
    if state.rows[leg].pickup:
        rank = state.boardings.rank[leg]
        invalidate(state.invalid, state.rows, BACKWARD, item_at(state.boardings, rank - 1))
        invalidate(state.invalid, state.rows, FORWARD, item_at(state.boardings, rank + 1))
        invalidate_feeders(demand, state, demand.queue[state.rows[leg].track], leg)


@subkernel
def invalidate_before(demand: QueueDemand, state: QueueState, first_row: int) -> None:
    """Before a train moves: invalidate all that rests on its legs, and blank their pages."""
    leg = first_row
    while state.rows[leg].end:
        _invalidate_neighbours(demand, state, leg)
        if note_of(state.pages, leg).changing > 0:
            invalidate_connections(demand, state, leg)
        for which in range(2):
            set_page(state.pages, which, leg, which)
        leg = state.rows[leg].end


@subkernel
def invalidate_after(demand: QueueDemand, state: QueueState, first_row: int) -> None:
    """After a train has moved: invalidate its legs, and all that will now rest on them."""
    leg = first_row
    while state.rows[leg].end:
        _invalidate_neighbours(demand, state, leg)
        for which in range(2):
            invalidate(state.invalid, state.rows, which, leg)
        leg = state.rows[leg].end


@subkernel
def place(
    demand: QueueDemand, state: QueueState, first_row: int, end_row: int, runs: bool, time_s: Ints, stops: Flags
) -> None:
    """Overwrite a train's rows, and its entries in `arrivals` and `boardings`. It must stop at both its ends."""
    rows = state.rows
    if not (runs and _has_calls(rows, first_row, end_row, stops)):
        leg = first_row
        while rows[leg].end:
            end = rows[leg].end
            delist(state.boardings, demand.queue[rows[leg].track], leg)
            delist(state.arrivals, rows[end - 1].track, leg)
            rows[leg].end = 0
            leg = end
    if not runs:
        return
    leg = 0
    for index in range(first_row, end_row):
        row = rows[index]
        row.arrival_s, row.departure_s = time_s[2 * index], time_s[2 * index + 1]
        row.stops = stops[index]
        if not row.stops:
            continue
        row.back = leg
        if leg:
            rows[leg].end = index
            if rows[leg].pickup:
                enlist(state.boardings, demand.queue[rows[leg].track], leg, rows[leg].departure_s)
            if row.drop_off:
                enlist(state.arrivals, rows[index - 1].track, leg, row.arrival_s)
        leg = index


@subkernel
def resimulate(demand: QueueDemand, state: QueueState) -> bool:
    """Work out again every invalid leg, and every leg that this changes. False if the pages run out first."""
    rows = state.rows
    for which in range(2):
        heap = state.invalid.heap[which]
        for index in range(1, heap[0] + 1):  # trains have moved since these were invalidated
            sift_in(heap, index, heap_key(rows, which, leg_of(heap[index], which)))
        while heap[0]:
            if state.pages.counts[0].free == 0:
                return False
            leg = leg_of(pop_least(heap), which)
            state.invalid.holds[which, leg] = False
            if rows[leg].end and which == BACKWARD:
                choose_again(demand, state, leg)
            elif rows[leg].end:
                board_again(demand, state, leg)
    return True


@inlined
def close_move(state: QueueState, keep: bool) -> None:
    """Keep the move's pages and totals, or return to those before it. Either way no leg is left invalid."""
    pages = state.pages
    for entry in pages.written[: pages.counts[0].written]:
        leg, which = entry >> 1, entry & 1
        if keep:
            free_page(pages, pages.was[leg, which])
        else:
            free_page(pages, pages.page[leg, which])
            pages.page[leg, which] = pages.was[leg, which]
        pages.was[leg, which] = -1
    pages.counts[0].written = 0
    if keep:
        pages.totals[1] = pages.totals[0]
    else:
        pages.totals[0] = pages.totals[1]
    for which in range(2):
        heap = state.invalid.heap[which]
        for key in heap[1 : heap[0] + 1]:
            state.invalid.holds[which, leg_of(key, which)] = False
        heap[0] = 0
