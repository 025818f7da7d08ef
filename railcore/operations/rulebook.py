"""Every rule that a case can have: its name, what switches it on, and how it is set aside.

The checker states what each rule means. This table only names them, so that a planner can declare which it honours.
"""

import pyarrow.compute as pc

from railcore.model.arrays import flags, floats
from railcore.model.case import Case, network_of
from railcore.model.provenance import is_from_feed, is_inferred
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size
from railcore.operations.rule import (
    Rule,
    Test,
    dropping_links,
    filling,
    has_links,
    has_values,
    marked,
    switching_off,
    with_column,
)

INFERRED_MAX_SHIFT_S = 900


def _asks_of_stations(column: str) -> Test:
    return lambda case: bool(floats(case.stations[column], missing=0).any())


def _has_day(case: Case) -> bool:
    return case.rules.day_start is not None or case.rules.day_end is not None


def _has_windows(case: Case) -> bool:
    """A fixed train's window gives a planner nothing to honour, since the train stays where it is."""
    if case.trains is None:
        return False
    has_window = flags(case.trains["earliest_s"].is_valid()) | flags(case.trains["latest_s"].is_valid())
    return bool((has_window & ~flags(case.trains["fixed"])).any())


def _without_windows(case: Case) -> Case:
    for column in ("earliest_s", "latest_s"):
        of_fixed_trains = pc.if_else(case.trains["fixed"], case.trains[column], None)
        case = with_column(case, "trains", column, of_fixed_trains)
    return case


def _has_published_fleet(case: Case) -> bool:
    """An older stored case has no marks, so there the value itself must tell."""
    if is_inferred(case, "rules.max_fleet"):
        return True
    return is_from_feed(case) and case.rules.max_fleet == fleet_size(Schedule.of(case, case.published))


def _has_inferred_shift(case: Case) -> bool:
    is_as_imported = is_from_feed(case) and case.rules.max_shift_s == INFERRED_MAX_SHIFT_S
    return is_as_imported or is_inferred(case, "rules.max_shift_s")


def _fixed_trains(case: Case) -> list[str]:
    """But for the buses, which are no planner's concern."""
    return [] if case.trains is None else case.trains.filter(pc.field("fixed") & ~pc.field("bus"))["train"].to_pylist()


