"""`energy` on xian-metro, on one thread.

The solve runs from the loaded case to the verified plan, with default settings; the bound, the estimate and the
timetable come after it. The paper's loop alternates successive averages with its MILP, one line at a time and with
the tightest constants, on HiGHS. It stops within 5 % of EMSA's value, which it never reaches here, or after ten turns.
A second row gives the same loop railcore's own rule of stopping when a plan repeats.

The knapsack's inner loop is a packed sum and minimum on rows that fit in the cache. Vector width holds it back, so it
stands beside NumPy's packed minimum on as many numbers.
"""

import resource
import sys
from collections.abc import Iterator

import numpy as np

import railcore
from benchmarks.measure import Row, agree, real_data, speedup, timed
from railcore.kernels.energy.knapsack import fill_knapsack
from railcore.model.arrays import floats, ints
from railcore.model.run import Run
from railcore.planners.energy.bound import routed_bound_kwh
from railcore.planners.energy.paper.emsa import emsa_estimate_kwh
from railcore.planners.energy.paper.line_milp import by_paper
from railcore.planners.energy.plan import line_problem
from railcore.planners.energy.search import EnergySearch
from railcore.planners.energy.studies import search_of


def solve(case: railcore.Case, **settings: object) -> EnergySearch:
    search = search_of(case.replace(settings={"energy": settings}), Run(threads=1))
    search.solve()
    return search


def papers_loop(case: railcore.Case, estimate_kwh: float) -> float:
    search = search_of(case.replace(settings={"energy.assignment": "msa"}), Run(threads=1))
    metro, options, plan = search.metro, search.options, search.base
    for _ in range(options.outer_max_iterations):
        choices = [by_paper(line_problem(metro, plan.loads, *offered)) for offered in enumerate(metro.headways_s)]
        level = np.concatenate([choice.level for choice in choices])
        plan = search.assess(ints([choice.headway_s for choice in choices]), level)
        if plan.energy_kwh - estimate_kwh <= options.target_gap * plan.energy_kwh:
            break
    return plan.energy_kwh


def knapsack_rate(search: EnergySearch) -> Row:
    line = line_problem(search.metro, search.base.loads, 3, ints([240]))
    weight, cost = ints(line.run_s - line.run_s[:, :1]), floats(line.level_costs(240))
    reach = np.cumsum(weight.max(axis=1))
    table, rows = np.empty((len(weight) + 1, reach[-1] + 1)), np.ones((2, len(weight), reach[-1] // 2))
    timing = timed(lambda: fill_knapsack(weight, cost, table), 200)[1]
    limit = rows[0].size / timed(lambda: np.minimum(*rows, out=rows[0]), 200)[1].median_s / 1e6
    steps = weight.shape[1] * (reach[:-1].sum() + len(weight))
    against = f"{limit:,.0f} million packed minima a second"
    return Row(
        "Knapsack of the longest line", steps / timing.median_s / 1e6, "million steps a second", against, ours=timing
    )


def run(full: bool) -> Iterator[Row]:
    case = railcore.load("xian-metro")
    search, ours = timed(lambda: solve(case), 15)
    yield Row("Base plan", search.base.energy_kwh, "kWh", at_least=94_454 * 0.999, at_most=94_454 * 1.001)
    yield Row("Verified plan", search.best_kwh, "kWh", at_most=68_900, ours=ours)
    bound_kwh, timing = timed(lambda: routed_bound_kwh(search.headways, search.riders, search.run), 1, warm=False)
    yield Row("Proven bound", bound_kwh, "kWh", at_least=64_700, ours=timing)

    estimate_kwh = emsa_estimate_kwh(search.metro, search.riders, search.options, 3)
    their_kwh, theirs = timed(lambda: papers_loop(case, estimate_kwh), 3 if full else 1, warm=False)
    agree("The energy", search.best_kwh, their_kwh, 1e-3)
    yield speedup("Solve", ours, "the paper's loop", theirs, 100)
    cut_short, theirs = timed(lambda: solve(case, method="paper", assignment="msa", search_width=0), 1, warm=False)
    agree("The energy", search.best_kwh, cut_short.best_kwh, 1e-3)
    yield speedup("Solve", ours, "the paper's loop, stopped when a plan repeats", theirs)

    thorough, timing = timed(lambda: solve(case, thorough=True), 1, warm=False)
    yield Row("Verified plan, thorough search", thorough.best_kwh, "kWh", ours=timing)
    capped, timing = timed(lambda: solve(case, max_journey_increase=0.05), 1, warm=False)
    yield Row("Verified plan, journeys at most 5 % longer", capped.best_kwh, "kWh", ours=timing)
    yield knapsack_rate(search)
    railcore.minimize_energy(case, threads=1)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    yield Row("Peak memory of all the above and a whole run", peak_mb, "MB", at_most=1000)

    if full and (bart := real_data("bart-2016")):
        settings = {"energy.period_start": "08:00"}
        case = railcore.load(bart / "gtfs.zip", demand=bart / "demand.csv", date="2016-03-31", settings=settings)
        result, timing = timed(lambda: railcore.minimize_energy(case, threads=1), 1)
        figures = {key: result.summary[key] for key in ("objective", "bound")}
        yield Row("Whole run on BART's morning peak", timing.median_s, "s", ours=timing, details=figures)
