"""Places for trains that have none given."""

import math

import numpy as np
import pyarrow.compute as pc

from railcore.model.case import Case
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import LOAD_TOLERANCE, Assignment, Booking
from railcore.passengers.queue import simulate


def assume_places(case: Case, run: Run) -> Case:
    """Give them `import.capacity`, or else the highest load that the published timetable carries, so that no plan wins
    by overfilling a train. With no published timetable or no demand the case comes back as it is."""
    return places_and_bookings(case, run)[0]


def places_and_bookings(case: Case, run: Run) -> tuple[Case, tuple[Booking, Assignment] | None]:
    """Also the published timetable's booking and its assignment with no crowding, if those had to be worked out."""
    types, given = case.train_types, case.parameters.import_.capacity
    if types is None or not types["capacity"].null_count:
        return case, None
    if given is not None:
        return _with_places(case, given), None
    if case.published is None or case.demand is None or not len(case.published):
        return case, None
    published, (demand, _) = Schedule.of(case, case.published), spread_demand(case)
    unknown, booked = np.isinf(published.capacity)[published.train], None
    if not unknown.any():
        return case, None
    if case.parameters.passengers.model == "queue":
        on_board = simulate(published, demand, run.map).loads.on_board(published)
    else:
        booking = Booking(published, demand)
        uncrowded = booking.uncrowded(published, run.map, changing=True)
        on_board = booking.crowded(uncrowded, run, booking.parameters.gap).on_board
        booked = booking, uncrowded
    if not (places := math.ceil(on_board[unknown].max() - LOAD_TOLERANCE)):
        return case, booked
    notice = (
        f"Assumed {places:,} places on a train, the highest load that the published timetable carries. "
        "import.capacity, or capacity in train_types, gives the real number."
    )
    return _with_places(case, places).replace(notices=[notice]), booked


def _with_places(case: Case, places: float) -> Case:
    types = case.train_types
    capacity = pc.fill_null(types["capacity"], float(places))
    return case.replace(train_types=types.set_column(types.column_names.index("capacity"), "capacity", capacity))
