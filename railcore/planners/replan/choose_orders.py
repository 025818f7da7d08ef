"""The second stage of the search: who waits for whom. It gives one more order at a time, and keeps those that pay."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from railcore.model.arrays import gather, pair_keys, split_pair_keys
from railcore.model.clock import round_up
from railcore.planners.replan.dispatcher import Connection, Orders
from railcore.planners.replan.judge import Judge, Plan
from railcore.planners.replan.riders import Riders

LONGEST_CONNECTION_WAIT_S = 900
FEWEST_TRIES = 6

Order = int | tuple[Connection, int]
"""A pair key of `Orders.giving_way`, or a connection and the time until which it is held."""
Move = tuple[Order, Orders]
"""An order, and all those of the plan with it."""


def choose_orders(judge: Judge, plan: Plan) -> Plan:
    """From the judge's best plan."""
    connections = _booked_connections(judge.riders, plan)
    tried: set[Order] = set()
    while True:
        in_turn = chain.from_iterable(zip_longest(_reversals(judge.riders, plan), _waits(plan, connections)))
        for order, orders in (move for move in in_turn if move is not None and move[0] not in tried):
            if judge.has_spent(1) and (len(tried) >= FEWEST_TRIES or judge.run.should_stop()):
                return plan
            tried.add(order)
            judge.try_plan(plan.dispatcher, orders)
            if judge.best is not None and judge.best is not plan:
                plan = judge.best
                break
        else:
            return plan


def _reversals(riders: Riders, plan: Plan) -> Iterator[Move]:
    """Let the other of two trains give way. First are those where most passengers have been kept waiting longest."""
    schedule = plan.schedule
    held_s = schedule.arrival_s - plan.dispatcher.wished.arrival_s
    harm_s = np.add.reduceat(held_s * riders.booked.loads.alighting[plan.cut.given_row], schedule.origin_row)
    harm_s += np.maximum.reduceat(held_s, schedule.origin_row)
    keys = np.unique(plan.dispatched.passed_over)
    giving_way, waiting = split_pair_keys(keys)
    reverse = pair_keys(waiting, giving_way)
    harm_s = harm_s[schedule.train[waiting]]
    for index in np.lexsort((schedule.departure_s[waiting], -harm_s))[: np.count_nonzero(harm_s)]:
        key = int(keys[index])
        yield key, replace(plan.orders, giving_way=plan.orders.giving_way - {int(reverse[index])} | {key})


def _waits(plan: Plan, connections: dict[Connection, int]) -> Iterator[Move]:
    """Hold a train for a connection that is lost; or hold it less, if later orders have brought the other sooner."""
    schedule, orders = plan.schedule, plan.orders
    for connection, least_s in connections.items():
        until_s = round_up(int(schedule.arrival_s[connection.arriving]) + least_s, schedule.case.rules.step_s)
        is_lost = 0 < until_s - schedule.departure_s[connection.leaving] <= LONGEST_CONNECTION_WAIT_S
        if is_lost or until_s < orders.waiting_until_s.get(connection, 0):
            yield (
                (connection, until_s),
                replace(orders, waiting_until_s={**orders.waiting_until_s, connection: until_s}),
            )


def _booked_connections(riders: Riders, plan: Plan) -> dict[Connection, int]:
    """Those from the trains that the plan has late, with the least time of each. The busiest are first."""
    booked, cut, schedule = riders.booked.schedule, plan.cut, plan.schedule
    arrives_late = gather(schedule.arrival_s, cut.row_of, 0) > booked.arrival_s
    if not arrives_late.any():
        return {}
    journeys = riders.journeys(np.roll(arrives_late, -1) & (booked.track >= 0))
    journey = journeys.journey
    ride = np.flatnonzero((journey[:-1] == journey[1:]) & arrives_late[journeys.alight[:-1]])
    leaving, arriving = cut.row_of[journeys.board[ride + 1]], cut.row_of[journeys.alight[ride]]
    still_runs = gather(schedule.track, leaving, -1) >= 0
    keys, each = np.unique(pair_keys(leaving[still_runs], arriving[still_runs]), return_inverse=True)
    passengers = np.bincount(each, journeys.passengers[journey[ride[still_runs]]])
    leaving, arriving = split_pair_keys(keys[np.argsort(-passengers, kind="stable")])
    least_s = schedule.interchange.least_s(arriving, leaving, schedule.station)
    return dict(zip(map(Connection, leaving.tolist(), arriving.tolist()), least_s.tolist()))
