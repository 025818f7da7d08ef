"""Passing times that leave the fewest conflicts, by coordinate descent with a dynamic programme for each leg.

A *leg* goes from a call to the next, through the rows that it passes, and a *run* from a row to the next. The legs of
a *group* are alike and move as one. Each time of a leg may move by a few steps of a grid, while all other trains stay.
A run then has a square of choices, of its departure by its arrival, in which each train nearby spoils some rectangles.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.model.arrays import Floats, Ints

REACH_S = 900  # no time moves further from its estimate
# In the unit of a run's distortion, which is its change in seconds, squared, over its estimated time.
CONFLICT = 1000.0
OVERLAP = 10_000.0  # more for opposing trains on single track at once, which cannot be
STAND = 200.0
STAND_WITHOUT_ROOM = 4000.0  # where the register knows of no loop, which is likelier wrong than the timetable
STAND_PER_S = 1.0
IMPOSSIBLE = 1e18


class Runs(NamedTuple):
    """All arrays but `by_track` are [row]."""

    arrival_s: Ints
    departure_s: Ints
    estimate_s: Ints  # of the departure, or the time of passing
    estimated_run_s: Ints
    least_run_s: Ints
    stand_cost: Floats  # of waiting there at all, or IMPOSSIBLE
    group: Ints  # or -1
    by_track: Ints  # the rows from which there are runs, by track and then by time
    following: Ints  # [row, 2] the range of `by_track` that goes the same way at about the same time
    opposing: Ints  # [row, 2] the range that goes the other way, which is empty unless the track is single


class Groups(NamedTuple):
    first_leg: Ints  # [group + 1]
    leg_row: Ints  # [leg] the call that it leaves from
    runs: Ints  # [group] of each of its legs


class Margins(NamedTuple):
    departure_headway_s: int
    arrival_headway_s: int
    meet_s: int


class Grid(NamedTuple):
    """Choice `n` moves a time by `(n - half) * step_s`."""

    half: int
    step_s: int


class Workspace(NamedTuple):
    penalty: Floats  # [departure choice + 1, arrival choice + 1]
    to_arrive: Floats  # [choice] the least cost of the leg up to the present row's arrival
    to_leave: Floats  # [choice] and up to its departure
    left_by: Ints  # [run, arrival choice] the best choice of the run's departure
    came_by: Ints  # [run, departure choice] the best choice of the arrival before it


@inlined
def _moved_s(grid: Grid, time_s: int, choice: int) -> int:
    return time_s + (choice - grid.half) * grid.step_s


@inlined
def _first_from(grid: Grid, time_s: int, limit_s: int) -> int:
    """The first choice that moves a time to `limit_s` or later; or the number of choices."""
    return min(max(grid.half - (time_s - limit_s) // grid.step_s, 0), 2 * grid.half + 1)


@inlined
def _spoil(penalty: Floats, leave_from: int, leave_to: int, arrive_from: int, arrive_to: int, cost: float) -> None:
    """Add a cost to a rectangle of choices, as differences at its corners. The ranges are open at their ends."""
    if leave_from < leave_to and arrive_from < arrive_to:
        penalty[leave_from, arrive_from] += cost
        penalty[leave_from, arrive_to] -= cost
        penalty[leave_to, arrive_from] -= cost
        penalty[leave_to, arrive_to] += cost


@subkernel
def _add_conflicts(runs: Runs, margins: Margins, grid: Grid, row: int, penalty: Floats) -> None:
    """Spoil the choices of a row's run that conflict with the trains of other groups."""
    choices = 2 * grid.half + 1
    leaves_s = runs.departure_s[row]
    arrives_s = runs.arrival_s[row + 1]
    reach_s = grid.half * grid.step_s + max(margins.departure_headway_s, margins.arrival_headway_s)
    for rank in range(runs.following[row, 0], runs.following[row, 1]):
        other = runs.by_track[rank]
        enters_s = runs.departure_s[other]
        exits_s = runs.arrival_s[other + 1]
        is_ahead = enters_s < leaves_s - reach_s and exits_s < arrives_s - reach_s
        is_behind = enters_s > leaves_s + reach_s and exits_s > arrives_s + reach_s
        if is_ahead or is_behind or runs.group[other] == runs.group[row]:
            continue
        too_near = _first_from(grid, leaves_s, enters_s - margins.departure_headway_s + 1)
        clear = _first_from(grid, leaves_s, enters_s + margins.departure_headway_s)
        _spoil(penalty, too_near, clear, 0, choices, CONFLICT)
        too_near = _first_from(grid, arrives_s, exits_s - margins.arrival_headway_s + 1)
        clear = _first_from(grid, arrives_s, exits_s + margins.arrival_headway_s)
        _spoil(penalty, 0, choices, too_near, clear, CONFLICT)
        # It is overtaken, or it overtakes.
        leaves_with = _first_from(grid, leaves_s, enters_s)
        _spoil(penalty, 0, leaves_with, _first_from(grid, arrives_s, exits_s + 1), choices, CONFLICT)
        leaves_after = _first_from(grid, leaves_s, enters_s + 1)
        _spoil(penalty, leaves_after, choices, 0, _first_from(grid, arrives_s, exits_s), CONFLICT)
    for rank in range(runs.opposing[row, 0], runs.opposing[row, 1]):
        other = runs.by_track[rank]
        for margin_s, cost in ((margins.meet_s, CONFLICT), (0, OVERLAP)):
            leaves_clear = _first_from(grid, leaves_s, runs.arrival_s[other + 1] + margin_s)
            arrives_late = _first_from(grid, arrives_s, runs.departure_s[other] - margin_s + 1)
            _spoil(penalty, 0, leaves_clear, arrives_late, choices, cost)