RUN_TIMES = Rule(
    name="least run times",
    settings=("run_times.run_s", "train_types.speed_kmh", "train_types.start_add_s", "train_types.stop_add_s"),
    breaches=("run_time",),
    applies=lambda case: True,
    set_aside=None,
    way_out="Use another planner",
)
HEADWAYS = Rule(
    name="headways",
    settings=("rules.departure_headway_s", "rules.arrival_headway_s"),
    breaches=("departure_headway", "arrival_headway"),
    applies=lambda case: case.rules.departure_headway_s > 0 or case.rules.arrival_headway_s > 0,
    set_aside=switching_off(departure_headway_s=0, arrival_headway_s=0),
    way_out="Set both to 0",
)
SECTION_ORDER = Rule(
    name="the order of trains on a section",
    settings=(),
    breaches=("section_order",),
    applies=lambda case: True,
    set_aside=None,
    way_out="Use another planner",
)
STATION_ORDER = Rule(
    name="the ban on overtaking at a station",
    settings=("stations.overtaking",),
    breaches=("station_order",),
    applies=lambda case: not flags(case.stations["overtaking"]).all(),
    set_aside=filling("stations", "overtaking", True),
    way_out="Delete that column",
    inferred=is_from_feed,
)
MIN_DWELL = Rule(
    name="the least dwell",
    settings=("rules.min_dwell_s",),
    breaches=("min_dwell",),
    applies=lambda case: bool(case.rules.min_dwell_s),
    set_aside=switching_off(min_dwell_s=None),
    way_out="Set it to none",
)
MAX_DWELL = Rule(
    name="the longest dwell",
    settings=("rules.max_dwell_s",),
    breaches=("max_dwell",),
    applies=lambda case: case.rules.max_dwell_s is not None,
    set_aside=switching_off(max_dwell_s=None),
    way_out="Set it to none",
)
PASSENGER_DWELLS = Rule(
    name="dwells that depend on passengers",
    settings=("rules.dwell_thresholds_passengers", "rules.dwell_steps_s"),
    breaches=("passenger_dwell",),
    applies=lambda case: bool(case.rules.dwell_steps_s),
    set_aside=switching_off(dwell_thresholds_passengers=(), dwell_steps_s=()),
    way_out="Set both to []",
)
NO_STANDING = Rule(
    name="the ban on waiting without a stop",
    settings=("rules.allow_standing", "stations.loop"),
    breaches=("standing",),
    applies=lambda case: not case.rules.allow_standing,
    set_aside=switching_off(allow_standing=True),
    way_out="Set rules.allow_standing to true",
)
DEPARTURES_IN_DAY = Rule(
    name="the day's limits on departures from origins",
    settings=("rules.day_start", "rules.day_end"),
    breaches=("day_start", "day_end"),
    applies=_has_day,
    set_aside=switching_off(day_start=None, day_end=None),
    way_out="Set both to none",
)
EVENTS_IN_DAY = Rule(
    name="the day's limits on a train's other times",
    settings=("rules.repeating",),
    breaches=("day_start", "day_end"),
    applies=lambda case: _has_day(case) and not case.rules.repeating,
    set_aside=switching_off(repeating=True),
    way_out="Set it to true",
)
TRAIN_WINDOWS = Rule(
    name="the trains' departure windows",
    settings=("trains.earliest", "trains.latest"),
    breaches=("earliest", "latest"),
    applies=_has_windows,
    set_aside=_without_windows,
    way_out="Delete those columns",
)
TRANSFER_TIMES = Rule(
    name="the least time to change trains",
    settings=("rules.transfer_s", "stations.transfer_s"),
    breaches=(),  # it binds passengers' journeys, so no timetable can break it
    applies=lambda case: True,
    set_aside=None,
    way_out="Use another planner",
)
MIN_STOPS = Rule(
    name="the least stops at a station",
    settings=("stations.min_stops",),
    breaches=("min_stops",),
    applies=_asks_of_stations("min_stops"),
    set_aside=filling("stations", "min_stops", None),
    way_out="Lower it, or delete that column",
)
SEATS_REQUIRED = Rule(
    name="the least seats at a station",
    settings=("stations.seats_required",),
    breaches=("seats_required",),
    applies=_asks_of_stations("seats_required"),
    set_aside=filling("stations", "seats_required", None),
    way_out="Lower it, or delete that column",
)
FLEET = Rule(
    name="the limit on the fleet",
    settings=("rules.max_fleet", "rules.turnaround_s"),
    breaches=("max_fleet",),
    applies=lambda case: case.rules.max_fleet is not None,
    set_aside=switching_off(max_fleet=None),
    way_out="Set rules.max_fleet to none",
    inferred=_has_published_fleet,
)
MAX_SHIFT = Rule(
    name="the limit on shifts",
    settings=("rules.max_shift_s",),
    breaches=("max_shift",),
    applies=lambda case: case.rules.max_shift_s is not None,
    set_aside=switching_off(max_shift_s=None),
    way_out="Set it to none",
    inferred=_has_inferred_shift,
)
FIRST_AND_LAST = Rule(
    name="the times of first and last trains",
    settings=("rules.keep_first_and_last",),
    breaches=("first_train", "last_train"),
    applies=lambda case: case.rules.keep_first_and_last,
    set_aside=switching_off(keep_first_and_last=False),
    way_out="Set it to false",
    inferred=is_from_feed,
)
PUBLISHED_TIMES = Rule(
    name="the published run times and dwells",
    settings=("rules.no_faster_than_published",),
    breaches=("run_time", "published_dwell"),
    applies=lambda case: case.rules.no_faster_than_published,
    set_aside=switching_off(no_faster_than_published=False),
    way_out="Set it to false",
    inferred=is_from_feed,
)
FIXED_TRAINS = Rule(
    name="the fixed trains",
    settings=("trains.fixed",),
    breaches=("fixed",),
    applies=lambda case: bool(_fixed_trains(case)),
    set_aside=filling("trains", "fixed", False),
    way_out="Delete that column",
    inferred=marked("trains.fixed"),
    offenders=_fixed_trains,
)
SINGLE_TRACK = Rule(
    name="single track",
    settings=("sections.tracks", "rules.meet_s"),
    breaches=("single_track",),
    applies=lambda case: bool(network_of(case).single.any()),
    set_aside=filling("sections", "tracks", 2),
    way_out="Delete the column sections.tracks",
    inferred=marked("sections.tracks"),
)
STATION_TRACKS = Rule(
    name="the tracks of stations",
    settings=("stations.tracks",),
    breaches=("station_tracks",),
    applies=has_values("stations", "tracks"),
    set_aside=filling("stations", "tracks", None),
    way_out="Delete that column",
    inferred=marked("stations.tracks"),
)
RESTRICTIONS = Rule(
    name="the restrictions for works",
    settings=("restrictions",),
    breaches=("closure", "one_line", "slow_order"),
    applies=lambda case: bool(case.restrictions),
    set_aside=lambda case: case.replace(restrictions=None),
    way_out="Delete that table",
)
PUBLIC_STATIONS = Rule(
    name="the ban on stops where a station is not public",
    settings=("stations.public",),
    breaches=("no_platform",),
    applies=lambda case: not flags(case.stations["public"]).all(),
    set_aside=filling("stations", "public", True),
    way_out="Delete that column",
    inferred=marked("stations.public"),
)
NEW_STOP_DWELL = Rule(
    name="the least dwell at a new stop",
    settings=("rules.new_stop_dwell_s",),
    breaches=("min_dwell",),
    applies=lambda case: bool(case.rules.new_stop_dwell_s),
    set_aside=switching_off(new_stop_dwell_s=None),
    way_out="Set it to none",
    inferred=marked("rules.new_stop_dwell_s"),
)
STEP = Rule(
    name="the step of times",
    settings=("rules.step_s",),
    breaches=("step",),
    applies=lambda case: case.rules.step_s > 1,
    set_aside=switching_off(step_s=1),
    way_out="Set it to 1",
    inferred=marked("rules.step_s"),
)
STOCK_CLASSES = Rule(
    name="the classes of rolling stock",
    settings=("trains.stock", "stock.max_fleet", "stock.turnaround_s"),
    breaches=("max_fleet", "stock_fleet"),
    applies=has_values("trains", "stock"),
    set_aside=lambda case: filling("trains", "stock", None)(case).replace(stock=None),
    way_out="Delete the column trains.stock",
)
STATION_TURNAROUNDS = Rule(
    name="the turnarounds at stations",
    settings=("stations.turnaround_s",),
    breaches=("max_fleet", "stock_fleet", "published_fleet"),
    applies=has_values("stations", "turnaround_s"),
    set_aside=filling("stations", "turnaround_s", None),
    way_out="Delete that column",
    inferred=marked("stations.turnaround_s"),
)
PUBLISHED_FLEETS = Rule(
    name="the published fleets of classes and routes",
    settings=("rules.keep_fleets",),
    breaches=("published_fleet",),
    applies=lambda case: case.rules.keep_fleets,
    set_aside=switching_off(keep_fleets=False),
    way_out="Set it to false",
    inferred=marked("rules.keep_fleets"),
)
LENGTHS = Rule(
    name="the lengths of trainsets",
    settings=("rules.keep_lengths",),
    breaches=("max_fleet", "stock_fleet", "published_fleet"),
    applies=lambda case: case.rules.keep_lengths,
    set_aside=switching_off(keep_lengths=False),
    way_out="Set it to false",
)
THROUGH_RUNNING = Rule(
    name="through running",
    settings=("links",),
    breaches=("through", "needed_stop"),
    applies=has_links("through"),
    set_aside=dropping_links("through"),
    way_out="Delete the links of that kind",
    inferred=marked("links"),
)
COUPLED_PORTIONS = Rule(
    name="coupled portions",
    settings=("links",),
    breaches=("coupled", "needed_stop"),
    applies=has_links("coupled"),
    set_aside=dropping_links("coupled"),
    way_out="Delete the links of that kind",
    inferred=marked("links"),
)
SEPARATIONS = Rule(
    name="the separations between events",
    settings=("separations",),
    breaches=("separation", "needed_stop"),
    applies=lambda case: bool(case.separations),
    set_aside=lambda case: case.replace(separations=None),
    way_out="Delete that table",
    inferred=marked("separations"),
)
PATTERNS = Rule(
    name="clock-face patterns",
    settings=("trains.pattern",),
    breaches=("pattern",),
    applies=has_values("trains", "pattern"),
    set_aside=filling("trains", "pattern", None),
    way_out="Delete that column",
    inferred=marked("trains.pattern"),
)
SERVICE_SLACK = Rule(
    name="the published service at each station",
    settings=("rules.service_slack_s",),
    breaches=("first_departure", "last_departure", "service_gap", "no_departure"),
    applies=lambda case: case.rules.service_slack_s is not None,
    set_aside=switching_off(service_slack_s=None),
    way_out="Set it to none",
    inferred=marked("rules.service_slack_s"),
)
MAX_GAP = Rule(
    name="the longest gap between trains",
    settings=("rules.max_gap_s",),
    breaches=("max_gap",),
    applies=lambda case: case.rules.max_gap_s is not None,
    set_aside=switching_off(max_gap_s=None),
    way_out="Set it to none",
    inferred=marked("rules.max_gap_s"),  # by a budget
)
ENFORCEMENT = Rule(
    name="the ban on inheriting breaches",
    settings=("rules.enforce",),
    breaches=(),
    applies=lambda case: bool(case.rules.enforce),
    set_aside=switching_off(enforce=()),
    way_out="Set it to none",
)

