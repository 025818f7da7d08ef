"""Where the trainsets are: at the start of the day, which no replanning changes, and at its end."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.constraints import Constraints
from railcore.kernels.timetable.depots import MOST_LENGTH, STATION_SHIFT
from railcore.model.arrays import Flags, Ints, ints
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
        came, went = _turns(booked)
        self._gained = {depot: came[depot] - went[depot] for depot in came + went}
        self._is_one_way = came.keys() ^ went.keys()

    def may_gain(self, depot: Depot) -> tuple[int, int]:
        """The least and the most sets over the day: as many as booked.

        Where trains only begin, or only end, the booked day leaves sets out of place itself. A plan may leave fewer.
        """
        gained = self._gained.get(depot, 0)
        return (min(gained, 0), max(gained, 0)) if depot in self._is_one_way else (gained, gained)

    def stock(self, schedule: Schedule, constraints: Constraints) -> Ints:
        """[depot of these constraints] The opening stock."""
        return ints([self.opening[depot] for depot in _depots(schedule, constraints)])

    def surplus(self, schedule: Schedule) -> Counter[Depot]:
        """How many more sets than booked end the day at each depot; negative where fewer do."""
        came, went = _turns(schedule)
        surplus: Counter[Depot] = Counter()
        for depot in dict.fromkeys((*self._gained, *came, *went)):
            gained = came[depot] - went[depot]
            least, most = self.may_gain(depot)
            surplus[depot] = gained - min(max(gained, least), most)
        return surplus

    def out_of_place(self, schedule: Schedule) -> int:
        surplus = self.surplus(schedule)
        return max((+surplus).total(), (-surplus).total())


def _turns(schedule: Schedule) -> tuple[Counter[Depot], Counter[Depot]]:
    """The sets that come to each depot over the day, and those that go."""
    sharing = by_class(schedule)
    names = sharing.names.to_pylist()

    def counted(row: Ints, turns: Flags) -> Counter[Depot]:
        kinds = Counter(
            map(tuple, np.column_stack([schedule.station[row], sharing.pool, sharing.length])[turns].tolist())
        )
        return Counter({Depot(station, names[pool], length): sets for (station, pool, length), sets in kinds.items()})

    return counted(schedule.final_row, sharing.gives), counted(schedule.origin_row, sharing.takes)
