"""The rules that `stops` honours."""

from railcore.model.case import Case
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.constraints import compile_constraints
from railcore.operations.declaration import Condition, Declaration, Limitation
from railcore.operations.fleet import fleet_size


def _has_no_workings_to_keep(case: Case) -> bool:
    """Whether there is no timetable, or one that needs more trainsets than the rule and the published one allow."""
    if not case.timetable:
        return True
    start = Schedule.of(case)
    return fleet_size(start) > compile_constraints(start).pools.max_fleet


HONOURED = Declaration(
    planner="stops",
    honours=(
        rulebook.RUN_TIMES,
        rulebook.HEADWAYS,
        rulebook.SECTION_ORDER,
        rulebook.STATION_ORDER,
        rulebook.MIN_DWELL,
        rulebook.MAX_DWELL,
        rulebook.PASSENGER_DWELLS,  # every stop gets the longest
        rulebook.NO_STANDING,
        rulebook.DEPARTURES_IN_DAY,
        rulebook.EVENTS_IN_DAY,
        rulebook.TRAIN_WINDOWS,
        rulebook.TRANSFER_TIMES,
        rulebook.MIN_STOPS,
        rulebook.SEATS_REQUIRED,
        rulebook.FLEET,  # by the starting timetable's workings, if its best plan needs too many
        rulebook.MAX_SHIFT,
        rulebook.FIRST_AND_LAST,
        rulebook.PUBLISHED_TIMES,
        rulebook.FIXED_TRAINS,
    ),
    only_checks=(
        Limitation(
            (rulebook.FLEET,),
            "it has no timetable whose workings keep that limit",
            Condition("without a timetable that keeps it", _has_no_workings_to_keep),
        ),
    ),
)
