"""From a running timetable and its extra demand to the case with the best scheme in it."""

from functools import lru_cache
from typing import NamedTuple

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


class Insertion(NamedTuple):
    case: Case  # with the new trains
    search: SchemeSearch  # that found them
    chosen: FeasibleScheme


def plan_insertion(start: Schedule, demand: Demand, exchange: Exchange, run: Run) -> Insertion:
    """The best scheme whose whole plan keeps the rules.

    Dwells may depend on passengers. The ordinary demand takes the new trains too, so only a whole plan shows what its
    dwells must be. If the best plan's new trains stop too briefly, their path gets longer dwells and the search is
    made again. If only existing trains do, the next best scheme is taken.

    So it is if a late train makes trainsets swap their workings, and one of them then fills a station.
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
            may_swap_sets = problem.station_rules.limits_tracks and chosen.retiming.adjusted
            if not chosen.scheme or (needed_dwell_s is None and not may_swap_sets):
                return Insertion(planned, search, chosen)
            schedule = Schedule.of(planned)
            conflicts = new_conflicts(find_conflicts(schedule, start=start, exchange=cached_exchange))
            if not len(conflicts):
                return Insertion(planned, search, chosen)
            if "passenger_dwell" not in conflicts["rule"].to_pylist():
                reason = f"It changes the workings of the trainsets. {conflicts['message'][0]}"
                evaluator.reject(chosen.scheme, Rejection("stations.tracks", reason, proven=False))
                continue

            new_rows_dwell_s = passenger_dwell_s(schedule, cached_exchange(schedule))[len(start) :]
            longest_dwell_s = new_rows_dwell_s.reshape(len(chosen.scheme), -1).max(axis=0)
            slower_path = path.with_dwells(longest_dwell_s)
            if slower_path.travel_s > path.travel_s and not run.should_stop():
                path = slower_path
                break
            reason = f"It changes who boards where. {conflicts['message'][0]}"
            evaluator.reject(chosen.scheme, Rejection("rules.dwell_steps_s", reason, proven=False))
