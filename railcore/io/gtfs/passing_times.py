"""Passing times that are possible, and that leave the fewest conflicts. The feed's own times never change."""

import numpy as np

from railcore.kernels.passing.times import (
    IMPOSSIBLE,
    REACH_S,
    STAND,
    STAND_WITHOUT_ROOM,
    Grid,
    Groups,
    Margins,
    Runs,
    Workspace,
    sweep,
)
from railcore.model.arrays import Flags, Ints, components, ints, offsets, pair_keys, ranges
from railcore.model.linking import Stretches
from railcore.model.schedule import Schedule

HALF_GRID = 8
STEPS_S = (120, 60, 30, 30, 10, 10)  # of each sweep's grid. Each divides the one before, so that a stand can be undone


def with_passing_times(schedule: Schedule, least_s: Ints, has_room: Flags, alike: list[Stretches]) -> Schedule:
    """The schedule, whose passes are estimates, with better ones.

    `least_s[row]` is the least for its run, and `has_room[station]` whether trains can meet there. The `alike`
    stretches, whose calls are in step, pass in step too.
    """
    groups, group, model = _groups(schedule, alike)
    least_s = least_s[model]
    start = _within_top_speed(schedule, least_s, model)
    rules = schedule.case.rules
    margins = Margins(rules.departure_headway_s, rules.arrival_headway_s, rules.meet_s)
    by_track, following, opposing = _trains_nearby(start, group >= 0, 2 * REACH_S + max(margins))
    beside_single = np.bincount(schedule.station, schedule.single | np.roll(schedule.single, 1), len(has_room)) > 0
    runs = Runs(
        arrival_s=start.arrival_s.copy(),
        departure_s=start.departure_s.copy(),
        estimate_s=start.departure_s,
        estimated_run_s=_runs_s(start),
        least_run_s=least_s,
        stand_cost=np.select([has_room, beside_single], [STAND, STAND_WITHOUT_ROOM], IMPOSSIBLE)[schedule.station],
        group=group,
        by_track=by_track,
        following=following,
        opposing=opposing,
    )
    grids = [Grid(HALF_GRID, step_s) for step_s in STEPS_S]
    work = workspace(grids[0], groups.runs.max())
    for grid in grids:
        sweep(runs, groups, margins, grid, work)
    return schedule.retimed(runs.arrival_s, runs.departure_s)


def workspace(grid: Grid, most_runs: int) -> Workspace:
    choices = 2 * grid.half + 1
    return Workspace(
        penalty=np.zeros((choices + 1, choices + 1)),
        to_arrive=np.zeros(choices),
        to_leave=np.zeros(choices),
        left_by=np.zeros((most_runs, choices), np.int32),
        came_by=np.zeros((most_runs, choices), np.int32),
    )


def _runs_s(schedule: Schedule) -> Ints:
    """[row] 0 at a train's end."""
    return ints((np.roll(schedule.arrival_s, -1) - schedule.departure_s) * (schedule.track >= 0))


def _groups(schedule: Schedule, alike: list[Stretches]) -> tuple[Groups, Ints, Ints]:
    """The legs that pass a station, in groups; [row] the group of its run; and [row] its like in the first leg."""
    row, other = np.hstack([stretches._replace(rows=stretches.rows - 1).pairs() for stretches in alike])
    model = components(len(schedule), row, other)
    call = np.flatnonzero(schedule.stops)
    runs = np.diff(call, append=call[-1])
    call, runs = call[runs > 1], runs[runs > 1]
    order = np.argsort(model[call], kind="stable")
    call, runs = call[order], runs[order]
    _, leg_group, legs = np.unique(model[call], return_inverse=True, return_counts=True)
    group = np.full(len(schedule), -1, np.int32)
    group[ranges(call, runs)] = np.repeat(leg_group, runs)
    first_leg = offsets(legs)
    return Groups(first_leg=first_leg, leg_row=ints(call), runs=ints(runs[first_leg[:-1]])), group, model


def _within_top_speed(schedule: Schedule, least_s: Ints, model: Ints) -> Schedule:
    """Each run gets its least time. What its leg has to spare is shared in proportion to what the estimates spare."""
    call = np.flatnonzero(schedule.stops)
    leg = np.cumsum(schedule.stops) - 1
    spare_s = (_runs_s(schedule)[model] - least_s).astype(np.int64)
    wanted_s = np.maximum(spare_s, 0)

    def before_in_leg(values: np.ndarray) -> np.ndarray:
        before = np.cumsum(values) - values
        return before - before[call][leg]

    leg_spare_s = np.add.reduceat(spare_s, call)[leg]
    leg_wanted_s = np.maximum(np.add.reduceat(wanted_s, call), 1)[leg]
    since_call_s = before_in_leg(least_s) + before_in_leg(wanted_s) * leg_spare_s // leg_wanted_s
    departure_s = schedule.departure_s[call][leg] + since_call_s
    return schedule.retimed(np.where(schedule.stops, schedule.arrival_s, departure_s), departure_s)


def _trains_nearby(schedule: Schedule, wanted: Flags, margin_s: int) -> tuple[Ints, Ints, Ints]:
    """`by_track`, `following` and `opposing` of `Runs`, for the wanted rows."""
    run = np.flatnonzero(np.isin(schedule.track // 2, np.unique(schedule.track[wanted] // 2)))
    entries = pair_keys(schedule.track[run], schedule.departure_s[run])
    order = np.argsort(entries, kind="stable")
    by_track, entries = ints(run[order]), entries[order]
    last_exits = np.maximum.accumulate(pair_keys(schedule.track[by_track], schedule.arrival_s[by_track + 1]))

    def on_track(row: Ints, track: Ints) -> Ints:
        nearby = np.zeros((len(schedule), 2), np.int32)
        nearby[row, 0] = np.searchsorted(last_exits, pair_keys(track, schedule.departure_s[row]) - margin_s)
        nearby[row, 1] = np.searchsorted(entries, pair_keys(track, schedule.arrival_s[row + 1]) + margin_s)
        return nearby

    row = by_track[wanted[by_track]]
    single = row[schedule.single[row]]
    return by_track, on_track(row, schedule.track[row]), on_track(single, schedule.track[single] ^ 1)
