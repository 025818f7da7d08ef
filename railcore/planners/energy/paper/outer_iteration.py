"""The paper's outer iteration: each line is planned for the present flows, and the passengers then choose again."""

from collections.abc import Callable, Iterator

import numpy as np

from railcore.model.arrays import Ints, ints
from railcore.planners.energy.line import LineSolver
from railcore.planners.energy.plan import EnergyPlan, line_problem


def outer_iteration(
    plan: EnergyPlan, solve_line: LineSolver, assess: Callable[[Ints, Ints], EnergyPlan]
) -> Iterator[EnergyPlan]:
    """The plans that follow this one, until a line has no solution or a plan repeats. The energy need not fall.

    `solve_line` is the upper level. `assess(headway_s, level)` is the lower: the plan under the flows that it causes.
    """
    metro = plan.metro
    seen = {(plan.headway_s.tobytes(), plan.level.tobytes())}
    while True:
        solutions = []
        for line, offered_s in enumerate(metro.headways_s):
            solution = solve_line(line_problem(metro, plan.loads, line, offered_s))
            if solution is None:
                return
            solutions.append(solution)
        headway_s = ints([solution.headway_s for solution in solutions])
        level = np.concatenate([solution.level for solution in solutions])
        decisions = (headway_s.tobytes(), level.tobytes())
        if decisions in seen:
            return
        seen.add(decisions)
        plan = assess(headway_s, level)
        yield plan
