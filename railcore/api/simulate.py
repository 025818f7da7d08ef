"""`simulate`: the timetable on days when trains are late."""

from typing import Any

from railcore.api.exchange import exchange_of
from railcore.api.finish import describe, running, with_timetable
from railcore.api.passenger_model import under_model
from railcore.model.case import Case, require
from railcore.model.demand import spread_demand
from railcore.model.errors import InputError
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.operations.fleet import fleet_size
from railcore.operations.waits import turns_trainsets
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.delays.days import Days
from railcore.passengers.delays.simulation import Booked, simulated
from railcore.passengers.delays.tables import simulation_tables

NO_DELAYS = "No train is ever late, since delays.origin_s and delays.run_percent are 0. Set one, or delays.observed."
NO_DEMAND = "The case has no demand, so only trains are simulated, and weak points are ranked by train-minutes."
NO_TURNAROUNDS = (
    "No limit binds the fleet, so a train whose set comes in late takes a spare one. Set rules.max_fleet to pass "
    "delays on through turnarounds."
)


def simulate(
    case: Case,
    *,
    timetable: Any = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """See the public function, which first reads any observed delays."""
    require(case, "simulate")
    with running(seed, threads, time_limit_s, progress) as run:
        case = with_timetable(case, "simulate", timetable)
        require(case, "simulate", "timetable")
        if not case.demand:
            return _simulated(case, run, [NO_DEMAND])
        with under_model(case, "simulate", "booking") as (case, notices):
            return _simulated(case, run, notices)


def _simulated(case: Case, run: Run, notices: list[str]) -> Result:
    run.report("simulating")
    delays = case.parameters.delays
    schedule = Schedule.of(case)
    exchange = exchange_of(case, run)
    constraints = compile_constraints(schedule)
    booked = _booked(schedule, run, notices) if case.demand else None
    days = Days(schedule, constraints, delays, run, seed=run.seed, exchange=exchange)
    simulation = simulated(days, booked, traced=True, patient=False)
    figures: dict[str, Any] = {"status": "feasible", "seed": run.seed, **simulation.figures()}
    if booked is not None:
        on_time = booked.planned.figures()
        figures |= {name: on_time[name] for name in ("passengers", "unserved", "passenger_minutes", "transfers")}
    figures["fleet"] = fleet_size(schedule)
    if not delays.are_set:
        notices.append(NO_DELAYS)
    elif not turns_trainsets(constraints) and figures["fleet"] < schedule.trains:
        notices.append(NO_TURNAROUNDS)
    if figures["days"] < delays.days:
        notices.append(f"The run stopped after {figures['days']:,} of the {delays.days:,} days.")
    if figures["stranded"]:
        notices.append(
            f"On an average day {figures['stranded']:,.3g} passengers miss the last way on. Each is charged "
            f"passengers.unserved_penalty_s, {case.parameters.passengers.unserved_penalty_s:,} s."
        )
    tables = simulation_tables(simulation)
    return describe("simulate", case, run, figures, tables, notices, start=schedule, exchange=exchange)


def _booked(schedule: Schedule, run: Run, notices: list[str]) -> Booked:
    demand, demand_notices = spread_demand(schedule.case)
    if not len(demand.row):
        raise InputError("The demand has no passengers who travel between two different stations.")
    booking = Booking(schedule, demand)
    planned = booking.uncrowded(schedule, run.map, changing=True)
    if not planned.alighting.any():
        raise InputError("No passenger can be carried. `assign` gives the reasons.")
    notices += demand_notices
    if planned.unserved:
        notices.append(f"{planned.unserved:,.6g} passengers have no journey even on time. `assign` gives the reasons.")
    return Booked(booking, planned)
