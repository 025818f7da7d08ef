"""The multiple-choice knapsack, for every total weight at once: one option for each item, at least cost."""

import numpy as np

from railcore.kernels.runtime.jit import kernel
from railcore.model.arrays import Floats, Ints


@kernel
def fill_knapsack(weight: Ints, cost: Floats, least_cost: Floats) -> None:
    """Read `weight` and `cost`, which are [item, option], and overwrite `least_cost`.

    `least_cost[n, total]` becomes the least cost of the first n items with exactly that weight, or infinity if no
    options add up to it. Row n is written only up to the most that those items can weigh. No choice is stored, so the
    inner loop is a sum and a minimum over whole vectors.
    """
    least_cost[0, 0] = 0.0
    totals = 1  # the length of the row that was written last
    for item in range(len(weight)):
        before = least_cost[item, :totals]
        heaviest = 0
        for option_weight in weight[item]:
            heaviest = max(heaviest, option_weight)
        least_cost[item + 1, : totals + heaviest] = np.inf
        for option in range(weight.shape[1]):
            after = least_cost[item + 1, weight[item, option] :]
            option_cost = cost[item, option]
            for total in range(len(before)):
                after[total] = min(after[total], before[total] + option_cost)
        totals += heaviest


@kernel
def trace_knapsack(weight: Ints, cost: Floats, least_cost: Floats, most_weight: Ints, total: int, chosen: Ints) -> None:
    """Read the table that `fill_knapsack` wrote, and overwrite `chosen[item]` with the cheapest options for a total.

    `most_weight[n]` is the most that the first n items can weigh. The total must have a finite cost.
    """
    for item in range(len(weight) - 1, -1, -1):
        for option in range(weight.shape[1]):
            rest = total - weight[item, option]
            if rest < 0 or rest > most_weight[item]:
                continue
            if least_cost[item, rest] + cost[item, option] == least_cost[item + 1, total]:
                chosen[item] = option
                total = rest
                break
