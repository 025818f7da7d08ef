"""The multiple-choice knapsack, for every total weight at once: one option for each item, at least cost."""

import numpy as np

from railcore.kernels.runtime.jit import kernel
from railcore.model.arrays import Floats, Ints


@kernel
def fill_knapsack(weight: Ints, cost: Floats, least: Floats) -> None:
    """Set `least[n, total]` to the least cost of the first n items with exactly that weight; infinite if none has it.

    `weight` and `cost` are [item, option]. A row of `least` is written only up to the heaviest total that it can have.
    No choice is stored, so the inner loop is a sum and a minimum over whole vectors.
    """
    least[0, 0], totals = 0.0, 1
    for item in range(len(weight)):
        before, heaviest = least[item, :totals], 0
        for option_weight in weight[item]:
            heaviest = max(heaviest, option_weight)
        least[item + 1, : totals + heaviest] = np.inf
        for option in range(weight.shape[1]):
            after, added = least[item + 1, weight[item, option] :], cost[item, option]
            for total in range(len(before)):
                after[total] = min(after[total], before[total] + added)
        totals += heaviest


@kernel
def trace_knapsack(weight: Ints, cost: Floats, least: Floats, reach: Ints, total: int, chosen: Ints) -> None:
    """Overwrite `chosen[item]` with the options that make up a total. `reach[n]` is the most that n items weigh."""
    for item in range(len(weight) - 1, -1, -1):
        for option in range(weight.shape[1]):
            rest = total - weight[item, option]
            if 0 <= rest <= reach[item] and least[item, rest] + cost[item, option] == least[item + 1, total]:
                chosen[item], total = option, rest
                break
