"""From a running timetable and its extra demand to the case with the best scheme in it."""

from functools import lru_cache

from railcore.model.case import Case
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange, find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints, passenger_dwell_s
from railcore.planners.insert.candidates import candidate_departures
from railcore.planners.insert.market import Market
from railcore.planners.insert.path import path_of
from railcore.planners.insert.problem import InsertionProblem
from railcore.planners.insert.rejections import Rejection
from railcore.planners.insert.schemes import FeasibleScheme, SchemeEvaluator
from railcore.planners.insert.search import SchemeSearch, search_schemes
from railcore.planners.insert.timetable import planned_case


def plan_insertion(
    start: Schedule, demand: Demand, exchange: Exchange, run: Run
) -> tuple[Case, SchemeSearch, FeasibleScheme]:
    """The planned case, the search that found it, and the scheme that it has.

    Dwells may depend on passengers. The ordinary demand takes the new trains too, so only a whole plan shows what its
    dwells must be. If the best plan's new trains stop too briefly, their path gets longer dwells and the search is
    made again. If only existing trains do, the next best scheme is taken.
    """
    path = path_of(start, demand)
    cached_exchange = lru_cache(2)(exchange)
    needed_dwell_s = passenger_dwell_s(start, cached_exchange(start)) if start.case.rules.dwell_steps_s else None
    constraints = compile_constraints(start, start)
    while True:
        market = Market(start.case, path, demand)
        departure_s = candidate_departures(start.case, path, market)
        problem = InsertionProblem(start, constraints, path, departure_s, needed_dwell_s)
        evaluator = SchemeEvaluator(problem, market, run)
        search = search_schemes(evaluator)
        for chosen in evaluator.ranked(evaluator.rates):
            planned = planned_case(problem, market.pool, chosen)
            if needed_dwell_s is None or not chosen.scheme:
                return planned, search, chosen
            schedule = Schedule.of(planned)
            conflicts = new_conflicts(find_conflicts(schedule, start=start, exchange=cached_exchange))
            if not len(conflicts):
                return planned, search, chosen

            new_rows_dwell_s = passenger_dwell_s(schedule, cached_exchange(schedule))[len(start) :]
            longest_dwell_s = new_rows_dwell_s.reshape(len(chosen.scheme), -1).max(axis=0)
            slower_path = path.with_dwells(longest_dwell_s)
            if slower_path.travel_s > path.travel_s and not run.should_stop():
                path = slower_path
                break
            reason = f"It changes who boards where. {conflicts['message'][0]}"
            evaluator.reject(chosen.scheme, Rejection("rules.dwell_steps_s", reason, proven=False))
