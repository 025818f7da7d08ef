"""`rules.step_s`. The model keeps it in dwells and at origins; its runs end on any second, and are lengthened here."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Ints, ints, positions
from railcore.model.clock import round_up
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange, find_conflicts, is_clear, new_conflicts
from railcore.operations.constraints import compile_constraints
from railcore.operations.events import at_event_times, event_times
from railcore.operations.repair import repaired_for_passengers
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.problem import StopProblem
from railcore.planners.stops.schedules import rows_to_grid


def with_spare_dwells(corridor: Corridor, problem: StopProblem) -> Corridor:
    """Each new stop has spare time in its dwell, so that a plan leaves room for the rounding of the runs beside it."""
    spare = rows_to_grid(corridor, problem.schedule, round_up(_spare_s(problem), corridor.tick_s) // corridor.tick_s)
    spare = spare * corridor.may_call
    return replace(corridor, least_dwell=corridor.least_dwell + spare, most_dwell=corridor.most_dwell + spare)


def _spare_s(problem: StopProblem) -> Ints:
    """[row] The most that a new stop there loses to rounding, if the run that it splits was of whole steps."""
    schedule = problem.schedule
    step_s = schedule.case.rules.step_s
    lost_s = step_s + -(schedule.start_add_s + schedule.stop_add_s)[schedule.train] % step_s
    is_new = schedule.intermediate if problem.start is None else ~schedule.stops
    return ints(lost_s * is_new)


def on_steps(
    plan: Schedule, problem: StopProblem, run: Run, exchange: Exchange, *, has_spare_dwells: bool = False
) -> Schedule:
    """The plan itself if its calls are on the step. Raises `InfeasibleError` if they cannot be put there."""
    if plan.case.rules.step_s == 1:
        return plan
    start = problem.start
    spare_s = _spare_s(problem) * plan.stops * has_spare_dwells
    conflicts = new_conflicts(find_conflicts(plan, start=start)).to_pydict()
    off_step = [train for train, rule in zip(conflicts["train"], conflicts["rule"]) if rule == "step"]
    moving = np.union1d(positions(pa.array(off_step, pa.string()), plan.train_ids), plan.train[spare_s > 0])
    if not len(moving):
        return plan
    stepped = _rounded(plan, np.isin(plan.train, moving), spare_s)
    if not is_clear(stepped, start=start, exchange=exchange):
        constraints = compile_constraints(stepped, start, exchange=exchange)
        earliest_s = constraints.windows.earliest_s
        for corridor in problem.corridors:
            leaves = 2 * plan.origin_row[corridor.train] + 1
            earliest_s[leaves] = np.maximum(earliest_s[leaves], corridor.wished * corridor.tick_s)
        stepped = repaired_for_passengers(stepped, constraints, run, exchange)
    return Schedule.of(plan.case.replace(timetable=stepped.table()))


def _rounded(plan: Schedule, moves: Flags, spare_s: Ints) -> Schedule:
    """In the trains of these rows, each run from call to call is rounded up, and each dwell less its spare time. Later
    events follow."""
    time_s = event_times(plan)
    call = np.flatnonzero(np.repeat(plan.stops & moves, 2))
    is_first = np.isin(call, 2 * plan.origin_row)
    since_s = np.where(is_first, time_s[call], np.diff(time_s[call], prepend=0))
    added_s = np.zeros_like(time_s)
    needed_s = np.maximum(since_s - spare_s[call // 2] * (call % 2), 0)
    added_s[call] = round_up(needed_s, plan.case.rules.step_s) - since_s
    so_far_s = np.cumsum(added_s)
    before_train_s = (so_far_s - added_s)[2 * plan.origin_row]
    return at_event_times(plan, time_s + so_far_s - np.repeat(before_train_s[plan.train], 2))
