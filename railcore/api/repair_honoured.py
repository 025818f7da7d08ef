"""The rules that `repair` honours."""

from railcore.operations import rulebook
from railcore.operations.declaration import Declaration, Limitation

HONOURED = Declaration(
    planner="repair",
    honours=rulebook.COMPILED,
    yields=rulebook.YIELD_TO_A_REPAIR,
    cannot_clear=(
        Limitation(
            (rulebook.MIN_STOPS, rulebook.SEATS_REQUIRED),
            "it only moves times (the planners stops and design can add a stop)",
        ),
        Limitation((rulebook.PUBLIC_STATIONS,), "it only moves times, and drops no stop"),
    ),
)
