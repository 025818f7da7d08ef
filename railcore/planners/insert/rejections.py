"""Why a candidate or a scheme cannot run."""

from dataclasses import dataclass

import numpy as np

from railcore.model.arrays import flags, ints
from railcore.model.errors import counted, listing
from railcore.model.run import Run
from railcore.planners.insert.exact import fits_with_any_trains_delayed
from railcore.planners.insert.obstacles import first_obstacle, other_obstacles
from railcore.planners.insert.problem import InsertionProblem
from railcore.planners.insert.subproblem import Subproblem
from railcore.planners.insert.wording import clock, duration

MOST_OTHER_RULES = 3  # that a reason names


@dataclass(frozen=True)
class Rejection:
    blocked_by: str  # a train, or the setting of a limit
    reason: str
    proven: bool = True
    least_shift_s: int | None = None  # if it is not proven, what any retiming is known to shift
    in_the_way: tuple[int, ...] = ()  # the trains among which there is no room


def ruled_out(problem: InsertionProblem, candidate: int) -> Rejection | None:
    """(3, 4) Why the candidate cannot run, however the other trains move."""
    leaves_s = int(problem.departure_s[candidate])
    standards = problem.standards
    travel_s = problem.path.travel_s
    if leaves_s < standards.day_start_s:
        return Rejection("rules.day_start", f"It leaves before the day starts at {clock(standards.day_start_s)}.")
    if leaves_s > standards.last_departure_s:
        return Rejection("rules.day_end", f"It leaves after the day ends at {clock(standards.last_departure_s)}.")
    for setting, most_hold_s in problem.hold_limits_s(leaves_s).items():
        if most_hold_s < 0:
            journey = f"It takes {duration(travel_s)} and arrives at {clock(leaves_s + travel_s)}"
            return Rejection(setting, f"{journey}, {duration(most_hold_s)} later than {setting} allows.")
    return _too_close_at_origin(problem, leaves_s)


def _too_close_at_origin(problem: InsertionProblem, leaves_s: int) -> Rejection | None:
    """(3) The nearest existing train that leaves the origin within `insert.origin_headway_s`."""
    start = problem.start
    path = problem.path
    headway_s = problem.settings.origin_headway_s
    from_s, to_s = leaves_s - headway_s + 1, leaves_s + headway_s
    rows = problem.track_entries.rows_between(path.track[:1], ints([from_s]), ints([to_s]))
    if not len(rows):
        return None
    nearest = rows[np.argmin(np.abs(start.departure_s[rows] - leaves_s))]
    train_id = problem.train_ids[start.train[nearest]]
    origin = problem.station_names[path.station[0]]
    return Rejection(
        train_id,
        f"{train_id} leaves {origin} at {clock(start.departure_s[nearest])}, and insert.origin_headway_s keeps "
        f"{duration(headway_s)} clear.",
    )


def no_room(problem: InsertionProblem, subproblem: Subproblem, proven: bool, run: Run) -> Rejection:
    """For a subproblem with no solution: the first conflict as planned, and the limits that leave no way round it."""
    blocked_by, new_train, conflict = first_obstacle(problem, subproblem)
    existing = [train for train in subproblem.trains if train < problem.existing_trains]
    most_adjusted = problem.settings.max_adjusted_trains
    too_many = most_adjusted is not None and len(existing) > most_adjusted
    most_trains = counted(most_adjusted or 0, "train")
    if too_many and fits_with_any_trains_delayed(subproblem, run):
        in_the_way = listing([problem.train_ids[train] for train in existing])
        reason = f"{conflict} {in_the_way} are in the way, and insert.max_adjusted_trains lets {most_trains} move."
        return Rejection("insert.max_adjusted_trains", reason, proven)

    is_fixed = flags(problem.start.details["fixed"])
    fixed_ids = [problem.train_ids[train] for train in existing if is_fixed[train]]
    held = [train for train in existing if problem.ties.is_held(train) and not is_fixed[train]]
    movable_ids = [problem.train_ids[train] for train in existing if not is_fixed[train] and train not in held]
    limits = [_hold_limit(problem, new_train)]
    if movable_ids:
        limits.append(_shift_limit(problem, movable_ids))
    if too_many:
        limits.append(f"{most_trains} moved (insert.max_adjusted_trains)")
    verdict = "There is no room" if proven else "No room was found"
    reason = f"{conflict} {verdict} within {listing(limits)}."
    if fixed_ids:
        reason += f" Fixed: {listing(fixed_ids)}."
    if held:
        held_ids = listing([problem.train_ids[train] for train in held])
        reason += f" Tied to more trains than may move (insert.max_adjusted_trains): {held_ids}."
    if others := other_obstacles(problem, subproblem):
        reason += f" Also to be kept: {listing(others, most=MOST_OTHER_RULES)}."
    return Rejection(blocked_by, reason, proven)


def _hold_limit(problem: InsertionProblem, new_train: int) -> str:
    """The tightest limit on this train's lateness, in words."""
    leaves_s = int(problem.departure_s[new_train - problem.existing_trains])
    limits_s = problem.hold_limits_s(leaves_s)
    setting = min(limits_s, key=lambda setting: limits_s[setting])
    return f"a hold of {duration(limits_s[setting])} ({setting})"


def _shift_limit(problem: InsertionProblem, train_ids: list[str]) -> str:
    """The tighter limit on the shifts of these existing trains, in words."""
    setting = "insert.max_existing_shift_s"
    most_s = problem.settings.max_existing_shift_s
    by_rules_s = problem.start.case.rules.max_shift_s
    if by_rules_s is not None and by_rules_s < most_s:
        setting = "rules.max_shift_s"
        most_s = by_rules_s
    return f"shifts of {listing(train_ids)} by {duration(most_s)} ({setting})"
