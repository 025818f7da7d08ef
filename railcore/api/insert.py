"""`insert_trains`: add the extra trains that pay best."""

import numpy as np

from railcore.api.exchange import exchange_of
from railcore.api.finish import deliver, running
from railcore.api.yielding import loosened_for_its_timetable
from railcore.model.arrays import flags
from railcore.model.case import Case, require
from railcore.model.demand import Demand, spread_demand
from railcore.model.errors import InputError, counted, first_lines
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange, find_conflicts, inherits_every_breach, new_conflicts
from railcore.operations.declaration import admit, rules_to_yield, yielding
from railcore.operations.fixed import with_fixed_trains_put_back
from railcore.planners.insert.honoured import HONOURED
from railcore.planners.insert.notices import notices_of
from railcore.planners.insert.plan import Insertion, plan_insertion
from railcore.planners.insert.tables import figures_of, tables_of


def insert_trains(
    case: Case,
    *,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Add the trains that earn most from `extra_demand`, net of running them and of shifting others; or add none.

    The result's tables are `extra_trains`, `schemes` (ranked), `candidates` (with what blocks each rejected one),
    `shifts`, `moves`, `sweep` and `extra_journeys`.
    """
    with running(seed, threads, time_limit_s, progress) as run:
        require(case, "insert", "timetable", "extra_demand")
        case = admit(case, HONOURED, run)
        case, put_back = with_fixed_trains_put_back(case)
        case = loosened_for_its_timetable(case, HONOURED, run)
        start = Schedule.of(case)
        exchange = exchange_of(case, run)
        _refuse_conflicts(start, exchange)
        demand, notices = spread_demand(case, "extra_demand")
        if not np.any(demand.passengers):
            raise InputError("extra_demand has no passengers between two stations.")
        planned, search, chosen = _planned(start, demand, exchange, run)
        start = search.evaluator.problem.start
        figures = figures_of(search, chosen, demand)
        tables = tables_of(search, chosen, demand)
        notices += [*put_back, *notices_of(search, chosen, demand)]
        if earlier := int(flags(start.details["extra"]).sum()):
            notices.append(
                f"The timetable already has {counted(earlier, 'extra train')}. All of extra_demand is taken to be "
                "still waiting, so leave out of it those who have been given a train."
            )
        return deliver("insert", planned, run, figures, tables, notices, start=start, exchange=exchange)


def _planned(start: Schedule, demand: Demand, exchange: Exchange, run: Run) -> Insertion:
    """A feed's inferred fleets are set aside if that, and only that, lets a train be added."""
    insertion = plan_insertion(start, demand, exchange, run)
    evaluator = insertion.search.evaluator
    if insertion.chosen.scheme or not evaluator.met_a_turnaround or run.should_stop():
        return insertion
    for rule in rules_to_yield(start.case, HONOURED):
        assert rule.set_aside is not None
        freer = plan_insertion(Schedule.of(rule.set_aside(start.case)), demand, exchange, run)
        if freer.chosen.scheme:
            yielding(start.case, HONOURED, run)  # for its notice
            return freer
    return insertion


def _refuse_conflicts(start: Schedule, exchange: Exchange) -> None:
    case = start.case
    if case.timetable == case.published and inherits_every_breach(case):
        return
    messages = new_conflicts(find_conflicts(start, start=start, exchange=exchange))["message"].to_pylist()
    if not messages:
        return
    lines = [
        f"insert needs a timetable that obeys its rules; this has {counted(len(messages), 'conflict')}:",
        *first_lines(messages),
        "Clear them with `railcore repair`. If the trains do run like this, give the same timetable as "
        "`published`, and its breaches are inherited.",
    ]
    raise InputError("\n".join(lines))
