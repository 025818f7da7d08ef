"""Places for trains that have none given."""

import math

import numpy as np
import pyarrow.compute as pc

from railcore.model.case import Case
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import CRUMB, Booking
from railcore.passengers.queue import simulate


def assume_places(case: Case, run: Run) -> Case:
    """Give them the highest load that the published timetable carries, so that no plan wins by overfilling a train.

    `import.capacity` goes before that. With no published timetable or no demand the case comes back as it is.
    """
    types, given = case.train_types, case.parameters.import_.capacity
    if given is not None and types is not None and types["capacity"].null_count:
        return _with_places(case, given)
    if case.published is None or case.demand is None or not len(case.published):
        return case
    published, (demand, _) = Schedule.of(case, case.published), spread_demand(case)
    unknown = np.isinf(published.capacity)[published.train]
    # A published train that has since been removed has no type, and so no places, whatever the types say.
    if not unknown.any() or not case.train_types["capacity"].null_count:
        return case
    if case.parameters.passengers.model == "queue":
        on_board = simulate(published, demand, run.map).loads.on_board(published)
    else:
        on_board = Booking(published, demand).assign(published, run).on_board
    if not (places := math.ceil(on_board[unknown].max() - CRUMB)):
        return case
    notice = (
        f"Assumed {places:,} places on a train, the highest load that the published timetable carries. "
        "import.capacity, or capacity in train_types, gives the real number."
    )
    return _with_places(case, places).replace(notices=[notice])


def _with_places(case: Case, places: float) -> Case:
    types = case.train_types
    capacity = pc.fill_null(types["capacity"], float(places))
    return case.replace(train_types=types.set_column(types.column_names.index("capacity"), "capacity", capacity))
