"""One line under fixed flows as a tight MILP, and the rows that it shares with the paper's.

Numbers in brackets are the paper's equations.
"""

from typing import Any

import numpy as np

from railcore.milp import Model
from railcore.model.arrays import Longs, ints
from railcore.model.run import Run
from railcore.planners.energy.line import FULL, LineProblem, LineSolution


def by_milp(line: LineProblem, run: Run | None = None) -> LineSolution | None:
    """It has a binary for each headway, track and level, and so needs no big-M constants."""
    model = Model()
    headway = add_choice(model, len(line.headways_s))
    level = model.variables(upper=1, cost=line.level_costs(line.headways_s), integer=True)
    # Each track has one level at the chosen headway, and none at the others.
    headway_by_track = np.broadcast_to(headway[:, None], level.shape[:2])
    one_level = model.constrain((-1, headway_by_track), lower=0, upper=0)
    model.put(one_level[..., None], level)
    fleet = model.variables(len(headway), integer=True)
    model.constrain((1, fleet), (-most_fleet(line), headway), upper=0)
    return complete_and_solve(model, line, run, headway=headway, level=level, fleet=fleet, gap=0.0)


def most_fleet(line: LineProblem) -> Any:
    """[headway] The line's limit, or what its slowest cycle needs if that is less."""
    cycle_s = line.turnarounds_s + line.run_s.max(axis=1).sum() + line.least_dwell_s.sum(axis=1)
    return np.minimum(cycle_s // line.headways_s + 1, line.max_fleet)


def add_choice(model: Model, shape: Any, cost: Any = 0) -> Longs:
    """Binaries, of which exactly one is set along the last axis."""
    chosen = model.variables(shape, upper=1, cost=cost, integer=True)
    exactly_one = model.rows(chosen.shape[:-1], lower=1, upper=1)
    model.put(exactly_one[..., None], chosen)
    return chosen


def complete_and_solve(
    model: Model, line: LineProblem, run: Run | None, *, headway: Longs, level: Longs, fleet: Longs, gap: float
) -> LineSolution | None:
    """Add the capacity (17), the dwells (3, 12) and the cycle (6, 13), and solve.

    The columns `headway` and `fleet` are [headway], and `level` is [headway or 1, track, level].
    """
    model.put(model.rows(upper=FULL), headway, line.load_per_headway_s * line.headways_s)
    dwell = model.variables(upper=line.max_dwell_s, cost=line.time_price * line.staying)
    long_enough = model.constrain((1, dwell), lower=0)
    model.put(long_enough, headway[:, None], -line.least_dwell_s)
    cycle = model.rows(lower=line.turnarounds_s, upper=line.turnarounds_s)
    model.put(cycle, fleet, line.headways_s)
    model.put(cycle, level, -line.run_s)
    model.put(cycle, dwell, -1)
    solution = model.solve(run, gap=gap)
    if not solution.found:
        return None
    return LineSolution(
        cost=solution.objective,
        fleet=round(solution[fleet].sum()),
        headway_s=int(line.headways_s[solution[headway].argmax()]),
        level=ints(solution[level].sum(axis=0).argmax(axis=1)),
    )
