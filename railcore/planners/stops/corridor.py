"""One direction of a line as arrays, and a plan for it.

Where both directions share the stations' needs, they are one corridor: out along the line and then back, with a section
in between that no train runs. A *place* is a station of the case, which then stands in the corridor twice.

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
BY_TRAIN = (
    *("train", "first", "last", "returning", "pinned", "seats", "wished", "earliest", "latest", "type", "may_be"),
    *("run", "start_add", "stop_add", "must_call", "may_call", "least_dwell", "most_dwell", "most_standing"),
    *("most_wait", "most_calls", "links"),
)


class Plan(NamedTuple):
    time: Longs  # [train, event]
    calls: Flags  # [train, station]
    type: Longs  # [train]

    @property
    def dwell(self) -> Longs:
        """[train, station]"""
        return self.time[:, 1::2] - self.time[:, 0::2]

    def take(self, trains: Longs) -> "Plan":
        return Plan(self.time[trains], self.calls[trains], self.type[trains])

    def merged(self, trains: Longs, theirs: "Plan") -> "Plan":
        """With another plan for these trains."""
        plan = Plan(self.time.copy(), self.calls.copy(), self.type.copy())
        for whole, part in zip(plan, theirs):
            whole[trains] = part
        return plan


@dataclass(frozen=True, eq=False, kw_only=True)
class Corridor:
    """What a plan must keep to. A search narrows these limits, with `replace`, to the part that it looks at."""

    tick_s: int
    delay_cost: float  # of a tick
    dwell_cost: float
    call_cost: float = 0  # only to choose among plans that are otherwise alike
    minute_cost: float  # the objective that a cost of 1 stands for
    departure_headway: int
    arrival_headway: int

    station: Longs  # [station] the row of case.stations
    overtaking: Flags  # [station]
    place: Longs  # [station]
    seats_needed: Floats  # [place]
    calls_needed: Ints  # [place]
    pairs: Longs  # [pair, 2] stations that need direct trains
    direct_needed: Longs  # [pair]

    train: Longs  # [train] its number in the schedule
    first: Longs  # [train] station
    last: Longs  # [train] station
    returning: Flags  # [train] it runs in the second half of a corridor that has both directions
    pinned: Flags  # [train] its times are given, and its least dwells are its dwells, at passes too
    seats: Floats  # [train]
    wished: Longs  # [train]
    earliest: Longs  # [train, event]
    latest: Longs  # [train, event]
    type: Longs  # [train] as given, which also says how many its direction has of each
    may_be: Flags  # [train, type]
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
    links: Flags  # [train, pair] it is a direct train if it calls at both

    @property
    def trains(self) -> int:
        return len(self.train)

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
    def between(self) -> Flags:
        """[train, station] On its way, and neither of its ends."""
        return np.pad(self.runs[:, :-1] & self.runs[:, 1:], ((0, 0), (1, 1)))

    @cached_property
    def leaves(self) -> tuple[Longs, Longs]:
        """Indexes each train's departure from its origin in an array of [train, event]."""
        return np.arange(self.trains), 2 * self.first + 1

    @cached_property
    def headways(self) -> Longs:
        """On entering and on leaving each section in turn, as `time[:, 1:-1]` lists those events."""
        return np.tile([self.departure_headway, self.arrival_headway], self.runs.shape[1])

    @cached_property
    def usual_run(self) -> Floats:
        """[section] The mean over the trains that run there."""
        return self.run[np.arange(self.trains), self.type].sum(axis=0) / np.maximum(self.runs.sum(axis=0), 1)

    @cached_property
    def line_time(self) -> Floats:
        """[train] When it would have left the head of the line, which puts trains of all zones in one order."""
        return self.wished - np.append(0, self.usual_run.cumsum())[self.first]

    @cached_property
    def cost_step(self) -> float:
        """Costs of plans differ by multiples of this."""
        ratio = Fraction(min(self.delay_cost, self.dwell_cost)).limit_denominator(round(1 / FINEST_COST_STEP))
        exact = math.isclose(ratio, min(self.delay_cost, self.dwell_cost), rel_tol=1e-12)
        return 1 / ratio.denominator if exact else FINEST_COST_STEP

    def at_places(self, values: Any) -> Any:
        """[train, place] A value of each train's stations. A train comes to a place once at most."""
        places = len(self.calls_needed)
        if places == len(self.station):
            return values
        return np.where(self.returning[:, None], values[:, : places - 1 : -1], values[:, :places])

    def at_stations(self, values: Any) -> Any:
        """[train, station] A value of each train's places, with zero off its way."""
        return values[:, self.place] * self.visits

    def delay(self, plan: Plan) -> Longs:
        """[train]"""
        return plan.time[self.leaves] - self.wished

    def wait(self, plan: Plan) -> Longs:
        """[train, station] Time standing that no call needs."""
        return plan.dwell - self.least_dwell * plan.calls

    def cost(self, plan: Plan) -> float:
        stopping = (self.dwell_cost * plan.dwell + self.call_cost * plan.calls)[self.between].sum()
        return float(self.delay_cost * self.delay(plan).sum() + stopping)

    def direct(self, calls: Flags) -> Flags:
        """[train, pair]"""
        return self.links & calls[:, self.pairs].all(axis=2)

    def unmet(self, calls: Flags) -> Flags:
        """[pair] It has too few direct trains."""
        return self.direct(calls).sum(axis=0) < self.direct_needed

    def take(self, trains: Longs, calls: Flags) -> "Corridor":
        """Only these trains, which must offer what the others do not with their `calls`."""
        others = calls.copy()
        others[trains] = False
        return replace(
            self,
            **{name: getattr(self, name)[trains] for name in BY_TRAIN},
            seats_needed=self.seats_needed - self.seats @ self.at_places(others),
            calls_needed=self.calls_needed - self.at_places(others).sum(axis=0),
            direct_needed=self.direct_needed - self.direct(others).sum(axis=0),
        )

    def with_types(self, types: Longs) -> "Corridor":
        """With each train held to one type."""
        return replace(self, type=types, may_be=types[:, None] == np.arange(self.may_be.shape[1]))

    def pin(self, trains: Flags, plan: Plan) -> "Corridor":
        """With these trains held to the plan."""
        held = {
            **dict.fromkeys(("earliest", "latest"), plan.time),
            **dict.fromkeys(("must_call", "may_call"), plan.calls),
            **dict.fromkeys(("least_dwell", "most_dwell", "most_standing"), plan.dwell),
            "may_be": self.with_types(plan.type).may_be,
        }
        limits: dict[str, Any] = {name: np.where(trains[:, None], held[name], getattr(self, name)) for name in held}
        return replace(self, pinned=self.pinned | trains, type=plan.type, **limits)

    def including(self, plan: Plan) -> "Corridor":
        """Widened just enough to hold the plan."""
        return replace(
            self,
            earliest=np.minimum(self.earliest, plan.time),
            latest=np.maximum(self.latest, plan.time),
            must_call=self.must_call & plan.calls,
            may_call=self.may_call | plan.calls,
            most_wait=np.maximum(self.most_wait, self.wait(plan).sum(axis=1)),
        )

    @cached_property
    def run_range(self) -> tuple[Longs, Longs]:
        """[train, section] The least and most that a run can take."""

        def run(calls: Flags) -> Longs:
            starts, stops = calls[:, None, :-1], calls[:, None, 1:]
            return self.run + self.start_add[..., None] * starts + self.stop_add[..., None] * stops

        may_be = self.may_be[..., None]
        most = run(self.may_call).max(axis=1, where=may_be, initial=0)
        least = np.where(may_be, run(self.must_call), most[:, None]).min(axis=1)
        return least * self.runs, most * self.runs

    def tightened(self) -> "Corridor":
        """With the limits on each event carried along the train, forward and back."""
        least_call, most_call = self.least_dwell * self.must_call, self.least_dwell * self.may_call
        most_dwell = np.maximum(self.most_dwell * self.may_call, self.most_standing * ~self.must_call)
        least = elapsed(least_call, self.run_range[0])
        earliest, latest = self.earliest, self.latest
        for dwell, spare in ((most_dwell, 0), (most_call, self.most_wait[:, None])):
            most = elapsed(dwell, self.run_range[1])
            latest = np.minimum(latest, most + spare + np.minimum.accumulate(latest - most, axis=1))
            earliest = np.maximum(earliest, most - spare + from_the_end(np.maximum, earliest - most))
        return replace(
            self,
            earliest=least + np.maximum.accumulate(earliest - least, axis=1),
            latest=least + from_the_end(np.minimum, latest - least),
        )


def elapsed(dwell: Longs, run: Longs) -> Longs:
    """[train, event] The time since the first event, with these dwells and runs."""
    steps = np.zeros((len(dwell), 2 * dwell.shape[1]), np.int64)
    steps[:, 1::2], steps[:, 2::2] = dwell, run
    return steps.cumsum(axis=1)


def from_the_end(extreme: np.ufunc, values: Longs) -> Longs:
    return extreme.accumulate(values[:, ::-1], axis=1)[:, ::-1]
