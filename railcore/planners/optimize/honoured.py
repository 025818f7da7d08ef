"""The rules that `optimize` honours."""

from railcore.model.case import Case
from railcore.operations import rulebook
from railcore.operations.declaration import Condition, Declaration, Limitation


def _keeps_stops(case: Case) -> bool:
    return not case.parameters.optimize.change_stops


def _keeps_seats(case: Case) -> bool:
    """Where a capacity has yet to be assumed, the seats at a station are not known before the start."""
    return _keeps_stops(case) and case.train_types is not None and not case.train_types["capacity"].null_count


ADDS_NO_STOP = "it adds no stop without optimize.change_stops"

HONOURED = Declaration(
    planner="optimize",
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
        rulebook.MAX_SHIFT,
        rulebook.FIRST_AND_LAST,
        rulebook.PUBLISHED_TIMES,
        rulebook.FIXED_TRAINS,
    ),
    cannot_clear=(
        Limitation((rulebook.MIN_STOPS,), ADDS_NO_STOP, Condition("without `change_stops`", _keeps_stops)),
        Limitation((rulebook.SEATS_REQUIRED,), ADDS_NO_STOP, Condition("without `change_stops`", _keeps_seats)),
    ),
)
