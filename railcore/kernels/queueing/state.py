"""The queueing simulation as a search keeps it, laid out so that a move costs only what it touches.

A *leg* is named by the row from which a train leaves after a stop; row 0 stands for none. A *queue* is the people at a
station who are bound for one side of it, and a *lane* is a destination. Each leg has a *page* of results for each of
the two passes. A pass writes new pages and leaves the old ones, so a move is undone by pointing to those again.
"""

from typing import Any, NamedTuple

from railcore.kernels.runtime.jit import inlined
from railcore.kernels.runtime.records import Records, record
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import ITEM_MASK, SortedLists, item_at, key_of, rank_from
from railcore.model.arrays import Flags, Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
BACKWARD, FORWARD = 0, 1  # the two passes; also the pages that are blank for each
VIA, FOR_STARTERS, FOR_CHANGERS = range(3)  # the vectors of a backward page: clock costs, as in `simulation.choose`
TAKEN, MOMENT, LOAD, MARKER = range(4)  # those of a forward page: see `boarding`
FROM_TRACK, TO_QUEUE = range(2)  # the two orders of the links

# `track` is the one it leaves on, or -1. `end` is a leg's last row, and 0 on other rows. `back` is a stop's last leg.
# Where passengers stay seated from one train's last row to another's first, each is the other's `seat`.
ROW = record(int32="train station track end back seat arrival_s departure_s", bool="stops pickup drop_off")
# A change from a track to a queue. `code` numbers the changes from one track, from 2.
LINK = record(int32="track queue least_s code")
# A leg's passengers. Those who change and still wait after it were ready from `oldest_s`; `pending` tells them apart.
NOTE = record(
    float64="boarding alighting changing load started delivered time_s penalty_s waiting_s changing_s pending",
    int32="oldest_s cut_s",
)
# `time_s` has the nuisance of changing in it. `penalty_s` is for long waits and for those who never board.
TOTALS = record(float64="time_s penalty_s started delivered")
PAGE_COUNTS = record(int64="free written legs_done")


@by_reference
class QueueDemand(NamedTuple):
    """Where passengers come from, how they may go on, and what they mind. Nothing here changes."""

    queue: Ints  # [track]
    lane: Ints  # [station], or -1
    leads: Flags  # [queue, lane]
    first_link: Ints  # [FROM_TRACK or TO_QUEUE, track or queue + 1]
    links: Records  # [FROM_TRACK or TO_QUEUE, link]
    first_knot: Ints  # [queue + 1]
    knot_s: Ints  # [knot]
    curve: Floats  # [knot, 3, lane]: those who have come by then, the sum of their times, and the rate from then on
    nuisance: float  # what a second of changing trains costs beyond itself
    max_wait_s: int
    long_wait_weight: float  # of a second beyond that
    horizon_s: int  # those who never board wait until here


@by_reference
class Pages(NamedTuple):
    page: Ints  # [row, pass]
    was: Ints  # [row, pass]: the page before this move, or -1
    written: Ints  # 2 * row + pass, for each of those
    free: Ints  # unused pages
    vectors: Floats  # [page, 4, lane]
    choice: Ints  # [page, lane], as in `simulation.choose`
    notes: Records  # [page]
    totals: Records  # [2]: of the forward pages now, and before this move
    counts: Records  # [1]


@by_reference
class InvalidLegs(NamedTuple):
    """The legs that each pass must work out again."""

    heap: Longs  # [pass, 1 + row]: its size, then keys of a departure and a leg, inverted for the backward pass
    holds: Flags  # [pass, row]


@by_reference
class QueueState(NamedTuple):
    rows: Records  # the simulation's own copy of the timetable
    capacity: Floats  # [train]
    arrivals: SortedLists  # [track]: the legs that set down at its end, by their arrival
    boardings: SortedLists  # [queue]: the legs that take it up, by their departure
    pages: Pages
    invalid: InvalidLegs
    work: Floats  # [5, lane]: scratch
    groups: Floats  # [4, row]: scratch for those who change


