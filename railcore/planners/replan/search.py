"""Search for the best plan: first which parts of trains run, and then who waits for whom."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, gather
from railcore.model.clock import round_up
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange, is_clear
from railcore.operations.events import event_times
from railcore.planners.replan.circulation import Circulation
from railcore.planners.replan.cutting import Cut
from railcore.planners.replan.dispatcher import Blocked, Connection, Dispatched, Dispatcher, Orders
from railcore.planners.replan.disruption import ONE_LINE, Disruption
from railcore.planners.replan.failures import why_no_plan
from railcore.planners.replan.parts import NOMINAL_PASSENGERS, Offers, Part, whole
from railcore.planners.replan.riders import Riders
from railcore.planners.replan.trainsets import Trainsets

TOLERANCES_S = (4 * 3600, 3600, 1800, 900, 300, 0)  # for how long a train may be planned to wait for its set
THINNINGS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 1)  # the shares of trains that are kept off a single line
WORTH_CUTTING_S = 900  # a train that is less late is never turned short or cancelled for that
LONGEST_CONNECTION_WAIT_S = 900
WORK = 4e8  # at an effort of 1, in rows times blocks of destinations
BLOCKS_A_TRY = 200  # setting up a try costs as much as so many
FEWEST_TRIES, MOST_TRIES = 12, 150
ORDERS_A_TRY = 3  # that are tried for the same work
TRIES_WITHOUT_A_PLAN = 60
SERVICE_SHARE = 0.6  # of a time limit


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


class Choice(NamedTuple):
    """What the circulation is asked for."""

    banned: frozenset[Part]
    tolerance_s: int


class Search:
    def __init__(self, disruption: Disruption, riders: Riders, exchange: Exchange, run: Run) -> None:
        self._disruption = disruption
        self._riders = riders
        self._exchange = exchange
        self._run = run
        self.trainsets = Trainsets(disruption.booked)
        offers = Offers(disruption, riders.booked.on_board, riders.booked.loads.boarding).offers
        self._circulation = Circulation(disruption, self.trainsets, offers)
        self._tried: set[tuple[Part, ...]] = set()
        self._best: Plan | None = None
        self._best_choice = Choice(frozenset(), 0)
        self._first_failure: tuple[Schedule, Blocked | None] | None = None
        self.tries = 0
        work_a_try = len(disruption.given) * (riders.blocks + BLOCKS_A_TRY)
        tries = np.clip(WORK / work_a_try, FEWEST_TRIES, MOST_TRIES) * disruption.case.parameters.repair.effort
        self._most_tries = tries if run.time_limit_s is None else math.inf

    def best_plan(self) -> Plan:
        """Raises `InfeasibleError` if it finds none."""
        self._choose_parts(until_s=self._run.elapsed_s + SERVICE_SHARE * self._run.remaining_s)
        if self._best is None:
            raise why_no_plan(self._disruption, self._first_failure, self._exchange)
        return self._with_best_orders(self._best)

    def _choose_parts(self, until_s: float) -> None:
        def is_over() -> bool:
            should_stop = self._run.should_stop(until_s)
            if self._best is None:  # there is nothing to return, so only the caller can end this early
                return self.tries >= TRIES_WITHOUT_A_PLAN or (self._run.interrupted and self.tries > 0)
            return should_stop or self.tries >= self._most_tries

        def try_each(choices: Iterator[Choice]) -> bool:
            """Until one is better."""
            for first in choices:
                choice: Choice | None = first
                best = self._best
                while choice is not None and not is_over():
                    choice = self._try(choice)
                if self._best is not best or is_over():
                    return not is_over()
            return False

        first_choices = self._first_choices()
        while try_each(first_choices):
            pass
        settled: set[frozenset[Part]] = set()
        while self._best is not None and try_each(self._further_bans(self._best, settled)):
            pass

    def _first_choices(self) -> Iterator[Choice]:
        """With each tolerance; and then with ever fewer trains over a single line."""
        disruption = self._disruption
        for tolerance_s in TOLERANCES_S if disruption.works else TOLERANCES_S[::2]:
            yield Choice(frozenset(), tolerance_s)
        given = disruption.given
        rows = np.flatnonzero(disruption.runs_with(ONE_LINE) & ~disruption.is_past(given.departure_s))
        rows = rows[np.argsort(given.departure_s[rows], kind="stable")]
        for share in THINNINGS if len(rows) else ():
            banned: set[Part] = set()
            for track in np.unique(given.track[rows]):
                on_track = rows[given.track[rows] == track]
                is_thinned = np.diff(np.floor(share * np.arange(len(on_track) + 1))) > 0
                banned.update(*map(self._parts_with_run, on_track[is_thinned].tolist()))
            for tolerance_s in TOLERANCES_S[2:4]:
                yield Choice(frozenset(banned), tolerance_s)

    def _parts_with_run(self, row: int) -> frozenset[Part]:
        return frozenset(part for part in self._circulation.parts if part.first_row <= row < part.last_row)

    def _further_bans(self, plan: Plan, settled: set[frozenset[Part]]) -> Iterator[Choice]:
        """Keep the latest trains off the runs on which they lose most, and then undo each cut. None is tried twice."""
        cut, schedule = plan.cut, plan.schedule
        booked = self._disruption.booked
        late_s = schedule.arrival_s - booked.arrival_s[cut.given_row]
        bans: list[frozenset[Part]] = []
        worst_s = np.maximum.reduceat(late_s, schedule.origin_row)
        for train in np.argsort(-worst_s, kind="stable")[: np.count_nonzero(worst_s >= WORTH_CUTTING_S)]:
            rows = slice(schedule.origin_row[train] + 1, schedule.final_row[train] + 1)
            lost_s = np.diff(late_s[rows], prepend=0)
            bans.append(frozenset([cut.parts[train]]))
            bans.append(self._parts_with_run(int(cut.given_row[rows][lost_s.argmax()]) - 1))
        changed = np.flatnonzero(~np.logical_and.reduceat(cut.keeps_run, booked.origin_row))
        for train in changed.tolist():
            ends = whole(booked, train)[:3]
            bans.append(frozenset(part for part in self._circulation.parts if part.train == train and part[:3] != ends))
        bans += [frozenset([part]) for part in cut.parts if part.shift_s]
        banned, tolerance_s = self._best_choice
        for ban in bans:
            if ban not in settled and not ban <= banned:
                settled.add(ban)
                yield Choice(banned | ban, tolerance_s)

    def _try(self, choice: Choice) -> Choice | None:
        """Keep its plan if that is the best. If a part is blocked, returns the same choice without it."""
        parts = self._circulation.choose(*choice)
        if parts is None or parts in self._tried:
            return None
        self._tried.add(parts)
        self.tries += 1
        dispatcher = Dispatcher(self._disruption, self.trainsets, Cut(self._disruption.given, parts), self._exchange)
        outcome = dispatcher.dispatch(Orders())
        if isinstance(outcome, Blocked):
            self._first_failure = self._first_failure or (dispatcher.wished, outcome)
            blocked = [parts[train] for train in outcome.trains if parts[train] in self._circulation.parts]
            last_to_leave = max(
                blocked, key=lambda part: self._disruption.given.departure_s[part.first_row], default=None
            )
            return None if last_to_leave is None else choice._replace(banned=choice.banned | {last_to_leave})
        if plan := self._if_better(dispatcher, Orders(), outcome, self._best):
            self._best, self._best_choice = plan, choice
        return None

    def _if_better(self, dispatcher: Dispatcher, orders: Orders, outcome: Dispatched, best: Plan | None) -> Plan | None:
        """And if the checker passes it: neither the circulation nor the dispatcher knows every rule."""
        schedule = outcome.schedule
        is_same_cut = best is not None and best.dispatcher is dispatcher
        out_of_place = best.rank.sets_out_of_place if best and is_same_cut else self.trainsets.out_of_place(schedule)
        if best is not None and out_of_place > best.rank.sets_out_of_place:
            return None
        rank = Rank(out_of_place, self._riders.minutes(schedule) + self._upheaval_minutes(dispatcher.cut, schedule))
        if best is not None and rank >= best.rank:
            return None
        if not is_clear(schedule, start=self._disruption.given, exchange=self._exchange):
            self._first_failure = self._first_failure or (schedule, None)
            return None
        self._run.report("replanning", objective=rank.minutes)
        return Plan(rank, dispatcher, orders, outcome)

    def _upheaval_minutes(self, cut: Cut, schedule: Schedule) -> float:
        """Of the nominal passengers, so that no train is held or cut for nothing."""
        given = cut.given
        moved_s = np.abs(schedule.arrival_s - given.arrival_s[cut.given_row])
        lost = np.flatnonzero(~cut.keeps_run)
        lost_s = (given.arrival_s[lost + 1] - given.departure_s[lost]).sum()
        return NOMINAL_PASSENGERS * float(np.maximum.reduceat(moved_s, schedule.origin_row).sum() + lost_s) / 60

    def _with_best_orders(self, plan: Plan) -> Plan:
        """Try one more order at a time, and keep it if it pays."""
        tried: set[int | Connection] = set()
        tries_left = ORDERS_A_TRY * self._most_tries
        random = np.random.default_rng(self._run.seed)
        connections = _booked_connections(self._riders, plan)
        while True:
            for move, orders in _further_orders(plan, connections, random):
                if move in tried:
                    continue
                if tries_left <= 0 or self._run.should_stop():
                    return plan
                tried.add(move)
                tries_left -= 1
                self.tries += 1
                outcome = plan.dispatcher.dispatch(orders)
                if isinstance(outcome, Blocked) or (event_times(outcome.schedule) == event_times(plan.schedule)).all():
                    continue
                if better := self._if_better(plan.dispatcher, orders, outcome, plan):
                    plan = better
                    break
            else:
                return plan


def _further_orders(
    plan: Plan, connections: dict[Connection, int], random: np.random.Generator
) -> Iterator[tuple[int | Connection, Orders]]:
    """Hold a train for a connection that is lost, or let the other of two trains give way."""
    schedule, orders = plan.schedule, plan.orders
    step_s = schedule.case.rules.step_s
    for connection, least_s in connections.items():
        until_s = round_up(int(schedule.arrival_s[connection.arriving]) + least_s, step_s)
        if 0 < until_s - schedule.departure_s[connection.leaving] <= LONGEST_CONNECTION_WAIT_S:
            yield connection, replace(orders, waiting_until_s={**orders.waiting_until_s, connection: until_s})
    for key in random.permutation(np.unique(plan.dispatched.passed_over)).tolist():
        reverse = (key % 2**32 << 32) + (key >> 32)
        yield key, replace(orders, giving_way=orders.giving_way - {reverse} | {key})


def _booked_connections(riders: Riders, plan: Plan) -> dict[Connection, int]:
    """Those from the trains that the plan has late, with the least time of each. The busiest are first."""
    booked, cut, schedule = riders.booked.schedule, plan.cut, plan.schedule
    arrives_late: Flags = gather(schedule.arrival_s, cut.row_of, 0) > booked.arrival_s
    if not arrives_late.any():
        return {}
    journeys = riders.journeys(np.roll(arrives_late, -1) & (booked.track >= 0))
    journey = journeys.journey
    ride = np.flatnonzero((journey[:-1] == journey[1:]) & arrives_late[journeys.alight[:-1]])
    rows = cut.row_of[np.array([journeys.board[ride + 1], journeys.alight[ride]])]
    still_runs = (rows >= 0).all(axis=0) & (schedule.track[rows[0]] >= 0)
    (leaving, arriving), each = np.unique(rows[:, still_runs], axis=1, return_inverse=True)
    passengers = np.bincount(each.ravel(), journeys.passengers[journey[ride[still_runs]]])
    least_s = schedule.interchange.least_s(arriving, leaving, schedule.station)
    busiest = np.argsort(-passengers, kind="stable").tolist()
    return {Connection(int(leaving[each]), int(arriving[each])): int(least_s[each]) for each in busiest}
