"""One line under fixed flows as a MILP: a tight one, and that of the paper. Numbers in brackets are its equations."""

from typing import Any

import numpy as np

from railcore.milp import Model
from railcore.model.arrays import Longs, ints
from railcore.model.demand import HOUR_S
from railcore.model.run import Run
from railcore.planners.energy.line import FULL, Choice, Line

PAPER_GAP = 1e-4  # what HiGHS calls optimal by default; closing it on so weak a program takes many times as long


def by_milp(line: Line, run: Run | None = None) -> Choice | None:
    """A binary for each headway, track and level, and so no big constants."""
    model = Model()
    headway = _one_of(model, len(line.headways_s))
    level = model.variables(upper=1, cost=line.level_costs(line.headways_s), integer=True)
    model.put(model.constrain((-1, headway[:, None] + 0 * level[..., 0]), lower=0, upper=0)[..., None], level)
    fleet = model.variables(len(headway), integer=True)
    model.constrain((1, fleet), (-_most_fleet(line), headway), upper=0)
    return _solved(model, line, headway, level, fleet, run, 0.0)


def by_paper(line: Line, run: Run | None = None) -> Choice | None:
    """The products of weight, level, headway and fleet are linearised one by one, with the least valid constants."""
    model, tracks = Model(), np.zeros(line.run_s.shape)
    headway = _one_of(model, len(line.headways_s))  # (25)
    level = _one_of(model, tracks.shape, line.time_costs)  # (21)
    loading = line.per_mass * line.riding[:, None] / HOUR_S  # the share that a second of headway adds to a train's mass
    heaviest = 1 + loading * line.headways_s.max()
    mass = model.variables(tracks.shape, lower=1)
    model.put(model.constrain((-1, mass), lower=-1, upper=-1)[..., None], headway, loading[..., None] * line.headways_s)
    driven = _product(model, mass, level, heaviest)  # (24)
    hourly_kwh = (HOUR_S / line.headways_s)[:, None, None] * line.energy_kwh
    _product(model, driven, headway[:, None, None], heaviest, hourly_kwh)  # (31, 32)
    most = _most_fleet(line).max()
    fleet = _product(model, model.variables(upper=most, integer=True), headway, most)  # (15, 28)
    return _solved(model, line, headway, level[None], fleet, run, PAPER_GAP)


def _most_fleet(line: Line) -> Any:
    """[headway] The line's limit, or what its slowest cycle needs if that is less."""
    cycle_s = line.turning_s + line.run_s.max(axis=1).sum() + line.least_dwell_s.sum(axis=1)
    return np.minimum(cycle_s // line.headways_s + 1, line.max_fleet)


def _one_of(model: Model, shape: Any, cost: Any = 0) -> Longs:
    """Binaries, of which one is set along the last axis."""
    chosen = model.variables(shape, upper=1, cost=cost, integer=True)
    model.put(model.rows(chosen.shape[:-1], lower=1, upper=1)[..., None], chosen)
    return chosen


def _product(model: Model, amount: Longs, binary: Longs, most: Any, cost: Any = 0) -> Longs:
    product = model.variables(np.broadcast_shapes(amount.shape, binary.shape), cost=cost)
    model.constrain((1, product), (-most, binary), upper=0)
    model.constrain((1, product), (-1, amount), (most, binary), upper=most)
    model.constrain((1, product), (-1, amount), (-most, binary), lower=-most)
    return product


def _solved(
    model: Model, line: Line, headway: Longs, level: Longs, fleet: Longs, run: Run | None, gap: float
) -> Choice | None:
    """Add the places (17), the dwells (3, 12) and the cycle (6, 13), and solve."""
    model.put(model.rows(upper=FULL), headway, line.fullness * line.headways_s)
    dwell = model.variables(upper=line.max_dwell_s, cost=line.price * line.staying)
    model.put(model.constrain((1, dwell), lower=0), headway[:, None], -line.least_dwell_s)
    cycle = model.rows(lower=line.turning_s, upper=line.turning_s)
    model.put(cycle, fleet, line.headways_s)
    model.put(cycle, level, -line.run_s)
    model.put(cycle, dwell, -1)
    solution = model.solve(run, gap=gap)
    if not solution.found:
        return None
    headway_s = int(line.headways_s[solution[headway].argmax()])
    return Choice(solution.objective, round(solution[fleet].sum()), headway_s, ints(solution[level].sum(0).argmax(1)))
