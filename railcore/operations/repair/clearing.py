"""Drive the repair kernels until a timetable is clear, and within its fleets."""

from collections import Counter
from contextlib import suppress

import numpy as np

from railcore.kernels.runtime.random import random_state
from railcore.kernels.timetable.arcs import MOST_ARCS_A_TRACK, Arcs
from railcore.kernels.timetable.breach import RULE, SHORTAGE
from railcore.kernels.timetable.constraints import UNPUBLISHED
from railcore.kernels.timetable.easing import ease_back, shorten_stands
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.fitting import RepairState, add_train_arcs, fit_all, forget_decisions
from railcore.kernels.timetable.graph import MEMBERS, empty_graph
from railcore.kernels.timetable.repair import BLOCKED, CLEAR, clear_conflicts, has_room_for_arcs, replace_blocked_train
from railcore.model.arrays import Ints, ints
from railcore.model.errors import InfeasibleError
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, gap_limits_s
from railcore.operations.constraints.coupling import has_little_room
from railcore.operations.depots import broken_limits, keeps_fleet_limits, reduced_stock
from railcore.operations.editable import editable
from railcore.operations.events import at_event_times, event_times
from railcore.operations.repair.edited import with_unedited_trains_held
from railcore.operations.repair.failures import (
    BREACHES,
    BlockedError,
    refuse_forbidden_stops,
    refuse_overfull_tracks,
    why_blocked,
    why_unfit,
)
from railcore.operations.repair.published import backed_off
from railcore.operations.repair.tied import in_step_with_ties, with_shared_limits

STEPS_A_SLICE = 200  # between two looks at the clock
STOCKS_TRIED = 8
PATIENCE = 1000
PATIENCE_A_RESTART = 20
RESTART_PATIENCE = 3
RELUCTANCE_GROWTH = 2.0
PATIENCE_WITH_A_PLAN = 4
EASING_PUSHES = (0, 0, 0, 20, 20)  # for each pass over the trains


def repaired(
    schedule: Schedule, constraints: Constraints, run: Run, dwell_s: Ints | None = None, patience: int = PATIENCE
) -> Schedule:
    """The schedule within its constraints and at least these dwells. Raises `InfeasibleError`.

    `patience` is how many blocked trains may be put down elsewhere.
    """
    refuse_forbidden_stops(schedule, constraints)
    refuse_overfull_tracks(schedule, constraints)
    constraints, dwell_s = with_shared_limits(constraints, dwell_s)
    timetable = backed_off(schedule, constraints) if dwell_s is None else None
    if timetable is not None:
        state = repair_workspace(timetable, run.seed)
        state.wished_s[:] = event_times(in_step_with_ties(schedule, constraints))
        plans = [_eased(state, schedule)]
    elif not (plans := _fitted_in(schedule, constraints, run, dwell_s, patience)):
        return _separated(schedule, constraints, run, dwell_s, patience, STOCKS_TRIED)
    with suppress(InfeasibleError):
        plans.insert(0, _separated(schedule, constraints, run, dwell_s, min(patience, PATIENCE_WITH_A_PLAN), 1))
    return min(plans, key=lambda plan: _shifts_s(plan, schedule))


