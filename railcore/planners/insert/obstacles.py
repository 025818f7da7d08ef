"""What stands in the way of a subproblem's new trains, in words."""

from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import first_conflict
from railcore.kernels.timetable.breach import (
    CLOSURE,
    FULL_STATION,
    MEET,
    ONE_LINE,
    SEPARATION,
    SHORTAGE,
    SLOW_ORDER,
    THIN_SERVICE,
)
from railcore.model.arrays import Ints
from railcore.model.errors import listing
from railcore.planners.insert.problem import InsertionProblem
from railcore.planners.insert.subproblem import Subproblem
from railcore.planners.insert.wording import clock

CONFLICTS = {
    MEET: "{new} meets {others} on the single track {section} at {when}.",
    ONE_LINE: "{new} meets {others} on the one line that works leave {section} at {when}.",
    CLOSURE: "{new} runs into the closure {section} at {when}.",
    SLOW_ORDER: "{new} is slowed by the works {section} at {when}.",
    FULL_STATION: "{new} finds the tracks of {station} taken at {when}, by {others}.",
    THIN_SERVICE: "{new} leaves {station} at {when}, too far from {others} for the service standards.",
}
FOLLOWING_CONFLICT = "{new} conflicts with {others} at {station} at {when}."
RULES = {  # those that are most likely to be the cause come first
    ONE_LINE: "the one line {section}",
    CLOSURE: "the closure {section}",
    SLOW_ORDER: "the slow order {section}",
    FULL_STATION: "the number of tracks at {station}",
    THIN_SERVICE: "the service standards at {station}",
    SEPARATION: "the link or separation of {trains} at {station}",
    SHORTAGE: "the turnaround of {trains} at {station}",
}


class Obstacle(NamedTuple):
    blocked_by: str  # a train, or the table of works
    new_train: int
    conflict: str


def first_obstacle(problem: InsertionProblem, subproblem: Subproblem) -> Obstacle:
    """The first conflict at the planned times."""
    meeting, _, arc = first_conflict(subproblem.meetings, subproblem.planned_s, subproblem.is_new)
    rule = subproblem.meetings.rule[meeting]
    arcs = subproblem.meetings.arcs
    events = _events_of(subproblem, meeting) if rule in CONFLICTS else np.array([arcs.tail[arc], arcs.head[arc]])
    trains = np.unique(subproblem.train[events]).tolist()
    new_train = trains[-1]  # new trains have the highest numbers
    if new_train < problem.existing_trains:  # an arc that was made for other times, which these break too
        new_train = subproblem.trains[-1]
        conflict = f"{problem.train_ids[new_train]} makes other trains late."
        return Obstacle(problem.train_ids[trains[0]], new_train, conflict)
    event = events[subproblem.train[events] == new_train][0]
    other_ids = [problem.train_ids[train] for train in trains[:-1]]
    conflict = CONFLICTS.get(rule, FOLLOWING_CONFLICT).format(
        new=problem.train_ids[new_train],
        others=listing(other_ids),
        when=clock(subproblem.planned_s[event]),
        **_place(problem, subproblem, event),
    )
    return Obstacle(other_ids[0] if other_ids else "restrictions", new_train, conflict)


def other_obstacles(problem: InsertionProblem, subproblem: Subproblem) -> list[str]:
    """The rules of the subproblem besides those of two trains on a line, and besides the first obstacle."""
    first, _, _ = first_conflict(subproblem.meetings, subproblem.planned_s, subproblem.is_new)
    rules = subproblem.meetings.rule
    words = []
    for meeting in np.concatenate([np.flatnonzero(rules == rule) for rule in RULES]).tolist():
        if meeting != first:
            events = _events_of(subproblem, meeting)
            trains = listing([problem.train_ids[train] for train in dict.fromkeys(subproblem.train[events].tolist())])
            words.append(RULES[rules[meeting]].format(trains=trains, **_place(problem, subproblem, events[0])))
    return list(dict.fromkeys(words))


def _events_of(subproblem: Subproblem, meeting: int) -> Ints:
    """Those that a meeting is about. On single track they are the two trains' departures onto the section."""
    meetings = subproblem.meetings
    if meetings.rule[meeting] == MEET:
        return meetings.parties[meeting]
    arcs = slice(*meetings.first_arc[meetings.first_option[meeting : meeting + 2]])
    events = np.column_stack([meetings.arcs.tail[arcs], meetings.arcs.head[arcs]]).ravel()
    return events if meetings.rule[meeting] == FULL_STATION else events[events != subproblem.anchor]


def _place(problem: InsertionProblem, subproblem: Subproblem, event: int) -> dict[str, str]:
    """The event's station, and the section that it enters or leaves."""
    names = problem.station_names
    enters = min(max(event - 1 + event % 2, 0), len(subproblem.station) - 2)
    here, there = subproblem.station[enters : enters + 2]
    return {"station": names[subproblem.station[event]], "section": f"between {names[here]} and {names[there]}"}
