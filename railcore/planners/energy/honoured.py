"""The rules that `energy` honours."""

from railcore.operations import rulebook
from railcore.operations.declaration import Declaration, Limitation

REPLACES_TRAINS = "its plan replaces the whole timetable"

HONOURED = Declaration(
    planner="energy",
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
        rulebook.TRANSFER_TIMES,
        rulebook.MIN_STOPS,  # by the trains of the period
        rulebook.SEATS_REQUIRED,  # likewise
        rulebook.FLEET,
        rulebook.PUBLIC_STATIONS,
        rulebook.NEW_STOP_DWELL,  # at every stop
        rulebook.STEP,
        rulebook.STATION_TURNAROUNDS,
        rulebook.LENGTHS,  # its trains have none
        rulebook.MAX_GAP,  # by each line alone
        rulebook.ENFORCEMENT,  # its plan inherits nothing
    ),
    sets_aside=(
        Limitation(
            (rulebook.TRAIN_WINDOWS, rulebook.MAX_SHIFT, rulebook.FIRST_AND_LAST, rulebook.PUBLISHED_TIMES),
            REPLACES_TRAINS,
        ),
        Limitation((rulebook.EVENTS_IN_DAY,), "its plan is one period of a timetable that repeats"),
    ),
    yields=(rulebook.STATION_TURNAROUNDS, rulebook.STEP),
    refuses=(
        Limitation(
            (
                rulebook.FIXED_TRAINS,
                rulebook.STOCK_CLASSES,
                rulebook.PUBLISHED_FLEETS,
                rulebook.THROUGH_RUNNING,
                rulebook.COUPLED_PORTIONS,
                rulebook.SEPARATIONS,
                rulebook.PATTERNS,
                rulebook.SERVICE_SLACK,
            ),
            REPLACES_TRAINS,
        ),
        Limitation(
            (rulebook.SINGLE_TRACK, rulebook.STATION_TRACKS, rulebook.RESTRICTIONS),
            "its lines run on double track that is always open, with room at every station",
        ),
    ),
)
