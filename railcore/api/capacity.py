"""A capacity for train types that have none given."""

import math

import numpy as np
import pyarrow.compute as pc

from railcore.model.case import Case
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import LOAD_TOLERANCE, Assignment, Booking
from railcore.passengers.queue import simulate


def assume_capacity(case: Case, run: Run) -> Case:
    """The case with a capacity for each train type that lacks one, so that no plan wins by overfilling a train.

    It is `import.capacity`, or else the highest load that the published timetable carries. With neither that setting
    nor a published timetable and demand, the case comes back as it is.
    """
    return assume_capacity_with_bookings(case, run)[0]


def assume_capacity_with_bookings(case: Case, run: Run) -> tuple[Case, tuple[Booking, Assignment] | None]:
    """As `assume_capacity`, and the published timetable's booking and uncrowded assignment if it worked them out."""
    if case.train_types is None or not case.train_types["capacity"].null_count:
        return case, None
    given = case.parameters.import_.capacity
    if given is not None:
        return _with_capacity(case, given), None
    if case.published is None or case.demand is None or not len(case.published):
        return case, None
    published = Schedule.of(case, case.original or case.published)  # trains do not grow with a scenario's cuts
    demand, _ = spread_demand(case)
    lacks_capacity = np.isinf(published.capacity)[published.train]
    if not lacks_capacity.any():
        return case, None
    booked = None
    if case.parameters.passengers.model == "queue":
        on_board = simulate(published, demand, run.map).loads.on_board(published)
    else:
        booking = Booking(published, demand)
        uncrowded = booking.uncrowded(published, run.map, changing=True)
        on_board = booking.crowded(uncrowded, run, booking.parameters.gap).on_board
        booked = (booking, uncrowded) if case.original is None else None
    capacity = math.ceil(on_board[lacks_capacity].max() - LOAD_TOLERANCE)
    if not capacity:
        return case, booked
    notice = (
        f"Assumed {capacity:,} places on a train, the highest load that the published timetable carries. "
        "import.capacity, or capacity in train_types, gives the real number."
    )
    return _with_capacity(case, capacity).replace(notices=[notice]), booked


def _with_capacity(case: Case, capacity: float) -> Case:
    types = case.train_types
    filled = pc.fill_null(types["capacity"], float(capacity))
    return case.replace(train_types=types.set_column(types.column_names.index("capacity"), "capacity", filled))
