"""When trainsets come to and go from each depot and station, under each offer."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from railcore.milp import NONE
from railcore.model.arrays import Ints, flags, ints
from railcore.model.schedule import Schedule
from railcore.model.stock import turnaround_s
from railcore.operations.fleet import by_class, next_trains, openers
from railcore.planners.replan.disruption import Disruption
from railcore.planners.replan.parts import Offer, Offers, whole
from railcore.planners.replan.trainsets import Depot

COMES, GOES = 1, -1
Place = TypeVar("Place")
Movement = tuple[int, int, int]  # one of `Movements`


class Movements(NamedTuple):
    time_s: Ints
    change: Ints  # COMES or GOES
    offer: Ints  # that makes it, or NONE if it is certain


def _with_choices(listed: Mapping[Place, list[Movement]]) -> dict[Place, Movements]:
    """Only the places that some offer bears on."""
    movements = {place: Movements(*ints(own).T) for place, own in listed.items()}
    return {place: own for place, own in movements.items() if (own.offer != NONE).any()}


def _trips(disruption: Disruption, offers: Offers) -> Iterator[tuple[int, Offer]]:
    """Each offer by its number, and then each train that may not change. Only those that need a set of the fleet."""
    given = disruption.given
    in_fleet = given.stock.in_fleet
    yield from ((number, offer) for number, offer in enumerate(offers.listed) if in_fleet[offer.part.train])
    for train in np.setdiff1d(np.flatnonzero(in_fleet), offers.trains).tolist():
        yield NONE, Offer(whole(given, train), int(given.arrival_s[given.final_row[train]]), (), 0.0)


def depot_movements(disruption: Disruption, offers: Offers) -> dict[Depot, Movements]:
    """A set comes when it has turned, or at once if it runs through as another train."""
    given = disruption.given
    sharing = by_class(given)
    names = sharing.names.to_pylist()
    kinds = [(names[pool], length) for pool, length in zip(sharing.pool.tolist(), sharing.length.tolist())]
    through = {train: int(after) for train, after in enumerate(sharing.through) if after >= 0}
    into_other_class = {train for train, after in through.items() if kinds[train] != kinds[after]}
    from_other_class = {through[train] for train in into_other_class}
    turn_s = turnaround_s(disruption.case, given.stock.stock_class.take(given.train), given.station)  # [row]

    listed: dict[Depot, list[Movement]] = defaultdict(list)
    for number, offer in _trips(disruption, offers):
        train, first, last, shift_s = offer.part
        from_origin, to_the_end = first == given.origin_row[train], last == given.final_row[train]
        if not (from_origin and train in from_other_class):
            leaves_s = given.departure_s[first] + shift_s
            listed[Depot(int(given.station[first]), *kinds[train])].append((leaves_s, GOES, number))
        if not (to_the_end and train in into_other_class):
            ready_s = offer.arrival_s + (0 if to_the_end and train in through else turn_s[last])
            listed[Depot(int(given.station[last]), *kinds[train])].append((ready_s, COMES, number))
    return _with_choices(listed)


def station_movements(disruption: Disruption, offers: Offers) -> dict[int, Movements]:
    """At the stations with a limit where trains may turn or be held. Sets begin and end their day there as booked."""
    given, booked = disruption.given, disruption.booked
    is_watched = np.zeros(len(disruption.case.stations), bool)
    for (_, first, last, _), _, holds, _ in offers.listed:
        is_watched[given.station[[first, last, *(hold.row for hold in holds)]]] = True
    is_watched &= flags(disruption.case.stations["tracks"].is_valid())
    is_watched_row = is_watched[given.station]

    listed: dict[int, list[Movement]] = defaultdict(list)
    for number, offer in _trips(disruption, offers):
        _, first, last, shift_s = offer.part
        for row in (first + np.flatnonzero(is_watched_row[first : last + 1])).tolist():
            own = listed[int(given.station[row])]
            arrives_late_s = shift_s + sum(hold.wait_s for hold in offer.holds if hold.row < row)
            leaves_late_s = shift_s + sum(hold.wait_s for hold in offer.holds if hold.row <= row)
            if row > first:
                own.append((offer.arrival_s if row == last else given.arrival_s[row] + arrives_late_s, COMES, number))
            if row < last:
                own.append((given.departure_s[row] + leaves_late_s, GOES, number))
    for station, time_s, change in zip(*_ends_of_days(booked)):
        listed[int(station)].append((time_s, change, NONE))
    return _with_choices(listed)


def _ends_of_days(booked: Schedule) -> tuple[Ints, Ints, Ints]:
    """The station, time and change as each set comes for its first train, and goes after its last."""
    sharing = by_class(booked)
    first = booked.origin_row[openers(booked, sharing)]
    last = booked.final_row[sharing.gives & (next_trains(booked, sharing) < 0)]
    time_s = np.append(booked.departure_s[first], booked.arrival_s[last])
    return booked.station[np.append(first, last)], time_s, ints(np.repeat([COMES, GOES], [len(first), len(last)]))


def station_room(booked: Schedule) -> Ints:
    """[station] Its tracks; or the most sets that it holds as booked, since coupled ones share a track."""
    in_fleet = booked.stock.in_fleet[booked.train]
    comes, goes = (np.flatnonzero(in_fleet & (np.roll(booked.track, side) >= 0)) for side in (1, 0))
    of_trains = (
        booked.station[np.append(comes, goes)],
        np.append(booked.arrival_s[comes], booked.departure_s[goes]),
        np.repeat([COMES, GOES], [len(comes), len(goes)]),
    )
    station, time_s, change = (np.append(*sides) for sides in zip(of_trains, _ends_of_days(booked)))
    order = np.lexsort((-change, time_s, station))
    room = ints(booked.case.stations["tracks"], missing=0).copy()
    np.maximum.at(room, station[order], ints(np.cumsum(change[order])))  # each station's sum ends at 0
    return room
