"""Drive the repair kernels until a timetable is clear, and within its fleet."""

from collections import Counter

import numpy as np

from railcore.kernels.runtime.random import random_state
from railcore.kernels.timetable.arcs import MOST_ARCS_A_TRACK, Arcs
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.graph import ARCS, MEMBERS, drop_arcs, empty_graph
from railcore.kernels.timetable.repair import (
    BLOCKED,
    CLEAR,
    RepairState,
    add_train_arcs,
    clear_conflicts,
    ease_back,
    fit_all,
    replace_blocked_train,
)
from railcore.model.arrays import Ints
from railcore.model.errors import InfeasibleError, counted
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, gap_limits_s
from railcore.operations.editable import editable
from railcore.operations.events import at_event_times, event_times
from railcore.operations.fleet import fleet_size, reduced_stock
from railcore.operations.repair.failures import refuse_overfull_tracks, why_blocked, why_unfit

STEPS_A_SLICE = 200  # between two looks at the clock
STOCKS_TRIED = 8
PATIENCE = 1000
EASING_PUSHES = (0, 0, 0, 20, 20)  # for each pass over the trains


def repaired(
    schedule: Schedule, constraints: Constraints, run: Run, dwell_s: Ints | None = None, patience: int = PATIENCE
) -> Schedule:
    """The schedule within its constraints and at least these dwells. Raises `InfeasibleError`.

    `patience` is how often a blocked train may be put down elsewhere.
    """
    refuse_overfull_tracks(schedule, constraints)
    max_fleet = constraints.pools.max_fleet
    state = repair_workspace(editable(schedule, constraints), run.seed, dwell_s)
    cleared = _cleared(state, schedule, run, patience)
    if not constraints.pools.pooled.any() or fleet_size(cleared) <= max_fleet:
        return cleared
    for attempt in range(STOCKS_TRIED):
        random = np.random.default_rng([run.seed, attempt]) if attempt else None
        timetable = editable(cleared, constraints, reduced_stock(cleared, max_fleet, random))
        try:
            return _cleared(repair_workspace(timetable, run.seed, dwell_s), schedule, run, patience // 4)
        except InfeasibleError as error:
            cause = error
    raise InfeasibleError(f"The trains cannot be moved so that {counted(max_fleet, 'trainset')} run them. {cause}")


def repair_workspace(
    timetable: EditableTimetable, seed: int, dwell_s: Ints | None = None, spare_arcs: int = 0
) -> RepairState:
    """What the repair kernels work on, with the timetable's times as the wished ones."""
    constraints = timetable.constraints
    time_s = timetable.now.time_s
    events = len(time_s)
    most_arcs = 16 * events + 500_000 + spare_arcs
    graph = empty_graph(time_s, constraints.windows.earliest_s, constraints.windows.latest_s, most_arcs)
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
        blocked_rows=np.zeros(2, np.int32),
        random=random_state(seed),
    )


def _cleared(state: RepairState, wished: Schedule, run: Run, patience: int) -> Schedule:
    graph = state.graph
    train_arcs = int(graph.counts[ARCS])
    if (unfit := fit_all(state)) >= 0:
        raise InfeasibleError(why_unfit(wished, state, unfit))
    state.wished_s[:] = event_times(wished)
    blockers: Counter[int] = Counter()
    setbacks = 0
    while (status := clear_conflicts(state, True, STEPS_A_SLICE)) != CLEAR:
        run.should_stop()  # a plan that is not yet clear is no plan, so only the caller can end this early
        if run.interrupted and setbacks:
            raise InfeasibleError("The repair was stopped before it had cleared every conflict.")
        if status == BLOCKED:
            blockers.update(np.unique(wished.train[graph.members[: graph.counts[MEMBERS]] // 2]).tolist())
            if setbacks >= patience:
                raise InfeasibleError(why_blocked(at_event_times(wished, graph.time_s), state.blocked_rows, blockers))
            setbacks += 1
            replace_blocked_train(state, min(600 + 60 * setbacks, 86_400))
        elif graph.counts[ARCS] > len(graph.least_s) - MOST_ARCS_A_TRACK * len(wished):
            if setbacks >= patience:
                raise InfeasibleError("The trains keep pushing one another: the line may be too full for them.")
            setbacks += patience // 8 + 1
            drop_arcs(graph, train_arcs)  # arcs only remember decisions, which can be made again
    for most_pushes in EASING_PUSHES:
        ease_back(state, most_pushes)
    return at_event_times(wished, graph.time_s)
