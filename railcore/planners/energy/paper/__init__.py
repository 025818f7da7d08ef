"""The method of Huang, Liao and Gao, Transportation Research Part C 129 (2021): its MILP of a line, its outer
iteration, and its estimate by EMSA. Numbers in brackets are the paper's equations.

Its lower level, the passengers' equilibrium by successive averages, is part of `passengers.frequency`.
"""
