"""Every rule that a case can have: its name, what switches it on, and how it is set aside.

The checker states what each rule means. This table only names them, so that a planner can declare which it honours.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import flags, floats
from railcore.model.case import Case
from railcore.model.schedule import Schedule
from railcore.operations.fixed import has_fixed_trains
from railcore.operations.fleet import fleet_size

INFERRED_MAX_SHIFT_S = 900


@dataclass(frozen=True, kw_only=True, eq=False)
class Rule:
    name: str  # as a planner would say it, to stand within a sentence
    settings: tuple[str, ...]  # `rules.key` for a parameter and `table.column` for a column
    breaches: tuple[str, ...]  # the names that the checker gives to its conflicts
    applies: Callable[[Case], bool]  # whether a case has the rule
    set_aside: Callable[[Case], Case] | None  # gives the case without the rule; None if no case is without it
    way_out: str  # how a user takes it out of a case, as an imperative with no full stop
    inferred: Callable[[Case], bool] = lambda case: False  # whether it is as the import of a feed left it
    offenders: Callable[[Case], list[str]] = lambda case: []  # the ids that bring it in, for a message


def switching_off(**values: Any) -> Callable[[Case], Case]:
    """A `set_aside` that gives these values to parameters of `[rules]`."""
    return lambda case: case.replace(settings={"rules": values})


def is_from_feed(case: Case) -> bool:
    """Whether the case has what the import of a feed always writes.

    A case does not record who set a rule. So a rule counts as inferred only if it also has the value that the import
    would give it. Where that value cannot be worked out again, as for the least dwell, the rule counts as the user's.
    """
    has_date = case.parameters.import_.service_date is not None
    return has_date and case.published is not None and case.routes is not None


def _with_column(case: Case, table_name: str, column: str, values: Any) -> Case:
    table = getattr(case, table_name)
    return case.replace(**{table_name: table.set_column(table.column_names.index(column), column, values)})


def _filling(table_name: str, column: str, value: Any) -> Callable[[Case], Case]:
    """A `set_aside` that writes one value down a column."""

    def set_aside(case: Case) -> Case:
        cells = getattr(case, table_name)[column]
        return _with_column(case, table_name, column, pa.repeat(pa.scalar(value, cells.type), len(cells)))

    return set_aside


def _asks_of_stations(column: str) -> Callable[[Case], bool]:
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
        case = _with_column(case, "trains", column, of_fixed_trains)
    return case


def _has_published_fleet(case: Case) -> bool:
    return is_from_feed(case) and case.rules.max_fleet == fleet_size(Schedule.of(case, case.published))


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
    set_aside=_filling("stations", "overtaking", True),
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
    settings=("rules.allow_standing",),
    breaches=("standing",),
    applies=lambda case: not case.rules.allow_standing,
    set_aside=switching_off(allow_standing=True),
    way_out="Set it to true",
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
    set_aside=_filling("stations", "min_stops", None),
    way_out="Lower it, or delete that column",
)
SEATS_REQUIRED = Rule(
    name="the least seats at a station",
    settings=("stations.seats_required",),
    breaches=("seats_required",),
    applies=_asks_of_stations("seats_required"),
    set_aside=_filling("stations", "seats_required", None),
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
    inferred=lambda case: is_from_feed(case) and case.rules.max_shift_s == INFERRED_MAX_SHIFT_S,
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
    applies=has_fixed_trains,
    set_aside=_filling("trains", "fixed", False),
    way_out="Delete that column",
    offenders=lambda case: case.trains.filter(case.trains["fixed"])["train"].to_pylist(),
)

RULES = (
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
)
