"""Which of two plans is the better, and how much work the search has left."""

import math
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import gather
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange, is_clear
from railcore.planners.replan.cutting import Cut
from railcore.planners.replan.dispatcher import Blocked, Dispatched, Dispatcher, Orders
from railcore.planners.replan.disruption import Disruption
from railcore.planners.replan.parts import NOMINAL_PASSENGERS, Part
from railcore.planners.replan.riders import Riders
from railcore.planners.replan.trainsets import Trainsets

# Work is counted in about nanoseconds, so that no plan depends on a clock.
WORK_A_TRAIN = 3e8  # that is hit, at an effort of 1
MOST_TRAINS = 25
WORK_A_DISPATCH = 2.5e6
WORK_A_HOLD = 40_000
WORK_A_ROW_SET_UP = 4000
WORK_A_ROW_DISPATCHED = 400
WORK_A_ROW_SCANNED = 12  # for each block of destinations


class Rank(NamedTuple):
    sets_out_of_place: int
    minutes: float


class Plan(NamedTuple):
    rank: Rank
    dispatcher: Dispatcher
    orders: Orders
    dispatched: Dispatched

    @property
    def cut(self) -> Cut:
        return self.dispatcher.cut

    @property
    def schedule(self) -> Schedule:
        return self.dispatched.schedule


class Failure(NamedTuple):
    schedule: Schedule
    blocked: Blocked | None  # None if the dispatcher cleared it, and the checker found more


class Judge:
    """Tries plans, and keeps the best that the checker passes."""

    def __init__(self, disruption: Disruption, riders: Riders, exchange: Exchange, run: Run) -> None:
        self.disruption = disruption
        self.riders = riders
        self.run = run
        self.exchange = exchange
        self.trainsets = Trainsets(disruption.booked)
        self.best: Plan | None = None
        self.first_failure: Failure | None = None
        self.tries = 0
        self.work = 0.0
        trains = np.clip(np.count_nonzero(disruption.is_hit), 1, MOST_TRAINS)
        effort = disruption.case.parameters.repair.effort
        self._most_work = WORK_A_TRAIN * trains * effort if run.time_limit_s is None else math.inf

    def has_spent(self, share: float) -> bool:
        """Of its work, or of the time limit."""
        limit_s = self.run.time_limit_s
        return (
            self.run.should_stop(math.inf if limit_s is None else share * limit_s)
            or self.work >= share * self._most_work
        )

    def dispatcher(self, parts: tuple[Part, ...]) -> Dispatcher:
        self.work += WORK_A_ROW_SET_UP * len(self.disruption.given)
        return Dispatcher(self.disruption, self.trainsets, Cut(self.disruption.given, parts), self.exchange)

    def try_plan(self, dispatcher: Dispatcher, orders: Orders) -> Blocked | None:
        """Returns what blocks it, if anything does."""
        holds = dispatcher.holds
        outcome = dispatcher.dispatch(orders)
        self.tries += 1
        self.work += WORK_A_DISPATCH + WORK_A_HOLD * (dispatcher.holds - holds)
        self.work += WORK_A_ROW_DISPATCHED * len(dispatcher.wished)
        if isinstance(outcome, Blocked):
            self.first_failure = self.first_failure or Failure(dispatcher.wished, outcome)
            return outcome
        schedule = outcome.schedule
        rank = self._rank_if_better(dispatcher, schedule)
        if rank is None:
            return None
        if is_clear(schedule, start=self.disruption.given, exchange=self.exchange):
            self.best = Plan(rank, dispatcher, orders, outcome)
            self.run.report("replanning", objective=rank.minutes)
        else:
            self.first_failure = self.first_failure or Failure(schedule, None)
        return None

    def _rank_if_better(self, dispatcher: Dispatcher, schedule: Schedule) -> Rank | None:
        best = self.best
        if best is not None and best.dispatcher is dispatcher:
            if np.array_equal(schedule.departure_s, best.schedule.departure_s):
                return None
            out_of_place = best.rank.sets_out_of_place
        else:
            out_of_place = self.trainsets.out_of_place(schedule)
        if best is not None and out_of_place > best.rank.sets_out_of_place:
            return None
        self.work += WORK_A_ROW_SCANNED * len(schedule) * self.riders.blocks
        rank = Rank(out_of_place, self.riders.minutes(schedule) + self._upheaval_minutes(dispatcher.cut, schedule))
        return rank if best is None or rank < best.rank else None

    def _upheaval_minutes(self, cut: Cut, schedule: Schedule) -> float:
        """What it costs to lose one's booked train, beside the time. And no train is to be moved or cut for nothing."""
        given, booked = cut.given, self.riders.booked
        parameters = given.case.parameters.repair
        moved_s = np.abs(schedule.arrival_s - given.arrival_s[cut.given_row])
        dropped = np.flatnonzero(~cut.keeps_run)
        dropped_s = (given.arrival_s[dropped + 1] - given.departure_s[dropped]).sum()
        nominal_s = NOMINAL_PASSENGERS * (np.maximum.reduceat(moved_s, schedule.origin_row).sum() + dropped_s)

        late_s = gather(schedule.departure_s, cut.row_of, 0) - booked.schedule.departure_s
        is_lost = (~cut.keeps_run | (late_s > parameters.bus_after_s)) & (given.track >= 0)
        put_out = np.where(np.roll(is_lost, 1), booked.loads.boarding, booked.on_board)[is_lost].sum()
        return float(nominal_s + put_out * parameters.lost_train_s) / 60