def _fitted_in(
    schedule: Schedule, constraints: Constraints, run: Run, dwell_s: Ints | None, patience: int
) -> list[Schedule]:
    """The plan that moves only the trains that a scenario has changed, if there is one."""
    if (held := with_unedited_trains_held(schedule, constraints)) is not None:
        with suppress(InfeasibleError):
            return [_separated(schedule, held, run, dwell_s, patience // 4, 1)]
    return []


def _shifts_s(plan: Schedule, wished: Schedule) -> int:
    """Each train's largest, summed."""
    return int(np.maximum.reduceat(np.abs(event_times(plan) - event_times(wished)), 2 * plan.origin_row).sum())


def _separated(
    schedule: Schedule, constraints: Constraints, run: Run, dwell_s: Ints | None, patience: int, stocks: int
) -> Schedule:
    """By pushing trains apart. If that takes too many trainsets, so many ways of doing with fewer are tried."""

    def cleared_from(start: Schedule, stock: Ints | None, patience: int) -> Schedule:
        limits = constraints
        while True:
            start = _cleared_afresh(in_step_with_ties(start, limits), limits, stock, dwell_s, schedule, run, patience)
            if (on_the_step := _without_lost_times(limits, start)) is None:
                return start
            limits = on_the_step

    cleared = cleared_from(schedule, None, patience)
    if keeps_fleet_limits(cleared, constraints):
        return cleared
    for attempt in range(stocks):
        random = np.random.default_rng([run.seed, attempt]) if attempt else None
        stock = reduced_stock(cleared, constraints, random)
        try:
            return cleared_from(cleared, stock, patience // 4)
        except InfeasibleError as error:
            cause = error
    limits = broken_limits(cleared, constraints)
    raise BlockedError(f"The trains cannot be moved so that {limits}. {cause}", BREACHES[SHORTAGE])


def _without_lost_times(constraints: Constraints, plan: Schedule) -> Constraints | None:
    """Published times off the step may only stay. None if the plan has moved none; else those trains lose them all."""
    windows = constraints.windows
    time_s = event_times(plan)
    is_lost = np.repeat(plan.stops, 2) & (time_s % windows.step_s != windows.phase_s) & (time_s != windows.off_step_s)
    if not is_lost.any():
        return None
    train = np.repeat(plan.train, 2)
    off_step_s = ints(np.where(np.isin(train, train[is_lost]), UNPUBLISHED, windows.off_step_s))
    return constraints._replace(windows=windows._replace(off_step_s=off_step_s))


def repair_workspace(
    timetable: EditableTimetable, seed: int, dwell_s: Ints | None = None, spare_arcs: int = 0
) -> RepairState:
    """What the repair kernels work on, with the timetable's times as the wished ones."""
    constraints = timetable.constraints
    time_s = timetable.now.time_s
    events = len(time_s)
    most_arcs = 16 * events + 500_000 + spare_arcs
    windows = constraints.windows
    graph = empty_graph(time_s, windows.earliest_s, windows.latest_s, most_arcs, windows.step_s)
    add_train_arcs(graph)
    least_gap_s, most_gap_s = gap_limits_s(constraints, timetable.now.stops, dwell_s)
    longest_train = int((constraints.trains.end_row - constraints.trains.first_row).max())
    return RepairState(
        timetable=timetable,
        graph=graph,
        wished_s=time_s.copy(),
        least_gap_s=least_gap_s,
        most_gap_s=most_gap_s,
        window_s=np.empty((2, events), np.int32),
        arcs=Arcs(*np.empty((3, MOST_ARCS_A_TRACK * longest_train), np.int32)),
        is_tied=np.zeros(len(timetable.now.vehicles), bool),
        reluctance=np.ones(len(timetable.now.vehicles)),
        random=random_state(seed),
    )


def _cleared_afresh(
    start: Schedule,
    constraints: Constraints,
    stock: Ints | None,
    dwell_s: Ints | None,
    wished: Schedule,
    run: Run,
    patience: int,
) -> Schedule:
    """Where trains have little room, a repair that has gone astray seldom finds its way back.

    So it first starts again and again, each time less willing to move the trains that were in the way.
    """
    reluctance = np.ones(start.trains)

    def attempt(seed: int, patience: int) -> Schedule:
        state = repair_workspace(editable(start, constraints, stock), seed, dwell_s)
        blockers: Counter[int] = Counter()
        try:
            return _cleared(state._replace(reluctance=reluctance), wished, run, patience, blockers)
        finally:
            reluctance[list(blockers)] *= RELUCTANCE_GROWTH

    for restart in range(patience // PATIENCE_A_RESTART if has_little_room(constraints) else 0):
        with suppress(BlockedError):
            return attempt(run.seed + restart, RESTART_PATIENCE)
    return attempt(run.seed, patience)


def _cleared(state: RepairState, wished: Schedule, run: Run, patience: int, blockers: Counter[int]) -> Schedule:
    graph = state.graph
    if (unfit := fit_all(state)) >= 0:
        cause = why_unfit(wished, state, unfit)
        raise (
            BlockedError(cause, "fixed") if state.timetable.constraints.trains.fixed[unfit] else InfeasibleError(cause)
        )
    state.wished_s[:] = event_times(in_step_with_ties(wished, state.timetable.constraints))
    setbacks = 0
    while (status := clear_conflicts(state, True, STEPS_A_SLICE)) != CLEAR:
        run.should_stop()  # a plan that is not yet clear is no plan, so only the caller can end this early
        if run.interrupted and setbacks:
            raise InfeasibleError("The repair was stopped before it had cleared every conflict.")
        if status == BLOCKED:
            blockers.update(np.unique(wished.train[graph.members[: graph.counts[MEMBERS]] // 2]).tolist())
            if setbacks >= patience:
                breach = state.timetable.breach
                raise BlockedError(why_blocked(wished, breach, blockers), BREACHES.get(breach.about[RULE]))
            setbacks += replace_blocked_train(state, min(660 + 60 * setbacks, 86_400))
        elif not has_room_for_arcs(state):
            if setbacks >= patience:
                raise InfeasibleError("The trains keep pushing one another: the line may be too full for them.")
            setbacks += patience // 8 + 1
            forget_decisions(state)  # they can be made again
    return _eased(state, wished)


def _eased(state: RepairState, wished: Schedule) -> Schedule:
    for most_pushes in EASING_PUSHES:
        if most_pushes and has_little_room(state.timetable.constraints):
            shorten_stands(state)
        ease_back(state, most_pushes)
    return at_event_times(wished, state.graph.time_s)
