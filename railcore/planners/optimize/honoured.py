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
    honours=rulebook.COMPILED,
    yields=rulebook.YIELD_TO_A_REPAIR,
    cannot_clear=(
        Limitation((rulebook.MIN_STOPS,), ADDS_NO_STOP, Condition("without `change_stops`", _keeps_stops)),
        Limitation((rulebook.SEATS_REQUIRED,), ADDS_NO_STOP, Condition("without `change_stops`", _keeps_seats)),
    ),
)
