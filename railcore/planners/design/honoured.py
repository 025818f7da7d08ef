"""The rules that `design` honours."""

from railcore.model.case import Case
from railcore.operations import rulebook
from railcore.operations.declaration import Condition, Declaration, Limitation


def plans_from_nothing(case: Case) -> bool:
    """Whether the search begins with no trains but the fixed ones."""
    timetable = case.timetable
    if timetable is None and case.trains is not None:
        timetable = case.published
    return case.parameters.design.from_nothing or not timetable


HONOURED = Declaration(
    planner="design",
    honours=(
        rulebook.RUN_TIMES,
        rulebook.HEADWAYS,
        rulebook.SECTION_ORDER,
        rulebook.STATION_ORDER,
        rulebook.MIN_DWELL,
        rulebook.MAX_DWELL,
        rulebook.PASSENGER_DWELLS,
        rulebook.NO_STANDING,
        rulebook.DEPARTURES_IN_DAY,
        rulebook.EVENTS_IN_DAY,
        rulebook.TRAIN_WINDOWS,
        rulebook.TRANSFER_TIMES,
        rulebook.MIN_STOPS,
        rulebook.SEATS_REQUIRED,
        rulebook.FLEET,
        rulebook.MAX_SHIFT,  # it binds the trains that stay, and no new one
        rulebook.FIRST_AND_LAST,
        rulebook.PUBLISHED_TIMES,
        rulebook.FIXED_TRAINS,
    ),
    sets_aside=(
        Limitation(
            (rulebook.TRAIN_WINDOWS, rulebook.FIRST_AND_LAST),
            "it plans new trains in place of the case's own",
            Condition("from nothing", plans_from_nothing),
        ),
    ),
)
