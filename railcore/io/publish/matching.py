"""The plan's published timetable, lined up with the feed's rows. A feed in which it is not to be found is refused."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import product

import numpy as np
import pyarrow.compute as pc

from railcore.io.gtfs.calls import DAY_S
from railcore.io.gtfs.reference import DEFAULT_AGENCY
from railcore.io.publish.feed_trains import FeedTrains
from railcore.model.arrays import Flags, Ints, gather, ints, offsets, pair_keys
from railcore.model.case import network_of
from railcore.model.clock import format_clock
from railcore.model.errors import InputError, counted, listing
from railcore.model.schedule import Schedule

CLOCK_CHANGES_S = (1800, 3600)
ZONE_STEP_S = 900  # time zones differ by multiples of this
REMEDY = "Give the feed that the plan was made from, or plan again on this one."


@dataclass(frozen=True)
class Match:
    """A *row* here is one of `stop_times.txt`, once for each published train that its trip gives."""

    departure: Ints  # [published train]
    day: Ints  # [published train] its service day, counted from the planned date
    shift_s: Ints  # [published train] from its trip's times to the plan's
    train: Ints  # [row]
    call: Ints  # [row] of `FeedTrains.calls`
    published_row: Ints  # [row] or -1 for one that the import left out


def matched(published: Schedule, feed: FeedTrains, planned_date: date) -> Match:
    _refuse_other_operators(published, feed)
    departure, day = _departures_and_days(published, feed, planned_date)
    trip = feed.departures.trip[departure]
    _refuse_other_routes(published, feed, trip)
    call = feed.calls_of(trip)
    train = ints(np.repeat(np.arange(published.trains), feed.size[trip]))
    shift_s = feed.departures.shift_s[departure] + day * DAY_S
    shift_s += _change_of_clocks_s(published, feed, train, call, shift_s, day)
    published_row, wrong = _lined_up(published, feed, train, call, shift_s)
    if wrong.any():
        first = int(np.argmax(wrong))
        own = train == first
        difference = _difference(published, feed, first, call[own], published_row[own], int(shift_s[first]))
        raise InputError(
            f"{feed.feed.path} is not the plan's feed: in it {wrong.sum():,} of the {counted(len(wrong), 'train')} "
            f"that the plan began with run otherwise. {difference} It is another version, or holds a plan "
            f"already. {REMEDY}"
        )
    return Match(departure=departure, day=day, shift_s=shift_s, train=train, call=call, published_row=published_row)


def _refuse_other_operators(published: Schedule, feed: FeedTrains) -> None:
    """An operator is known by its name, or else by its id and its address together."""
    agencies = published.case.agencies
    own = [] if agencies is None else [row for row in agencies.to_pylist() if row["name"]]
    theirs = [row for row in feed.agencies.table.to_pylist() if row["agency_name"]]
    if not own or not theirs:
        return
    for one, other in product(own, theirs):
        same_id = one["agency"] == (other["agency_id"] or DEFAULT_AGENCY)
        if one["name"] == other["agency_name"] or (same_id and one["url"] == other["agency_url"]):
            return
    raise InputError(
        f"{feed.feed.path} is not the plan's feed: it is of {listing([row['agency_name'] for row in theirs], 3)}, and "
        f"the plan is for {listing([row['name'] for row in own], 3)}. {REMEDY}"
    )


def _refuse_other_routes(published: Schedule, feed: FeedTrains, trip: Ints) -> None:
    routes = published.case.published_routes
    if routes is None:
        return
    own = routes["route"].take(pc.index_in(published.train_ids, routes["train"]))
    theirs = feed.route_ids.take(trip)
    if (train := pc.index(pc.not_equal(own, theirs), True).as_py()) >= 0:
        raise InputError(
            f"{feed.feed.path} is not the plan's feed: it has train {published.train_ids[train]} on route "
            f"{theirs[train]}, and the plan began with it on {own[train]}. {REMEDY}"
        )


def _departures_and_days(published: Schedule, feed: FeedTrains, planned_date: date) -> tuple[Ints, Ints]:
    """By the trains' ids."""
    numbers = {name: number for number, name in enumerate(feed.names)}
    ids = published.train_ids.to_pylist()
    departure = ints([numbers.get(train_id, -1) for train_id in ids])
    day = np.zeros(len(ids), np.int32)
    for train in np.flatnonzero(departure < 0):
        name, _, own_date = ids[train].rpartition("@")
        with suppress(ValueError):
            day[train] = (date.fromisoformat(own_date) - planned_date).days
            departure[train] = numbers.get(name, -1)
    if missing := [ids[train] for train in np.flatnonzero(departure < 0)]:
        raise InputError(
            f"{feed.feed.path} is not the plan's feed: it lacks {len(missing):,} of the "
            f"{counted(len(ids), 'train')} that the plan began with ({listing(missing, 3)}). {REMEDY}"
        )
    return departure, day


