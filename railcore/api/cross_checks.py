"""A saving, worked out three ways: on time, under delay, and for passengers who turn up without looking."""

from typing import Any, NamedTuple

from railcore.api.exchange import exchange_of
from railcore.model.case import Case
from railcore.model.demand import Demand
from railcore.model.parameters.delays import USUAL_ORIGIN_S, Delays
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.passengers import queue
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.passengers.delays.days import Days
from railcore.passengers.delays.simulation import Booked, Simulation, needed_dwell_s, simulated, standard_error

ASSUMED_DAYS = 32  # at most, for delays that the case does not set
NOTHING_MINUTES = 0.5  # a saving or a loss below this has no sign
WORDS = {"on_time": "when trains run on time", "delayed": "under delay", "queueing": "if passengers just turn up"}


class Judged(NamedTuple):
    """A timetable's passengers, on time and under delay."""

    on_time: Assignment
    delayed: Simulation


def checking_delays(case: Case) -> Delays:
    """The case's own, or else the usual ones."""
    delays = case.parameters.delays
    if delays.are_set:
        return delays
    return delays.model_copy(update={"origin_s": USUAL_ORIGIN_S, "days": min(delays.days, ASSUMED_DAYS)})


def judged(schedule: Schedule, demand: Demand, run: Run) -> Judged:
    """For a planner that has worked out neither."""
    booking = Booking(schedule, demand)
    planned = booking.uncrowded(schedule, run.map, changing=True)
    constraints = compile_constraints(schedule)
    dwell_s = needed_dwell_s(schedule, constraints, exchange_of(schedule.case, run))
    days = Days(schedule, constraints, checking_delays(schedule.case), run, dwell_s=dwell_s)
    return Judged(booking.crowded(planned, run, booking.parameters.gap), simulated(days, Booked(booking, planned)))


def cross_checks(before: Judged, after: Judged, demand: Demand, run: Run) -> tuple[dict[str, Any], list[str]]:
    """The summary's `cross_checks`, and a notice if their signs differ. Crowding counts on time and under delay."""
    was, now = (side.on_time.passenger_minutes + side.on_time.crowding_minutes for side in (before, after))
    delay_was, delay_now = before.delayed.delay_minutes, after.delayed.delay_minutes
    delayed = _saving(was + delay_was, now + delay_now) | {
        "saved_minutes_error": standard_error(before.delayed.delay_s - after.delayed.delay_s) / 60,
        "days": len(after.delayed.delay_s),
        "assumed": not after.on_time.schedule.case.parameters.delays.are_set,
    }
    queued_was = queue.simulate(before.on_time.schedule, demand, run.map).figures()
    queued_now = queued_was if after is before else queue.simulate(after.on_time.schedule, demand, run.map).figures()
    queueing = _saving(queued_was["passenger_minutes"], queued_now["passenger_minutes"])
    queueing["more_unserved"] = queued_now["unserved"] - queued_was["unserved"]
    checks = {"on_time": _saving(was, now), "delayed": delayed, "queueing": queueing}
    notices = _disagreement(checks)
    return {"signs_differ": bool(notices), **checks}, notices


def _saving(before_minutes: float, after_minutes: float) -> dict[str, Any]:
    saved = before_minutes - after_minutes
    return {"saved_minutes": saved, "saved_percent": 100 * saved / before_minutes if before_minutes else 0.0}


def _disagreement(checks: dict[str, dict[str, Any]]) -> list[str]:
    saves: list[str] = []
    loses: list[str] = []
    for name, check in checks.items():
        saved = check["saved_minutes"]
        if abs(saved) >= NOTHING_MINUTES:
            (saves if saved > 0 else loses).append(f"{abs(saved):,.0f} minutes {WORDS[name]}")
    if not (saves and loses):
        return []
    return [f"The cross-checks disagree: the plan saves {' and '.join(saves)}, but loses {' and '.join(loses)}."]
