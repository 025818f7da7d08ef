"""The paper's upper level: one line under fixed flows, as a MILP that linearises its products one by one."""

from typing import Any

import numpy as np

from railcore.milp import Model
from railcore.model.arrays import Longs
from railcore.model.demand import HOUR_S
from railcore.model.run import Run
from railcore.planners.energy.line import LineProblem, LineSolution
from railcore.planners.energy.line_milp import add_choice, complete_and_solve, most_fleet

GAP = 1e-4  # what HiGHS calls optimal by default; closing it on so weak a program takes many times as long


def by_paper(line: LineProblem, run: Run | None = None) -> LineSolution | None:
    """Each big-M constant is the least that is valid."""
    model = Model()
    headway = add_choice(model, len(line.headways_s))  # (25)
    level = add_choice(model, line.run_s.shape, line.time_costs)  # (21)

    # (18) A loaded train's mass over an empty one's. It grows with the headway, as more passengers gather.
    mass_per_headway_s = line.passenger_mass_ratio * line.riding[:, None] / HOUR_S
    most_mass = 1 + mass_per_headway_s * line.headways_s.max()
    mass = model.variables(line.run_s.shape, lower=1)
    mass_rows = model.constrain((-1, mass), lower=-1, upper=-1)
    model.put(mass_rows[..., None], headway, mass_per_headway_s[..., None] * line.headways_s)

    mass_at_level = _add_product(model, mass, level, most_mass)  # (24)
    hourly_kwh = (HOUR_S / line.headways_s)[:, None, None] * line.energy_kwh
    _add_product(model, mass_at_level, headway[:, None, None], most_mass, cost=hourly_kwh)  # (31, 32)

    fleet_limit = most_fleet(line).max()
    fleet = model.variables(upper=fleet_limit, integer=True)  # (15)
    fleet_at_headway = _add_product(model, fleet, headway, fleet_limit)  # (28)
    return complete_and_solve(model, line, run, headway=headway, level=level[None], fleet=fleet_at_headway, gap=GAP)


def _add_product(model: Model, amount: Longs, binary: Longs, most_amount: Any, cost: Any = 0) -> Longs:
    """Columns that equal `amount` where `binary` is 1, and 0 where it is 0."""
    product = model.variables(np.broadcast_shapes(amount.shape, binary.shape), cost=cost)
    model.constrain((1, product), (-most_amount, binary), upper=0)
    model.constrain((1, product), (-1, amount), (most_amount, binary), upper=most_amount)
    model.constrain((1, product), (-1, amount), (-most_amount, binary), lower=-most_amount)
    return product
