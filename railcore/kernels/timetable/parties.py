"""Which rows at a station are one physical train, where portions couple and their sets also turn.

A row is one with those that it is coupled to, and with the row that its set leaves as. Such ties chain: two portions
that arrive coupled are one with whatever either leaves as. `parent[row]` is a union-find forest of those chains.
"""

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import SortedLists, item_at
from railcore.model.arrays import Ints
from railcore.model.linking import ALONE

NO_NEGATIVE_INDICES = True


@inlined
def _first_coupled(visit: Ints, row: int) -> int:
    return row if visit[row] == ALONE else visit[row]


@inlined
def party_of(visit: Ints, parent: Ints, row: int) -> int:
    """The root of a row's tree."""
    row = _first_coupled(visit, row)
    while parent[row] != row:
        row = parent[row]
    return row


@subkernel
def join_parties(arrivals: SortedLists, station: int, visit: Ints, leaves_as: Ints, parent: Ints) -> None:
    """Overwrite `parent` at one station: each coupled row joins the row that its set leaves as."""
    ranks = range(arrivals.first[station], arrivals.end[station])
    for rank in ranks:
        row = item_at(arrivals, rank)
        for each in (_first_coupled(visit, row), _first_coupled(visit, leaves_as[row])):
            parent[each] = each
    for rank in ranks:
        row = item_at(arrivals, rank)
        if visit[row] != ALONE:
            parent[party_of(visit, parent, row)] = party_of(visit, parent, leaves_as[row])
