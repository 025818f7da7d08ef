"""The rules that `stops` honours."""

from railcore.model.case import Case
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.declaration import Condition, Declaration, Limitation
from railcore.operations.rule import has_values
from railcore.planners.stops.workings import fleet_conflicts


def _has_no_workings_to_keep(case: Case) -> bool:
    """Whether there is no timetable, or one that needs more trainsets than the rules and the published one allow."""
    return not case.timetable or bool(fleet_conflicts(Schedule.of(case)))


def _has_no_workings_for_its_classes(case: Case) -> bool:
    return has_values("stock", "max_fleet")(case) and _has_no_workings_to_keep(case)


NO_WORKINGS = "it has no timetable whose workings keep that limit"
WITHOUT_WORKINGS = "without a timetable that keeps it"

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
        rulebook.PUBLIC_STATIONS,
        rulebook.NEW_STOP_DWELL,
        rulebook.STEP,
        rulebook.STOCK_CLASSES,  # as the fleet is, and so are the next three
        rulebook.STATION_TURNAROUNDS,
        rulebook.PUBLISHED_FLEETS,
        rulebook.LENGTHS,
        rulebook.ENFORCEMENT,
    ),
    yields=(rulebook.PUBLISHED_FLEETS, rulebook.STEP, rulebook.FIXED_TRAINS),
    only_checks=(
        Limitation(
            (rulebook.FLEET, rulebook.PUBLISHED_FLEETS),
            NO_WORKINGS,
            Condition(WITHOUT_WORKINGS, _has_no_workings_to_keep),
        ),
        Limitation(
            (rulebook.STOCK_CLASSES,), NO_WORKINGS, Condition(WITHOUT_WORKINGS, _has_no_workings_for_its_classes)
        ),
    ),
    refuses=(
        Limitation(
            (rulebook.SINGLE_TRACK, rulebook.STATION_TRACKS, rulebook.RESTRICTIONS),
            "it gives each direction a track of its own that is always open, with room at every station",
        ),
        Limitation(
            (rulebook.THROUGH_RUNNING, rulebook.COUPLED_PORTIONS, rulebook.SEPARATIONS, rulebook.PATTERNS),
            "it ties no train's stops or times to another's (optimize with optimize.change_stops does)",
        ),
        Limitation(
            (rulebook.SERVICE_SLACK, rulebook.MAX_GAP),
            "it counts a station's stops at whatever time (optimize with optimize.change_stops minds when they are)",
        ),
    ),
)
