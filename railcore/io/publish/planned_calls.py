"""The rows that `stop_times.txt` needs for each train of the plan."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.calls import DAY_S, NOT_SERVED
from railcore.io.publish.feed_trains import FeedTrains
from railcore.io.publish.matching import Match
from railcore.model.arrays import (
    Flags,
    Ints,
    flags,
    gather,
    ints,
    offsets,
    pair_keys,
    positions,
    ranges,
    split_pair_keys,
)
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule

NEW = -1  # of a train or a row that the feed lacks
AS_IN_FEED = -1


@dataclass(frozen=True)
class Rows:
    """Each train's together and in running order. Times count from the start of its own service day."""

    train: Ints
    position: Ints  # among the rows of its trip, or NEW
    planned_row: Ints  # or the one before, for a row that the case lacks
    arrival_s: Ints
    departure_s: Ints
    blank: Flags  # it goes without times, as in the feed
    pickup_type: Ints  # or AS_IN_FEED
    drop_off_type: Ints
    stop: Ints  # the row of `stops.txt` that the plan gives a new call, or AS_IN_FEED

    def take(self, rows: Any) -> "Rows":
        return Rows(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def followed_by(self, other: "Rows") -> "Rows":
        names = [field.name for field in fields(self)]
        return Rows(**{name: np.append(getattr(self, name), getattr(other, name)) for name in names})


class PlannedCalls:
    """A row of the feed stays, at the plan's times, unless the train no longer calls there or goes that way."""

    def __init__(self, plan: Schedule, published: Schedule, match: Match, feed: FeedTrains) -> None:
        self.plan = plan = _handed_over(plan, published)
        self.published = published
        self.match = match
        self.feed = feed
        source = positions(plan.train_ids, published.train_ids)
        # A train of the next day that now leaves before midnight has no times in its own day: it is a new one.
        too_early = plan.arrival_s[plan.origin_row] < gather(match.day, source, 0) * DAY_S
        self.source = ints(np.where(too_early, NEW, source))  # [train] the published one
        self.day = gather(match.day, self.source, 0)  # [train]
        self.planned = np.full(published.trains, -1, np.int32)  # [published train] or -1 if it is cancelled
        self.planned[self.source[self.source != NEW]] = np.flatnonzero(self.source != NEW)
        self.published_row = self._rows_in_order()  # [planned row]

        kept, is_edited = self._kept_rows()
        rows = kept.followed_by(self._new_rows(kept))
        self.rows = _rising(rows.take(np.lexsort((rows.position, rows.planned_row))), plan)
        self.size = ints(np.bincount(self.rows.train, minlength=plan.trains))  # [train]
        self.first_row = offsets(self.size)[:-1]  # [train]
        self.changed = is_edited | self._differs()  # [train]

    def rows_of(self, train: Ints) -> Ints:
        return ranges(self.first_row[train], self.size[train])

    @cached_property
    def trip(self) -> Ints:
        """[train] On the planned date, or NEW."""
        return gather(self.feed.departures.trip[self.match.departure], self.source, NEW)

    @cached_property
    def touched(self) -> Flags:
        """[published train] The plan changes or cancels it."""
        return gather(self.changed, self.planned, True)

    @cached_property
    def _day_start_s(self) -> Ints:
        """[train] When its service day begins, on the plan's clock."""
        match = self.match
        return gather(match.shift_s - self.feed.departures.shift_s[match.departure], self.source, 0)

    def _rows_in_order(self) -> Ints:
        """[planned row] Its published row, unless the train now comes to it by other tracks, or out of turn."""
        plan, published = self.plan, self.published
        row = plan.published_row
        leaves_alike = (plan.track >= 0) & (plan.track == published.track[row])
        arrives_alike = (np.roll(plan.track, 1) >= 0) & (np.roll(plan.track, 1) == published.track[row - 1])
        row = np.where((self.source[plan.train] != NEW) & (leaves_alike | arrives_alike), row, -1)
        keys = pair_keys(plan.train, row + 1)
        return ints(np.where(keys == np.maximum.accumulate(keys), row, -1))

    def _kept_rows(self) -> tuple[Rows, Flags]:
        """And [train] whether the plan gives one of them other rules for boarding."""
        plan, published, match, calls = self.plan, self.published, self.match, self.feed.calls
        planned_row = np.full(len(published) + 1, -1, np.int32)
        planned_row[self.published_row] = np.arange(len(plan))
        planned_row[-1] = -1
        in_case = match.published_row >= 0
        # A row that the case lacks goes with the one before it, or with the origin.
        origin = published.origin_row[match.train]
        before = np.maximum.accumulate(np.maximum(match.published_row, origin))
        leads = np.maximum.accumulate(match.published_row) < origin
        row = planned_row[before]
        same_way = np.where(leads, row == plan.origin_row[plan.train[row]], planned_row[before + 1] == row + 1)
        same_way |= (before == published.final_row[match.train]) & (plan.track[row] < 0)
        passing = self.feed.calls.is_closed[match.call]
        stays = (row >= 0) & np.where(in_case, plan.stops[row] | passing, same_way)

        row, before, call = row[stays], before[stays], match.call[stays]
        in_case, leads = in_case[stays], leads[stays]
        train = plan.train[row]
        visit = np.where(in_case, row, -1)
        opens = in_case & (np.diff(visit, prepend=-1) != 0)
        closes = in_case & (np.diff(visit, append=-1) != 0)
        stops = in_case & plan.stops[row]
        gains_stop = stops & ~published.stops[before]

        # The import may have filled in, rounded or cut off a time. So a given time moves by as much as the plan's did.
        later_s = plan.departure_s[row] - published.departure_s[before]
        arrives_later_s = np.where(in_case | leads, plan.arrival_s[row] - published.arrival_s[before], later_s)
        start_s = self.feed.departures.shift_s[match.departure][self.source[train]]
        arrival_s = calls.arrival_s[call] + start_s + arrives_later_s
        departure_s = calls.departure_s[call] + start_s + np.where(closes, later_s, arrives_later_s)
        planned_arrival_s = plan.arrival_s[row] - self._day_start_s[train]
        planned_departure_s = plan.departure_s[row] - self._day_start_s[train]
        afresh = stops & (gains_stop | ~calls.given[call])
        arrival_s = np.where(opens & afresh, planned_arrival_s, arrival_s)
        departure_s = np.where(closes & afresh, planned_departure_s, departure_s)
        arrival_s = np.where(stops, np.minimum(arrival_s, planned_departure_s), arrival_s)
        departure_s = np.where(stops, np.minimum(departure_s, planned_departure_s), departure_s)

        stated = stops & opens & closes & (plan.call[row] >= 0)
        kinds = {}
        is_edited = np.zeros(len(row), bool)
        for name in ("pickup_type", "drop_off_type"):
            planned, own = self._boarding(name)[row], getattr(calls, name)[call]
            differs = stated & (planned != own) & ((planned != 0) | (own == NOT_SERVED))
            kinds[name] = ints(np.where(differs | gains_stop, planned, AS_IN_FEED))
            is_edited |= differs | gains_stop
        rows = Rows(
            train=train,
            position=call - self.feed.first_call[calls.trip[call]],
            planned_row=row,
            arrival_s=ints(arrival_s),
            departure_s=ints(departure_s),
            blank=~calls.given[call] & (self._only_shifted[train] | ~stops),
            stop=np.full(len(row), AS_IN_FEED, np.int32),
            **kinds,
        )
        return rows, np.bincount(train[is_edited], minlength=plan.trains) > 0

    def _new_rows(self, kept: Rows) -> Rows:
        plan = self.plan
        in_feed = np.isin(self.published_row, self.match.published_row[self.match.published_row >= 0])
        row = ints(np.flatnonzero(plan.stops & ~in_feed))
        train = plan.train[row]
        return Rows(
            train=train,
            position=np.full(len(row), NEW, np.int32),
            planned_row=row,
            arrival_s=plan.arrival_s[row] - self._day_start_s[train],
            departure_s=plan.departure_s[row] - self._day_start_s[train],
            blank=np.zeros(len(row), bool),
            pickup_type=self._boarding("pickup_type")[row],
            drop_off_type=self._boarding("drop_off_type")[row],
            stop=self._platform[row],
        )

    def _boarding(self, name: str) -> Ints:
        """[planned row] Its `pickup_type` or `drop_off_type`, if the train stops."""
        calls = self.plan.case.calls
        if calls is None:
            return np.zeros(len(self.plan), np.int32)
        kind = np.where(flags(calls[name.removesuffix("_type")]), ints(calls[name], missing=0), NOT_SERVED)
        return gather(ints(kind), self.plan.call, 0)

    @cached_property
    def _platform(self) -> Ints:
        """[planned row] The feed's stop for the platform that the plan has or assumes, or -1."""
        platforms = self.plan.case.platforms
        ids = pa.array([], pa.string()) if platforms is None else platforms["platform"]
        stop = gather(positions(ids, self.feed.stops["stop_id"]), self.plan.platform, -1)
        return ints(np.where(gather(self.feed.station, stop, -1) == self.plan.station, stop, -1))

    @cached_property
    def on_other_platforms(self) -> Flags:
        """[train] The table `calls` has it at another platform than the feed, which prevails."""
        rows = self.rows
        opens = np.diff(rows.planned_row, prepend=-1) != 0
        known = opens & (rows.position != NEW) & (self.plan.stops & (self.plan.call >= 0))[rows.planned_row]
        train, platform = rows.train[known], self._platform[rows.planned_row[known]]
        own = self.feed.calls.stop[self.feed.first_call[self.trip[train]] + rows.position[known]]
        return np.bincount(train[(platform >= 0) & (platform != own)], minlength=self.plan.trains) > 0

    @cached_property
    def same_way(self) -> Flags:
        """[train] It runs through the stations that it did as published."""
        sizes = gather(np.diff(self.published.first_row), self.source, 0)
        all_known = np.logical_and.reduceat(self.published_row >= 0, self.plan.origin_row)
        return all_known & (np.diff(self.plan.first_row) == sizes)

    @cached_property
    def _only_shifted(self) -> Flags:
        """[train] Its stops all move by one whole number of steps, so that times filled in between them follow."""
        plan, published, row = self.plan, self.published, self.published_row
        later_s = plan.departure_s - published.departure_s[row]
        shift_s = later_s[plan.origin_row]
        in_step = (later_s == shift_s[plan.train]) & (plan.arrival_s - published.arrival_s[row] == later_s)
        alike = (plan.stops == published.stops[row]) & (in_step | ~plan.stops)
        on_step = shift_s % plan.case.rules.step_s == 0
        return self.same_way & on_step & np.logical_and.reduceat(alike, plan.origin_row)

    def _differs(self) -> Flags:
        """[train] It has other rows than its trip, or other times."""
        rows, feed = self.rows, self.feed
        call = feed.first_call[self.trip[rows.train]] + rows.position
        call[rows.position == NEW] = 0
        start_s = gather(feed.departures.shift_s[self.match.departure], self.source, 0)[rows.train]
        moved = rows.arrival_s != feed.calls.arrival_s[call] + start_s
        moved |= rows.departure_s != feed.calls.departure_s[call] + start_s
        differs = (rows.position == NEW) | (~rows.blank & (moved | ~feed.calls.given[call]))
        return np.logical_or.reduceat(differs, self.first_row) | (self.size != gather(feed.size, self.trip, 0))


def _handed_over(plan: Schedule, published: Schedule) -> Schedule:
    """Where a vehicle goes on under a new number, the two trips no longer both claim the time that it stands.

    They would overlap, and could not stay in the block that lets passengers stay seated.
    """
    ends, begins = plan.linking.through
    old_ends, old_begins = plan.published_row[ends], plan.published_row[begins]
    claimed = (plan.departure_s[ends] > plan.arrival_s[begins]) & (plan.arrival_s[ends] <= plan.departure_s[begins])
    claimed &= (plan.track[ends] < 0) & ~plan.intermediate[begins]
    same_call = plan.arrival_s[ends] == plan.arrival_s[begins]
    same_call &= plan.departure_s[ends] == plan.departure_s[begins]
    overlap_s = plan.departure_s[ends] - plan.arrival_s[begins]
    as_published = overlap_s == published.departure_s[old_ends] - published.arrival_s[old_begins]
    as_published &= plan.arrival_s[ends] - plan.departure_s[begins] == (
        published.arrival_s[old_ends] - published.departure_s[old_begins]
    )
    ends, begins = (rows[claimed & ~same_call & ~as_published] for rows in (ends, begins))
    arrival_s, departure_s = plan.arrival_s.copy(), plan.departure_s.copy()
    departure_s[ends] = np.minimum(departure_s[ends], departure_s[begins])
    arrival_s[begins] = departure_s[ends]
    return plan.retimed(arrival_s, departure_s)


def _rising(rows: Rows, plan: Schedule) -> Rows:
    """With each passing point, and each further row of a visit, between the calls on either side."""
    time_s = np.column_stack([rows.arrival_s, rows.departure_s]).ravel().clip(min=0)
    train = np.repeat(rows.train, 2)
    opens = plan.stops[rows.planned_row] & (np.diff(rows.planned_row, prepend=-1) != 0)
    # With the train in the key, a running maximum or minimum starts again at each train.
    due_s = np.where(np.repeat(opens, 2), time_s, LAST_TIME_S)
    _, latest_s = split_pair_keys(np.minimum.accumulate(pair_keys(train, due_s)[::-1])[::-1])
    _, time_s = split_pair_keys(np.maximum.accumulate(pair_keys(train, np.minimum(time_s, latest_s))))
    return replace(rows, arrival_s=time_s[::2], departure_s=time_s[1::2])
