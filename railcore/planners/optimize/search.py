"""The default search: rounds of annealing, each judged by a full equilibrium with the wished times integrated."""

from dataclasses import dataclass

import numpy as np

from railcore.kernels.optimize.anneal import TRIED
from railcore.model.arrays import Ints
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.dwells import shortfall_s
from railcore.operations.limits import Limits
from railcore.passengers.booking.assignment import Booking
from railcore.planners.optimize.annealing import Annealer, Counts, Heat, optional_stops
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.finalists import Finalist, Searched
from railcore.planners.optimize.label_layout import LabelLayout

USUAL_WORK = 800_000_000  # about ten seconds
LEAST_WORK_A_ROW = 5_000
MOST_WORK_A_ROW_SQUARED = 10_000  # a tiny timetable is done long before the usual work
LEAST_ROUND_WORK = 500_000
MOST_ROUNDS = 60
ROUND_WORK_A_CELL = 150  # at least, so that judging a round is a small part of it
HOTTEST = 0.1  # of what a train's passengers lose off the train, with ample work
COOLING = 0.007  # the last temperature over the first
AMPLE_WORK_A_ROW = 500_000
JUDGING_GAP = 1e-4
DWELL_WEIGHTS = (0.8, 2.5)  # at the start and the end: the charge for a dwell that is short, over its cost


@dataclass(frozen=True)
class Standing:
    """A timetable as a round left it."""

    counts: Counts
    crowding_minutes: float  # what crowding adds, with the detours that it causes
    finalist: Finalist


def usual_work(rows: int) -> float:
    """At an effort of 1, for this many rows of trains that may move."""
    return float(np.clip(USUAL_WORK, LEAST_WORK_A_ROW * rows, MOST_WORK_A_ROW_SQUARED * max(rows, 40) ** 2))


def search(start: Schedule, limits: Limits, assignments: Assignments, inherited_s: Ints, run: Run) -> Searched:
    """The timetable of each round that did better than the start, which has no conflicts."""
    run.require_time()
    booking, demand, integrated = assignments.booking, assignments.demand, assignments
    if booking.parameters.period_s or assignments.gap < JUDGING_GAP:
        integrated = Assignments(Booking(start, demand, 0), demand, max(JUDGING_GAP, assignments.gap), run)

    def judge(schedule: Schedule) -> Standing:
        uncrowded, true = integrated.uncrowded(schedule), integrated.crowded(schedule)
        exchange = (assignments if schedule.case.rules.dwell_steps_s else integrated).exchange(schedule)
        short_s = shortfall_s(schedule, exchange) - inherited_s
        allowance = (np.maximum(short_s, 0) * true.on_board).sum() / 60
        finalist = Finalist(schedule, true.objective + allowance, has_short_dwells=bool((short_s > 0).any()))
        return Standing(Counts(uncrowded, exchange), true.objective - uncrowded.objective, finalist)

    now, finalists = judge(start), list[Finalist]()
    at_start = best = now.finalist.estimate
    run.report("searching", 0, best)
    cells = LabelLayout(start, demand, optional_stops(start, limits), booking.fare_s, run)
    annealer = Annealer(start, limits, cells, inherited_s, run)
    rows = int((~limits.pinned[start.train]).sum())
    budget = usual_work(rows) * start.case.parameters.optimize.effort
    least_work = max(ROUND_WORK_A_CELL * annealer.cells.count, LEAST_ROUND_WORK)
    deviation_s, _, changing_s = now.counts.uncrowded.spent_s
    hottest_s = HOTTEST * (deviation_s + changing_s) / start.trains
    began_s, done, tried, number, weight = run.elapsed_s, 0, 0, 0, 0.3
    while not run.should_stop():
        if run.time_limit_s is not None:
            rate = done / (run.elapsed_s - began_s) if done else 1e8
            budget = done + rate * run.remaining_s
        if done >= budget:
            break
        work = int(min(max(budget / MOST_ROUNDS, min(least_work, budget / 8)), budget - done)) + 1
        fraction = (done + work / 2) / budget
        ample = min(1.0, (budget / rows / AMPLE_WORK_A_ROW) ** 0.5)
        heat = Heat(
            number,
            work,
            hottest_s * ample * COOLING**fraction * (done + work < 0.97 * budget),
            weight,
            np.interp(fraction, (0, 1), DWELL_WEIGHTS),
        )
        if now.crowding_minutes > 0:
            charged = annealer.crowding_charge_s(now.counts)
            weight = (weight * np.clip(60 * now.crowding_minutes / max(charged, 1.0), 0.01, 2)) ** 0.5
        schedule, record = annealer.round(now.counts, heat._replace(crowding_weight=weight))
        now = judge(schedule)
        best = min(best, now.finalist.estimate)
        if now.finalist.estimate < at_start:
            finalists.append(now.finalist)
        done, number, tried = done + work, number + 1, tried + int(record[:, TRIED].sum())
        run.report("searching", min(done / budget, 1), best)
    return Searched(finalists, tried)