@subkernel
def _price_run(runs: Runs, groups: Groups, margins: Margins, grid: Grid, group: int, run: int, penalty: Floats) -> None:
    """Overwrite `penalty` with the cost of the conflicts of each choice, for one run of all the group's legs."""
    choices = 2 * grid.half + 1
    for leave in range(choices + 1):
        for arrive in range(choices + 1):
            penalty[leave, arrive] = 0.0
    for leg in range(groups.first_leg[group], groups.first_leg[group + 1]):
        _add_conflicts(runs, margins, grid, groups.leg_row[leg] + run, penalty)
    for leave in range(choices):
        along = 0.0
        for arrive in range(choices):
            along += penalty[leave, arrive]
            penalty[leave, arrive] = along + (penalty[leave - 1, arrive] if leave else 0.0)


@subkernel
def _cross_section(runs: Runs, grid: Grid, row: int, run: int, legs: int, work: Workspace) -> None:
    """From `work.to_leave` at a row, overwrite `work.to_arrive` at the next, and `work.left_by[run]`."""
    choices = 2 * grid.half + 1
    present_s = runs.arrival_s[row + 1] - runs.departure_s[row]
    estimate_s = runs.estimated_run_s[row]
    weight = legs / max(estimate_s, 1)
    for arrive in range(choices):
        work.to_arrive[arrive] = IMPOSSIBLE
    for leave in range(choices):
        if work.to_leave[leave] >= IMPOSSIBLE:
            continue
        for arrive in range(choices):
            run_s = present_s + (arrive - leave) * grid.step_s
            cost = work.to_leave[leave] + work.penalty[leave, arrive] + weight * (run_s - estimate_s) ** 2
            if run_s >= runs.least_run_s[row] and cost < work.to_arrive[arrive]:
                work.to_arrive[arrive] = cost
                work.left_by[run, arrive] = leave


@subkernel
def _pass_station(runs: Runs, grid: Grid, row: int, run: int, legs: int, work: Workspace) -> None:
    """From `work.to_arrive` at a row, overwrite `work.to_leave` there, and `work.came_by[run]`."""
    choices = 2 * grid.half + 1
    may_stand = runs.stand_cost[row] < IMPOSSIBLE
    for leave in range(choices):
        work.to_leave[leave] = IMPOSSIBLE
        leaves_s = _moved_s(grid, runs.departure_s[row], leave)
        if leaves_s > runs.estimate_s[row] + REACH_S:
            continue
        for arrive in range(0 if may_stand else leave, choices if may_stand else leave + 1):
            arrives_s = _moved_s(grid, runs.arrival_s[row], arrive)
            cost = work.to_arrive[arrive]
            if arrives_s < leaves_s:
                cost += legs * (runs.stand_cost[row] + STAND_PER_S * (leaves_s - arrives_s))
            if runs.estimate_s[row] - REACH_S <= arrives_s <= leaves_s and cost < work.to_leave[leave]:
                work.to_leave[leave] = cost
                work.came_by[run, leave] = arrive


@subkernel
def _retime(runs: Runs, groups: Groups, margins: Margins, grid: Grid, group: int, work: Workspace) -> bool:
    """Give the group's legs the best times on the grid. Returns whether any has changed."""
    first_leg = groups.first_leg[group]
    legs = groups.first_leg[group + 1] - first_leg
    call = groups.leg_row[first_leg]
    for leave in range(2 * grid.half + 1):
        work.to_leave[leave] = 0.0 if leave == grid.half else IMPOSSIBLE
    for run in range(groups.runs[group]):
        if run > 0:
            _pass_station(runs, grid, call + run, run, legs, work)
        _price_run(runs, groups, margins, grid, group, run, work.penalty)
        _cross_section(runs, grid, call + run, run, legs, work)

    changed = False
    arrive = grid.half
    for run in range(groups.runs[group] - 1, 0, -1):
        leave = work.left_by[run, arrive]
        arrive = work.came_by[run, leave]
        changed |= leave != grid.half or arrive != grid.half
        for leg in range(first_leg, first_leg + legs):
            row = groups.leg_row[leg] + run
            runs.arrival_s[row] = _moved_s(grid, runs.arrival_s[row], arrive)
            runs.departure_s[row] = _moved_s(grid, runs.departure_s[row], leave)
    return changed


@kernel
def sweep(runs: Runs, groups: Groups, margins: Margins, grid: Grid, work: Workspace) -> int:
    """Retime each group that has a conflict, overwriting `runs.arrival_s` and `runs.departure_s` at its passes.

    The times must be within reach of their estimates, and no run faster than its least. Returns how many groups moved.
    """
    as_it_is = Grid(0, 1)
    moved = 0
    for group in range(len(groups.runs)):
        call = groups.leg_row[groups.first_leg[group]]
        slack_s = runs.arrival_s[call + groups.runs[group]] - runs.departure_s[call]
        for run in range(groups.runs[group]):
            slack_s -= runs.least_run_s[call + run]
        if slack_s < grid.step_s:
            continue
        for run in range(groups.runs[group]):
            _price_run(runs, groups, margins, as_it_is, group, run, work.penalty)
            if work.penalty[0, 0] > 0:
                moved += _retime(runs, groups, margins, grid, group, work)
                break
    return moved
