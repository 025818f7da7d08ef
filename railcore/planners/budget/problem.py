"""What the search chooses from: the timetable's trains and each line's spare ones, as one schedule with its rules."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from railcore.kernels.timetable.constraints import UNLIMITED_FLEET, Constraints
from railcore.model.arrays import Flags, Floats, Ints, flags, ints, offsets, pair_order, ranges
from railcore.model.case import Case
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints, gap_limits_s, standard_constraints
from railcore.operations.constraints.compile import FEWEST_TRAINS_TO_KEEP_ENDS
from railcore.operations.events import at_event_times, event_times
from railcore.operations.mileage import train_km
from railcore.planners.budget.intervals import further_intervals, grain_s, intervals_for, periods_of
from railcore.planners.budget.lines import Line, with_copies

IDLE = -1  # the departure of a train that does not run. A *plan* is [train], each one's departure from its origin


@dataclass(frozen=True, eq=False)
class LineFacts:
    trains: Ints  # its own, and then its spare ones
    own_at: dict[int, int]  # its own trains by their departure
    spares: list[int]
    own_gaps: set[tuple[int, int]]
    intervals_s: list[int]  # that it may take
    day_s: tuple[int, int]  # the earliest and the latest departure of a new train
    km: float
    run_s: int  # until its trainset is ready again
    depots: tuple[int, int]  # where it takes its sets, and leaves them
    track_s: dict[int, int]  # how long after its departure a train enters each of its tracks
    route: str | None


@dataclass(frozen=True, eq=False)
class BudgetProblem:
    start: Schedule  # clear of conflicts, but for a fleet that is too large
    schedule: Schedule  # its trains, and then the spare ones
    constraints: Constraints
    lines: list[Line]
    facts: list[LineFacts]  # [line]
    returns: list[list[int]]  # [line]: the lines that can bring its trainsets back
    sharing: list[list[int]]  # [line]: the lines on some track of it, itself among them
    is_clock_face: list[bool]  # [line]: most of their trains run at even intervals
    line: Ints  # [train]; -1 for a bus
    km: Floats  # [train]
    held: Flags  # [train]: it stays as it is
    plan: Ints  # the start's

    @property
    def grain_s(self) -> int:
        return grain_s(self.start.case.rules.step_s)

    def off_the_clock(self) -> "BudgetProblem":
        """The same, but lines may also take intervals that do not repeat each hour."""
        rules = self.start.case.rules
        further_s = further_intervals(rules.step_s, rules.max_gap_s)
        facts = [replace(line, intervals_s=sorted(further_s.union(line.intervals_s))) for line in self.facts]
        return replace(self, facts=facts)

    def planned(self, plan: Ints, time_s: Ints) -> Case:
        """The start's case with this plan, whose events have these times. New trains are numbered in order."""
        start = self.start
        kept = np.flatnonzero(plan[: start.trains] != IDLE)
        new = np.flatnonzero(plan[start.trains :] != IDLE) + start.trains
        new = new[np.argsort(plan[new], kind="stable")]
        extended = Schedule.of(with_copies(start, [self.lines[line].model for line in self.line[new]]))
        sizes = np.diff(self.schedule.first_row)
        old_rows = np.arange(len(start))
        row = ints(np.append(old_rows, ranges(self.schedule.first_row[new], sizes[new])))
        timetable = at_event_times(extended, time_s.reshape(-1, 2)[row].ravel()).table()
        runs = np.isin(np.arange(extended.trains), kept) | (np.arange(extended.trains) >= start.trains)
        return extended.case.replace(
            trains=extended.details.filter(runs), timetable=timetable.filter(runs[extended.train])
        )


def outermost_trains(schedule: Schedule) -> tuple[Flags, Flags]:
    """[train] It is the first, and it is the last: from some station towards a neighbour, or of its route."""
    first, last = np.zeros((2, schedule.trains), bool)
    row = np.flatnonzero(schedule.stops & schedule.pickup & ~schedule.on_bus)
    row = row[pair_order(schedule.track[row], schedule.departure_s[row])]
    first[schedule.train[row[np.diff(schedule.track[row], prepend=-1) != 0]]] = True
    last[schedule.train[row[np.diff(schedule.track[row], append=-1) != 0]]] = True
    leaves_s = schedule.departure_s[schedule.origin_row]
    published = schedule.published or schedule
    for service, trains in schedule.services.items():
        if len(published.services.get(service, ())) >= FEWEST_TRAINS_TO_KEEP_ENDS:
            first[trains[leaves_s[trains].argmin()]] = last[trains[leaves_s[trains].argmax()]] = True
    return first, last


