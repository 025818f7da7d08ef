"""The backward pass of `queue.choose` for all lanes at once, over only the legs that a move can affect."""

import math

from railcore.kernels.design.plan import (
    ARRIVALS,
    BACKWARD,
    BOARDINGS,
    FOR_CHANGERS,
    FOR_STARTERS,
    FORWARD,
    ROW_BITS,
    VIA,
    Demands,
    Flow,
    Records,
    first_caught,
    key_of,
    make_due,
    new_page,
    place_of,
    turn_page,
)
from railcore.kernels.queueing.simulation import CHANGE_SHIFT, CHANGERS, STARTERS
from railcore.kernels.runtime.jit import inlined
from railcore.model.arrays import Longs

AT_DESTINATION = 1  # the code of a change that is none


@inlined
def rouse_feeders(demands: Demands, flow: Flow, rows: Records, lists: Longs, queue: int, place: int, by_s: int) -> None:
    """Make due the legs whose first connection in a queue leaves at `by_s`, from this place in its list."""
    after_s = lists[BOARDINGS, queue, place - 1] >> 32
    for link in demands.links[1, demands.first_link[1, queue] : demands.first_link[1, queue + 1]]:
        arrivals = lists[ARRIVALS, link.track]
        at = place_of(arrivals, key_of(after_s - link.least_s, 0)) if place > 2 else 2
        while (arrivals[at] >> 32) + link.least_s <= by_s:
            make_due(flow, rows, BACKWARD, arrivals[at] & ROW_BITS)
            at += 1


@inlined
def rouse_connections(demands: Demands, flow: Flow, rows: Records, lists: Longs, leg: int) -> None:
    """Make due the first departures that those who change after a leg can catch."""
    track = rows[rows[leg].end - 1].track
    for link in demands.links[0, demands.first_link[0, track] : demands.first_link[0, track + 1]]:
        make_due(flow, rows, FORWARD, first_caught(lists, rows, leg, link))


@inlined
def choose_again(demands: Demands, flow: Flow, rows: Records, lists: Longs, nuisance: float, leg: int) -> None:
    row, end = rows[leg], rows[rows[leg].end]
    old, new = flow.page[leg, BACKWARD], new_page(flow)
    via, choice, onward = flow.vectors[new, VIA], flow.choice[new], flow.vectors[flow.page[row.end, BACKWARD], VIA]
    for lane in range(len(via)):
        via[lane], choice[lane] = onward[lane], 0
    if end.drop_off:
        track = rows[row.end - 1].track
        leads, alighted = demands.leads[demands.queue[track]], nuisance * end.arrival_s
        for link in demands.links[0, demands.first_link[0, track] : demands.first_link[0, track + 1]]:
            caught = flow.vectors[flow.page[first_caught(lists, rows, leg, link), BACKWARD], FOR_CHANGERS]
            code = link.code << CHANGE_SHIFT
            for lane in range(len(via)):
                changed, cost, chosen = caught[lane] - alighted, via[lane], choice[lane]
                better = leads[lane] & (changed < cost)
                via[lane], choice[lane] = changed if better else cost, code if better else chosen
        lane = demands.lane[end.station]
        if lane >= 0 and leads[lane]:
            via[lane], choice[lane] = end.arrival_s, AT_DESTINATION << CHANGE_SHIFT

    queue, place, later = demands.queue[row.track], 0, BACKWARD
    boardings = lists[BOARDINGS, queue]
    if row.pickup:
        place = place_of(boardings, key_of(row.departure_s, leg))
        later = flow.page[boardings[place + 1] & ROW_BITS, BACKWARD]
    leads, boarded, pickup = demands.leads[queue], nuisance * row.departure_s, row.pickup
    now, then, was, was_chosen = flow.vectors[new], flow.vectors[later], flow.vectors[old], flow.choice[old]
    for lane in range(len(via)):
        cost, starting, changing = via[lane], then[FOR_STARTERS, lane], then[FOR_CHANGERS, lane]
        useful = pickup & leads[lane] & (cost < math.inf)
        starts, changes = useful & (cost <= starting), useful & (cost + boarded <= changing)
        now[FOR_STARTERS, lane] = cost if starts else starting
        now[FOR_CHANGERS, lane] = cost + boarded if changes else changing
        choice[lane] |= starts * STARTERS + changes * CHANGERS
    other_via = other_start = other_change = False
    other_choice = 0
    for lane in range(len(via)):
        other_via |= via[lane] != was[VIA, lane]
        other_start |= now[FOR_STARTERS, lane] != was[FOR_STARTERS, lane]
        other_change |= now[FOR_CHANGERS, lane] != was[FOR_CHANGERS, lane]
        other_choice |= choice[lane] ^ was_chosen[lane]
    turn_page(flow, BACKWARD, leg, new)

    if other_via:
        make_due(flow, rows, BACKWARD, row.back)
    if pickup and (other_start or other_change):
        make_due(flow, rows, BACKWARD, boardings[place - 1] & ROW_BITS)
    if pickup and other_change:
        rouse_feeders(demands, flow, rows, lists, queue, place, row.departure_s)
    if other_choice:
        make_due(flow, rows, FORWARD, leg)
    if other_choice >> CHANGE_SHIFT:
        make_due(flow, rows, FORWARD, row.end)
        rouse_connections(demands, flow, rows, lists, leg)
