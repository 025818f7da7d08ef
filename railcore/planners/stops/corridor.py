"""One direction of a line as arrays, and a plan for it.

Where both directions share the stations' needs, they are one corridor: out along the line and then back, with a section
in between that no train runs. Each *line station* is then two of the corridor's stations. Otherwise the two are alike.

Stations are numbered in running order. Event `2 s` is a train's arrival at station `s` and `2 s + 1` its departure;
beyond its own ends its times stand still. Times are in ticks, the largest step that divides all of the case's.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, Longs

FINEST_COST_STEP = 1e-4  # of the larger weight. HiGHS cannot tell closer costs apart

# Parts of an axis of events.
ARRIVALS = slice(0, None, 2)  # [station]
DEPARTURES = slice(1, None, 2)  # [station]
SECTION_ENTRIES = slice(1, -1, 2)  # [section]
SECTION_EXITS = slice(2, None, 2)  # [section]
SECTION_EVENTS = slice(1, -1)  # the entry and the exit of each section in turn

TRAIN_FIELDS = (
    "train",
    "first",
    "last",
    "returning",
    "pinned",
    "seats",
    "wished",
    "earliest",
    "latest",
    "type",
    "allowed_types",
    "run",
    "start_add",
    "stop_add",
    "must_call",
    "may_call",
    "least_dwell",
    "most_dwell",
    "most_standing",
    "most_wait",
    "most_calls",
    "may_serve",
)


class StopPlan(NamedTuple):
    time: Longs  # [train, event]
    calls: Flags  # [train, station]
    type: Longs  # [train]

    @property
    def dwell(self) -> Longs:
        """[train, station]"""
        return self.time[:, DEPARTURES] - self.time[:, ARRIVALS]

    def copy(self) -> "StopPlan":
        return StopPlan(time=self.time.copy(), calls=self.calls.copy(), type=self.type.copy())

    def take(self, trains: Longs) -> "StopPlan":
        return StopPlan(time=self.time[trains], calls=self.calls[trains], type=self.type[trains])

    def merged(self, trains: Longs, part: "StopPlan") -> "StopPlan":
        """With another plan for these trains."""
        plan = self.copy()
        plan.time[trains] = part.time
        plan.calls[trains] = part.calls
        plan.type[trains] = part.type
        return plan


@dataclass(frozen=True, eq=False, kw_only=True)
class Corridor:
    """What a plan must keep to. A search narrows these limits, with `replace`, to the part that it looks at."""

    tick_s: int
    delay_cost: float  # of a tick
    dwell_cost: float  # of a tick
    call_cost: float = 0  # only to choose among plans that are otherwise alike
    objective_per_cost: float  # the weighted minutes that a cost of 1 stands for
    departure_headway: int
    arrival_headway: int

    station: Longs  # [station] the row of case.stations
    overtaking: Flags  # [station]
    line_station: Longs  # [station]
    seats_needed: Floats  # [line station]
    calls_needed: Ints  # [line station]
    pairs: Longs  # [pair, 2] stations that need direct trains
    direct_needed: Longs  # [pair]

    # Each of the rest is listed in TRAIN_FIELDS.
    train: Longs  # [train] its number in the schedule
    first: Longs  # [train] station
    last: Longs  # [train] station
    returning: Flags  # [train] it runs in the second half of a corridor that has both directions
    pinned: Flags  # [train] its times are given, and its least dwells are its dwells, at passes too
    seats: Floats  # [train]
    wished: Longs  # [train] its desired departure time
    earliest: Longs  # [train, event]
    latest: Longs  # [train, event]
    type: Longs  # [train] as given, which also says how many its direction has of each
    allowed_types: Flags  # [train, type]
    run: Longs  # [train, type, section]
    start_add: Longs  # [train, type]
    stop_add: Longs  # [train, type]
    must_call: Flags  # [train, station]
    may_call: Flags  # [train, station]
    least_dwell: Longs  # [train, station] at a call
    most_dwell: Longs  # [train, station] at a call
    most_standing: Longs  # [train, station] at a pass
    most_wait: Longs  # [train] over its whole way, beyond the least dwells of its calls
    most_calls: Longs  # [train] between its ends
    may_serve: Flags  # [train, pair] it is a direct train if it calls at both

    @property
    def trains(self) -> int:
        return len(self.train)

    @property
    def has_free_types(self) -> bool:
        return bool(self.allowed_types.sum() > self.trains)

    @property
    def optional_call(self) -> Flags:
        """[train, station] The plan chooses whether it calls."""
        return self.may_call & ~self.must_call

    @property
    def overtaken_dwell(self) -> int:
        """The least that a train stands while another passes it."""
        return self.arrival_headway + self.departure_headway

    @property
    def own_run(self) -> Longs:
        """[train, section] The pure run time of its given type."""
        return self.run[np.arange(self.trains), self.type]

    @cached_property
    def visits(self) -> Flags:
        """[train, station]"""
        station = np.arange(len(self.station))
        return (self.first[:, None] <= station) & (station <= self.last[:, None])

    @cached_property
    def runs(self) -> Flags:
        """[train, section]"""
        return self.visits[:, :-1] & self.visits[:, 1:]

    @cached_property
    def intermediate(self) -> Flags:
        """[train, station] On its way, and neither of its ends."""
        return np.pad(self.runs[:, :-1] & self.runs[:, 1:], ((0, 0), (1, 1)))

    @cached_property
    def at_origin(self) -> tuple[Longs, Longs]:
        """Indexes each train's departure from its origin in an array of [train, event]."""
        return np.arange(self.trains), 2 * self.first + 1

    @property
    def at_destination(self) -> tuple[Longs, Longs]:
        """Indexes each train's arrival at its destination likewise."""
        return np.arange(self.trains), 2 * self.last

    @cached_property
    def headways(self) -> Longs:
        """The headway at each of `SECTION_EVENTS`."""
        return np.tile([self.departure_headway, self.arrival_headway], self.runs.shape[1])

    @cached_property
    def mean_run(self) -> Floats:
        """[section] Over the trains that run there."""
        return self.own_run.sum(axis=0) / np.maximum(self.runs.sum(axis=0), 1)

    @cached_property
    def projected_departure(self) -> Floats:
        """[train] When it would have left the head of the line, which puts trains of all zones in one order."""
        return self.wished - np.append(0, self.mean_run.cumsum())[self.first]

    @cached_property
    def cost_step(self) -> float:
        """Costs of plans differ by multiples of this. The larger of the two weights is 1."""
        smaller = min(self.delay_cost, self.dwell_cost)
        fraction = Fraction(smaller).limit_denominator(round(1 / FINEST_COST_STEP))
        is_exact = math.isclose(fraction, smaller, rel_tol=1e-12)
        return 1 / fraction.denominator if is_exact else FINEST_COST_STEP

    @cached_property
    def least_run(self) -> Longs:
        """[train, section] As its fastest allowed type, with only the calls that it must make."""
        run = np.where(self.allowed_types[..., None], self._run_with(self.must_call), self.most_run[:, None])
        return run.min(axis=1) * self.runs

    @cached_property
    def most_run(self) -> Longs:
        """[train, section] As its slowest allowed type, with every call that it may make."""
        return self._run_with(self.may_call).max(axis=1, where=self.allowed_types[..., None], initial=0) * self.runs

    def _run_with(self, calls: Flags) -> Longs:
        """[train, type, section] With the time lost in starting from these calls, and in stopping for them."""
        starts, stops = calls[:, None, :-1], calls[:, None, 1:]
        return self.run + self.start_add[..., None] * starts + self.stop_add[..., None] * stops

    def by_line_station(self, values: Any) -> Any:
        """[train, line station] Values that are [train, station]. A train comes to a line station once at most."""
        count = len(self.calls_needed)
        if count == len(self.station):
            return values
        way_out, way_back = values[:, :count], values[:, count:]
        return np.where(self.returning[:, None], way_back[:, ::-1], way_out)

    def by_station(self, values: Any) -> Any:
        """[train, station] Values that are [train, line station], with zero off each train's way."""
        return values[:, self.line_station] * self.visits

    def count_stops(self, calls: Flags) -> Longs:
        """[train] Its calls between its ends."""
        return (calls & self.intermediate).sum(axis=1)

    def keeps_stop_limits(self, calls: Flags) -> bool:
        return bool((self.count_stops(calls) <= self.most_calls).all())

    def delay(self, plan: StopPlan) -> Longs:
        """[train] At its origin."""
        return plan.time[self.at_origin] - self.wished

    def wait(self, plan: StopPlan) -> Longs:
        """[train, station] Time standing that no call needs."""
        return plan.dwell - self.least_dwell * plan.calls

    def cost(self, plan: StopPlan) -> float:
        stopping = (self.dwell_cost * plan.dwell + self.call_cost * plan.calls)[self.intermediate].sum()
        return float(self.delay_cost * self.delay(plan).sum() + stopping)

    def direct(self, calls: Flags) -> Flags:
        """[train, pair] With these calls it is a direct train."""
        return self.may_serve & calls[:, self.pairs].all(axis=2)

    def lacks_direct_trains(self, calls: Flags) -> Flags:
        """[pair] With these calls it has too few."""
        return self.direct(calls).sum(axis=0) < self.direct_needed

    def take(self, trains: Longs, calls: Flags) -> "Corridor":
        """Only these trains, which must offer what the others do not with their `calls`."""
        other_calls = calls.copy()
        other_calls[trains] = False
        at_line_stations = self.by_line_station(other_calls)
        return replace(
            self,
            **{name: getattr(self, name)[trains] for name in TRAIN_FIELDS},
            seats_needed=self.seats_needed - self.seats @ at_line_stations,
            calls_needed=self.calls_needed - at_line_stations.sum(axis=0),
            direct_needed=self.direct_needed - self.direct(other_calls).sum(axis=0),
        )

    def type_flags(self, types: Longs) -> Flags:
        """[train, type] Set at each train's one type."""
        return types[:, None] == np.arange(self.allowed_types.shape[1])

    def with_types(self, types: Longs) -> "Corridor":
        """With each train held to one type."""
        return replace(self, type=types, allowed_types=self.type_flags(types))

    def pin(self, trains: Flags, plan: StopPlan) -> "Corridor":
        """With these trains held to the plan."""
        held = trains[:, None]
        dwell = plan.dwell
        return replace(
            self,
            pinned=self.pinned | trains,
            type=plan.type,
            allowed_types=np.where(held, self.type_flags(plan.type), self.allowed_types),
            earliest=np.where(held, plan.time, self.earliest),
            latest=np.where(held, plan.time, self.latest),
            must_call=np.where(held, plan.calls, self.must_call),
            may_call=np.where(held, plan.calls, self.may_call),
            least_dwell=np.where(held, dwell, self.least_dwell),
            most_dwell=np.where(held, dwell, self.most_dwell),
            most_standing=np.where(held, dwell, self.most_standing),
        )

    def including(self, plan: StopPlan) -> "Corridor":
        """Widened just enough to hold the plan."""
        return replace(
            self,
            earliest=np.minimum(self.earliest, plan.time),
            latest=np.maximum(self.latest, plan.time),
            must_call=self.must_call & plan.calls,
            may_call=self.may_call | plan.calls,
            most_wait=np.maximum(self.most_wait, self.wait(plan).sum(axis=1)),
        )

    def tightened(self) -> "Corridor":
        """With the window of each event carried along the train, forward and back."""
        earliest, latest = self.earliest, self.latest

        # Two things bound the time between two events from above: the longest dwell at each station, and the least
        # dwells of all possible calls together with the train's whole wait.
        longest_dwell = np.maximum(self.most_dwell * self.may_call, self.most_standing * ~self.must_call)
        dwell_of_all_calls = self.least_dwell * self.may_call
        for dwell, wait in ((longest_dwell, 0), (dwell_of_all_calls, self.most_wait[:, None])):
            slowest = elapsed(dwell, self.most_run)
            latest = np.minimum(latest, slowest + wait + np.minimum.accumulate(latest - slowest, axis=1))
            earliest = np.maximum(earliest, slowest - wait + accumulate_backward(np.maximum, earliest - slowest))

        fastest = elapsed(self.least_dwell * self.must_call, self.least_run)
        return replace(
            self,
            earliest=fastest + np.maximum.accumulate(earliest - fastest, axis=1),
            latest=fastest + accumulate_backward(np.minimum, latest - fastest),
        )


def elapsed(dwell: Longs, run: Longs) -> Longs:
    """[train, event] The time since the first event, with these dwells and runs."""
    trains, stations = dwell.shape
    since_previous = np.zeros((trains, 2 * stations), np.int64)
    since_previous[:, DEPARTURES] = dwell
    since_previous[:, SECTION_EXITS] = run
    return since_previous.cumsum(axis=1)


def accumulate_backward(extreme: np.ufunc, values: Longs) -> Longs:
    """[train, event] The running minimum or maximum, from the last event to the first."""
    return extreme.accumulate(values[:, ::-1], axis=1)[:, ::-1]
