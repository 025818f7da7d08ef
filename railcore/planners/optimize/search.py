"""The default search: rounds of annealing, each judged by a full equilibrium with the wished times integrated."""

from dataclasses import dataclass

import numpy as np

from railcore.kernels.optimize.anneal import TRIED
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, dwell_lacking_s
from railcore.passengers.booking.assignment import Booking
from railcore.planners.optimize.annealing import Annealer, AnnealSettings, RoundStart, optional_stops
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.finalists import Finalist, SearchOutcome
from railcore.planners.optimize.label_layout import LabelLayout

USUAL_WORK = 800_000_000  # about ten seconds
LEAST_WORK_A_ROW = 5_000
MOST_WORK_A_ROW_SQUARED = 10_000  # a tiny timetable is done long before the usual work
LEAST_ROUND_WORK = 500_000
MOST_ROUNDS = 60
ROUND_WORK_A_CELL = 150  # at least, so that judging a round is a small part of it
FIRST_GUESS_WORK_A_SECOND = 1e8
HOTTEST = 0.1  # of what a train's passengers lose off the train, with ample work
COOLING = 0.007  # the last temperature over the first
QUENCHED_FROM = 0.97  # of the work: the round that reaches this keeps only gains
AMPLE_WORK_A_ROW = 500_000
JUDGING_GAP = 1e-4
FIRST_CROWDING_WEIGHT = 0.3
DWELL_WEIGHTS = (0.8, 2.5)  # at the start and the end: the charge for a dwell that is short, over its cost


@dataclass(frozen=True)
class Judged:
    """A timetable as a round left it."""

    begin: RoundStart  # of the next round
    crowding_minutes: float  # what crowding adds, with the detours that it causes
    finalist: Finalist


def usual_work(rows: int) -> float:
    """At an effort of 1, for this many rows of trains that may move."""
    return float(np.clip(USUAL_WORK, LEAST_WORK_A_ROW * rows, MOST_WORK_A_ROW_SQUARED * max(rows, 40) ** 2))


def search(start: Schedule, constraints: Constraints, assignments: Assignments, run: Run) -> SearchOutcome:
    """The timetable of each round that did better than the start, which has no conflicts."""
    run.require_time()
    booking = assignments.booking
    demand = assignments.demand
    integrated = assignments
    if booking.parameters.period_s or assignments.gap < JUDGING_GAP:
        integrated = Assignments(Booking(start, demand, 0), demand, max(JUDGING_GAP, assignments.gap), run)

    def judge(schedule: Schedule) -> Judged:
        uncrowded = integrated.uncrowded(schedule)
        crowded = integrated.crowded(schedule)
        exchange = (assignments if constraints.dwell_steps.apply else integrated).exchange(schedule)
        lacking_s = np.maximum(dwell_lacking_s(constraints, schedule, exchange), 0)
        allowance = (lacking_s * crowded.on_board).sum() / 60
        finalist = Finalist(schedule, crowded.objective + allowance, has_short_dwells=bool(lacking_s.any()))
        return Judged(RoundStart(uncrowded, exchange), crowded.objective - uncrowded.objective, finalist)

    now = judge(start)
    at_start = best = now.finalist.estimate
    run.report("searching", 0, best)
    layout = LabelLayout(start, demand, optional_stops(start, constraints), booking.fare_s, run)
    annealer = Annealer(start, constraints, layout, run)
    rows = int(np.count_nonzero(~constraints.trains.fixed[start.train]))
    budget = usual_work(rows) * start.case.parameters.optimize.effort
    least_work = max(ROUND_WORK_A_CELL * layout.cells, LEAST_ROUND_WORK)
    deviation_s, _, changing_s = now.begin.uncrowded.spent_s
    hottest_s = HOTTEST * (deviation_s + changing_s) / start.trains

    finalists: list[Finalist] = []
    began_s = run.elapsed_s
    crowding_weight = FIRST_CROWDING_WEIGHT
    done = tried = rounds = 0
    while not run.should_stop():
        if run.time_limit_s is not None:
            rate = done / (run.elapsed_s - began_s) if done else FIRST_GUESS_WORK_A_SECOND
            budget = done + rate * run.remaining_s
        if done >= budget:
            break
        work = int(min(max(budget / MOST_ROUNDS, min(least_work, budget / 8)), budget - done)) + 1
        fraction = (done + work / 2) / budget
        ample = min(1.0, (budget / rows / AMPLE_WORK_A_ROW) ** 0.5)
        quenched = done + work >= QUENCHED_FROM * budget
        if now.crowding_minutes > 0:  # so that the search's charges come to what the equilibrium finds
            charged_s = annealer.crowding_charge_s(now.begin)
            true_weight = np.clip(60 * now.crowding_minutes / max(charged_s, 1.0), 0.01, 2)
            crowding_weight = (crowding_weight * true_weight) ** 0.5
        settings = AnnealSettings(
            number=rounds,
            work=work,
            temperature_s=0.0 if quenched else hottest_s * ample * COOLING**fraction,
            crowding_weight=crowding_weight,
            dwell_weight=np.interp(fraction, (0, 1), DWELL_WEIGHTS),
        )
        schedule, statistics = annealer.round(now.begin, settings)
        now = judge(schedule)
        best = min(best, now.finalist.estimate)
        if now.finalist.estimate < at_start:
            finalists.append(now.finalist)
        done += work
        rounds += 1
        tried += int(statistics[:, TRIED].sum())
        run.report("searching", min(done / budget, 1), best)
    return SearchOutcome(finalists, tried)
