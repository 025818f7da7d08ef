"""`assign`: who rides what."""

from typing import Any, Literal

import numpy as np
import pyarrow as pa

from railcore.api.capacity import assume_capacity
from railcore.api.exchange import exchange_of
from railcore.api.finish import describe, running, with_timetable
from railcore.api.queue import assign_queue
from railcore.model.case import Case, require
from railcore.model.demand import spread_demand
from railcore.model.errors import InputError
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.passengers.booking.journeys import journey_tables


def assign(
    case: Case,
    *,
    timetable: Any = None,
    model: Literal["booking", "queue"] | None = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Put the demand on the case's timetable, or on another for its trains. `model` overrides `passengers.model`.

    The tables are `loads`, `boardings`, `journeys` and `unserved`, and for booking `legs`, `travel` and `gaps`.
    """
    with running(seed, threads, time_limit_s, progress) as run:
        case = with_timetable(case, "assign", timetable)
        require(case, "assign", "timetable", "demand")
        if model:
            case = case.replace(settings={"passengers.model": model})
        case = assume_capacity(case, run)
        if case.parameters.passengers.model == "queue":
            return assign_queue(case, run)
        run.report("assigning")
        schedule = Schedule.of(case)
        demand, notices = spread_demand(case)
        booking = Booking(schedule, demand)
        assignment = booking.assign(schedule, run, patient=False)
        tables, detail_notices = booking_details(booking, assignment, run)
        notices += detail_notices
        status = "optimal" if assignment.gap <= booking.parameters.gap else "feasible"
        figures = {"status": status, **booking_figures(assignment)}
        return describe("assign", case, run, figures, tables, notices, start=schedule, exchange=exchange_of(case, run))


def booking_figures(assignment: Assignment) -> dict[str, Any]:
    converged = assignment.gap <= assignment.schedule.case.parameters.passengers.gap
    return assignment.figures() | {"converged": converged, "fleet": fleet_size(assignment.schedule)}


def booking_details(booking: Booking, assignment: Assignment, run: Run) -> tuple[dict[str, pa.Table], list[str]]:
    """An assignment's tables, and what a user should know about it. Refuses one that carries nobody."""
    if not assignment.passengers:
        raise InputError("The demand has no passengers who travel between two different stations.")
    tables = journey_tables(booking, assignment, run)
    reasons = tables["unserved"].group_by("reason", use_threads=False).aggregate([("passengers", "sum")]).to_pylist()
    if not len(tables["travel"]):
        commonest = max(reasons, key=lambda row: row["passengers_sum"])
        raise InputError(
            f"No passenger can be carried: {commonest['reason']}. "
            "Check that the demand's stations are those of the timetable."
        )
    notices = [f"{row['passengers_sum']:,.6g} passengers are not carried: {row['reason']}." for row in reasons]
    given = booking.parameters
    if "journeys" not in tables:
        notices.append(
            f"There are over {given.max_journeys:,} different journeys, so `travel` sums them by station pair and "
            "hour, and they are not listed. Raise passengers.max_journeys to list them."
        )
    if assignment.gap > given.gap:
        notices.append(f"The equilibrium stopped at a gap of {assignment.gap:.1e}, above the {given.gap:g} asked for.")
    if given.crowding_weight and np.isinf(assignment.schedule.capacity).any():
        notices.append("Trains with no capacity have room for everyone.")
    gaps = assignment.gaps or [0.0]
    tables["gaps"] = pa.table({"iteration": np.arange(len(gaps), dtype=np.int32), "gap": gaps})
    return assignment.loads.tables(assignment.schedule) | tables, notices
