"""What the rules ask of any train, with no breach inherited and no rule left unset."""

from dataclasses import dataclass

import numpy as np

from railcore.kernels.timetable.constraints import (
    UNCOUNTED,
    UNLIMITED_FLEET,
    UNPUBLISHED,
    Constraints,
    DwellSteps,
    Exceptions,
    Gaps,
    Occupations,
    Service,
    StationTracks,
    TrainRows,
    Windows,
    Works,
    write_passenger_dwells,
)
from railcore.model.arrays import Floats, Ints, flags, floats, gather, ints, offsets
from railcore.model.case import Case, network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.linking import ALONE
from railcore.operations.constraints.frequency import any_frequency
from railcore.operations.constraints.pools import no_pools
from railcore.operations.constraints.ties import no_ties

BETWEEN_TRAINS = ("departure_headway", "arrival_headway", "section_order", "station_order", "single_track")


@dataclass(frozen=True, kw_only=True)
class Standards:
    """A planner that has no timetable yet reads its rules here. A limit that is not set is one that no plan reaches."""

    departure_headway_s: int
    arrival_headway_s: int
    step_s: int
    least_dwell_s: int  # at a stop that was not published
    most_dwell_s: int
    most_standing_s: int  # where there is no loop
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
        step_s=rules.step_s,
        least_dwell_s=max(rules.min_dwell_s or 0, rules.new_stop_dwell_s or 0),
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
    """For trains that the case knows nothing of, on these rows. They have no run times yet, and no seats.

    Nor are they in any pool or tied to each other, and their frequency is free.
    """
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

    in_loop = flags(case.stations["loop"])[station]
    stations = len(case.stations) if standards.least_stops.any() or standards.least_seats.any() else 0
    return Constraints(
        trains=TrainRows(
            first_row=ints(origin_row).copy(),
            end_row=ints(final_row + 1),
            train=ints(np.repeat(np.arange(trains), np.diff(first_row))),
            station=ints(station),
            may_stop=flags(case.stations["public"])[station] | ~intermediate,
            may_pass=np.ones(rows, bool),
            fixed=np.zeros(trains, bool),
            essential=np.zeros(trains, bool),
        ),
        windows=Windows(
            earliest_s=earliest_s,
            latest_s=latest_s,
            step_s=standards.step_s,
            phase_s=np.zeros(2 * rows, np.int32),
            off_step_s=np.full(2 * rows, UNPUBLISHED, np.int32),
        ),
        gaps=Gaps(
            pure_run_s=np.zeros(rows, np.int32),
            start_add_s=np.zeros(rows, np.int32),
            stop_add_s=np.zeros(rows, np.int32),
            least_dwell_s=ints(intermediate * standards.least_dwell_s),
            most_dwell_s=ints(intermediate * standards.most_dwell_s),
            most_standing_s=ints(intermediate * np.where(in_loop, standards.most_dwell_s, standards.most_standing_s)),
        ),
        dwell_steps=standards.dwell_steps,
        occupations=Occupations(
            track=ints(track),
            overtaking=flags(case.stations["overtaking"])[station],
            single=gather(network_of(case).single, track, False),
            formation=np.full(rows, ALONE, np.int32),
            departure_headway_s=standards.departure_headway_s,
            arrival_headway_s=standards.arrival_headway_s,
            meet_s=case.rules.meet_s,
            inherits=flags([rule not in case.rules.enforced for rule in BETWEEN_TRAINS]),
        ),
        station_tracks=StationTracks(
            room=ints(case.stations["tracks"], missing=UNCOUNTED)[station], visit=np.full(rows, ALONE, np.int32)
        ),
        works=_works(case),
        pools=no_pools(case, trains)._replace(max_fleet=standards.max_fleet),
        ties=no_ties(trains, rows),
        service=Service(
            least_stops=standards.least_stops[:stations],
            least_seats=standards.least_seats[:stations],
            vehicle_seats=np.zeros(trains),
        ),
        frequency=any_frequency(rows),
        exceptions=Exceptions(
            published_s=np.full(2 * rows, UNPUBLISHED, np.int32),
            dwell_shortfall_s=np.zeros(rows, np.int32),
            run_shortfall_s=np.zeros(rows, np.int32),
        ),
    )


def _works(case: Case) -> Works:
    if not case.restrictions:
        return Works(*(ints([]) for _ in Works._fields))
    network = network_of(case)
    section = network.track(network.index(case.restrictions["from"]), network.index(case.restrictions["to"])) // 2
    works = case.restrictions.take(np.argsort(section, kind="stable"))
    return Works(
        first=offsets(np.bincount(section, minlength=len(network.track_km) // 2)),
        start_s=ints(works["start_s"], missing=-1),
        end_s=ints(works["end_s"], missing=LAST_TIME_S + 1),
        tracks=ints(works["tracks"], missing=2),
        add_s=ints(works["add_s"], missing=0),
    )
