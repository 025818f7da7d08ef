"""Random timetables with extra demand, and the parts of `insert` for them."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

import railcore
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints
from railcore.operations.fleet import fleet_size
from railcore.planners.insert.candidates import candidate_departures
from railcore.planners.insert.market import Market
from railcore.planners.insert.path import path_of
from railcore.planners.insert.problem import InsertionProblem
from railcore.planners.insert.schemes import SchemeEvaluator
from tests.generate import random_case, random_demand
from tests.operating import FAMILIES, operating_case
from tests.railways import demand


def random_insertion(seed, *, inherited, trains=16, **settings):
    """With `inherited`, the timetable is published, breaches and all, and every rule may be on. Else it has none."""
    random = np.random.default_rng([seed, 1])

    def one_of(*values):
        return values[random.integers(len(values))]

    rules = {
        "departure_headway_s": one_of(90, 120, 180),
        "arrival_headway_s": one_of(60, 120, 180),
        "min_dwell_s": 30,
        "max_dwell_s": one_of(None, 400),
        "allow_standing": one_of(False, False, True),
    }
    case = random_case(seed, trains, published=inherited, slack_s=90, span_s=2400, settings={"rules": rules})
    if inherited:
        rules = {
            "max_fleet": one_of(None, fleet_size(Schedule.of(case))),
            "max_shift_s": one_of(None, 150),
            "keep_first_and_last": one_of(False, True),
            "no_faster_than_published": one_of(False, True),
            "arrival_headway_s": one_of(0, 120, 120),
        }
        fixed = case.trains.column_names.index("fixed")
        case = case.replace(
            settings={"rules": rules}, trains=case.trains.set_column(fixed, "fixed", [random.random(trains) < 0.1])
        )
    else:
        case = railcore.repair(case, threads=1).case.replace(published=None)
    way = one_of("ABCD", "DCBA", "ABEF", "FEBA", "BCDF")
    insert = {
        "origin": way[0],
        "destination": way[-1],
        "via": list(way[1:-1]),
        "stop_at": [station for station in way[1:-1] if random.random() < 0.6],
        "first_departure": 3400 + one_of(0, 7, 200),
        "last_departure": 6000,
        "candidate_step_s": 450,
        "origin_headway_s": one_of(0, 0, 200),
        "max_new_shift_s": one_of(0, 240, 600),
        "max_existing_shift_s": one_of(120, 300, 600),
        "max_adjusted_trains": one_of(None, 1, 2, 3),
        "total_cars": 16,
        "decay_per_hour": one_of(1, 4),
        "cost_per_car_min": one_of(0.1, 0.8),
        "adjustment_cost_per_min": one_of(2, 30),
        "train_cost_factor_sweep": [0, 3],
        "adjustment_cost_per_min_sweep": [0, 100],
    }
    starts_s = random.integers(3400, 6000, 4).tolist()
    wanted = demand(*((way[0], way[-1], start_s, start_s + one_of(0, 300), one_of(100, 300)) for start_s in starts_s))
    extra = {column: wanted[column] + stray for column, stray in random_demand(random, 4).items()}
    return case.replace(extra_demand=extra, settings={"insert": insert | settings})


def operating_insertion(seed, families=FAMILIES, **settings):
    """With rules on track, stock, ties, works, service and the step. It is published, and clear of the works."""
    random = np.random.default_rng([seed, 2])

    def one_of(*values):
        return values[random.integers(len(values))]

    rules = {"rules.departure_headway_s": 90, "rules.arrival_headway_s": 60, "rules.keep_lengths": False}
    case = operating_case(seed, families, trains=6, span_s=5400, settings=rules)
    if case.restrictions is not None:
        later = case.restrictions.to_pydict()
        for column in ("start_s", "end_s"):
            later[column] = [time_s + 600 for time_s in later[column]]
        works, case = [*case.restrictions.to_pylist(), *pa.table(later).to_pylist()], case.replace(restrictions=None)
        for work in works:
            kept = [] if case.restrictions is None else case.restrictions.to_pylist()
            trial = case.replace(restrictions=pa.Table.from_pylist([*kept, work]))
            case = case if len(new_conflicts(find_conflicts(Schedule.of(trial)))) else trial
    way = one_of("ABCD", "DCBA", "ABEF", "FEBA", "BCDF")
    is_public = dict(zip(case.stations["station"].to_pylist(), case.stations["public"].to_pylist()))
    insert = {
        "origin": way[0],
        "destination": way[-1],
        "via": list(way[1:-1]),
        "stop_at": [station for station in way[1:-1] if random.random() < 0.6 and is_public[station]],
        "first_departure": 3000 + one_of(0, 7),
        "last_departure": 9600,
        "candidate_step_s": 600,
        "max_new_shift_s": one_of(240, 900),
        "max_existing_shift_s": one_of(300, 900),
        "max_adjusted_trains": one_of(None, 1, 3, 4),
        "total_cars": 16,
        "adjustment_cost_per_min": one_of(2, 30),
    }
    wanted = demand(*((way[0], way[-1], start_s, start_s, 300) for start_s in random.integers(3400, 9000, 3).tolist()))
    return case.replace(extra_demand=wanted, settings={"insert": insert | settings})


def evaluated(case, pairs=3):
    """Every candidate alone, and some that are next to each other together."""
    evaluator = evaluator_of(case)
    evaluator.evaluate((each,) for each in range(len(evaluator.problem.departure_s)))
    fitting = sorted(scheme[0] for scheme in evaluator.feasible if scheme)
    evaluator.evaluate(list(pairwise(fitting))[:pairs])
    return evaluator


def evaluator_of(case):
    start, (wanted, _) = Schedule.of(case), spread_demand(case, "extra_demand")
    path = path_of(start, wanted)
    market = Market(case, path, wanted)
    return SchemeEvaluator(
        InsertionProblem(start, compile_constraints(start, start), path, candidate_departures(case, path, market)),
        market,
        Run(threads=1),
    )
