"""From a case to its planned schedule: a search for each direction, taken in turns under one clock."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import ints
from railcore.model.errors import InfeasibleError, counted
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size, trainsets
from railcore.operations.limits import limits_of
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.obstacles import Obstacles
from railcore.planners.stops.reading import Reading, timetabled, with_types
from railcore.planners.stops.search import Search

DIGITS = 9  # of an objective; beyond them lies only the noise of binary fractions


class Planned(NamedTuple):
    schedule: Schedule
    bound: float
    proven: bool
    notices: tuple[str, ...] = ()


def plan_corridors(reading: Reading, run: Run) -> Planned:
    """The fleet joins the two directions, so it is left out, and brought in only if the plan then needs too many."""
    for corridor in reading.corridors:
        Obstacles(corridor, reading.schedule).refuse_plain_ones()
    planned = _plan(reading, run)
    most, start = limits_of(reading.schedule).max_fleet, reading.start
    if most is None or (needed := fleet_size(planned.schedule)) <= most:
        return planned
    excess = f"The best stop plan needs {counted(needed, 'trainset')}, and rules.max_fleet allows {most:,}."
    if start is None or fleet_size(start) > most:
        raise InfeasibleError(f"{excess} stops can keep a fleet only by the workings of a timetable that keeps it.")
    try:
        corridors = [_keeping_workings(corridor, start) for corridor in reading.corridors]
        kept = _plan(reading._replace(corridors=corridors), run, planned.bound)
    except InfeasibleError as error:
        cause = f"{excess} No plan was found that keeps the timetable's workings either.\n{error}"
        raise InfeasibleError(cause) from None
    return kept._replace(notices=(f"{excess} So each trainset keeps its trains, and the bound is that of any fleet.",))


def _keeping_workings(corridor: Corridor, start: Schedule) -> Corridor:
    """Each train arrives in time for its trainset's next one, which leaves no sooner than it did."""
    trainset, leaves_s = trainsets(start), start.departure_s[start.origin_row]
    order = np.lexsort((leaves_s, trainset))
    same = np.diff(trainset[order]) == 0
    before, after = order[:-1][same], order[1:][same]
    due_s, ready_s = np.full(start.trains, np.iinfo(np.int32).max), np.zeros(start.trains, np.int64)
    due_s[before], ready_s[after] = leaves_s[after] - start.case.rules.turnaround_s, leaves_s[after]
    earliest, latest = corridor.earliest.copy(), corridor.latest.copy()
    arrives = np.arange(corridor.trains), 2 * corridor.last
    earliest[corridor.leaves] = np.maximum(earliest[corridor.leaves], -(-ready_s[corridor.train] // corridor.tick_s))
    latest[arrives] = np.minimum(latest[arrives], due_s[corridor.train] // corridor.tick_s)
    return replace(corridor, earliest=earliest, latest=latest)


def _plan(reading: Reading, run: Run, known_bound: float | None = None) -> Planned:
    """With a `known_bound` the corridors are restricted ones, whose own bounds prove nothing."""
    schedule, corridors = reading.schedule, reading.corridors

    def totals() -> tuple[float, float]:
        objective = round(float(sum(search.seen * search.corridor.minute_cost for search in searches)), DIGITS)
        bound = round(float(sum(search.seen_bound * search.corridor.minute_cost for search in searches)), DIGITS)
        return objective, bound if known_bound is None else known_bound

    def tell(stage: str) -> None:
        run.report(stage, None, *(value if value < math.inf else None for value in totals()))

    searches = [Search(corridor, run, tell, 1 / len(corridors)) for corridor in corridors]
    starts = [None if reading.start is None else timetabled(corridor, reading.start) for corridor in corridors]
    for corridor, search, start in zip(corridors, searches, starts):
        search.begin(start)
        if search.bound == math.inf:
            raise InfeasibleError(Obstacles(corridor, schedule).explain(run))
        if search.plan is None:
            raise InfeasibleError(
                "stops found no plan in the time it had, and no proof that there is none. "
                "Give it a longer time limit, or the trains wider windows."
            )
    going = {search: search.steps() for search in searches}
    while (going := {search: steps for search, steps in going.items() if not search.closed}) and not run.should_stop():
        for search, steps in list(going.items()):
            search.time_share = 1 / len(going)
            if next(steps, True):
                del going[search]
    for search, start in zip(searches, starts):
        search.finish(start)
    objective, bound = totals()
    return Planned(_schedule(schedule, searches), bound, bound >= objective)


def _schedule(draft: Schedule, searches: list[Search]) -> Schedule:
    time_s, stops, types = np.zeros((len(draft), 2), np.int64), draft.stops.copy(), draft.type.copy()
    for search in searches:
        corridor, plan = search.corridor, search.plan
        assert plan is not None
        rows = np.isin(draft.train, corridor.train)
        time_s[rows] = plan.time.reshape(corridor.trains, -1, 2)[corridor.visits] * corridor.tick_s
        stops[rows], types[corridor.train] = plan.calls[corridor.visits], np.unique(draft.type)[plan.type]
    timetable = draft.retimed(ints(time_s[:, 0]), ints(time_s[:, 1]), stops).table()
    return Schedule.of(draft.case.replace(trains=with_types(draft, types), timetable=timetable))
