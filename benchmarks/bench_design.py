"""`design` on `changzhutan-21`, against the best regular plan, the paper's method and itself with the JIT off.

A regular plan has four all-stop services at one headway, and a closing train on each. Every headway and phase is tried,
each train is sized to its load, and conflicts and dwells go unchecked, which favours it. The paper's method runs on the
same compiled, incremental simulation as the default one. Speeds are of one chain on one thread. The quick run makes
15,000 moves a plan; the full one has 30 s for its first plan and, unless stated, the default effort.
"""

import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

import railcore
from benchmarks.feeds import DATES
from benchmarks.measure import Row, agree, real_data, timed
from railcore.kernels.runtime.random import random_state
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.moves import chances
from railcore.passengers.queue import simulate
from railcore.planners.design.chain import Chain, CoolingStep
from railcore.planners.design.first_plans import regular_trains
from railcore.planners.design.goals import goals_for
from railcore.planners.design.operator_costs import operator_costs
from railcore.planners.design.routes import find_routes
from railcore.planners.design.start import prepare

CASE = "changzhutan-21"
SERVICES = (("1", "17"), ("1", "21"), ("17", "1"), ("21", "1"))
CLOSING_S = (74_160, 74_640, 73_800, 74_880)  # so that the last passengers make their connections
CALTRAIN_COSTS = {
    "design.cost_per_train": 300,
    "design.cost_per_train_km": 8,
    "design.cost_per_vehicle": 20,
    "design.cost_per_vehicle_km": 1,
    "design.time_value_per_hour": 15,
}


def run(full: bool) -> Iterator[Row]:
    case = railcore.load(CASE, settings={} if full else {"design.chains": 1, "design.moves": 15_000})
    yield from _speed(case)
    yield from _against_the_paper()
    seeds = [railcore.design_service(case, seed=seed).summary for seed in range(5)]
    longer = [railcore.design_service(case, seed=seed, time_limit_s=30).summary for seed in range(5 * full)]
    plan = (longer or seeds)[0]
    regular, headway_s = best_regular_plan(case, step_s=120 if full else 360)
    details = {key: plan[key] for key in ("trains", "vehicles", "moves", "seconds", "objective_with_penalties")}
    yield Row(f"{CASE}, weighted cost", plan["objective"], "yuan", at_most=4_300_000, details=details)
    yield Row(f"{CASE}, passengers not carried", plan["unserved"], "passengers", at_most=0)
    against = f"the best regular plan, {regular:,.0f} yuan at {headway_s // 60} minutes"
    yield Row(f"{CASE}, saving", 100 * (1 - plan["objective"] / regular), "%", against, at_least=3)
    for effort, summaries, at_most in (
        ("30 s", longer, 1),
        ("the default effort" if full else "few moves", seeds, None),
    ):
        if objectives := [summary["objective"] for summary in summaries]:
            spread = 100 * (max(objectives) / min(objectives) - 1)
            yield Row(f"{CASE}, worst of five seeds with {effort}", spread, "%", "the best", at_most=at_most)
    yield from _sweep(case)
    yield from _caltrain(full)
    yield from _bart(full)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    yield Row("design, peak memory", peak_mb, "MB", at_most=1000)


def search_speed(moves: int) -> tuple[float, float, float]:
    """The moves and the legs of a second, and the value reached, from the first plan."""
    problem = prepare(railcore.load(CASE), Run(threads=1)).problem
    wished = regular_trains(problem.case, problem.demand, problem.routes, 0.7)
    chain = Chain(problem, goals_for(problem, 0.7, wished), random_state(0), wished)
    legs, started_s = chain.legs, time.process_time()
    chain.advance(moves, CoolingStep(chain.goals.train_worth / 200, chances("design", problem.situation), stride=0.3))
    taken_s = time.process_time() - started_s
    return chain.moves / taken_s, (chain.legs - legs) / taken_s, chain.rank[1]


