"""From a running timetable and its extra demand to the case with the best scheme in it."""

from functools import lru_cache

from railcore.model.case import Case
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange, find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints, passenger_dwell_s
from railcore.planners.insert.line import Line
from railcore.planners.insert.market import Market
from railcore.planners.insert.path import path_of
from railcore.planners.insert.retiming import Blocked
from railcore.planners.insert.schemes import Outcome, Schemes, candidate_departures
from railcore.planners.insert.search import Choice, choose
from railcore.planners.insert.timetable import planned_case


def plan_insertion(start: Schedule, demand: Demand, exchange: Exchange, run: Run) -> tuple[Case, Choice, Outcome]:
    """Where dwells depend on passengers, ordinary ones take the new trains too, which only a whole plan shows.

    If the best plan's new trains then stop too briefly, their path gets those dwells and the choice is made again.
    If only existing trains do, the next best scheme is taken.
    """
    path, loads = path_of(start, demand), lru_cache(2)(exchange)
    dwell_s = passenger_dwell_s(start, loads(start)) if start.case.rules.dwell_steps_s else None
    constraints = compile_constraints(start, start)
    while True:
        market = Market(start.case, path, demand)
        line = Line(start, constraints, path, candidate_departures(start.case, path, market), dwell_s)
        choice = choose(schemes := Schemes(line, market, run))
        for outcome in schemes.ranked(schemes.prices):
            planned = planned_case(line, market.pool, outcome)
            if dwell_s is None or not outcome.scheme:
                return planned, choice, outcome
            schedule = Schedule.of(planned)
            conflicts = new_conflicts(find_conflicts(schedule, start=start, exchange=loads))
            if not len(conflicts):
                return planned, choice, outcome
            needed_s = passenger_dwell_s(schedule, loads(schedule))[len(start) :]
            longer = path.dwelling(needed_s.reshape(len(outcome.scheme), -1).max(axis=0))
            if longer.travel_s > path.travel_s and not run.should_stop():
                path = longer
                break
            reason = f"It changes who boards where. {conflicts['message'][0]}"
            schemes.refuse(outcome.scheme, Blocked("rules.dwell_steps_s", reason, proven=False))
