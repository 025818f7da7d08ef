"""What a retiming asks of each train, in a dispatcher's words."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.arcs import AS_GIVEN, FIRST_LEADS, ORDERS, SECOND_LEADS
from railcore.model.arrays import Ints
from railcore.planners.insert.line import Line, Patch, Times, clock
from railcore.planners.insert.retiming import minutes

ACCELERATION, OVERTAKING, POSTPONEMENT, RECOVERY = "acceleration", "overtaking", "postponement", "recovery"


class Move(NamedTuple):
    strategy: str
    train: str
    other_train: str | None
    station: int
    to_station: int
    time_s: int
    minutes: float
    message: str


class Step(NamedTuple):
    """A run or a dwell that is longer or shorter than planned. It ends with `event`."""

    strategy: str
    train: int
    other: int  # the train that it is for, or -1
    purpose: str
    event: int
    change_s: int


def moves_of(line: Line, times: Times) -> list[Move]:
    """In order of time. Steps of one kind and purpose that follow one another make one move."""
    if not times:
        return []
    patch = line.patch(times)
    time_s, moves = patch.joined(times), []
    for _, steps in groupby(_steps(patch, time_s), key=lambda step: step[:4]):
        moves.append(_move(line, patch, time_s, list(steps)))
    return sorted(moves, key=lambda move: move.time_s)


def _steps(patch: Patch, time_s: Ints) -> Iterator[Step]:
    meetings, (tail, head, least_s) = patch.meetings, patch.meetings.arcs
    order, option = patch.orders(time_s), np.repeat(np.arange(len(meetings.first_arc) - 1), np.diff(meetings.first_arc))
    meeting, late_s = option // ORDERS, time_s - patch.planned_s
    tight = np.flatnonzero((order[meeting] == option % ORDERS) & (time_s[head] - time_s[tail] == least_s))

    def cause(event: int, own: Ints, theirs: Ints) -> tuple[int, int]:
        """The tight arc that binds this train soonest from the event on, and the train at its other end."""
        arcs = tight[
            (patch.train[own[tight]] == patch.train[event]) & (own[tight] >= event) & (late_s[own[tight]] != 0)
        ]
        arc = int(arcs[np.argmin(own[arcs])]) if len(arcs) else -1
        return arc, int(patch.train[theirs[arc]]) if len(arcs) else -1

    for first, end in zip(patch.first_event[:-1].tolist(), patch.first_event[1:].tolist()):
        for event in range(first + 1, end - 1):
            before_s = int(late_s[event - 1]) if event > first + 1 else 0
            change_s, train = int(late_s[event]) - before_s, int(patch.train[event])
            if change_s < 0 and late_s[event] < 0:
                other = cause(event, tail, head)[1]
                yield Step(ACCELERATION, train, other, "to keep ahead of {}", event, change_s)
            elif change_s > 0 and late_s[event] > 0:
                arc, other = cause(event, head, tail)
                strategy, purpose = POSTPONEMENT, "to follow {}"
                if arc >= 0 and order[meeting[arc]] == AS_GIVEN and tail[arc] % 2 < head[arc] % 2:
                    purpose = "for the trainset of {}"
                elif arc >= 0 and _overtaken_after(patch, order, int(meeting[arc]), event):
                    strategy, purpose = OVERTAKING, "to let {} overtake"
                yield Step(strategy, train, other, purpose, event, change_s)
            elif change_s:
                yield Step(RECOVERY, train, -1, "gain" if change_s < 0 else "lose", event, change_s)


def _overtaken_after(patch: Patch, order: Ints, meeting: int, event: int) -> bool:
    """Whether the order changes where this meeting begins, and the event's train has not yet left there."""
    previous, parties = patch.meetings.previous[meeting], patch.meetings.parties[meeting]
    swapped = previous >= 0 and {order[previous], order[meeting]} == {FIRST_LEADS, SECOND_LEADS}
    return swapped and event <= parties[patch.train[parties] == patch.train[event]][0]


def _move(line: Line, patch: Patch, time_s: Ints, steps: list[Step]) -> Move:
    step, last = steps[0], steps[-1].event
    begins = step.event - (step.event not in patch.first_event + 1)
    here, there = (line.places[patch.station[event]] for event in (begins, last))
    name, other = line.names[step.train], line.names[step.other] if step.other >= 0 else None
    change_s, late_s = sum(each.change_s for each in steps), time_s[last] - patch.planned_s[last]
    standing, by = begins // 2 == last // 2, minutes(change_s)
    where = f"at {here}" if standing else f"between {here} and {there}"
    if step.strategy == ACCELERATION:
        order = f"Run {name} {by} faster {where}"
    elif step.strategy == RECOVERY:
        order = f"{name} {'makes up' if change_s < 0 else 'waits out'} {by} {where}"
    else:
        order = f"Hold {name} {where} for {by}" if standing else f"Let {name} lose {by} {where}"
    purpose = f", {step.purpose.format(other)}" if other else ""
    verb = "reaches" if last % 2 == 0 else "leaves" if patch.stops[last] else "passes"
    state = f"{minutes(late_s)} {'late' if late_s > 0 else 'early'}" if late_s else "on time"
    message = f"{order}{purpose}. It {verb}{'' if standing else f' {there}'} at {clock(time_s[last])}, {state}."
    station, to_station = patch.station[[begins, last]].tolist()
    return Move(step.strategy, name, other, station, to_station, int(time_s[begins]), abs(change_s) / 60, message)
