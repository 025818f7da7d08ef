"""The levels of all lines at given headways and flows, within one fleet and a budget of passengers' time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from railcore.model.arrays import Ints
from railcore.model.run import Run
from railcore.planners.energy.line import Choice, Knapsack, Line, by_knapsack
from railcore.planners.energy.line_milp import by_milp, by_paper
from railcore.planners.energy.plan import Plan, fitted

LineSolver = Callable[[Line], Choice | None]

PRICE_RANGE = 1e4  # either way from the energy that a second of a passenger's time takes
BISECTIONS = 14


def line_solver(method: str, run: Run) -> LineSolver:
    return by_knapsack if method == "knapsack" else partial(by_milp if method == "milp" else by_paper, run=run)


def cheapest_levels(
    under: Plan, lines: list[Line], solve: LineSolver, budget_s: float, to_beat_kwh: float
) -> Plan | None:
    """The best plan at another's headways and flows; None if there is none that uses less than `to_beat_kwh`.

    A budget that binds is met by a price on passengers' time, the lowest that bisection finds to be enough. A higher
    price never lowers the energy, so a plan that is too slow and too dear ends the search.
    """

    def at(price: float) -> Plan | None:
        level = _within_fleet([line._replace(price=price) for line in lines], solve, under.metro.case.rules.max_fleet)
        return None if level is None else fitted(under.metro, under.loads, under.headway_s, level)

    plan = at(0.0)
    if plan is None or plan.energy_kwh >= to_beat_kwh:
        return None
    if plan.passenger_s <= budget_s:
        return plan
    usual = max(plan.energy_kwh, 1.0) / plan.passenger_s
    low, high = usual / PRICE_RANGE, usual * PRICE_RANGE
    quick = at(high)
    if quick is None or quick.passenger_s > budget_s:
        return None
    for _ in range(BISECTIONS):
        price = float(np.sqrt(low * high))
        plan = at(price)
        if plan is not None and plan.passenger_s <= budget_s:
            high, quick = price, plan
        elif plan is not None and plan.energy_kwh < to_beat_kwh:
            low = price
        else:
            return None
    return quick if quick.energy_kwh < to_beat_kwh else None


def _within_fleet(lines: list[Line], solve: LineSolver, most: int | None) -> Ints | None:
    """[track] The best levels. If the lines' own best take too many trainsets, a second knapsack shares those out."""
    choices = []
    for line in lines:
        if (choice := solve(line)) is None:
            return None
        choices.append([choice])
    excess = 0 if most is None else sum(own[0].fleet for own in choices) - most
    if excess <= 0:
        return np.concatenate([own[0].level for own in choices])
    for line, own in zip(lines, choices):
        while own[0].fleet - own[-1].fleet < excess and (choice := solve(line._replace(max_fleet=own[-1].fleet - 1))):
            own.append(choice)
    width = max(map(len, choices))
    choices = [own + own[-1:] * (width - len(own)) for own in choices]
    saved = [[own[0].fleet - choice.fleet for choice in own] for own in choices]
    knapsack = Knapsack(saved, [[choice.cost for choice in own] for own in choices])
    if len(knapsack.least) <= excess:
        return None
    options = knapsack.options(excess + int(knapsack.least[excess:].argmin()))
    return np.concatenate([own[option].level for own, option in zip(choices, options)])
