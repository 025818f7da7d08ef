"""The times of the trains that a budget has chosen: cleared of conflicts by `repair`, and refined by `optimize`."""

import math
from contextlib import closing

import numpy as np
import pyarrow as pa

from railcore.api.exchange import exchange_of
from railcore.kernels.runtime.jit import watching_compilation
from railcore.model.arrays import Flags, Ints, flags, ints, positions
from railcore.model.clock import LAST_TIME_S
from railcore.model.demand import Demand
from railcore.model.errors import InfeasibleError
from railcore.model.parameters.optimize import Optimize
from railcore.model.run import Progress, Run
from railcore.model.schedule import Schedule
from railcore.model.tables import TABLES
from railcore.model.tables.conform import conform
from railcore.operations.checker import find_conflicts, is_clear, new_conflicts
from railcore.planners.budget.lines import with_columns
from railcore.planners.budget.patterns import leeway_s
from railcore.planners.budget.pricing import LastJourneys
from railcore.planners.budget.problem import outermost_trains
from railcore.planners.optimize.plan import cleared_start, plan

FLEET_BREACHES = frozenset(("max_fleet", "stock_fleet", "published_fleet"))
FIRST_TRAIN_HOLD_S = 120
EFFORT = 0.3  # of `optimize`, with no time limit
USUAL_OPTIMIZE = {f"optimize.{name}": field.default for name, field in Optimize.model_fields.items()}


def cleared(schedule: Schedule, before: Schedule, run: Run, *, whatever_the_fleet: bool = False) -> Schedule:
    """The schedule itself if it has no conflict, and else its repair. Dwells may have to grow with their passengers."""
    case = schedule.case
    exchange = exchange_of(case, run)
    broken = set(new_conflicts(find_conflicts(schedule, start=before, exchange=exchange))["rule"].to_pylist())
    if not broken - (FLEET_BREACHES if whatever_the_fleet else set()):
        return schedule
    run.report("repairing")
    freer = case.replace(settings=USUAL_OPTIMIZE)
    if whatever_the_fleet and broken & FLEET_BREACHES:
        stock = case.stock and with_columns(case.stock, max_fleet=pa.nulls(len(case.stock)))
        freer = freer.replace(stock=stock, settings={"rules.max_fleet": None, "rules.keep_fleets": False})
    is_gap_too_long = "max_gap" in broken
    if is_gap_too_long:  # or the repair would close the gaps by shortening the day
        freer = freer.replace(trains=_trains_within(schedule, free_s=LAST_TIME_S))
    try:
        repaired = cleared_start(Schedule.of(freer), exchange, run)
    except InfeasibleError as error:
        if not is_gap_too_long or run.interrupted:
            raise
        raise InfeasibleError(
            "design begins from a timetable that keeps rules.max_gap_s, and found none by moving these trains between "
            "the first and the last. Raise rules.max_gap_s, or add trains first. Only the long gaps of a published "
            f"table may stay.\n{error}"
        ) from None
    return Schedule.of(case.replace(timetable=repaired.table()))


def retimed(
    schedule: Schedule, before: Schedule, last_journeys: LastJourneys, demand: Demand, run: Run, until_s: float
) -> Schedule | None:
    """`optimize`'s plan for these trains; None if there is no time for one, or it breaks a rule or strands someone."""
    if run.should_stop(until_s):
        return None
    case = schedule.case
    effort = EFFORT * case.parameters.optimize.effort
    settings = USUAL_OPTIMIZE | {"optimize.effort": effort, "passengers.model": "booking"}
    trains = _guarded_trains(schedule, demand, last_journeys)
    guarded = case.replace(trains=trains, separations=_with_first_trains_prompt(schedule), settings=settings)

    def forward(progress: Progress) -> bool:
        run.report("retiming", progress.fraction)
        return run.interrupted

    def compiling(begins: bool) -> None:
        run.compiling(begins)
        part.compiling(begins)

    part = Run(run.seed, run.threads, max(until_s - run.elapsed_s, 0) if until_s < math.inf else None, forward)
    with closing(part), watching_compilation(compiling):
        try:
            found = plan(guarded, demand, None, part)
        except InfeasibleError:  # booking passengers need other dwells than queueing ones
            return None
    finer = Schedule.of(case.replace(timetable=found.after.on_time.schedule.table()))
    is_sound = last_journeys.are_met_by(finer) and is_clear(finer, start=before, exchange=exchange_of(case, run))
    return finer if is_sound else None


def _with_first_trains_prompt(schedule: Schedule) -> pa.Table | None:
    """The separations, and one for each first train: it may be held on its way, but only briefly."""
    train = np.flatnonzero(outermost_trains(schedule)[0])
    if not len(train):
        return schedule.case.separations
    details = schedule.details.take(train)
    run_s = schedule.arrival_s[schedule.final_row[train]] - schedule.departure_s[schedule.origin_row[train]]
    limits = {
        "train": details["train"],
        "station": details["origin"],
        "event": ["departure"] * len(train),
        "other_train": details["train"],
        "other_station": details["destination"],
        "other_event": ["arrival"] * len(train),
        "most_s": run_s + FIRST_TRAIN_HOLD_S,
    }
    tables = (schedule.case.separations, conform(limits, TABLES["separations"]))
    return pa.concat_tables([table for table in tables if table is not None], promote_options="default")


def _guarded_trains(schedule: Schedule, demand: Demand, last_journeys: LastJourneys) -> pa.Table:
    """Even intervals stay so. Where the day's last journeys are kept, their trains are fixed."""
    pinned = LastJourneys(schedule, demand).trains if last_journeys.are_kept else False
    return _trains_within(schedule, leeway_s(schedule), pinned)


def _trains_within(schedule: Schedule, free_s: Ints | int, pinned: Flags | bool = False) -> pa.Table:
    """The trains, with windows of so much either way. No first one leaves later, and no last one earlier."""
    details = schedule.details
    first, last = outermost_trains(schedule)
    leaves_s = schedule.departure_s[schedule.origin_row]
    own_earliest_s = np.minimum(ints(details["earliest_s"], missing=0), leaves_s)
    own_latest_s = np.maximum(ints(details["latest_s"], missing=LAST_TIME_S), leaves_s)
    earliest_s = np.maximum(own_earliest_s, leaves_s - free_s * ~last)
    latest_s = np.minimum(own_latest_s, leaves_s + free_s * ~first)
    fixed = flags(details["fixed"], missing=False) | pinned
    trains = with_columns(details, earliest_s=earliest_s, latest_s=latest_s, fixed=fixed)
    return trains.take(positions(schedule.case.trains["train"], schedule.train_ids))
