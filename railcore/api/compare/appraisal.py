"""One case of a comparison: what `assign`, `simulate` and `check` would say of it, with their shared work done once."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.api.capacity import assume_capacity_with_bookings
from railcore.api.compare.terms import Alternative, Terms
from railcore.api.exchange import exchange_of
from railcore.api.queue import unserved_notices
from railcore.model.arrays import Floats, floats
from railcore.model.case import Case
from railcore.model.demand import Demand, spread_demand
from railcore.model.parameters.delays import Delays
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints
from railcore.operations.fleet import fleet_size
from railcore.operations.idle_edits import idle_edits
from railcore.operations.mileage import train_km
from railcore.operations.station_service import FIGURES, service_table
from railcore.passengers import queue
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.compare.trips import NO_TRIPS, Trips, booked_trips, queued_trips
from railcore.passengers.delays.days import Days
from railcore.passengers.delays.simulation import Booked, simulated

PASSENGER_FIGURES = ("passenger_minutes", "perceived_minutes", "crowding_minutes", "passengers", "unserved")
DELAY_FIGURES = (
    "expected_minutes",
    "expected_minutes_error",
    "delay_minutes",
    "missed_connections",
    "stranded",
    "punctuality_percent",
    "mean_delay_s",
    "knock_on_minutes",
)


class Appraisal(NamedTuple):
    case: Case  # with any capacity that was assumed
    assumed_capacity: float | None
    figures: dict[str, Any]
    trips: Trips  # by the stations of the comparison
    delay_s: Floats  # [day]: of all the passengers. Empty if no train is ever late
    service: pa.Table
    conflicts: pa.Table  # the new ones
    notices: list[str]


class _Carried(NamedTuple):
    figures: dict[str, Any]
    trips: Trips
    booked: Booked | None
    notices: list[str]


def appraise(alternative: Alternative, terms: Terms, run: Run, *, patient: bool) -> Appraisal:
    """Unless `patient`, it keeps the days of delay that are done when the run should stop."""
    case = alternative.case
    published_bookings = None
    if case.demand:
        case, published_bookings = assume_capacity_with_bookings(case, run)
    schedule = Schedule.of(case)
    demand, notices = spread_demand(case) if case.demand else (None, [])
    if demand is None or not len(demand.row):
        carried = _Carried(dict.fromkeys(PASSENGER_FIGURES, 0.0 if terms.has_demand else None), NO_TRIPS, None, [])
    elif case.parameters.passengers.model == "queue":
        carried = _queued(schedule, demand, terms, run)
    elif published_bookings is not None and case.timetable.equals(case.published):
        booking, uncrowded = published_bookings
        carried = _booked(Booked(booking.with_capacities_of(schedule), uncrowded), demand, terms, run)
    else:
        carried = _booked(_uncrowded(schedule, demand, run), demand, terms, run)
    figures = carried.figures
    if terms.has_demand:
        figures["unmatched_passengers"] = alternative.unmatched_passengers
        figures["passengers"] += alternative.unmatched_passengers
        figures["unserved"] += alternative.unmatched_passengers
    of_delays, delay_s = _under_delay(schedule, carried, terms.delays, run, patient)
    conflicts = find_conflicts(schedule, start=schedule, exchange=exchange_of(case, run))
    new = new_conflicts(conflicts)
    of_rules = {"conflicts": len(new), "inherited_conflicts": len(conflicts) - len(new)}
    return Appraisal(
        case=case,
        assumed_capacity=_assumed_capacity(alternative.case, case),
        figures=figures | of_delays | _supply(schedule) | of_rules,
        trips=carried.trips.renumbered(alternative.station),
        delay_s=delay_s,
        service=service_table(schedule, None).select(["station", "towards", *FIGURES]),
        conflicts=new,
        notices=[*case.notices, *notices, *carried.notices, *idle_edits(schedule, conflicts, schedule)],
    )


def _assumed_capacity(given: Case, filled: Case) -> float | None:
    lacking = given.train_types["capacity"].is_null()
    return next(iter(filled.train_types["capacity"].filter(lacking).to_pylist()), None)


def _uncrowded(schedule: Schedule, demand: Demand, run: Run) -> Booked:
    booking = Booking(schedule, demand)
    return Booked(booking, booking.uncrowded(schedule, run.map, changing=True))


def _booked(booked: Booked, demand: Demand, terms: Terms, run: Run) -> _Carried:
    booking, uncrowded = booked
    wanted_gap = booking.parameters.gap
    assignment = booking.crowded(uncrowded, run, wanted_gap, patient=False)
    notices = []
    if assignment.unserved:
        notices.append(f"{assignment.unserved:,.6g} passengers have no journey. `assign` gives the reasons.")
    if assignment.gap > wanted_gap:
        notices.append(f"The equilibrium stopped at a gap of {assignment.gap:.1e}, above the {wanted_gap:g} asked for.")
    trips = booked_trips(booking, assignment, demand, terms.cuts_s, run)
    return _Carried(assignment.figures(), trips, booked, notices)


def _queued(schedule: Schedule, demand: Demand, terms: Terms, run: Run) -> _Carried:
    queues = queue.simulate(schedule, demand, run.map)
    figures = queues.figures()
    figures |= {"perceived_minutes": figures["passenger_minutes"], "crowding_minutes": 0.0}
    notices = unserved_notices(queues)
    booked = None
    if terms.delays.are_set:
        notices.append("Passengers queue, but the minutes that delay adds are those of passengers who book.")
        booked = _uncrowded(schedule, demand, run)
    return _Carried(figures, queued_trips(queues, terms.cuts_s, run), booked, notices)


def _under_delay(
    schedule: Schedule, carried: _Carried, delays: Delays, run: Run, patient: bool
) -> tuple[dict[str, Any], Floats]:
    if not delays.are_set:
        return dict.fromkeys(DELAY_FIGURES), floats([])
    exchange = exchange_of(schedule.case, run)
    days = Days(schedule, compile_constraints(schedule), delays, run, seed=run.seed, exchange=exchange)
    simulation = simulated(days, carried.booked, patient=patient)
    days.forget()
    figures = simulation.figures()
    if carried.booked is not None:  # crowding counts on time and under delay, as in the cross-checks of a plan
        figures["expected_minutes"] = carried.figures["passenger_minutes"] + simulation.delay_minutes
    return {name: figures[name] for name in DELAY_FIGURES}, simulation.delay_s


def _supply(schedule: Schedule) -> dict[str, Any]:
    """Buses count in none of these but their own."""
    by_rail = ~schedule.bus
    under_way_s = schedule.arrival_s[schedule.final_row] - schedule.departure_s[schedule.origin_row]
    return {
        "trains": int(by_rail.sum()),
        "buses": int(schedule.bus.sum()),
        "train_km": train_km(schedule).sum(),
        "train_hours": under_way_s[by_rail].sum(dtype=np.int64) / 3600,
        "fleet": fleet_size(schedule),
    }