@inlined
def heap_key(rows: Records, which: int, leg: int) -> int:
    """The backward pass takes the latest leg first."""
    key = key_of(rows[leg].departure_s, leg)
    return key if which == FORWARD else ~key


@inlined
def leg_of(key: int, which: int) -> int:
    return (key if which == FORWARD else ~key) & ITEM_MASK


@inlined
def sift_in(heap: Longs, index: int, key: int) -> None:
    while index > 1 and heap[index >> 1] > key:
        heap[index] = heap[index >> 1]
        index >>= 1
    heap[index] = key


@inlined
def pop_least(heap: Longs) -> int:
    least = heap[1]
    key = heap[heap[0]]
    heap[0] -= 1
    index = 1
    while 2 * index <= heap[0]:
        child = 2 * index + (2 * index < heap[0] and heap[2 * index + 1] < heap[2 * index])
        if heap[child] >= key:
            break
        heap[index] = heap[child]
        index = child
    heap[index] = key
    return least


@inlined
def invalidate(invalid: InvalidLegs, rows: Records, which: int, leg: int) -> None:
    """Have a pass work this leg out again."""
    if leg and not invalid.holds[which, leg]:
        invalid.holds[which, leg] = True
        heap = invalid.heap[which]
        heap[0] += 1
        sift_in(heap, heap[0], heap_key(rows, which, leg))


@inlined
def new_page(pages: Pages) -> int:
    counts = pages.counts[0]
    counts.free -= 1
    counts.legs_done += 1
    return pages.free[counts.free]


@inlined
def free_page(pages: Pages, page: int) -> None:
    if page > FORWARD:
        pages.free[pages.counts[0].free] = page
        pages.counts[0].free += 1


@inlined
def set_page(pages: Pages, which: int, leg: int, page: int) -> None:
    """Give a leg another page, update the totals, and remember the first page that it had in this move."""
    old = pages.page[leg, which]
    pages.page[leg, which] = page
    if which == FORWARD:
        totals = pages.totals[0]
        gained, lost = pages.notes[page], pages.notes[old]
        totals.time_s += gained.time_s - lost.time_s
        totals.penalty_s += gained.penalty_s - lost.penalty_s
        totals.started += gained.started - lost.started
        totals.delivered += gained.delivered - lost.delivered
    if pages.was[leg, which] < 0:
        counts = pages.counts[0]
        pages.was[leg, which] = old
        pages.written[counts.written] = 2 * leg + which
        counts.written += 1
    else:
        free_page(pages, old)


@inlined
def note_of(pages: Pages, leg: int) -> Any:
    return pages.notes[pages.page[leg, FORWARD]]


@inlined
def onward_leg(rows: Records, leg: int) -> int:
    """The row from which those who stay on after a leg leave."""
    end = rows[leg].end
    return rows[end].seat if rows[end].seat else end


@inlined
def arrival_before(rows: Records, leg: int) -> int:
    """The row at which those arrived who stay on for a leg."""
    return rows[leg].seat if rows[leg].seat else leg


@inlined
def exchange_at(pages: Pages, rows: Records, stop: int) -> float:
    """Those who board plus those who alight."""
    return note_of(pages, stop).boarding + note_of(pages, rows[stop].back).alighting


@inlined
def ready_s(rows: Records, leg: int, least_s: int) -> int:
    """When those who change after a leg can board. A ride and a change take a second at least."""
    return max(rows[rows[leg].end].arrival_s + least_s, rows[leg].departure_s + 1)


@inlined
def first_caught(boardings: SortedLists, rows: Records, leg: int, link: Any) -> int:
    """The first leg that those who change after this one, over a link, can catch; or 0."""
    return item_at(boardings, rank_from(boardings, link.queue, ready_s(rows, leg, link.least_s)))
