"""Room for one scheme's trains, or the reason why there is none.

A retiming starts with the new trains alone, and takes in each existing train that its answer conflicts with. Leaving
trains out only relaxes the problem, so the first exact answer that conflicts with nobody is the best on the whole line.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from railcore.kernels.insert.orders import OPEN, first_conflict
from railcore.model.arrays import Ints, flags, ints
from railcore.model.errors import counted, listing
from railcore.model.run import Run
from railcore.planners.insert.exact import cheapest, has_room, least_shift
from railcore.planners.insert.line import Answer, Line, Patch, Times, clock
from railcore.planners.insert.paper import by_strategies


@dataclass(frozen=True)
class Retiming:
    times: Times = field(default_factory=dict)  # of the new trains and the existing ones that had to be looked at
    shift_s: int = 0
    held_s: tuple[int, ...] = ()  # [new train]
    adjusted: tuple[int, ...] = ()
    proven: bool = True


@dataclass(frozen=True)
class Blocked:
    by: str  # a train, or the setting of a limit
    reason: str
    proven: bool = True


def minutes(time_s: float) -> str:
    """'4 min', '2 min 30 s' or '45 s'."""
    whole, rest = divmod(round(abs(time_s)), 60)
    return " ".join(filter(None, [f"{whole:,} min" if whole or not rest else "", f"{rest} s" if rest else ""]))


def ruled_out(line: Line, candidate: int) -> Blocked | None:
    """(3, 4) Why the candidate cannot run, however the other trains move."""
    leaves_s = int(line.departure_s[candidate])
    standards = line.standards
    path = line.path
    if leaves_s < standards.day_start_s:
        return Blocked("rules.day_start", f"It leaves before the day starts at {clock(standards.day_start_s)}.")
    if leaves_s > standards.last_departure_s:
        return Blocked("rules.day_end", f"It leaves after the day ends at {clock(standards.last_departure_s)}.")
    for limit, room_s in line.hold_limits_s(leaves_s).items():
        if room_s < 0:
            journey = f"It takes {minutes(path.travel_s)} and arrives at {clock(leaves_s + path.travel_s)}"
            return Blocked(limit, f"{journey}, {minutes(room_s)} later than {limit} allows.")
    gap_s = line.settings.origin_headway_s
    rows = line.entering(path.track[:1], ints([leaves_s - gap_s + 1]), ints([leaves_s + gap_s]))
    if len(rows):
        row = rows[np.argmin(np.abs(line.start.departure_s[rows] - leaves_s))]
        name, other_s = line.names[line.start.train[row]], line.start.departure_s[row]
        return Blocked(
            name,
            f"{name} leaves {line.places[path.station[0]]} at {clock(other_s)}, and insert.origin_headway_s keeps "
            f"{minutes(gap_s)} clear.",
        )
    return None


def retime(
    line: Line, scheme: Sequence[int], cars: Ints, run: Run, alone: Sequence[Retiming] = ()
) -> Retiming | Blocked:
    """`alone` may have each candidate's own retiming, which are the answer too if they keep out of each other's way."""
    most = line.settings.max_adjusted_trains
    looked_at = [train for own in alone for train in own.times]
    if alone and len(set(looked_at)) == len(looked_at):
        times = {train: time_s for own in alone for train, time_s in own.times.items()}
        adjusted = tuple(sorted(train for own in alone for train in own.adjusted))
        if (most is None or len(adjusted) <= most) and not line.in_conflict(times):
            shift_s, held_s = sum(own.shift_s for own in alone), tuple(own.held_s[0] for own in alone)
            return Retiming(times, shift_s, held_s, adjusted, all(own.proven for own in alone))

    def solve(patch: Patch) -> Answer:
        if line.settings.method == "paper":
            return Answer(by_strategies(patch, most, run), proven=False)
        return least_shift(patch, cars, most, run)

    patch, answer = _widened(line, {*looked_at, *(line.existing + each for each in scheme)}, solve)
    if (time_s := answer.time_s) is not None:
        held_s = tuple(patch.held_s(time_s).tolist())
        return Retiming(
            patch.split(time_s), patch.shift_s(time_s), held_s, tuple(patch.adjusted(time_s)), answer.proven
        )
    return _blocked(line, patch, answer.proven, run)


def sure_hold_s(line: Line, alone: Retiming, weight: float, run: Run) -> float:
    """A time h for which every retiming of a candidate has shift + weight * lateness >= least shift + weight * h."""
    patch = line.patch(alone.times)
    time_s, proven = cheapest(patch, np.array([weight]), line.settings.max_adjusted_trains, run)
    if time_s is None or not proven:
        return 0.0
    return max((patch.shift_s(time_s) - alone.shift_s) / weight + patch.held_s(time_s)[0], 0.0)


def _widened(line: Line, trains: set[int], solve: Callable[[Patch], Answer]) -> tuple[Patch, Answer]:
    while True:
        patch = line.patch(trains)
        clear = not (patch.orders(patch.planned_s) == OPEN).any()
        answer = Answer(patch.planned_s, proven=True) if clear else solve(patch)
        if answer.time_s is None or not (conflicting := line.in_conflict(patch.split(answer.time_s))):
            return patch, answer
        if conflicting <= trains:  # only a solver's rounding could do this
            return patch, Answer(None, proven=False)
        trains = trains | conflicting


def _blocked(line: Line, patch: Patch, proven: bool, run: Run) -> Blocked:
    """The first conflict of the planned paths, and the limits that leave no way round it."""
    settings, (_, arc) = line.settings, first_conflict(patch.meetings, patch.planned_s, patch.is_new)
    events = [end[arc] for end in patch.meetings.arcs[:2]]
    other, new = sorted(events, key=lambda event: patch.train[event])
    name, where = line.names[patch.train[other]], line.places[patch.station[new]]
    clash = f"{line.names[patch.train[new]]} conflicts with {name} at {where} at {clock(patch.planned_s[new])}."
    existing = [train for train in patch.trains if train < line.existing]
    capped = settings.max_adjusted_trains is not None and len(existing) > settings.max_adjusted_trains
    most = counted(settings.max_adjusted_trains or 0, "train")
    if capped and has_room(patch, run):
        names = listing([line.names[train] for train in existing])
        reason = f"{clash} {names} are in the way, and insert.max_adjusted_trains lets {most} move."
        return Blocked("insert.max_adjusted_trains", reason, proven)

    holds_s = line.hold_limits_s(int(line.departure_s[patch.train[new] - line.existing]))
    hold = min(holds_s, key=holds_s.__getitem__)
    limits = [f"a hold of {minutes(holds_s[hold])} ({hold})"]
    fixed = flags(line.start.details["fixed"])
    if movable := [line.names[train] for train in existing if not fixed[train]]:
        shift_s, limit = settings.max_existing_shift_s, "insert.max_existing_shift_s"
        if line.start.case.rules.max_shift_s is not None and line.start.case.rules.max_shift_s < shift_s:
            shift_s, limit = line.start.case.rules.max_shift_s, "rules.max_shift_s"
        limits.append(f"shifts of {listing(movable)} by {minutes(shift_s)} ({limit})")
    if capped:
        limits.append(f"{most} moved (insert.max_adjusted_trains)")
    held = [line.names[train] for train in existing if fixed[train]]
    verdict = "There is no room" if proven else "No room was found"
    reason = f"{clash} {verdict} within {listing(limits)}." + (f" Fixed: {listing(held)}." if held else "")
    return Blocked(name, reason, proven)
