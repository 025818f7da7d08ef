"""Where the trainsets are: at the start of the day, which no replanning changes, and at its end."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.constraints import Constraints
from railcore.kernels.timetable.depots import MOST_LENGTH, STATION_SHIFT
from railcore.model.arrays import Ints, ints
from railcore.model.case import Case
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.constraints import compile_constraints
from railcore.operations.declaration import is_only_inferred
from railcore.operations.depots import reduced_stock
from railcore.operations.fleet import by_class, by_route
from railcore.operations.loosening import with_routes_mixed


class Depot(NamedTuple):
    """By names, since pools are numbered anew for each choice of trains."""

    station: int
    pool: str
    length: int
    is_of_route: bool = False


def counting_trainsets(case: Case) -> Case:
    """Constraints keep track of trainsets only where there is a limit. Routes share them, unless the user says not."""
    if rulebook.PUBLISHED_FLEETS.applies(case) and is_only_inferred(rulebook.PUBLISHED_FLEETS, case):
        case = with_routes_mixed(case)
    return case if case.rules.max_fleet is not None else case.replace(settings={"rules.max_fleet": len(case.trains)})


def _depots(schedule: Schedule, constraints: Constraints) -> list[Depot]:
    pools = constraints.pools
    names = by_class(schedule).names.to_pylist() + by_route(schedule).names.to_pylist()
    return [
        Depot(key >> STATION_SHIFT, names[pool], key & MOST_LENGTH, pool >= pools.classes)
        for key, pool in zip(pools.depot_key.tolist(), pools.depot_pool.tolist())
    ]


class Trainsets:
    """Those of the booked timetable."""

    def __init__(self, booked: Schedule) -> None:
        constraints = compile_constraints(booked, booked)
        stock = reduced_stock(booked, constraints, None)
        self.opening = Counter(dict(zip(_depots(booked, constraints), stock.tolist())))
        self.gained = _gained(booked)

    def stock(self, schedule: Schedule, constraints: Constraints) -> Ints:
        """[depot of these constraints] The opening stock."""
        return ints([self.opening[depot] for depot in _depots(schedule, constraints)])

    def surplus(self, schedule: Schedule) -> Counter[Depot]:
        """How many more sets than booked end the day at each depot; negative where fewer do."""
        surplus = _gained(schedule)
        surplus.subtract(self.gained)
        return surplus

    def out_of_place(self, schedule: Schedule) -> int:
        return (+self.surplus(schedule)).total()


def _gained(schedule: Schedule) -> Counter[Depot]:
    """Over the day."""
    sharing = by_class(schedule)
    names = sharing.names.to_pylist()
    gained: Counter[Depot] = Counter()
    for row, turns, sign in ((schedule.final_row, sharing.gives, 1), (schedule.origin_row, sharing.takes, -1)):
        kinds = np.column_stack([schedule.station[row], sharing.pool, sharing.length])[turns]
        for (station, pool, length), trains in Counter(map(tuple, kinds.tolist())).items():
            gained[Depot(station, names[pool], length)] += sign * trains
    return gained