def _change_of_clocks_s(
    published: Schedule, feed: FeedTrains, train: Ints, call: Ints, shift_s: Ints, day: Ints
) -> Ints:
    """[train] What the import added to its times for a day that is not 24 hours long, or for its operator's zone."""
    place = feed.place[call]
    arrives = (np.diff(place, prepend=-1) != 0) | (np.diff(train, prepend=-1) != 0)
    at_end = np.flatnonzero(arrives & (place == published.station[published.final_row][train]))
    added_s = np.zeros(published.trains, np.int32)
    ends_s = published.arrival_s[published.final_row] - shift_s
    added_s[train[at_end]] = ends_s[train[at_end]] - feed.calls.arrival_s[call[at_end]]  # the last visit prevails
    plausible = (day != 0) & np.isin(np.abs(added_s), CLOCK_CHANGES_S)
    if pc.count_distinct(feed.agencies["agency_timezone"]).as_py() > 1:
        plausible |= added_s % ZONE_STEP_S == 0
    return ints(np.where(plausible, added_s, 0))


def _lined_up(published: Schedule, feed: FeedTrains, train: Ints, call: Ints, shift_s: Ints) -> tuple[Ints, Flags]:
    """[row] Its published row; and [train] whether the two disagree.

    Successive rows at one station are one visit. All trains go from visit to visit in step. A visit for passengers must
    be the train's next published stop, at the same times. A passing point may be any row up to that, or none.
    """
    place = feed.place[call]
    begins = np.flatnonzero((np.diff(place, prepend=-1) != 0) | (np.diff(train, prepend=-1) != 0))
    station = place[begins]
    arrival_s = feed.calls.arrival_s[call[begins]] + shift_s[train[begins]]
    departure_s = np.maximum.reduceat(feed.calls.departure_s[call], begins) + shift_s[train[begins]]
    timed = np.logical_and.reduceat(feed.calls.given[call], begins)
    passing = np.logical_and.reduceat(feed.calls.is_closed[call], begins)
    visits = np.bincount(train[begins])
    first_visit = offsets(visits)

    rows = np.arange(len(published) + 1)
    next_stop = np.minimum.accumulate(np.where(np.append(published.stops, True), rows, len(published))[::-1])[::-1]
    by_station = np.sort(pair_keys(published.station, rows[:-1]))
    cursor = published.origin_row.copy()  # [train] its first row that is not yet matched
    wrong = np.zeros(published.trains, bool)
    row_of_visit = np.full(len(begins), -1, np.int32)
    for step in range(visits.max()):
        active = np.flatnonzero((visits > step) & ~wrong)
        visit = first_visit[active] + step
        found = np.append(by_station, -1)[np.searchsorted(by_station, pair_keys(station[visit], cursor[active]))]
        limit = np.minimum(next_stop[cursor[active]], published.final_row[active])
        row = np.where(passing[visit], np.minimum(found & 0xFFFFFFFF, limit), limit)
        same_times = published.arrival_s[row] == np.maximum(arrival_s[visit], 0)
        same_times &= published.departure_s[row] == departure_s[visit]
        fits = (published.station[row] == station[visit]) & (row >= cursor[active])
        fits &= same_times | ~timed[visit] | ~published.stops[row]
        before_day = (cursor[active] == published.origin_row[active]) & (departure_s[visit] < 0)
        wrong[active] = ~fits & ~passing[visit] & ~before_day
        row_of_visit[visit[fits]] = row[fits]
        cursor[active[fits]] = row[fits] + 1
    wrong |= cursor <= published.final_row
    return ints(np.repeat(row_of_visit, np.diff(begins, append=len(call)))), wrong


def _difference(published: Schedule, feed: FeedTrains, train: int, call: Ints, row: Ints, shift_s: int) -> str:
    """Where a train first differs, in words. `call` and `row` are for the rows of its trip."""
    names = network_of(published.case).names
    agreed = int(np.flatnonzero(row >= 0).max(initial=-1))
    later = np.arange(gather(row, agreed, published.origin_row[train] - 1) + 1, published.final_row[train] + 1)
    own = later[published.stops[later]][:1]
    theirs = call[agreed + 1 :]
    theirs = theirs[~feed.calls.is_closed[theirs] & (feed.calls.departure_s[theirs] + shift_s >= 0)][:1]

    def at(name: str, arrival_s: int, departure_s: int) -> str:
        times = dict.fromkeys(format_clock(max(int(time_s), 0)) for time_s in (arrival_s, departure_s))
        return f"calls at {name} at {'-'.join(times)}"

    in_plan = [at(names[published.station[r]], published.arrival_s[r], published.departure_s[r]) for r in own]
    calls = feed.calls
    stop_names = pc.coalesce(feed.stops["stop_name"], feed.stops["stop_id"])
    in_feed = [
        at(stop_names[calls.stop[c]].as_py(), calls.arrival_s[c] + shift_s, calls.departure_s[c] + shift_s)
        for c in theirs
    ]
    ended = "has no further call"
    return (
        f"Train {published.train_ids[train]} {next(iter(in_feed), ended)} there, and "
        f"{next(iter(in_plan), ended)} in the plan's published timetable."
    )