def _speed(case: railcore.Case) -> Iterator[Row]:
    moves, legs, _ = search_speed(10_000)
    yield Row("design, moves", moves, "a second")
    yield Row("design, legs simulated for 21 destinations", legs, "a second")
    program = "from benchmarks.bench_design import search_speed; print(*search_speed(40))"
    plain = subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    (their_moves, _, theirs), (our_moves, _, ours) = map(float, plain.split()), search_speed(40)
    agree("the value after 40 moves", ours, theirs, 1e-6)
    yield Row("design, the same 40 moves", our_moves / their_moves, "times", "the JIT off", at_least=100)

    schedule = Schedule.of(railcore.design_service(case.replace(settings={"design.moves": 0})).case)
    demand = spread_demand(case)[0]
    _, whole = timed(lambda: simulate(schedule, demand), 20)
    yield Row("queueing model, whole days of changzhutan-21", 1 / whole.median_s, "a second", ours=whole)
    yield Row("design, a move", moves * whole.median_s, "times", "simulating the whole day")


def _against_the_paper() -> Iterator[Row]:
    case, ratios, values = railcore.load(CASE, settings={"design.chains": 1}), [], []
    published = case.replace(settings={"design.method": "paper"})
    railcore.design_service(published, time_limit_s=0)  # loads the kernels
    for seed in range(3):
        paper = railcore.design_service(published, seed=seed, threads=1).progress.to_pylist()[-1]
        ours = railcore.design_service(
            case, seed=seed, threads=1, progress=lambda at, z=paper["objective"]: (at.objective or np.inf) <= z
        )
        reached = ours.progress.to_pylist()[-1]
        ratios.append(paper["seconds"] / reached["seconds"] * (reached["objective"] <= paper["objective"]))
        values.append(paper["objective"])
    yield Row(f"{CASE}, weighted cost by the paper's method", statistics.median(values), "yuan")
    yield Row("design, reaching that value", statistics.median(ratios), "times", "the paper's method", at_least=10)


def _sweep(case: railcore.Case) -> Iterator[Row]:
    weights = {"design.operator_weight": 0.6, "design.sweep_weights": [0.4, 0.8]}
    sweep = railcore.design_service(case.replace(settings=weights)).sweep.to_pydict()
    fewer, longer = -np.diff(sweep["trains"]).max(), np.diff(sweep["mean_wait_minutes"]).min()
    yield Row("operator's weight 0.4, 0.6, 0.8: least fall in trains", fewer, "trains", at_least=1, details=sweep)
    yield Row("operator's weight 0.4, 0.6, 0.8: least rise in the mean wait", longer, "minutes", at_least=0)


def _caltrain(full: bool) -> Iterator[Row]:
    if (folder := real_data("caltrain-2019")) is None:
        return
    settings = CALTRAIN_COSTS | {"design.chains": 1} | ({} if full else {"design.moves": 10_000})
    case = railcore.load(folder / "gtfs.zip", demand=folder / "demand.csv", date="2019-02-06", settings=settings)
    thrift = {"design.operator_weight": 1, "design.keep_passenger_time": True}
    for work, key, changes in (("weighted cost", "objective", {}), ("same passenger time", "operator_cost", thrift)):
        summary = railcore.design_service(case.replace(settings=changes)).summary
        details = settings | changes | {"trains": summary["trains"], "trains_before": summary["before"]["trains"]}
        saving = 100 * (1 - summary[key] / summary["before"][key])
        against = "the published timetable, with every train as long as its highest load needs"
        yield Row(f"caltrain-2019, {work}: saving in {key}", saving, "%", against, at_least=0.01, details=details)


