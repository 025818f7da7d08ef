"""A plan as a dispatcher would order it: a sentence for each cancellation, short turn, hold and change of order."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from railcore.kernels.replan.holds import NO_CAUSE
from railcore.kernels.timetable import breach as rules
from railcore.model.arrays import pair_order
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S, format_clock
from railcore.model.errors import listing
from railcore.operations.checker.track import runs_in_works
from railcore.operations.events import event_times
from railcore.operations.fleet import by_class, next_trains
from railcore.planners.replan.disruption import ONE_LINE, Disruption
from railcore.planners.replan.judge import Plan

SCHEMA = pa.schema(
    {
        "time_s": pa.int32(),
        "action": pa.string(),
        "train": pa.string(),
        "station": pa.string(),
        "other_train": pa.string(),
        "minutes": pa.float64(),
        "message": pa.string(),
    }
)
CONNECTION, PORTION = -2, -3  # causes of a hold, beside those that the kernel notes
REASONS = {
    rules.FOLLOWING: "to follow {other}",
    rules.MEET: "for {other} to clear the single line",
    rules.ONE_LINE: "for {other} to clear the single line",
    rules.CLOSURE: "for the line to open",
    rules.SLOW_ORDER: "for the speed restriction",
    rules.SEPARATION: "to keep its link with {other}",
    rules.SHORTAGE: "for the set of {other}",
    rules.FULL_STATION: "for a free track at {other_station}",
    CONNECTION: "for the connection from {other}",
    PORTION: "to stay with its other portion",
    NO_CAUSE: "as its stops and starts take longer",
}
LEAST_TOLD_S = 30  # a smaller loss of time, as from rounding, gets no line of its own


class Decision(NamedTuple):
    time_s: int
    action: str
    train: str | None
    station: str
    other_train: str | None
    minutes: float | None
    message: str


def decisions(disruption: Disruption, plan: Plan) -> pa.Table:
    """By the clock."""
    orders = _Orders(disruption, plan)
    kinds = (orders.single_lines, orders.cancellations, orders.short_turns, orders.shifts, orders.holds, orders.swaps)
    listed = sorted((decision for kind in kinds for decision in kind()), key=lambda decision: decision.time_s)
    return pa.Table.from_pylist([decision._asdict() for decision in listed], SCHEMA)


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:,.0f} min" if seconds >= 60 else f"{seconds:.0f} s"


class _Orders:
    """Rows and trains are those of the plan, unless they are said to be given."""

    def __init__(self, disruption: Disruption, plan: Plan) -> None:
        self._disruption = disruption
        self._plan = plan
        self._cut = plan.cut
        self._schedule = plan.schedule
        network = network_of(disruption.case)
        self._station_ids = network.ids.to_pylist()
        self._station_names = network.names
        self._ids = plan.schedule.train_ids.to_pylist()
        self._next_train = next_trains(plan.schedule, by_class(plan.schedule)).tolist()

    def _train_at(self, row: int) -> str:
        return str(self._ids[self._schedule.train[row]])

    def _name_at(self, row: int) -> str:
        return self._station_names[self._schedule.station[row]]

    def _at(
        self, row: int, time_s: int, action: str, message: str, other: str | None = None, by_s: int | None = None
    ) -> Decision:
        station = self._station_ids[self._schedule.station[row]]
        minutes = None if by_s is None else by_s / 60
        time_s = max(int(time_s), self._disruption.now_s or 0)
        return Decision(time_s, action, self._train_at(row), station, other, minutes, message)

    def single_lines(self) -> Iterator[Decision]:
        schedule = self._schedule
        for number, work in enumerate(self._disruption.works):
            if work.tracks != ONE_LINE:
                continue
            _, rows, _ = runs_in_works(schedule, schedule.case.restrictions.slice(number, 1))
            if not len(rows):
                continue
            rows = rows[np.argsort(schedule.departure_s[rows], kind="stable")]
            flights = ["+".join(map(self._train_at, each)) for _, each in groupby(rows, schedule.track.__getitem__)]
            first = int(rows[0])
            until = "" if work.end_s > LAST_TIME_S else f" until {format_clock(work.end_s)}"
            message = (
                f"Work {self._name_at(first)} - {self._name_at(first + 1)} as a single line{until}. "
                f"{self._train_at(first)} goes first, and the trains take turns in this order: {listing(flights, 12)}."
            )
            yield self._at(first, schedule.departure_s[first], "single_line", message)

    def cancellations(self) -> Iterator[Decision]:
        given = self._disruption.given
        for train in np.setdiff1d(np.arange(given.trains), self._cut.train).tolist():
            origin, destination = given.station[[given.origin_row[train], given.final_row[train]]]
            leaves_s = int(self._disruption.booked.departure_s[given.origin_row[train]])
            name = given.train_ids[train].as_py()
            way = f"{self._station_names[origin]} to {self._station_names[destination]}"
            message = f"Cancel {name}, the {format_clock(leaves_s)} from {way}."
            yield Decision(leaves_s, "cancel", name, self._station_ids[origin], None, None, message)

    def short_turns(self) -> Iterator[Decision]:
        schedule, cut = self._schedule, self._cut
        for train in np.flatnonzero(cut.ends_short).tolist():
            row = int(schedule.final_row[train])
            after = self._next_train[train]
            other, then = None, "Its set is stabled there."
            if after >= 0:
                other = self._ids[after]
                then = f"Its set forms {other} at {format_clock(schedule.departure_s[schedule.origin_row[after]])}."
            goes_on = train + 1 < schedule.trains and cut.is_further[train + 1]
            until = cut.first_row[train + 1] if goes_on else cut.given.final_row[cut.train[train]]
            lost = f"and cancel it as far as {self._station_names[cut.given.station[until]]}"
            message = f"Turn {self._ids[train]} short at {self._name_at(row)}, {lost}. {then}"
            yield self._at(row, schedule.arrival_s[row], "turn_short", message, other)
        for train in np.flatnonzero(cut.starts_short).tolist():
            row = int(schedule.origin_row[train])
            other = self._ids[self._next_train.index(train)] if train in self._next_train else None
            whole = cut.given.train_ids[cut.train[train]].as_py()
            origin = self._station_names[cut.given.station[cut.given.origin_row[cut.train[train]]]]
            what = f"Start the rest of {whole}, as {self._ids[train]}, from {self._name_at(row)}"
            if not cut.is_further[train]:
                what = f"Cancel {whole} from {origin} to {self._name_at(row)}, and start it there"
            whose = f"the set of {other}" if other else "a set that is stabled there"
            message = f"{what}, with {whose}."
            yield self._at(row, schedule.departure_s[row], "start_short", message, other)

    def shifts(self) -> Iterator[Decision]:
        for train in np.flatnonzero(self._cut.shift_s).tolist():
            row = int(self._schedule.origin_row[train])
            leaves_s = self._schedule.departure_s[row]
            by_s = int(leaves_s - self._cut.given.departure_s[self._cut.given_row[row]])
            if by_s == 0:
                continue
            side, reason = (
                ("late", "find the line open") if by_s > 0 else ("early", "be through before the line closes")
            )
            message = (
                f"Send {self._ids[train]} from {self._name_at(row)} {_minutes(abs(by_s))} {side}, "
                f"at {format_clock(leaves_s)}, to {reason}."
            )
            yield self._at(row, leaves_s, "retime", message, by_s=by_s)

    def _losses(self) -> Iterator[tuple[int, int, int, int]]:
        """Each event at which a train falls further behind: the event, by how much, the rule, and the other row."""
        schedule, plan = self._schedule, self._plan
        late_s = event_times(schedule) - event_times(plan.dispatcher.wished)
        late_s[2 * schedule.origin_row] = 0  # a train that starts late is held at its departure
        lost_s = np.diff(late_s, prepend=0)
        lost_s[2 * schedule.origin_row[self._cut.shift_s != 0] + 1] = 0  # which `shifts` tells of
        waits_for = dict(iter(plan.orders.waiting_until_s))
        rule, awaited = plan.dispatched.causes
        is_tied = schedule.linking.visit >= 0
        for event in np.flatnonzero(lost_s > 0).tolist():
            row = event // 2
            cause = event - 1 if event & 1 and rule[event] == NO_CAUSE and not schedule.intermediate[row] else event
            if rule[cause] != NO_CAUSE:
                yield event, int(lost_s[event]), int(rule[cause]), int(awaited[cause]) // 2
            elif event & 1 and row in waits_for:
                yield event, int(lost_s[event]), CONNECTION, waits_for[row]
            else:
                yield event, int(lost_s[event]), PORTION if is_tied[row] else NO_CAUSE, row

    def holds(self) -> Iterator[Decision]:
        """Time that a train loses for one reason, with no other between, is one decision."""
        schedule = self._schedule
        losses = (loss for loss in self._losses() if loss[2] != NO_CAUSE or loss[1] > schedule.case.rules.step_s)

        def why(loss: tuple[int, int, int, int]) -> tuple[int, int, int]:
            event, _, rule, other_row = loss
            return schedule.train[event // 2], rule, schedule.train[other_row]

        for (train, rule, other_train), together in groupby(losses, why):
            events, lost_s, _, other_rows = zip(*together)
            by_s = sum(lost_s)
            if by_s < LEAST_TOLD_S:
                continue
            other = None if other_train == train else self._ids[other_train]
            reason = REASONS[rule].format(other=other, other_station=self._name_at(other_rows[0]))
            if other is None and (rule == rules.ONE_LINE or (rule == rules.SLOW_ORDER and events[0] & 1)):
                reason = "for the works to end"
            row = (events[0] - 1) // 2
            leaves_s = schedule.departure_s[row]
            if len(events) == 1 and events[0] & 1:
                action = "hold"
                message = f"Hold {self._ids[train]} at {self._name_at(row)} until {format_clock(leaves_s)}, {reason}"
            else:
                action = "run_slow"
                way = f"from {self._name_at(row)} to {self._name_at(events[-1] // 2)}"
                message = f"Slow {self._ids[train]} {way}, {reason}"
            time_s = leaves_s - lost_s[0] * (events[0] & 1)
            yield self._at(row, time_s, action, f"{message}. It loses {_minutes(by_s)}.", other, by_s)

    def swaps(self) -> Iterator[Decision]:
        """Where a train first leaves ahead of one that it was booked to follow."""
        schedule = self._schedule
        booked_s = self._disruption.booked.departure_s[self._cut.given_row]
        leaves_s = schedule.departure_s
        rows = np.flatnonzero((schedule.track >= 0) & ~schedule.on_bus)
        rows = rows[pair_order(schedule.track[rows], leaves_s[rows])]
        passed: dict[tuple[int, int], int] = {}  # by the two trains: the row from which the first goes ahead
        for track in np.unique(schedule.track[rows[leaves_s[rows] != booked_s[rows]]]):
            on_track = rows[schedule.track[rows] == track]
            for behind in np.flatnonzero(booked_s[on_track] < np.maximum.accumulate(booked_s[on_track])):
                for ahead in on_track[:behind][booked_s[on_track[:behind]] > booked_s[on_track[behind]]].tolist():
                    trains = int(schedule.train[ahead]), int(schedule.train[on_track[behind]])
                    passed[trains] = min(passed.get(trains, ahead), ahead)
        for row, pairs in groupby(sorted(passed, key=passed.__getitem__), passed.__getitem__):
            others = [self._ids[behind] for _, behind in pairs]
            message = f"Let {self._train_at(row)} go ahead of {listing(others)} from {self._name_at(row)}."
            yield self._at(row, leaves_s[row], "reorder", message, others[0])
