from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from railcore import Case
from railcore.model.case import network_of
from railcore.passengers.bearings import bearings_of

STATIONS = 8
pairs = st.sets(st.tuples(*[st.integers(0, STATIONS - 1)] * 2).filter(lambda pair: pair[0] < pair[1]), max_size=10)


def reached(start, without, links):
    found, waiting = {start}, [start]
    while waiting:
        here = waiting.pop()
        onward = {there for link in links if here in link for there in link} - found - {without}
        found |= onward
        waiting += onward
    return found


@given(sections=pairs.filter(bool), walks=pairs.filter(lambda walks: len(walks) < 3))
def test_a_track_leads_to_the_stations_that_are_reached_without_coming_back(sections, walks):
    def table(links, column):
        return {"from": [a for a, _ in links], "to": [b for _, b in links], column: [1] * len(links)}

    stations = {"station": range(STATIONS)}
    case = Case(
        stations=stations, sections=table(sections, "length_km"), walks=table(walks, "walk_s") if walks else None
    )
    network, (leads, side) = network_of(case), bearings_of(case, np.arange(STATIONS))
    beyond = [reached(end, start, sections | walks) for start, end in zip(network.track_from, network.track_to)]
    assert [set(np.flatnonzero(column)) for column in leads.T] == [*beyond, set()]
    for one, other in product(range(len(side)), repeat=2):
        if network.track_from[one] == network.track_from[other]:
            assert (side[one] == side[other]) == (beyond[one] == beyond[other])