def pose(start: Schedule, lines: list[Line]) -> BudgetProblem:
    case = with_copies(start, [line.model for line in lines for _ in range(line.spares)])
    unpatterned = case.trains.set_column(
        case.trains.column_names.index("pattern"), "pattern", pa.nulls(len(case.trains), pa.string())
    )
    # With no limit at all, the trainsets would not be listed.
    counted = {"rules.max_fleet": UNLIMITED_FLEET // 2} if case.rules.max_fleet is None else {}
    schedule = Schedule.of(case.replace(trains=unpatterned, settings=counted))
    constraints = compile_constraints(schedule, schedule)

    first_spare = start.trains + offsets([line.spares for line in lines])
    schedule = _with_lawful_spares(schedule, constraints, first_spare)
    _free_spare_trains(constraints, schedule, start)
    leaves_s = schedule.departure_s[schedule.origin_row]
    km = train_km(schedule)
    depots: dict[tuple[str, int], int] = {}
    classes = schedule.stock.stock_class.to_pylist()
    routes = schedule.details["route"].to_pylist()
    line_of = np.full(schedule.trains, -1, np.int32)
    facts = []
    for index, line in enumerate(lines):
        spares = list(range(first_spare[index], first_spare[index + 1]))
        trains = ints([*line.own, *spares])
        line_of[trains] = index
        own_s = leaves_s[line.own].tolist()
        train = trains[-1]
        origin, final = schedule.origin_row[train], schedule.final_row[train]
        taken, left = (
            depots.setdefault((classes[train], schedule.station[row]), len(depots)) for row in (origin, final)
        )
        after_s = schedule.departure_s[origin:final] - leaves_s[train]
        facts.append(
            LineFacts(
                trains=trains,
                own_at=dict(zip(own_s, line.own.tolist())),
                spares=spares,
                own_gaps=set(pairwise(own_s)),
                intervals_s=intervals_for(leaves_s[line.own], case.rules.step_s),
                day_s=_day_s(constraints, schedule, train),
                km=float(km[train]),
                run_s=int(schedule.arrival_s[final] - leaves_s[train] + schedule.stock.turnaround_s[train]),
                depots=(taken, left),
                track_s=dict(zip(schedule.track[origin:final].tolist(), after_s.tolist())),
                route=routes[train],
            )
        )
    held = constraints.trains.essential | flags(schedule.details["extra"], missing=False) | schedule.bus
    held[: start.trains] |= np.logical_or(*outermost_trains(start))
    sharing = _sharing(facts)
    own = ints([len(line.own) for line in lines])
    even = ints(
        [sum(each.last - each.first for each in periods_of(leaves_s[line.own]) if each.is_regular) for line in lines]
    )
    return BudgetProblem(
        start=start,
        schedule=schedule,
        constraints=constraints,
        lines=lines,
        facts=facts,
        returns=_returns(facts),
        sharing=sharing,
        is_clock_face=[2 * even[others].sum() > own[others].sum() for others in sharing],
        line=line_of,
        km=km,
        held=held,
        plan=ints(np.where(np.arange(schedule.trains) < start.trains, leaves_s, IDLE)),
    )


def _free_spare_trains(constraints: Constraints, schedule: Schedule, start: Schedule) -> None:
    """A new train may run at any time between the first train and the last on its way. No limit on shifts binds it."""
    standard = standard_constraints(schedule.case, schedule.first_row, schedule.station, schedule.track).windows
    windows = constraints.windows
    spare = slice(2 * len(start), None)
    windows.earliest_s[spare] = standard.earliest_s[spare]
    windows.latest_s[spare] = standard.latest_s[spare]
    first_s, last_s = np.full((2, start.track.max() + 1), [[LAST_TIME_S], [0]], np.int32)  # [track]
    np.minimum.at(first_s, start.track[start.track >= 0], start.departure_s[start.track >= 0])
    np.maximum.at(last_s, start.track[start.track >= 0], start.departure_s[start.track >= 0])
    row = np.flatnonzero((schedule.track >= 0) & (schedule.train >= start.trains))
    windows.earliest_s[2 * row + 1] = np.maximum(windows.earliest_s[2 * row + 1], first_s[schedule.track[row]])
    windows.latest_s[2 * row + 1] = np.minimum(windows.latest_s[2 * row + 1], last_s[schedule.track[row]])
    constraints.trains.essential[start.trains :] = False


def _day_s(constraints: Constraints, schedule: Schedule, train: int) -> tuple[int, int]:
    row = np.arange(schedule.origin_row[train], schedule.final_row[train])
    after_s = schedule.departure_s[row] - schedule.departure_s[row[0]]
    windows = constraints.windows
    return int((windows.earliest_s[2 * row + 1] - after_s).max()), int((windows.latest_s[2 * row + 1] - after_s).min())


def _with_lawful_spares(schedule: Schedule, constraints: Constraints, first_spare: Ints) -> Schedule:
    """A new train inherits no breach. So its runs and dwells are brought within their limits, and onto the step."""
    least_s, most_s = gap_limits_s(constraints, schedule.stops)
    step_s = schedule.case.rules.step_s
    time_s = event_times(schedule)
    for first, end in pairwise(first_spare):
        if first == end:
            continue
        events = range(2 * schedule.first_row[first], 2 * schedule.first_row[first + 1])
        gap_s = np.clip(np.diff(time_s[events]), least_s[events[:-1]], most_s[events[:-1]]).tolist()
        lawful_s = [int(time_s[events[0]] + -time_s[events[0]] % step_s)]
        for event, after_s in zip(events[1:], gap_s):
            at_s = lawful_s[-1] + after_s
            lawful_s.append(at_s + -at_s % step_s if schedule.stops[event // 2] else at_s)
        time_s[events[0] : 2 * schedule.first_row[end]] = np.tile(lawful_s, end - first)
    return at_event_times(schedule, time_s)


def _sharing(facts: list[LineFacts]) -> list[list[int]]:
    on_track = defaultdict(set)
    for index, line in enumerate(facts):
        for track in line.track_s:
            on_track[track].add(index)
    return [sorted(set().union(*(on_track[track] for track in line.track_s))) for line in facts]


def _returns(facts: list[LineFacts]) -> list[list[int]]:
    between = defaultdict(list)
    for index, line in enumerate(facts):
        between[line.depots].append(index)
    return [between.get((line.depots[1], line.depots[0]), []) for line in facts]
