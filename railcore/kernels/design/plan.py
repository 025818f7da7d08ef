"""A plan whose trains come and go, laid out so that a move costs only what it touches.

Each train has a *slot* of rows of equal length, so row `train * width + n` is its n-th station. Slot 0 stays empty,
and row 0 stands for "none". A *leg* is a row that a train leaves after a stop. A *queue* is the people at a station
who are bound for one side of it, and a *lane* is a destination.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from railcore.kernels.runtime.jit import inlined
from railcore.kernels.runtime.random import RandomState
from railcore.model.arrays import Flags, Floats, Ints, Longs

Records = NDArray[Any]
FAR_S = 2**29  # beyond any time
ROW_BITS = 2**32 - 1


def _record(**names: str) -> np.dtype:
    """Each keyword is a NumPy type, and its value the fields of that type."""
    fields = [(name, kind) for kind, words in names.items() for name in words.split()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


# `track` is the one it leaves on, or -1. `end` and `back` are a leg's last row and a stop's previous leg, 0 on a lifted
# train. `needed_s` is the dwell that its passengers needed when last counted, and `excused_s` an inherited lack of it.
ROW = _record(
    int32="station track end back arrival_s departure_s run_s least_dwell_s most_dwell_s needed_s excused_s "
    "first_arrival_s last_arrival_s first_departure_s last_departure_s "
    "published_track published_arrival_s published_departure_s",
    bool="stops pickup drop_off",
)
# `length` is its rows, 0 if it does not run. `model` is the slot of the starting train that it is or was copied from,
# and `home` the route that it started on. A `kept` train may not be removed or rerouted.
TRAIN = _record(
    float64="seats cost",
    int32="length route home model type start_add_s stop_add_s vehicles fewest most earliest_s latest_s",
    bool="fixed kept extra lowered",
)
# `fewest` is the vehicles with which it pays its way, and `type` the one that a new train on it has.
ROUTE = _record(float64="km", int32="first length fewest type first_neighbour neighbours", bool="open")
# A change from a track to a queue. `code` numbers the changes from one track, from 2.
LINK = _record(int32="track queue least_s code")
# A leg's passengers. Those who change and still wait after it were ready from `oldest_s`; `pending` tells them apart.
NOTE = _record(
    float64="boarding alighting changing load started delivered time_s penalty_s waiting_s changing_s pending",
    int32="oldest_s cut_s",
)
# `time_s` has the nuisance of changing in it. `penalty_s` is for long waits and for those who never board.
TOTALS = _record(float64="operator time_s penalty_s started delivered")
# The sizes of the stacks in a `Flow`, and in a `Plan`.
FLOW_COUNTS = _record(int64="free written legs_done")
PLAN_COUNTS = _record(int64="opened lifted")

ENTRIES, ARRIVALS, BOARDINGS, TURNS = range(4)  # lists by track, by track, by queue and by station
BACKWARD, FORWARD = 0, 1  # the two passes; also the pages that are blank for each
VIA, FOR_STARTERS, FOR_CHANGERS = range(3)  # a backward page: clock costs, as in `queue.choose`
TAKEN, MOMENT, LOAD, MARKER = range(4)  # a forward page: see `design_board`


class Terms(NamedTuple):
    """The rules and costs that are single numbers."""

    width: int
    first_new: int  # slots from here hold trains that the start did not have
    departure_headway_s: int
    arrival_headway_s: int
    turnaround_s: int
    min_dwell_s: int
    day_start_s: int
    day_end_s: int
    horizon_s: int  # those who never board wait until here
    max_wait_s: int
    max_shift_s: int  # of one move
    max_fleet: int  # or -1
    max_vehicles: int
    change_stops: bool
    elastic: bool  # trains fill up to their most vehicles, and are then cut down to their loads
    nuisance: float
    long_wait_weight: float
    cost_per_train: float
    cost_per_train_km: float
    cost_per_vehicle: float
    cost_per_vehicle_km: float


class Demands(NamedTuple):
    """Where passengers come from and how they may go on. Nothing here changes."""

    queue: Ints  # [track]
    lane: Ints  # [station], or -1
    leads: Flags  # [queue, lane]
    first_link: Ints  # [2, track + 1]: by the track that a link leaves, and by the queue that it joins
    links: Records  # [2, link], in those two orders
    first_knot: Ints  # [queue + 1]
    knot_s: Ints  # [knot]
    curve: Floats  # [knot, 3, lane]: those who have come by then, the sum of their times, and the rate from then on


class Line(NamedTuple):
    """What trains may do. Nothing here changes."""

    terms: Terms
    routes: Records
    route_rows: Records  # of a new all-stop train on each route, without its times
    neighbours: Ints  # routes that share an end and a stretch with another
    home_rows: Records  # the start's rows, in their slots
    run_s: Ints  # [2, type, track]: the least and the usual pure run; -1 if unknown
    supplements_s: Ints  # [type, 2]
    seats: Floats  # [type], in a vehicle
    track_km: Floats
    overtaking: Flags  # [station]
    dwell_steps: Floats  # [2, step]: passengers from which it holds, and seconds


class Flow(NamedTuple):
    """The simulation, a page for each leg and pass. A pass writes new pages, so undoing it is turning back."""

    page: Ints  # [row, pass]
    was: Ints  # [row, pass]: the page before this move, or -1
    written: Ints  # 2 * row + pass, for each of those
    free: Ints  # unused pages
    vectors: Floats  # [page, 4, lane]
    choice: Ints  # [page, lane], as in `queue.choose`
    notes: Records  # [page]
    due: Longs  # [pass, 1 + row]: a heap of the legs to work out again, after its size
    is_due: Flags  # [pass, row]
    totals: Records  # [2]: now, and before this move
    counts: Records  # [1]
    work: Floats  # [5, lane]
    groups: Floats  # [4, row]: scratch for those who change


class Plan(NamedTuple):
    rows: Records
    trains: Records
    lists: Longs  # [kind, resource, place]: a size, then keys in order between two sentinels
    reach_s: Ints  # [track]: the longest that a train has taken from entering it to leaving the next station
    saved_rows: Records  # as before this move, for the opened trains
    saved_trains: Records
    opened: Ints  # trains that this move has touched
    is_open: Flags  # [train]
    lifted: Ints  # trains that wait to be lowered
    picked: Ints  # [2, train]: scratch for a move's trains, and a time for each
    counts: Records  # [1]
    random: RandomState


@inlined
def key_of(time_s: int, row: int) -> int:
    return (int(time_s) << 32) + int(row)


@inlined
def place_of(keys: Longs, key: int) -> int:
    """The place of the first key that is no less."""
    low, span = 1, keys[0] + 2
    while span > 1:
        half = span >> 1
        low += half * (keys[low + half] < key)
        span -= half
    return low + 1


@inlined
def enlist(keys: Longs, key: int, joins: bool) -> int:
    """Add or remove a key, and say where."""
    place = place_of(keys, key)
    if joins:
        carried, after = key, keys[place : keys[0] + 4]
        for index in range(len(after)):
            after[index], carried = carried, after[index]
    else:
        after = keys[place : keys[0] + 3]
        for index in range(len(after) - 1):
            after[index] = after[index + 1]
    keys[0] += 1 if joins else -1
    return place


@inlined
def sift_in(heap: Longs, place: int, key: int) -> None:
    while place > 1 and heap[place >> 1] > key:
        heap[place] = heap[place >> 1]
        place >>= 1
    heap[place] = key


@inlined
def pop_least(heap: Longs) -> int:
    least, key, place = heap[1], heap[heap[0]], 1
    heap[0] -= 1
    while 2 * place <= heap[0]:
        child = 2 * place + (2 * place < heap[0] and heap[2 * place + 1] < heap[2 * place])
        if heap[child] >= key:
            break
        heap[place], place = heap[child], child
    heap[place] = key
    return least


@inlined
def make_due(flow: Flow, rows: Records, which: int, row: int) -> None:
    """Have a pass work this leg out again. The backward pass takes the latest first, so its keys are inverted."""
    if row and not flow.is_due[which, row]:
        flow.is_due[which, row] = True
        heap = flow.due[which]
        heap[0] += 1
        sift_in(heap, heap[0], key_of(rows[row].departure_s, row) ^ (which - 1))


@inlined
def turn_page(flow: Flow, which: int, row: int, page: int) -> None:
    """Give a leg another page, and keep the first that it had in this move."""
    old, counts = flow.page[row, which], flow.counts[0]
    flow.page[row, which] = page
    if which == FORWARD:
        totals, gained, lost = flow.totals[0], flow.notes[page], flow.notes[old]
        totals.time_s += gained.time_s - lost.time_s
        totals.penalty_s += gained.penalty_s - lost.penalty_s
        totals.started += gained.started - lost.started
        totals.delivered += gained.delivered - lost.delivered
    if flow.was[row, which] < 0:
        flow.was[row, which] = old
        flow.written[counts.written] = 2 * row + which
        counts.written += 1
    else:
        free_page(flow, old)


@inlined
def free_page(flow: Flow, page: int) -> None:
    if page > FORWARD:
        flow.free[flow.counts[0].free] = page
        flow.counts[0].free += 1


@inlined
def new_page(flow: Flow) -> int:
    flow.counts[0].free -= 1
    flow.counts[0].legs_done += 1
    return flow.free[flow.counts[0].free]


@inlined
def ready_s(rows: Records, leg: int, least_s: int) -> int:
    """When those who change after a leg can board. A ride and a change take a second at least."""
    return max(rows[rows[leg].end].arrival_s + least_s, rows[leg].departure_s + 1)


@inlined
def first_caught(lists: Longs, rows: Records, leg: int, link: Any) -> int:
    boardings = lists[BOARDINGS, link.queue]
    return boardings[place_of(boardings, key_of(ready_s(rows, leg, link.least_s), 0))] & ROW_BITS
