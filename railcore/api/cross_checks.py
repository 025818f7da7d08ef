"""A saving, worked out three ways: on time, under delay, and for passengers who turn up without looking."""

from typing import Any

import numpy as np

from railcore.api.exchange import exchange_of
from railcore.model.delay_figures import disagreement
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.passengers import queue
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.delays.days import PLAN_SEED, Days
from railcore.passengers.delays.simulation import Booked, Judged, simulated, standard_error

MOST_QUEUED_ROWS = 60_000  # of demand. Queues are slow to follow, so a larger one is sampled


def judged(schedule: Schedule, demand: Demand, run: Run) -> Judged:
    """For a planner that has worked out neither."""
    booking = Booking(schedule, demand)
    planned = booking.uncrowded(schedule, run.map, changing=True)
    constraints = compile_constraints(schedule)
    exchange = exchange_of(schedule.case, run)
    days = Days(schedule, constraints, schedule.case.parameters.delays.or_usual(), run, exchange=exchange)
    delayed = simulated(days, Booked(booking, planned))
    days.forget()
    return Judged(booking.crowded(planned, run, booking.parameters.gap), delayed)


def cross_checks(before: Judged, after: Judged, demand: Demand, run: Run) -> tuple[dict[str, Any], list[str]]:
    """The summary's `cross_checks`, and a notice if their signs differ. Crowding counts on time and under delay."""
    was, now = (side.on_time.perceived_minutes + side.on_time.crowding_minutes for side in (before, after))
    on_time = _saving(was, now) | {"more_unserved": after.on_time.unserved - before.on_time.unserved}
    delayed = _saving(was + before.delayed.delay_minutes, now + after.delayed.delay_minutes) | {
        "saved_minutes_error": standard_error(before.delayed.delay_s - after.delayed.delay_s) / 60,
        "more_unserved": on_time["more_unserved"],
        "days": len(after.delayed.delay_s),
        "assumed": not after.on_time.schedule.case.parameters.delays.are_set,
    }
    queueing = _queueing(before.on_time.schedule, after.on_time.schedule, demand, run)
    checks = {"on_time": on_time, "delayed": delayed, "queueing": queueing}
    notice = disagreement(checks)
    return {"signs_differ": bool(notice), **checks}, [notice] if notice else []


def _queueing(before: Schedule, after: Schedule, demand: Demand, run: Run) -> dict[str, Any]:
    is_sampled = len(demand.row) > MOST_QUEUED_ROWS
    queued = _sampled(demand) if is_sampled else demand
    sides = [before] if after is before else [before, after]
    figures = run.map(lambda schedule: queue.simulate(schedule, queued).figures(), sides)
    was, now = figures[0], figures[-1]
    saving = _saving(was["passenger_minutes"], now["passenger_minutes"])
    return saving | {"more_unserved": now["unserved"] - was["unserved"], "sampled": is_sampled}


def _sampled(demand: Demand) -> Demand:
    """Large rows stay whole. The rest are drawn by their passengers, so that each origin keeps about its own."""
    random = np.random.default_rng(PLAN_SEED)
    order = np.lexsort((random.random(len(demand.row)), demand.origin))
    chance = np.minimum(demand.passengers[order] * (MOST_QUEUED_ROWS / demand.passengers.sum()), 1)
    is_drawn = np.diff(np.floor(np.cumsum(chance) + random.random()), prepend=0) > 0
    drawn = Demand._make(column[order[is_drawn]] for column in demand)
    return drawn._replace(passengers=drawn.passengers / chance[is_drawn])


def _saving(before_minutes: float, after_minutes: float) -> dict[str, Any]:
    saved = before_minutes - after_minutes
    return {"saved_minutes": saved, "saved_percent": 100 * saved / before_minutes if before_minutes else 0.0}
