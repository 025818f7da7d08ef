"""The levels of all lines at given headways and flows, within one fleet and a budget of passengers' time."""

from functools import partial

import numpy as np

from railcore.model.arrays import Ints
from railcore.model.run import Run
from railcore.planners.energy.line import Knapsack, LineProblem, LineSolution, LineSolver, by_knapsack
from railcore.planners.energy.line_milp import by_milp
from railcore.planners.energy.paper.line_milp import by_paper
from railcore.planners.energy.plan import EnergyPlan, plan_with_least_fleet

PRICE_RANGE = 1e4  # time prices are sought within this factor of the plan's energy for each passenger-second
BISECTIONS = 14


def line_solver(method: str, run: Run) -> LineSolver:
    if method == "knapsack":
        return by_knapsack
    if method == "milp":
        return partial(by_milp, run=run)
    return partial(by_paper, run=run)


def cheapest_levels(
    current: EnergyPlan, lines: list[LineProblem], solve: LineSolver, budget_s: float, to_beat_kwh: float
) -> EnergyPlan | None:
    """The best plan at the current one's headways and flows; None if there is none that uses less than `to_beat_kwh`.

    A budget that binds is met by a price on passengers' time, the lowest that bisection finds to be enough. A higher
    price never lowers the energy, so a plan that is both too slow and uses too much ends the search.
    """
    metro = current.metro

    def plan_at(time_price: float) -> EnergyPlan | None:
        priced = [line._replace(time_price=time_price) for line in lines]
        level = _within_fleet(priced, solve, metro.standards.max_fleet)
        return None if level is None else plan_with_least_fleet(metro, current.loads, current.headway_s, level)

    plan = plan_at(0.0)
    if plan is None or plan.energy_kwh >= to_beat_kwh:
        return None
    if plan.passenger_s <= budget_s:
        return plan
    typical_price = max(plan.energy_kwh, 1.0) / plan.passenger_s
    low, high = typical_price / PRICE_RANGE, typical_price * PRICE_RANGE
    within_budget = plan_at(high)
    if within_budget is None or within_budget.passenger_s > budget_s:
        return None
    for _ in range(BISECTIONS):
        price = float(np.sqrt(low * high))
        plan = plan_at(price)
        if plan is None:
            return None
        if plan.passenger_s <= budget_s:
            high = price
            within_budget = plan
        elif plan.energy_kwh < to_beat_kwh:
            low = price
        else:
            return None
    return within_budget if within_budget.energy_kwh < to_beat_kwh else None


def _within_fleet(lines: list[LineProblem], solve: LineSolver, max_fleet: int) -> Ints | None:
    """[track] The best levels. If the lines' own best take too many trainsets, a second knapsack shares those out."""
    best = []
    for line in lines:
        solution = solve(line)
        if solution is None:
            return None
        best.append(solution)
    excess = sum(solution.fleet for solution in best) - max_fleet
    if excess <= 0:
        return np.concatenate([solution.level for solution in best])

    # Each line is an item, and the weight of each of its solutions is the trainsets that it saves.
    by_line = [_with_smaller_fleets(line, solution, solve, excess) for line, solution in zip(lines, best)]
    width = max(map(len, by_line))
    for solutions in by_line:
        solutions += [solutions[-1]] * (width - len(solutions))
    saved = [[solutions[0].fleet - each.fleet for each in solutions] for solutions in by_line]
    cost = [[each.cost for each in solutions] for solutions in by_line]
    knapsack = Knapsack(saved, cost)
    if len(knapsack.least_cost) <= excess:
        return None
    total_saved = excess + int(knapsack.least_cost[excess:].argmin())
    options = knapsack.options(total_saved)
    return np.concatenate([solutions[option].level for solutions, option in zip(by_line, options)])


def _with_smaller_fleets(line: LineProblem, best: LineSolution, solve: LineSolver, excess: int) -> list[LineSolution]:
    """The line's best solution, then its best with ever fewer trainsets, until it has saved `excess` or cannot."""
    solutions = [best]
    while best.fleet - solutions[-1].fleet < excess:
        smaller = solve(line._replace(max_fleet=solutions[-1].fleet - 1))
        if smaller is None:
            break
        solutions.append(smaller)
    return solutions