def _bart(full: bool) -> Iterator[Row]:
    """What the same passenger time costs, with each trainset keeping its length and with coupling allowed."""
    if (folder := real_data("bart-2016")) is None:
        return
    settings = CALTRAIN_COSTS | {"design.operator_weight": 1, "design.keep_passenger_time": True, "design.chains": 1}
    settings |= {} if full else {"design.moves": 5000}
    case = railcore.load(folder / "gtfs.zip", demand=folder / "demand.csv", date=DATES["bart-2016"], settings=settings)
    against = "the published timetable, with every train as long as the highest load needs"
    for work, coupling_cost in (("lengths kept", None), ("coupling at 100", 100), ("coupling free", 0)):
        result = railcore.design_service(case.replace(settings={"design.coupling_cost": coupling_cost}))
        saving = 100 * (1 - result.summary["operator_cost"] / result.summary["before"]["operator_cost"])
        details = settings | {"trains": result.summary["trains"], "fleet": result.summary["fleet"]}
        yield Row(f"bart-2016, {work}: saving in operator_cost", saving, "%", against, at_least=0.01, details=details)
        most = 0 if coupling_cost is None else None
        yield Row(f"bart-2016, {work}: changes of length", _length_changes(result), "turnarounds", at_most=most)


def _length_changes(result: railcore.Result) -> int:
    vehicles = {train["train"]: train["vehicles"] for train in result.train_plan.to_pylist()}
    return sum(
        one["trainset"] == other["trainset"] and vehicles[one["train"]] != vehicles[other["train"]]
        for one, other in pairwise(result.workings.to_pylist())
    )


def best_regular_plan(case: railcore.Case, step_s: int) -> tuple[float, int]:
    """The least weighted cost of those that carry everyone, and its headway."""
    design, demand, routes = case.parameters.design, spread_demand(case)[0], find_routes(case, None, True)
    ids, best = np.array(case.stations["station"]), (np.inf, 0)
    ends = [tuple(ids[routes.rows_of(route)["station"][[0, -1]]]) for route in range(len(routes.paths))]
    numbers = [ends.index(service) for service in SERVICES]
    for headway_s, down, up in product(range(1200, 4201, step_s), (0.25, 0.5), (0, 0.125, 0.25, 0.375)):
        # The Xiangtan branch is nine minutes shorter, so its trains leave that much later to alternate on the trunk.
        phases_s = np.array([down, down + 0.5, up + 0.5, up + 1]) * headway_s - [0, 0, 0, 540]
        trains = [
            (route, leaves_s)
            for route, closing_s, phase_s in zip(numbers, CLOSING_S, phases_s)
            for leaves_s in (closing_s, *range(73_800 - int(phase_s), case.rules.day_start, -headway_s))
        ]
        route, leaves_s = np.transpose(trains)
        rows, sizes = np.concatenate([routes.rows_of(number) for number in route]), routes.table["length"][route]
        names, first = np.arange(len(route)).astype(str), np.cumsum(sizes) - sizes
        times = {key: rows[key] + np.repeat(leaves_s, sizes) for key in ("arrival_s", "departure_s")}
        origin, destination = np.transpose([ends[number] for number in route])
        plan = case.replace(
            trains={"train": names, "type": ["intercity"] * len(names), "origin": origin, "destination": destination},
            timetable={"train": np.repeat(names, sizes), "station": ids[rows["station"]], **times},
        )
        queues = simulate(Schedule.of(plan), demand)
        figures, load = queues.figures(), np.maximum.reduceat(queues.loads.on_board(queues.schedule), first)
        vehicles = np.maximum(np.ceil(np.round(load / design.seats_per_vehicle, 6)), routes.table["fewest"][route])
        operator = operator_costs(design, routes.table["km"][route], vehicles)[:, load > 0].sum()
        minutes = figures["passenger_minutes"] + design.transfer_penalty_factor * figures["transfer_minutes"]
        cost = (
            design.operator_weight * operator + (1 - design.operator_weight) * design.time_value_per_hour / 60 * minutes
        )
        if figures["unserved"] == 0:
            best = min(best, (cost, headway_s))
    return best