# What `compile_constraints` states, and so what every planner that is built on it honours.
COMPILED = (
    RUN_TIMES,
    HEADWAYS,
    SECTION_ORDER,
    STATION_ORDER,
    MIN_DWELL,
    MAX_DWELL,
    PASSENGER_DWELLS,
    NO_STANDING,
    DEPARTURES_IN_DAY,
    EVENTS_IN_DAY,
    TRAIN_WINDOWS,
    TRANSFER_TIMES,
    MIN_STOPS,
    SEATS_REQUIRED,
    FLEET,
    MAX_SHIFT,
    FIRST_AND_LAST,
    PUBLISHED_TIMES,
    FIXED_TRAINS,
    SINGLE_TRACK,
    STATION_TRACKS,
    RESTRICTIONS,
    PUBLIC_STATIONS,
    NEW_STOP_DWELL,
    STEP,
    STOCK_CLASSES,
    STATION_TURNAROUNDS,
    PUBLISHED_FLEETS,
    LENGTHS,
    THROUGH_RUNNING,
    COUPLED_PORTIONS,
    SEPARATIONS,
    PATTERNS,
    SERVICE_SLACK,
    MAX_GAP,
    ENFORCEMENT,
)
RULES = COMPILED  # add here alone a rule that `Constraints` lacks, and every planner refuses it
# In turn, if only inferred.
YIELD_TO_A_REPAIR = (PATTERNS, SERVICE_SLACK, PUBLISHED_FLEETS, STATION_TRACKS, FIXED_TRAINS, FLEET)
# If only inferred, these are no concern of a dispatcher's.
STANDARDS_OF_A_NORMAL_DAY = (PATTERNS, SERVICE_SLACK, MAX_GAP, MAX_SHIFT, FIRST_AND_LAST, FIXED_TRAINS, SEPARATIONS)
YIELD_TO_A_DISRUPTION = (*STANDARDS_OF_A_NORMAL_DAY, PUBLISHED_FLEETS, STATION_TRACKS)
