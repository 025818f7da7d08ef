"""The kernels of `energy`: the traction model, the knapsack over speed levels, and the paper's EMSA."""
