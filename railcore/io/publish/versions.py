"""What becomes of each trip that the plan touches: its versions, each with its days and its ids."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from railcore.io.publish.blocks import CANCELLED, OUTSIDE, Blocks
from railcore.io.publish.days import PlanDays
from railcore.io.publish.planned_calls import NEW, PlannedCalls
from railcore.io.publish.services import Days, Ids, Services
from railcore.model.arrays import Flags

UNCHANGED = -1
SUFFIX = "plan"

Groups = tuple[int, ...]  # of days that are alike, by their numbers


class Form(NamedTuple):
    """How a trip runs on some day."""

    trip: int  # or NEW
    train: int = UNCHANGED  # the plan's, whose calls it has
    block: int = UNCHANGED
    without_starts: frozenset[int] = frozenset()  # those of `frequencies.txt` that the plan changes or cancels
    is_portion: bool = False  # it is as it was, but splits from or joins a trip that is not


@dataclass(frozen=True)
class Version:
    """A row of the new `trips.txt`."""

    form: Form
    days: Days
    trip_id: str
    service_id: str
    keeps_id: bool


class Versions:
    """A trip keeps its id for the days on which it is as it was. If there are none, its main version has the id."""

    def __init__(self, calls: PlannedCalls, plan_days: PlanDays, changed: Flags) -> None:
        """`changed[train]` says whether anything about it differs from the feed."""
        self._calls = calls
        self._feed = feed = calls.feed
        self._plan_days = plan_days
        self._changed = changed
        self.blocks = Blocks(calls)
        self.services = Services(feed)
        self.overruled: set[int] = set()  # trains of other days that gave way to the plan of their own day
        self._ids = Ids(feed.trip_names)

        self._groups = self._alike_days()
        self._days: dict[tuple[Groups, str | None], Days] = {}

        groups_of_form: dict[int, dict[Form, Groups]] = defaultdict(lambda: defaultdict(tuple))
        replaced_in: dict[int, Groups] = defaultdict(tuple)
        for group, (offsets, days) in enumerate(self._groups):
            for trip, forms in self._forms(offsets, days[0]).items():
                replaced_in[trip] += (group,)
                for form in forms:
                    groups_of_form[trip][form] += (group,)
        new_forms = groups_of_form[NEW].items()
        self.added = [self._version(form, self._days_in(groups), keeps_id=False) for form, groups in new_forms]
        self.of_trip = {
            trip: self._versions_of(trip, groups_of_form[trip], replaced_in[trip])
            for trip in sorted(replaced_in.keys() - {NEW})
        }

    @property
    def all(self) -> list[Version]:
        return [*(version for own in self.of_trip.values() for version in own), *self.added]

    def _alike_days(self) -> list[tuple[list[int], list[int]]]:
        """The service days that the plan reaches, grouped by their trips and by where they lie from planned days."""
        plan_days = self._plan_days
        planned = set(plan_days.planned)
        groups = defaultdict(list)
        for day in sorted({day + offset for day in planned for offset in plan_days.offsets}):
            offsets = tuple(offset for offset in plan_days.offsets if day - offset in planned)
            groups[offsets, np.packbits(plan_days.running(day)).tobytes()].append(day)
        return [(list(offsets), days) for (offsets, _), days in groups.items()]

    def _forms(self, offsets: list[int], day: int) -> dict[int, list[Form]]:
        """What runs on a service day in place of each trip that does not stay as it is."""
        calls, feed = self._calls, self._feed
        train_of = self._trains_of_departures(offsets, day)
        trip_of, start_of = feed.departures.trip.tolist(), feed.departures.start_s.tolist()
        plain = {trip_of[each]: train for each, train in train_of.items() if start_of[each] < 0}
        new_trains = np.flatnonzero(calls.source == NEW).tolist() if 0 in offsets else []
        running = feed.calendar.running(day)
        blocks = self.blocks.of_day(running, plain, new_trains)

        forms: dict[int, list[Form]] = {NEW: [Form(NEW, new, blocks.get((NEW, new), UNCHANGED)) for new in new_trains]}
        for (trip, _), block in blocks.items():
            if trip != NEW:
                forms[trip] = [Form(trip, UNCHANGED, block)]
        taken_starts = defaultdict(set)
        for departure, train in train_of.items():
            if not self._is_touched(train):
                continue
            trip = trip_of[departure]
            if start_of[departure] < 0:
                forms[trip] = []
            else:
                taken_starts[trip].add(start_of[departure])
            own = forms.setdefault(trip, [])
            if train != CANCELLED:
                own.append(Form(trip, train, blocks.get((trip, train), UNCHANGED)))
        for portions in feed.portions:
            if not forms.keys().isdisjoint(portions):  # GTFS wants one service for them all
                forms |= {trip: [Form(trip, is_portion=True)] for trip in portions - forms.keys() if running[trip]}
        start_counts = np.bincount(feed.departures.trip)
        for trip, starts in taken_starts.items():
            if len(starts) < start_counts[trip]:
                forms[trip].insert(0, Form(trip, without_starts=frozenset(starts)))
        return forms

    def _is_touched(self, train: int) -> bool:
        return train == CANCELLED or (train != OUTSIDE and bool(self._changed[train]))

    def _trains_of_departures(self, offsets: list[int], day: int) -> dict[int, int]:
        """The plan's train for each departure that it holds, or CANCELLED. A change prevails over none."""
        running = self._plan_days.running(day)
        planned = np.where(self._calls.planned < 0, CANCELLED, self._calls.planned)
        train_of: dict[int, int] = {}
        for offset in offsets:
            twin = self._plan_days.twins(offset, running)
            for departure, train in zip(twin[twin >= 0].tolist(), planned[twin >= 0].tolist()):
                earlier = train_of.get(departure, OUTSIDE)
                if self._is_touched(train) or not self._is_touched(earlier):
                    train_of[departure] = train
                    if earlier >= 0 and self._is_touched(earlier):
                        self.overruled.add(earlier)
        return train_of

    def _days_in(self, groups: Groups) -> Days:
        """Thousands of trips have the same days, and share one set of them."""
        if (groups, None) not in self._days:
            self._days[groups, None] = frozenset(day for group in groups for day in self._groups[group][1])
        return self._days[groups, None]

    def _days_outside(self, groups: Groups, trip: int) -> Days:
        key = groups, self.services.of_trip[trip]
        if key not in self._days:
            self._days[key] = self.services.days_of(trip) - self._days_in(groups)
        return self._days[key]

    def _versions_of(self, trip: int, groups_of_form: dict[Form, Groups], replaced_in: Groups) -> list[Version]:
        forms = {form: self._days_in(groups) for form, groups in groups_of_form.items()}
        if other_days := self._days_outside(replaced_in, trip):
            forms = {Form(trip): other_days, **forms}
            main = Form(trip)
        else:
            main = max(forms, key=lambda form: (bool(form.without_starts), len(forms[form])), default=Form(trip))
        return [self._version(form, days, keeps_id=form == main) for form, days in forms.items()]

    def _version(self, form: Form, days: Days, keeps_id: bool) -> Version:
        calls, feed = self._calls, self._feed
        if form.trip == NEW:
            train_id = calls.plan.train_ids[form.train].as_py()
            trip_id = self._ids.new(re.sub(r"@\d{4}-\d\d-\d\d$", f"-{SUFFIX}", train_id))  # it now has many dates
        elif keeps_id:
            trip_id = feed.trip_names[form.trip]
        else:
            trip_id = self._ids.new(f"{self._name(form)}-{SUFFIX}")
        service_id = self.services.running_on(days, form.trip, "rest" if form == Form(form.trip) else SUFFIX)
        return Version(form=form, days=days, trip_id=trip_id, service_id=service_id, keeps_id=keeps_id)

    def _name(self, form: Form) -> str:
        """The trip's id, with the published start of a train from `frequencies.txt`."""
        calls, feed = self._calls, self._feed
        name = feed.trip_names[form.trip]
        if form.train == UNCHANGED or form.trip not in feed.repeated_trips:
            return name
        begins_s = int(feed.departures.begins_s[calls.match.departure[calls.source[form.train]]])
        return f"{name}-{begins_s // 3600:02}{begins_s // 60 % 60:02}{begins_s % 60:02}"
