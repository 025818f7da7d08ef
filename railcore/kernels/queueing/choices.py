"""The backward pass of `simulation.choose` for all lanes at once, over only the legs that a move can affect."""

import math

from railcore.kernels.queueing.simulation import CHANGE_SHIFT, CHANGERS, STARTERS
from railcore.kernels.queueing.state import (
    BACKWARD,
    FOR_CHANGERS,
    FOR_STARTERS,
    FORWARD,
    FROM_TRACK,
    TO_QUEUE,
    VIA,
    QueueDemand,
    QueueState,
    arrival_before,
    first_caught,
    invalidate,
    new_page,
    onward_leg,
    set_page,
)
from railcore.kernels.runtime.jit import inlined, pasted
from railcore.kernels.runtime.records import Records
from railcore.kernels.runtime.sorted_lists import item_at, rank_from, time_at

NO_NEGATIVE_INDICES = True
AT_DESTINATION = 1  # the code of a change that is none


@pasted
def links_of(demand: QueueDemand, order: int, which: int) -> Records:
    """Those FROM_TRACK `which`, or those TO_QUEUE `which`."""
    return demand.links[order, demand.first_link[order, which] : demand.first_link[order, which + 1]]


@inlined
def invalidate_feeders(demand: QueueDemand, state: QueueState, queue: int, leg: int) -> None:
    """Invalidate the choices of the legs whose first connection in a queue is this one."""
    arrivals = state.arrivals
    after_s = time_at(state.boardings, state.boardings.rank[leg] - 1)
    for link in links_of(demand, TO_QUEUE, queue):
        rank = rank_from(arrivals, link.track, after_s - link.least_s)
        while time_at(arrivals, rank) + link.least_s <= state.rows[leg].departure_s:
            invalidate(state.invalid, state.rows, BACKWARD, item_at(arrivals, rank))
            rank += 1


@inlined
def invalidate_connections(demand: QueueDemand, state: QueueState, leg: int) -> None:
    """Invalidate the boarding of the first departures that those who change after a leg can catch."""
    rows = state.rows
    for link in links_of(demand, FROM_TRACK, rows[rows[leg].end - 1].track):
        invalidate(state.invalid, rows, FORWARD, first_caught(state.boardings, rows, leg, link))


@inlined
def _choose_onward(demand: QueueDemand, state: QueueState, leg: int, page: int) -> None:
    """Overwrite the page's VIA and choice with the best of staying on, changing and having arrived."""
    rows = state.rows
    pages = state.pages
    end = rows[rows[leg].end]
    via = pages.vectors[page, VIA]
    choice = pages.choice[page]
    staying = pages.vectors[pages.page[onward_leg(rows, leg), BACKWARD], VIA]
    for lane in range(len(via)):
        via[lane] = staying[lane]
        choice[lane] = 0
    if not end.drop_off:
        return
    track = rows[rows[leg].end - 1].track
    leads = demand.leads[demand.queue[track]]
    alighted = demand.nuisance * end.arrival_s
    for link in links_of(demand, FROM_TRACK, track):
        caught = pages.vectors[pages.page[first_caught(state.boardings, rows, leg, link), BACKWARD], FOR_CHANGERS]
        code = link.code << CHANGE_SHIFT
        for lane in range(len(via)):  # all is read first and nothing branches, so that this becomes vector code
            changed = caught[lane] - alighted
            cost = via[lane]
            chosen = choice[lane]
            better = leads[lane] & (changed < cost)
            via[lane] = changed if better else cost
            choice[lane] = code if better else chosen
    lane = demand.lane[end.station]
    if lane >= 0 and leads[lane]:
        via[lane] = end.arrival_s
        choice[lane] = AT_DESTINATION << CHANGE_SHIFT


@inlined
def _choose_to_board(demand: QueueDemand, state: QueueState, leg: int, page: int) -> None:
    """Overwrite the page's costs on the platform, and add to its choice who prefers this leg to the next departure."""
    pages = state.pages
    row = state.rows[leg]
    pickup = row.pickup
    next_leg = item_at(state.boardings, state.boardings.rank[leg] + 1) if pickup else 0
    now = pages.vectors[page]
    later = pages.vectors[pages.page[next_leg, BACKWARD]]
    choice = pages.choice[page]
    leads = demand.leads[demand.queue[row.track]]
    boarded = demand.nuisance * row.departure_s
    for lane in range(len(choice)):
        cost = now[VIA, lane]
        starting = later[FOR_STARTERS, lane]
        changing = later[FOR_CHANGERS, lane]
        useful = pickup & leads[lane] & (cost < math.inf)
        starts = useful & (cost <= starting)
        changes = useful & (cost + boarded <= changing)
        now[FOR_STARTERS, lane] = cost if starts else starting
        now[FOR_CHANGERS, lane] = cost + boarded if changes else changing
        choice[lane] |= starts * STARTERS + changes * CHANGERS


@inlined
def choose_again(demand: QueueDemand, state: QueueState, leg: int) -> None:
    """Give a leg a new backward page, and invalidate the legs that rest on whatever differs from its old one."""
    rows = state.rows
    pages = state.pages
    row = rows[leg]
    old = pages.page[leg, BACKWARD]
    new = new_page(pages)
    _choose_onward(demand, state, leg, new)
    _choose_to_board(demand, state, leg, new)

    now, was = pages.vectors[new], pages.vectors[old]
    choice, old_choice = pages.choice[new], pages.choice[old]
    other_via = other_start = other_change = False
    other_choice = 0
    for lane in range(len(choice)):
        other_via |= now[VIA, lane] != was[VIA, lane]
        other_start |= now[FOR_STARTERS, lane] != was[FOR_STARTERS, lane]
        other_change |= now[FOR_CHANGERS, lane] != was[FOR_CHANGERS, lane]
        other_choice |= choice[lane] ^ old_choice[lane]
    set_page(pages, BACKWARD, leg, new)

    if other_via:
        invalidate(state.invalid, rows, BACKWARD, rows[arrival_before(rows, leg)].back)
    if row.pickup and (other_start or other_change):
        invalidate(state.invalid, rows, BACKWARD, item_at(state.boardings, state.boardings.rank[leg] - 1))
    if row.pickup and other_change:
        invalidate_feeders(demand, state, demand.queue[row.track], leg)
    if other_choice:
        invalidate(state.invalid, rows, FORWARD, leg)
    if other_choice >> CHANGE_SHIFT:
        invalidate(state.invalid, rows, FORWARD, onward_leg(rows, leg))
        invalidate_connections(demand, state, leg)
