"""Drive the dispatch kernels: times for a choice of parts at which no two trains conflict."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from railcore.kernels.replan.dispatch import clear_in_turn, recover
from railcore.kernels.replan.holds import NO_CAUSE, Causes, Dispatch, fit_wishes
from railcore.kernels.timetable.arcs import MOST_ARCS_A_TRACK, Arcs
from railcore.kernels.timetable.breach import OTHER_ROW, ROW, Breach, no_breach
from railcore.model.arrays import Ints, Longs, ints, stable_order
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.operations.constraints import compile_constraints, dwell_lacking_s, gap_limits_s
from railcore.operations.editable import editable
from railcore.operations.events import at_event_times, event_times
from railcore.planners.replan.cutting import Cut
from railcore.planners.replan.disruption import Disruption
from railcore.planners.replan.trainsets import Trainsets

SPARE_STEPS = 2000  # beside one for each row. A dispatch that takes more has run into gridlock
MOST_PASSED_OVER = 4096
RECOVERY_PASSES = 4
DWELL_ROUNDS = 20


class Connection(NamedTuple):
    """By their rows: a train that leaves, and one that it waits for."""

    leaving: int
    arriving: int


@dataclass(frozen=True)
class Orders:
    """What the search has decided. Everything else is left to the kernel's rule of the shortest wait."""

    giving_way: frozenset[int] = frozenset()  # pair keys of rows: the first gives way to the second
    waiting_until_s: Mapping[Connection, int] = field(default_factory=dict)


class Dispatched(NamedTuple):
    schedule: Schedule
    causes: Causes
    passed_over: Longs  # orders that could be given instead


class Blocked(NamedTuple):
    trains: tuple[int, ...]  # of the cut
    breach: Breach | None  # None if the train cannot keep its own limits


class Dispatcher:
    """For one choice of parts."""

    def __init__(self, disruption: Disruption, trainsets: Trainsets, cut: Cut, exchange: Exchange) -> None:
        self.cut = cut
        self.wished = wished = Schedule.of(cut.case(disruption.case))
        self.holds = 0  # that it has made in all, as a measure of work
        self._exchange = exchange
        self._constraints = constraints = compile_constraints(wished, wished, exchange=exchange)
        self._stock = trainsets.stock(wished, constraints)
        time_s = event_times(wished)
        self._is_past = disruption.is_past(time_s)
        self._wished_s = np.where(self._is_past, time_s, np.maximum(time_s, constraints.windows.earliest_s))
        self._latest_s = np.where(self._is_past, time_s, np.minimum(constraints.windows.latest_s, disruption.day_end_s))

    def dispatch(self, orders: Orders) -> Dispatched | Blocked:
        """Where dwells depend on passengers, the short ones are lengthened until none is left."""
        dwell_s = np.zeros(len(self.wished), np.int32)
        for _ in range(DWELL_ROUNDS):
            outcome = self._with_dwells(orders, dwell_s)
            if isinstance(outcome, Blocked) or not self._constraints.dwell_steps.apply:
                break
            plan = outcome.schedule
            lacking_s = dwell_lacking_s(self._constraints, plan, self._exchange(plan)) * ~self._is_past[1::2]
            if (lacking_s <= 0).all():
                break
            dwell_s = np.maximum(dwell_s, (plan.departure_s - plan.arrival_s + lacking_s) * (lacking_s > 0))
        return outcome

    def _with_dwells(self, orders: Orders, dwell_s: Ints) -> Dispatched | Blocked:
        state = self._workspace(orders, dwell_s)
        if (unfit := fit_wishes(state)) >= 0:
            return Blocked((unfit,), None)
        is_clear = clear_in_turn(state, SPARE_STEPS + len(self.wished))
        self.holds += int(state.times_held.sum())
        if not is_clear:
            rows = state.first.about[[ROW, OTHER_ROW]]
            return Blocked(tuple(self.wished.train[rows].tolist()), state.first)
        for _ in range(RECOVERY_PASSES):
            if not recover(state, self._held_groups(state)):
                break
        passed_over = state.passed_over[: state.passed_over_count[0]]
        return Dispatched(at_event_times(self.wished, state.timetable.now.time_s), state.causes, passed_over)

    def _held_groups(self, state: Dispatch) -> Ints:
        """In the order in which they are first held."""
        held = np.flatnonzero(state.timetable.now.time_s > state.wished_s)
        group = self._constraints.ties.group[self.wished.train[held[stable_order(state.wished_s[held])] // 2]]
        return ints(list(dict.fromkeys(group.tolist())))

    def _workspace(self, orders: Orders, dwell_s: Ints) -> Dispatch:
        wished = self.wished
        time_s = self._wished_s.copy()
        for (leaving, _), until_s in orders.waiting_until_s.items():
            time_s[2 * leaving + 1] = max(time_s[2 * leaving + 1], until_s)
        least_gap_s, most_gap_s = gap_limits_s(self._constraints, wished.stops, dwell_s)
        ends = 2 * np.flatnonzero(~wished.intermediate)
        most_gap_s[ends[self._is_past[ends]]] = LAST_TIME_S  # a train that is at its platform already waits there
        events = len(time_s)
        longest_train = int(np.diff(wished.first_row).max())
        return Dispatch(
            timetable=editable(at_event_times(wished, time_s), self._constraints, self._stock),
            wished_s=ints(time_s),
            latest_s=ints(self._latest_s).copy(),
            least_gap_s=least_gap_s,
            most_gap_s=most_gap_s,
            clear_until_s=np.zeros(wished.trains, np.int32),
            times_held=np.zeros(events, np.int32),
            causes=Causes(*np.full((2, events), NO_CAUSE, np.int32)),
            kept_causes=Causes(*np.full((2, events), NO_CAUSE, np.int32)),
            first=no_breach(),
            arcs=Arcs(*np.empty((3, MOST_ARCS_A_TRACK * longest_train), np.int32)),
            orders=np.array(sorted(orders.giving_way), np.int64),
            passed_over=np.empty(MOST_PASSED_OVER, np.int64),
            passed_over_count=np.zeros(1, np.int32),
        )
