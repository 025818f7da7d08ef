"""The rules that `repair` honours."""

from railcore.operations import rulebook
from railcore.operations.declaration import Declaration, Limitation

HONOURED = Declaration(
    planner="repair",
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
        Limitation(
            (rulebook.MIN_STOPS, rulebook.SEATS_REQUIRED),
            "it only moves times (the planners stops and design can add a stop)",
        ),
    ),
)
