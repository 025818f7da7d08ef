"""What the rules ask of any train, with no breach inherited and no rule left unset."""

from dataclasses import dataclass

import numpy as np

from railcore.kernels.timetable.constraints import (
    UNLIMITED_FLEET,
    UNPUBLISHED,
    Constraints,
    DwellSteps,
    Exceptions,
    Gaps,
    Occupations,
    Pools,
    Service,
    TrainRows,
    Windows,
    write_passenger_dwells,
)
from railcore.model.arrays import Floats, Ints, flags, floats, ints
from railcore.model.case import Case
from railcore.model.clock import LAST_TIME_S


@dataclass(frozen=True, kw_only=True)
class Standards:
    """A planner that has no timetable yet reads its rules here. A limit that is not set is one that no plan reaches."""

    departure_headway_s: int
    arrival_headway_s: int
    least_dwell_s: int
    most_dwell_s: int
    most_standing_s: int
    dwell_steps: DwellSteps
    day_start_s: int
    last_departure_s: int  # from an origin
    last_event_s: int
    repeating: bool
    turnaround_s: int
    max_fleet: int
    least_stops: Floats  # [station]
    least_seats: Floats  # [station]

    @property
    def longer_headway_s(self) -> int:
        return max(self.departure_headway_s, self.arrival_headway_s)

    @property
    def limits_fleet(self) -> bool:
        return self.max_fleet != UNLIMITED_FLEET


def standards_of(case: Case) -> Standards:
    rules = case.rules
    most_dwell_s = LAST_TIME_S if rules.max_dwell_s is None else rules.max_dwell_s
    day_end_s = LAST_TIME_S if rules.day_end is None else rules.day_end
    return Standards(
        departure_headway_s=rules.departure_headway_s,
        arrival_headway_s=rules.arrival_headway_s,
        least_dwell_s=rules.min_dwell_s or 0,
        most_dwell_s=most_dwell_s,
        most_standing_s=most_dwell_s if rules.allow_standing else 0,
        dwell_steps=DwellSteps(floats(rules.dwell_thresholds_passengers), ints(rules.dwell_steps_s or [0])),
        day_start_s=rules.day_start or 0,
        last_departure_s=day_end_s,
        last_event_s=LAST_TIME_S if rules.repeating else day_end_s,
        repeating=rules.repeating,
        turnaround_s=rules.turnaround_s,
        max_fleet=UNLIMITED_FLEET if rules.max_fleet is None else min(rules.max_fleet, UNLIMITED_FLEET),
        least_stops=floats(case.stations["min_stops"], missing=0),
        least_seats=floats(case.stations["seats_required"], missing=0),
    )


def dwell_needed_s(steps: DwellSteps, exchange: Floats) -> Ints:
    """The dwell that each of these numbers of passengers, boarding plus alighting, needs."""
    dwell_s = np.full(len(exchange), steps.dwell_s[0], np.int32)
    if len(steps.from_passengers):
        write_passenger_dwells(steps, floats(exchange), dwell_s)
    return dwell_s


def standard_constraints(case: Case, first_row: Ints, station: Ints, track: Ints) -> Constraints:
    """For trains that the case knows nothing of, on these rows. They have no run times yet, and no seats."""
    standards = standards_of(case)
    rows = len(station)
    trains = len(first_row) - 1
    origin_row, final_row = first_row[:-1], first_row[1:] - 1
    intermediate = np.ones(rows, bool)
    intermediate[origin_row] = intermediate[final_row] = False

    earliest_s = np.zeros(2 * rows, np.int32)
    latest_s = np.full(2 * rows, LAST_TIME_S, np.int32)
    earliest_s[2 * origin_row + (1 if standards.repeating else 0)] = standards.day_start_s
    if standards.repeating:
        latest_s[2 * origin_row + 1] = standards.last_departure_s
    latest_s[2 * final_row + 1] = standards.last_event_s

    stations = len(case.stations) if standards.least_stops.any() or standards.least_seats.any() else 0
    return Constraints(
        trains=TrainRows(
            first_row=ints(origin_row).copy(),
            end_row=ints(final_row + 1),
            train=ints(np.repeat(np.arange(trains), np.diff(first_row))),
            station=ints(station),
            fixed=np.zeros(trains, bool),
            essential=np.zeros(trains, bool),
        ),
        windows=Windows(earliest_s=earliest_s, latest_s=latest_s, step_s=1, phase_s=np.zeros(2 * rows, np.int32)),
        gaps=Gaps(
            pure_run_s=np.zeros(rows, np.int32),
            start_add_s=np.zeros(rows, np.int32),
            stop_add_s=np.zeros(rows, np.int32),
            least_dwell_s=ints(intermediate * standards.least_dwell_s),
            most_dwell_s=ints(intermediate * standards.most_dwell_s),
            most_standing_s=ints(intermediate * standards.most_standing_s),
        ),
        dwell_steps=standards.dwell_steps,
        occupations=Occupations(
            track=ints(track),
            overtaking=flags(case.stations["overtaking"])[station],
            departure_headway_s=standards.departure_headway_s,
            arrival_headway_s=standards.arrival_headway_s,
        ),
        pools=Pools(
            pooled=np.full(trains, standards.limits_fleet),
            turnaround_s=standards.turnaround_s,
            max_fleet=standards.max_fleet,
        ),
        service=Service(
            least_stops=standards.least_stops[:stations],
            least_seats=standards.least_seats[:stations],
            vehicle_seats=np.zeros(trains),
        ),
        exceptions=Exceptions(
            published_s=np.full(2 * rows, UNPUBLISHED, np.int32), dwell_shortfall_s=np.zeros(rows, np.int32)
        ),
    )
